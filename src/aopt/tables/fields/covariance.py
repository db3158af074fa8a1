"""The covariance of a model's random fields between sites, before and after some readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from aopt.linalg.arrays import Array
from aopt.linalg.roundoff import EPS
from aopt.linalg.spectrum import Spectrum
from aopt.tables.formulas.field import FieldTerm

_CACHED_ENTRIES = 2**16  # A kernel is quickest on a tile that stays in the processor's cache.
_TILE_SITES = 256
_FARTHEST = 300.0  # At so many ranges every correlation is negligible, and farther ones would underflow slowly.


@dataclass(frozen=True)
class RandomField:
    """The sum of some independent fields, which are the `terms`. A site is a row of the `coordinates`."""

    terms: Sequence[FieldTerm]

    @property
    def coordinates(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.columns))

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.terms)

    def sites(self, values: pd.DataFrame) -> Array:
        return np.asarray(values[self.coordinates], dtype=np.float64)

    def between(self, left: Array, right: Array) -> Array:
        """Return the covariances between two lists of sites."""
        from scipy.spatial.distance import cdist  # Loading it takes a tenth of a second, which few requests need.

        covariances = np.zeros((len(left), len(right)))
        if covariances.size == 0:
            return covariances
        step = max(_CACHED_ENTRIES // len(right), 1)
        for term in self.terms:
            own = [self.coordinates.index(name) for name in term.columns]
            # Coordinates in the millions would lose digits if we divided them before moving the origin.
            scaled_left, scaled_right = ((each[:, own] - right[0, own]) / term.ranges for each in (left, right))
            for first in range(0, len(left), step):
                distances = np.minimum(cdist(scaled_left[first : first + step], scaled_right), _FARTHEST)
                correlations = term.correlation(distances)
                correlations[correlations <= EPS**2] = 0.0
                covariances[first : first + step] += term.variance * correlations
        return covariances


@dataclass(frozen=True)
class ConditionedField:
    """The `field` that is left after readings at the sites `read`, whose covariance is `factor @ factor.T`.

    The covariance left between sites x and y is `C(x, y) - g(x)'g(y)`, where `g(x) = factor^-1 C(read, x)`.
    """

    field: RandomField
    read: Array
    factor: Array

    @classmethod
    def of(cls, field: RandomField, read: Array, errors: Array) -> "ConditionedField":
        """Condition the field on readings at these sites. The readings' errors have the covariance `errors`."""
        # Exact readings of a smooth field can be dependent to within rounding, so we allow for that much noise.
        rounding = 4 * EPS * len(read) * field.variance * np.eye(len(read))
        return cls(
            field, read, np.asarray(np.linalg.cholesky(field.between(read, read) + errors + rounding), np.float64)
        )

    def whitened(self, columns: Array) -> Array:
        """Turn columns with an entry for each reading into those of independent readings with unit variance."""
        return np.asarray(solve_triangular(self.factor, columns, lower=True, check_finite=False))

    def loadings(self, sites: Array) -> Array:
        """Return g(x) as a row for each site x."""
        return self.whitened(self.field.between(sites, self.read).T).T

    def spectrum(self, sites: Array, weights: Array, count: int) -> Spectrum:
        """Return the leading eigenpairs of the covariance left, scaled so that its trace is the weighted variance."""
        roots = np.sqrt(weights)
        loadings = self.loadings(sites)

        def rows(part: slice) -> Array:
            tile = self.field.between(sites[part], sites)
            if loadings.size:
                tile -= loadings[part] @ loadings.T
            tile *= roots
            tile *= roots[part, None]
            return tile

        return Spectrum.of(rows, len(sites), count)


def distinct(sites: Array, weights: Array) -> tuple[Array, Array]:
    """Return each site once, with the sum of its weights."""
    merged, places = np.unique(sites, axis=0, return_inverse=True)
    return merged, np.bincount(places.ravel(), weights).astype(np.float64)


def site_tiles(count: int) -> Iterator[slice]:
    """Cut a list of sites into pieces whose covariances with all the anchors or readings take little memory."""
    return (slice(first, first + _TILE_SITES) for first in range(0, count, _TILE_SITES))
