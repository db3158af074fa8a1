"""Rules that average polynomials exactly. A rule is a matrix with a row for each point, and weights that sum to 1."""

import itertools
import math

import numpy as np

from aopt.linalg.arrays import Array


def interval_rule(low: float, high: float, degree: int) -> tuple[Array, Array]:
    """Return the Gauss-Legendre rule on an interval, which is exact for polynomials up to this degree."""
    nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    return (low + (high - low) * (nodes[:, None] + 1) / 2), weights / 2


def simplex_rule_size(components: int, degree: int) -> int:
    return math.comb(components + degree // 2, components)


def simplex_rule(components: int, degree: int) -> tuple[Array, Array]:
    """Return Grundmann and Moeller's rule on a simplex (SIAM J. Numer. Anal. 15, 1978), exact up to this degree.

    Each point gives the components' shares, which sum to 1. Some of the weights are negative.
    """
    order = degree // 2
    points = []
    weights = []
    for i in range(order + 1):
        divisor = 2 * (order - i) + components
        weight = (-1) ** i * divisor ** (2 * order + 1) / (math.factorial(i) * math.factorial(divisor + i))
        for chosen in itertools.combinations_with_replacement(range(components), order - i):
            points.append((2 * np.bincount(np.array(chosen, dtype=np.intp), minlength=components) + 1) / divisor)
            weights.append(weight)
    return np.array(points), np.array(weights) / math.fsum(weights)
