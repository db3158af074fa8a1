"""A tabu search among plans that are their own mirror image: pairs of runs under a symmetry of order two.

The sums and the differences of the pairs span orthogonal spaces, so M has two blocks, and swapping one pair for
another is a plain swap in each. Half as many runs and parameters make a far easier search, and the best plans are
often a few swaps from a mirrored one.
"""

import math
from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.exact.landscape import Landscape
from aopt.exact.tabu import Table, longest_tenures, record_swap, tabulate
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.exchanges import determinant_factor, gain_curve
from aopt.system.compiled import compiled, inlined


class _Block(NamedTuple):
    columns: Array
    prior: Array
    K: Array


class Mirror:
    """`pairs` has a column for each candidate and its image. K must have full rank."""

    def __init__(self, landscape: Landscape, pairs: Indices) -> None:
        self._pairs, self._trace = pairs, landscape.criterion.quadratic
        first, second = landscape.rows[pairs] / math.sqrt(2)
        spectrum, basis = np.linalg.eigh((first - second).T @ (first - second))
        odd = spectrum > tuning.MISSING_INFORMATION
        prior = landscape.fixed + tuning.ORBIT_RIDGE * np.eye(len(basis))
        self._blocks = [
            _Block(np.ascontiguousarray(part.T @ rows.T), part.T @ prior @ part, part.T @ landscape.K)
            for rows, part in ((first + second, basis[:, ~odd]), (first - second, basis[:, odd]))
        ]
        self.splits = 0 < odd.sum() < len(odd)

    def search(self, slots: int, generator: np.random.Generator) -> tuple[Indices, float]:
        """The runs of the best `slots` pairs met from a random start, and the work done."""
        count, k = self._pairs.shape[1], sum(len(block.K) for block in self._blocks)
        chosen, release = generator.integers(count, size=slots), np.zeros(count + slots, dtype=np.intp)
        best, least, longest = chosen.copy(), math.inf, longest_tenures(count, slots)
        columns, clock, work = (self._blocks[0].columns, self._blocks[1].columns), 0, tuning.EPISODE_WORK
        while clock < tuning.MIRROR_SWAPS_PER_PAIR * slots and work < tuning.MIRROR_WORK:
            (even, even_value), (odd, odd_value) = (self._tabulate(block, chosen) for block in self._blocks)
            tenures = generator.integers((1, 0), np.add(longest, 1), (tuning.REFRESH, 2), np.intp)
            values = np.array([even_value + odd_value, least])
            steps = _walk(columns, (even, odd), chosen, best, values, release, tenures, clock, self._trace)
            least, clock = values[1], clock + (steps or tuning.REFRESH)
            work += 2 * tuning.REFRESH_WORK + count * (k + 2 * slots) * k / 16
            work += steps * (tuning.SWAP_WORK + count * (2 * slots + k / 2 + 2 * tuning.UPDATE_WORK))
        return self._pairs[:, best].ravel(), work

    def _tabulate(self, block: _Block, chosen: Indices) -> tuple[Table, float]:
        """And the block's part of the value; for D, of its logarithm."""
        own = block.columns[:, chosen]
        spectrum, vectors = np.linalg.eigh(block.prior + own @ own.T)
        half = vectors / np.sqrt(spectrum)
        if not self._trace:
            return tabulate(block.columns, chosen, half, np.zeros_like(half)), -np.log(spectrum).sum()
        image = half @ (half.T @ block.K)
        return tabulate(block.columns, chosen, half, image @ image.T), np.vdot(image, block.K)


@inlined
def _gain(tables: tuple[Table, Table], slot: int, i: int, j: int, trace: bool) -> tuple[float, float, float]:
    """Its numerator and denominator, and the smaller of the two determinants' factors."""
    even, odd = tables
    even_pair, odd_pair = (even.d[j], even.D[slot, j], even.d[i]), (odd.d[j], odd.D[slot, j], odd.d[i])
    a, b, c, f = gain_curve(even_pair, (even.e[j], even.E[slot, j], even.e[i]), trace)
    even_top, even_bottom = a + b, 1 + c - f
    a, b, c, f = gain_curve(odd_pair, (odd.e[j], odd.E[slot, j], odd.e[i]), trace)
    top = even_top * (1 + c - f) + (a + b) * even_bottom + (0.0 if trace else even_top * (a + b))
    return top, even_bottom * (1 + c - f), min(determinant_factor(even_pair, 1.0), determinant_factor(odd_pair, 1.0))


@compiled
def _walk(
    columns: tuple[Array, Array],
    tables: tuple[Table, Table],
    chosen: Indices,
    best: Indices,
    values: Array,
    release: Indices,
    tenures: Indices,
    clock: int,
    trace: bool,
) -> int:
    """As `tabu.walk`, in two blocks at once."""
    count = columns[0].shape[1]
    for step in range(len(tenures)):
        now, leaving, entering, gain = clock + step, -1, -1, -tuning.WORST_SWAP * (values[0] if trace else 1.0)
        for slot in range(len(chosen)):
            own, hits = chosen[slot], 0
            for j in range(count if release[count + slot] <= now else 0):
                top, bottom, factor = _gain(tables, slot, own, j, trace)
                hits += (top > gain * bottom) & (factor > 1 / tuning.CHAINABLE_RATIO) & (release[j] <= now) & (j != own)
            for j in range(count if hits else 0):
                top, bottom, factor = _gain(tables, slot, own, j, trace)
                if top > gain * bottom and factor > 1 / tuning.CHAINABLE_RATIO and release[j] <= now and j != own:
                    leaving, entering, gain = slot, j, top / bottom
        if leaving < 0:
            return step

        left, chosen[leaving] = chosen[leaving], entering
        for block in range(2):
            record_swap(columns[block], tables[block], chosen, leaving, left, trace, trace)
        release[left], release[count + leaving] = now + 1 + tenures[step, 0], now + 1 + tenures[step, 1]
        values[0] -= gain if trace else math.log1p(gain)
        if gain > (values[0] if trace else tuning.CHAINABLE_RATIO):  # a singular start was mended, at a cost in digits
            return step + 1
        if values[0] < values[1]:
            values[1] = values[0]
            for slot in range(len(chosen)):
                best[slot] = chosen[slot]
    return len(tenures)
