"""The feasible set on a working set. The simplex is the case with no rows and no upper bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aopt.core.feasible import greedy_fill
from aopt.linalg.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Constraints:
    """The constraints on the weights w of a working set.

    They are `0 <= w <= upper`, `sum w = total`, and `matrix @ w <= limits`, with equality in the rows marked `equal`.
    The rows are elastic: each unit by which one is broken adds `penalty` to the objective. So every working set has a
    solution, whose multipliers show which candidates would mend a broken row. If `total` is None, the sum is free, and
    each unit of weight adds 1 to the objective instead.
    """

    upper: Array
    total: float | None
    matrix: Array
    limits: Array
    equal: Mask
    penalty: float = 0.0

    @classmethod
    def without_rows(cls, size: int, total: float | None) -> "Constraints":
        return cls(np.full(size, total or np.inf), total, np.empty((0, size)), np.empty(0), np.empty(0, dtype=bool))

    @cached_property
    def bounded(self) -> Indices:
        """Return the positions of the points whose upper bound is below the total, and so can be reached."""
        return np.flatnonzero(self.upper < (self.total or np.inf))

    @property
    def is_simplex(self) -> bool:
        return len(self.limits) == 0 and len(self.bounded) == 0

    @property
    def unit_cost(self) -> float:
        return 1.0 if self.total is None else 0.0

    def violation(self, weights: Array) -> float:
        if len(self.limits) == 0:
            return 0.0
        excess = self.matrix @ weights - self.limits
        return float(np.maximum(excess, -excess * self.equal).sum())

    def linear_gain(self, weights: Array, reduced: Array) -> float:
        """Return the largest `(v - weights)' reduced` over the v within the bounds that have the weights' sum."""
        if self.total is None:
            return float(max(reduced.max(), 0.0) * weights.sum() - weights @ np.minimum(reduced, 0.0))
        if len(self.bounded) == 0:
            return float(self.total * reduced.max() - weights @ reduced)
        chosen, amounts = greedy_fill(reduced, self.upper, self.total, len(weights))
        return float(amounts @ reduced[chosen] - weights @ reduced)

    def gap(self, weights: Array, reduced: Array, multipliers: Array) -> float:
        """Return the duality gap of the penalised problem, given `reduced = d - matrix' multipliers`."""
        gap = self.linear_gain(weights, reduced)
        if len(self.limits):
            gap += self.penalty * self.violation(weights) - float(multipliers @ (self.matrix @ weights - self.limits))
        return gap

    def best_to_ease(self, merits: Array) -> Indices:
        """For each row, return the point of highest merit among those whose weight would make the row easier to meet.

        An equality can be broken on either side, so it gets one point for each side.
        """
        easing = np.vstack([self.matrix < 0, self.matrix[self.equal] > 0])
        return np.asarray(np.where(easing, merits, -np.inf).argmax(axis=1))
