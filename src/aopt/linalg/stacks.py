"""Arithmetic on many small matrices at once, which are stacked along a first axis."""

from collections.abc import Iterator, Sequence

import numpy as np

from aopt.linalg.arrays import Array, Mask, Matrix
from aopt.linalg.triangular import CHOLESKY_CONDITION

_BLOCK_ENTRIES = 2**16  # temporaries of this size stay in the cache


def stretches(count: int, entries: int) -> Iterator[slice]:
    """Cut a stack of `count` arrays, each of `entries` numbers, into pieces that suit the cache."""
    step = max(1, _BLOCK_ENTRIES // max(entries, 1))
    return (slice(first, first + step) for first in range(0, count, step))


def padded(matrices: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Stack the matrices, padding each to the `shape` with zeros below and to the right."""
    stack = np.zeros((len(matrices), *shape))
    for own, matrix in zip(stack, matrices, strict=True):
        own[: matrix.shape[0], : matrix.shape[1]] = matrix
    return stack


def grams(rows: Array, weights: Array) -> Array:
    """Return `rows' diag(weights) rows` for each matrix of rows in the stack."""
    result = np.empty((len(rows), rows.shape[2], rows.shape[2]))
    for part in stretches(len(rows), rows[0].size):
        np.matmul(rows[part].mT * weights, rows[part], out=result[part])
    return result


def inverse_factors(matrices: Array) -> tuple[Array, Mask]:
    """Return H with `matrix^-1 = H H'` for each matrix, and a mask of those that lost under five digits.

    The other matrices' H must not be used. It is the identity where the factorisation broke down.
    """
    k = matrices.shape[-1]
    # We run Cholesky's method column by column on all matrices at once, since LAPACK's stops at the first that fails.
    lower = np.zeros_like(matrices)
    traces = np.trace(matrices, axis1=1, axis2=2)
    accurate = traces > 0
    for j in range(k):
        column = matrices[:, j:, j] - np.einsum("sij,sj->si", lower[:, j:, :j], lower[:, j, :j])
        accurate &= column[:, 0] * (CHOLESKY_CONDITION * k) > traces
        lower[:, j:, j] = column / np.sqrt(np.where(accurate, column[:, 0], np.inf))[:, None]
    lower[~accurate] = np.eye(k)
    factors = np.asarray(np.linalg.inv(lower.mT), dtype=np.float64)
    accurate &= np.einsum("sij,sij->s", factors, factors) * traces < CHOLESKY_CONDITION * k
    return factors, accurate


def mean_projected_norms(blocks: Matrix, Y: Array, shares: Array) -> Array:
    """Return `sum_s shares[s] |blocks[s, i] Y[s]|^2` for each i, where `blocks[s, i]` is a matrix."""
    count, size, each, n = blocks.shape
    total = np.zeros(size)
    Y = Y * np.sqrt(shares)[:, None, None]
    for part in stretches(count, size * each * n):
        own = Y[part]
        projected = own.mT @ blocks[part].reshape(len(own), size * each, n).mT
        projected = projected.reshape(-1, size * each)
        total += np.einsum("ji,ji->i", projected, projected).reshape(size, each).sum(axis=1)
    return total
