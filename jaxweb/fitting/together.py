"""SciPy's `least_squares` from many starts, whose evaluations are made together as one batch."""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import csr_array

from jaxweb.arrays import Floats

Evaluate = Callable[[Floats], tuple[Floats, Floats]]


class Minimum(NamedTuple):
    unknowns: Floats
    residuals: Floats
    jacobian: Floats
    converged: bool


def minimised_together(
    evaluate: Evaluate, starts: Floats, bounded: int, tolerance: float, most: int, *, sparse: bool
) -> list[Minimum]:
    """`evaluate` gives residuals and Jacobians for rows of unknowns, or NaN where it fails.

    The first so many unknowns are `bounded` by 0 and 1. A start that fails at once is left out.
    A `sparse` Jacobian is solved by iteration, which is quick if it is well conditioned.
    Each optimiser has a thread, and they take turns to make their next request.
    """
    requests: SimpleQueue[tuple[int, Floats] | None] = SimpleQueue()
    replies: list[SimpleQueue[tuple[Floats, Floats] | None]] = [SimpleQueue() for _ in starts]
    inside = np.arange(starts.shape[1]) < bounded
    bounds = np.where(inside, 0.0, -np.inf), np.where(inside, 1.0, np.inf)

    form = csr_array if sparse else np.asarray

    def minimised(number: int) -> Minimum | None:
        latest: dict[bytes, tuple[Floats, Floats]] = {}

        def at(unknowns: Floats) -> tuple[Floats, Floats]:
            if unknowns.tobytes() not in latest:
                requests.put((number, unknowns))
                if (reply := replies[number].get()) is None:
                    raise CancelledError
                latest.clear()
                latest[unknowns.tobytes()] = reply
            return latest[unknowns.tobytes()]

        try:
            start = np.where(inside, starts[number].clip(1e-9, 1 - 1e-9), starts[number])
            if not (np.isfinite(start).all() and np.isfinite(at(start)[0]).all()):
                return None
            limits = dict(ftol=tolerance, xtol=tolerance, gtol=1e-15, max_nfev=most)
            with np.errstate(all="ignore"):
                best = least_squares(
                    lambda x: at(x)[0], start, lambda x: form(at(x)[1]), bounds, **limits
                )
            return Minimum(
                best.x, best.fun, best.jac.toarray() if sparse else best.jac, best.success
            )
        finally:
            requests.put(None)

    with ThreadPoolExecutor(max(len(starts), 1)) as pool:
        try:
            running, asked = [], []
            for number in range(len(starts)):
                running.append(pool.submit(minimised, number))
                asked.append(requests.get())
            while waiting := dict(filter(None, asked)):
                answers, asked = evaluate(np.array([*waiting.values()])), []
                for number, *answer in zip(waiting, *answers, strict=True):
                    replies[number].put((answer[0], answer[1]))
                    asked.append(requests.get())
        finally:
            for reply in replies:
                reply.put(None)
    return [minimum for each in running if (minimum := each.result())]
