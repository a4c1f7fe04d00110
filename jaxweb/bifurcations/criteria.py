"""Every number that decides what a solution, a bifurcation or the end of a curve is.

Numbers that only steer a search, such as the growth of a step, stay beside it. `make criteria`
halves and doubles each of these, and counts the results that change. The *noise* is the rounding
error of a spectrum, and a *slope* is the share of a curve's unit tangent that lies in a parameter.
"""

from dataclasses import dataclass


@dataclass
class Criteria:
    # Eigenvalues and multipliers, in units of the noise.
    sign_change: float = 10  # an eigenvalue that stays smaller on both sides has not crossed 0
    neutral: float = 100  # a smaller eigenvalue or invasion rate has no sign
    critical: float = 1e3  # what is left of a zero eigenvalue where a second condition holds
    real_mode: float = 1e5  # in the angle of a second critical mode that is real
    located: float = 1e6  # times `sign_change`: an eigenvalue that stays larger has leapt past 0

    # Steps, in arclength.
    most_turn: float = 0.25  # radians: a sharper step could pass two bifurcations
    kink_step: float = 1e-5  # a step this short may turn sharply, as a model need not be smooth
    finest_look: float = 1e-3  # no shorter step is taken to part two close bifurcations
    margin_surprise: float = 2  # times its distance from 0: a test function may have crossed twice
    tip_fall: float = 0.6  # of an eigenvalue in one step: the step may have passed a pitchfork
    lost_part: float = 0.05  # of a shrinking part: with less left, the step is on another curve
    retraced: float = 1e-5  # of a step: the miss of the step back, if both are on one curve
    same_curve: float = 1e-6  # a root's neighbours are closer, unless the sign changed by a jump

    # The kind of a bifurcation.
    flat_slope: float = 1e-6  # a branch with less is normal to the parameter, as at a fold
    noisy_slope: float = 1e-7  # the sign of a smaller slope may be the discretisation's error
    critical_multiplier: float = 1e-4  # from ±1: a multiplier that stays further has leapt past
    half_turn: float = 1e-6  # from π: a pair of multipliers so near to -1 is a doubling
    cancelled: float = 1e-11  # of its terms: a smaller Lyapunov coefficient is rounding
    true_root: float = 1e-3  # of its neighbours: a coefficient that stays larger is at a pole
    split_eigenvalue: float = 1e-6  # of the next: rounding has split a double eigenvalue
    same_point: float = 1e-7  # two bifurcations of one kind are one

    # Where a curve ends. Its parameters miss a singular end by about the square of the distance.
    plain_end: float = 2e-3  # the distance at which a branch stops
    invasion_end: float = 3e-4  # an invasion curve's equations stay regular for longer
    critical_end: float = 1e-2  # equations with critical vectors lose their digits sooner
    end_point: float = 1e-2  # of the parameter's scale: a bifurcation further off is another
    still_slope: float = 1e-6  # the parameters have reached a limit
    unbounded: float = 1e9  # times a state's size at the start
    frozen_period: float = 0.5  # growth in its logarithm, with still parameters, near a saddle
    long_period: float = 7  # such growth at any slope, as towards a saddle-node
    longest_period: float = 10_000  # times the shortest: the curve is given up
    near_saddle: float = 1e-4  # of the orbit's extent: a long cycle passes so near to its saddle
    near_saddle_node: float = 1e-3  # a saddle-node is passed more widely
    closed_loop: float = 0.1  # of a step: the curve has passed its own start
    negative_state: float = 1e-10  # of its size: a nonnegative state has crossed 0

    # Equilibria. Distances are in units of the states' sizes.
    residual: float = 300  # times the observed rounding, within which a rate counts as 0
    same_root: float = 1e-8  # two simple roots are one
    on_face: float = 1e-13  # only rounding keeps a smaller state from 0
    nearly_singular: float = 1e-5  # a singular value below which a root may be multiple
    singular: float = 1e-9  # and below which it marks a direction along a line of equilibria
    second_null: float = 1e-7  # a second singular value: no reduction to one equation exists
    widest_root: float = 0.02  # a root that rounding blurs more widely has no known multiplicity
    line_step: float = 0.05  # along a null direction: far beyond a multiple root's blur
    joined_roots: float = 0.35  # of their gap: a root so near to the middle joins two into a line
    twin_eigenvalues: float = 3e-6  # of the Jacobian: rounding splits a Jordan block by less
    equal_eigenvalues: float = 1e-9  # relative: a node with these is a star
    zero_term: float = 1e-9  # in the series that unfolds a multiple root
    distinct_branches: float = 1e-4  # relative gap between the roots of its leading polynomial

    # Conserved totals.
    conserved: float = 1e-13  # a singular value of sampled rates that is rounding
    kept_total: float = 1e-10  # of its terms: the rate of a total that is conserved

    # Connecting orbits, relative to their size.
    connection_error: float = 1e-13  # in the parameters, from cutting the orbit off
    connection_gap: float = 3e-3  # the most that an end lies from its saddle along a curve
    connected: float = 1e-6  # that gap in a first orbit, whose error is below its square

    # Which curves of a map are new.
    on_curve: float = 2e-3  # of a curve's extent: a bifurcation so near lies on it
    same_solution: float = 1e-5  # between the means of two solutions at equal parameters
    behind_border: float = 0.1  # cells by which a curve may fall short of a border that it explains
    beyond_border: float = 1  # or lie past it, as slow transients shift a border forward
    same_period: float = 0.2  # in the logarithm, between a cell's cycle and a curve's
    period_jump: float = 0.4  # in the logarithm, between cells: a doubling gives ln 2


criteria = Criteria()
