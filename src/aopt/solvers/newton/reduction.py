"""Caratheodory's reduction shrinks a support without changing M, or the value of any given linear row.

It moves the weights along directions that change neither, until no such direction is left. Write each point as a vector
of features: its matrix `M_i`, and its entries in the rows. The reduction is then the simplex method's way to a basic
solution, with the total weight as the objective.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg import blas, lapack

from aopt.core.information.base import InformationSpan, Inverse, Subproblem
from aopt.linalg import triangular
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.newton import tuning

# An entry of the tableau that is smaller than this is rounding error, and is never used as a pivot.
_NEGLIGIBLE = 1e-9


def reduce_support(
    subproblem: Subproblem,
    inverse: Inverse | None,
    weights: Array,
    rows: Array,
    upper: Array,
    work: float = math.inf,
) -> Array:
    """Return weights within `upper` that have the same M and `rows @ weights`, and no larger a total.

    The points whose new weights lie strictly between their bounds have linearly independent features. A large support
    is left as it is if it would shrink little, or if reducing it would take more flops than `work`.
    """
    free = np.flatnonzero((weights > 0) & (weights < upper))
    if len(free) <= 1:
        return weights
    max_rank = min(len(free), math.sqrt(work / (tuning.REDUCTION_WORK * len(free))))
    if tuning.LOW_RANK_POINTS < len(free) <= subproblem.support_bound:
        max_rank = min(max_rank, tuning.WORTH_REDUCING * len(free))
    span = subproblem.on(free).information_span(inverse, 10 * tuning.ROUNDING_ERROR, max_rank)
    if span is None or len(span.pivots) == len(free):
        return weights

    # Each point is measured in a unit that makes its features about 1.
    units = span.norms + (span.norms.mean() if len(rows) else 0.0)
    units[units == 0] = 1.0
    features = _features(span, units, rows[:, free].T / units[:, None])
    if features.shape[1] == 0:
        return np.where(np.arange(len(weights)) == weights.argmax(), weights.sum(), 0.0)
    masses = weights[free] * units
    ceilings = upper[free] * units
    alive = np.arange(len(free))
    while len(alive) > features.shape[1]:
        masses[alive] = _reduce_in_groups(features, alive, masses[alive], ceilings[alive], 1 / units[alive])
        alive = np.flatnonzero((masses > 0) & (masses < ceilings))
    weights = weights.copy()
    weights[free] = np.where(masses < ceilings, np.minimum(masses / units, upper[free]), upper[free])
    return weights


def _features(span: InformationSpan, units: Array, columns: Array) -> Array:
    """Return each point's features: those of its matrix, then the parts of `columns` that those do not determine.

    `columns` holds the points' entries in the constraints' rows.
    """
    features = span.overlaps()
    if columns.size == 0:
        return features
    scales = (span.norms / units)[:, None]
    features *= scales
    columns = columns / (np.abs(columns).max(axis=0) + 1e-300)
    if len(span.pivots):
        columns -= features @ lapack.dpotrs(span.lower, columns[span.pivots] / scales[span.pivots], lower=1)[0]
    basis, triangle, _ = scipy.linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    return np.hstack([features, basis[:, np.abs(triangle.diagonal()) > math.sqrt(10 * tuning.ROUNDING_ERROR)]])


def _reduce_in_groups(features: Array, alive: Indices, masses: Array, ceilings: Array, costs: Array) -> Array:
    """Return masses with a smaller support for the `alive` points.

    If the points are many and have no upper bounds, they are put into groups, and each group moves as one point
    (Maalouf, Jubran and Feldman, NeurIPS 2019).
    """
    count = int(tuning.GROUPS_PER_RANK * features.shape[1]) + 1
    if len(alive) <= max(1.25 * count, tuning.LOW_RANK_POINTS) or np.isfinite(ceilings).any():
        return _basic_solution(features[alive], masses, ceilings, costs)
    groups = np.random.default_rng(0).permutation(len(alive)) % count
    totals = np.bincount(groups, masses).astype(np.float64)
    shares = masses / totals[groups]
    means = scipy.sparse.csr_array((shares, (groups, alive)), shape=(count, len(features))) @ features
    mean_costs = np.bincount(groups, shares * costs).astype(np.float64)
    return shares * _basic_solution(means, totals, ceilings[:count], mean_costs)[groups]


def _basic_solution(features: Array, masses: Array, ceilings: Array, costs: Array) -> Array:
    """Return masses with the same `masses @ features`, of which only those of a basis lie between their bounds."""
    rank = features.shape[1]
    factor, swaps, _ = lapack.dgetrf(features, overwrite_a=1)
    np.fill_diagonal(factor, 1.0)
    order = np.arange(len(masses))
    for i, other in enumerate(swaps.tolist()):
        order[i], order[other] = order[other], order[i]
    basic, nonbasic = np.split(order, [rank])
    # Column j of the tableau writes nonbasic point j in terms of the basic ones.
    tableau = np.asfortranarray(triangular.divided(factor[rank:], factor[:rank]).T)
    masses = masses.copy()
    for first in range(0, len(nonbasic), tuning.PIVOT_PANEL):
        points = nonbasic[first : first + tuning.PIVOT_PANEL]
        panel, rest = np.split(tableau[:, first:], [len(points)], axis=1)
        before = basic.copy()
        columns = panel.copy()
        _eliminate(panel, points, basic, masses, ceilings, costs)
        # The panel's pivots reach the remaining columns as one matrix product.
        slots = np.flatnonzero(basic != before)
        if len(slots) and rest.size:
            entering = columns[:, (basic[slots, None] == points).argmax(axis=1)]
            pivot_rows = np.linalg.solve(entering[slots], rest[slots])
            blas.dgemm(-1.0, entering, pivot_rows, 1.0, rest, overwrite_c=1)
            rest[slots] = pivot_rows
    return masses


def _eliminate(panel: Array, points: Indices, basic: Indices, masses: Array, ceilings: Array, costs: Array) -> None:
    """Move each of `points` to a bound, or pivot it into the basis in place of a point that meets its bound first.

    `panel`, `basic` and `masses` are changed in place.
    """
    held = masses[basic]
    held_costs = costs[basic]
    bounded = np.isfinite(ceilings).any()
    for j, point in enumerate(points):
        column = panel[:, j]
        if bounded:
            rising = 2 * masses[point] > ceilings[point]
        else:
            rising = held_costs @ column > costs[point] * (1 + 1e-10) and column.max() > _NEGLIGIBLE
        bound = ceilings[point] if rising else 0.0

        # This is the simplex method's ratio test. The basic masses fall by `fall` for each unit the point moves.
        fall = column if rising else -column
        distances = np.where(fall < 0, ceilings[basic] - held, held) if bounded else held
        rates = ((np.abs(fall) if bounded else fall) - _NEGLIGIBLE) / (np.abs(distances) + 1e-200)
        slot = rates.argmax()
        amount = abs(bound - masses[point])
        blocked = rates[slot] > 0 and abs(distances[slot] / fall[slot]) <= amount
        if blocked:
            amount = abs(distances[slot] / fall[slot])
        held -= amount * fall
        if not blocked:
            masses[point] = bound
            continue
        masses[basic[slot]] = ceilings[basic[slot]] if fall[slot] < 0 else 0.0
        held[slot] = masses[point] + (amount if rising else -amount)
        held_costs[slot] = costs[point]
        basic[slot] = point
        if j + 1 < len(points):
            pivot_row = panel[slot, j + 1 :] / column[slot]
            blas.dger(-1.0, column, pivot_row, a=panel[:, j + 1 :], overwrite_a=1)
            panel[slot, j + 1 :] = pivot_row
    masses[basic] = np.maximum(held, 0.0)
