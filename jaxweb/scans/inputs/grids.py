"""The points of a scan: a product of dimensions, cut into chunks."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxweb.arrays import Floats, Rows
from jaxweb.errors import InputError, brief
from jaxweb.models import Model
from jaxweb.scans.inputs.parameters import named_entries

MAX_POINTS = 10**10
MAX_AXIS = 20_000_000

_ROUNDING = 2e-13  # of a power, whose exponent has been rounded

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Dimension:
    """`columns` holds the parameters or initial values that vary along it, `labels` any text."""

    name: str
    index: NDArray[Any]
    columns: Mapping[str, Floats]
    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Space:
    dimensions: tuple[Dimension, ...]

    def __post_init__(self) -> None:
        if self.size > MAX_POINTS:
            raise InputError(f"The grid has {self.size:,} points, and the limit is {MAX_POINTS:,}.")

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dimension.name for dimension in self.dimensions)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dimension.index) for dimension in self.dimensions)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scanned(self) -> list[str]:
        return [name for dimension in self.dimensions for name in dimension.columns]

    def columns(self, region: Region) -> dict[str, Floats]:
        """What is scanned, for the points of a region in C order."""
        spans = [np.arange(part.start, part.stop) for part in region]
        return self._at([index.ravel() for index in np.meshgrid(*spans, indexing="ij")])

    def replicates(self, region: Region) -> Rows:
        """Of the points of a region in C order. They are 0 if there is no such dimension."""
        spans = [np.arange(part.start, part.stop) for part in region]
        if not any(d.name == "replicate" and not d.columns for d in self.dimensions):
            return np.zeros(region_size(region), np.intp)
        return np.meshgrid(*spans, indexing="ij")[self.names.index("replicate")].ravel()

    def at(self, numbers: Rows) -> dict[str, Floats]:
        """What is scanned, for the points with these numbers in C order."""
        return self._at(np.unravel_index(numbers, self.shape) if self.shape else ())

    def sample(self, count: int) -> dict[str, Floats]:
        """Seeded points that include each dimension's two ends."""
        random = np.random.default_rng(0)
        spread = [np.linspace(0, size - 1, count).round().astype(int) for size in self.shape]
        return self._at([random.permutation(index) for index in spread])

    def with_values(self, stored: Mapping[str, Any]) -> "Space":
        """With a store's own values where they are the same, so that all its points agree."""

        def rounded(name: str, values: Any) -> Any:
            return stored[name] if same_values(stored.get(name), values) else values

        return Space(
            tuple(
                replace(
                    d,
                    index=rounded(d.name, d.index) if d.name in d.columns else d.index,
                    columns={name: rounded(name, values) for name, values in d.columns.items()},
                )
                for d in self.dimensions
            )
        )

    def _at(self, indices: Sequence[NDArray[np.intp]]) -> dict[str, Floats]:
        pairs = zip(self.dimensions, indices, strict=True)
        return {name: values[index] for d, index in pairs for name, values in d.columns.items()}

    def chunk_shape(self, points: int, whole: Sequence[str] = ()) -> tuple[int, ...]:
        """A block of at most so many points, except that the dimensions in `whole` are not cut."""
        return chunk_shape(self.shape, points, [self.names.index(name) for name in whole])


def same_values(stored: Any, values: Floats) -> bool:
    """But for rounding: NumPy's logarithms and powers differ with the processor's vectors."""
    if np.shape(stored) != values.shape or stored.dtype.kind != "f" or values.dtype.kind != "f":
        return np.array_equal(stored, values)
    return np.allclose(stored, values, _ROUNDING, 0)


def chunk_shape(
    shape: Sequence[int], points: int, whole: Sequence[int] = (), *, in_order: bool = False
) -> tuple[int, ...]:
    """Blocks that are `in_order` cut one axis only, so their points follow on in C order."""
    sizes = list(shape)
    room = max(points // math.prod(sizes[axis] for axis in whole), 1)
    for axis in reversed(range(len(sizes))):
        if axis not in whole and sizes[axis]:
            pieces = -(-sizes[axis] // room)
            sizes[axis] = -(-sizes[axis] // pieces)
            room = 1 if in_order and pieces > 1 else room // sizes[axis]
    return tuple(max(size, 1) for size in sizes)


def regions(shape: Sequence[int], chunk: Sequence[int]) -> Iterator[Region]:
    cuts = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, chunk, strict=True)
    ]
    return itertools.product(*cuts)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def region_size(region: Region) -> int:
    return math.prod(region_shape(region))


def dimensions_of(model: Model, over: object) -> list[Dimension]:
    """The axes of a mapping, or the one dimension of a table's rows or of stacks of arrays."""
    if not isinstance(over, Mapping | pd.DataFrame):
        raise InputError(f"over must map names to values or be a DataFrame, but is {brief(over)}.")
    labels = {}
    if isinstance(over, pd.DataFrame):
        labels = _labels(model, over)
        over = over.drop(columns=list(labels))
    stacks = isinstance(over, Mapping) and any(name in model.arrays for name in over)
    entries = named_entries(model, "over", over, [*model.params, *model.states], leading=1)
    columns = {name: axis_values(name, values) for name, values in entries.items()}
    for name, values in columns.items():
        model.check_start(name, values.min())
    if len(counts := {len(values) for values in columns.values()}) > 1 and stacks:
        raise InputError(
            f"A stack of arrays is a list of points, so all beside it needs one length, not "
            f"{sorted(counts)}. Give the stack as points, and the axes as over."
        )
    if isinstance(over, Mapping) and not stacks:
        return [Dimension(name, values, {name: values}) for name, values in columns.items()]
    if not columns:
        raise InputError("The table of points is empty: it has no columns of numbers.")
    return [
        Dimension("point", np.arange(counts.pop()), columns, {str(k): v for k, v in labels.items()})
    ]


def _labels(model: Model, table: pd.DataFrame) -> dict[Any, NDArray[Any]]:
    """Columns of text. One of numbers must be the model's, so a misspelt name is never a label."""
    names, labels = [*model.params, *model.states], {}
    for title, column in table.items():
        if pd.api.types.infer_dtype(column) in ("string", "categorical", "datetime64", "date"):
            try:
                model.resolve(title, names)
            except InputError:
                labels[title] = column.astype(object).fillna("").map(str).to_numpy(object)
    return labels


def axis_values(name: str, given: object) -> Floats:
    if isinstance(given, Sized) and getattr(given, "ndim", 1) > 0 and len(given) > MAX_AXIS:
        raise InputError(f"The axis '{name}' has {len(given):,} values; the limit is {MAX_AXIS:,}.")
    try:
        array = np.atleast_1d(np.asarray(given))
        if array.dtype.kind not in "biufO":
            raise TypeError
        values = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The axis '{name}' must be real numbers, not {brief(given)}.") from None
    if values.ndim != 1:
        raise InputError(f"The axis '{name}' must be one-dimensional, not of shape {values.shape}.")
    if not len(values):
        raise InputError(f"The axis '{name}' is empty.")
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"The axis '{name}' must be finite, but has {values[position]} at position {position}."
        )
    return values
