"""The Hessian for candidates that are blocks of rows, in one scenario or several.

The factors `left` (L) and `right` (R) are as for single rows, but of shape (scenarios, candidates, rows, columns).
The Hessian is that of the single rows, summed over each pair of blocks and over the scenarios:

    H_ij = 2 sum_s sum of (L_si L_sj') * (R_si R_sj')  =  2 sum_s <L_si'R_si, L_sj'R_sj>.

The first form is cheaper for wide rows, and the second for narrow ones.
"""

import itertools

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lapack

from aopt.core.information.base import Hessian, InformationSpan
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.linalg.passes import squared_norms

# An elementwise pass over a kernel takes about as long as this many columns of a matrix product.
_ELEMENTWISE = 30
_STRIP = 96  # we make this many columns of H at a time, so that their kernels stay in the cache


def block_hessian(left: Array, right: Array) -> Hessian:
    *_, each, k = left.shape
    r = right.shape[-1]
    sensitivities = np.einsum("silr,silr->i", right, right)
    if each * each * (k + r + _ELEMENTWISE) < k * r:
        return _Kernels(left, right, sensitivities)
    left = left.swapaxes(0, 1)
    right = right.swapaxes(0, 1)
    moments = np.einsum("isk,isr->iskr", left[:, :, 0], right[:, :, 0], order="C") if each == 1 else left.mT @ right
    return _Moments(moments.reshape(len(moments), -1), sensitivities)


class _Moments(Hessian):
    def __init__(self, moments: Array, sensitivities: Array) -> None:
        self._moments = moments
        self.sensitivities = sensitivities
        self.diagonal = 2 * squared_norms(moments)

    def on(self, chosen: Indices) -> "_Moments":
        return _Moments(self._moments[chosen], self.sensitivities[chosen])

    def scaled(self, scaling: Array, dtype: DTypeLike) -> Matrix:
        moments = (self._moments * (np.sqrt(2) * scaling)[:, None]).astype(dtype, copy=False)
        return tiled.gram(moments.T).T

    def times(self, vector: Array) -> Array:
        return 2 * self._moments @ (vector @ self._moments)


class _Kernels(Hessian):
    def __init__(self, left: Array, right: Array, sensitivities: Array) -> None:
        self._left = left
        self._right = right
        self.sensitivities = sensitivities
        self.diagonal = 2 * np.einsum("siab,siab->i", left @ left.mT, right @ right.mT)

    def on(self, chosen: Indices) -> "_Kernels":
        return _Kernels(self._left[:, chosen], self._right[:, chosen], self.sensitivities[chosen])

    def scaled(self, scaling: Array, dtype: DTypeLike) -> Matrix:
        _, size, each, _ = self._left.shape
        # Each factor must be near 1 on its own, to stay within the range of single precision.
        lengths = np.sqrt(np.einsum("silk,silk->i", self._left, self._left))[:, None, None] + 1e-150
        lefts = (self._left / lengths).astype(dtype, copy=False)
        rights = (self._right * (np.sqrt(2) * lengths * scaling[:, None, None])).astype(dtype, copy=False)
        total = np.zeros((size, size), dtype=dtype, order="F")
        by_row = [np.ascontiguousarray(stack.swapaxes(1, 2)) for stack in (lefts, rights)]
        for left, right in zip(*by_row, strict=True):
            for first, a, b in itertools.product(range(0, size, _STRIP), range(each), range(each)):
                strip = slice(first, first + _STRIP)
                kernel = left[a, strip] @ left[b, first:].T
                kernel *= right[a, strip] @ right[b, first:].T
                total.T[strip, first:] += kernel
        return total

    def times(self, vector: Array) -> Array:
        count, size, each, _ = self._left.shape
        left = self._left.reshape(count, size * each, -1)
        right = self._right.reshape(count, size * each, -1)
        moments = (left.mT * vector.repeat(each)) @ right
        return 2 * np.einsum("sij,sij->i", left @ moments, right).reshape(size, each).sum(axis=1)


def block_span(rows: Array, tolerance: float, max_rank: float, support_bound: int) -> InformationSpan | None:
    """Return a basis for the span of the blocks' information matrices, as `Subproblem.information_span` does.

    The Gram matrix of the `M_i` is half of the Hessian whose `left` and `right` are both the rows.
    """
    hessian = block_hessian(rows, rows)
    norms = np.sqrt(hessian.diagonal / 2)
    gram = np.tril(hessian.scaled(np.sqrt(0.5) / np.where(norms > 0, norms, 1.0), np.float64))
    factor, order, rank, _ = lapack.dpstrf(gram, tol=tolerance, lower=1)
    rank = min(rank, support_bound)
    if rank > max_rank:
        return None
    pivots = order[:rank] - 1
    lower = np.asfortranarray(np.tril(factor[:rank, :rank]))
    return InformationSpan(norms, pivots, lower, lambda: (gram + np.tril(gram, -1).T)[:, pivots])
