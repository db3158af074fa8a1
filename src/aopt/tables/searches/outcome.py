"""What a search finds."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from aopt.linalg.arrays import Array
from aopt.tables.models.outside import Runs
from aopt.tables.task import Task


@dataclass(frozen=True)
class Outcome:
    """Some `runs`, each made `counts` times or with that weight, and a `lower_bound` on every plan for the `task`.

    The bound is None, and the `value` NaN, until they are known. The task's space includes any settings of the
    `refined` factors that lie between the grid's levels. The outcome is not `decided` if rounding errors leave open
    whether it is optimal. `multipliers` has the share of the value that one more unit of each limit would gain, and
    `relaxed` the best weights that the search met. `bound_method` says what proved the bound.
    """

    task: Task
    runs: Runs
    counts: Array
    lower_bound: float | None = None
    value: float = math.nan
    decided: bool = True
    refined: tuple[str, ...] = ()
    multipliers: Array = field(default_factory=lambda: np.empty(0))
    relaxed: "Outcome | None" = None
    bound_method: str = "relaxation"

    @classmethod
    def of_runs(cls, task: Task, runs: Runs, lower_bound: float | None) -> "Outcome":
        return cls(task, runs, np.ones(len(runs)), lower_bound)

    def with_better_bound(self, bound: float, method: str) -> "Outcome":
        if bound > (self.lower_bound or 0.0):
            return replace(self, lower_bound=bound, bound_method=method)
        return self

    @property
    def efficiency(self) -> float:
        """Return the bound over the value. It passes 1 only for a plan that leaves the candidates or the limits."""
        return float((self.lower_bound or 0.0) / self.value)
