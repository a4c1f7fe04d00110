"""`equilibria`: every one in a box, on every face of the orthant."""

import itertools
from dataclasses import replace

import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.bifurcations.arguments import Box, Setting, checked_range, setting_of
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria import continua
from jaxweb.bifurcations.equilibria.kinds import eigenvalues_of
from jaxweb.bifurcations.equilibria.multiplicity import Root, examined
from jaxweb.bifurcations.equilibria.roots import Plain, newton
from jaxweb.bifurcations.results import Equilibrium, equilibrium_of
from jaxweb.errors import ConvergenceWarning, InputError
from jaxweb.jax_setup import standard_jax
from jaxweb.models.angles import wrapped
from jaxweb.models.loading import ModelLike
from jaxweb.notices import signs_of_life, warn
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike, named_entries
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import to_position, to_states

MAX_FACES = 4096
MAX_FOUND = 500  # beyond one for each face

_ROUNDS = 8
_STARTS = 2**15  # at most, in a round


@standard_jax()
@signs_of_life("equilibria")
def equilibria(
    model: ModelLike,
    *,
    params: ParamsLike | None = None,
    box: Box | None = None,
    initial: InitialLike | None = None,
) -> list[Equilibrium]:
    """The equilibria of a model, in the order of their states.

    Newton's method runs from seeded starts on every face, in rounds, until two in a row find
    nothing new. That is thorough, but no proof that none is missed.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    params
        Overrides of the model's defaults, as for `scan`.
    box
        Maps a state to its (low, high). Other states are unbounded, except that positive and
        nonnegative ones stay at or above 0. The range (0, 0) keeps a species absent.
    initial
        A model that conserves sums of its states has a family of equilibria. Those are found that
        have the totals of this start, which is by default the model's own.

    Returns
    -------
    list of Equilibrium
        Each has its state, eigenvalues, stability and kind.

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> [found.kind for found in jw.equilibria("lorenz")]
    ['saddle-focus', 'saddle', 'saddle-focus']
    """
    return search(setting_of(model, params, initial, at_rest=True), box)


def search(setting: Setting, box: Box | None = None) -> list[Equilibrium]:
    system = setting.system
    if system.timed:
        raise InputError(
            f"Model '{system.model.name}' depends on t, so it has no equilibria. Look for a "
            "periodic orbit instead."
        )
    low, high = bounds(system, box)
    reach = np.nan_to_num(np.abs([low, high]), posinf=0).max(axis=0)
    system.typical = np.maximum(system.typical, 1e-8 * reach)  # Newton's method is lost beyond
    searcher = _Search(Plain(system, np.append(setting.params, 0.0)), low, high)
    quiet = 0
    for _ in range(_ROUNDS):
        quiet = 0 if searcher.round() else quiet + 1
        if quiet == 2 or searcher.is_full:
            break
    if not quiet or searcher.is_full:
        message = f"The search was still finding more after {len(searcher.roots):,} equilibria."
        warn(f"{message} Give a smaller box.", ConvergenceWarning)
    results = [equilibrium_of(searcher.solution(root.states), root) for root in searcher.roots]
    if len(searcher.continuum):
        results += map(searcher.as_set, continua.connected_sets(searcher.plain, searcher.continuum))
    return sorted(results, key=lambda result: [float(f"{x:.9g}") for x in result.state])


def bounds(system: System, box: Box | None) -> tuple[Floats, Floats]:
    model = system.model
    restricted = system.positive | model.mask(model.nonnegative)
    low, high = np.where(restricted, 0.0, -np.inf), np.full(system.size, np.inf)
    for name, given in named_entries(model, "box", box, model.states).items():
        i = list(model.states).index(name)
        low[i], high[i] = checked_range(name, given, or_single=True)
        if system.positive[i]:
            if high[i] < 0:
                raise InputError(f"The positive state '{name}' cannot lie below {high[i]:g}.")
            low[i] = max(low[i], 0)
    return low, high


