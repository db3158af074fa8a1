"""Triangular factors of positive definite matrices, and of the stacks of rows that give them."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from aopt.linalg.arrays import Array, Indices, Matrix

CHOLESKY_CONDITION = 1e5


def cholesky(matrix: Matrix) -> Matrix | None:
    """Return the Cholesky factor of a column-major matrix, or None if the matrix is not positive definite.

    The factor overwrites the lower triangle, and the upper triangle is left undefined.
    """
    routine = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    factor, failed = routine(matrix, lower=1, overwrite_a=1, clean=0)
    return None if failed else factor


def solve(lower: Matrix, right: Matrix) -> Matrix:
    """Return `inv(lower @ lower.T) @ right`, in the precision of the factor `lower`."""
    single = lower.dtype == np.float32
    if right.ndim == 2:
        return (lapack.spotrs if single else lapack.dpotrs)(lower, right, lower=1)[0]
    step = blas.strsv if single else blas.dtrsv
    return step(lower, step(lower, right, lower=1), lower=1, trans=1, overwrite_x=1)


def divided(target: Matrix, lower: Matrix, *, transposed: bool = False) -> Matrix:
    """Return `target @ inv(lower)`, or `target @ inv(lower.T)` if `transposed`. The target may be overwritten."""
    return blas.dtrsm(1.0, lower, target, side=1, lower=1, trans_a=transposed, overwrite_b=1)


def inverse_factor(matrix: Matrix) -> Matrix | None:
    """Return the inverse of a symmetric matrix's Cholesky factor, or None if it is not positive definite."""
    lower, failed = lapack.dpotrf(matrix.T, lower=1)
    return None if failed else lapack.dtrtri(lower, lower=1, overwrite_c=1)[0]


def inverse_cholesky(matrix: Array) -> Array | None:
    """Return H with `matrix^-1 = H H'`, or None if Cholesky's method would lose more than five digits."""
    inverse = inverse_factor(matrix)
    if inverse is None:
        return None
    well_conditioned = np.vdot(inverse.T, inverse.T) < CHOLESKY_CONDITION * len(matrix) / matrix.trace()
    return inverse.T if well_conditioned else None


def graded_triangle(stack: Array) -> tuple[Array, NDArray[np.intp]]:
    """Return the triangle and the column order of a pivoted QR factorisation.

    The largest rows go first, which keeps it accurate for rows of very different sizes.
    """
    by_size = np.argsort(-np.abs(stack).max(axis=1), kind="stable")
    triangle, order = scipy.linalg.qr(stack[by_size], mode="r", pivoting=True, check_finite=False)
    return triangle[: stack.shape[1]], order


def orthonormaliser(stack: Array, size: Array, basic: Indices) -> tuple[Array, Indices]:
    """Return the T that makes `stack @ T` orthonormal using only the `basic` columns, and their pivot order."""
    triangle, pivots = graded_triangle(stack[:, basic] / size[basic])
    order = basic[pivots]
    transform = np.zeros((stack.shape[1], len(basic)))
    transform[order] = scipy.linalg.solve_triangular(triangle, np.eye(len(basic))) / size[order, None]
    return transform, order
