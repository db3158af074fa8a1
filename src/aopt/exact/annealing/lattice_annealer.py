"""Anneal a plan on a lattice. A move changes one factor, in one run or in all the runs of a whole plot."""

import math

import numpy as np

from aopt.errors import NoPlanFoundError
from aopt.exact import tuning
from aopt.exact.annealing.budgets import Budget
from aopt.exact.annealing.cooling import Annealing
from aopt.exact.annealing.lattice_moves import DELTA, Products, State, move_plots, sweep
from aopt.exact.lattice import LatticeProblem
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.base import Settings


class LatticeAnnealing(Annealing):
    def __init__(self, problem: LatticeProblem, settings: Settings) -> None:
        lattice = problem.lattice
        tallies = problem.tallies
        p = len(lattice.terms)
        super().__init__(settings, Budget.of(tallies.low, tallies.high, tallies.spreads()), problem.runs, p)
        self._problem = problem
        self._products = Products.of(lattice)
        free = (problem.fixed < 0).all(axis=0) & (lattice.levels > 1)
        self._hard = np.array([f for f in problem.hard if free[f]], dtype=np.intp)
        free[self._hard] = False
        # A factor with more levels gets more tries.
        self._moving = np.repeat(np.flatnonzero(free), np.minimum(lattice.levels[free] - 1, 2))

        entries = np.diff(self._products.first)[self._moving]
        forms = 2 if problem.criterion.quadratic else 1
        self._move_work = forms * p * p / 2
        tries = tuning.TRY_WORK * (len(entries) + entries.sum() / 8) + forms * (entries @ entries) / 2
        checks = (len(lattice.filters.low) + len(tallies.low)) * len(lattice.factors) + len(tallies.limits)
        if tallies.cap < math.inf:
            checks += 4 * problem.runs
        tries += len(entries) * checks
        self._sweep_work = problem.runs * (tries + self._move_work / 4)
        self._refresh_work = tuning.CALL_WORK + forms * p * p * (p + problem.runs) / 10
        self._batch = math.ceil((2 if problem.hard else 10) * self._refresh_work / self._sweep_work)
        # The plots' hard settings freeze early, so many short annealings serve a split plot best.
        plain_sweeps = tuning.SMALL_SWEEPS if self._sweep_work < tuning.SMALL_SWEEP_WORK else tuning.MOST_SWEEPS
        self._most_sweeps = tuning.PLOT_SWEEPS if problem.hard else plain_sweeps
        self._quorum = tuning.PLOT_QUORUM if problem.hard else tuning.QUORUM

    def _value(self, plan: Indices) -> float:
        return self._problem.value(plan)

    def _used(self, plan: Indices) -> Array:
        return self._problem.tallies.used(plan)

    def _random_plan(self) -> Indices:
        problem = self._problem
        fixed = problem.fixed.copy()
        if problem.hard:
            fixed[:, problem.hard] = self._hard_settings()[fixed[:, -1]]
        plan = fixed.copy()
        barred = np.arange(problem.runs)
        for _ in range(len(problem.sample)):
            # A run that is drawn twice would make a nearly saturated plan singular.
            drawn = problem.sample[np.resize(self._generator.permutation(len(problem.sample)), len(barred))]
            plan[barred] = np.where(fixed[barred] < 0, drawn, fixed[barred])
            barred = barred[~problem.lattice.allows(plan[barred])]
            if len(barred) == 0:
                return plan
        raise NoPlanFoundError("no plan was found that fills the blocks and keeps to the filters; relax one of them")

    def _hard_settings(self) -> Indices:
        """Return the hard factors' levels for each plot of a new start. Some plots may keep those of the best plan."""
        problem = self._problem
        count = problem.lattice.levels[-1]
        drawn = problem.sample[self._generator.integers(len(problem.sample), size=count)]
        kept = self._kept_plots(count)
        if self.plan is not None:
            drawn[kept] = self.plan[np.searchsorted(self.plan[:, -1], kept)]
        return drawn[:, problem.hard]

    def _sweeps(self, plan: Indices, count: float, temperature: float, budget: Budget) -> tuple[float, float]:
        if (state := self._state(plan)) is None:
            return math.inf, 0.0
        problem = self._problem
        rules = (self._products, problem.lattice.filters, problem.tallies, budget)
        visits = int(count * problem.runs)
        # The sweeps go in stretches, between which Ctrl-C and the clock are heeded.
        stretch = math.ceil(10 * tuning.SLICE_WORK * problem.runs / self._sweep_work)
        totals = np.zeros(2)
        for first in range(0, visits, stretch):
            draws = self._generator.random((min(stretch, visits - first), len(self._moving), 2))
            tried, made, is_accurate = sweep(*rules, self._moving, state, first, draws, temperature)
            totals += tried, made
            if not is_accurate or self._settings.expired:
                break
        self.work += count * self._sweep_work + totals[1] * 2 * self._move_work
        if len(self._hard) and (afresh := self._state(plan)) is not None:
            starts = np.searchsorted(plan[:, -1], np.arange(plan[-1, -1] + 2))
            draws = self._generator.random((2 * (len(starts) - 1), len(self._hard), 2))
            self.work += 2 * len(plan) * len(self._hard) * 4 * self._move_work
            saved = afresh.saved()
            totals[1] += move_plots(*rules, self._hard, starts, afresh, saved, draws, temperature)
        return state.value, totals[1] / max(totals[0], 1)

    def _state(self, plan: Indices) -> State | None:
        """Return the state of a plan from a freshly computed inverse, or None if M cannot be inverted."""
        problem = self._problem
        rows = problem.lattice.rows(plan)
        self.work += self._refresh_work
        # A ridge lets a singular plan be mended, and keeps the updates accurate near one.
        if (inverse := problem.invert(tiled.gram(rows), tuning.WEAK_PRIOR / 10)) is None:
            return None
        V = tiled.gram(inverse.factor.T)
        trace = problem.criterion.quadratic
        W = problem.criterion.exchange_form(inverse.factor, inverse.target) if trace else V
        return State(plan, rows, V, W, np.zeros((DELTA + 1, len(V))), inverse.value, trace)
