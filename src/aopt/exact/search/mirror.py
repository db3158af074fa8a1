"""This tabu search is for plans that are their own mirror image: pairs of runs under a symmetry of order two.

The sums and the differences of the pairs span orthogonal spaces, so M has two blocks, and swapping one pair for
another is a plain swap in each. Half as many runs and parameters make a far easier search, and the best plans are
often a few swaps from a mirrored one.
"""

import math
from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.exact.search.swaps import SwapTable, longest_tenures, record_swap, tabulate
from aopt.exact.subproblem import MISSING_INFORMATION, PlanSubproblem
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.exchanges import determinant_factor, gain_curve
from aopt.system.compiled import compiled, inlined


class _Block(NamedTuple):
    columns: Array
    prior: Array
    K: Array


class Mirror:
    """A search among the plans that consist of mirrored pairs of runs. K must have full rank.

    Each column of `pairs` holds a candidate and its image. `splits` says whether both blocks of M are nonempty.
    """

    def __init__(self, subproblem: PlanSubproblem, pairs: Indices) -> None:
        self._pairs = pairs
        self._trace = subproblem.criterion.quadratic
        first, second = subproblem.rows[pairs] / math.sqrt(2)
        spectrum, basis = np.linalg.eigh((first - second).T @ (first - second))
        odd = spectrum > MISSING_INFORMATION
        prior = subproblem.fixed + tuning.ORBIT_RIDGE * np.eye(len(basis))
        self._blocks = [
            _Block(np.ascontiguousarray(part.T @ rows.T), part.T @ prior @ part, part.T @ subproblem.K)
            for rows, part in ((first + second, basis[:, ~odd]), (first - second, basis[:, odd]))
        ]
        self.splits = 0 < odd.sum() < len(odd)

    def search(self, slots: int, generator: np.random.Generator) -> tuple[Indices, float]:
        """Search for `slots` pairs from a random start. Return the runs of the best plan found, and the work done."""
        count = self._pairs.shape[1]
        k = sum(len(block.K) for block in self._blocks)
        chosen = generator.integers(count, size=slots)
        release = np.zeros(count + slots, dtype=np.intp)
        best = chosen.copy()
        best_value = math.inf
        longest = longest_tenures(count, slots)
        columns = (self._blocks[0].columns, self._blocks[1].columns)
        clock = 0
        work = tuning.CALL_WORK
        while clock < tuning.PATIENCE_PER_RUN * slots and work < tuning.MIRROR_WORK:
            (even, even_value), (odd, odd_value) = (self._tabulate(block, chosen) for block in self._blocks)
            tenures = generator.integers((1, 0), np.add(longest, 1), (tuning.REFRESH, 2), np.intp)
            values = np.array([even_value + odd_value, best_value])
            steps = _walk(columns, (even, odd), chosen, best, values, release, tenures, clock, self._trace)
            best_value = values[1]
            clock = clock + (steps or tuning.REFRESH)
            work += 2 * tuning.CALL_WORK + count * (k + 2 * slots) * k / 16
            work += steps * (tuning.SWAP_WORK + count * (2 * slots + k / 2 + 2 * tuning.UPDATE_WORK))
        return self._pairs[:, best].ravel(), work

    def _tabulate(self, block: _Block, chosen: Indices) -> tuple[SwapTable, float]:
        """Return one block's swap table, and the block's part of the value (for D, of the value's logarithm)."""
        own = block.columns[:, chosen]
        spectrum, vectors = np.linalg.eigh(block.prior + own @ own.T)
        inverse_factor = vectors / np.sqrt(spectrum)
        if not self._trace:
            return tabulate(block.columns, chosen, inverse_factor, np.zeros_like(inverse_factor)), -np.log(
                spectrum
            ).sum()
        image = inverse_factor @ (inverse_factor.T @ block.K)
        return tabulate(block.columns, chosen, inverse_factor, image @ image.T), np.vdot(image, block.K)


@inlined
def _gain(tables: tuple[SwapTable, SwapTable], slot: int, i: int, j: int, trace: bool) -> tuple[float, float, float]:
    """Return the numerator and the denominator of the gain from swapping pair i for pair j.

    The third result is the smaller of the factors by which the swap multiplies the two blocks' determinants.
    """
    even, odd = tables
    even_pair = (even.d[j], even.D[slot, j], even.d[i])
    odd_pair = (odd.d[j], odd.D[slot, j], odd.d[i])
    a, b, c, f = gain_curve(even_pair, (even.e[j], even.E[slot, j], even.e[i]), trace)
    even_top = a + b
    even_bottom = 1 + c - f
    a, b, c, f = gain_curve(odd_pair, (odd.e[j], odd.E[slot, j], odd.e[i]), trace)
    top = even_top * (1 + c - f) + (a + b) * even_bottom + (0.0 if trace else even_top * (a + b))
    return top, even_bottom * (1 + c - f), min(determinant_factor(even_pair, 1.0), determinant_factor(odd_pair, 1.0))


@compiled
def _walk(
    columns: tuple[Array, Array],
    tables: tuple[SwapTable, SwapTable],
    chosen: Indices,
    best: Indices,
    values: Array,
    release: Indices,
    tenures: Indices,
    clock: int,
    trace: bool,
) -> int:
    """Swap pairs in place as `swaps.walk` swaps runs, updating both blocks at once. Return the number of swaps."""
    count = columns[0].shape[1]
    for step in range(len(tenures)):
        now = clock + step
        leaving = -1
        entering = -1
        gain = -tuning.PENALTY_RANGE * (values[0] if trace else 1.0)
        for slot in range(len(chosen)):
            own = chosen[slot]
            hits = 0
            for j in range(count if release[count + slot] <= now else 0):
                top, bottom, factor = _gain(tables, slot, own, j, trace)
                hits += (top > gain * bottom) & (factor > 1 / tuning.CHAINABLE_RATIO) & (release[j] <= now) & (j != own)
            for j in range(count if hits else 0):
                top, bottom, factor = _gain(tables, slot, own, j, trace)
                if top > gain * bottom and factor > 1 / tuning.CHAINABLE_RATIO and release[j] <= now and j != own:
                    leaving = slot
                    entering = j
                    gain = top / bottom
        if leaving < 0:
            return step

        left = chosen[leaving]
        chosen[leaving] = entering
        for block in range(2):
            record_swap(columns[block], tables[block], chosen, leaving, left, trace, trace)
        release[left] = now + 1 + tenures[step, 0]
        release[count + leaving] = now + 1 + tenures[step, 1]
        values[0] -= gain if trace else math.log1p(gain)
        # This swap mended a singular start, which cost the updates their accuracy.
        if gain > (values[0] if trace else tuning.CHAINABLE_RATIO):
            return step + 1
        if values[0] < values[1]:
            values[1] = values[0]
            for slot in range(len(chosen)):
                best[slot] = chosen[slot]
    return len(tenures)
