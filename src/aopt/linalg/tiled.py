"""Dense products and factors, cut into tiles that threads share.

The tiles depend on the sizes alone, so the result is the same for any number of threads. Small work is done whole.
"""

import itertools
import math

import numpy as np
from scipy.linalg import blas, lapack

from aopt.linalg import inplace
from aopt.linalg.arrays import Matrix
from aopt.system.threads import parallel_map

# A task is about a millisecond's work. Waking a thread costs a tenth of that.
_TASK_FLOPS = 4e7
# BLAS repacks its operands for each tile, which costs little only while tiles are this wide.
_TILE = 384
_MOST_TILES = 8
_STRIP = 96
_TILED_KERNEL = 280
_TILED_FACTOR = 1000


def _pieces(length: int, flops: float, least: int = _TILE) -> list[slice]:
    """Cut a length into an even number of nearly equal slices, or leave it as one slice if the work is small."""
    count = min(int(flops / _TASK_FLOPS), max(length // least, 2 * (length >= _TILE // 2)), _MOST_TILES) // 2 * 2
    edges = [length * i // count // 8 * 8 for i in range(count)] if count else [0]
    return list(itertools.starmap(slice, itertools.pairwise([*edges, length])))


def product(left: Matrix, right: Matrix) -> Matrix:
    flops = 2 * left.size * right.shape[1]
    if flops < 2 * _TASK_FLOPS:
        return left @ right
    result = np.empty((len(left), right.shape[1]), dtype=np.result_type(left, right))
    parallel_map(lambda rows: np.matmul(left[rows], right, out=result[rows]), _pieces(len(left), flops))
    return result


def is_shared(rows: Matrix) -> bool:
    """Return whether the Gram matrix of these rows is enough work to share among threads."""
    return bool(rows.size * rows.shape[1] >= _TASK_FLOPS / 2)


def gram(rows: Matrix, weights: Matrix | None = None) -> Matrix:
    """Return `rows' diag(weights) rows`. The weights must not be negative."""
    flops = rows.size * rows.shape[1]
    if weights is not None and flops < _TASK_FLOPS / (2 if rows.flags.f_contiguous else 16):
        return (rows.T * weights) @ rows

    def part(piece: slice) -> Matrix:
        scaled = rows[piece] if weights is None else rows[piece] * np.sqrt(weights[piece])[:, None]
        return scaled.T @ scaled

    total, *parts = parallel_map(part, _pieces(len(rows), flops, max(_TILE, min(rows.shape[1], len(rows) // 2))))
    for other in parts:
        total += other
    return total


def kernel(left: Matrix, right: Matrix) -> Matrix:
    """Return the lower triangle of the elementwise product `(left left') * (right right')`, in column-major order."""
    size = len(left)
    if size < _TILED_KERNEL:
        square = blas.ssyrk if left.dtype == np.float32 else blas.dsyrk
        matrix = square(1.0, left.T, trans=1, lower=1)
        matrix *= matrix if right is left else square(1.0, right.T, trans=1, lower=1)
        return matrix
    matrix = np.empty((size, size), dtype=left.dtype, order="F")

    def fill(first: int) -> None:
        tile = matrix.T[first : first + _STRIP, first:]
        np.matmul(left[first : first + _STRIP], left[first:].T, out=tile)
        tile *= tile if right is left else right[first : first + _STRIP] @ right[first:].T

    strips = range(0, size, _STRIP)
    parallel_map(
        lambda share: list(map(fill, share)), [strips] if size < 2 * _TILED_KERNEL else [[first] for first in strips]
    )
    return matrix


def cholesky(matrix: Matrix) -> Matrix | None:
    """Return the Cholesky factor of a column-major matrix, or None if the matrix is not positive definite.

    The factor overwrites the lower triangle, and the upper triangle is left undefined.
    """
    if len(matrix) < _TILED_FACTOR:
        routine = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
        factor, failed = routine(matrix, lower=1, overwrite_a=1, clean=0)
        return None if failed else factor
    return matrix if _factor(matrix) else None


def _factor(matrix: Matrix) -> bool:
    size = len(matrix)
    if size < _TILE:
        return inplace.factor(matrix)
    half = size // 16 * 8
    top = matrix[:half, :half]
    below = matrix[half:, :half]
    rest = matrix[half:, half:]
    if not _factor(top):
        return False
    divide(below, top, transposed=True)

    def update(columns: slice) -> None:
        inplace.subtract_square(rest[columns, columns], below[columns])
        if columns.stop < len(rest):
            inplace.subtract_product(rest[columns.stop :, columns], below[columns.stop :], below[columns])

    # Columns further right are shorter, so these cuts give equal areas.
    count = len(_pieces(len(rest), 4 * len(rest) * below.size))
    edges = [round(len(rest) * (1 - math.sqrt(1 - i / count))) for i in range(count + 1)]
    parallel_map(update, list(itertools.starmap(slice, itertools.pairwise(edges))))
    return _factor(rest)


def solve(lower: Matrix, right: Matrix) -> Matrix:
    """Return `inv(lower @ lower.T) @ right`, in the precision of the factor `lower`."""
    single = lower.dtype == np.float32
    if right.ndim == 2:
        return (lapack.spotrs if single else lapack.dpotrs)(lower, right, lower=1)[0]
    step = blas.strsv if single else blas.dtrsv
    return step(lower, step(lower, right, lower=1), lower=1, trans=1, overwrite_x=1)


def divide(target: Matrix, lower: Matrix, *, transposed: bool) -> None:
    """Overwrite `target` with `target @ inv(lower)`, or with `target @ inv(lower.T)` if `transposed` is set.

    Both matrices must be column-major.
    """
    pieces = _pieces(len(target), 2 * target.size * len(lower))
    parallel_map(lambda rows: inplace.divide(target[rows], lower, transposed=transposed), pieces)


def divide_triangle(triangle: Matrix, lower: Matrix) -> Matrix:
    """Overwrite `triangle` with `triangle @ inv(lower)`, and return it.

    Both must be column-major lower triangles, and `triangle` must hold zeros above its diagonal.
    """

    def part(rows: slice) -> None:
        inplace.divide(triangle[rows, : rows.stop], lower[: rows.stop, : rows.stop], transposed=False)

    parallel_map(part, _pieces(len(lower), 2 * len(lower) ** 3, _STRIP)[::-1])
    return triangle


def inverse_factor(matrix: Matrix) -> Matrix | None:
    """Return the inverse of a symmetric matrix's Cholesky factor, or None if it is not positive definite."""
    if len(matrix) < _TILED_FACTOR:
        lower, failed = lapack.dpotrf(matrix.T, lower=1)
        return None if failed else lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]
    lower = cholesky(np.array(matrix.T, order="F"))
    return None if lower is None else divide_triangle(np.eye(len(matrix), order="F"), lower)
