"""Multiplicative steps within limits: each weight grows by its price over what the limits charge for it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aopt.linalg.arrays import Array, Indices, Mask, Matrix
from aopt.solvers.newton import tuning
from aopt.solvers.newton.walled import Walls


@dataclass(frozen=True)
class Tariff:
    """Limits on weights that sum to 1, which is the last of the `rows`.

    A candidate's charge is `rates @ rows`, as a share of the mean price. Tariffs on different candidates share
    their `rates`, and each step corrects them in place.
    """

    rows: Array
    limits: Array
    caps: Array | None
    equal: Mask
    rates: Array

    @classmethod
    def of(cls, walls: Walls, rates: Array, stretch: float = 1.0) -> "Tariff":
        """Each candidate stands for `stretch` others, and may take their runs."""
        total = walls.total or 1.0
        caps = walls.caps * (stretch / total)
        return cls(
            np.vstack([walls.rows, np.ones(len(caps))]),
            np.append(walls.limits / total, 1.0),
            None if caps.min() >= 1 else caps,
            np.append(walls.equal, 1) > 0,
            rates,
        )

    def on(self, chosen: Indices) -> "Tariff":
        return replace(self, rows=self.rows[:, chosen], caps=None if self.caps is None else self.caps[chosen])

    def charges(self) -> Array:
        return np.maximum(self.rates @ self.rows, tuning.LEAST_CHARGE)

    def multipliers(self, weights: Array, prices: Array) -> Array:
        """The rates of the limits in the units of these prices, which the weights below their caps must pay."""
        free = weights if self.caps is None else weights * np.maximum(1 - weights / (self.caps + 1e-300), 1e-3)
        return self.rates[:-1] * float(free @ prices / (free @ self.charges()))

    def steered(self, shares: Matrix, pace: Matrix, charges: Array) -> Array:
        """The pace once one Newton step on the rates has brought the moved weights towards the limits."""
        moved = shares * pace
        free = moved / charges
        if self.caps is not None:
            free *= np.where(moved < self.caps, 1.0, tuning.CAPPED_GIVE)
            moved = np.minimum(moved, self.caps)
        excess = self.rows @ moved - self.limits
        binding = self.equal | (self.rates > 0) | (excess > 0)
        rows = self.rows if binding.all() else self.rows[binding]
        curvature = (rows * free) @ rows.T
        curvature.reshape(-1)[:: len(rows) + 1] *= 1 + tuning.RATE_DAMPING
        _, change, failed = lapack.dposv(curvature, excess[binding])
        if not failed:
            rise = (change @ rows) / charges
            length = min(1.0, tuning.MOST_RATE_STEP / np.sqrt(moved @ rise**2 + 1e-30))
            moved = shares * pace * np.exp((-length * rise).clip(-2, 2))
            self.rates[binding] += tuning.RATE_GAIN * length * change
            np.maximum(self.rates, 0.0, out=self.rates, where=~self.equal)
            self.rates[:] /= self.rates @ self.rows @ moved / moved.sum()
            if self.caps is not None:
                moved = np.minimum(moved, self.caps)
        return moved / shares