class _Search:
    def __init__(self, plain: Plain, low: Floats, high: Floats) -> None:
        self.plain, self.system, self.low, self.high = plain, plain.system, low, high
        self.random = np.random.default_rng(0)
        self.roots: list[Root] = []
        self.continuum = np.zeros((0, self.system.size))
        self.faces = self._faces()

    @property
    def is_full(self) -> bool:
        return len(self.roots) >= MAX_FOUND + len(self.faces)

    def _faces(self) -> Mask:
        """A row for each face, which marks the absent species."""
        choices = [
            [True] if high == 0 else [False] if low > 0 else [False, True]
            for low, high in zip(self.low, self.high, strict=True)
        ]
        choices = [c if p else [False] for c, p in zip(choices, self.system.positive, strict=True)]
        if (count := 2 ** sum(len(choice) > 1 for choice in choices)) > MAX_FACES:
            raise InputError(
                f"The box has {count:,} faces, and the limit is {MAX_FACES:,}. In the box, give "
                "species a low end above 0 to keep them present, or (0, 0) to keep them absent."
            )
        return np.array(list(itertools.product(*choices)))

    def _starts(self) -> Floats:
        """Spread over the box, over the orders of magnitude, and close around the known roots."""
        each = int(np.clip(_STARTS // len(self.faces), 8, 2048 // len(self.faces) + 128))
        absent = np.repeat(self.faces, each, axis=0)
        shape, uniform, typical = absent.shape, self.random.uniform, self.system.typical
        decades = self.random.choice([1, 2, 4, 8], (len(absent), 1))
        free = typical * 10 ** (decades * uniform(-1, 1, shape))
        free *= np.where((self.low < 0) & (uniform(size=shape) < 0.5), -1, 1)
        free[~self.system.positive & (uniform(size=shape) < 0.15)] = 0
        with np.errstate(invalid="ignore"):
            even = self.low + (self.high - self.low) * uniform(size=shape)
        evenly = (uniform(size=(len(absent), 1)) < 0.5) | (free < self.low) | (free > self.high)
        starts = np.where(absent, 0.0, np.where(evenly & np.isfinite(even), even, free))
        if self.roots:
            known = np.array([root.states for root in self.roots])
            near = np.repeat(known, np.clip(4096 // len(known), 1, 32), axis=0)
            change = self.random.normal(size=near.shape) * 10 ** uniform(-6, 0, (len(near), 1))
            moved = near + change * self.plain.sizes(near)
            starts = np.vstack(
                [starts, np.where(self.system.positive, near * np.exp(change), moved)]
            )
            starts = np.vstack([starts, self._in_line(known)])
        return to_position(self.system.positive, starts)

    def _in_line(self, known: Floats) -> Floats:
        """Roots that have just split lie in a row, and have basins too small to hit by chance."""
        gaps = [np.abs((known - root) / self.plain.sizes(root)).max(axis=1) for root in known]
        neighbours = known[np.argsort(gaps, axis=1)[:, min(1, len(known) - 1)]]
        starts = np.vstack([known + share * (neighbours - known) for share in (0.5, -0.5, -1)])
        return starts[((starts >= 0) | ~self.system.positive).all(axis=1)]

    def round(self) -> bool:
        """Whether it found an isolated equilibrium that is new."""
        positions, residuals = newton(self.system, self.plain.constants, self._starts())
        states = self._in_box(to_states(self.system.positive, positions))
        # Rounding is all that keeps a state off an invariant face.
        tiny = np.abs(states) < criteria.on_face * self.system.typical
        zeroed = np.where(~self.system.positive & tiny, 0, states)
        order = np.lexsort((residuals, (zeroed != 0).sum(axis=1)))
        order = order[residuals[order] < 1e-3]
        if not len(order):
            return False
        states, zeroed = states[order], zeroed[order]
        states = np.where(self.plain.is_root(zeroed)[:, None], zeroed, states)
        for root in self.roots:
            states = self._apart(states, root)
        if len(states := states[self._inside(states, 1e-3)]):
            states = states[self.plain.is_root(states)]
        if len(states):
            spread = continua.on_continuum(self.plain, states)
            self.continuum = np.vstack([self.continuum, states[spread & self._inside(states)]])
            states = states[~spread]
        before = len(self.roots)
        while len(states) and not self.is_full:
            root = examined(self.plain, states[0])
            if root.multiplicity != 1:
                tiny = np.abs(root.states) < criteria.on_face * self.system.typical
                root = root._replace(states=np.where(tiny, 0.0, root.states))
            states = self._apart(states[1:], root)
            # Centring a multiple root may move it onto one that is known.
            rivals = self.roots if root.radius else []
            if self._inside(root.states[None])[0] and all(
                len(self._apart(root.states[None], known)) for known in rivals if known.radius
            ):
                self.roots.append(root)
        return len(self.roots) > before

    def _in_box(self, states: Floats) -> Floats:
        """Each angle at its turn nearest to the box's middle, or to 0."""
        middle = np.nan_to_num(self.low, neginf=0) / 2 + np.nan_to_num(self.high, posinf=0) / 2
        periods = self.system.model.periods
        return np.where(periods > 0, middle + wrapped(periods, states - middle), states)

    def _inside(self, states: Floats, slack: float = 1e-10) -> Mask:
        margin = slack * self.plain.sizes(states)
        within = ((states >= self.low - margin) & (states <= self.high + margin)).all(axis=1)
        return np.asarray(within & self.system.keeps_totals(states, self.plain.constants))

    def _apart(self, states: Floats, root: Root) -> Floats:
        """A population counts by its own size, however small."""
        sizes = self.plain.sizes(root.states)
        close = criteria.same_root * np.where(self.system.positive, root.states, sizes)
        close += 4 * root.radius * sizes
        return states[
            (np.abs(wrapped(self.system.model.periods, states - root.states)) > close).any(axis=1)
        ]

    def solution(self, states: Floats) -> Solution:
        return Solution.of(
            self.system, to_position(self.system.positive, states), self.plain.constants
        )

    def as_set(self, samples: Floats) -> Equilibrium:
        """It is stable if it attracts from every other direction, all along."""
        singular, _ = continua.nullities(self.plain, samples)
        spectra = [eigenvalues_of(self.solution(states), multiple=True) for states in samples]
        if self.system.discrete:
            spectra = [np.abs(values + 1) - 1 + 0j for values in spectra]
        # A species that grows like its square adds a null direction, but no dimension.
        extent = np.linalg.matrix_rank(samples - samples[0], 1e-8 * np.abs(samples).max())
        dimension = max(min(int(np.median((singular < criteria.singular).sum(axis=1))), extent), 1)
        stable = all(
            (values.real >= 0).sum() == (values == 0).sum() == dimension for values in spectra
        )
        middle = equilibrium_of(self.solution(samples[0]), Root(samples[0], None, 0.0))
        kind = "line" if dimension == 1 else "surface"
        return replace(
            middle, kind=kind, stable=stable, samples=samples[np.lexsort(samples.T[::-1])]
        )
