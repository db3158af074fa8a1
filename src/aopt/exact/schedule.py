"""Share the work for one plan among the searches and the proof.

The steps come in this order, and each is skipped once the plan is proven optimal. Work is counted in swaps scored,
about a nanosecond each. `Allowances` has the amounts, which all scale with the caller's `effort`.

1. Starts: the rounded relaxation, any textbook plans, and under a time limit a greedy plan.
2. A quick proof in NumPy, if the problem is tiny.
3. The opening: a sixth of the search's work, and a first try at the tree. The tree goes first if the runs are few.
4. A brief proof, if the gap that is left is within its reach.
5. The rest of the search: annealing if the candidates form a large lattice, restarts, and last the coarse plans.

Without a time limit the search stops once its tries agree. With one, step 5 takes all the time that is left. For a full
proof, the tree and the search take turns in place of steps 4 and 5.
"""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from aopt.core.certificate import Score, warn_of_rounded_prior
from aopt.core.problem import Problem
from aopt.errors import NoLatticeError, NoPlanFoundError, NotEstimableError, warn
from aopt.exact import tuning
from aopt.exact.greedy import greedy_counts
from aopt.exact.incumbent import OPTIMAL, Incumbent
from aopt.exact.integer_program import integer_counts
from aopt.exact.least_runs import estimating_rows
from aopt.exact.proof.batch import BatchProof, batch_proof
from aopt.exact.proof.few_runs import few_runs_bounds
from aopt.exact.search.fedorov import FedorovSearch
from aopt.exact.search.on_lattice import ListedLattice, best_plan, constructed, factorial_plans
from aopt.linalg.arrays import Indices
from aopt.solvers.base import Settings
from aopt.system.progress import Progress

if TYPE_CHECKING:  # Both modules load Numba, which is not needed if rounding finds the best plan.
    from aopt.exact.proof.cutoffs import Proof
    from aopt.exact.search.restarts import Search

# A "brief" proof gets a small, fixed amount of work. The effort "bound" is like "brief", but it is for a caller who
# wants only the bound, so it seeks no plan for its own sake.
ProofEffort = Literal["none", "bound", "brief", "full"]


@dataclass(frozen=True)
class Allowances:
    """The work that each step may do."""

    search: float  # all the restarts together
    restarts: float  # their largest number
    first_proof: float
    brief_proof: float
    everyday_proof: float  # the brief proof, on so few candidates that it usually ends
    sharpening_proof: float  # the brief proof, once the plan that the bound is for has been beaten

    @classmethod
    def of(cls, effort: float) -> "Allowances":
        return cls(
            search=effort * tuning.WORK_BUDGET,
            restarts=effort * tuning.MAX_RESTARTS,
            first_proof=effort * tuning.FIRST_PROOF_WORK,
            brief_proof=effort * tuning.BRIEF_PROOF_WORK,
            everyday_proof=effort * tuning.WORK_BUDGET,
            sharpening_proof=effort * tuning.SHARPENING_WORK,
        )


