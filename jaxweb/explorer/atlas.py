"""A stored map, and what can be computed from it: closer views, and single points in detail."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.files import PathLike
from jaxweb.models import Model
from jaxweb.models.loading import ModelLike
from jaxweb.plots import fields, style
from jaxweb.plots.selection import view
from jaxweb.scans.inputs.paths import noise_arguments
from jaxweb.scans.inputs.provenance import change_of, repeated_inputs
from jaxweb.scans.inputs.tolerances import tolerance_arguments
from jaxweb.scans.measures import observing
from jaxweb.scans.replicates.summaries import over_replicates
from jaxweb.scans.scan import scan
from jaxweb.scans.simulation import simulate
from jaxweb.scans.storage.reading import open_scan

Box = tuple[tuple[float, float], tuple[float, float]]

_UNMAPPED = ("maxima", "section", "stroboscopic", "attractor")
_WHOLE = ("survivors", "skeleton")  # pictures of all the states or exponents at once
_SETTINGS = ("transient", "duration", "max_time", "solver", "precision")
_FIRST_SIDE = 32  # of the first zoomed picture; each later one has three times as many
_STRIP = 2048  # points, after which a zoom that is no longer wanted can stop


class Detail(NamedTuple):
    run: xr.Dataset
    verdict: xr.Dataset


class Atlas:
    """Without the model a map can still be looked at, and `obstacle` says what is missing."""

    def __init__(
        self,
        store: PathLike,
        model: ModelLike | None,
        at: Mapping[str, object],
        observe: Mapping[str, object] | None = None,
    ) -> None:
        whole = open_scan(store)
        whole = over_replicates(whole) if "replicate" in whole.status.dims else whole
        grid = [str(dim) for dim in whole.status.dims]
        data, self.axes, self.caption = view(whole, at, grid, 2)
        if len(self.axes) < 2 or any(data[axis].dtype != float for axis in self.axes):
            raise InputError(
                f"explore needs a map over two axes, and {store} is over {brief(grid)}."
            )
        unmapped = [name for name, array in data.data_vars.items() if "sample" in array.dims]
        self.map = data.drop_vars(unmapped).load()
        self.store, self.obstacle = str(store), ""
        self.held = {d: data[d].item() for d in grid if d not in self.axes}
        self._source = None if isinstance(model, Model | None) else str(model)
        try:
            self.model, params, initial = repeated_inputs(self.map, model)
        except InputError as error:
            if model is not None:
                raise
            self.obstacle = f"Zooms and runs are off. {error}"
            return
        self._observed = dict(observing.repeated(self.map.attrs)) | dict(observe or {})
        if lacking := [name for name, given in self._observed.items() if given is None]:
            self.obstacle = (
                f"Zooms and runs are off. A store holds no code, so give {brief(lacking[0])} "
                "again in observe."
            )
            return
        if observe:
            described = observing.described(
                tuple(observing.observed_measures(self.model, self._observed))
            )
            if change := change_of("observe", self.map.attrs, described):
                raise InputError(f"What is observed is not what was scanned: {change}.")
        self._params = {name: value for name, value in params.items() if name not in self.axes}
        self._initial = {name: value for name, value in initial.items() if name not in self.axes}
        attrs = self.map.attrs
        self._options = {key: attrs[key] for key in _SETTINGS if key in attrs}
        self._options |= tolerance_arguments(attrs) | noise_arguments(attrs)
        self._measures: dict[str, Any] = {
            "measure": [name for name in attrs["measure"].split() if name not in _UNMAPPED],
            **({"exponents": attrs["exponents"]} if attrs["exponents"] else {}),
            **({"early_stop": False} if attrs.get("early_stop") == 0 else {}),
            **({"prominence": attrs["prominence"]} if "prominence" in attrs else {}),
            **({"average": "plain"} if attrs.get("average") == "plain" else {}),
            **({"wrt": attrs["wrt"].split()} if "wrt" in attrs else {}),
            **(
                {"replicates": attrs["replicates"], "keep": "summary"} if "summary" in attrs else {}
            ),
        }

    def kinds(self, data: xr.Dataset) -> dict[str, tuple[str, dict[str, Any]]]:
        """By title: the kind of picture, and the state or the like that it is of."""
        named = {kind: needed for kind, (_, needed) in fields.FIELDS.items() if needed in data}
        pictures: dict[str, tuple[str, dict[str, Any]]] = {}
        corner = data.isel(dict.fromkeys(self.axes, slice(1)))
        for kind, name in (
            named | {n: n for n in sorted(map(str, data)) if n not in named}
        ).items():
            if set(self.axes) <= set(data[name].dims):
                inner = [
                    str(d) for d in data[name].dims if d not in self.axes and kind not in _WHOLE
                ]
                for index in np.ndindex(*(data.sizes[dim] for dim in inner)):
                    place = {
                        d: data[d].values.tolist()[i] for d, i in zip(inner, index, strict=True)
                    }
                    words = [v if isinstance(v, str) else str(v + 1) for v in place.values()]
                    with suppress(InputError):  # such as the rotation of a state that is no angle
                        field_of(corner, kind, place)
                        pictures[" ".join([kind, *words])] = kind, place
        return pictures

    def _spaced(self, box: Box, most: int) -> dict[str, np.ndarray]:
        return {
            axis: (np.geomspace if self.is_logarithmic(axis) else np.linspace)(
                *ends, min(self.map.sizes[axis], most)
            )
            for axis, ends in zip(self.axes, box, strict=True)
        }

    def is_logarithmic(self, axis: str) -> bool:
        return style.is_logarithmic(self.map[axis].values)

    def _scan(self, over: dict[str, Any], **measures: Any) -> xr.Dataset:
        where: dict[str, Any] = {"params": self._params, "initial": self._initial}
        where["observe"] = self._observed if "measure" in measures else None
        return scan(self.model, over, progress=False, **where, **self._options, **measures)

    def zoomed(self, box: Box, report: Callable[[float], None]) -> Iterator[xr.Dataset]:
        """Ever finer maps of the box, up to as many points as the store has."""
        side, full = _FIRST_SIDE, max(self.map.sizes[axis] for axis in self.axes)
        while True:
            (x, across), (y, up) = self._spaced(box, side).items()
            cuts = [*range(0, len(across), max(_STRIP // len(up), 1)), len(across)]
            strips = []
            for first, last in pairwise(cuts):
                report(first / len(across))
                strips.append(self._scan({x: across[first:last], y: up}, **self._measures))
            yield xr.concat(strips, x)
            if side >= full:
                return
            side = 3 * side if 5 * side < full else full

    def detail(self, place: tuple[float, float]) -> Detail:
        point = dict(zip(self.axes, place, strict=True))
        verdict = self._scan(
            {axis: [value] for axis, value in point.items()},
            exponents=min(len(self.model.states), 6),
        )
        begin, duration = self._options["transient"], self._options["duration"]
        run = simulate(
            self.model,
            begin + duration,
            params=self._params | {k: v for k, v in point.items() if k in self.model.params},
            initial=self._initial | {k: v for k, v in point.items() if k in self.model.states},
            times=self.model.times_between(begin, begin + duration, 2**14),
            max_step=self._options.get("max_step"),
            **noise_arguments(self.map.attrs),
        )
        return Detail(run, verdict.squeeze(self.axes))

    def warm_up(self) -> None:
        """Compile while the user is still looking at the map."""
        with suppress(InputError):  # it comes up again when the user asks
            corner = {axis: float(self.map[axis][0]) for axis in self.axes}
            self._scan({axis: [value] for axis, value in corner.items()}, **self._measures)

    def command(self, box: Box | None, kind: str, place: dict[str, Any]) -> str:
        """What draws this view from a shell."""
        held = place | (self.held if box is None else {})
        drawing = ["--kind", kind, *(w for k, v in held.items() for w in ("--at", f"{k}={v}"))]
        if box is None:
            return shlex.join(["jaxweb", "plot", _as_argument(self.store), *drawing])
        model = self.model
        name = self._source or model.name + ".ode" * (model.language == "ode")
        words = ["jaxweb", "scan", _as_argument(name)]
        for axis, (low, high) in zip(self.axes, box, strict=True):
            spacing = ":log" * self.is_logarithmic(axis)
            words += ["--over", f"{axis}={low!r}:{high!r}:{self.map.sizes[axis]}{spacing}"]
        for option, given, defaults in (
            ("--set", self._params, model.params),
            ("--initial", self._initial, model.states),
        ):
            words += [
                w for k, v in given.items() if v != defaults.get(k) for w in (option, f"{k}={v}")
            ]
        marks = {"positive": list(model.positive)} if model.language == "ode" else {}
        if model.language == "ode" and isinstance(model.forcing_period, float):
            words += ["--forcing-period", repr(model.forcing_period)]
        if model.set_name:
            words += ["--set-name", model.set_name]
        if model.angles:
            words += ["--angles", ",".join(f"{k}={v!r}" for k, v in model.angles.items())]
        for key, value in (marks | self._measures | self._options).items():
            text = ",".join(value) if isinstance(value, list) else str(value)
            if isinstance(value, bool):
                words.append(f"--{'' if value else 'no-'}{key.replace('_', '-')}")
            elif text not in ("auto", "float64") and (text or key == "measure"):
                words += [f"--{key.replace('_', '-')}", text or "final"]
        words += _observing_words(self._observed)
        plotting = ["jaxweb", "plot", "zoom.zarr", *drawing]
        return f"{shlex.join([*words, '--out', 'zoom.zarr'])}\n{shlex.join(plotting)}"


def field_of(data: xr.Dataset, kind: str, place: dict[str, Any]) -> fields.Field:
    chosen = data.sel({dim: [value] for dim, value in place.items()})
    make, _ = fields.of_kind(kind)
    return make(chosen)


def _observing_words(observed: Mapping[str, object]) -> list[str]:
    """Of the quantities that a command can take, which are formulas."""
    words = []
    for name, given in observed.items():
        if isinstance(given, str):
            words += ["--observe", f"{name}={given}"]
        elif isinstance(given, observing.FirstTime) and isinstance(given.f, str):
            words += ["--first-time", f"{name}={given.f}{'=><'[given.direction]}0"]
            words += ["--stop-at", name] * given.stop
    return words


def _as_argument(path: str) -> str:
    return f"./{path}" if path.startswith("-") else path
