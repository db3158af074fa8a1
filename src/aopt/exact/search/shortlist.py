"""The candidates that a stretch of the tabu search looks at: those with a good swap in the present plan."""

import numpy as np

from aopt.exact import tuning
from aopt.exact.search.swaps import SwapTable, tabulate
from aopt.linalg.arrays import Array, Indices, largest, merge
from aopt.solvers.exchanges import determinant_factor, gain_curve
from aopt.system.compiled import entry


class Shortlister:
    """Scores every swap in single precision, which is enough to rank them."""

    def __init__(self, rows: Array, slots: int, trace: bool) -> None:
        size, k = rows.shape
        self._columns = np.ascontiguousarray(rows.T, dtype=np.float32)
        self._trace = trace
        self.work_each = size * (1.5 * slots + (k + slots) * k / 16)

    def choose(self, runs: Indices, width: Array, inverse_factor: Array, W: Array, value: float) -> Indices:
        """The runs' own candidates, and the best of those that can take a run."""
        relative = W / value if self._trace else W  # A's form has the units of K, which single precision may not hold
        table = tabulate(self._columns, runs, inverse_factor.astype(np.float32), relative.astype(np.float32))
        gains = np.full(len(width), -np.inf)
        _raise_to_best_gains(table, runs, self._trace, gains)
        return merge(largest(np.where(width >= 1, gains, -np.inf), tuning.SHORTLIST), runs)


@entry
def _raise_to_best_gains(table: SwapTable, runs: Indices, trace: bool, gains: Array) -> None:
    d = table.d
    e = table.e
    for slot in range(len(runs)):
        d_row = table.D[slot]
        e_row = table.E[slot]
        d_own = d[runs[slot]]
        e_own = e[runs[slot]]
        for j in range(len(d)):
            a, b, c, f = gain_curve((d[j], d_row[j], d_own), (e[j], e_row[j], e_own), trace)
            gain = (a + b) / (1 + c - f)
            factor = determinant_factor((d[j], d_row[j], d_own), 1.0)
            better = (gain > gains[j]) & (factor > 1 / tuning.CHAINABLE_RATIO) & (1 + c - f > 0)
            gains[j] = gain if better else gains[j]