class Schedule:
    """A schedule finds one plan, and decides when the search and the proof each get a turn.

    A caller who wants only a bound passes the `given` value of the plan that the bound is for. The default of 0
    stands for no such plan: nothing beats it, and any gap to the bound matters.
    """

    def __init__(
        self,
        problem: Problem,
        relaxed: Score,
        settings: Settings,
        display: Progress,
        lattice: Callable[[], ListedLattice | None],
        given: float = 0.0,
    ) -> None:
        self._given = given
        self._find_lattice = lattice
        self._lattice: ListedLattice | None = None
        self._problem = problem
        self._settings = settings
        self._allowed = Allowances.of(settings.effort)
        self._display = display
        self._best = Incumbent(problem, relaxed)
        self._best.decided = not warn_of_rounded_prior(problem)
        self._essential = estimating_rows(problem, relaxed.support)
        self._search: Search | FedorovSearch | None = None
        self._proof: Proof | BatchProof | None = None
        self._stops_early = False

    def run(self, proof: ProofEffort) -> Incumbent:
        """Take the steps, and return the best plan with the best bound."""
        best = self._best
        if proof != "full" and not self._is_timed:
            self._allow_early_stop()
        few_runs = {}
        if best.decided:  # Otherwise the prior has too few digits for any bound but the relaxation's.
            # The earlier deadline spares the rest of the time for the search.
            brief = self._settings.sparing((1 - tuning.FEW_RUNS_SHARE) * self._settings.flops_left)
            few_runs = few_runs_bounds(self._problem, best.lower_bound, brief)
        else:
            proof = "none"
        try:
            self._take_steps(proof)
        except KeyboardInterrupt:
            if proof != "full" or not self._has_plan:
                raise
            warn("the proof was interrupted; this is the best plan and the best bound so far")
        if proof != "none" and self._proof is not None and self._has_plan:
            best.raise_bound(self._proof.bound, "branch and bound")
        # These bounds are taken up last, since the searches and the proof pace themselves by the relaxation's.
        for method, bound in few_runs.items():
            best.raise_bound(bound, method)
        best.report_doubts()
        if not self._has_plan:
            raise self._failure()
        return best

    def _take_steps(self, proof: ProofEffort) -> None:
        is_brief = proof in ("bound", "brief")
        self._offer_starts(wants_plan=proof != "bound")
        if is_brief and not self._done:  # This is step 2.
            self._best.raise_bound(batch_proof(self._best, self._display, self._settings.effort), "branch and bound")
        if proof == "bound" and self._tree_size > tuning.EVERYDAY_TREE:
            return  # A brief proof would hardly end, and nobody wants the plan.
        is_within_reach = self._open(wants_proof=proof != "none")
        if is_brief and is_within_reach:
            self._prove_briefly()
        if proof == "full":
            self._prove_to_the_end()
        elif proof != "bound":
            self._search_to_the_end()
        if not self._has_plan and self._settings.expired:
            self._seek_any_plan()

    def _offer_starts(self, *, wants_plan: bool) -> None:
        """Offer the rounded relaxation, a greedy plan and the textbook plans as starts (step 1)."""
        best = self._best
        problem = self._problem
        best.round(self._essential)
        # Weights that are spread over more candidates than there are runs round badly, and time may be short.
        is_spread = len(best.relaxed.support) > problem.runs
        if wants_plan and self._is_timed and is_spread and problem.is_one_row and not self._done:
            best.offer(np.arange(problem.m), greedy_counts(problem))
        if not self._done:
            with contextlib.suppress(NoLatticeError):
                self._lattice = self._find_lattice()
        if self._lattice is not None:
            for plan in constructed(self._lattice.problem, self._settings.seed):
                best.offer_runs(self._lattice.candidates(plan))
        elif self._is_factorial and not self._done:
            for rows in factorial_plans(problem.m, problem.runs, self._settings.seed):
                best.offer_runs(rows)

    def _open(self, *, wants_proof: bool) -> bool:
        """Open the search and the tree (step 3). Return whether a brief proof could close the gap that is left."""
        has_linear_limits = len(self._problem.feasible.low) > 0
        # Even if no proof is wanted, a small tree finds plans that limits or singularity hide from the swaps.
        is_tree_useful = wants_proof or has_linear_limits or self._may_be_singular()
        tree_work = self._allowed.first_proof if is_tree_useful and self._tree_size <= tuning.SMALL_TREE else 0.0
        has_few_runs = self._problem.runs <= tuning.EVERYDAY_RUNS
        if has_few_runs:
            self._prove(tree_work)
        self._improve(self._allowed.search / tuning.LEAST_RESTARTS, tuning.FIRST_RESTARTS)
        is_within_reach = has_few_runs or not self._has_plan or self._is_worth_proving()
        if is_within_reach and not has_few_runs:
            self._prove(tree_work)
        if has_linear_limits and not self._has_plan:
            self._seek_integer_counts()
        return is_within_reach

    def _prove_briefly(self) -> None:
        """Try a brief proof (step 4), and give it up if its first part shows the tree to be far too large."""
        size = self._tree_size
        if size > tuning.SMALL_TREE:
            return
        if self._best.value < self._given * (1 - OPTIMAL):
            work = self._allowed.sharpening_proof
        elif size <= tuning.EVERYDAY_TREE:
            work = self._allowed.everyday_proof
        else:
            work = self._allowed.brief_proof
        self._prove(tuning.PROOF_TRIAL * work)
        is_rising = self._proof is not None and self._proof.bound > self._best.relaxed.lower_bound
        if is_rising or isinstance(self._proof, BatchProof) or not self._has_plan:
            self._prove((1 - tuning.PROOF_TRIAL) * work)

    def _search_to_the_end(self) -> None:
        """Spend the rest of the work on annealing, restarts and the coarse plans (step 5)."""
        share_left = 1 - self._anneal()
        if self._is_timed:
            self._improve(math.inf, math.inf)
            return
        spent = 0.0 if self._search is None else self._search.work
        self._improve(share_left * self._allowed.search - spent, self._allowed.restarts)
        if not self._done and self._search is not None and not isinstance(self._search, FedorovSearch):
            self._search.try_coarse_plans()

    def _prove_to_the_end(self) -> None:
        """Let the search and the tree take turns, each round twice as long as the last, until done or out of time."""
        work = tuning.FIRST_PROOF_WORK
        if not self._prove(work):
            warn("the problem is too large for a proof by branch and bound; the bound is the relaxation's")
            self._search_to_the_end()
            return
        while not (self._done or self._settings.expired):
            self._improve(tuning.SEARCH_SHARE * work, math.inf)
            self._prove(work)
            work *= 2

    def _seek_any_plan(self) -> None:
        """Go on past the deadline for a few restarts, since a short time limit must not cause a refusal."""
        self._settings = replace(self._settings, deadline=math.inf)
        self._search = None
        for _ in range(tuning.FIRST_RESTARTS):
            if not self._has_plan:
                self._improve(tuning.SLICE_WORK, 1)

    @property
    def _is_timed(self) -> bool:
        return math.isfinite(self._settings.deadline)

    @property
    def _has_plan(self) -> bool:
        return self._best.value < math.inf

    @property
    def _done(self) -> bool:
        return self._best.optimal or (self._proof is not None and self._proof.finished)

    @property
    def _is_agreed(self) -> bool:
        return self._stops_early and self._best.is_agreed

    @property
    def _is_factorial(self) -> bool:
        """A factorial's mark is that all its candidates are equally good."""
        sensitivities = self._best.relaxed.sensitivities
        return bool(sensitivities.min() > sensitivities.max() * (1 - tuning.SAME_SENSITIVITY))

    @property
    def _tree_size(self) -> int:
        """Count the candidates on which a proof would have to branch."""
        return len(self._best.unfixed())

    def _anneal(self) -> float:
        """Anneal on a lattice so large that the tabu search sees only a pool of it. Return its share of the effort."""
        best = self._best
        if self._lattice is None or self._problem.m <= 2 * tuning.POOL_LEAST:
            return 0.0
        if self._done or self._is_agreed or best.lower_bound > 0.99 * best.value:
            return 0.0
        share = tuning.ANNEALING_SHARE
        own = self._settings.sparing((1 - share) * self._settings.flops_left)
        with contextlib.suppress(NoPlanFoundError):
            plan = best_plan(self._lattice.problem, best.lower_bound, own, self._display, share, best.agreement)
            best.offer_runs(self._lattice.candidates(plan))
        return share

    def _allow_early_stop(self) -> None:
        """Let the search stop once its tries agree, and on a plain, small model also once they have stopped gaining."""
        self._stops_early = True
        problem = self._problem
        # A try is weaker under linear limits, and on candidates of several rows, so there a failure says little.
        is_plain = problem.is_one_row and not len(problem.feasible.low)
        # In a factorial, all tries may miss a rare and much better plan, such as an orthogonal array.
        if is_plain and problem.n <= tuning.SMALL_MODEL and not self._is_factorial:
            self._best.agreement.patience = tuning.PATIENT_TRIES

    def _is_worth_proving(self) -> bool:
        """Tell whether a brief proof could close the gap to the bound, and whether that would tell the caller much."""
        best = self._best
        gap = best.value - best.lower_bound
        runs_lost = self._problem.runs * gap / best.value
        matters = gap > tuning.SHARPENING_SHARE * (self._given - best.lower_bound)
        return runs_lost <= tuning.PROVABLE_RUNS_LOST and matters

    def _may_be_singular(self) -> bool:
        whitening = self._problem.coordinates.parts[0]
        return self._problem.runs < whitening.dimension or not whitening.estimability.needs_full_rank

    def _improve(self, work: float, restarts: float) -> None:
        if not self._done:
            self._search = self._search or self._new_search()
            self._search.improve(self._display, work, restarts, until_agreed=self._stops_early)

    def _new_search(self) -> "Search | FedorovSearch":
        if not self._problem.is_one_row:
            return FedorovSearch(self._best, self._settings)
        from aopt.exact.search.restarts import Search

        return Search(self._best, self._essential, self._settings)

    def _new_proof(self, candidates: Indices) -> "Proof | BatchProof | None":
        """Return a new proof over these candidates, or None if its tree would not fit in memory."""
        problem = self._problem
        if not problem.is_one_row:
            entries = len(candidates) * max(problem.rows_each * problem.n**2, tuning.BATCH_SIZE * problem.runs)
            return BatchProof(self._best, candidates, self._settings) if entries <= 4 * tuning.TREE_ENTRIES else None
        if (problem.feasible.free_runs + 2) * len(candidates) > tuning.TREE_ENTRIES:
            return None
        from aopt.exact.proof.cutoffs import Proof

        return Proof(self._best, candidates, self._settings)

    def _prove(self, work: float) -> bool:
        """Advance the proof by this much work. Return False if its tree would not fit in memory."""
        if self._done or work == 0:
            return True
        self._proof = self._proof or self._new_proof(self._best.unfixed())
        if self._proof is None:
            return False
        self._proof.advance(self._display, work)
        return True

    def _seek_integer_counts(self) -> None:
        seconds = min(
            max(self._settings.deadline - time.perf_counter(), tuning.INTEGER_SECONDS / 50), tuning.INTEGER_SECONDS
        )
        if found := integer_counts(self._problem.feasible, self._best.sensitivities, seconds):
            self._best.offer(*found)

    def _failure(self) -> Exception:
        runs = self._problem.runs
        limited = not self._problem.limits.is_simplex
        if self._proof is not None and self._proof.finished and self._best.decided:
            within = " within the limits" if limited else ""
            return NotEstimableError(f"no plan exists{within} that estimates what is asked with runs={runs}")
        if not limited:
            return NotEstimableError(f"no plan of runs={runs} that estimates what is asked was found; allow more runs")
        return NoPlanFoundError(
            f"no plan of runs={runs} was found that meets the limits and estimates what is asked, "
            "though one may exist; search longer, ask for a proof, or relax the limits"
        )
