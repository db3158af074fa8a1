"""Criterion A: `trace K' M^-1 K`, the total variance."""

import math

import numpy as np
from scipy.linalg import lapack

from aopt.core.criteria.base import Criterion
from aopt.linalg import accurate
from aopt.linalg.arrays import Array, Matrix


class Trace(Criterion):
    name = "A"
    quadratic = True

    def target(self, factor_K: Array) -> Array:
        return factor_K

    def targets(self, factor_K: Array) -> Array:
        return factor_K

    def mean(self, values: Array, shares: Array) -> Array:
        return np.asarray(values @ shares)

    def mean_slopes(self, values: Array, shares: Array) -> Array:
        return np.ones_like(values)

    def rough_certificate(self, M: Matrix, K: Matrix) -> tuple[float, Matrix]:
        _, Y, failed = lapack.sposv(M.T, K, lower=1, overwrite_a=1)
        return math.nan if failed else float(np.vdot(K.T, Y.T)), Y

    def hessian_rows(self, left: Array, target: Array) -> Array:
        return left

    def overlap(self, K: Array, Y: Array) -> float:
        """Return `trace K'Y`. The Cauchy-Schwarz inequality proves the bound."""
        terms = K * Y
        total = float(terms.sum())
        if np.abs(terms).sum() <= accurate.TRUSTED_CANCELLATION * abs(total):
            return total
        return math.fsum(accurate.product(k[None], y[:, None])[0, 0] for k, y in zip(K.T, Y.T, strict=True))

    def gradient_in_K(self, K: Array, Y: Array, value: float) -> Array:
        return 2 * Y

    def compress(self, K: Array) -> tuple[Array, Array | None]:
        """Replace a wide K by a square one with the same `K K'`, since nothing else about K matters."""
        if K.shape[1] <= K.shape[0]:
            return K, None
        orthonormal, triangle = np.linalg.qr(K.T)
        return triangle.T, orthonormal.T

    def exchange_form(self, inverse_factor: Array, target: Array) -> Array:
        Y = inverse_factor @ target
        return Y @ Y.T
