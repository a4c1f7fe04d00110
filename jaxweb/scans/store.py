"""Where results go: arrays in memory, or a Zarr store that a later run can resume."""

import json
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import psutil
import xarray as xr
from numpy.typing import NDArray

from jaxweb._version import __version__
from jaxweb.errors import InputError, brief
from jaxweb.files import check_writable, writing

if TYPE_CHECKING:
    import zarr

FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]

_DESCRIPTIVE = ("jaxweb_version", "equations", "labels", "tied", "section")  # not compared
_OTHER_FORMATS = (".csv", ".tsv", ".nc", ".png", ".pdf", ".svg", ".xlsx", ".json", ".py")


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


class Layout(NamedTuple):
    arrays: dict[str, ArraySpec]
    coordinates: dict[str, Coordinate]
    attrs: dict[str, Any]

    def with_attrs(self, **more: Any) -> "Layout":
        versions = {"format_version": FORMAT_VERSION, "jaxweb_version": __version__}
        return self._replace(attrs={**self.attrs, **more, **versions})


class Sink:
    """Arrays that are written region by region."""

    def __init__(self, arrays: Mapping[str, Any], chunk_shape: tuple[int, ...]) -> None:
        self.arrays, self.chunk_shape = arrays, chunk_shape

    def read(self, name: str, region: tuple[slice, ...]) -> NDArray[Any]:
        return np.asarray(self.arrays[name][(*region, ...)])

    def write(self, name: str, region: tuple[slice, ...], values: NDArray[Any]) -> None:
        self.arrays[name][(*region, ...)] = values

    def dataset(self) -> xr.Dataset:
        raise NotImplementedError


def check_fits_in_memory(layout: Layout) -> None:
    needed = sum(math.prod(a.shape) * np.dtype(a.dtype).itemsize for a in layout.arrays.values())
    available = psutil.virtual_memory().available
    if needed > available / 2:
        raise InputError(
            f"The results of {math.prod(layout.arrays['status'].shape):,} points need "
            f"{needed / 1e9:,.1f} GB of memory, and {available / 2e9:,.1f} GB can be spared. "
            "Give out= (--out) a path, to write them to a store chunk by chunk."
        )


class MemorySink(Sink):
    def __init__(self, layout: Layout) -> None:
        arrays = {name: np.full(a.shape, a.fill, a.dtype) for name, a in layout.arrays.items()}
        super().__init__(arrays, layout.arrays["status"].chunks)
        self.layout = layout

    def dataset(self) -> xr.Dataset:
        arrays, coordinates, attrs = self.layout
        variables = {name: (a.dims, self.arrays[name], a.attrs) for name, a in arrays.items()}
        return xr.Dataset(variables, {name: tuple(c) for name, c in coordinates.items()}, attrs)


class ZarrSink(Sink):
    """Creates the store, or reopens one that the same scan left."""

    def __init__(self, path: Path, layout: Layout, *, overwrite: bool) -> None:
        import zarr  # a scan in memory need not wait for it

        self.path = path
        with writing(path):
            if _is_store(path) and not overwrite:
                _check_same_scan(path, layout)
            else:
                _create(path, layout)
            group = zarr.open_group(path, mode="r+", use_consolidated=False)
        arrays: dict[str, Any] = {name: group[name] for name in layout.arrays}
        super().__init__(arrays, arrays["status"].chunks)

    def write(self, name: str, region: tuple[slice, ...], values: NDArray[Any]) -> None:
        with writing(self.path):
            super().write(name, region, values)

    def dataset(self) -> xr.Dataset:
        return open_scan(self.path)


def checked_destination(out: PathLike) -> Path:
    """A path that holds a jaxweb store or could. Nothing else is ever replaced."""
    if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "://" in os.fspath(out):
        raise InputError(f"out must be the path of a local Zarr store, not {brief(out)}.")
    path = Path(out).expanduser()
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"A scan is written as a Zarr store: use {path.with_suffix('.zarr')}.")
    with writing(path):
        if path.exists() and not _is_store(path) and (path.is_file() or any(path.iterdir())):
            raise InputError(f"Cannot write to {path}: it exists, and is not a jaxweb store.")
        check_writable(path if _is_store(path) else path.resolve().parent)
    return path


