"""Reads XPPAUT's .ode files. A file is data: it is parsed, and none of it is ever run as Python."""

from jaxweb.models.xpp.building import invariant_faces, parse_ode, read_ode

__all__ = ["invariant_faces", "parse_ode", "read_ode"]
