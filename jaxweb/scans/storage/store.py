"""The Zarr store, which several runs can write at once and any later run can resume."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import product, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from numpy.typing import NDArray

from jaxweb.errors import InputError
from jaxweb.files import draft_prefix, force_to_disk, remove_abandoned_drafts, writing
from jaxweb.scans.inputs.grids import Region
from jaxweb.scans.plans.layout import ArraySpec, Layout
from jaxweb.scans.storage.comparison import different_scan, first_difference
from jaxweb.scans.storage.locks import FileLock
from jaxweb.scans.storage.reading import is_inaccessible, is_store, open_scan
from jaxweb.scans.storage.sinks import Sink

if TYPE_CHECKING:
    import zarr

_ATTEMPTS = 20  # to open a store that other runs are making or replacing


class ZarrSink(Sink):
    """Creates the store, or reopens one of the same scan.

    Every writer holds a shared lock. Their chunks have the same bytes and land atomically, so they
    need no turns. Only a run that is alone may replace the store.
    """

    def __init__(self, path: Path, layout: Layout, *, overwrite: bool) -> None:
        import zarr  # a scan in memory need not wait for it

        self.path = path
        with writing(path):
            self._lock = _join(path, layout, overwrite)
            group = zarr.open_group(path, mode="r+", use_consolidated=False)
        # A store of an earlier version is finished with the variables that it was begun with.
        older = group.attrs["format_version"] != layout.attrs["format_version"]
        names = [name for name in layout.arrays if not older or name in group]
        arrays: dict[str, Any] = {name: group[name] for name in names}
        self._status_attrs = layout.arrays["status"].attrs
        super().__init__(arrays, arrays["status"].chunks)

    def has_chunk(self, region: Region) -> bool:
        try:
            return super().has_chunk(region)
        except (RuntimeError, ValueError):  # a mark that does not decode is no mark
            return False

    def write(self, name: str, region: Region, values: NDArray[Any]) -> None:
        with writing(self.path, "Its finished chunks are kept, and the same scan resumes them."):
            super().write(name, region, values)
            force_to_disk(self._files(name, region))

    def _files(self, name: str, region: Region) -> list[Path]:
        """Those of the chunks in a region, and then the folders that list them."""
        array, folder = self.arrays[name], self.path / name
        parts: Any = zip_longest(region, array.shape, array.chunks, fillvalue=slice(None))
        spans = [(range(size)[part], step) for part, size, step in parts]
        numbers = [range(span.start // step, -(-span.stop // step)) for span, step in spans]
        files = [folder / array.metadata.encode_chunk_key(at) for at in product(*numbers)]
        above = {up for file in files for up in file.parents if up.is_relative_to(folder)}
        return [*files, *sorted(above, reverse=True)]

    def write_chunk(self, region: Region, values: Mapping[str, NDArray[Any]]) -> None:
        if not self._lock.is_current():
            raise InputError(f"{self.path} was moved, deleted or replaced during the scan.")
        if values["status"].max() not in self.arrays["status"].attrs["flag_values"]:
            with writing(self.path):
                self.arrays["status"].update_attributes(self._status_attrs)
        super().write_chunk(region, values)

    @contextmanager
    def finishing(self) -> Iterator[None]:
        with closing(FileLock(self.path / "status" / "finishing.lock")) as turn:
            turn.wait(exclusive=True)
            yield
        if self._lock.try_exclusive():
            for half_written in self.path.rglob("*.partial"):  # Zarr's, from killed runs
                half_written.unlink(missing_ok=True)
            remove_abandoned_drafts(self.path.resolve())

    def dataset(self) -> xr.Dataset:
        return open_scan(self.path)

    def discard(self) -> None:
        """Delete the store, unless another run is still using it."""
        if self._lock.try_exclusive() and self._lock.is_current():
            path = self.path.resolve()
            with tempfile.TemporaryDirectory(prefix=draft_prefix(path), dir=path.parent) as bin:
                path.rename(Path(bin) / "old")  # all at once, so that no half of it is resumed

    def close(self) -> None:
        self._lock.close()


def _join(path: Path, layout: Layout, overwrite: bool) -> FileLock:
    """The shared lock of a store that holds this scan."""
    for _ in range(_ATTEMPTS):
        if not is_store(path):
            _create(path, layout, replace=False)
        try:
            lock = _writers_lock(path)
        except FileNotFoundError:
            continue
        try:
            if _holds_or_replace(path, layout, overwrite, lock):
                return lock
        except BaseException:
            lock.close()
            raise
        lock.close()
    raise InputError(f"Cannot write to {path}: other runs keep replacing it.")


def _writers_lock(path: Path) -> FileLock:
    """It lies in an array's folder, where Zarr does not look for members of the group."""
    (path / "status").mkdir(exist_ok=True)
    return FileLock(path / "status" / "writers.lock")


def _holds_or_replace(path: Path, layout: Layout, overwrite: bool, lock: FileLock) -> bool:
    alone = overwrite and lock.try_exclusive()
    if not alone:
        lock.wait(exclusive=False)
    try:
        difference = first_difference(open_scan(path), layout, strict=overwrite)
    except InputError as fault:
        if lock.is_current() and (not overwrite or is_inaccessible(fault.__cause__)):
            raise
        difference = "it cannot be read"
    if not lock.is_current():
        return False
    if difference is None:
        lock.wait(exclusive=False)
        return lock.is_current()
    if not overwrite:
        raise different_scan(path, difference)
    if not alone:
        raise InputError(
            f"{path} cannot be replaced: another run is writing a different scan to it."
        )
    _create(path, layout, replace=True)
    return False


def _create(path: Path, layout: Layout, *, replace: bool) -> None:
    """Build the store beside its place and move it in, so that it is never half made."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    workshop = Path(tempfile.mkdtemp(prefix=draft_prefix(path), dir=path.parent))
    try:
        _build(workshop / "new", layout)
        force_to_disk([*workshop.rglob("*")])
        if replace:
            path.rename(workshop / "old")
        try:
            if path.exists():
                path.rmdir()  # this and the move refuse a folder that holds anything
            (workshop / "new").rename(path)
        except OSError:
            if not is_store(path):  # otherwise another run was quicker
                raise
        force_to_disk([path.parent])
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def _build(path: Path, layout: Layout) -> None:
    import zarr

    group = zarr.create_group(path, zarr_format=3, attributes=layout.attrs)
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
        zarr.consolidate_metadata(path)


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
