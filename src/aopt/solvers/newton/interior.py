"""A primal-dual interior point method for the design on a working set, with no limits."""

import math
from dataclasses import dataclass

import numpy as np

from aopt.core.information import Inverse, Subproblem
from aopt.linalg.arrays import Array
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.barrier import corrector, line_search, off_wall, reach, wall_margin
from aopt.solvers.newton.hessian import Derivatives, NewtonSystem
from aopt.solvers.newton.low_rank import LowRank


@dataclass(frozen=True)
class Point:
    """Positive weights on a working set, with their prices and the multipliers of `w >= 0`."""

    weights: Array
    inverse: Inverse
    prices: Array
    multipliers: Array
    gap: float
    steps: int

    @property
    def level(self) -> float:
        """The mean price; at an optimum it is the price of every support point."""
        return float(self.weights @ self.prices)

    @property
    def activity(self) -> Array:
        """Far above 1 for points of the support, and far below for idle ones."""
        return self.weights * len(self.weights) * self.level / self.multipliers


def interior_point(
    subproblem: Subproblem,
    weights: Array,
    accuracy: float,
    settings: Settings,
    low_rank: bool = False,
) -> Point | None:
    """Minimise until the duality gap is `accuracy` times the mean price, or no progress is made.

    The starting weights may hold zeros, but M must be regular there; otherwise the result is None.
    With `low_rank`, the Hessian is approximated for as long as that makes progress.
    """
    size = len(weights)
    inverse = subproblem.invert(weights)
    if inverse is None:
        return None
    derivatives = Derivatives.at(subproblem, inverse)
    level = float(weights @ derivatives.prices)
    if size == 1 or level <= 0:
        return Point(weights, inverse, derivatives.prices, np.full(size, 1e-9 * level or 1.0), 0.0, 0)
    weights, mu = _centre(weights, derivatives)
    inverse = subproblem.invert(weights)
    if inverse is None:
        return None

    worth_trying = low_rank and size > tuning.LOW_RANK_POINTS and accuracy < math.inf
    system = NewtonSystem(settings, LowRank.of(derivatives.left) if worth_trying and not settings.expired else None)
    duals = mu / weights
    best: Point | None = None
    for steps in range(tuning.MAX_STEPS):
        derivatives = Derivatives.at(subproblem, inverse)
        prices = derivatives.prices
        level = float(weights @ prices)
        gap = float(prices.max()) - level
        if best is None or gap < best.gap:
            best = Point(weights, inverse, prices, duals, gap, steps)
        mu = float(weights @ duals) / size
        if idle := steps > best.steps + tuning.PATIENT_STEPS:
            system.abandon_low_rank()
        stalled = idle and mu * size < tuning.STALLED_BARRIER * level
        if gap <= accuracy * level or stalled or not settings.affords(system.work(derivatives)):
            break
        stiffness, excess = duals / weights, prices - level
        if (solve := system.solver(derivatives, stiffness)) is None:
            break

        step = solve(excess)
        target, pull = corrector(weights, duals, step, gap, accuracy * level)
        downhill = excess + target / weights
        step = solve(excess + pull)
        if downhill @ step <= 0:
            pull, step = target / weights, solve(downhill)
        dual_step = pull - duals - stiffness * step

        margin = wall_margin(gap / level)
        length = reach(weights, step, margin)
        found = line_search(
            subproblem, weights, step, inverse.value, length, step / weights, target, 0.0, float(downhill @ step)
        )
        if found is None:
            if system.abandon_low_rank():
                continue
            break
        weights, inverse = weights + found[0] * step, found[1]
        duals = np.maximum(duals + reach(duals, dual_step, margin) * dual_step, tuning.LEAST_DUAL * target / weights)
    return best


def _centre(weights: Array, derivatives: Derivatives) -> tuple[Array, float]:
    """Move a warm start off the boundary, to a barrier in proportion to its gap."""
    size, prices = len(weights), derivatives.prices
    level = float(weights @ prices)
    gap = min(max(float(prices.max()) - level, 1e-15 * level), level)
    mu = tuning.FIRST_BARRIER * gap / size
    curvature = np.maximum(derivatives.diagonal(), tuning.LEAST_CURVATURE * level)
    centred = off_wall(weights, level - prices, curvature, mu)
    centred = np.where(
        prices > tuning.UNDERPRICED * level, np.maximum(centred, tuning.UNDERPRICED_WEIGHT / size), centred
    )
    return centred / centred.sum(), mu
