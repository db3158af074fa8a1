"""Rank and estimability: which columns are independent, and which combinations a set of rows can estimate.

`column_span` judges a model's own rows, entry by entry. The functions at the end judge rows that we have computed.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from aopt.linalg.arrays import Array, Indices, Mask
from aopt.linalg.roundoff import EPS
from aopt.linalg.triangular import graded_triangle

# Once the columns are scaled to like size, a smaller relative pivot counts as zero. The tolerance must be this small,
# since a cubic on [999, 1001] has a true pivot near 1e-10.
RANK_TOLERANCE = 2e-14
# Rows that come from earlier arithmetic, such as a change of basis or a projection, have larger errors. Once their
# columns have the length 1, a smaller singular value counts as zero.
COMPUTED_TOLERANCE = 1e-9
# Errors are only estimates, so anything within this many times an error still counts as rounding.
SAFETY = 8.0
# In the user's own units, rounding never explains a miss this large.
_PLAIN_MISS = 1e-6
# A K that is not exact may come from a few steps of the user's own arithmetic.
COMPUTED_TARGET_ERROR = 1e-13


@dataclass(frozen=True)
class ColumnSpan:
    """A split of a matrix's columns into independent ones and the rest.

    The `basic` columns are independent. Each column of `null` (n x deficiency) is a linear relation among the matrix's
    columns, and `noise` is the relative error of `null`. `triangle` is the QR factor of the basic columns, after each
    row of the matrix is divided by the largest error that it may have.
    """

    basic: Indices
    null: Array
    triangle: Array
    noise: float

    def allowed_misses(self, K: Array, errors: Array | float) -> Array:
        """Return, for each relation and target, how far errors alone could put the target outside the row space.

        If a target is `x' rows`, the rows' errors move it by `|x|`, in the triangle's units, and the target's own error
        adds to that (Rigal and Gaches, J. ACM 14, 1967).
        """
        x = scipy.linalg.solve_triangular(self.triangle, K[self.basic], trans="T") if len(self.basic) else 0 * K
        return np.broadcast_to(np.linalg.norm(x, axis=0) + SAFETY * errors, (self.null.shape[1], K.shape[1]))

    def misses(self, K: Array, errors: Array | float) -> Indices:
        """Return the columns of K that lie outside the row space, given the length of each column's error."""
        if self.null.size == 0:
            return np.arange(0)
        outside = np.abs(self.null.T @ K) / np.linalg.norm(self.null, axis=0)[:, None]
        return np.flatnonzero((outside > self.allowed_misses(K, errors)).any(axis=0))

    def misses_in_any_units(self, K: Array, unit: Array) -> Indices:
        """Return the columns of `K / unit` that lie outside the row space.

        This includes a column whose miss is plain in the user's units, but which the scaling hides behind one large
        entry.
        """
        scaled = K / unit[:, None]
        null = np.where(np.abs(self.null) > self.noise, self.null, 0.0)
        outside = np.abs(self.null.T @ scaled) - np.abs(self.null - null).T @ np.abs(scaled)
        rounding = np.abs(null.T) @ (self.noise * np.abs(scaled) + RANK_TOLERANCE * np.abs(scaled).max(axis=1)[:, None])
        plain = outside > _PLAIN_MISS * np.outer(np.abs(null / unit[:, None]).max(axis=0), np.abs(K).max(axis=0))
        hidden = np.flatnonzero(((outside > rounding) & plain).any(axis=0))
        missed = self.misses(scaled, COMPUTED_TARGET_ERROR * np.linalg.norm(scaled, axis=0))
        return np.setdiff1d(np.union1d(missed, hidden), np.flatnonzero(is_noise(scaled)))


def is_noise(K: Array) -> Mask:
    """Mark the columns that are mere rounding errors beside the others, as in a QR factor of dependent rows."""
    return np.asarray((np.abs(K) <= RANK_TOLERANCE * np.abs(K).max(axis=1, keepdims=True)).all(axis=0))


def common_error(rows: Array) -> float:
    """Return the error, common to all rows, that makes columns of like size dependent at `RANK_TOLERANCE`."""
    longest_column = np.linalg.norm(rows, axis=0).max(initial=0.0)
    return float(RANK_TOLERANCE * longest_column * np.sqrt(rows.shape[1] / max(len(rows), 1)) / SAFETY)


def column_span(rows: Array, errors: Array | float) -> ColumnSpan:
    """Find the independent columns by pivoted QR, given the length of each row's error.

    The rounding error of the factorisation itself is allowed for too.
    """
    n = rows.shape[1]
    lengths = np.linalg.norm(rows, axis=1)
    allowed = (SAFETY * np.sqrt(np.count_nonzero(lengths)) * np.maximum(errors, EPS * lengths))[lengths > 0]
    if len(allowed) == 0:
        return ColumnSpan(np.arange(0), np.eye(n), np.empty((0, 0)), 0.0)
    # The scaled errors form a matrix of norm at most 1, so a pivot above 1 cannot be due to rounding.
    triangle, order = graded_triangle(rows[lengths > 0] / allowed[:, None])
    pivots = np.abs(np.diagonal(triangle))
    rank = int(np.count_nonzero(pivots > 1))
    null = np.zeros((n, n - rank))
    null[order[rank:], np.arange(n - rank)] = 1.0
    if 0 < rank < n:
        null[order[:rank]] = -scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    noise = float(np.clip(1 / pivots[rank - 1], 1e-12, 1e-5)) if rank else 0.0
    return ColumnSpan(order[:rank].astype(np.intp), null, triangle[:rank, :rank], noise)


