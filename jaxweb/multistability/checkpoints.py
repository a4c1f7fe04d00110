"""Keeps a search's progress beside its store, so that the same call can resume it."""

import time
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from jaxweb.multistability.continuation import Continuation
from jaxweb.multistability.records import Records
from jaxweb.multistability.visits import Stage
from jaxweb.scans.storage.formats import write_whole

_LEAST_WAIT, _WAIT_PER_WRITE = 1.0, 20  # seconds, and times as long as the last one took


class Checkpoint:
    """A file of plain arrays. It serves only a search with this `identity`."""

    def __init__(self, store: Path | None, identity: str) -> None:
        self._path = store and store.with_name(f"{store.name}.progress.npz")
        self._identity, self._next = identity, 0.0

    def restore(self, search: Continuation) -> bool:
        """A file that is missing, damaged or another search's is as good as none."""
        with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile):
            if self._path is None:
                return False
            with np.load(self._path) as file:
                saved = dict(file)
            attractors, lengths = saved["attractors"], saved["lengths"]
            if (
                saved["identity"] != self._identity
                or attractors.dtype != search.records.attractors.dtype
            ):
                return False
            returns = np.full(attractors.shape, None, object)
            parts = np.split(saved["returns"], np.cumsum(lengths))
            for place, part in zip(np.argwhere(attractors["standing"]), parts, strict=False):
                returns[*place] = part
            search.records, search.links = (
                Records(attractors, returns, saved["cells"]),
                saved["links"],
            )
            search.stage, search.due = Stage(saved["stage"]), saved["due"]
            return True
        return False

    def save(self, search: Continuation, *, now: bool = False) -> None:
        if self._path is None or not (now or time.monotonic() >= self._next):
            return
        began, records = time.monotonic(), search.records
        returns = records.returns[records.attractors["standing"] > 0]

        def write(draft: Path) -> None:
            with draft.open("wb") as file:
                np.savez(
                    file,
                    identity=self._identity,
                    attractors=records.attractors,
                    cells=records.cells,
                    lengths=np.array([*map(len, returns)], int),
                    returns=np.concatenate([np.zeros((0, len(search.plan.positive))), *returns]),
                    links=search.links,
                    stage=int(search.stage),
                    due=search.due,
                )

        write_whole(self._path, write)
        ended = time.monotonic()
        self._next = ended + max(_LEAST_WAIT, _WAIT_PER_WRITE * (ended - began))

    def remove(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
