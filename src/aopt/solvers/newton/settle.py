"""From an interior point within limits to weights that lie exactly on their bounds, with a small support."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from aopt.core.information import Subproblem
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.solvers.newton import tuning
from aopt.solvers.newton.caratheodory import eliminate_spare, pivot
from aopt.solvers.newton.walled import WalledPoint, Walls

# A smaller entry of the tableau is rounding, and no pivot.
_NEGLIGIBLE, _NO_ROOM = 1e-9, 1e-200


def settle(subproblem: Subproblem, walls: Walls, point: WalledPoint) -> Iterator[Array]:
    """Weights that keep the rows' use, the sparsest first; the last are the point's own."""
    rows = np.vstack([walls.rows, np.ones(len(point.weights))])
    use = walls.rows @ point.weights
    use = np.append(np.where(walls.equal, walls.limits, np.minimum(use, walls.limits)), walls.total or 0.0)
    # A row that is far from its limit may drift.
    held = np.append(walls.limits - use[:-1] < tuning.NEAR_LIMIT, True)
    for threshold in tuning.ACTIVITY_CUTS[:-1]:
        weights = np.where(
            point.activity <= threshold, 0.0, np.where(point.headroom <= threshold, walls.caps, point.weights)
        )
        for _ in range(2):
            freedom = (
                weights * (1 - weights / walls.caps) + (weights > 0) * (walls.caps >= (walls.total or 0.0)) * weights
            )
            gram = (rows[held] * freedom) @ rows[held].T
            shift = np.linalg.lstsq(gram, (use - rows @ weights)[held])[0] @ rows[held]
            weights = np.clip(weights + freedom * shift, 0.0, walls.caps)
        if abs(weights.sum() - use[-1]) < 1e-13:
            yield _reduced(subproblem.rows @ point.inverse.half, rows, walls.caps, weights)
    yield point.weights


def _reduced(rows: Array, limits: Array, caps: Array, weights: Array) -> Array:
    """Move along directions that change neither M nor any limit's use, until none is left (Caratheodory)."""
    free = np.flatnonzero((weights > 0) & (weights < caps))
    if not 1 < len(free) <= tuning.DENSE_POINTS:
        return weights
    lengths = squared_norms(rows[free])
    typical = float(lengths.mean()) or 1.0
    scale = 1 + lengths / typical
    lifted = rows[free] / np.sqrt(scale * typical)[:, None]
    kernel = blas.dsyrk(1.0, limits[:, free] / scale, 1.0, tiled.kernel(lifted, lifted), trans=1, lower=1)
    factor, order, rank, _ = lapack.dpstrf(kernel, tol=1e-13 * kernel.diagonal().max(), lower=1, overwrite_a=1)
    if rank == len(free):
        return weights
    masses, most, weights = weights[free] * scale, caps[free] * scale, weights.copy()
    eliminate_spare(factor[:, :rank], order - 1, functools.partial(_to_bounds, masses=masses, most=most))
    weights[free] = np.where(masses < most, np.minimum(masses / scale, caps[free]), caps[free])
    return weights


def _to_bounds(panel: Array, points: Indices, basic: Indices, masses: Array, most: Array) -> None:
    """Move each of `points` to its nearer bound, or pivot it in for a basic point that meets one first. In place."""
    held, limit = masses[basic], most[basic]
    for j, point in enumerate(points):
        bound = 0.0 if 2 * masses[point] < most[point] else most[point]
        column, amount = panel[:, j], masses[point] - bound
        flow = amount * column
        # How far past its bound the whole move would take each basic point, as a multiple of its distance.
        urgency = np.maximum(-flow / (held + _NO_ROOM), flow / (limit - held + _NO_ROOM))
        urgency[np.abs(column) < _NEGLIGIBLE] = 0.0
        slot = int(urgency.argmax())
        share = 1 / max(urgency[slot], 1.0)
        held = np.minimum(np.maximum(held + share * flow, 0.0), limit)
        masses[point] = bound
        if share < 1:
            masses[basic[slot]] = limit[slot] if flow[slot] > 0 else 0.0
            held[slot], limit[slot], basic[slot] = bound + (1 - share) * amount, most[point], point
            pivot(panel, slot, j)
    masses[basic] = held
