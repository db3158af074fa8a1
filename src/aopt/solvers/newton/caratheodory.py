"""Caratheodory's reduction: the same information from at most n(n+1)/2 points."""

import functools
import math
import time
from collections.abc import Callable

import numpy as np
import scipy.sparse
from scipy.linalg import blas, lapack

from aopt.linalg import inplace, tiled
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.lifted import directions_of, lifted_basis
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.hessian import quick_cholesky
from aopt.system.clock import seconds_for


def most_points(dimension: int) -> int:
    """The largest support that `reduce_support` can leave."""
    return dimension * (dimension + 1) // 2


def reduce_support(rows: Array, weights: Array, settings: Settings | None = None) -> Array:
    """Weights with the same `sum w a a'`, no larger a total, and, if time allows, independent `a a'`."""
    size, bound = len(rows), most_points(rows.shape[1])
    directions, lengths = directions_of(rows)
    if size == 1:
        return weights
    if not lengths.all():
        reduced = np.zeros(size)
        if lengths.any():
            reduced[lengths > 0] = reduce_support(rows[lengths > 0], weights[lengths > 0], settings)
        else:
            reduced[weights.argmax()] = weights.sum()
        return reduced
    masses, costs = weights * lengths, 1 / lengths
    if size <= tuning.WHOLE_REDUCTION:
        if size <= bound and quick_cholesky(directions, directions) is not None:
            return weights
        factor, order, rank, _ = lapack.dpstrf(tiled.kernel(directions, directions), tol=1e-13, lower=1, overwrite_a=1)
        if min(rank, bound) == size:
            return weights
        return _reduced(factor[:, : min(rank, bound)], order - 1, masses, costs, unit=False) * costs

    # Within the bound, a set that is nearly independent is not worth the work.
    most = size * tuning.WORTH_REDUCING if size <= bound else bound
    if settings is not None and settings.deadline < math.inf:
        flops = max((settings.deadline - time.perf_counter()) / seconds_for(1.0), tuning.MOMENT)
        most = min(most, _rank_within(flops, size))
    basis = lifted_basis(directions, tuning.REDUCTION_RESIDUAL, most)
    if basis is None:
        return weights
    sketch = np.square(tiled.product(directions, directions[basis.pivots].T))
    while len(alive := np.flatnonzero(masses)) > len(basis.pivots):
        masses[alive] = _halved(sketch, alive, masses[alive], costs[alive])
    return masses * costs


def _rank_within(flops: float, size: int) -> float:
    """The largest rank at which `size` points can be reduced with this work."""
    ranks = np.arange(1.0, size + 1)
    work = tuning.REDUCTION_WORK * ranks**3 * np.log2(2 * size / ranks) + tuning.SKETCH_WORK * size * ranks
    return float(np.count_nonzero(np.maximum.accumulate(work) <= flops))


def _halved(sketch: Array, alive: Indices, masses: Array, costs: Array) -> Array:
    """Reduce groups of points as if each were one (Maalouf, Jubran and Feldman, NeurIPS 2019)."""
    size, rank = len(alive), sketch.shape[1]
    count = size if size <= tuning.LAST_GROUPS * rank else int(tuning.GROUPS * rank) + 1
    groups = np.random.default_rng(0).permutation(size) % count
    totals = np.bincount(groups, masses).astype(np.float64)
    members = scipy.sparse.csr_array((masses / totals[groups], (groups, alive)), shape=(count, len(sketch)))
    factor, swaps, _ = lapack.dgetrf(members @ sketch, overwrite_a=1)
    order = np.arange(count)
    for i, other in enumerate(swaps.tolist()):
        order[i], order[other] = order[other], order[i]
    return (
        masses
        * (_reduced(factor, order, totals.copy(), np.bincount(groups, masses * costs) / totals, unit=True) / totals)[
            groups
        ]
    )


def _reduced(factor: Array, order: Indices, masses: Array, costs: Array, *, unit: bool) -> Array:
    if unit:
        np.fill_diagonal(factor, 1.0)
    eliminate_spare(factor, order, functools.partial(_eliminate, masses=masses, costs=costs))
    return masses


def eliminate_spare(factor: Array, order: Indices, eliminate: Callable[[Array, Indices, Indices], None]) -> None:
    """Leave only a basis. The points `order` have the rows of a lower trapezoidal factor for coordinates.

    `eliminate` takes a panel of the tableau, its points and the basic ones, and calls `pivot` for each that enters.
    """
    rank = factor.shape[1]
    basic, spare = order[:rank].copy(), order[rank:]
    tiled.divide(factor[rank:], factor[:rank], transposed=False)
    # A simplex tableau: column j writes spare point j in terms of the basic ones.
    tableau = np.asfortranarray(factor[rank:].T)
    for first in range(0, len(spare), tuning.PIVOT_PANEL):
        last = first + tuning.PIVOT_PANEL
        panel, rest = tableau[:, first:last], tableau[:, last:]
        points, before, entering = spare[first:last], basic.copy(), panel.copy()
        eliminate(panel, points, basic)
        # The panel's pivots reach the remaining columns as one matrix product.
        slots = np.flatnonzero(basic != before)
        if len(slots) and rest.size:
            entering = entering[:, (basic[slots, None] == points).argmax(axis=1)]
            pivot_rows = np.linalg.solve(entering[slots], rest[slots])
            inplace.subtract_product(rest, np.asfortranarray(entering), np.asfortranarray(pivot_rows.T))
            rest[slots] = pivot_rows


def pivot(panel: Array, slot: int, j: int) -> None:
    """Rewrite the columns after j for a basis in which point j has taken `slot`."""
    if j + 1 < panel.shape[1]:
        pivot_row = panel[slot, j + 1 :] / panel[slot, j]
        blas.dger(-1.0, panel[:, j], pivot_row, a=panel[:, j + 1 :], overwrite_a=1)
        panel[slot, j + 1 :] = pivot_row


def _eliminate(panel: Array, points: Indices, basic: Indices, masses: Array, costs: Array) -> None:
    """Empty each of `points`, or pivot it in for a basic point that empties first. All in place."""
    held = masses[basic]
    masses[basic] = 0.0
    for j, point in enumerate(points):
        column, mass = panel[:, j], masses[point]
        masses[point] = 0.0
        # Shift mass from the spare point to the basic ones, or back if that lowers the total weight.
        leaving = costs[basic] @ column <= costs[point] * (1 + 1e-10)
        flow = column if leaving else -column
        falling = np.flatnonzero(flow < -1e-9)
        limits = held[falling] / -flow[falling]
        if len(falling) == 0 or (leaving and limits.min() >= mass):
            held = np.maximum(held + mass * column, 0.0)
            continue
        slot, amount = falling[limits.argmin()], limits.min()
        held = np.maximum(held + amount * flow, 0.0)
        held[slot], basic[slot] = mass + (-amount if leaving else amount), point
        pivot(panel, slot, j)
    masses[basic] = held
