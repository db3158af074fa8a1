"""`evaluate`: a plan from any source, scored against the best that the candidates allow."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from aopt.errors import InputError, NotEstimableError, listing, warn
from aopt.linalg.arrays import Array, Mask
from aopt.sheets.reading import Source
from aopt.sheets.table import Table
from aopt.sheets.values import read_numbers
from aopt.solvers.base import Settings
from aopt.solvers.driver import deadline_after
from aopt.tables import combinations
from aopt.tables.limits.activity import activities
from aopt.tables.limits.centre import centre_runs
from aopt.tables.limits.grouping import Grouping
from aopt.tables.limits.limits import read_blockings
from aopt.tables.models.basis import Basis
from aopt.tables.models.experiment import Experiment, load_experiment
from aopt.tables.models.model_cautions import warn_of_raw_scales
from aopt.tables.models.outside import (
    COUNTS_HEADER,
    Runs,
    are_candidates,
    check_runs,
    first_rows,
    numbered,
    read_runs,
    unmeasured,
)
from aopt.tables.options import Options, Planned, checking_names
from aopt.tables.planning import own_column, search_settings
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.result import Result
from aopt.tables.reports.summary import in_words
from aopt.tables.searches.dispatch import certified, with_missed_settings, with_settings
from aopt.tables.searches.outcome import Outcome
from aopt.tables.searches.ranges import Ranges, continuous, refinable
from aopt.tables.task import Task

# Of a time limit, the plan's own criterion takes this share, and each of the others half of the rest.
_OWN_SHARE = 0.5


@checking_names
def evaluate(
    plan: Source | Planned,
    candidates: Source | None,
    model: str,
    *,
    weights: str | None = None,
    counts: str | None = None,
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
    prove: bool = False,
    time_limit: float | None = None,
) -> Result:
    """Score a plan from any source against the best that the candidates and the limits allow.

    Parameters
    ----------
    plan : DataFrame, path or Result
        The runs, one a row. They need not be candidates.
    candidates : DataFrame, path, or None
        The settings that the plan could have used. It is None if `factor` or `mixture` gives them.
    model : str
        The formula that will be fitted, such as `"solvent + quad(temp, time)"`.
    weights, counts : str, optional
        The plan's column of proportions, or of the numbers of times that each row is run.
    factor, step, mixture, mixture_steps, where
        These declare and filter the candidates, as in `factor=["temp=60:100", "solvent=water,ethanol"]`.
    criterion, region, predict, contrast, at, versus, noise_var, prior_var, done
        These say what is to be estimated, and what is known. The default criterion, I, is the mean variance of the
        predictions at the candidates.
    replicates, max_replicates, max_runs, limit, blocks, center_points, pure_error
        These limit the plans that this one is compared with. The result says which limits this plan breaks.
    potential, potential_var, nonlinear, family, link, guess
        These add terms that may be real, or describe a model that is not linear, with a guess of its parameters.
    hard_to_change, whole_plots, whole_plot_size, variance_ratio
        These describe a split plot. A column `whole_plot` in the plan counts without them.
    effect, power, alpha, test
        With an `effect`, the result has each term's power. With a `power`, it has the least effect detected.
    encoding, decimal, prove, time_limit
        These say how text files are read, and how long the bound is sharpened. `help(design)` has more on each option.

    Returns
    -------
    Result
        It has the plan's `value` and `efficiency_bound`, its `efficiencies` under I, A and D, and `summary()`.

    Examples
    --------
    >>> import pandas as pd
    >>> plan = pd.DataFrame({"temp": [70, 70, 90, 90]})
    >>> round(evaluate(plan, None, "temp", factor="temp=60:100:5", criterion="D").efficiency_bound, 3)
    0.5
    """
    asked = dict(locals())
    if weights is not None and counts is not None:
        raise InputError("give --weights or --counts, not both")
    request = Options.of(asked)
    if candidates is None and not (request.factor or request.mixture):
        raise InputError(
            "evaluate needs the settings that the plan could have used: give --candidates TABLE, which may be the plan "
            "itself, or --factor or --mixture"
        )
    settings = search_settings(0, time_limit, prove)
    experiment = load_experiment(candidates, model, request)
    given, masses, runs = _read_plan(plan, experiment, weights, counts)
    source = given.table.source
    features = request.features | ({"--prove"} if prove else set())
    blockings = read_blockings(experiment, runs)
    if runs is None:  # the plan is then compared with weights that have no replicates, as a warning has said
        features = features - {"--no-replicates"} | {combinations.WEIGHTS}
        if experiment.model.formula.random:
            features.add(combinations.RANDOM)
        if request.is_split_plot:
            features.add("--whole-plots")
        combinations.require_supported(features, f"{source} holds weights, and ")
        grouping = Grouping.to_plan(experiment, blockings, None)
        masses = masses / masses.sum()
    else:
        grouping, given = Grouping.of_plan(experiment, blockings, given, masses)
    task = Task.of(experiment, runs and (request.max_runs or runs), blockings, grouping, features)
    outside = check_runs(given, experiment.candidates)
    if request.center_points:
        outside &= ~task.limits.is_at_centre(given)
    experiment.model.rows(given.table, given.values)  # names any cell at fault
    if math.isinf(value := task.information.value(given, masses)):
        raise _singular(task, given)

    broken = [in_words(activity) for activity in activities(task.limits, given, masses) if activity.broken]
    if broken:
        warn(f"{source} does not keep to the limits: {listing(broken, 6, '; ')}")
    unscored = Outcome(task, given, masses, value=value)
    is_compared = experiment.guess is None and not experiment.has_field
    own = settings.sparing((1 - _OWN_SHARE) * settings.flops_left) if is_compared else settings
    outcome, admitted = _certified(unscored, own, lenient=bool(broken))
    compare = partial(_side_by_side, unscored, outcome, time_limit, bool(broken)) if is_compared else None
    findings = Findings(task, outcome, given.table, int((outside & ~admitted).sum()), compare)
    return Result.of(findings, given.table.cells.reset_index(drop=True), "evaluate", asked)


def _certified(plan: Outcome, settings: Settings, *, lenient: bool) -> tuple[Outcome, Mask]:
    """Bound the rivals of a given plan, and tell which of its runs count as candidates for lying within the ranges.

    If `lenient`, limits that no plan can meet are dropped.
    """
    task = plan.task
    admitted, within = _within_ranges(task, plan.runs)
    is_off_grid = bool((admitted & ~are_candidates(plan.runs.values, task.experiment.candidates)).any())
    refined = refinable(task) if is_off_grid or task.experiment.guess else ()
    try:
        wider = with_missed_settings(task, settings)
        if task.lattice is None and (count := task.experiment.options.center_points):
            wider = wider.including(centre_runs(task.experiment, task.limits.blockings, count))
        wider = with_settings(wider, within, continuous(task)) if is_off_grid else wider
        outcome = certified(replace(plan, task=wider, refined=refined), settings)
    except InputError as error:
        if not lenient:
            raise
        warn(f"{plan.runs.table.source} is compared with plans that have no limits, because {error}")
        free = task.on(replace(task.experiment, options=task.experiment.options.without_limits()))
        return _certified(replace(plan, task=free), settings, lenient=False)
    if is_off_grid and not outcome.lower_bound:  # on a lattice, no bound may hold between the levels
        return certified(plan, settings), np.zeros_like(admitted)
    return outcome, admitted


def _within_ranges(task: Task, plan: Runs) -> tuple[Mask, Runs]:
    """Tell which runs differ from a candidate only within the continuous ranges, and return them as candidates."""
    names = continuous(task)
    if not names:
        return np.zeros(len(plan), dtype=bool), plan
    candidates = task.information.candidates
    fixed = [name for name in plan.values if name not in names]
    both = [np.append(candidates.values[name], plan.values[name]) for name in fixed]
    both += [np.append(blocks.of(candidates.table), blocks.of(plan.table)) for blocks in task.limits.blockings]
    kinds = numbered(len(candidates) + len(plan), both)
    templates = first_rows(kinds)[kinds[len(candidates) :]]
    ranges = Ranges(task, names)
    placed = ranges.placed(candidates.take(templates % len(candidates)), plan.values[list(names)].to_numpy())
    admitted = ranges.admit(placed) & (templates < len(candidates))
    if task.lattice is not None:  # its sample lacks most combinations of the other factors
        on_levels = are_candidates(
            plan.values.assign(**candidates.values.loc[0, list(names)]), task.experiment.candidates
        )
        admitted = on_levels & ranges.admit(
            plan if set(candidates.table.columns) <= set(plan.table.columns) else placed
        )
    return admitted, placed.take(admitted)


def _side_by_side(plan: Outcome, outcome: Outcome, time_limit: float | None, lenient: bool) -> dict[str, Outcome]:
    """Return the outcome under each of the criteria I, A and D that is defined for this plan."""
    task = replace(plan.task, features=plan.task.features - {"--prove"})
    if task.experiment.options.criterion != "A":
        warn_of_raw_scales(task.experiment.model)
    found = {}
    for criterion in "IAD":
        if criterion == task.experiment.options.criterion:
            found[criterion] = outcome
            continue
        settings = Settings(deadline=deadline_after(time_limit and time_limit * (1 - _OWN_SHARE) / 2))
        with contextlib.suppress(NotEstimableError):
            judged = task.on(task.experiment.judged_by(criterion))
            judged.experiment.require_estimable(judged.experiment.basis, "")
            if math.isfinite(value := judged.information.value(plan.runs, plan.counts)):
                found[criterion] = _certified(replace(plan, task=judged, value=value), settings, lenient=lenient)[0]
    return found


def _singular(task: Task, plan: Runs) -> NotEstimableError:
    """Return an error that says what a plan with an infinite value lacks."""
    experiment = task.experiment
    source = plan.table.source
    rows = experiment.model.evaluate(plan.values)
    whole = task.coarse.whole
    needed = whole.n - whole.prior.rank
    if whole.coordinates.parts[0].estimability.needs_full_rank and (distinct := len(np.unique(rows, axis=0))) < needed:
        return NotEstimableError(
            f"{source} is singular: it has {distinct} distinct setting(s), and this model needs at least "
            f"{needed}; add runs, simplify the model, or give a prior with --prior-var"
        )
    experiment.require_estimable(Basis.of(rows, experiment.root, experiment.scales), f"{source} is singular and cannot")
    cause = "to rounding" if experiment.guess is None else "for some of the guesses"
    return NotEstimableError(
        f"{source} is singular, {cause}, and cannot estimate this model; add runs at other settings"
    )


def _read_plan(
    plan: Source | Planned, experiment: Experiment, weights: str | None, counts: str | None
) -> tuple[Runs, Array, int | None]:
    """Return the rows in use, how often each is run, and the number of runs unless these are weights."""
    given = read_runs(experiment.inputs, plan, "plan", experiment.candidates)
    if weights is None and counts is None:
        weights = _detect_weights(given.table, experiment)
    column = weights or counts
    masses = np.ones(len(given.table)) if column is None else _masses(given.table, column, whole=counts is not None)
    runs = None if weights else int(masses.sum())
    given = given.take(masses > 0)
    masses = masses[masses > 0]
    table = given.table
    options = experiment.options
    if (failed := unmeasured(given, experiment.candidates)).any():
        warn(f"{table.source}: row(s) {listing(table.lines[failed])} have no result, but are scored as planned")
    if not options.replicates and runs is None:
        warn(f"{table.source} may repeat a setting, but is compared with plans that do not (--no-replicates)")
    return given, masses, runs


def _detect_weights(plan: Table, experiment: Experiment) -> str | None:
    """Return the column of weights that `design` writes, if the plan has it. Warn of others that may hold weights."""
    candidates = experiment.model.table
    own = own_column("weight", candidates)
    responses = experiment.candidates.formula.responses(plan)
    for name in sorted(set(plan.columns) - set(responses), key=lambda name: (name != own, name)):
        if candidates.find(name) and name != own:
            continue
        try:
            masses = read_numbers(plan, name)
        except InputError:
            continue
        shares = len(masses) > 1 and masses.min() >= 0 and abs(masses.sum() - 1) < 0.01
        if name == own and (shares or masses.tolist() == [1]):
            return name
        if shares or (COUNTS_HEADER.fullmatch(name.casefold()) and (masses != 1).any()):
            warn(
                f"{plan.source} is read as one run a row; if column {name!r} says otherwise, give --counts or --weights"
            )
    return None


def _masses(table: Table, name: str, *, whole: bool) -> Array:
    masses = read_numbers(table, name)
    wrong = ~(masses >= 0) | (whole & (masses != np.round(masses)))
    if wrong.any():
        kind = "whole number" if whole else "number"
        raise InputError(f"{table.locate(int(wrong.argmax()), name)} must be a non-negative {kind}")
    if not masses.any():
        raise InputError(
            f"{table.source}, column {name!r}, is all zero; name the column that says how often each row is run"
        )
    return masses
