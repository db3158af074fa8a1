"""This branch and bound solves many nodes at once in NumPy. It applies `rules.py`, as the compiled tree does.

It proves an everyday plan before Numba would load, and it serves every kind of candidate.
"""

import numpy as np

from aopt.exact import tuning
from aopt.exact.incumbent import CLAIM, CUTOFF, Incumbent
from aopt.exact.proof import rules
from aopt.exact.stacked import StackedPlans
from aopt.linalg.arrays import Array, Indices, Mask
from aopt.solvers.base import Settings
from aopt.system.progress import Progress


def batch_proof(best: Incumbent, display: Progress, effort: float = 1.0) -> float:
    """Try a quick proof, which may improve the incumbent. Return the bound proven, or 0 if the proof does not finish.

    It is tried only on a small problem with candidates of one row, no linear limits, and a need for a regular M.
    """
    problem = best.problem
    candidates = best.unfixed()
    if len(candidates) > tuning.EVERYDAY_TREE or len(problem.feasible.low) or not problem.is_one_row:
        return 0.0
    if problem.whitening.dimension > tuning.BATCH_PARAMETERS or not problem.whitening.estimability.needs_full_rank:
        return 0.0
    proof = BatchProof(best, candidates, Settings())
    proof.advance(display, effort * tuning.BATCH_NODES * proof.node_work)
    return proof.bound if proof.finished and best.value < np.inf else 0.0


