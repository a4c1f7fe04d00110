"""What the two studies share: a changed criterion, and the table of its effects."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any
from unittest import mock

import pandas as pd

FACTORS = (0.5, 2.0)


def names_in(record: Any) -> list[str]:
    return [field.name for field in fields(record)]


@contextmanager
def reads_of(record: Any, note: Callable[[str], None]) -> Iterator[None]:
    """Tells `note` each criterion that is read. A case is not run again for any other."""
    names = set(names_in(record))

    def read(self: Any, name: str) -> Any:
        if name in names:
            note(name)
        return object.__getattribute__(self, name)

    with mock.patch.object(type(record), "__getattribute__", read):
        yield


def scaled(record: Any, name: str, factor: float) -> Any:
    return mock.patch.object(record, name, factor * getattr(type(record), name))


def table(record: Any, counts: Iterable[dict[tuple[str, float], int]]) -> pd.DataFrame:
    """A row for each criterion, summed over the cases. One that no case has read is NaN."""
    summed = pd.DataFrame(list(counts)).sum()
    summed.index = pd.MultiIndex.from_tuples(summed.index)
    rows = summed.unstack().reindex(names_in(record))
    return rows.set_axis(["halved", "doubled"], axis=1)
