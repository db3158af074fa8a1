"""What was understood of a request, in words: the columns, the terms, and which settings count."""

import contextlib
import itertools
from typing import Any

import numpy as np

from aopt.errors import InputError, counted, listing
from aopt.sheets.table import cell_text
from aopt.tables.guesses.distributions import read_family
from aopt.tables.guesses.guess import Guess
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.extent import Extent
from aopt.tables.models.model import Model
from aopt.tables.models.region import ACCURACY
from aopt.tables.reports.findings import Findings
from aopt.tables.searches.ranges import curved, refinable
from aopt.tables.spaces.mixtures import Mixture

_MOST_LEVELS = 12
_MOST_TERMS = 60
_MOST_COLUMNS = 8
_SCENARIOS = 64


def factors(model: Model) -> list[dict[str, Any]]:
    """Describe each column of the model: a numeric one by its range, and a categorical one by its levels."""
    found = []
    for name, column in model.columns.items():
        values = model.values[name]
        if column.numeric:
            facts = {"type": "numeric", "low": values.min(), "high": values.max(), "values": int(values.nunique())}
        else:
            facts = {"type": "categorical", "levels": model.ordered_levels(name)}
        found.append({"name": name, **facts})
    return found


def column_lines(model: Model, mixture: Mixture | None) -> list[str]:
    """Say how each column was read."""
    lines = []
    for factor in factors(model):
        name = factor["name"]
        if factor["type"] == "categorical":
            text = f"categorical, {counted(len(factor['levels']), 'level')}: {listing(factor['levels'], _MOST_LEVELS)}"
        else:
            ends = (
                model.table.column(name).iloc[row] for row in (model.values[name].argmin(), model.values[name].argmax())
            )
            column = model.columns[name]
            unit = ""
            if column.kind == "time":
                unit = ", in hours" if column.layout == "clock" else ", in days"
            text = f"numeric, {' to '.join(map(cell_text, ends))} ({counted(factor['values'], 'value')}{unit})"
        lines.append(f"  {name}: {text}")
    if mixture is not None and mixture.rounded:
        lines.append(f"  {listing(mixture.names)}: rounded shares of a mixture, rescaled to sum to {mixture.total:g}")
    return lines


def understood(experiment: Experiment) -> list[str]:
    model = experiment.model
    lines = column_lines(model, experiment.candidates.mixture)
    kind = "parameters" if experiment.options.nonlinear else "terms"
    lines.append(f"  {kind}: {listing(model.term_columns, _MOST_TERMS) or 'none, so the mean is known'}")
    lines += [f"  random field: {field.words}" for field in model.formula.fields]
    return lines if experiment.guess is None else [*lines, *_on_the_guess(experiment, experiment.guess)]


def implied_means(experiment: Experiment) -> dict[str, dict[str, float]]:
    """Return the mean responses that the guess implies for each column, at its levels or at the ends of its range."""
    model = experiment.model
    if experiment.guess is None:
        return {}
    family = read_family(experiment.options.family, experiment.options.link)
    extent = Extent.of(experiment.candidates)
    rule = experiment.guess.rule(_SCENARIOS)
    found: dict[str, dict[str, float]] = {}
    for name in itertools.islice(model.columns, _MOST_COLUMNS):
        for value in model.levels[name][:_MOST_LEVELS] if name in model.levels else extent.ends(name):
            with contextlib.suppress(InputError), np.errstate(all="ignore"):  # The model may be undefined there.
                predictors = model.predictor(extent.around(model, name, value))(rule.values)[0].mean(axis=1)
                label = value if isinstance(value, str) else f"{value:.6g}"
                found.setdefault(name, {})[label] = float(rule.shares @ family.mean(predictors))
    return found


def _on_the_guess(experiment: Experiment, guess: Guess) -> list[str]:
    model = experiment.model
    lines = [f"  guess: {guess.words}"]
    for name, means in implied_means(experiment).items():
        places = ", ".join(f"{mean:.3g} at {name} = {label}" for label, mean in means.items())
        lines.append(f"    it implies a mean of {places}")
    texts = [name for name in model.levels if name in model.term_columns and len(model.levels[name]) > 1]
    if texts and "Intercept" in model.term_columns and not (experiment.options.nonlinear or guess.as_given):
        example = ",".join(f"{texts[0]}[{level}]=..." for level in model.levels[texts[0]][:2])
        lines.append(f'    to guess the mean at each level instead, write --guess "{example}"')
    return lines


def notes(findings: Findings) -> list[str]:
    """Say what criterion I averages over, and which settings the runs may take, where the user may expect otherwise."""
    task = findings.task
    experiment = findings.experiment
    lines = _on_the_average(experiment)
    if refined := findings.outcome.refined:
        others = (
            "and those settings count as candidates" if task.lattice is None else "of which the bound allows for 200"
        )
        lines[1:] = [f"The settings of {listing(refined)} were refined between the grid's levels, {others}."]
    if staying := [name for name in curved(task) if name not in refinable(task)]:
        causes = "--prove, a cap on replicates, or a limit that fixes a sum"
        lines.append(f"The settings of {listing(staying)} keep to the grid's levels, as they do under {causes}.")
    if task.lattice is not None:
        lines.append("The grid is not listed: the search changes one factor at a time.")
        if experiment.options.filters:
            lines.append("The count of candidates ignores --where, and so may the bound.")
        if task.limits.totals:
            lines.append("The bound ignores the limits, so it may be loose.")
    return lines + experiment.inputs.sheets


def _on_the_average(experiment: Experiment) -> list[str]:
    space = experiment.candidates.space
    options = experiment.options
    if space is None or options.criterion != "I" or options.predict is not None:
        return []
    if experiment.predicted is not None and experiment.candidates.averaged:
        return [
            f"Criterion I averages over the continuous region, by a rule of {len(experiment.predicted[1]):,} points."
        ]
    if experiment.region is None or not experiment.candidates.averaged:
        ranges = [axis.name for axis in space.axes if axis.span] + [part.name for part in space.components]
        if not any(column.numeric and name in ranges for name, column in experiment.model.columns.items()):
            return []
        points = "candidates" if experiment.candidates.unlisted else counted(len(experiment.model.table), "candidate")
        return [f"Criterion I averages over the {points}; add --region to average over the whole ranges."]
    used = []
    if levels := [f"{axis.name} = {_levels(axis.labels)}" for axis in space.axes if axis.span]:
        used.append(f"the levels {'; '.join(levels)}")
    if space.components:
        used.append(f"shares in steps of 1/{space.steps}")
        if space.filters or any((part.low, part.high) != (0, 1) for part in space.components):
            used[-1] += " and at the corners and centres of the region"
    how = "exactly" if experiment.region.exact else f"to about {ACCURACY:.1%}"
    return [
        f"Criterion I averages over the continuous region, {how}.",
        f"The runs, and the plans that the bound compares with, use {', and '.join(used)}.",
    ]


def _levels(labels: list[str]) -> str:
    return ", ".join(labels if len(labels) <= _MOST_LEVELS else [*labels[:3], "...", *labels[-2:]])
