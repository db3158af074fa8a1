"""Limits during an annealing. A move may break one, at a penalty for each run's worth by which it does so."""

from typing import NamedTuple

import numpy as np

from aopt.core.feasible import PLAN_ROUNDING
from aopt.linalg.arrays import Array
from aopt.system.compiled import inlined


class Budget(NamedTuple):
    """A plan has `used` so much of each limit, and the move on trial would `change` that.

    The last limit is on the runs that pass a cap on replicates, of which there may be none.
    """

    low: Array
    high: Array
    units: Array
    used: Array
    change: Array
    penalty: float

    @classmethod
    def of(cls, low: Array, high: Array, spreads: Array) -> "Budget":
        """`spreads` has how much one run can change its use of each limit, the caps aside."""
        units = np.where(spreads > 0, spreads, 1.0)
        # A sum of rounded costs may miss an end that it meets.
        low = np.append(low - PLAN_ROUNDING / 2 * (np.abs(low) + 1e-2 * units), 0.0)
        high = np.append(high + PLAN_ROUNDING / 2 * (np.abs(high) + 1e-2 * units), 0.0)
        return cls(low, high, np.append(units, 1.0), np.zeros(len(low)), np.zeros(len(low)), 0.0)

    def is_met(self) -> bool:
        return bool(((self.low <= self.used) & (self.used <= self.high)).all())


@inlined
def penalty_rise(budget: Budget) -> float:
    """Return by how much the move on trial would raise the penalty."""
    rise = 0.0
    for c in range(len(budget.low)):
        before = budget.used[c]
        after = before + budget.change[c]
        excess = max(budget.low[c] - after, after - budget.high[c], 0.0)
        rise += (excess - max(budget.low[c] - before, before - budget.high[c], 0.0)) / budget.units[c]
    return budget.penalty * rise


@inlined
def settle(budget: Budget, is_made: bool) -> None:
    """End the trial of a move."""
    for c in range(len(budget.low)):
        budget.used[c] += budget.change[c] * is_made
        budget.change[c] = 0.0
