"""Triangular factors of positive definite matrices, and of the stacks of rows that give them."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices

CHOLESKY_CONDITION = 1e5


def inverse_cholesky(matrix: Array) -> Array | None:
    """Return H with `matrix^-1 = H H'`, or None if Cholesky's method would lose more than five digits."""
    inverse = tiled.inverse_factor(matrix)
    if inverse is None:
        return None
    inverse_factor: Array = inverse.T
    well_conditioned = np.vdot(inverse_factor, inverse_factor) < CHOLESKY_CONDITION * len(matrix) / matrix.trace()
    return inverse_factor if well_conditioned else None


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
