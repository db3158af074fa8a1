"""Multiplicative steps keep roughly to the constraints by giving each candidate a cost.

The cost is `1 + y'g`, where g is the candidate's column in the constraints. The multipliers y are relative to the
multiplier of the total.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aopt.linalg.arrays import Array, Indices, Mask, Matrix
from aopt.solvers.newton import tuning
from aopt.solvers.newton.constraints import Constraints

_TINY = 1e-20


@dataclass(frozen=True)
class RoughConstraints:
    """The constraints on the candidates' shares of the total weight, in single precision.

    They are `shares <= upper` and `matrix @ shares <= 0`, with equality in the rows marked `equal`. The last row is an
    exception: it is all ones, it makes the shares sum to 1, and its multiplier is 1. `y` holds the multipliers, and
    each step corrects it in place.
    """

    matrix: Matrix
    upper: Matrix | None
    equal: Mask
    y: Matrix

    @classmethod
    def of(cls, constraints: Constraints, y: Matrix, stands_for: float) -> "RoughConstraints":
        """Convert a working set's constraints to constraints on shares, with the multipliers y.

        Each candidate of a sample represents `stands_for` candidates and may take all their weight, so its upper bound
        grows by that factor.
        """
        total = constraints.total or 1.0
        matrix = np.vstack([constraints.matrix, np.ones(len(constraints.upper))], dtype=np.float32)
        upper = (constraints.upper * (stands_for / total)).astype(np.float32)
        return cls(matrix, None if upper.min() >= 1 else upper, np.append(constraints.equal, True), y)

    def on(self, chosen: Indices) -> "RoughConstraints":
        upper = None if self.upper is None else self.upper[chosen]
        return replace(self, matrix=self.matrix.take(chosen, axis=1), upper=upper)

    def _is_free(self, shares: Matrix) -> Mask | bool:
        return self.upper is None or shares < 0.9 * self.upper

    def costs(self, shares: Matrix) -> Matrix:
        """Return the candidates' costs, which are all made positive.

        At an optimum only a share at its upper bound can have a negative cost. So if any other share's cost is too low,
        y is shrunk in place.
        """
        costs = self.y @ self.matrix
        least = costs.min(initial=1.0, where=self._is_free(shares))
        if least < tuning.LEAST_COST:
            self.y[:-1] *= (1 - tuning.LEAST_COST) / (1 - least)
            costs = self.y @ self.matrix
        return np.maximum(costs, tuning.LEAST_COST)

    def multipliers(self, shares: Array, sensitivities: Array) -> Array:
        """Return the multipliers of all rows but the total, scaled so that a free share's cost is its sensitivity."""
        free = np.where(self._is_free(shares), shares, _TINY)
        return self.y[:-1].astype(np.float64) * float(free @ sensitivities / (free @ self.costs(shares)))

    def correct(self, shares: Matrix, factors: Matrix, costs: Matrix) -> bool:
        """Change the factors and y in place, by one Newton step that brings `shares * factors` to the limits.

        A change dy multiplies each share by `exp(-g'dy / cost)`, so with G the binding rows,
        `G diag(shares / costs) G' dy` must equal their excess. Say whether the whole step was taken.
        """
        if self.upper is not None:
            _restore_sum(shares, factors, self.upper)
        moved = shares * factors
        response = moved / costs
        if self.upper is not None:
            # A share at its bound ignores y, but the system must stay regular when all are.
            response[moved >= self.upper] *= 0.05
            moved = np.minimum(moved, self.upper)
        excess = self.matrix @ moved
        excess[-1] -= 1
        binding = self.equal | (self.y > 0) | (excess > 0)
        system = (self.matrix * response) @ self.matrix.T
        diagonal = system.diagonal() * (1 + 1e-4) + _TINY  # rows may repeat each other
        system *= binding[:, None] & binding
        system.reshape(-1)[:: len(system) + 1] = diagonal
        _, dy, failed = lapack.sposv(system, excess * binding)

        rise = (dy @ self.matrix) / costs
        norm = math.inf if failed else math.sqrt(moved @ rise**2)
        if norm < math.inf:
            length = tuning.LONGEST_DUAL_STEP / max(norm, tuning.LONGEST_DUAL_STEP)
            factors *= np.exp(np.minimum(-length * rise, 2))
            y = self.y + length * dy / 2  # the momentum carries the other half into the next step
            y[~self.equal & (y < 0)] = 0.0
            if np.abs(y).max() < 1e5 * y[-1]:  # multipliers run away if these candidates cannot meet the limits
                self.y[:] = y / y[-1]
        if self.upper is not None:
            np.minimum(factors, self.upper / shares, out=factors)
        return norm <= tuning.LONGEST_DUAL_STEP


def _restore_sum(shares: Matrix, factors: Matrix, upper: Matrix) -> None:
    """Scale `factors` in place so that the free shares make up the weight that the upper bounds cut off.

    Two Newton steps find the common scale.
    """
    for _ in range(2):
        moved = shares * factors
        factors *= min(1 + (1 - np.minimum(moved, upper).sum()) / (moved @ (moved < upper) + _TINY), 3.0)
