"""Models: their definition, their checks, the catalogue and users' files."""

from jaxweb.models.definition import Model, Params, model
from jaxweb.models.loading import load_model

__all__ = ["Model", "Params", "load_model", "model"]