def open_scan(path: PathLike) -> xr.Dataset:
    """A stored scan. Values are read when they are used."""
    location = Path(path).expanduser()
    if not os.path.exists(location):
        raise InputError(f"There is no store at {location}.")
    if not _is_store(location):
        raise InputError(f"{location} is not a jaxweb store.")
    if (version := _attributes(location)["format_version"]) != FORMAT_VERSION:
        raise InputError(
            f"{location} has format version {version!r}, and this jaxweb reads {FORMAT_VERSION}. "
            "Upgrade jaxweb."
        )
    try:
        dataset = xr.open_zarr(location.resolve(), chunks=None, consolidated=False)  # type: ignore[arg-type]
        dataset["status"]
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"The store {location} is damaged: {brief(error)}") from error
    labels = {n: c.values.astype(object) for n, c in dataset.coords.items() if c.dtype.kind == "T"}
    return dataset.assign_coords(labels)


def _attributes(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _is_store(path: Path) -> bool:
    return {"format_version", "jaxweb_version"} <= _attributes(path).keys()


def _create(path: Path, layout: Layout) -> None:
    """Build the store beside its place and move it in, so that it is never half made."""
    import zarr

    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    workshop = Path(tempfile.mkdtemp(prefix=".jaxweb-", dir=path.parent))
    try:
        group = zarr.create_group(workshop / "new", zarr_format=3, attributes=layout.attrs)
        for name, (dim, values, attrs) in layout.coordinates.items():
            dtype = str if values.dtype == object else values.dtype
            chunks = (min(len(values), 2**20),)
            spec = ArraySpec((dim,), values.shape, chunks, dtype, None, attrs)  # type: ignore[arg-type]
            _add_array(group, name, spec)[:] = values
        for name, spec in layout.arrays.items():
            extra = [n for n, c in layout.coordinates.items() if n != c.dim and c.dim in spec.dims]
            attrs = {**spec.attrs, **({"coordinates": " ".join(extra)} if extra else {})}
            _add_array(group, name, spec._replace(attrs=attrs))
        with warnings.catch_warnings():
            # Zarr warns that this is outside its specification; xarray warns if it is missing.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(workshop / "new")
        if _is_store(path):
            path.rename(workshop / "old")
        elif path.exists():
            path.rmdir()
        (workshop / "new").rename(path)
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def _add_array(group: "zarr.Group", name: str, spec: ArraySpec) -> Any:
    return group.create_array(
        name,
        shape=spec.shape,
        chunks=spec.chunks,
        dtype=spec.dtype,
        fill_value=spec.fill,
        dimension_names=spec.dims,
        attributes=spec.attrs,
    )


def _check_same_scan(path: Path, layout: Layout) -> None:
    for difference in _differences(open_scan(path), layout):
        raise InputError(
            f"{path} holds a different scan: {difference}. Choose another path, or replace it with "
            "overwrite=True (--overwrite)."
        )


def _differences(stored: xr.Dataset, layout: Layout) -> Iterator[str]:
    dims = layout.arrays["status"].dims
    if stored.attrs.get("model") == layout.attrs["model"] and stored.status.dims != dims:
        yield f"it is over ({', '.join(map(str, stored.status.dims))}), not ({', '.join(dims)})"
    for key in {**layout.attrs, **stored.attrs}:
        old, new = stored.attrs.get(key), layout.attrs.get(key)
        if old == new or key in _DESCRIPTIVE:
            continue
        if key in ("params", "initial"):
            old, new = json.loads(old or "{}"), json.loads(new or "{}")
            for name in {**old, **new}:
                if old.get(name) != new.get(name):
                    there, here = (values.get(name, "not fixed") for values in (old, new))
                    yield f"'{name}' is {there} there and {here} here"
        elif key.endswith("_fingerprint"):
            yield f"the {key.removesuffix('_fingerprint')} function has changed"
        else:
            yield f"{key} is {brief(old)} there and {brief(new)} here"
    for name, coordinate in layout.coordinates.items():
        if name not in stored.coords or not np.array_equal(stored[name].values, coordinate.values):
            yield f"the values of '{name}' differ"
