"""The article's two families of candidate matrices, and a random field."""

import itertools
import math

import numpy as np

from aopt.core.arguments import whole_number
from aopt.linalg.arrays import Array
from aopt.system.memory import require_doubles

__all__ = ["field", "gauss", "quad"]


def gauss(m: int, n: int, seed: int = 0) -> Array:
    """Return an m x n matrix of independent standard normal entries."""
    m = whole_number("m", m, 1)
    n = whole_number("n", n, 1)
    require_doubles(m * n, f"gauss({m}, {n})")
    return np.random.default_rng(whole_number("seed", seed, 0)).standard_normal((m, n))


def quad(d: int, levels: int) -> Array:
    """Return the candidates of the full quadratic model (1, x_i, x_i x_j for i <= j) on a regular grid of [-1, 1]^d."""
    d = whole_number("d", d, 1)
    levels = whole_number("levels", levels, 2)
    m = levels**d
    n = (d + 1) * (d + 2) // 2
    require_doubles(m * (n + d), f"quad({d}, {levels})")
    axes = np.meshgrid(*[np.linspace(-1, 1, levels)] * d, indexing="ij")
    factors = [np.ones(m)] + [axis.ravel() for axis in axes]
    A = np.empty((m, n))
    for column, (left, right) in enumerate(itertools.combinations_with_replacement(factors, 2)):
        A[:, column] = left * right
    return A


def field(side: int, n: int) -> tuple[Array, Array]:
    """Return the candidates A for sensing a random field on the unit square, and the prior variances of its n modes.

    The candidates are the midpoints of a `side` x `side` grid. The modes are the lowest products of cosines,
    each of mean square 1, and the mode (j, k) has the variance `(1 + (j^2 + k^2) / 16)^-2.5`.
    """
    side = whole_number("side", side, 1)
    n = whole_number("n", n, 1)
    require_doubles(2 * side * side * n, f"field({side}, {n})")
    orders = range(2 * math.isqrt(n) + 1)
    j, k = np.array(
        sorted(itertools.product(orders, orders), key=lambda mode: (mode[0] ** 2 + mode[1] ** 2, mode))[:n]
    ).T
    cosines = np.sqrt(2) * np.cos(np.pi * np.outer((np.arange(side) + 0.5) / side, orders))
    cosines[:, 0] = 1.0
    return (cosines[:, None, j] * cosines[None, :, k]).reshape(-1, n), (1 + (j**2 + k**2) / 16) ** -2.5
