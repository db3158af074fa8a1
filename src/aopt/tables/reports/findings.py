"""What can be said of an outcome in numbers. Each is computed when it is first asked for."""

import contextlib
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from aopt.errors import InputError
from aopt.exact.incumbent import OPTIMAL
from aopt.linalg.arrays import Array
from aopt.sheets.table import Table
from aopt.tables.analysis.aliasing import Aliasing
from aopt.tables.analysis.coding import Coding
from aopt.tables.analysis.hypotheses import TermPower, deciding_terms
from aopt.tables.analysis.power import term_tests
from aopt.tables.analysis.strata import Strata
from aopt.tables.analysis.wald import WaldTests
from aopt.tables.fields.field_information import FieldInformation
from aopt.tables.information import Information
from aopt.tables.limits.activity import Activity, activities, with_multipliers
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.region import Region
from aopt.tables.reports.worst_guess import worst_guess
from aopt.tables.searches.lattices import grid_variances
from aopt.tables.searches.outcome import Outcome
from aopt.tables.task import Task

_OPTIMAL_WEIGHTS = 1e-6


@dataclass(frozen=True)
class Findings:
    """The `outcome` for the `task` as it was asked. A sheet is written in the style of the `source` table.

    `outside` counts a given plan's rows that are no candidates, and `compare` gives its outcomes under I, A and D.
    """

    task: Task
    outcome: Outcome
    source: Table
    outside: int = 0
    compare: Callable[[], dict[str, Outcome]] | None = None
    power_by_runs: dict[int, float] = field(default_factory=dict)  # the least power near a size that was searched for

    @property
    def experiment(self) -> Experiment:
        return self.task.experiment

    @property
    def runs(self) -> int | None:
        return self.task.runs and round(self.outcome.counts.sum())

    @property
    def candidates(self) -> int:
        candidates = self.experiment.candidates
        return candidates.space.combinations if candidates.space and self.task.lattice else len(candidates.table)

    @cached_property
    def activities(self) -> list[Activity]:
        limits = self.task.limits
        outcome = self.outcome
        return with_multipliers(
            activities(limits, outcome.runs, outcome.counts), limits, outcome.runs, outcome.multipliers
        )

    @property
    def broken(self) -> int:
        return sum(activity.broken for activity in self.activities)

    @property
    def is_optimal(self) -> bool:
        is_eligible = self.outcome.decided and not (self.outside or self.broken)
        return is_eligible and self.outcome.efficiency >= 1 - (OPTIMAL if self.runs else _OPTIMAL_WEIGHTS)

    @cached_property
    def comparison(self) -> dict[str, Outcome]:
        return self.compare() if self.compare else {}

    @property
    def _predictor(self) -> Information:
        """Return the information that gives the variances at single settings. A large rule would be too slow."""
        return self.task.information if self.experiment.has_field else self.task.coarse

    @cached_property
    def variances(self) -> tuple[Array, bool]:
        """Return the variance of the prediction at the candidates, and whether those are all of them or a sample."""
        information = self._predictor
        plan = (self.outcome.runs, self.outcome.counts)
        if self.task.lattice is not None:
            roots, missed = information.coefficient_roots(*plan)
            if not missed.any() and (on_grid := grid_variances(self.task, roots[0])) is not None:
                return on_grid, True
        return information.variances(*plan, self.experiment.model.values), self.task.lattice is None

    @cached_property
    def strata(self) -> Strata:
        return Strata.of(self.task, self.outcome.runs, self.outcome.counts)

    @cached_property
    def coding(self) -> Coding:
        return Coding(self.experiment.model, self.strata.values, self.experiment.candidates.mixture)

    @cached_property
    def aliasing(self) -> Aliasing | None:
        """Return the aliasing with the products left out. A nonlinear model has none, and a field absorbs them."""
        if self.experiment.options.nonlinear or self.experiment.has_field:
            return None
        return Aliasing.of(self.strata, self.coding.terms, self.coding.left_out())

    @cached_property
    def degrees(self) -> tuple[int, int] | None:
        """Return the degrees of freedom for a run's error, and how many of those are pure error.

        Weights have none, and nor has a model with a random field.
        """
        if self.runs is None or self.experiment.has_field:
            return None
        plots = self.strata.counts.sum() - len(self.strata.counts)  # replicates must share their random groups too
        repeats = min(self.task.limits.repeats(self.outcome.runs, self.outcome.counts), round(plots))
        return self.strata.within, repeats

    @cached_property
    def over_region(self) -> tuple[Array, Array] | None:
        """Return the prediction's variance at scattered points of any region, with the points' weights."""
        experiment = self.experiment
        space = experiment.candidates.space
        if space is not None and experiment.candidates.averaged:
            with contextlib.suppress(InputError):  # the region may have no volume
                settings, weights = Region(space, experiment.model, experiment.basis).points(smooth=False)
                return self._predictor.variances(self.outcome.runs, self.outcome.counts, settings), weights
        return None

    @cached_property
    def wald(self) -> WaldTests:
        return WaldTests(self.strata, self.task.information)

    @cached_property
    def tests(self) -> dict[str, TermPower]:
        """Return the test of each term. A linear model needs an effect or a power, and weights have none."""
        options = self.experiment.options
        if self.experiment.guess is not None:
            return self.wald.tests if self.task.runs else {}
        return {} if options.effect is None and options.power is None else term_tests(self.strata, self.coding)

    @cached_property
    def deciding(self) -> list[str]:
        """Return the names of the tests that the size of the plan must serve."""
        return deciding_terms(self.task, list(self.tests)) if self.tests else []

    @cached_property
    def facts(self) -> dict[str, Any]:
        """Return what only some kinds of request have to report, as it goes into the JSON."""
        facts: dict[str, Any] = {}
        information = self.task.information
        if self.task.grouping.ratios:
            terms = self.strata.facts()
            facts |= {"random_effect": terms[0], "random_effects": terms}
        if self.experiment.guess is not None:
            facts |= {"family": information.family.words, "scenarios": len(information.rule)}
            facts["std_errors"] = self.wald.std_errors
        if isinstance(information, FieldInformation):
            facts["fields"] = [asdict(term) for term in information.field.terms]
            facts["value_before"] = information.value_before
        if len(information.rule) > 1:
            facts["worst_guess"] = worst_guess(self.outcome)
        return facts
