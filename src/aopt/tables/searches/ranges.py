"""Refining the settings of continuous factors between the grid's levels, and rounding them for the instrument."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aopt.exact.incumbent import OPTIMAL
from aopt.linalg.arrays import Array, Mask
from aopt.solvers.base import Settings
from aopt.tables.combinations import NOT_REFINED
from aopt.tables.formulas.shapes import degree
from aopt.tables.information import Information
from aopt.tables.limits.activity import activities
from aopt.tables.limits.totals import cell_values
from aopt.tables.models.outside import Runs, first_rows, numbered
from aopt.tables.searches.margins import expressions_of
from aopt.tables.searches.moving import Box, Descent, moved
from aopt.tables.searches.outcome import Outcome
from aopt.tables.task import Task

_SCENARIOS = 1024
_MOST_APART = 200  # in a larger plan, the runs at one setting move together
_PROBES = 2000
_PROBE_DIGITS = 4
_ALL_DIGITS = 9
_SAME_DIGITS = 3  # settings that agree to so many are one
_ROUNDING_LOSS = 1e-3  # of what the refinement has gained
_WEIGHTS_LOSS = 1e-10  # their settings make the certificate, so they keep more digits


def continuous(task: Task) -> tuple[str, ...]:
    """Return the continuous factors that a run may have at any setting within their ranges."""
    model = task.experiment.model
    space = task.experiment.candidates.space
    if space is None or len(model.table.columns) > len(space.names):
        return ()
    blocking = {name for blocks in task.limits.blockings for name in blocks.names}
    numeric = {name for name, column in model.columns.items() if column.numeric}
    return tuple(axis.name for axis in space.axes if axis.continuous and axis.name in numeric - blocking)


def curved(task: Task, *, with_potential: bool = True) -> tuple[str, ...]:
    """Return the continuous factors whose best settings may lie between any given levels."""
    model = task.experiment.model
    bounded = {name for expression, _ in expressions_of(task) for name in expression.columns}
    models = [model]
    if with_potential and task.experiment.potential is not None:
        models.append(task.experiment.potential.model)
    bent = {name for own in models for name, alias in own.formula.aliases.items() if degree(own.terms, {alias}) > 1}
    bent |= {name for field in model.formula.fields for name in field.columns}
    return tuple(name for name in continuous(task) if task.experiment.guess or name in bounded | bent)


def refinable(task: Task) -> tuple[str, ...]:
    """Return the factors to refine. Rounded settings could not keep a sum at an exact total, so its factors stay."""
    equalities = (total for total in task.limits.totals if total.low == total.high)
    summed = {
        name for total in equalities for name in total.expression.columns if not all(s.counts for s in total.summands)
    }
    return tuple(name for name in curved(task) if name not in summed and task.features.isdisjoint(NOT_REFINED))


class Ranges:
    """The named factors of a task, which may move between the ends of their ranges."""

    def __init__(self, task: Task, names: Sequence[str]) -> None:
        assert task.experiment.candidates.space is not None
        self._task = task
        self._names = list(names)
        axes = {axis.name: axis for axis in task.experiment.candidates.space.axes}
        self._levels = [np.unique(np.array(axes[name].labels, dtype=float)) for name in names]
        self._steps = np.array([axes[name].step or 0.0 for name in names])
        self._low, self._high = np.reshape([levels[[0, -1]] for levels in self._levels], (-1, 2)).T

    def _spacings(self, points: Array) -> Array:
        pairs = zip(points.T, self._levels, strict=True)
        return np.column_stack([np.interp(own, levels, np.gradient(levels)) for own, levels in pairs])

    def _points(self, runs: Runs) -> Array:
        return np.asarray(runs.values[self._names])

    def placed(self, runs: Runs, points: Array) -> Runs:
        """Return the runs with the named factors at these points, in their cells and their values alike."""
        labels = np.char.mod("%.12g", points + 0.0).astype(object)
        cells = runs.table.cells.assign(**dict(zip(self._names, labels.T, strict=True)))
        return replace(moved(runs, self._names, labels.astype(float)), table=replace(runs.table, cells=cells))

    def admit(self, runs: Runs) -> Mask:
        """Tell which runs lie within the ranges and pass the conditions."""
        candidates = self._task.experiment.candidates
        points = self._points(runs)
        admitted = ((points >= self._low) & (points <= self._high)).all(axis=1)
        multiples = points[:, self._steps > 0] / self._steps[self._steps > 0]
        admitted &= np.isclose(multiples, np.rint(multiples), 1e-9, 1e-9).all(axis=1)
        for condition in candidates.filters:
            admitted &= condition.holds(cell_values(runs.table, candidates, condition.columns, "--where"))
        return np.asarray(admitted)

    def _rounded(self, points: Array, digits: int, push: Array | float = 0.0) -> Array:
        """Round to so many digits of a setting, or of ten spacings of the grid if that is finer.

        Each setting is first moved by `push` times the step that it is rounded to. The ends of a range stay.
        """
        spacings = self._spacings(points)
        steps = 10.0 ** (np.floor(np.log10(np.clip(np.abs(points), spacings, 10 * spacings))) + 1 - digits)
        steps = np.where(
            self._steps > 0, self._steps * np.maximum(np.floor(steps / self._steps.clip(1e-300)), 1), steps
        )
        at_end = (points == self._low) | (points == self._high)
        return np.where(at_end, points, np.clip(np.round(points / steps + push) * steps, self._low, self._high))

    def near(self, runs: Runs, generator: np.random.Generator) -> Runs:
        """Return some random settings, each within one spacing of the grid from one of the runs."""
        copies = runs.take(np.arange(_PROBES) % len(runs))
        points = self._points(copies)
        points = np.clip(
            points + self._spacings(points) * generator.uniform(-1, 1, points.shape), self._low, self._high
        )
        probes = self.placed(copies, self._rounded(points, _PROBE_DIGITS))
        is_admitted = self.admit(probes)
        return probes.take(is_admitted) if is_admitted.any() else runs

    def refined(self, plan: Outcome, settings: Settings) -> Runs:
        """Return the plan's runs at a nearby optimum, rounded as far as that loses next to nothing."""
        information = self._task.information.coarsened(_SCENARIOS)
        runs = plan.runs
        counts = plan.counts
        places = np.arange(len(runs))
        is_tied = len(runs) > _MOST_APART or bool(self._task.experiment.options.pure_error)
        if is_tied:
            runs, counts, places = self._task.grouping.condensed(runs, counts)
        descent = Descent(self._task, information, runs, counts, self._box(runs), is_tied=is_tied)
        points, _, push = descent.run(settings)
        before, after = (information.value(each, counts) for each in (runs, moved(runs, self._names, points)))
        loss = max(_ROUNDING_LOSS * (1 - after / before), OPTIMAL / 3)
        dialled = self._dialled(information, runs, counts, points, push, min(after * (1 + loss), before))
        return plan.runs if dialled is None else self.placed(plan.runs, self._points(dialled)[places])

    def refined_weights(self, weights: Outcome, settings: Settings) -> Outcome:
        """Return weights on better settings. Those that meet become one, and those with hardly any weight go."""
        information = self._task.coarse
        runs = weights.runs
        reweigh = not self._task.limits.options.is_limited
        descent = Descent(self._task, information, runs, weights.counts, self._box(runs), reweighs=reweigh)
        points, counts, push = descent.run(settings)
        cells = self.placed(runs, self._rounded(points, _SAME_DIGITS)).table.cells
        groups = numbered(len(runs), (column for _, column in cells.items())) if reweigh else np.arange(len(runs))
        totals = np.bincount(groups, counts).astype(float)
        order = np.lexsort([-counts, groups])
        least = 1e-6 * totals.sum() if reweigh else 0.0
        kept = order[first_rows(groups[order])][totals > least]
        counts = totals[groups[kept]] * (counts.sum() / totals[groups[kept]].sum())
        before = information.value(runs, weights.counts)
        after = information.value(moved(runs.take(kept), self._names, points[kept]), counts)
        goal = min(after * (1 + _WEIGHTS_LOSS), before)
        dialled = self._dialled(information, runs.take(kept), counts, points[kept], push[kept], goal)
        return weights if dialled is None else replace(weights, runs=dialled, counts=counts)

    def _box(self, runs: Runs) -> Box:
        return Box(self._names, self._low, self._high, self._spacings(self._points(runs)))

    def _dialled(
        self, information: Information, runs: Runs, counts: Array, points: Array, push: Array, goal: float
    ) -> Runs | None:
        """Return the runs with the fewest digits that keep to the limits and reach the `goal`, if any do.

        Failing that, return the best that improve on the runs as they were.
        """
        best = None
        best_value = information.value(runs, counts)
        distances = (0, 0.5, 1.5) if push.any() else (0,)
        for digits in range(1, _ALL_DIGITS + 1):
            trials = (self.placed(runs, self._rounded(points, digits, far * push)) for far in distances)
            trial = next((trial for trial in trials if self._is_allowed(trial, counts)), None)
            value = math.inf if trial is None else information.value(trial, counts)
            if value <= goal:
                return trial
            if value < best_value * (1 - 10 * OPTIMAL):
                best, best_value = trial, value
        return best

    def _is_allowed(self, runs: Runs, counts: Array) -> bool:
        limits = self._task.limits
        # Weights for a task of runs are only its relaxation, which is solved again within the limits.
        is_plan = limits.runs is None or (counts == np.round(counts)).all()
        is_broken = is_plan and any(
            activity.broken for activity in activities(limits, runs, counts)[: len(limits.totals)]
        )
        return bool(self.admit(runs).all()) and not is_broken
