"""The parts of a primal-dual interior point step that do not depend on the feasible set."""

import math

import numpy as np

from aopt.core.information import Inverse, Subproblem
from aopt.linalg.arrays import Array
from aopt.solvers.newton import tuning


def reach(values: Array, move: Array, margin: float = 1.0) -> float:
    """The longest step along `move`, up to 1, that goes at most the share `margin` of the way to zero."""
    fastest = -float((move / values).min())
    return margin / fastest if fastest > margin else 1.0


def off_wall(distances: Array, shortfall: Array, curvature: Array, mu: float) -> Array:
    """For each distance d from a wall, the x > 0 with `x (shortfall + curvature (x - d)) = mu`."""
    slope = shortfall - curvature * distances
    root = np.hypot(slope, 2 * np.sqrt(curvature) * math.sqrt(mu)) + np.abs(slope)
    return np.where(slope > 0, 2 * mu / root, root / (2 * curvature))


def wall_margin(relative_gap: float) -> float:
    return 1 - min(max(relative_gap, tuning.WALL_MARGINS[0]), tuning.WALL_MARGINS[1])


def corrector(slacks: Array, duals: Array, move: Array, gap: float, goal: float) -> tuple[float, Array]:
    """The next barrier, and each wall's pull, from the move with no barrier (Mehrotra, 1992)."""
    size, mu = len(slacks), float(slacks @ duals) / len(slacks)
    dual_move = -duals * (1 + move / slacks)
    reached = float((slacks + reach(slacks, move) * move) @ (duals + reach(duals, dual_move) * dual_move)) / size
    target = max(
        mu * min(1.0, reached / mu) ** 3,
        min(mu, tuning.BARRIER_PER_GAP * gap / size),
        tuning.BARRIER_PER_ACCURACY * goal / size,
    )
    return target, (target - move * dual_move) / slacks


def line_search(
    subproblem: Subproblem,
    weights: Array,
    step: Array,
    value: float,
    length: float,
    relative_move: Array,
    barrier: float,
    charge: float,
    slope: float,
) -> tuple[float, Inverse] | None:
    """Halve the length until the value, plus a linear `charge`, less the barrier, falls by a share of the slope."""
    for _ in range(tuning.MAX_HALVINGS):
        trial = subproblem.invert(weights + length * step)
        relief = barrier * np.log1p(length * relative_move).sum() - length * charge
        if (
            trial is not None
            and trial.value - relief <= value * (1 + 1e-12) - tuning.SUFFICIENT_DESCENT * length * slope
        ):
            return length, trial
        length /= 2
    return None
