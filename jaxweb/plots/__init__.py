"""Pictures of results, drawn with Matplotlib and with no need for a screen."""

from jaxweb.plots.drawing import plot

__all__ = ["plot"]
