"""What a scan varies: its axes, a list of points, seeded starts and a sweep's direction."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxweb.errors import InputError
from jaxweb.models import Model
from jaxweb.notices import notice
from jaxweb.scans.inputs.grids import Dimension, Space, dimensions_of
from jaxweb.scans.inputs.parameters import Inputs, varied_names
from jaxweb.scans.inputs.paths import Paths
from jaxweb.scans.inputs.point_lists import read_points
from jaxweb.scans.inputs.starts import seeded_starts

_DIRECTION = Dimension("direction", np.array(["up", "down"], dtype=object), {})


@dataclass(frozen=True)
class Domain:
    """It `scans_starts` if an axis or a list changes only initial values."""

    inputs: Inputs
    space: Space
    sweep: str | None
    scans_starts: bool
    attrs: dict[str, int]
    paths: Paths | None

    @classmethod
    def checked(
        cls,
        inputs: Inputs,
        points: Any,
        over: object,
        starts: Any,
        seed: Any,
        box: Any,
        sweep: Any,
        paths: Paths | None = None,
    ) -> "Domain":
        model = inputs.model
        dimensions = _dimensions(model, points, over)
        _check_not_fixed(inputs, dimensions)
        _remark_on_grid(model, points)
        scans_starts = any(d.columns.keys() <= model.states.keys() for d in dimensions)
        if starts is not None:
            if any(name in model.states for d in dimensions for name in d.columns):
                raise InputError(
                    "starts sets every initial value, so no state can also be in over."
                )
            dimensions.append(seeded_starts(inputs, starts, seed, box))
        elif box is not None:
            raise InputError("box gives the range of seeded starts, so it needs starts.")
        if paths and paths.replicates and not paths.summary:
            dimensions.append(Dimension("replicate", np.arange(paths.replicates), {}))
        if sweep is not None:
            if paths and paths.summary:
                raise InputError('A sweep keeps each replicate, so it cannot have keep="summary".')
            sweep = model.resolve(sweep, model.params)
            if sweep not in (dimension.name for dimension in dimensions):
                raise InputError(f"sweep must name an axis of the grid, and '{sweep}' is not one.")
            dimensions.append(_DIRECTION)
        attrs = {} if starts is None else {"starts": int(starts), "seed": int(seed)}
        return cls(inputs, Space(tuple(dimensions)), sweep, scans_starts, attrs, paths)

    def differentiated(self, wrt: object) -> tuple[str, ...]:
        """The parameters of the sensitivity measure: by default the scanned ones."""
        model = self.inputs.model
        scanned = [name for name in self.space.scanned if name in model.params]
        wanted = (scanned or None) if wrt is None else wrt
        if not (names := varied_names(wanted, model, self.inputs.ties, model.params)):
            raise InputError(f"Model '{model.name}' has no parameter to differentiate by.")
        return tuple(names)


def _remark_on_grid(model: Model, points: object) -> None:
    """A mapping of lists spans a grid, also where it looks like the columns of a table."""
    if isinstance(points, Mapping) and len(axes := dimensions_of(model, points)) > 1:
        lengths = [len(axis.index) for axis in axes]
        if len(set(lengths)) == 1 and lengths[0] > 1:
            notice(
                f"points is a mapping, so it spans a grid of {' x '.join(map(str, lengths))}. For "
                f"{lengths[0]} rows, give points=pd.DataFrame(...); for a grid, give it as over."
            )


def _dimensions(model: Model, *sources: object) -> list[Dimension]:
    dimensions = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            source = read_points(source, model)
        dimensions += dimensions_of(model, {} if source is None else source)
    scanned = [name for dimension in dimensions for name in dimension.columns]
    for name in (name for name, count in Counter(scanned).items() if count > 1):
        raise InputError(f"'{name}' is both a column of the points and an axis.")
    return dimensions


def _check_not_fixed(inputs: Inputs, dimensions: list[Dimension]) -> None:
    """A scanned parameter may be in `params` only with a value that changes nothing."""
    for name, values in (
        column for dimension in dimensions for column in dimension.columns.items()
    ):
        if name in inputs.model.params:
            value = inputs.params.get(name)
            if value != inputs.model.params[name] and not (values == value).all():
                raise InputError(f"'{name}' is both scanned and set. Leave it out of one of them.")
