"""The span of the matrices `a a'` over some rows a. On grids and smooth fields it is far smaller than n(n+1)/2.

The inner product of `a a'` and `b b'` is `(a'b)^2`, so a pivoted Cholesky factor of that kernel finds the span without
forming the matrices.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from aopt.linalg import tiled, triangular
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms

_BLOCK = 192
# A factor made in blocks cannot tell a smaller residual from rounding.
_BLOCKED_RESIDUAL = 1e-11
# Within a block, pivots far below the largest wait for a later block, which keeps the factor stable.
_PIVOT_RATIO = 1e-3
# The random probe in `_outsiders` is normal, and its variance is the row's squared residual. So a probe of more than
# this many standard deviations, at the tolerance, marks a row outside the span.
_DEVIATIONS = 3
# The first pivots' decay predicts the rank to within this factor.
_FORECAST_SLACK = 1.3


def overlaps(rows: Array, others: Array) -> Array:
    """Return the kernel `(a'b)^2` for each a among the `rows` and each b among the `others`."""
    products = tiled.product(rows, others.T)
    return np.square(products, out=products)


@dataclass(frozen=True)
class LiftedBasis:
    """A basis for the matrices `a a'` of some rows a.

    The matrices of the rows at `pivots` span the others, and `lower` is the Cholesky factor of those rows' kernel.
    """

    pivots: Indices
    lower: Array

    def coordinates(self, directions: Array, of: Array) -> Array:
        """Return the coordinates F of the rows `of` in this basis, so that `F F'` is their kernel within the span.

        `directions` are the rows from which the pivots were chosen.
        """
        coordinates = overlaps(directions[self.pivots], of).T
        return triangular.divided(coordinates, self.lower, transposed=True) if len(self.pivots) else coordinates


def lifted_basis(directions: Array, tolerance: float, max_rank: float = math.inf) -> LiftedBasis | None:
    """Return a basis for the matrices `a a'` of rows of length 1, or None if its rank exceeds `max_rank`.

    The basis leaves each matrix a squared residual of at most about `tolerance`.
    """
    generator = np.random.default_rng(0)
    size = len(directions)
    capacity = int(min(size, max_rank + _BLOCK, directions.shape[1] * (directions.shape[1] + 1) // 2))
    if size <= 2 * _BLOCK:
        factor, order, rank, _ = lapack.dpstrf(
            tiled.kernel(directions, directions), tol=tolerance, lower=1, overwrite_a=1
        )
        rank = min(rank, capacity)
        return None if rank > max_rank else LiftedBasis(order[:rank] - 1, factor[:rank, :rank])
    tolerance = max(tolerance, _BLOCKED_RESIDUAL)
    lower = np.zeros((capacity, capacity), order="F")
    basis = LiftedBasis(np.arange(0), lower[:0, :0])
    pending = generator.permutation(size)
    probed = False
    while len(pending) and len(basis.pivots) < capacity:
        block = pending[:_BLOCK]
        pending = pending[_BLOCK:]
        rank = len(basis.pivots)
        known = basis.coordinates(directions, directions[block])
        residual = (directions[block] @ directions[block].T) ** 2 - known @ known.T
        left = residual.diagonal()
        if not probed and rank > _FORECAST_SLACK * max_rank * (1 - left.mean()) + 1e-9:
            return None
        factor, order, count, _ = lapack.dpstrf(residual, tol=max(tolerance, _PIVOT_RATIO * left.max()), lower=1)
        count = min(count, capacity - rank) if left.max() > tolerance else 0
        if rank + count > max_rank:
            return None
        if count == 0 and (probed or rank == 0):
            break
        chosen = order[:count] - 1
        lower[rank : rank + count, : rank + count] = np.hstack([known[chosen], np.tril(factor[:count, :count])])
        basis = LiftedBasis(np.append(basis.pivots, block[chosen]), lower[: rank + count, : rank + count])
        if count < len(block) and (2 * count < len(block) or len(pending) == 0):
            pending = _outsiders(directions, basis, tolerance, generator)
            probed = True
    return basis


def _outsiders(directions: Array, basis: LiftedBasis, tolerance: float, generator: np.random.Generator) -> Indices:
    """Return the rows on which a random quadratic form differs from its interpolant on the pivots, worst first."""
    rows = directions[basis.pivots]
    form = generator.standard_normal((directions.shape[1],) * 2)
    coefficients = lapack.dpotrs(basis.lower, np.einsum("ij,ij->i", rows @ form, rows), lower=1)[0]
    form -= (rows.T * coefficients) @ rows
    errors = np.abs(np.einsum("ij,ij->i", tiled.product(directions, form), directions))
    errors[basis.pivots] = 0.0
    outside = np.flatnonzero(errors > _DEVIATIONS * math.sqrt(tolerance))
    return outside[np.argsort(-errors[outside], kind="stable")]


def directions_of(rows: Array) -> tuple[Array, Array]:
    """Return the rows scaled to length 1, and their original squared lengths."""
    lengths = squared_norms(rows)
    return rows / np.sqrt(np.where(lengths > 0, lengths, 1.0))[:, None], lengths
