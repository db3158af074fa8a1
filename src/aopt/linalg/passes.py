"""Passes over all candidates, in cache-sized blocks, so that A is never copied or converted whole."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aopt.errors import InputError
from aopt.linalg import accurate
from aopt.linalg.arrays import Array, Indices, Matrix, require_finite
from aopt.system.threads import parallel_map

# A block stays in the cache, yet takes long enough that threads seldom wait for Python's lock. In a short pass
# the page faults of a block's temporary array would cost more than the arithmetic, so the blocks are smaller.
_BLOCK_ENTRIES = 2**17
_SHORT_BLOCK_ENTRIES = 2**15
_SHORT_PASS = 2**20
_TASK_FLOPS = 2**26
# BLAS multiplies a slab of this many short rows without repacking it.
_SLAB = 256
_SHORT_ROW = 64
_FOLD = 32


def squared_norms(rows: Matrix) -> Array:
    """Return the squared length of each row."""
    return np.einsum("ij,ij->i", rows, rows)


def take_rows(A: NDArray[Any], indices: Indices) -> Array:
    """Return the rows of A at these indices, in double precision."""
    return np.asarray(A.take(indices, axis=0) if A.flags.c_contiguous else A[indices], dtype=np.float64)


def _tasks(A: NDArray[Any], width: int) -> list[range]:
    entries = _SHORT_BLOCK_ENTRIES if len(A) * width <= _SHORT_PASS else _BLOCK_ENTRIES
    step = _SLAB * max(1, entries // (_SLAB * width))
    length = step * max(1, _TASK_FLOPS // (step * width * max(width, _FOLD)))
    return [range(start, min(start + length, len(A)), step) for start in range(0, len(A), length)]


def _blocks(A: NDArray[Any], task: range, dtype: Any = np.float64) -> Iterator[tuple[slice, Array]]:
    for start in task:
        rows = slice(start, start + task.step)
        yield rows, np.asarray(A[rows], dtype=dtype)


@lru_cache(maxsize=16)
def _ones(count: int, dtype: np.dtype[Any]) -> Array:
    """Return a vector of ones. A product with it adds up short columns faster than NumPy's own sums do."""
    return np.ones(count, dtype)


def projected_norms(A: NDArray[Any], Y: Array, *, careful: bool = False) -> Array:
    """Return `|Y'a_i|^2` for every row of A, in Y's precision. `careful` guards against cancellation, at a cost."""
    short = _SHORT_PASS if A.dtype == Y.dtype == np.float32 else _SHORT_BLOCK_ENTRIES
    if len(A) * max(Y.shape) <= short and not careful:
        projected = np.dot(Y.T, A.T)
        projected *= projected
        return np.dot(_ones(len(projected), projected.dtype), projected)
    r = Y.shape[1]
    Y = np.ascontiguousarray(Y)
    norms = np.empty(len(A), dtype=Y.dtype)
    ones = _ones(r, Y.dtype)

    def fill(task: range) -> None:
        buffer = np.empty((task.step, r), dtype=Y.dtype)
        for rows, block in _blocks(A, task, Y.dtype):
            projected = buffer[: len(block)]
            if careful:
                projected[:] = accurate.product(block, Y)
            else:
                tall_product(block, Y, out=projected)
            np.matmul(np.square(projected, out=projected), ones, out=norms[rows])

    parallel_map(fill, _tasks(A, max(Y.shape)))
    return norms


def _slabs(rows: Array) -> tuple[Array, Array]:
    """Return a stack of whole slabs of rows, and the rows that are left over. Long rows are all left over."""
    count = len(rows) // _SLAB if rows.shape[1] <= _SHORT_ROW else 0
    return rows[: count * _SLAB].reshape(count, _SLAB, rows.shape[1]), rows[count * _SLAB :]


def tall_product(rows: Array, matrix: Array, out: Array | None = None) -> Array:
    """Return `rows @ matrix`, in a way that is quick for many short rows."""
    (stack, rest) = _slabs(rows)
    result = np.empty((len(rows), matrix.shape[1])) if out is None else out
    split = len(rows) - len(rest)
    np.matmul(stack, matrix, out=result[:split].reshape(len(stack), _SLAB, matrix.shape[1]))
    np.matmul(rest, matrix, out=result[split:])
    return result


def tall_overlap(rows: Array, others: Array) -> Array:
    """Return `rows' others`, in a way that is quick for many short rows."""
    stack, rest = _slabs(rows)
    if len(stack) == 0:
        return rows.T @ others
    split = len(rows) - len(rest)
    parts = stack.transpose(0, 2, 1) @ others[:split].reshape(len(stack), _SLAB, others.shape[1])
    return np.asarray(parts.sum(axis=0) + rest.T @ others[split:])


def column_scales(A: NDArray[Any]) -> Array:
    """Return the root mean square of each column. The same pass refuses entries that are not finite."""
    n = A.shape[1]

    def sum_squares(task: range) -> Array:
        total = np.zeros(n)
        for rows, block in _blocks(A, task):
            # Folding rows side by side makes the vectorised inner loop long enough to be quick.
            foldable = n < 128 and len(block) % _FOLD == 0 and block.flags.c_contiguous
            wide = block.reshape(-1, _FOLD * n) if foldable else block
            with np.errstate(over="ignore"):
                total += np.einsum("ij,ij->j", wide, wide).reshape(-1, n).sum(axis=0)
            if not total.max() < 1e250:
                require_finite("A", block, rows.start)
                raise InputError(f"column {total.argmax()} of A is too large to square; rescale it")
        return total

    if n == 0:
        return np.empty(0)
    scales = np.sqrt(np.sum(parallel_map(sum_squares, _tasks(A, n)), axis=0) / len(A))
    for column in np.flatnonzero(scales < 1e-125):
        if A[:, column].any():
            raise InputError(f"column {column} of A is too small to square; rescale it")
    return scales
