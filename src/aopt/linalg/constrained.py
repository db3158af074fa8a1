"""Minimising a smooth function of many variables within a box and some smooth inequalities."""

from collections.abc import Callable

import numpy as np

from aopt.linalg.arrays import Array

# An evaluation takes a point, and returns the value there, the margins that must not be negative, and a function.
# That function takes multipliers, and returns the gradient of `value - multipliers @ margins`.
Evaluation = Callable[[Array], tuple[float, Array, Callable[[Array], Array]]]

_PENALTIES = (0.1, 1.0, 10.0, 100.0)
_MET = 1e-7


def minimise(
    evaluate: Evaluation, start: Array, low: Array, high: Array, calls: int, stop: Callable[[], bool]
) -> Array:
    """Return a nearby minimum, by L-BFGS-B on the augmented Lagrangian (Nocedal and Wright, 2006, Section 17.4).

    The margins should have gradients of about length 1. They may end a little below zero.
    """
    from scipy.optimize import Bounds, minimize

    def lagrangian(x: Array, multipliers: Array, penalty: float) -> tuple[float, Array]:
        value, margins, gradient = evaluate(x)
        pull = np.maximum(multipliers - penalty * margins, 0)
        return value + (pull @ pull - multipliers @ multipliers) / (2 * penalty), gradient(pull)

    def heed_stop(_: object) -> None:
        if stop():
            raise StopIteration

    x = start
    multipliers = np.zeros(len(evaluate(x)[1]))
    options = {"maxfun": calls, "ftol": 1e-12, "gtol": 1e-9}
    for penalty in _PENALTIES:
        settings = {"jac": True, "method": "L-BFGS-B", "bounds": Bounds(low, high), "callback": heed_stop}
        x = minimize(lagrangian, x, (multipliers, penalty), options=options, **settings).x
        updated = np.maximum(multipliers - penalty * evaluate(x)[1], 0) if len(multipliers) else multipliers
        if np.abs(updated - multipliers).max(initial=0.0) <= _MET * penalty or stop():
            break
        multipliers = updated
        options["maxfun"] = calls // 4
    return x
