"""Prove a plan optimal by branch and bound, with a bound that rises while the proof runs.

One tree searches for any plan better than the incumbent. Depth-first search proves nothing until it ends, so a
second one gets a share of the work to search below lower cutoffs, which rise; each that it exhausts is a bound.
"""

import math

import numpy as np

from aopt.exact import tuning
from aopt.exact.incumbent import CLAIM, CUTOFF, Incumbent
from aopt.exact.proof import node
from aopt.exact.proof.symmetry import symmetries
from aopt.exact.proof.tree import DEPTH, FOUND, WORK, Stack, explore
from aopt.exact.subproblem import PlanSubproblem
from aopt.linalg.arrays import Indices
from aopt.linalg.passes import squared_norms
from aopt.solvers.base import Settings
from aopt.system.progress import Progress

# Relative to the largest M, the ridge must exceed the backward error of Cholesky's method.
_RIDGE = 1e-14
_RIDGE_LOSS = 1e-11


class Proof:
    """A proof by the compiled branch and bound, which can be advanced a little at a time.

    `bound` is the lower bound proven so far, and `finished` says that no plan beats the incumbent.
    """

    def __init__(self, best: Incumbent, candidates: Indices, settings: Settings) -> None:
        self._best = best
        self._candidates = candidates
        self._settings = settings
        self._weights = best.relaxed_weights(candidates)
        self._subproblem = subproblem = PlanSubproblem.of(best.problem, candidates, self._weights)
        m, k = subproblem.rows.shape
        runs = best.problem.runs
        count = len(subproblem.low)
        rows = subproblem.rows
        prior = subproblem.fixed
        K = subproblem.K
        targets = 0
        if not subproblem.criterion.quadratic:
            targets = K.shape[1]
            target = subproblem.target(np.eye(k))
            axes = np.linalg.qr(target, mode="complete")[0][:, ::-1]
            rows = rows @ axes
            prior = axes.T @ prior @ axes
            K = np.full((k, 1), np.vdot(target, target))
        # A singular plan may miss K by the rows' error e and still count, which must add only e^2 / ridge to its value.
        share = _RIDGE if subproblem.needs_full_rank else max(_RIDGE, subproblem.error**2 / _RIDGE_LOSS)
        ridge = share * (runs * squared_norms(rows).max() + prior.trace() + k)
        rows, prior, K = map(np.ascontiguousarray, (rows, prior + ridge * np.eye(k), K))
        self._data = node.Data(rows, prior, K, targets, float(runs))
        self._limits = (
            node.NodeLimits(subproblem.matrix, subproblem.low, subproblem.high, np.zeros(count), np.zeros(count))
            if count
            else None
        )
        self._scratch = node.Scratch(
            np.arange(m), np.zeros((k, m)), np.zeros((node.VECTORS, m)), np.zeros((4, k, k)), np.zeros((4, k))
        )
        self._symmetries = np.empty((0, m), dtype=np.intp)
        self._sought = False
        self._main_tree, self._lower_tree = self._new_tree(), self._new_tree()
        self.bound = best.relaxed.lower_bound
        self.finished = False
        self.work = 0.0
        self._lower_cutoff = 0.0
        self._gap_share = tuning.FIRST_CUTOFF
        self._lower_work = 0.0
        self._last_cutoff_work = 0.0

    def advance(self, display: Progress, work: float) -> None:
        """Go on for this much work, or until the proof is finished or time is up."""
        best = self._best
        work = self.work + work
        while not (self.finished or best.optimal or self.work >= work or self._settings.expired):
            if not self._sought and self.work > tuning.SYMMETRY_DELAY:
                self._seek_symmetries()
            if best.value < math.inf and self._lower_work < tuning.CUTOFF_SHARE * (self.work - tuning.SYMMETRY_DELAY):
                self._raise_bound()
            elif self._explore(self._main_tree, math.inf):
                self.finished = True
                self.bound = max(self.bound, best.value * CUTOFF * CLAIM)
            bound = max(self.bound, best.lower_bound)
            display.show("value {:.7g}, gap {:.3%}", best.value, max(1 - bound / best.value, 0.0))

    def _new_tree(self) -> Stack:
        subproblem = self._subproblem
        problem = self._best.problem
        m = len(subproblem.rows)
        depth = int(problem.feasible.free_runs) + 2
        boxes = np.zeros((depth, 3, m))
        boxes[0] = subproblem.lower, subproblem.upper, problem.runs * self._weights
        # Each decision on a path raises a lower bound or lowers an upper one.
        decisions = depth + int((subproblem.upper - subproblem.lower).sum()) if len(self._symmetries) else 0
        path = np.zeros((decisions, 3), dtype=np.intp)
        marks = np.zeros(depth, dtype=np.intp)
        return Stack(boxes, np.zeros((depth, len(subproblem.low))), path, marks, np.zeros(m), np.zeros(FOUND + 1))

    def _seek_symmetries(self) -> None:
        """Look for symmetries, and start both trees anew if there are any.

        The caller delays this search, because a small tree ends sooner than the search would.
        """
        self._sought = True
        m = len(self._candidates)
        most = min(tuning.MOST_SYMMETRIES, tuning.SYMMETRY_ENTRIES // m)
        found = symmetries(self._subproblem, self._best.problem.runs, most, np.random.default_rng(self._settings.seed))
        if len(found):
            self._symmetries = found
            self._main_tree, self._lower_tree = self._new_tree(), self._new_tree()

    def _raise_bound(self) -> None:
        best = self._best
        before = self.work
        if self._lower_tree.state[WORK] == 0:
            self._gap_share = min(self._gap_share, 1 / 2)
            self._lower_cutoff = self.bound + self._gap_share * (best.value - self.bound)
        if self._explore(self._lower_tree, self._lower_cutoff):
            self.bound = max(self.bound, min(self._lower_cutoff, best.value * CUTOFF) * CLAIM)
            # The tree for each cutoff should cost a few times as much work as the one before.
            spent = self._lower_tree.state[WORK]
            last = self._last_cutoff_work
            if spent < max(2 * last, tuning.SLICE_WORK):
                self._gap_share *= 2
            elif spent > 8 * last:
                self._gap_share /= 2
            self._lower_tree = self._new_tree()
            self._last_cutoff_work = spent
        self._lower_work += self.work - before

    def _explore(self, tree: Stack, cutoff: float) -> bool:
        """Explore a tree for one slice of work, and return whether the tree is exhausted.

        A slice is short, so that Ctrl-C and the clock are heeded.
        """
        state = tree.state
        before = tree.state[WORK]
        cutoff = min(cutoff, self._best.value * CUTOFF)
        explore(self._data, self._limits, self._symmetries, self._scratch, tree, cutoff, before + tuning.SLICE_WORK)
        if state[FOUND]:
            self._best.offer(self._candidates, np.rint(tree.plan).astype(np.int64))
            state[FOUND] = 0
            state[WORK] += tuning.CALL_WORK
        self.work += tree.state[WORK] - before
        return bool(state[DEPTH] < 0)
