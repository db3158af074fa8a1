"""The squared group lasso penalty `g(X) = (sum_i |x_i|)^2 / 2`, over the columns x_i of an r x m matrix.

The formulas are those of section 3 of Sagnol and Pauwels (2019).
"""

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import finite_array, number
from aopt.linalg.arrays import Array

__all__ = ["conjugate", "prox", "subgradient", "value"]


def _columns(name: str, given: ArrayLike) -> tuple[Array, Array]:
    matrix = finite_array(name, given, (None, None))
    return matrix, np.linalg.norm(matrix, axis=0)


def value(X: ArrayLike) -> float:
    """Return the penalty `g(X) = (sum_i |x_i|)^2 / 2`."""
    return float(_columns("X", X)[1].sum() ** 2 / 2)


def conjugate(Z: ArrayLike) -> float:
    """Return the penalty's convex conjugate, `g*(Z) = max_i |z_i|^2 / 2`."""
    return float(_columns("Z", Z)[1].max(initial=0.0) ** 2 / 2)


def subgradient(X: ArrayLike) -> Array:
    """Return the penalty's subgradient of least norm.

    Its column i is `(sum_j |x_j|) x_i / |x_i|`, or zero where x_i is zero.
    """
    matrix, norms = _columns("X", X)
    return matrix * (norms.sum() / np.where(norms > 0, norms, 1.0))


def prox(V: ArrayLike, t: float) -> Array:
    """Return the X that minimises `t g(X) + |X - V|^2 / 2` (Algorithm 1)."""
    matrix, norms = _columns("V", V)
    return matrix * shrinkage(norms, number("t", t, zero=True))


def shrinkage(norms: Array, t: float) -> Array:
    """Return the factor by which the proximal operator scales each column, given the columns' norms."""
    # Any set of columns gives a lower bound on the threshold. We take the bound from all of them, and sort only the
    # columns that reach it.
    floor = min(norms.sum() * (t / (t * len(norms) + 1)), norms.max())
    descending = np.sort(norms[norms >= floor])[::-1]
    thresholds = descending.cumsum() * (t / (t * np.arange(1, len(descending) + 1) + 1))
    # The columns that reach their thresholds come first in the sorted order, and the largest always reaches its own.
    threshold = thresholds[max(int(np.count_nonzero(descending >= thresholds)), 1) - 1]
    return np.maximum(norms - threshold, 0.0) / np.where(norms > 0, norms, 1.0)