class BatchProof:
    """A proof by branch and bound that goes depth first, and expands a batch of nodes at a time.

    `bound` is the lower bound proven so far, and `finished` says that no plan beats the incumbent.
    """

    def __init__(self, best: Incumbent, candidates: Indices, settings: Settings) -> None:
        self._best = best
        self._candidates = candidates
        self._settings = settings
        weights = best.relaxed_weights(candidates)
        plans = StackedPlans(best.problem, candidates, weights)
        self._batch = _Batch(plans, best, candidates)
        self._size = max(1, tuning.BATCH_SIZE // int(len(plans.shares) ** 0.5))
        self._waiting = np.array([[plans.lower, plans.upper, best.problem.runs * weights]])
        self._bounds = np.zeros(1)
        k = plans.K.shape[1]
        self.node_work = tuning.BATCH_STEPS * len(plans.shares) * (tuning.SWAP_WORK + k * k * (k + len(candidates) / 4))
        self._work = 0.0

    @property
    def finished(self) -> bool:
        return len(self._waiting) == 0

    @property
    def bound(self) -> float:
        return float(self._bounds.min(initial=self._best.value * CUTOFF)) * CLAIM

    def advance(self, display: Progress, work: float) -> None:
        """Go on for this much work, or until the proof is finished or time is up."""
        best = self._best
        work += self._work
        while not (self.finished or best.optimal or self._work >= work or self._settings.expired):
            kept = max(len(self._waiting) - self._size, 0)
            children, bounds = self._expanded(self._waiting[kept:])
            # The bounds come first: after Ctrl-C they must cover every box that is still open.
            self._bounds = np.concatenate([self._bounds[:kept], bounds])
            self._waiting = np.concatenate([self._waiting[:kept], children])
            display.show("value {:.7g}, gap {:.3%}", best.value, 1 - max(self.bound, best.lower_bound) / best.value)

    def _expanded(self, nodes: Array) -> tuple[Array, Array]:
        best = self._best
        batch = self._batch
        runs = best.problem.runs
        lower, upper, counts = nodes.transpose(1, 0, 2)
        self._work += max(len(nodes), self._size // 4) * self.node_work
        counts = batch.improved(lower, upper, counts)
        plans = batch.rounded(lower, upper, counts)
        values = np.where(batch.may_meet_limits(plans, plans), batch.scored(plans)[0], np.inf)
        leaves = (lower.sum(axis=1) == runs) | (upper.sum(axis=1) == runs)
        for i in np.argsort(values):
            # A leaf is closed only by its true value. Of the other roundings, the best is worth a try.
            if values[i] < best.value * CUTOFF and (leaves[i] or values[i] == values.min() < best.value * (1 - 1e-4)):
                best.offer(self._candidates, plans[i].astype(np.int64))
                self._work += self.node_work
        return batch.branched(lower[~leaves], upper[~leaves], counts[~leaves], best.value * CUTOFF)


class _Batch:
    """The operations on a batch of nodes, in which each array has one row for each node.

    The linear limits are priced by the relaxation's multipliers.
    """

    def __init__(self, plans: StackedPlans, best: Incumbent, candidates: Indices) -> None:
        feasible = best.problem.feasible
        self._plans = plans
        self.scored = plans.scored
        self._runs = best.problem.runs
        self._trace = plans.criterion.quadratic
        multipliers = best.multipliers / best.relaxed.value
        self._costs = multipliers @ feasible.columns(candidates) / self._runs
        self._offset = feasible.dual_offset(multipliers) + feasible.multiplier_error(multipliers)

    def may_meet_limits(self, lower: Array, upper: Array) -> Mask:
        """Return a mask of the boxes that can meet each limit, taken on its own.

        A limit is tested on the cheapest and the dearest way to fill the box.
        """
        plans = self._plans
        possible = np.ones(len(lower), dtype=bool)
        for row, low, high in zip(plans.matrix, plans.low, plans.high, strict=True):
            entries = np.broadcast_to(row, lower.shape)
            possible &= (lower + self._filled(lower, upper - lower, -entries)) @ row <= high
            possible &= (lower + self._filled(lower, upper - lower, entries)) @ row >= low
        return possible

    def improved(self, lower: Array, upper: Array, counts: Array) -> Array:
        """Return better counts in each box, found by multiplicative steps with momentum.

        The bound holds at any counts, so they need not sum to exactly the number of runs.
        """
        momentum = np.ones_like(counts)
        counts = np.clip(np.maximum(counts, 0.05), lower, upper)  # A count can grow only from above zero.
        exponent = 1.0 if self._trace else 1.8  # D's sensitivities respond half as strongly to the weights.
        for _ in range(tuning.BATCH_STEPS):
            g = np.maximum(self.scored(counts)[1] + (self._costs.max() - self._costs), 1e-30)
            freedom = np.minimum(counts - lower, upper - counts) + np.where(upper > lower, 1e-9, 1e-30)
            mean = np.sum(freedom * g, axis=1, keepdims=True) / freedom.sum(axis=1, keepdims=True)
            momentum = np.clip((g / mean) ** exponent * np.sqrt(momentum), 0.1, 4)
            moved = counts * momentum
            for _ in range(2):  # Take Newton steps on the common factor that restores the sum.
                counts = np.clip(moved, lower, upper)
                free = np.sum(counts, axis=1, keepdims=True, where=counts == moved)
                moved *= np.clip(1 + (self._runs - counts.sum(axis=1, keepdims=True)) / (free + 1e-9), 0.3, 3)
            counts = np.clip(moved, lower, upper)
        return counts

    def _filled(self, lower: Array, width: Array, merits: Array) -> Array:
        """Give each node's free runs to the candidates in order of their `merits`, and return how many each gets."""
        order = np.argsort(-merits, axis=1)
        free_runs = self._runs - lower.sum(axis=1, keepdims=True)
        reached = np.minimum(np.take_along_axis(width, order, 1).cumsum(axis=1), free_runs)
        fill = np.empty_like(width)
        np.put_along_axis(fill, order, np.diff(reached, axis=1, prepend=0), 1)
        return fill

    def rounded(self, lower: Array, upper: Array, counts: Array) -> Array:
        """Round the counts to a plan within each box. For a leaf, that is the only plan in the box."""
        plan = np.floor(counts)
        plan = np.where(plan.sum(axis=1, keepdims=True) <= self._runs, plan, lower)
        plan += self._filled(plan, np.minimum(upper - plan, 1), counts - plan)
        return plan + self._filled(plan, upper - plan, counts)

    def branched(self, lower: Array, upper: Array, counts: Array, cutoff: float) -> tuple[Array, Array]:
        """Return the children that may hold a plan below the cutoff, the most promising last, and their bounds."""
        values, g, V = self.scored(counts)
        g = g - self._costs
        fill = self._filled(lower, upper - lower, g)
        gaps = np.sum((lower + fill - counts) * g, axis=1) + (self._offset - counts @ self._costs)
        slack = rules.slack(values, gaps, cutoff)
        kept = np.argsort(slack)[np.count_nonzero(slack <= 0) :]
        lower, upper, counts, g, fill, V = (part[kept] for part in (lower, upper, counts, g, fill, V))

        last_taken = np.where(fill > 0, g, np.inf).min(axis=1, keepdims=True)
        first_left = np.where(fill < upper - lower, g, -np.inf).max(axis=1, keepdims=True)
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = rules.tightened(lower, upper, g, last_taken, first_left, slack[kept, None])
        counts = np.clip(counts, lower, upper)

        variances = self._plans.traces(V)
        node = np.arange(len(V))
        j = np.where(upper > lower, rules.branching_score(counts, variances), -1).argmax(axis=1)
        count = rules.split_at(counts[node, j], lower[node, j])
        children = np.stack([np.stack([lower, upper, counts], axis=1)] * 2, axis=1)
        children[node, 0, 1, j] = count - 1
        children[node, 1, 0, j] = count
        children = children.reshape(-1, 3, lower.shape[1])
        lower, upper, _ = children.transpose(1, 0, 2)
        possible = (lower <= upper).all(axis=1) & (lower.sum(axis=1) <= self._runs) & (upper.sum(axis=1) >= self._runs)
        possible &= self.may_meet_limits(lower, upper)
        return children[possible], (values[kept] / (1 + gaps[kept])).repeat(2)[possible]
