"""What `out` stands for: memory, a Zarr store, or a file that is made from a store at the end."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.files import PathLike, check_writable, writing
from jaxweb.scans.inputs.provenance import change_of
from jaxweb.scans.plans.layout import Layout, ResultSize
from jaxweb.scans.storage import formats
from jaxweb.scans.storage.comparison import different_scan, first_difference
from jaxweb.scans.storage.reading import attributes_of, is_store, open_scan, open_unchecked
from jaxweb.scans.storage.sinks import MemorySink, Sink, check_fits_in_memory

_NOT_FOR_SCANS = (".tsv", ".png", ".pdf", ".svg", ".xlsx", ".json", ".py", ".txt", ".parquet")


@dataclass(frozen=True)
class Destination:
    """A scan to a `file` works in a `store` beside it, so that it can be resumed as well."""

    store: Path | None
    file: Path | None
    overwrite: bool
    earlier: xr.Dataset | None = None  # the scan that the file holds already

    @classmethod
    def checked(cls, out: PathLike | None, *, overwrite: bool) -> "Destination":
        if out is None:
            return cls(None, None, overwrite)
        if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "://" in os.fspath(out):
            raise InputError(f"out must be a local path, not {brief(out)}.")
        path = Path(out).expanduser()
        suffix = path.suffix.lower()
        if suffix in _NOT_FOR_SCANS:
            raise InputError(f"Cannot write a scan to {path}: end its name in .zarr, .nc or .csv.")
        if suffix not in formats.SUFFIXES:
            return cls(_checked_store(path), None, overwrite)
        earlier = None if overwrite else _stored_scan(path)
        formats.checked_target(path, overwrite=overwrite or earlier is not None)
        store = _checked_store(path.with_name(f"{path.name}.unfinished.zarr"))
        return cls(store, path, overwrite, earlier)

    def check_fits(self, size: ResultSize) -> None:
        """A Dataset cannot be read back from a CSV file, so then too it is held in memory."""
        if self.store is None or (self.file and self.file.suffix.lower() == ".csv"):
            check_fits_in_memory(size)

    def begun_with(self, model: dict[str, Any]) -> dict[str, Any]:
        """The attributes of a scan that the store holds and would keep, if it is of this model."""
        attrs = {} if self.store is None or self.overwrite else attributes_of(self.store)
        attrs = attrs if self.earlier is None else dict(self.earlier.attrs)
        return {} if change_of("model", attrs, model) else attrs

    def axes(self) -> dict[str, object]:
        """The coordinates of the scan that the store holds, as far as they can be read."""
        if self.store is None or not is_store(self.store):
            return {}
        with suppress(InputError):
            return {str(name): c.values for name, c in open_unchecked(self.store).coords.items()}
        return {}

    def finished_before(self, layout: Layout) -> xr.Dataset | None:
        """The result, if a NetCDF file holds it already."""
        if self.file is None or (stored := self.earlier) is None:
            return None
        difference = first_difference(stored, layout, strict=False)
        if difference is None and formats.is_unfinished(stored):
            difference = "it is a copy of an unfinished store"
        if difference:
            stored.close()
            raise different_scan(self.file, difference)
        return stored

    def sink(self, layout: Layout) -> Sink:
        if self.store is None:
            return MemorySink(layout)
        from jaxweb.scans.storage.store import ZarrSink  # a scan in memory need not wait for Zarr

        return ZarrSink(self.store, layout, overwrite=self.overwrite)

    def deliver(self, sink: Sink) -> xr.Dataset:
        result = sink.dataset()
        if self.file is None:
            return result
        formats.write_scan(result, self.file)
        result = result.load() if self.file.suffix.lower() == ".csv" else open_scan(self.file)
        sink.discard()
        return result


def _stored_scan(path: Path) -> xr.Dataset | None:
    try:
        return open_scan(path)
    except InputError:
        return None


def _checked_store(path: Path) -> Path:
    """A path that holds a jaxweb store or could. Nothing else is ever replaced."""
    with writing(path):
        if path.exists() and (path.is_file() or any(path.iterdir())) and not is_store(path):
            raise InputError(f"Cannot write to {path}: it exists, and is not a jaxweb store.")
        check_writable(path if is_store(path) else path.resolve().parent)
    return path
