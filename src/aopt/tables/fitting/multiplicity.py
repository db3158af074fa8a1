"""Tukey's and Dunnett's methods, which judge each of many t statistics by the distribution of the largest of them.

If the noise is known, the statistics are normal, and `G(x)` is the chance that any of them exceeds x in size. If it is
estimated, they are all divided by s, where `df s^2` is chi-square. The adjusted p-value of t is then the mean of
`G(t s)`. SciPy integrates anew for each value, which takes minutes for 50 levels, so we tabulate G once.
"""

import math
from dataclasses import dataclass

import numpy as np

from aopt.linalg.arrays import Array
from aopt.linalg.span import gram_root, unit_rows

_SIZES = np.linspace(0, 14, 1401)  # G is tabulated at these values of x.
_NODES = np.linspace(0, 1, 241)
_DIRECTIONS = 400_000
_NORMAL_DRAWS = 20_000_000
_BATCHES = 20
_BINS = 100
_BISECTIONS = 32


@dataclass(frozen=True)
class LargestStatistic:
    """The distribution of the largest among `count` statistics. `tail` is G at the tabulated sizes."""

    count: int
    tail: Array

    @classmethod
    def of_all_pairs(cls, levels: int) -> "LargestStatistic":
        """Return Tukey's distribution. With k levels, the normal density f and its distribution function F,

        `G(x) = k * integral of f(z) (F(z)^(k-1) - (F(z) - F(z - sqrt(2) x))^(k-1)) dz`.
        """
        from scipy.special import ndtr

        z, step = np.linspace(-8, 18, 261, retstep=True)
        below = ndtr(z)
        share_far_below = ndtr(z - math.sqrt(2) * _SIZES[:, None]) / below
        with np.errstate(divide="ignore"):  # This form of the difference keeps its digits in the far tail.
            difference = -(below ** (levels - 1)) * np.expm1((levels - 1) * np.log1p(-share_far_below))
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        return cls(math.comb(levels, 2), levels * step * difference @ density)

    @classmethod
    def of_correlated(cls, roots: Array) -> "LargestStatistic":
        """Return Dunnett's distribution, for estimates with the covariance `roots @ roots.T`.

        The statistics are `R C u`, where C has unit rows, u is a random direction in r dimensions, and `R^2` is
        chi-square. So G(x) is the mean over seeded directions of `P(R > x / max |C u|)`.
        """
        from scipy.special import chdtrc

        C = unit_rows(gram_root(roots.T))
        dimension = C.shape[1]
        size = min(_DIRECTIONS, _NORMAL_DRAWS // dimension) // _BATCHES
        generator = np.random.default_rng(0)
        batches = (unit_rows(generator.standard_normal((size, dimension))) for _ in range(_BATCHES))
        largest = np.concatenate([np.abs(directions @ C.T).max(axis=1) for directions in batches])
        # The mean of each bin stands for its directions, which spares all but a hundred evaluations for each x.
        counts, edges = np.histogram(largest, _BINS, range=(0, largest.max()))
        sums = np.histogram(largest, edges, weights=largest)[0]
        means = sums[counts > 0] / counts[counts > 0]
        return cls(len(C), chdtrc(dimension, (_SIZES[:, None] / means) ** 2) @ counts[counts > 0] / len(largest))

    def p_values(self, statistics: Array, degrees: Array) -> Array:
        """Return the adjusted p-values of t statistics that have these degrees of freedom."""
        from scipy.special import stdtr

        single = 2 * stdtr(degrees, -np.abs(statistics))
        if self.count == 1:
            return np.asarray(single)
        df = np.minimum(degrees, 1e12)[:, None]
        # The nodes are evenly spaced in u = log s, whose density is proportional to exp(df (u - exp(2 u) / 2)).
        # They leave out under 1e-8 of its mass.
        lowest = -(20 / df + 6 / np.sqrt(df))
        highest = np.log1p(6 / np.sqrt(df))
        u = lowest + (highest - lowest) * _NODES
        weights = np.exp(df * (u - np.expm1(2 * u) / 2))
        tails = np.exp(np.interp(np.abs(statistics)[:, None] * np.exp(u), _SIZES, np.log(self.tail.clip(1e-300))))
        adjusted = np.sum(weights * tails, axis=1) / weights.sum(axis=1)
        # Beyond the table's reach, Bonferroni's bounds keep a tiny p-value in its place.
        return np.asarray(np.clip(adjusted, single, np.minimum(self.count * single, 1)))

    def critical_values(self, degrees: Array, alpha: float) -> Array:
        """Return the sizes of t that have the adjusted p-value alpha, by bisection between Bonferroni's bounds."""
        from scipy.special import stdtrit

        distinct, places = np.unique(degrees, return_inverse=True)
        low = -stdtrit(distinct, alpha / 2)
        if self.count == 1:
            return np.asarray(low[places])
        high = -stdtrit(distinct, alpha / 2 / self.count)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            is_significant = self.p_values(middle, distinct) < alpha
            low = np.where(is_significant, low, middle)
            high = np.where(is_significant, middle, high)
        return np.asarray(high[places])


SINGLE = LargestStatistic(1, np.empty(0))  # One statistic has the plain t distribution, which needs no table.
