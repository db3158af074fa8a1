"""Orthonormal coordinates for what a model's rows can estimate, and the aliases among its terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aopt.core.whitening import column_units, spanning_sample
from aopt.errors import listing
from aopt.linalg import accurate
from aopt.linalg.arrays import Array, sample_rows
from aopt.linalg.passes import column_scales
from aopt.linalg.roundoff import COMPUTED_ROW_ERROR, EPS, entry_errors, is_exact, product_errors
from aopt.linalg.span import ColumnSpan, unit_rows
from aopt.linalg.triangular import orthonormaliser

_SAMPLE = 2048
_BLOCK = 1024
# A plan's rows that leave the candidates' span by less than this share of their size do so by rounding.
_OUTSIDE = 1e-9


@dataclass(frozen=True)
class Basis:
    """A basis gives orthonormal coordinates for the span of a model's rows.

    `stack` holds the prior's root and a sample of rows that span the rest. `unit` is the size of each column.
    """

    span: ColumnSpan
    unit: Array
    stack: Array

    @classmethod
    def of(cls, rows: Array, root: Array, scales: Array) -> "Basis":
        if rows.shape[1] == 0:  # A random field with a known mean has no column.
            return cls(ColumnSpan(np.arange(0), np.empty((0, 0)), np.empty((0, 0)), 0.0), scales, rows[:0])
        unit = column_units(scales, root, 1.0)
        span, sample = spanning_sample(
            rows, unit, sample_rows(len(rows), max(_SAMPLE, 8 * rows.shape[1])), unit_rows(root / unit)
        )
        return cls(span, unit, np.vstack([root, rows[sample] / np.sqrt(len(sample))]))

    @classmethod
    def of_rows(cls, rows: Array) -> "Basis":
        """Return the basis of what these rows can estimate on their own, with no prior."""
        return cls.of(rows, rows[:0], column_scales(rows))

    @cached_property
    def transform(self) -> Array:
        return orthonormaliser(self.stack, self.unit, self.span.basic)[0] if self.unit.size else np.empty((0, 0))

    def __call__(self, rows: Array) -> Array:
        """Return the coordinates of rows that lie within the span."""
        result = np.empty((len(rows), len(self.span.basic)))
        if result.size == 0:
            return result
        for first in range(0, len(rows), _BLOCK):
            result[first : first + _BLOCK] = accurate.product(rows[first : first + _BLOCK], self.transform)
        return result

    def errors(self, rows: Array) -> Array:
        """Return, for each row, the length of the error that rounding its entries causes in its coordinates."""
        share = np.where(is_exact(rows).all(axis=1), EPS, COMPUTED_ROW_ERROR)
        return product_errors(entry_errors(rows), self.transform) + share * np.linalg.norm(self(rows), axis=1)

    def outside(self, rows: Array) -> Array:
        """Return the coordinates of any rows in the directions that leave the span, without those due to rounding."""
        scaled = rows / self.unit
        directions, sizes, _ = np.linalg.svd(scaled @ np.linalg.qr(self.span.null)[0], full_matrices=False)
        return np.asarray(directions[:, sizes > max(_OUTSIDE, self.span.noise) * np.linalg.norm(scaled)])

    def estimates(self, targets: Array) -> bool:
        """Tell whether every row of `targets` lies within the span."""
        return self.span.null.size == 0 or len(self.span.misses_in_any_units(targets.T, self.unit)) == 0

    def aliases(self, names: list[str]) -> list[str]:
        """Describe in words each linear relation among the columns, solved for the last term in it."""
        relations = []
        null = self.span.null.T.copy()
        for row in range(len(null)):
            null[row] /= np.abs(null[row]).max()
            last = np.flatnonzero(np.abs(null[row]) > 1e-7)[-1]
            others = np.arange(len(null)) != row
            null[others] -= np.outer(null[others, last] / null[row, last], null[row])
        for relation in null:
            *rest, last = (names[i] for i in np.flatnonzero(np.abs(relation) > 1e-7 * np.abs(relation).max()))
            others_named = listing(dict.fromkeys(rest), 5)
            relations.append(f"{last} is aliased with {others_named}" if rest else f"{last} is always zero")
        return list(dict.fromkeys(relations))
