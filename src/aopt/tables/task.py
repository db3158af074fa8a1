"""One request as immutable data: where the runs may lie, what they tell, how they are grouped, and their limits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aopt.core.problem import Problem
from aopt.errors import TooLargeError
from aopt.exact.plan import for_plans
from aopt.linalg.arrays import Indices
from aopt.tables import combinations
from aopt.tables.fields.field_information import FieldInformation
from aopt.tables.guesses.guess import Rule
from aopt.tables.information import Information
from aopt.tables.limits.blocks import Blocks
from aopt.tables.limits.grouping import WHOLE_PLOT, Grouping
from aopt.tables.limits.limits import Limits
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import Runs, first_rows, numbered
from aopt.tables.sizes import require_readings
from aopt.tables.spaces.factors import Axis

# A small rule over the guess serves the search, and the value and the bound are on an accurate one.
_SEARCH_SCENARIOS = 16, 256  # the least and the most
SEARCH_ENTRIES = 20_000_000  # of the rows in all scenarios
_ACCURATE_SCENARIOS = 4096, 8192
_ACCURATE_PAIRS = 2**25  # of a scenario and a candidate


@dataclass(frozen=True)
class Task:
    """The space is the `lattice` of some factors' levels, or if that is None, the experiment's list of candidates.

    The `features` are those that `combinations.py` names.
    """

    lattice: list[Axis] | None
    information: Information
    limits: Limits
    features: frozenset[str]

    @classmethod
    def of(
        cls, experiment: Experiment, runs: int | None, blockings: list[Blocks], grouping: Grouping, features: set[str]
    ) -> "Task":
        """Raise an error if the features of the request, together with those that its data add, do not combine."""
        candidates = experiment.candidates
        guess = experiment.guess
        rule = Rule(np.zeros((1, len(experiment.model.names))), np.ones(1), True)
        if guess is not None:
            rule = guess.draws or guess.rule(
                int(np.clip(_ACCURATE_PAIRS // len(candidates.table), *_ACCURATE_SCENARIOS))
            )
        space = candidates.space if candidates.unlisted else None
        lattice = None if space is None else [replace(axis, continuous=False).in_order() for axis in space.axes]
        limits = Limits(experiment, runs, blockings, grouping.plots)
        information = (FieldInformation if experiment.has_field else Information)(experiment, rule, grouping, runs or 1)
        task = cls(lattice, information, limits, frozenset(features))
        found = {
            combinations.PLOTS: grouping.sizes,
            combinations.RANDOM: experiment.model.formula.random,
            combinations.UNNAMED_RANDOM: grouping.sizes.keys() - {WHOLE_PLOT},
            combinations.UNLISTED: lattice,
            combinations.OPTIONAL_BLOCKS: limits.optional and blockings,
            combinations.INEXACT_GUESS: not task.coarse.rule.exact,
        }
        if isinstance(information, FieldInformation):
            require_readings(len(experiment.done) + information.runs)
            found[combinations.FIELD] = True
            found[combinations.TRUNCATED_FIELD] = information.is_noiseless or not information.has_few_sites
        combinations.require_supported(features | {name for name, is_present in found.items() if is_present})
        return task

    @property
    def experiment(self) -> Experiment:
        return self.information.experiment

    @property
    def grouping(self) -> Grouping:
        return self.information.grouping

    @property
    def runs(self) -> int | None:
        return self.limits.runs

    @property
    def proves(self) -> bool:
        return "--prove" in self.features

    @cached_property
    def coarse(self) -> Information:
        """Return the information that the searches use. It is the accurate one if the guess has few scenarios."""
        entries = max(self.experiment.model.matrix.size, 1)
        coarse = self.information.coarsened(int(np.clip(SEARCH_ENTRIES // entries, *_SEARCH_SCENARIOS)))
        if len(coarse.rule) > 1 and len(coarse.rule) * entries > 2 * SEARCH_ENTRIES:
            count = len(self.experiment.model.table)
            raise TooLargeError(f"{count:,} candidates are too many for a guess with ranges or draws; use fewer levels")
        return coarse

    @cached_property
    def problem(self) -> Problem:
        """Return the problem that the searches solve, which leaves out any whole plots."""
        return self.limited(self.coarse.whole)

    def limited(self, whole: Problem) -> Problem:
        """Restrict a problem to the candidates offered, within the limits.

        With `--max-runs` we append a row of zeros, which stands for a run that is not made.
        """
        limits = self.limits
        if not limits.options.is_limited:
            return whole
        feasible = limits.feasible_set()
        A = whole.A[..., limits.offered, :]
        if limits.optional:
            A = np.concatenate([A, np.zeros_like(A[..., :1, :])], axis=-2)
        problem = whole.on(A).within(feasible)
        return problem if self.runs is None else for_plans(problem)

    def offered(self, places: Indices) -> Runs:
        """Return the candidates at these places among those offered. A place beyond them is a run not made."""
        return self.information.candidates.take(self.limits.offered[places[places < len(self.limits.offered)]])

    def on(self, experiment: Experiment) -> "Task":
        """Return the task for other candidates, another criterion or fewer limits."""
        limits = self.limits
        own = Limits(
            experiment,
            limits.runs,
            limits.blockings if experiment.options.blockings else [],
            limits.plots,
            limits.fixed,
        )
        return replace(self, information=replace(self.information, experiment=experiment), limits=own)

    def beside(self, fixed: Runs) -> "Task":
        """Return the task of choosing the other runs of a plan that has these."""
        runs = self.information.runs - len(fixed)
        experiment = self.experiment.after(fixed)
        grouping = replace(self.grouping, made=[*self.grouping.made, self.grouping.in_blocks(fixed)])
        information = replace(self.information, experiment=experiment, grouping=grouping, runs=runs)
        return replace(
            self, information=information, limits=Limits(experiment, runs, self.limits.blockings, None, fixed)
        )

    def including(self, runs: Runs) -> "Task":
        """Return the task with these runs among its listed candidates."""
        known = self.experiment.model.table.cells
        columns = (np.append(known[name].to_numpy(), runs.table.cells[name].to_numpy()) for name in known.columns)
        first = first_rows(numbered(len(known) + len(runs), columns))
        new = first[first >= len(known)] - len(known)
        return self.on(self.experiment.including(runs.take(new))) if len(new) else self
