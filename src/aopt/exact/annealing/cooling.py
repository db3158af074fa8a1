"""This is the part of simulated annealing (Kirkpatrick, Gelatt and Vecchi, Science 220, 1983) that all moves share.

The temperature is steered so that the share of the moves that are made falls, and plain descent follows. The penalty
for breaking a limit rises while one is broken, and falls while all hold.
"""

import math
import time
from abc import ABC, abstractmethod

import numpy as np

from aopt.errors import NoPlanFoundError
from aopt.exact import tuning
from aopt.exact.annealing.budgets import Budget
from aopt.exact.search.agreement import Agreement
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.base import Settings
from aopt.system.progress import Progress


class Annealing(ABC):
    """A search by simulated annealing, for which a subclass supplies the plans and the moves.

    `plan` is the best plan so far that keeps to the limits, `value` is its value, and `work` is the work spent. A
    subclass sets `_sweep_work`, the work of one sweep over the runs; `_batch`, the number of sweeps between changes of
    temperature; `_most_sweeps`, the largest number of sweeps in one annealing; and `_quorum`, which says when the
    search may stop early.
    """

    _sweep_work: float
    _batch: float
    _most_sweeps: int
    _quorum: tuning.Quorum

    def __init__(self, settings: Settings, budget: Budget, runs: int, parameters: int) -> None:
        self._settings = settings
        self._generator = np.random.default_rng(settings.seed)
        self._budget = budget
        self._runs = runs
        self._first_temperature = 1 / (runs * parameters)
        self.plan: Indices | None = None
        self.value = math.inf
        self.work = 0.0

    @abstractmethod
    def _random_plan(self) -> Indices:
        """Return a plan to start from. It may break the limits."""

    @abstractmethod
    def _value(self, plan: Indices) -> float:
        """Return a value to rank plans by. A plan that cannot estimate the targets has a huge one."""

    @abstractmethod
    def _used(self, plan: Indices) -> Array:
        """Return the plan's use of each of the budget's limits."""

    @abstractmethod
    def _sweeps(self, plan: Indices, count: float, temperature: float, budget: Budget) -> tuple[float, float]:
        """Make `count` sweeps of moves in place. Return the value before them, and the share of the moves made."""

    def _budget_of(self, plan: Indices, penalty: float) -> Budget:
        return Budget(*self._budget[:3], self._used(plan), self._budget.change, penalty)

    def offer(self, plan: Indices) -> float:
        """Keep a plan if it is the best so far. Return its value, or infinity if it breaks a limit."""
        if not self._budget_of(plan, 0.0).is_met():
            return math.inf
        if (value := self._value(plan)) < self.value or self.plan is None:
            self.plan = plan.copy()
            self.value = value
        return value

    def search(self, share: float, goal: float, display: Progress, agreement: Agreement | None = None) -> Indices:
        """Anneal from random starts until the value reaches `goal`, and return the best plan.

        The search also ends at the deadline. If there is no deadline, it spends at most this `share` of the default
        work, and stops once enough tries agree, counting any earlier ones in the `agreement`.
        """
        agreement = agreement or Agreement()
        is_timed = self._settings.deadline < math.inf
        end = math.inf if is_timed else self.work + share * self._settings.effort * tuning.ANNEALING_WORK
        for count in range(2**62 if is_timed else tuning.MOST_ANNEALINGS * tuning.MOST_SWEEPS // self._most_sweeps):
            has_tried = count > 0 or self.plan is not None
            if self.value <= goal or (has_tried and (self.work >= end or self._settings.expired)):
                break
            before = self.work
            plan = self._random_plan()
            best_met = self._cool(plan, min(end - self.work, self._most_sweeps * self._sweep_work), goal, display)
            agreement.note(min(self.descend(best_met), self.descend(plan)), is_independent=True)
            agreement.work += self.work - before
            if not is_timed and self.plan is not None and agreement.is_reached(goal, self._quorum):
                break
        if self.plan is None:
            raise NoPlanFoundError(
                "no plan was found that meets the limits, though one may exist; search longer, or relax the limits"
            )
        return self.plan

    def _cool(self, plan: Indices, work: float, goal: float, display: Progress) -> Indices:
        """Anneal the plan in place, and return the best plan met on the way."""
        first_work = self.work
        started = time.perf_counter()
        seconds = max(0.97 * (self._settings.deadline - started), 1e-9)  # The remaining time is for the descent.
        temperature = self._first_temperature
        penalty = 1 / self._runs
        best = plan.copy()
        best_value = math.inf
        while (done := max((self.work - first_work) / max(work, 1), (time.perf_counter() - started) / seconds)) < 1:
            before = plan.copy()
            budget = self._budget_of(plan, penalty)
            is_allowed = budget.is_met()
            value, share = self._sweeps(plan, self._batch, temperature, budget)
            if is_allowed and value < best_value:
                best = before
                best_value = value
            if best_value <= goal:
                break
            penalty *= tuning.PENALTY_FALL if is_allowed else tuning.PENALTY_RISE
            penalty = min(max(penalty, self._first_temperature), tuning.PENALTY_RANGE)
            # A plan takes its shape while a few moves in a hundred are made, so the fall starts slowly.
            wanted = tuning.FIRST_ACCEPTANCE * (tuning.LAST_ACCEPTANCE / tuning.FIRST_ACCEPTANCE) ** (done * done)
            # The share responds steeply to the temperature, and is noisy, so only a root of the ratio is applied.
            temperature *= min(max(wanted / (share + 1e-9), 0.1), 10) ** 0.1
            if goal > 0:
                display.show("annealing {:.0%}, at least {:.2%} efficient", done, goal / min(best_value, self.value))
            else:
                display.show("annealing {:.0%}, value {:.6g}", done, min(best_value, self.value))
        return best

    def descend(self, plan: Indices) -> float:
        """Make improving moves in place until a few sweeps find none. Then offer the plan, and return its value.

        The penalty is at its largest, so meeting the limits comes before lowering the value.
        """
        for _ in range(tuning.MOST_DESCENTS):
            budget = self._budget_of(plan, tuning.PENALTY_RANGE)
            count = tuning.DESCENT_SWEEPS * min(self._batch, 1)
            if self._sweeps(plan, count, 0.0, budget)[1] == 0 or self._settings.expired:
                break
        return self.offer(plan)

    def _kept_plots(self, count: int) -> Indices:
        """Choose the whole plots whose hard settings a new start takes from the best plan.

        Most starts keep all but one or two of the `count` plots, and the other starts keep none.
        """
        if self.plan is None or not self._generator.integers(tuning.ROUNDING_EVERY):
            return np.arange(0)
        return self._generator.permutation(count)[self._generator.integers(1, 3) :]
