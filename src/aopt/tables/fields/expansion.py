"""A few columns that stand for a random field, each with a coefficient that has a standard normal prior.

The coefficients u are independent combinations of the field's values at some sites, the anchors. The column of a
coefficient is its covariance with the field. So the field is exactly `columns(x)'u` plus a remainder that is
independent of u, however the combinations were chosen. The best ones are the leading eigenvectors of the covariance
(Gauthier and Pronzato, Comput. Stat. Data Anal. 113, 2017).
"""

from dataclasses import dataclass

import numpy as np

from aopt.linalg.arrays import Array
from aopt.tables.fields.covariance import ConditionedField

_SPARE_VECTORS = 1.5  # Subspace iteration converges on the vectors kept if it carries so many times as many.
_LEAST_EIGENVALUE = 1e-14  # A smaller share of the field's variance is rounding.


@dataclass(frozen=True)
class Expansion:
    """Each coefficient is a column of `combinations` times the field's values at the `anchors`.

    `explained` is the part of those combinations that the earlier readings explain, and `variances` has the share of
    the anchors' mean variance that each coefficient carries.
    """

    conditioned: ConditionedField
    anchors: Array
    combinations: Array
    explained: Array
    variances: Array

    @classmethod
    def of(cls, conditioned: ConditionedField, anchors: Array, weights: Array, count: int) -> "Expansion":
        """Return up to `count` leading columns of the field over anchors with these weights, which sum to 1."""
        spectrum = conditioned.spectrum(anchors, weights, int(_SPARE_VECTORS * count))
        kept = np.flatnonzero(spectrum.values > _LEAST_EIGENVALUE * conditioned.field.variance)[:count]
        combinations = np.sqrt(weights)[:, None] * spectrum.vectors[:, kept] / np.sqrt(spectrum.values[kept])
        explained = conditioned.loadings(anchors).T @ combinations
        return cls(conditioned, anchors, combinations, explained, spectrum.values[kept])

    def columns(self, sites: Array, loadings: Array) -> Array:
        """Return the columns at these sites, given the sites' loadings on the earlier readings."""
        return self.conditioned.field.between(sites, self.anchors) @ self.combinations - loadings @ self.explained
