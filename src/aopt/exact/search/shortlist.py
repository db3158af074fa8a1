"""A stretch of the tabu search looks only at a shortlist: the candidates with a good swap in the present plan."""

import numpy as np

from aopt.exact import tuning
from aopt.exact.search.swaps import SwapTable, tabulate
from aopt.linalg.arrays import Array, Indices, largest, merge
from aopt.solvers.exchanges import determinant_factor, gain_curve
from aopt.system.compiled import entry


class Shortlister:
    """A shortlister scores every swap in single precision, which is enough to rank the candidates."""

    def __init__(self, rows: Array, slots: int, trace: bool) -> None:
        size, k = rows.shape
        self._columns = np.ascontiguousarray(rows.T, dtype=np.float32)
        self._trace = trace
        self.work_each = size * (1.5 * slots + (k + slots) * k / 16)

    def choose(self, runs: Indices, width: Array, inverse_factor: Array, W: Array, value: float) -> Indices:
        """Return the shortlist: the runs' own candidates, and the best of the candidates that can take another run."""
        # For criterion A, W has the units of K, which single precision may not hold, so we divide it by the value.
        relative = W / value if self._trace else W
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
