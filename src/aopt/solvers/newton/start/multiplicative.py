"""The multiplicative update with momentum gives the Newton method its start, and finishes some problems outright.

    v <- (d / cost)^exponent * v^beta,        w <- w * v

Here w holds the weights, d their sensitivities, and v the momentum. On the simplex every candidate costs the same, and
beta = 0 gives MUL. As in Nesterov's method beta rises towards 1, and restarts when v points uphill (O'Donoghue and
Candes, Found. Comput. Math. 15, 2015).
"""

import numpy as np

from aopt.core.information.base import Subproblem
from aopt.linalg.arrays import Array, Matrix
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.start.rough_constraints import RoughConstraints


class MultiplicativeUpdate:
    """The weights and the momentum of the multiplicative update.

    `weights` stay in the precision, single or double, in which they were given. They sum to 1 if `total` is true.
    """

    def __init__(self, weights: Matrix, constraints: RoughConstraints | None = None, *, total: bool = True) -> None:
        self.weights = weights
        self._constraints = constraints
        self._total = total
        self._momentum = np.ones_like(weights)
        self._streak = tuning.FIRST_STREAK
        # No weight falls so far that it cannot return, or that M becomes singular.
        self._least = 10 * np.finfo(weights.dtype).eps * weights.mean()

    def advance(self, sensitivities: Matrix) -> None:
        weights = self.weights
        costs = None if self._constraints is None else self._constraints.costs(weights)
        ratios = sensitivities if costs is None else sensitivities / costs
        if self._total:
            ratios = ratios / weights.dot(ratios)
        if self._streak > 2 * tuning.FIRST_STREAK and (weights * (ratios - 1)) @ (self._momentum - 1) < 0:
            self._streak = 0
        # A step with the exponent 1/2 always descends. With no total to hold the weights' scale, a larger exponent
        # oscillates.
        if self._streak == 0 or not self._total:
            ratios = np.sqrt(ratios)
        momentum = self._momentum ** (self._streak / (self._streak + 3))
        momentum *= np.maximum(ratios, 1e-3)
        self._streak += 1
        if self._total:
            momentum /= weights.dot(momentum)
        if (
            self._constraints is not None
            and costs is not None
            and not self._constraints.correct(weights, momentum, costs)
        ):
            self._streak = 0
        self._momentum = momentum
        self.weights = np.maximum(weights * momentum, self._least)


def rough_steps(
    subproblem: Subproblem,
    weights: Array,
    count: int,
    settings: Settings,
    constraints: RoughConstraints | None = None,
    *,
    total: float | None = 1.0,
) -> Array:
    """Return the weights after up to `count` multiplicative steps.

    The weights are shares of `total`. If `total` is None their sum is free, and each unit of weight costs 1. The steps
    only guide the choice of points, so single precision is enough; they end early if it fails.
    """
    k, r = subproblem.shape
    if not settings.affords(count * subproblem.size * k * (k + r)):
        count = 0
    with np.errstate(all="ignore"):
        update = MultiplicativeUpdate(weights.astype(np.float32), constraints, total=total is not None)
        for _ in range(count):
            found = subproblem.rough(update.weights if total in (1, None) else total * update.weights)
            if found is None or not 1e-30 < found[1].max() < 1e30:
                break
            update.advance(found[1] if total else found[0] * found[1])
    moved = update.weights.astype(np.float64)
    if not (moved.min() > 0 and moved.max() < np.inf):
        return weights
    return moved / moved.sum() if total else moved
