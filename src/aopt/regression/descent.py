"""Group lasso regression as a design problem, the converse that Sagnol and Pauwels suggest.

With `R = (I + X diag(u) X')^-1 Y`, the coefficients `W_j = u_j x_j'R` solve the multi-task lasso once `u >= 0`
minimises `trace Y'R + lambda^2 sum u` (compare Poon and Peyré, NeurIPS 2021). That is an A-optimal design with the
features for candidates, in which weight has a cost instead of a fixed total. Features are divided by lambda, so that
a unit of weight costs 1, and a feature violates optimality if its sensitivity `|R'x|^2` exceeds 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from aopt.core.criteria import CRITERIA
from aopt.core.information.one_row import OneRow
from aopt.errors import InputError
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices, Mask, promising, require_finite
from aopt.linalg.passes import projected_norms, squared_norms, take_rows
from aopt.linalg.span import gram_root
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.constraints import Constraints
from aopt.solvers.newton.interior.path import interior_point
from aopt.solvers.newton.start.multiplicative import rough_steps


@dataclass(frozen=True)
class Solution:
    """An iterate of the lasso, in which only the features `members` have `coefficients`.

    `cost` is the objective there, and `gap` the duality gap divided by that cost. `sensitivities` has an entry for
    every feature.
    """

    members: Indices
    coefficients: Array
    cost: float
    gap: float
    sensitivities: Array


def descend(X: Array, Y: Array, penalty: float, tol: float) -> Solution:
    """Solve the multi-task lasso on a working set, to which each round adds features that violate optimality.

    The weights take multiplicative steps while many features violate, and Newton steps after that.
    """
    members = np.arange(0)
    weights = np.zeros(0)
    rows = np.zeros((0, len(X)))
    best = latest = _solution(X, Y, penalty, members, rows, weights)
    targets = gram_root(Y.T) if Y.shape[1] > len(Y) else Y
    identity = np.eye(len(Y))
    accuracy = first_accuracy = tol / 100  # one more Newton step is cheaper than one more round
    rough = True
    for count in range(tuning.MAX_STEPS):
        if best.gap <= tol or (count and accuracy < tuning.ROUNDING_ERROR / 100):
            break
        entering, violating = _entering(latest)
        rough = rough and count < tuning.ROUGH_STEPS and violating > tuning.FEW_VIOLATING * len(members)
        members = np.append(members, entering)
        rows = np.vstack([rows, take_rows(X.T, entering) / penalty])
        subproblem = OneRow(CRITERIA["A"], rows, targets, identity, identity).compressed()
        weights = _with_entering(subproblem, weights, latest.gap)

        if rough:
            weights = rough_steps(subproblem, weights, tuning.ROUGH_STEPS, Settings(), total=None)
            kept = _would_return(subproblem, weights)
        else:
            orthant = Constraints.without_rows(len(rows), None)
            goal = max(accuracy, tuning.ROUNDING_ERROR)
            if (point := interior_point(subproblem, orthant, weights, np.empty(0), goal, Settings())) is None:
                break
            weights = point.weights
            kept = point.off_zero > accuracy / first_accuracy / 2
            if violating == 0 and latest.gap < tuning.NEARLY_VIOLATING / 4:
                accuracy /= 100

        members = members[kept]
        rows = rows[kept]
        weights = weights[kept]
        latest = _solution(X, Y, penalty, members, rows, weights)
        best = latest if latest.gap < best.gap else best
    return best


def _solution(X: Array, Y: Array, penalty: float, members: Indices, rows: Array, weights: Array) -> Solution:
    """Return the coefficients that these weights give, with their cost and duality gap.

    The dual point for the gap is the residual, scaled until it is feasible for the lasso's dual.
    """
    roots = np.sqrt(weights)[:, None]
    scaled = rows * roots
    if len(rows) < len(Y):
        coefficients = roots * np.linalg.solve(np.eye(len(rows)) + scaled @ scaled.T, scaled @ Y)
    else:
        coefficients = roots * (scaled @ np.linalg.solve(np.eye(len(Y)) + scaled.T @ scaled, Y))
    residual = Y - rows.T @ coefficients
    with np.errstate(over="ignore", invalid="ignore"):
        sensitivities = projected_norms(X.T, residual / penalty)
    if not sensitivities.max() < math.inf:
        require_finite("X", X)
        raise InputError("alpha is too small beside X and Y for double precision")
    squares = float(np.vdot(residual, residual))
    cost = squares / 2 + float(np.sqrt(squared_norms(coefficients)).sum())
    scale = 1 / math.sqrt(max(sensitivities.max(), 1.0))
    dual = scale * (float(np.vdot(residual, Y)) - scale * squares / 2)
    return Solution(members, coefficients / penalty, cost, max(1 - dual / cost, 0.0) if cost else 0.0, sensitivities)


def _entering(latest: Solution) -> tuple[Indices, int]:
    """Return the features that enter the working set, and how many features outside it violate optimality.

    Some features that nearly violate enter too, since the next solve may need them.
    """
    outside = latest.sensitivities.copy()
    outside[latest.members] = 0.0
    chosen = promising(outside, max(tuning.FIRST_FEATURES, 3 * len(latest.members) // 2))
    threshold = 1 - min(math.sqrt(latest.gap), tuning.NEARLY_VIOLATING)
    return chosen[outside[chosen] > threshold], int(np.count_nonzero(outside > 1))


def _influence(subproblem: OneRow, weights: Array) -> tuple[Array, Array]:
    """Return each feature's sensitivity d, and its variance `v = x' M^-1 x`."""
    inverse = subproblem.invert(weights)
    assert inverse is not None  # the identity keeps M regular
    left = tiled.product(subproblem.rows, inverse.factor)
    return squared_norms(left @ inverse.target), squared_norms(left)


def _with_entering(subproblem: OneRow, weights: Array, gap: float) -> Array:
    """Extend the weights with a starting weight for each entering feature.

    If it entered alone, a feature would be best at the weight `(sqrt(d) - 1) / v`. Each gets a share of that weight.
    """
    old = len(weights)
    if old == subproblem.size:
        return weights
    sensitivities, variances = _influence(subproblem, np.append(weights, np.zeros(subproblem.size - old)))
    alone = np.maximum(np.sqrt(sensitivities[old:]) - 1, min(gap, tuning.NEARLY_VIOLATING)) / variances[old:]
    return np.append(weights, tuning.ENTERING_SHARE * alone)


def _would_return(subproblem: OneRow, weights: Array) -> Mask:
    """Mark the features that would violate optimality, or nearly, if they were dropped.

    Without its own weight u, a feature's sensitivity would be `d / (1 - u v)^2`.
    """
    sensitivities, variances = _influence(subproblem, weights)
    return sensitivities >= (1 - tuning.NEARLY_VIOLATING) * (1 - weights * variances) ** 2
