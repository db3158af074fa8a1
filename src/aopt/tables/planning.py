"""`design`: from candidates and a formula to a run sheet."""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.arguments import whole_number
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
from aopt.tables.options import Options, Planned, checking_names
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.result import Result
from aopt.tables.run_count import fewest_runs
from aopt.tables.searches.dispatch import best_outcome, draft
from aopt.tables.searches.lattices import beats_a_list
from aopt.tables.searches.outcome import Outcome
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


@checking_names
def design(
    candidates: Source | None,
    model: str,
    *,
    runs: int | None = None,
    factor: str | Sequence[str] | Mapping[str, Any] = (),
    step: str | Sequence[str] | Mapping[str, float] = (),
    mixture: str | Sequence[str] | Mapping[str, Any] | None = None,
    mixture_steps: int | None = None,
    where: str | Sequence[str] = (),
    criterion: str = "I",
    region: bool | None = None,
    predict: Source | None = None,
    contrast: str | Sequence[float] | Mapping[str, float] | None = None,
    at: str | Mapping[str, Any] | None = None,
    versus: str | Mapping[str, Any] | None = None,
    noise_var: float = 1.0,
    prior_var: float | Sequence[float] | None = None,
    done: Source | Planned | Sequence[Source | Planned] | None = None,
    replicates: bool = True,
    max_replicates: int | str | None = None,
    max_runs: int | None = None,
    limit: str | Sequence[str] = (),
    blocks: str | Sequence[str] | None = None,
    potential: str | None = None,
    potential_var: float | None = None,
    center_points: int | None = None,
    pure_error: int | None = None,
    nonlinear: bool = False,
    family: str | None = None,
    link: str | None = None,
    guess: Source | Mapping[str, Any] | None = None,
    hard_to_change: str | Sequence[str] | None = None,
    whole_plots: int | str | Sequence[int] | None = None,
    whole_plot_size: int | None = None,
    variance_ratio: float | str | Mapping[str, float] | None = None,
    effect: float | None = None,
    power: float | None = None,
    alpha: float | None = None,
    test: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    prove: bool = False,
) -> Result:
    """Choose the runs of an experiment among candidate settings, and prove how efficient they are.

    Parameters
    ----------
    candidates : DataFrame, path, or None
        The settings that could be run, one a row. It is None if `factor` or `mixture` gives them. Every column reaches
        the sheet, and so does a named index.
    model : str
        The formula that will be fitted, such as `"solvent + quad(temp, time)"`. `(1|day)` adds a random block, and
        `"gp(x, y, range=900)"` a random field.
    runs : int, optional
        The number of runs. Without it, the result has the fewest runs that reach `power`, or else weights.
    factor : str, list or dict
        Factors and their levels, such as `["temp=60:100", "time=5:15:3", "solvent=water,ethanol"]`. Those are a
        continuous range, three even levels, and a list.
    step : str, list or dict
        The steps in which continuous factors can be set, such as `"temp=0.5"`.
    mixture, mixture_steps
        Components whose shares sum to 1, such as `"a,b,c=0:0.2"`, and the number of steps from 0 to 1 (default 10).
    where : str or list
        Conditions that a candidate must meet, such as `"temp + 2 * time <= 110"`.
    criterion : {"I", "A", "D", "c"}
        What is made small: the mean variance of the predictions, the sum of the coefficients' variances, their
        generalised variance, or the variance of one contrast.
    region, predict
        For criterion I, `region=True` averages over the whole ranges, and `predict` over the rows of a table.
    contrast, at, versus
        For criterion c, these give a combination of terms, or a setting to predict at, and one to compare it with.
    noise_var, prior_var
        The variance of one measurement, and any prior variance of the coefficients: one number, or one for each.
    done : DataFrame, path, Result, or a list of them
        The runs already made, which the new ones complement.
    replicates, max_replicates
        Whether a candidate may be run again, and how often at most: a number, or the name of a column.
    max_runs, limit
        `limit` bounds totals, such as `"sum(cost) <= 500"`. `max_runs` asks for as many runs as those allow.
    blocks : str or list
        Columns whose levels get equally many runs, or the sizes given, as in `"day=4,6"`.
    potential, potential_var
        Terms that the model leaves out but that may be real, and their prior variance over the noise's (default 1).
    center_points, pure_error : int
        So many runs are at the middle of all ranges, and at least so many repeat another run.
    nonlinear, family, link, guess
        A `nonlinear` model is arithmetic in columns and parameters. The `family` is `"binomial"`, `"poisson"` or
        `"gamma"`. Both need a `guess` of the parameters, such as `"e0=0,ed50=10:50"`, or a table of draws.
    hard_to_change, whole_plots, whole_plot_size, variance_ratio
        For a split plot, these give the columns that stay constant within a whole plot, the plots' number or sizes,
        and a plot's variance over a run's (default 1).
    effect, power, alpha, test
        The least change that matters, the power wanted, the level of the tests (default 0.05), and the terms to test.
    encoding, decimal : str, optional
        How text files are read, if that is ambiguous.
    time_limit, seed, prove
        The seconds to search in place of the default effort, the seed of the search and of the run order, and whether
        to go on until the plan is proven optimal.

    Returns
    -------
    Result
        It has the run `sheet`, its `value` and `efficiency_bound`, `summary()`, `figure()` and `save()`.

    Raises
    ------
    InputError
        If the request has a fault, or no plan can meet it. The message names the cause.

    Examples
    --------
    >>> plan = design(None, "quad(temp)", factor="temp=60:100:5", runs=4)
    >>> sorted(plan.sheet["temp"].tolist()), plan.optimal
    ([60, 80, 80, 100], True)
    """
    asked = dict(locals()) | {"seed": seed or None}
    request = Options.of(asked)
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
    sheet = _with_index(findings)
    if findings.task.runs is None:
        weights = [float(f"{weight:.12g}") for weight in findings.outcome.counts]
        sheet.insert(len(sheet.columns), own_column("weight", chosen.table), weights)
        return sheet
    if WHOLE_PLOT in chosen.groups:
        earlier = sum(len(np.unique(batch.groups[WHOLE_PLOT])) for batch in findings.task.grouping.made)
        sheet.insert(0, own_column(WHOLE_PLOT, chosen.table), earlier + 1 + chosen.groups[WHOLE_PLOT])
    sheet.insert(0, own_column("run", chosen.table), findings.experiment.made + np.arange(1, len(sheet) + 1))
    return sheet


def _with_index(findings: Findings) -> pd.DataFrame:
    """Return the chosen rows, after the named levels of the candidates' index. Refined settings have no label."""
    chosen = findings.outcome.runs
    candidates = findings.experiment.candidates
    sheet = chosen.table.cells.reset_index(drop=True)
    names = candidates.listed.index_names
    if not any(names) or (candidates.space is not None and findings.outcome.refined):
        return sheet
    labels = pd.DataFrame(list(chosen.table.lines) if len(names) > 1 else chosen.table.lines, dtype=object)
    for level, name in reversed(list(enumerate(names))):
        if name and name not in sheet:
            sheet.insert(0, name, labels[level].infer_objects())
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
