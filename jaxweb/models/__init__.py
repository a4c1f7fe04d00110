"""Models: their definition, their checks, the catalogue and users' files."""

from jaxweb.models.definition import Model, model
from jaxweb.models.entries import Params
from jaxweb.models.events import Event
from jaxweb.models.loading import load_model

__all__ = ["Event", "Model", "Params", "load_model", "model"]
