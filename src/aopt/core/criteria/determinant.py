"""Criterion D: `det(K' M^-1 K)^(1/r)`, the geometric mean of the variances along the axes of the confidence region."""

import math

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from aopt.core.criteria.base import Criterion
from aopt.errors import InputError
from aopt.linalg import accurate, tiled
from aopt.linalg.arrays import Array, Matrix
from aopt.linalg.span import column_span, common_error

_TRUSTED_CONDITION = 1e5


class Determinant(Criterion):
    name = "D"
    quadratic = False

    def check(self, K: Array) -> None:
        if K.shape[0] == K.shape[1] and np.count_nonzero(K) == np.count_nonzero(K.diagonal()) == len(K):
            return
        scaled = K / accurate.power_of_two(np.abs(K).max(axis=1, keepdims=True))
        scaled /= accurate.power_of_two(np.abs(scaled).max(axis=0))
        if (rank := len(column_span(scaled, common_error(scaled)).basic)) < K.shape[1]:
            raise InputError(
                f"criterion D needs independent columns in K, but its {K.shape[1]} columns have rank {rank}, so every "
                "design would have the value zero; drop the dependent ones"
            )

    def target(self, factor_K: Array) -> Array:
        """Return an orthonormal basis of the columns of `factor_K`, scaled so that its squared norm is the value.

        The result is zero if those columns are dependent.
        """
        k, r = factor_K.shape
        if k < r:
            return np.zeros_like(factor_K)
        if k == r:
            # `compress` leaves a square K diagonal, so `factor_K` is triangular, unless the rows were pivoted.
            triangular = not factor_K[0, 1:].any() and not np.triu(factor_K, 1).any()
            size = _mean_size(factor_K.diagonal()) if triangular else math.exp(np.linalg.slogdet(factor_K)[1] / r)
            return np.eye(r) * (size / math.sqrt(r))
        return _orthogonal(factor_K) / math.sqrt(r)

    def targets(self, factor_K: Array) -> Array:
        k, r = factor_K.shape[-2:]
        if k == r:
            basis = np.eye(r)
            logarithms = np.linalg.slogdet(factor_K)[1]
        else:
            basis, triangle = np.linalg.qr(factor_K)
            with np.errstate(divide="ignore"):
                logarithms = np.log(np.abs(np.diagonal(triangle, 0, -2, -1))).sum(axis=-1)
        return np.asarray(basis * (np.exp(logarithms / r) / math.sqrt(r))[..., None, None])

    def mean(self, values: Array, shares: Array) -> Array:
        """Return the weighted geometric mean of the scenarios' values."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(np.log(values) @ shares))

    def mean_slopes(self, values: Array, shares: Array) -> Array:
        return self.mean(values, shares)[..., None] / values

    def rough_certificate(self, M: Matrix, K: Matrix) -> tuple[float, Matrix]:
        lower, failed = lapack.spotrf(M.T, lower=1, overwrite_a=1)
        if failed:
            return math.nan, K
        factor = lapack.strtri(lower, lower=1)[0].T
        if K.shape[0] == K.shape[1]:
            size = _mean_size(factor.diagonal()) * abs(float(K[0, 0]))  # `compress` leaves a multiple of the identity
            return size * size, factor * (size / math.sqrt(len(K)))
        basis, triangle = np.linalg.qr(factor.T @ K)
        size = _mean_size(triangle.diagonal())
        return size * size, factor @ basis * (size / math.sqrt(K.shape[1]))

    def hessian_rows(self, left: Array, target: Array) -> Array:
        """Return the rows that make Newton's matrix the value times the Hessian of the value's logarithm.

        That matrix is `(2 L L' - G G') * (R R')`, where L is `left` and G is the part of L along K.
        """
        k, r = target.shape[-2:]
        if k == r:
            return left * math.sqrt(0.5)
        projector = target @ target.mT * (r / np.sum(target**2, axis=(-2, -1), keepdims=True))
        shrinking = np.eye(k) - (1 - math.sqrt(0.5)) * projector
        return tiled.product(left, shrinking) if left.ndim == 2 else left @ shrinking

    def overlap(self, K: Array, Y: Array) -> float:
        """Return `sqrt(r) |det K'Y|^(1/r)`. The inequality of the arithmetic and geometric means proves the bound."""
        r = K.shape[1]
        crossed = tiled.product(K.T, Y)
        crossed /= (rows := accurate.power_of_two(np.abs(crossed).max(axis=1, keepdims=True)))
        factor, pivots, singular = lapack.dgetrf(crossed)
        if singular:
            return 0.0
        logarithm = np.log(np.abs(factor.diagonal())).sum()
        if lapack.dgecon(factor, (np.abs(K.T) @ np.abs(Y) / rows).sum(axis=0).max())[0] * r * _TRUSTED_CONDITION < 1:
            # Cancellation has cost digits, so take the determinant of what the approximate inverse leaves.
            inverse = lapack.dgetri(factor, pivots)[0]
            head, tail = (part / rows for part in accurate.product_parts(K.T, Y))
            nearly_one = accurate.product(np.hstack([head, tail]), np.vstack([inverse, inverse]))
            logarithm = np.linalg.slogdet(nearly_one)[1] - _log_determinant(inverse)
        return math.sqrt(r) * math.exp((logarithm + np.log(rows).sum()) / r)

    def gradient_in_K(self, K: Array, Y: Array, value: float) -> Array:
        """Return `2 (value / r) Y (K'Y)^-1`.

        This is large where one axis of the confidence region is much shorter than the others.
        """
        inverse, failed = lapack.dgesv(K.T @ Y, np.eye(K.shape[1]))[2:]
        return np.full_like(Y, math.inf) if failed else 2 * value / K.shape[1] * Y @ inverse

    def compress(self, K: Array) -> tuple[Array, Array | None]:
        """Replace K by orthogonal columns with the same span and volume, since nothing else about K matters."""
        k, r = K.shape
        if k == r:
            return np.eye(r) * math.exp(_log_determinant(K) / r), None
        return _orthogonal(K), None

    def exchange_form(self, inverse_factor: Array, target: Array) -> Array:
        """Return the inverse of the information on the nuisance parameters, which are those outside K."""
        if target.shape[0] == target.shape[1]:
            return np.zeros((len(inverse_factor),) * 2)
        Y = inverse_factor @ target
        return inverse_factor @ inverse_factor.T - Y @ Y.T * (target.shape[1] / np.vdot(target, target))


def _orthogonal(matrix: Array) -> Array:
    """Return orthogonal columns of equal length that have the same span and volume as the matrix's columns.

    The factorisation takes the largest rows first, for accuracy.
    """
    order = np.argsort(-np.abs(matrix).max(axis=1))
    basis, triangle, _ = scipy.linalg.qr(matrix[order], mode="economic", pivoting=True, check_finite=False)
    return np.asarray(basis[np.argsort(order)] * _mean_size(triangle.diagonal()))


def _mean_size(numbers: Matrix) -> float:
    with np.errstate(divide="ignore"):
        return math.exp(np.log(np.abs(numbers)).mean())


def _log_determinant(matrix: Array) -> float:
    """Return `log |det matrix|`, correcting for the rounding errors of its LU factors if it is ill-conditioned."""
    matrix = matrix / (rows := accurate.power_of_two(np.abs(matrix).max(axis=1, keepdims=True)))
    order, lower, upper = scipy.linalg.lu(matrix, p_indices=True, check_finite=False)
    if not upper.diagonal().all():
        return -math.inf
    logarithm = np.log(np.abs(upper.diagonal())).sum() + np.log(rows).sum()
    if np.abs(upper.diagonal() / np.abs(upper).max(axis=0)).min() * _TRUSTED_CONDITION > 1:
        return float(logarithm)
    head, tail = accurate.product_parts(lower, upper)
    error = scipy.linalg.solve_triangular(lower, (matrix[np.argsort(order)] - head) - tail, lower=True)
    return float(logarithm + np.linalg.slogdet(np.eye(len(matrix)) + scipy.linalg.solve_triangular(upper, error))[1])