def echelon(rows: Array, errors: Array) -> tuple[Array, float]:
    """Return a well-conditioned basis of the row space, and the error of that basis, given the error of each entry.

    Scaling the columns can make independent rows look alike, and their rounding errors look like signal.
    So this eliminates with complete pivoting, and takes whatever falls below its own error for zero.
    """
    rows = rows.copy()
    errors = errors.copy()
    for step in range(len(rows)):
        rest = rows[step:]
        errors[step:][np.abs(rest) <= errors[step:]] = 0.0
        rest[errors[step:] == 0] = 0.0
        sizes = np.abs(rest).max(axis=1)
        if not sizes.any():
            return rows[:step], float(errors[:step].max(initial=0.0))
        column = int(np.abs(rest[sizes.argmax()]).argmax())
        pivot = step + int(np.argmax(np.abs(rest[:, column])))
        rows[[step, pivot]], errors[[step, pivot]] = rows[[pivot, step]], errors[[pivot, step]]
        errors[step] /= abs(rows[step, column])
        rows[step] /= rows[step, column]
        factors = rows[step + 1 :, [column]]
        doubts = errors[step + 1 :, [column]]
        # We carry forward a typical error, since the worst case would soon swallow everything.
        spread = np.hypot(factors * errors[step], doubts * rows[step])
        errors[step + 1 :] = np.maximum(errors[step + 1 :], spread)
        rows[step + 1 :] -= factors * rows[step]
    return rows, float(errors.max(initial=0.0))


def independent_rows(rows: Array) -> Indices:
    """Return the indices of at most n rows that span all the rows, chosen greedily for volume."""
    order = scipy.linalg.qr(rows.T, mode="r", pivoting=True, check_finite=False)[1]
    return np.asarray(order[: rows.shape[1]], dtype=np.intp)


def unit_rows(rows: Array) -> Array:
    """Return the rows scaled to length 1. Zero rows stay zero."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1.0)


def gram_root(rows: Array) -> Array:
    """Return L with at most n columns and `L L' = rows' rows`, without forming that product."""
    return np.asarray(np.linalg.qr(rows, mode="r")).T


def column_lengths(rows: Array) -> Array:
    """Return the length of each column, or 1 for a column of zeros. Dividing by these takes the units out."""
    largest = np.abs(rows).max(axis=0, initial=0.0)
    largest = np.where(largest > 0, largest, 1.0)
    return np.asarray(largest * np.linalg.norm(rows / largest, axis=0).clip(1))


def orthonormal_span(columns: Array, lengths: Array | float | None = None) -> Array:
    """Return an orthonormal basis of the span of computed columns, whatever their units.

    If the columns are what a projection left over, give the `lengths` that they had before it. Otherwise what is left
    of a column by rounding would count as a direction.
    """
    scaled = columns / (column_lengths(columns) if lengths is None else lengths)
    directions, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(directions[:, sizes > COMPUTED_TOLERANCE])


def rank_of(columns: Array, lengths: Array | float | None = None) -> int:
    """Return the rank of computed columns. `orthonormal_span` explains the `lengths`."""
    return orthonormal_span(columns, lengths).shape[1]


def are_in_span(columns: Array, matrix: Array) -> Mask:
    """Tell for each of the columns whether it is a combination of the columns of the matrix."""
    span = orthonormal_span(matrix)
    scaled = columns / column_lengths(columns)
    return np.asarray(np.linalg.norm(scaled - span @ (span.T @ scaled), axis=0) < _PLAIN_MISS)


def least_squares(matrix: Array, columns: Array) -> Array:
    """Return the X for which `matrix X` is nearest to the columns, without the directions that the matrix lacks."""
    lengths = column_lengths(matrix)
    return np.asarray((np.linalg.lstsq(matrix / lengths, columns, rcond=COMPUTED_TOLERANCE)[0].T / lengths).T)


def covariance_roots(rows: Array, lengths: Array | float | None = None) -> tuple[Array, Array]:
    """Return a root of a generalised inverse of `rows' rows`, and the directions missed. The rows may be stacked.

    Columns in raw units need their `column_lengths` as the `lengths`. By default the columns are taken to be coded,
    so that one which is tiny beside the others is a rounding error.
    """
    if lengths is None:
        own = np.linalg.norm(rows, axis=-2, keepdims=True)
        is_real = own > COMPUTED_TARGET_ERROR * own.max(axis=-1, keepdims=True)
        lengths = np.where(is_real, own, own.max() or 1.0)
    divisors = np.broadcast_to(lengths, (*rows.shape[:-2], 1, rows.shape[-1]))
    _, sizes, directions = np.linalg.svd(np.linalg.qr(rows / divisors, mode="r"))
    sizes = np.pad(sizes, [*[(0, 0)] * (sizes.ndim - 1), (0, rows.shape[-1] - sizes.shape[-1])])[..., None, :]
    is_seen = sizes > COMPUTED_TOLERANCE * sizes[..., :1]
    directions = directions.mT / divisors.mT
    missed = np.where(is_seen, 0.0, directions / np.linalg.norm(directions, axis=-2, keepdims=True))
    return directions / np.where(is_seen, sizes, np.inf), missed


def is_estimable(L: Array, missed: Array) -> Mask:
    """Tell whether the combinations `L b` avoid the directions that `covariance_roots` missed. Both may be stacked."""
    return np.asarray(np.linalg.norm(L @ missed, axis=(-2, -1)) <= _PLAIN_MISS * np.linalg.norm(L, axis=(-2, -1)))


def estimable_part(L: Array, missed: Array) -> Array:
    """Return orthonormal rows that span those combinations of the rows of L which avoid the `missed` directions."""
    rows = orthonormal_span(L.T).T
    combinations, misses, _ = np.linalg.svd(rows @ missed)
    return np.asarray(combinations[:, np.count_nonzero(misses > _PLAIN_MISS) :].T @ rows)
