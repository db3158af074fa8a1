"""Multiplicative steps within limits: each weight grows by its price over what the limits charge for it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aopt.linalg.arrays import Array, Indices, Mask, Matrix
from aopt.solvers.newton import tuning

_TINY = 1e-20


@dataclass(frozen=True)
class Tariff:
    """Limits on weights that sum to 1, in single precision: `weights <= caps`, and `rows @ weights <= 0` or `equal`.

    The last row is all ones, and stands for the sum; its rate is 1. A candidate's charge is `rates @ rows`, as a
    share of the mean charge. Tariffs on different candidates share their `rates`, and each step corrects them.
    """

    rows: Matrix
    caps: Matrix | None
    equal: Mask
    rates: Matrix

    def on(self, chosen: Indices) -> "Tariff":
        return replace(self, rows=self.rows.take(chosen, axis=1), caps=None if self.caps is None else self.caps[chosen])

    def charges(self, weights: Matrix) -> Matrix:
        """Positive charges. The rates fall in place if need be, since only a full candidate can be paid to come."""
        charges = self.rates @ self.rows
        least = charges.min(initial=1.0, where=self.caps is None or weights < tuning.FREE_BELOW * self.caps)
        if least < tuning.LEAST_CHARGE:
            self.rates[:-1] *= (1 - tuning.LEAST_CHARGE) / (1 - least)
            charges = self.rates @ self.rows
        return np.maximum(charges, tuning.LEAST_CHARGE)

    def importance(self, weights: Array) -> Array:
        """Shares for resampling. A cheap candidate may hold much weight, but little of the information."""
        charged = weights * (1 + tuning.CHARGE_WEIGHT * (self.charges(weights) - 1))
        return np.asarray(charged / charged.sum())

    def multipliers(self, weights: Array, prices: Array) -> Array:
        """The limits' rates in the units of these prices, which are the charges of the weights below their caps."""
        free = weights if self.caps is None else np.where(weights < tuning.FREE_BELOW * self.caps, weights, _TINY)
        return self.rates[:-1].astype(np.float64) * float(free @ prices / (free @ self.charges(weights)))

    def steer(self, shares: Matrix, pace: Matrix, charges: Matrix) -> bool:
        """Correct the pace and the rates in place, by one Newton step that brings `shares * pace` to the limits.

        Say whether the step was cut short.
        """
        if self.caps is not None:
            _refill(shares, pace, self.caps)
        rows, moved = self.rows, shares * pace
        give = moved / charges
        if self.caps is not None:
            give[moved >= self.caps] *= tuning.CAPPED_GIVE
            moved = np.minimum(moved, self.caps)
        excess = rows @ moved
        excess[-1] -= 1
        binding = self.equal | (self.rates > 0) | (excess > 0)
        curvature = (rows * give) @ rows.T
        diagonal = curvature.diagonal() * (1 + tuning.RATE_DAMPING) + _TINY
        curvature *= binding[:, None] & binding
        curvature.reshape(-1)[:: len(rows) + 1] = diagonal
        _, change, failed = lapack.sposv(curvature, excess * binding)
        rise = (change @ rows) / charges
        if not failed and (size := math.sqrt(moved @ rise**2)) < math.inf:
            length = tuning.MOST_RATE_STEP / max(size, tuning.MOST_RATE_STEP)
            pace *= np.exp(np.minimum(-length * rise, tuning.MOST_GROWTH))
            rates = self.rates + tuning.RATE_GAIN * length * change
            rates[~self.equal & (rates < 0)] = 0.0
            if np.abs(rates).max() < tuning.MOST_RATE * rates[-1]:
                self.rates[:] = rates / rates[-1]
        if self.caps is not None:
            np.minimum(pace, self.caps / shares, out=pace)
        return bool(failed or size > tuning.MOST_RATE_STEP)


def _refill(shares: Matrix, pace: Matrix, caps: Matrix) -> None:
    """Raise the pace until the free weights make up what the caps cut off, or the rates would be blamed for it."""
    for _ in range(tuning.REFILL_STEPS):
        moved = shares * pace
        pace *= min(1 + (1 - np.minimum(moved, caps).sum()) / (moved @ (moved < caps) + _TINY), tuning.MOST_REFILL)
