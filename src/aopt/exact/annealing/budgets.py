"""Keep track of the limits during an annealing.

A move may break a limit, but it pays a penalty in proportion to the excess, which is measured in runs' worth.
"""

from typing import NamedTuple

import numpy as np

from aopt.core.feasible import PLAN_ROUNDING
from aopt.linalg.arrays import Array
from aopt.system.compiled import inlined


class Budget(NamedTuple):
    """The limits `low <= used <= high` on a plan, where `used` is how much of each limit the plan uses.

    `change` is what the move on trial would add to `used`. Breaking a limit by one of its `units` costs `penalty`. The
    last limit counts the runs that exceed a cap on replicates, and it allows none.
    """

    low: Array
    high: Array
    units: Array
    used: Array
    change: Array
    penalty: float

    @classmethod
    def of(cls, low: Array, high: Array, spreads: Array) -> "Budget":
        """Build an unused budget, and append the limit for the caps on replicates.

        `spreads` says how much one run can change its use of each of the other limits.
        """
        units = np.where(spreads > 0, spreads, 1.0)
        # Widen the limits a little, because rounding errors can push a sum of costs past an end that it meets exactly.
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
    """End the trial of a move: add its change to the plan's use if the move is made, and clear the change."""
    for c in range(len(budget.low)):
        if is_made:
            budget.used[c] += budget.change[c]
        budget.change[c] = 0.0
