"""Sources of noise, which a model reads from `p` as it does its parameters."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jaxweb.errors import InputError, brief, positive_number, unknown_name, whole_number
from jaxweb.models.entries import Params

MAX_SOURCES = 1000
CALCULI = ("ito", "stratonovich")


@dataclass(frozen=True)
class Noise:
    """A source of noise, or an array of independent ones.

    Parameters
    ----------
    shape
        Of the array. By default the source is one number.
    time
        The correlation time of coloured noise: a number, a parameter's name or a function of `p`.
        The source is then an Ornstein-Uhlenbeck process with mean 0 and variance 1, and the model
        need not be linear in it. By default the noise is white.

    Examples
    --------
    >>> noise = {"weather": jw.Noise(time=2.0)}
    >>> pond = jw.model(states={"x": 0.0}, noise=noise)(lambda t, y, p: p.weather - y)
    >>> round(jw.scan(pond).lyapunov.item(), 3)
    -1.0
    """

    _: KW_ONLY
    shape: int | tuple[int, ...] = ()
    time: float | str | Callable[[Params], Any] | None = None

    def __post_init__(self) -> None:
        sizes = self.shape if isinstance(self.shape, tuple | list) else [self.shape]
        shape = tuple(whole_number("A noise's shape", size, 1, MAX_SOURCES) for size in sizes)
        object.__setattr__(self, "shape", shape)
        if not (self.time is None or callable(self.time) or isinstance(self.time, str)):
            positive_number("A noise's time", self.time)

    @property
    def dimensions(self) -> tuple[int, ...]:
        assert isinstance(self.shape, tuple)
        return self.shape

    @property
    def size(self) -> int:
        return math.prod(self.dimensions)

    def correlation_time(self, p: Params) -> Any:
        time = self.time
        return time(p) if callable(time) else p[time] if isinstance(time, str) else time


def checked_noise(given: object, params: Mapping[str, float]) -> dict[str, Noise]:
    """The white sources come first."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Iterable):
        raise InputError(
            f"noise must name sources, or map them to jaxweb.Noise, not {brief(given)}."
        )
    sources: dict[str, Noise] = {}
    for name in names:
        source = given[name] if isinstance(given, Mapping) else Noise()
        if not isinstance(name, str) or not isinstance(source, Noise):
            raise InputError(f"noise must map each name to a jaxweb.Noise, not {brief(given)}.")
        if name in sources:
            raise InputError(f"The noise '{name}' is named twice.")
        if isinstance(source.time, str) and source.time not in params:
            raise unknown_name("parameter for a noise's time", source.time, params)
        sources[name] = source
    if (count := sum(source.size for source in sources.values())) > MAX_SOURCES:
        raise InputError(f"A model may have {MAX_SOURCES:,} sources of noise, not {count:,}.")
    return dict(sorted(sources.items(), key=lambda pair: pair[1].time is not None))
