"""The arrays, coordinates and attributes of a result, before it has any values."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from jaxweb._version import __version__

FORMAT_VERSION = 4
READABLE_VERSIONS = (1, 2, 3, 4)


class ArraySpec(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    fill: Any
    attrs: dict[str, Any]


class Coordinate(NamedTuple):
    dim: str
    values: NDArray[Any]
    attrs: dict[str, Any]


class ResultSize(NamedTuple):
    points: int
    bytes: int


class Layout(NamedTuple):
    arrays: dict[str, ArraySpec]
    coordinates: dict[str, Coordinate]
    attrs: dict[str, Any]

    def with_attrs(self, **more: object) -> "Layout":
        versions = {"format_version": FORMAT_VERSION, "jaxweb_version": __version__}
        return self._replace(attrs={**self.attrs, **more, **versions})
