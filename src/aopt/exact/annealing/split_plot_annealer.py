"""Anneal a split plot on listed candidates. This works for any model, limits, scenarios and number of plots."""

import math

import numpy as np

from aopt.exact import tuning
from aopt.exact.annealing.budgets import Budget
from aopt.exact.annealing.cooling import Annealing
from aopt.exact.annealing.split_plot_moves import PlotCandidates, try_moves
from aopt.exact.split_plots import SplitPlots
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.base import Settings


def _extents(labels: Indices) -> Indices:
    """Return, for each of the sorted `labels`, the first position with that label and the position after the last."""
    return np.column_stack([np.searchsorted(labels, labels, side) for side in ("left", "right")])


def _whitened(plots: SplitPlots) -> tuple[Array, Array, Array]:
    """Return the rows, the ridged prior and K in coordinates in which an even design has about the identity for M."""
    rows = plots.rows
    even = plots.precision + rows.mT @ rows * (plots.problem.runs / plots.problem.m)
    scales = np.sqrt(np.diagonal(even, 0, 1, 2).clip(1e-200))[:, :, None]
    spectrum, vectors = np.linalg.eigh(even / scales / scales.mT)
    H = vectors / np.sqrt(spectrum.clip(1e-14))[:, None] / scales
    precision = H.mT @ plots.precision @ H + tuning.PLOT_RIDGE * np.eye(rows.shape[2])
    return rows @ H, precision, np.array([plots.problem.criterion_function.compress(K)[0] for K in H.mT @ plots.K])


class PlotAnnealing(Annealing):
    """An annealing of a split plot on listed candidates.

    A plan holds, for each run, the position of the run's candidate in `order`. The runs are stored plot by plot.
    """

    def __init__(
        self, plots: SplitPlots, counts: Array, order: Indices, blocks: tuple[Indices, Indices], settings: Settings
    ) -> None:
        """Prepare the annealing. `counts` is a good fractional design, from which starts and moves are drawn.

        `blocks` holds the block of each candidate, and the block of each plot. `order` sorts the candidates by block
        and then by group, and it sorts the candidates of every group in the same way. A group holds the candidates
        that can share a whole plot.
        """
        limits = plots.problem.limits
        feasible = plots.problem.feasible
        budget = Budget.of(limits.low, limits.high, limits.row_ranges[1] if len(limits.low) else np.empty(0))
        super().__init__(settings, budget, limits.runs, plots.problem.n)
        rows, precision, K = _whitened(plots)
        self._weights = counts[order] / counts.sum() + 1e-15
        is_open = feasible.upper[order] > 0
        proposals = self._weights + is_open / max(is_open.sum(), 1)
        self._listed = PlotCandidates(
            rows=np.ascontiguousarray(rows[:, order].swapaxes(0, 1)),
            loadings=np.ascontiguousarray(plots.loadings[:, order].T),
            precision=precision,
            targets=np.ascontiguousarray(K.mT),
            shares=plots.shares,
            trace=plots.problem.criterion_function.quadratic,
            groups=_extents(np.cumsum(np.diff(plots.groups[order], prepend=-1) != 0)),
            blocks=_extents(blocks[0][order]),
            cumulative=np.append(0, np.cumsum(proposals)),
            uses=np.ascontiguousarray(limits.matrix[:, order].T),
            caps=np.array(limits.upper[order]),
        )
        self._plot_blocks = self._listed.blocks[np.searchsorted(blocks[0][order], blocks[1])]
        self._plots = np.repeat(np.arange(len(plots.sizes)), plots.sizes)
        self._starts = np.append(0, np.cumsum(plots.sizes))

        scenarios, k, r = K.shape
        solves = r if self._listed.trace or r < k else 0
        self._move_work = (
            tuning.TRY_WORK * 3 + len(limits.low) * 3 + scenarios * k * (k * (k / 12 + solves / 4 + 4) + 30)
        )
        self._sweep_work = limits.runs * self._move_work
        self._refresh_work = tuning.CALL_WORK + scenarios * k * (2 * limits.runs + k * len(plots.sizes)) + len(order)
        self._batch = min(4 * self._refresh_work, 5 * tuning.SLICE_WORK) / self._sweep_work
        self._most_sweeps = tuning.PLOT_SWEEPS
        self._quorum = tuning.PLOT_QUORUM

    def _value(self, plan: Indices) -> float:
        value = try_moves(self._listed, self._budget, plan, self._plots, self._starts, np.empty((0, 4)), 0.0)[0]
        return math.inf if math.isnan(value) else value

    def _used(self, plan: Indices) -> Array:
        counts = np.bincount(plan, minlength=len(self._weights))
        return np.append(counts @ self._listed.uses, np.maximum(counts - self._listed.caps, 0).sum())

    def _spread(self, extents: Indices, labels: Indices) -> Indices:
        """Draw one candidate from each of the `extents`, with probabilities in proportion to the weights.

        Draws that share a label are evenly spaced in the cumulative weight, so that they spread over their extent.
        """
        sizes = np.bincount(labels)
        order = np.lexsort([self._generator.random(len(labels)), labels])
        ranks = np.empty(len(labels))
        ranks[order] = np.arange(len(labels)) - (np.cumsum(sizes) - sizes)[labels[order]]
        shares = (ranks + self._generator.random(len(sizes))[labels]) / sizes[labels]
        cumulative = np.append(0, np.cumsum(self._weights))
        low, high = cumulative[extents.T]
        drawn = np.searchsorted(cumulative, low + shares * (high - low), "right") - 1
        return np.asarray(np.clip(drawn, extents[:, 0], extents[:, 1] - 1))

    def _random_plan(self) -> Indices:
        """Round the fractional design at random. With many runs, such a plan is already nearly optimal."""
        leaders = self._spread(self._plot_blocks, self._plot_blocks[:, 0])
        kept = self._kept_plots(len(leaders))
        if self.plan is not None:
            leaders[kept] = self.plan[self._starts[kept]]
        return self._spread(self._listed.groups[leaders[self._plots]], self._plots)

    def _sweeps(self, plan: Indices, count: float, temperature: float, budget: Budget) -> tuple[float, float]:
        draws = self._generator.random((math.ceil(count * len(plan)), 4))
        value, tried, made = try_moves(self._listed, budget, plan, self._plots, self._starts, draws, temperature)
        self.work += self._refresh_work + len(draws) * self._move_work
        return value, made / max(tried, 1)
