"""Finds the files that a store has lost or that no longer decode, and makes it fit to resume."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.storage import LocalStore

from jaxweb.errors import InputError
from jaxweb.scans.measures import VARIABLES
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

Place = tuple[int, ...]  # of a chunk, along the scan's own dimensions

_WRITTEN_LAST = [name for name, variable in VARIABLES.items() if variable.grouped]

# Before format version 4, a chunk that held only its fill value had no file. These never do so
# where a run has succeeded.
_NEVER_EMPTY = {"final", "end_time", "steps", "undecided_reason", "state_min", "state_max"}
_NEVER_EMPTY |= {"lyapunov", "lyapunov_error", "kaplan_yorke", "sali"}


def damaged(path: Path, what: str) -> InputError:
    return InputError(
        f"The store {path} is damaged: {what}. The scan that wrote it recomputes what is lost."
    )


class CheckedStore(LocalStore):
    """Reads are lazy, so a chunk that does not decode is named when it is first used."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if (
            content is not None
            and not key.endswith("zarr.json")
            and not _decodes(content.to_bytes())
        ):
            raise damaged(self.root, f"its file {key} cannot be decoded")
        return content


def _decodes(content: bytes) -> bool:
    try:
        return bool(content) and Zstd().decode(content) is not None
    except (RuntimeError, ValueError, MemoryError):
        return False


class Inventory:
    """The files that a store should have. Its group's metadata lists every array."""

    def __init__(self, path: Path) -> None:
        self.path, group = path, json.loads((path / "zarr.json").read_bytes())
        self.arrays: dict[str, Any] = (group.get("consolidated_metadata") or {}).get("metadata", {})
        self.version = group["attributes"]["format_version"]
        extra = (array["attributes"].get("coordinates", "") for array in self.arrays.values())
        dims = {dim for array in self.arrays.values() for dim in array.get("dimension_names") or ()}
        self.coordinates = self.arrays.keys() & (dims | set(" ".join(extra).split()))
        self.variables = sorted(self.arrays.keys() - self.coordinates - {"status", *_WRITTEN_LAST})

    def check(self) -> None:
        """Raises for the first array or finished chunk that is missing."""
        for name in self.lost_arrays():
            raise damaged(self.path, f"its array {name} is missing or cannot be read")
        for place in self._finished():
            for file in self.missing(place):
                raise damaged(self.path, f"its file {file.relative_to(self.path)} is missing")

    def lost_arrays(self) -> list[str]:
        return [name for name in self.arrays if not self._has_metadata(name)] + [
            name
            for name in sorted(self.coordinates)
            if self._has_metadata(name) and not self._has_values(name)
        ]

    def _has_metadata(self, name: str) -> bool:
        try:
            return "shape" in json.loads((self.path / name / "zarr.json").read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            return False

    def _has_values(self, coordinate: str) -> bool:
        """Before format version 4, an axis of a single 0 or of empty labels had no file."""
        if not (file := self.file(coordinate, ())).exists():
            array = self.arrays[coordinate]
            return bool(
                self.version < 4 and (array["shape"] == [1] or array["data_type"] == "string")
            )
        return _decodes(file.read_bytes())

    def _finished(self) -> Iterator[Place]:
        for file in (self.path / "status").glob("c/**/*" if self._rank("status") else "c"):
            numbers = file.relative_to(self.path / "status" / "c").parts
            if len(numbers) == self._rank("status") and all(map(str.isdecimal, numbers)):
                yield tuple(map(int, numbers))

    def _rank(self, name: str) -> int:
        return len(self.arrays[name]["shape"]) if name in self.arrays else 0

    def file(self, name: str, place: Place) -> Path:
        """A variable is never cut along its own further dimensions."""
        numbers = [*place, *[0] * (self._rank(name) - len(place))]
        return self.path.joinpath(name, "c", *map(str, numbers))

    def missing(self, place: Place) -> Iterator[Path]:
        for name in self.variables:
            file = self.file(name, place)
            if not file.exists() and (self.version >= 4 or self._had_values(name, place)):
                yield file

    def _had_values(self, name: str, place: Place) -> bool:
        """In an older store: whether the chunk's other variables show that this one had a file."""
        if name in _NEVER_EMPTY:
            return bool((self._read("status", place) == Status.OK).any())
        if name in ("period", "loops"):
            return bool((self._read("regime", place) == Regime.PERIODIC).any())
        if name == "regime" and "undecided_reason" in self.arrays:
            return bool((self._read("undecided_reason", place) == 0).any())
        return name == "regime" and bool(np.isfinite(self._read("period", place)).any())

    def _read(self, name: str, place: Place) -> Any:
        array = zarr.open_array(CheckedStore(self.path, read_only=True), path=name, mode="r")
        return np.asarray(array.blocks[place] if place else array[...])

    def is_whole(self, place: Place) -> bool:
        files = (self.file(name, place) for name in self.variables)
        decodes = all(_decodes(file.read_bytes()) for file in files if file.exists())
        return decodes and not any(self.missing(place))

    def forget(self, place: Place) -> None:
        """Marks the chunk as unfinished, and then removes what is left of it."""
        for name in ("status", *self.variables):
            self.file(name, place).unlink(missing_ok=True)

    def restore(self, lost: list[str]) -> None:
        """Empty arrays take the place of the lost ones, so every chunk is unfinished again."""
        if set(lost) - set(_WRITTEN_LAST):
            for place in list(self._finished()):
                self.file("status", place).unlink(missing_ok=True)
        for name in lost:
            (self.path / name).mkdir(exist_ok=True)
            self.file(name, ()).unlink(missing_ok=True)
            (self.path / name / "zarr.json").write_text(json.dumps(self.arrays[name], indent=2))

    def remove_undecodable(self) -> None:
        """Of the variables that are written last, which every finishing run writes again."""
        for name in self.arrays.keys() & _WRITTEN_LAST:
            for file in (self.path / name).rglob("*"):
                if file.is_file() and not file.suffix and not _decodes(file.read_bytes()):
                    file.unlink(missing_ok=True)
