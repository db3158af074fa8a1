"""Plans on few distinct settings, whose repeated runs measure the pure error."""

import math

import numpy as np

from aopt.core.certificate import Score
from aopt.core.problem import Problem
from aopt.errors import NoPlanFoundError
from aopt.exact import tuning
from aopt.exact.incumbent import Incumbent
from aopt.exact.search.fedorov import FedorovSearch
from aopt.linalg.arrays import Array, Counts, Indices
from aopt.solvers.base import Settings
from aopt.system.progress import Progress


class _RepeatingIncumbent(Incumbent):
    """An incumbent that takes only plans with enough `repeats`.

    `labels` numbers each candidate's setting. A run at a setting that is `made` already is a repeat too. The label -1
    stands for a run that is not made.
    """

    def __init__(self, problem: Problem, relaxed: Score, labels: Indices, made: Indices, repeats: int) -> None:
        super().__init__(problem, relaxed)
        self._labels = labels
        self._made = np.bincount(made, minlength=labels.max() + 1).clip(max=1)
        self._repeats = repeats

    def shortfalls(self, rows: Indices, counts: Array | Counts) -> tuple[float, Array]:
        """Return how many repeats a plan lacks, and how many it would lack with one more run at each of its rows."""
        labels = self._labels[rows]
        is_run = labels >= 0
        totals = self._made + np.bincount(labels[is_run], counts[is_run], len(self._made))
        lacking = self._repeats - np.maximum(totals - 1, 0).sum()
        would_repeat = is_run & (totals[labels] > 0)
        return max(lacking, 0), np.where(would_repeat, lacking - 1, lacking).clip(0)

    def offer(self, rows: Indices, counts: Counts, *, is_independent: bool = False) -> bool:
        return self.shortfalls(rows, counts)[0] == 0 and super().offer(rows, counts, is_independent=is_independent)


class _RepeatingSearch(FedorovSearch):
    _best: _RepeatingIncumbent
    # Under a low penalty all descents pass through the best plan without repeats, and so they all end near it.
    _first_penalties = (-1, 3)

    def _shortfalls(self, counts: Array) -> tuple[float, Array | float]:
        return self._best.shortfalls(self._pool, counts)


def repeating_plan(
    problem: Problem, relaxed: Score, settings: Settings, labels: Indices, made: Indices, repeats: int
) -> Indices:
    """Return the candidate of each run, in a good plan with so many repeats of its own settings or of those made."""
    best = _RepeatingIncumbent(problem, relaxed, labels, made, repeats)
    is_timed = settings.deadline < math.inf
    work = math.inf if is_timed else settings.effort * tuning.WORK_BUDGET / 2
    restarts = math.inf if is_timed else tuning.MAX_RESTARTS
    with Progress("plan", None) as display:
        _RepeatingSearch(best, settings).improve(display, work, restarts, until_agreed=not is_timed)
    if math.isinf(best.value):
        raise NoPlanFoundError(
            f"no plan of runs={problem.runs} was found that repeats {repeats} runs and estimates what is asked; "
            "allow more runs, or ask for less --pure-error"
        )
    return np.repeat(best.support, best.counts)
