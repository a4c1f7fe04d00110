"""Every number that decides a verdict, with its reason.

Most only propose a verdict, which a direct check then confirms. `make criteria` halves and doubles
each, and counts the results that change. A *growth* is that of the logarithm of a tangent's length.
"""

import math
from dataclasses import dataclass


@dataclass
class Criteria:
    # The solver's error, and what stands out from it.
    noise: float = 300  # tolerances: two values that should be equal can differ by so many
    least_tolerance: float = 1e-12  # below this, rounding and not rtol sets the error
    motion: float = 10  # times the noise: a level with a smaller range is at rest
    least_amplitude: float = 100  # times the noise, so that a miss is never measured by the noise
    significance: float = 4  # standard errors, which chance exceeds once in about 1,000 windows
    faint_state: float = 1e-6  # of its peak: the scaled tolerance may be too coarse for a state
    vanished_state: float = 1e-10  # of its peak: a state that sinks so far again, refined, is at 0

    # Growth over a window.
    neutral_growth: float = 3  # along a cycle or torus, speed alone changes a tangent by less
    transient_growth: float = 9  # at any block: the window holds a chaotic transient
    forgotten_growth: float = 37  # a shrinkage after which less than a rounding error is left
    symmetry_growth: float = 40  # only an exact symmetry keeps a run on a cycle that repels so much
    invasion_margin: float = 0.05  # added to an absent invader's growth, which the tangent follows
    drift: float = 0.004  # of its range: a level that moves so far in each quarter is drifting

    # Cycles. Distances are shares of each state's amplitude.
    near: float = 0.02  # a return this close makes its lag a candidate
    newton_reach: float = 2e-3  # from this close, Newton's method finds the run's own cycle
    same: float = 1e-3  # a run this close to an attractor is on it
    settled: float = 1e-4  # while it could run on, a run must be this close, for its measures' sake
    better_lag: float = 0.5  # a longer lag must cut the miss of all shorter ones by this factor
    distance_margin: float = 3  # covers the error of a distance that is extrapolated from misses
    overdue_return: float = 0.1  # of a period: a run that is later than this has stopped returning
    unchanged_height: float = 1e-5  # between a window's first and last turn on a repelling cycle
    leaving_ratio: float = 3  # between misses within the noise, as a run leaves a repelling cycle
    fewest_forcing_periods: float = 4  # in a window whose measures are to be those of a cycle
    longest_search: float = 4096  # forcing periods, which bounds the cost of a search for a period

    # Equilibria.
    steady_pace: float = 0.9  # of the first block's change: a smaller one is no steady creep
    least_creep: float = 1e-11  # of a state's size: a smaller change may be rounding
    final_rest: float = 0.01  # of a state's size: at max_time, a run may be so far from its rest
    clear_shrinkage: float = 0.7  # of a range over three blocks, for its rate to be measurable
    steady_rate: float = 0.1  # a rate of decay that changes less is the linear one
    linear_range: float = 0.1  # in a logarithm, within which decay can be linear
    least_power: float = 1.3  # of 1/t in the speed of a state that converges like a power
    greatest_power: float = 3  # beyond which that decay is taken to be exponential
    power_drop: float = 0.002  # a power that falls by more is passing the ghost of a fold
    power_remainder: float = 0.1  # of its peak: how far such a state may still have to go

    # Species that die out.
    far_below: float = math.log(10)  # its record: a shallower decline is no evidence yet
    noisy_depth: float = math.log(1e6)  # likewise under noise, where the rate is not significant
    steady_fall: float = 0.002  # change between two falls of a level that is exponential
    steady_deep_fall: float = 0.05  # that change for each factor of e, where the falls are large
    algebraic_fall: float = 0.2  # departure of the falls from those of 1/t
    lasting_fall: float = 0.5  # of what a decline like 1/t would still fall in the last quarter

    # Attractors that repel.
    least_escape: float = 1e-3  # growth in a window, at rest, that the solver's error cannot cause
    steady_escape: float = 0.01  # change in that rate: growth like a power of t slows by more

    # Chaos.
    chaos_growth: float = 37  # one rounding error has then grown to the attractor's size
    lasting_chaos: float = 2.5  # first runs, after which the growth needed falls like 1 / √t
    final_chaos_growth: float = 10  # at max_time, when no longer run can follow
    last_growth: float = 0.25  # of the mean rate, in the last two blocks: the chaos has not ended
    late_growth: float = 0.5  # likewise in the last five
    fewest_returns: float = 8  # fewer may be one slow passage by a saddle
    exact_repeat: float = 1e-6  # a miss so small is a cycle that repels, and not chaos
    same_height: float = 3  # in a logarithm, between the peaks of a stationary window's halves
    faint_chaos: float = 1e-3  # growth per step, which the solver's error can cause in a canard
    faint_exponent: float = 3e-3  # likewise where no chaos is claimed
    noisy_shift: float = 0.7  # of its bound: an exponent that a finer run moves further is noisy
    false_chaos: float = 0.25  # of an exponent: if a finer run has less, the solver caused it
    twin_nudge: float = 1e-8  # of each state's size, for twins of a run with equal cells
    twins_apart: float = 1e-3  # of each state's size: then those twins have parted

    # Tori.
    exact_zero: float = 3e-3  # growth by a weighted average that has converged to 0
    exact_second_zero: float = 0.03  # the same in a second run, whose window is the shorter
    rough_zero: float = 1  # a forced run's weighted growth: chaos in a quiet spell has more
    shear: float = 0.9  # departure of that growth from log t, where nearby tori turn at other rates
    torus_miss: float = 1e-4  # a return that comes closer is a long cycle's
    even_pace: float = 5  # growth for each squared gap crossed: more is the slowing before a lock
    kept_spread: float = 0.03  # change in the spread of the returns: more is a spiral
    close_return: float = 0.2  # that is compared with the one of twice its age
    doubled_age: float = 0.02  # how nearly twice that age must be
    closer_return: float = 0.7  # at the end of a cascade, each doubling brings a return so near

    # Heteroclinic cycles. Depths are in the logarithm.
    heteroclinic_depth: float = 30  # of a trough; ordinary cycles seldom deepen beyond it
    short_streak: float = 3  # of ever deeper troughs, which chance gives to chaos too
    long_streak: float = 10  # which it does not
    long_lap: float = 0.05  # of the whole run, which no lap of chaos takes
    overdue_lap: float = 3  # times the last lap: after that the cycling has ended
    deeper_trough: float = 2  # times the last: a trough so deep may take any time
    shallowest_trough: float = 5  # shallower dips are ordinary oscillation
    trough_ripple: float = 0.3  # of the last depth: a smaller dip on a trough's side is none
    trough_recovery: float = 0.2  # of its depth: a trough is over so near its rim
    deepening_pace: float = 0.97  # of the last deepening: troughs that converge fall short of it

    # Why a run is undecided.
    few_turns: float = 16  # with fewer, the run was too short to tell anything
    widening: float = 2  # of a range in each quarter: the run is growing without bound

    # The direct checks.
    rarer: float = 40  # in the logarithm: so far down, a fading species affects no other
    faint_cycle: float = 100  # times the noise at the peak: a smaller cycle gets a finer tolerance
    loose_tolerance: float = 1e-7  # above it no cycle would close tightly, so all get a finer one
    closed_spiral: float = 1e-5  # of its range: a spiral that loses less in a turn is a cycle
    closed_noise: float = 3  # a corrected turn must close to the noise divided by this
    lost_pace: float = 0.1  # of its creep, which a level may keep on the attractor
    spiral_shift: float = 0.1  # of a turn's range: a longer Newton step has gone to a focus
    far_step: float = 5e-5  # of a state's size: a longer Newton step may change the multipliers
    weak_attraction: float = 30  # linear theory reaches less far where a turn removes under 1/this
    like_attraction: float = 0.5  # change in what a turn removes, between the run and its cycle
    steady_miss: float = 0.1  # change in a fraction's miss between Newton steps, if it is real
    resolved_miss: float = 30  # times the noise: more than a sensitive cycle makes of it
    corrections: float = 6  # Newton steps, after which a proposal is given up
    matrix_drift: float = 4  # a multiplier's change, per ratio of Newton's second step to its first
    trivial_gain: float = 30  # and per error of the trivial one, which is a milder sign of the same
    multiplier_error: float = 0.02  # the most by which a multiplier near 1 is taken to be off
    weak_cycle: float = 0.9  # a larger multiplier is measured again at a finer tolerance
    later_rests: float = 8  # times at which an equilibrium of a model with t is tried again
    later_turns: float = 4  # likewise for a cycle with a period of its own
    kept_range: float = 0.5  # of a cycle's range, which it must still have then

    # Runs at the loose tolerance.
    chaos_slack: float = 10  # times that, while a run only adds up the growth that proves chaos
    loose_share: float = 0.3  # of max_time: a run that is still undecided may be too noisy

    # Early stopping.
    leap_reach: float = 0.3  # times the root of rtol: nonlinear terms are below the tolerance
    weakest_contraction: float = 1e-3  # in a turn, that counts as stable
    repelling_turn: float = 0.1  # growth in one turn of a cycle that chaos is only passing
    known_multiplier: float = 1e-3  # the relative error up to which a multiplier gives an exponent
    vanishing: float = 1e-3  # of a state below its tolerance: if less is left, it ends at 0

    # Runs that blow up slowly.
    escape_size: float = 1e4  # times a state's first size
    escape_change: float = 1.25  # in that size and in the mean step, between two looks


criteria = Criteria()
