"""Models: their definition, their checks, the catalogue and users' files."""

from jaxweb.models.declaration import model
from jaxweb.models.definition import Model
from jaxweb.models.entries import Params
from jaxweb.models.events import Event
from jaxweb.models.loading import load_model
from jaxweb.models.noise import Noise

__all__ = ["Event", "Model", "Noise", "Params", "load_model", "model"]
