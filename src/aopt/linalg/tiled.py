"""Dense products, cut into tiles that threads share.

The tiles depend on the sizes alone, so the result is the same for any number of threads. Small work is done whole.
"""

import itertools

import numpy as np
from scipy.linalg import blas

from aopt.linalg.arrays import Matrix
from aopt.system.threads import parallel_map

# A task is about a millisecond's work. Waking a thread costs a tenth of that.
_TASK_FLOPS = 4e7
# BLAS repacks its operands for each tile, which costs little only while tiles are this wide.
_TILE = 384
_MOST_TILES = 8
_STRIP = 96
_TILED_KERNEL = 280


def _pieces(length: int, flops: float, least: int = _TILE) -> list[slice]:
    """Cut a length into an even number of nearly equal slices, or leave it as one slice if the work is small."""
    most = max(length // least, 2) if length >= _TILE // 2 else 1
    count = min(int(flops / _TASK_FLOPS), most, _MOST_TILES) // 2 * 2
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
