"""The exchange search restarts the tabu search many times, on a pool of candidates that follows the best plan."""

import itertools
import math

import numpy as np

from aopt.exact import tuning
from aopt.exact.incumbent import OPTIMAL, Incumbent
from aopt.exact.search.tabu import tabu_search
from aopt.exact.starts import is_independent, random_counts, starting_counts
from aopt.exact.subproblem import PlanSubproblem, swap_gains
from aopt.linalg.arrays import Array, Counts, Indices, merge, promising, sample_rows
from aopt.linalg.span import unit_rows
from aopt.solvers.base import Settings
from aopt.system.progress import Progress


class Search:
    """An exchange search that improves the incumbent. `work` and `restarts` count what it has spent."""

    def __init__(self, best: Incumbent, essential: Indices, settings: Settings) -> None:
        self._best = best
        self._problem = best.problem
        self._essential = essential
        self._settings = settings
        self._generator = np.random.default_rng(settings.seed)
        self.work = 0.0
        self.restarts = 0
        self._refresh_at = 0.0

    def improve(self, display: Progress, work: float, restarts: float, *, until_agreed: bool) -> None:
        """Search until the plan is optimal, time is up, or this much more work or so many restarts are spent.

        With `until_agreed`, also stop once independent restarts agree on the best value.
        """
        best = self._best
        first = self.restarts
        work = self.work + work
        while not best.optimal and self._problem.feasible.free_runs > 0:
            number = self.restarts
            is_spent = self._settings.expired or self.work > work or number - first >= restarts
            if number > 0 and (is_spent or (until_agreed and best.is_agreed)):
                self._polish()
                return
            is_new_pool = self.work >= self._refresh_at
            if is_new_pool:
                before = self.work
                partial = self._choose_pool(follow=number > 0)
                self._refresh_at = self.work + tuning.POOL_PATIENCE * (self.work - before) if partial else math.inf
            priors = self._priors
            turn = 0 if is_new_pool else number // len(priors)
            counts = starting_counts(best, self._pool, turn, self._generator)
            tenures = tuning.TENURES if turn % tuning.ROUNDING_EVERY == 1 else tuning.NEARBY_TENURES
            found = self._searched(counts, priors[number % len(priors)], tenures=tenures)
            best.offer(self._pool, found, is_independent=is_independent(best, turn))
            self.restarts += 1
            display.show("search {}, at least {:.2%} efficient", number + 1, best.lower_bound / best.value)

    def try_coarse_plans(self) -> None:
        """Search among the few candidates that the best weights could use, and then on the pool from the best finds.

        On a fine grid, restarts can all miss a classical plan such as a central composite design. On those few
        candidates it is easy to find.
        """
        best = self._best
        sensitivities = best.sensitivities[self._pool]
        least = best.sensitivities[best.relaxed.support].min() - tuning.COARSE_SLACK * best.relaxed.sensitivities.max()
        coarse = np.flatnonzero(sensitivities >= least)
        if len(coarse) > tuning.COARSE_SHARE * len(self._pool):
            return
        plans: list[Counts] = []
        end = self.work + tuning.COARSE_WORK
        while len(plans) < tuning.COARSE_RESTARTS and self.work < end:
            counts = np.zeros(len(self._pool), dtype=np.int64)
            counts[coarse] = random_counts(best, self._pool[coarse], 1.0, self._generator)
            plans.append(self._searched(counts, self._priors[0], coarse))
        every = np.arange(len(self._pool))
        by_value = {float(f"{self._subproblem.value(every.repeat(counts)):.9g}"): counts for counts in plans}
        for value in sorted(by_value)[: tuning.COARSE_FINALISTS]:
            best.offer(self._pool, self._searched(by_value[value], self._priors[0]))

    def _polish(self) -> None:
        """Make the swaps that help under the true prior, which the tabu search only approximates near a singular M."""
        best = self._best
        if self._subproblem.needs_full_rank and not self._ridged:
            return
        has_gained = True
        while has_gained and 0 < len(best.support) * len(self._pool) <= tuning.EXACT_SWAPS:
            has_gained = any(itertools.starmap(self._offer_swap, itertools.product(best.support, self._pool)))

    def _offer_swap(self, leaving: int, entering: int) -> bool:
        best = self._best
        counts = np.where(best.support == leaving, best.counts - 1, best.counts)
        return best.offer(np.append(best.support, entering), np.append(counts, 1))

    def _choose_pool(self, *, follow: bool) -> bool:
        """Choose the pool of candidates to search, and return whether it leaves out any unfixed candidates.

        With `follow`, such a partial pool includes the candidates that make the best swaps with the present plan.
        """
        problem = self._problem
        best = self._best
        least = tuning.POOL_LEAST // (4 if len(problem.feasible.low) else 1)
        size = max(least, tuning.POOL_ENTRIES // min(problem.runs, tuning.MOVABLE))
        unfixed = best.unfixed()
        partial = len(unfixed) > 1.5 * size
        if partial:
            highest = unfixed[promising(best.sensitivities[unfixed], size // 2)]
            partners = self._partners(unfixed, size // 2) if follow else highest
            unfixed = merge(highest, partners, self._generator.choice(unfixed, size // 4))
        self._pool = merge(unfixed, best.support, best.relaxed.support, self._essential)
        self._subproblem = PlanSubproblem.of(problem, self._pool, best.relaxed_weights(self._pool))
        self._priors, self._ridged = search_priors(self._subproblem.root, self._subproblem.K, problem.runs)
        return partial

    def _partners(self, unfixed: Indices, count: int) -> Indices:
        """Return about `count` candidates that make the best swaps with runs of the present plan."""
        whitening = self._problem.whitening
        runs = self._problem.runs
        best = self._best
        subproblem = whitening.subproblem(whitening.rows(best.support))
        inverse = subproblem.invert(best.counts / runs) if subproblem.basis is None and best.value < math.inf else None
        self.work += tuning.SLICE_WORK
        if inverse is None or np.abs(inverse.factor).max() > tuning.CHAINABLE_INVERSE:
            return unfixed[:0]
        inverse_factor = inverse.factor / math.sqrt(runs)
        run_left = subproblem.rows[sample_rows(len(best.support), tuning.MOVABLE)] @ inverse_factor
        seed = int(self._generator.integers(2**31))
        scanned = unfixed[sample_rows(len(unfixed), tuning.SCAN_SWAPS // len(run_left), seed)]
        self.work += len(scanned) * (len(run_left) * tuning.UPDATE_WORK + inverse_factor.size / 4)
        blocks = max(len(scanned) * len(run_left) * 4 // tuning.POOL_ENTRIES, 4 * count // len(run_left), 1)
        partners = []
        gains = []
        for block in np.array_split(scanned, min(blocks, len(scanned))):
            block_gains = swap_gains(
                subproblem.criterion, run_left, whitening.rows(block) @ inverse_factor, inverse.target
            )
            partners.append(block[block_gains.argmax(axis=1)])
            gains.append(block_gains.max(axis=1))
        # Each run gets its share, so that a run which is hard to replace can still move.
        ranks = np.argsort(-np.array(gains), axis=0)[: max(1, count // len(run_left))]
        return np.take_along_axis(np.array(partners), ranks, axis=0).ravel()

    def _searched(
        self, counts: Counts, prior: Array, among: Indices | None = None, tenures: tuning.Tenures = tuning.TENURES
    ) -> Counts:
        """Return the counts that one tabu search reaches from these, on the whole pool or `among` some of it."""
        # In a large plan only some runs move at a time, and the others join the prior.
        subproblem = self._subproblem
        generator = self._generator
        copies = np.maximum(counts - subproblem.lower.astype(np.int64), 0)
        # Moving more copies of one candidate than this gains nothing.
        copies = np.minimum(copies, max(4, tuning.MOVABLE // self._problem.runs))
        movable = generator.permutation(np.repeat(np.arange(len(counts)), copies))[: tuning.MOVABLE]
        frozen = counts - np.bincount(movable, minlength=len(counts))
        is_open = frozen < subproblem.upper
        offered = merge(movable, np.flatnonzero(is_open) if among is None else among[is_open[among]])
        if len(offered) > (most := 8 * tuning.POOL_ENTRIES // len(movable)):
            offered = merge(movable, generator.choice(offered, most, replace=False))
        found, work = tabu_search(
            subproblem.freezing(frozen.astype(np.float64), offered, prior),
            np.searchsorted(offered, movable),
            self._best.lower_bound * (1 + OPTIMAL),
            self._settings.step_share * tuning.WORK_BUDGET / tuning.LEAST_RESTARTS,
            generator,
            self._settings,
            tenures,
        )
        self.work += work
        self._best.agreement.work += work
        return np.asarray(frozen + np.bincount(offered[found], minlength=len(counts)))


def search_priors(root: Array, K: Array, runs: int) -> tuple[list[Array], bool]:
    """Return a list of the priors to search under, and whether one of them has a ridge.

    The list has the true prior if the runs can make M regular. It has a ridged prior if they cannot, or if K can be
    estimated with a singular M.
    """
    _, singular, vectors = np.linalg.svd(np.vstack([root, np.zeros((1, len(K)))]))
    spectrum = np.zeros(len(K))
    spectrum[: len(root)] = singular[: min(len(root), len(K))] ** 2
    weak = spectrum < tuning.WEAK_PRIOR
    regular = runs >= weak.sum()
    priors = [root.T @ root] if regular else []
    if (
        regular
        and np.count_nonzero(np.linalg.svd(unit_rows(K.T) @ vectors[weak].T, compute_uv=False) > 1e-9) == weak.sum()
    ):
        return priors, False
    # A faint prior is scaled up instead of being raised to a floor. It then still ranks its directions, and puts them
    # above the directions that have no prior.
    faint = spectrum[weak & (spectrum > 0)]
    raised = (
        np.clip(spectrum * (10 * tuning.WEAK_PRIOR / faint.min()), tuning.WEAK_PRIOR / 10, tuning.STRONGEST_RIDGE)
        if len(faint)
        else tuning.WEAK_PRIOR
    )
    return [*priors, (vectors.T * np.maximum(spectrum, raised)) @ vectors], True
