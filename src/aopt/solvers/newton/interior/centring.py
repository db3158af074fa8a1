"""These functions move a warm start to a point near the central path. The notation is that of `path.py`."""

import math

import numpy as np

from aopt.core.information.base import Hessian
from aopt.linalg.arrays import Array
from aopt.solvers.newton import tuning
from aopt.solvers.newton.constraints import Constraints


def mean_sensitivity(weights: Array, hessian: Hessian, value: float) -> float:
    """Return the weighted mean of the sensitivities.

    It sets the scale of every tolerance, so it is kept positive even if no candidate gives any information.
    """
    return max(float(weights @ hessian.sensitivities), 10 * tuning.ROUNDING_ERROR * value)


def within_bounds(constraints: Constraints, weights: Array, share: float) -> Array:
    """Return weights that have the right total and keep within the upper bounds.

    The fraction `share` of the total is spread in proportion to those bounds, and the rest follows the given weights.
    """
    upper = constraints.upper
    total = constraints.total
    assert total is not None
    weights = weights * (total / weights.sum())
    if len(constraints.bounded):
        weights = np.minimum(weights, upper)
        weights += (total - weights.sum()) * (upper - weights) / (upper - weights).sum()
    return (1 - share) * weights + share * total * upper / upper.sum()


def centred(
    constraints: Constraints, weights: Array, multipliers: Array, hessian: Hessian, value: float
) -> tuple[Array, float]:
    """Return weights moved off their bounds, and a barrier mu that is in proportion to the gap.

    Each weight moves towards the central path as if the other weights stayed fixed.
    """
    upper = constraints.upper
    total = constraints.total
    bounded = len(constraints.bounded) > 0
    mean = mean_sensitivity(weights, hessian, value)
    reduced = hessian.sensitivities - constraints.unit_cost - multipliers @ constraints.matrix
    gap = min(max(constraints.linear_gain(weights, reduced), tuning.ROUNDING_ERROR * mean), mean)
    mu = (tuning.FIRST_BOUNDED_BARRIER if bounded else tuning.FIRST_BARRIER) * gap / len(weights)
    curvature = np.maximum(hessian.diagonal, 1e-3 * mean / weights.sum() ** 2)
    if total is None:
        return _off_bound(weights, -reduced, curvature, mu), mu
    if not bounded:
        moved = _off_bound(weights, weights @ reduced / total - reduced, curvature, mu)
        return moved * (total / moved.sum()), mu

    # Few weights are free to restore the total, so Newton's method adjusts the total's multiplier until they do.
    freedom = weights * (1 - weights / upper)
    reduced -= freedom @ reduced / freedom.sum()
    for _ in range(3):
        from_zero = _off_bound(weights, -reduced, curvature, mu)
        from_upper = _off_bound(upper - weights, reduced, curvature, mu)
        moved = upper * from_zero / (from_zero + from_upper)
        missing = total - moved.sum()
        derivative = (1 / (curvature + mu / from_zero**2 + mu / from_upper**2)).sum()
        reduced += missing / derivative
    distances = upper - moved if missing > 0 else moved
    # Under a huge sensitivity, the distance to an upper bound is lost in rounding.
    return np.minimum(moved + missing * distances / distances.sum(), np.nextafter(upper, 0)), mu


def _off_bound(distances: Array, slope: Array, curvature: Array, mu: float) -> Array:
    """For each distance t from a bound, return the x > 0 with `x (slope + curvature (x - t)) = mu`."""
    linear = slope - curvature * distances
    root = np.hypot(linear, 2 * np.sqrt(curvature) * math.sqrt(mu)) + np.abs(linear)
    return np.where(linear > 0, 2 * mu / root, root / (2 * curvature))


def first_slacks(
    constraints: Constraints, weights: Array, y: Array, hessian: Hessian, value: float, mu: float
) -> tuple[Array, Array, Array]:
    """Return the first slacks s and multipliers y and z, for the barrier mu. The rows need not hold yet."""
    reduced = hessian.sensitivities - y @ constraints.matrix
    elastic = elastic_z = np.empty(0)
    if len(y):
        penalty = constraints.penalty
        excess = constraints.matrix @ weights - constraints.limits
        central = mu / np.maximum(-excess, math.sqrt(mu / mean_sensitivity(weights, hessian, value)))
        y = np.where(constraints.equal, y, np.maximum(y, central)).clip(-penalty / 2, penalty / 2)
        elastic_z = np.append(np.where(constraints.equal, penalty + y, y), penalty - y)
        elastic = np.maximum(mu / elastic_z, np.append(np.where(constraints.equal, 0.0, -excess), np.zeros(len(y))))
    if constraints.total is not None:
        y = np.append(y, weights @ reduced / constraints.total)
    below_upper = (constraints.upper - weights)[constraints.bounded]
    s = np.concatenate([weights, elastic, below_upper])
    return s, y, np.concatenate([mu / weights, elastic_z, mu / below_upper])
