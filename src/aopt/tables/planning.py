"""`design`: from candidates and a formula to a run sheet."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.checks import whole_number
from aopt.errors import InputError, NoLatticeError, NotEstimableError, TooFewRunsError, TooLargeError
from aopt.sheets.reading import Source
from aopt.sheets.table import Table
from aopt.solvers.base import Settings
from aopt.solvers.driver import deadline_after
from aopt.tables import combinations
from aopt.tables.formulas.field import mentions_field
from aopt.tables.limits.centre import centre_runs
from aopt.tables.limits.grouping import WHOLE_PLOT, Grouping, plot_numbers
from aopt.tables.limits.limits import read_blockings
from aopt.tables.models.experiment import Experiment, load_experiment, load_sample
from aopt.tables.options import Options
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.result import Result
from aopt.tables.run_count import fewest_runs
from aopt.tables.searches.lattices import beats_a_list
from aopt.tables.searches.outcome import Outcome
from aopt.tables.searches.table import best_outcome, draft
from aopt.tables.sizes import MAX_CANDIDATES, MAX_PLOTS, MAX_RUNS
from aopt.tables.spaces.factors import declared, read_space
from aopt.tables.spaces.grids import DEFAULT_STEPS
from aopt.tables.task import Task
from aopt.tables.ties import least_aliased

_FEWER = "; for fewer, simplify the model or give a prior with --prior-var"
# From so many factors and candidates on, annealing beats the tabu search on a list.
_MANY_FACTORS = 9
_MANY_CANDIDATES = 15_000
_FEW_LEVELS = 100
_BETTER_LISTED = {
    "--mixture",
    "--where",
    "--done",
    "--guess",
    "--whole-plots",
    "--whole-plot-size",
    "--prove",
    "--pure-error",
    combinations.WEIGHTS,
}


def design(
    candidates: Source | None,
    model: str,
    *,
    runs: int | None = None,
    power: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    prove: bool = False,
    **options: Any,
) -> Result:
    """Choose `runs` runs among the candidates, the fewest that reach a `power`, or with no size given, weights.

    `candidates` is a DataFrame, the path of a table, or None if `factor` or `mixture` gives them; `model` is a formula.
    The options are the command's other flags, as in docs/command.md.
    """
    request = Options.of(options | {"power": power})
    asked = {"candidates": candidates, "model": model, "runs": runs, "power": power, **options}
    asked |= {"time_limit": time_limit, "seed": seed or None, "prove": prove}
    settings = search_settings(seed, time_limit, prove)
    size = _most_runs(runs, request)
    is_searched = size is None and power is not None
    given = {"--runs": runs is not None, combinations.SIZE_SEARCH: is_searched, "--prove": prove}
    given[combinations.WEIGHTS] = size is None and power is None
    features = request.features | {name for name, is_given in given.items() if is_given}
    if is_searched and request.effect is None and request.guess is None:
        raise InputError("--power needs --effect to find the number of runs, or --runs to find the least effect")
    combinations.require_supported(features)
    experiment = _experiment(candidates, model, request, size or 1, features)

    def planned(runs: int | None, settings: Settings, is_draft: bool = False) -> Findings:
        task = task_for(experiment, runs, features)
        try:
            outcome = _with_centre(task, settings, draft if is_draft else _finished)
        except TooFewRunsError as error:
            centres = request.center_points or 0
            raise TooFewRunsError(
                error.runs + centres, error.enough + centres, error.least, "this model", _FEWER
            ) from None
        return Findings(task, _in_running_order(outcome, settings.seed), experiment.model.table)

    findings = fewest_runs(experiment, settings, planned) if is_searched else planned(size, settings)
    return Result.of(findings, _sheet(findings), "design", asked)


def _finished(task: Task, settings: Settings) -> Outcome:
    return least_aliased(best_outcome(task, settings), settings)


def _with_centre(task: Task, settings: Settings, search: Callable[[Task, Settings], Outcome]) -> Outcome:
    """Fix any centre points, and choose the other runs beside them."""
    if not (count := task.experiment.options.center_points):
        return search(task, settings)
    if count >= task.information.runs:
        raise TooFewRunsError(task.information.runs - count, task.experiment.rank, False)
    centre = task.grouping.in_blocks(centre_runs(task.experiment, task.limits.blockings, count))
    rest = search(task.beside(centre), settings)
    runs = rest.runs.joined(centre)
    return replace(rest, task=task, runs=runs, counts=np.ones(len(runs)))


def task_for(experiment: Experiment, runs: int | None, features: set[str]) -> Task:
    """Return the task of planning so many runs, or weights."""
    blockings = read_blockings(experiment, runs)
    grouping = Grouping.to_plan(experiment, blockings, runs)
    if grouping.plots is not None and len(grouping.plots) > MAX_PLOTS:
        raise TooLargeError(f"{len(grouping.plots):,} whole plots are past the limit of {MAX_PLOTS:,}; use fewer")
    return Task.of(experiment, runs, blockings, grouping, features)


def _experiment(candidates: Source | None, model: str, request: Options, runs: int, features: set[str]) -> Experiment:
    """Load the experiment. A grid that could be listed is only sampled, if the list would only cost time."""
    is_plain = features.isdisjoint(_BETTER_LISTED) and not request.is_limited and request.criterion != "c"
    if candidates is None and request.factor and is_plain and not mentions_field(model):
        space = read_space(**declared(request.factor, (), DEFAULT_STEPS, ()))
        is_wide = len(space.axes) >= _MANY_FACTORS and all(len(axis.labels) <= _FEW_LEVELS for axis in space.axes)
        if is_wide and _MANY_CANDIDATES < space.combinations <= MAX_CANDIDATES:
            sampled = None
            with warnings.catch_warnings(record=True) as held, contextlib.suppress(NoLatticeError, NotEstimableError):
                warnings.simplefilter("always")
                experiment = load_sample(model, request)
                sampled = experiment if beats_a_list(task_for(experiment, runs, features)) else None
            if sampled is not None:
                for warning in held:
                    warnings.warn(warning.message, stacklevel=3)
                return sampled
    return load_experiment(candidates, model, request)


def _sheet(findings: Findings) -> pd.DataFrame:
    chosen = findings.outcome.runs
    sheet = chosen.table.cells.reset_index(drop=True)
    if findings.task.runs is None:
        weights = [float(f"{weight:.12g}") for weight in findings.outcome.counts]
        sheet.insert(len(sheet.columns), own_column("weight", chosen.table), weights)
        return sheet
    if WHOLE_PLOT in chosen.groups:
        earlier = sum(len(np.unique(batch.groups[WHOLE_PLOT])) for batch in findings.task.grouping.made)
        sheet.insert(0, own_column(WHOLE_PLOT, chosen.table), earlier + 1 + chosen.groups[WHOLE_PLOT])
    sheet.insert(0, own_column("run", chosen.table), findings.experiment.made + np.arange(1, len(sheet) + 1))
    return sheet


def _most_runs(runs: int | None, request: Options) -> int | None:
    runs = request.max_runs if runs is None else whole_number("runs", runs, 1)
    if runs is None and request.whole_plots is not None and len(sizes := plot_numbers(request.whole_plots)) > 1:
        runs = sum(sizes)
    if runs is not None and runs > MAX_RUNS:
        raise TooLargeError(f"runs={runs:,} is past the limit of {MAX_RUNS:,}; leave it out to get weights")
    if request.hard_to_change is not None and request.whole_plots is None and request.whole_plot_size is None:
        raise InputError(
            "--hard-to-change needs --whole-plots: their number, or their sizes as in 5,5,4; or else --whole-plot-size"
        )
    return runs


def search_settings(seed: int, time_limit: float | None, prove: bool) -> Settings:
    """Check these arguments, and start the clock."""
    if not isinstance(prove, bool):
        raise InputError(f"prove must be True or False, not {prove!r}")
    return Settings(seed=whole_number("seed", seed, 0), deadline=deadline_after(time_limit))


def _in_running_order(outcome: Outcome, seed: int) -> Outcome:
    """Sort the runs by block and then by whole plot. The plots, and the runs within each, are in random order."""
    if outcome.task.runs is None:
        return outcome
    generator = np.random.default_rng(seed)
    runs = outcome.runs.take(generator.permutation(len(outcome.runs)))
    plots = runs.groups.get(WHOLE_PLOT)
    keys = [np.arange(len(runs)) if plots is None else generator.permutation(plots.max() + 1)[plots]]
    # The column with the fewest levels varies slowest, so that nested blocks stay within their outer ones.
    finest_first = sorted(outcome.task.limits.blockings, key=lambda blocks: len(blocks.labels))[::-1]
    runs = runs.take(np.lexsort([*keys, *(blocks.of(runs.table) for blocks in finest_first)]))
    return replace(
        outcome, runs=runs if plots is None else runs.grouped(WHOLE_PLOT, pd.factorize(runs.groups[WHOLE_PLOT])[0])
    )


def own_column(name: str, table: Table) -> str:
    """Return a name for a column of ours that no column of the user's has."""
    while name in table.columns:
        name = f"aopt_{name}"
    return name
