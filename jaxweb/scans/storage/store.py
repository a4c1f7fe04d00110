"""The Zarr store, which several runs can write at once and any later run can resume."""

import shutil
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import product, zip_longest
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from jaxweb.errors import InputError
from jaxweb.files import draft_prefix, force_to_disk, remove_abandoned_drafts, writing
from jaxweb.notices import notice
from jaxweb.scans.inputs.grids import Region
from jaxweb.scans.plans.layout import ArraySpec, Layout
from jaxweb.scans.storage.comparison import differences, different_scan, first_difference
from jaxweb.scans.storage.damage import Inventory
from jaxweb.scans.storage.locks import FileLock
from jaxweb.scans.storage.reading import (
    attributes_of,
    check_attributes,
    is_inaccessible,
    is_store,
    open_scan,
    open_unchecked,
)
from jaxweb.scans.storage.sinks import Sink

_ATTEMPTS = 20  # to open a store that other runs are making or replacing
_WARNING_FILTERS = threading.Lock()  # they are global, so threads change them in turn


class ZarrSink(Sink):
    """Creates the store, or reopens one of the same scan.

    Every writer holds a shared lock. Their chunks have the same bytes and land atomically, so they
    need no turns. Only a run that is alone may replace the store.
    """

    def __init__(self, path: Path, layout: Layout, *, overwrite: bool) -> None:
        self.path = path
        with writing(path):
            self._lock = _join(path, layout, overwrite)
            group = zarr.open_group(path, mode="r+", use_consolidated=False)
            self._inventory = Inventory(path)
        # A store of an earlier version is finished with the variables that it was begun with.
        older = group.attrs["format_version"] != layout.attrs["format_version"]
        names = [name for name in layout.arrays if not older or name in group]
        arrays: dict[str, Any] = {name: _opened(path, name) for name in names}
        self._flags = {
            n: layout.arrays[n].attrs for n in names if "flag_values" in layout.arrays[n].attrs
        }
        self._damaged: set[tuple[int, ...]] = set()
        super().__init__(arrays, arrays["status"].chunks)

    def has_chunk(self, region: Region) -> bool:
        place = self._place(region)
        # A mark that does not decode is no mark.
        with writing(self.path), suppress(RuntimeError, ValueError):
            if not super().has_chunk(region):
                return False
            if self._inventory.is_whole(place):
                return True
        if not self._damaged:
            first = self._inventory.file("status", place).relative_to(self.path / "status")
            notice(f"{self.path} has damaged chunks, from {first} on, which are computed again")
        self._damaged.add(place)
        return False

    def _place(self, region: Region) -> tuple[int, ...]:
        return tuple(
            part.start // size for part, size in zip(region, self.chunk_shape, strict=True)
        )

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
        with writing(self.path):
            if self._place(region) in self._damaged:
                with self._turn():
                    if not self.has_chunk(region):  # or else a rival has repaired it
                        self._inventory.forget(self._place(region))
            for name in self._flags.keys() & values.keys():  # an older store may lack a meaning
                if values[name].max() not in self.arrays[name].attrs["flag_values"]:
                    self.arrays[name].update_attributes(self._flags[name])
        super().write_chunk(region, values)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """For work that removes files, which one run does at a time."""
        with closing(FileLock(self.path / "status" / "finishing.lock")) as lock:
            lock.wait(exclusive=True)
            yield

    @contextmanager
    def finishing(self) -> Iterator[None]:
        with self._turn():
            self._inventory.remove_undecodable()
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
            bin = Path(tempfile.mkdtemp(prefix=draft_prefix(path), dir=path.parent))
            path.rename(bin / "old")  # all at once, so that no half of it is resumed
            self._lock.close()  # NFS keeps a file that is open, and with it the folder
            shutil.rmtree(bin, ignore_errors=True)

    def close(self) -> None:
        self._lock.close()


def _join(path: Path, layout: Layout, overwrite: bool) -> FileLock:
    """The shared lock of a store that holds this scan."""
    for _ in range(_ATTEMPTS):
        if not is_store(path):
            _create(path, layout)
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
        difference = _mended(path, layout, overwrite) or first_difference(
            open_unchecked(path), layout, strict=overwrite
        )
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
    _create(path, layout, replace=lock)
    return False


def _mended(path: Path, layout: Layout, strict: bool) -> str | None:
    """Gives the store any arrays that it has lost, unless it differs from this scan."""
    check_attributes(path, attrs := attributes_of(path))
    inventory = Inventory(path)
    if not (lost := inventory.lost_arrays()):
        return None
    whole = {name: _opened(path, name)[...] for name in inventory.coordinates - {*lost}}
    shape = inventory.arrays["status"]["shape"]
    sizes = dict(zip(inventory.arrays["status"].get("dimension_names") or (), shape, strict=True))
    axes = {name: c.values for name, c in layout.coordinates.items() if name in lost} | whole
    if difference := next(differences(attrs, sizes, axes, layout, strict=strict), None):
        return difference
    notice(f"{path} is damaged: it has lost {', '.join(lost)}, so that is computed again")
    inventory.restore(lost)
    for name in layout.coordinates.keys() & lost:
        _opened(path, name)[:] = layout.coordinates[name].values
    return None


def _opened(path: Path, name: str) -> Any:
    """Every chunk gets a file, so that a missing one is known to be lost."""
    # open_array ignores a config, and Zarr's global one is shared with other threads.
    array: Any = zarr.open_array(path / name, mode="r+")
    config: Any = {"write_empty_chunks": True}
    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))


def _create(path: Path, layout: Layout, replace: FileLock | None = None) -> None:
    """Build the store beside its place and move it in, so that it is never half made.

    It takes the place of the store whose lock is given.
    """
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    workshop = Path(tempfile.mkdtemp(prefix=draft_prefix(path), dir=path.parent))
    try:
        _build(workshop / "new", layout)
        force_to_disk([*workshop.rglob("*")])
        if replace:
            path.rename(workshop / "old")
            replace.close()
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
    with _WARNING_FILTERS, warnings.catch_warnings():
        # Zarr warns that this is outside its specification; xarray warns if it is missing.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(path)


def _add_array(group: zarr.Group, name: str, spec: ArraySpec) -> Any:
    return group.create_array(
        name,
        shape=spec.shape,
        chunks=spec.chunks,
        dtype=spec.dtype,
        fill_value=spec.fill,
        dimension_names=spec.dims,
        attributes=spec.attrs,
        compressors=ZstdCodec(level=0, checksum=True),
        config={"write_empty_chunks": True},
    )
