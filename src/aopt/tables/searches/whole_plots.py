"""Split plots on a list of candidates. Annealing finds the plan, unless the possible plots are few enough to list."""

import contextlib
import math
from dataclasses import dataclass, field, replace

import numpy as np

from aopt.errors import NoLatticeError, NoPlanFoundError, NotEstimableError, listing, warn
from aopt.exact.incumbent import OPTIMAL
from aopt.exact.plan import find_plan, relax
from aopt.exact.proof.split_plot_bound import best_counts, one_pass_bound
from aopt.exact.search.on_lattice import best_plan
from aopt.exact.split_plots import SplitPlots
from aopt.linalg.arrays import Array, Indices, sample_rows
from aopt.linalg.random_effects import within_groups
from aopt.linalg.span import rank_of
from aopt.solvers.base import Settings
from aopt.system.progress import Progress
from aopt.tables.information import Information
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.models.outside import Runs, numbered, sorted_order
from aopt.tables.searches import lattices, listed
from aopt.tables.searches.outcome import Outcome
from aopt.tables.task import Task

_SCENARIOS = 32  # of the annealing, and of the steps towards the bound
_MOST_ENTRIES = 3_000_000  # in the rows of all possible whole plots
_MOST_LIMITS = 60  # on the numbers of those plots
_PROVABLE_PLOTS = 600
_BOUNDING_SHARE = 0.4  # of a time limit
_GAP = 2e-4  # the verdict shows a tenth of a percent
_PROBED_ROWS = 20_000
# On a lattice every plot is a parameter, and every run is visited in each sweep.
_MOST_LATTICE_PLOTS = 200
_MOST_LATTICE_RUNS = 4000
# In a sparser table, a hard factor can seldom change in all the runs of a plot.
_LEAST_DENSITY = 0.6


@dataclass(order=True)
class _Proof:
    """A `bound` and the `method` that proved it, with the fractional design behind it and any plan found on the way."""

    bound: float
    method: str
    counts: Array = field(compare=False)
    runs: Runs | None = field(default=None, compare=False)


def suit_a_lattice(task: Task) -> bool:
    plots = task.grouping.plots
    return plots is None or (len(plots) <= _MOST_LATTICE_PLOTS and plots.sum() <= _MOST_LATTICE_RUNS)


def _groups(task: Task, term: str) -> Indices:
    """Number the settings that stay constant within a group of this term, for each candidate offered."""
    grouping = task.grouping
    model = task.experiment.model
    offered = task.limits.offered
    columns = []
    if term == next(iter(grouping.sizes)):  # Only the whole plots hold anything constant.
        columns = [np.asarray(model.values[name]) for name in grouping.hard]
        columns += [blocks.of(model.table) for blocks in task.limits.blockings if blocks.name in grouping.outer]
    return numbered(len(offered), (column[offered] for column in columns))


def _split_plots(task: Task, information: Information, term: str) -> SplitPlots:
    roots, rows = information.rows(information.candidates)
    loadings = math.sqrt(task.grouping.ratios[term]) * roots[:, task.limits.offered]
    return SplitPlots(task.limited(information.problem(rows)), loadings, _groups(task, term), task.grouping.sizes[term])


def _require_enough(task: Task) -> None:
    """Raise an error if the plots are too few. Each parameter that only the hard columns inform needs a plot."""
    experiment = task.experiment
    lattices.require_runs(task)
    if len(experiment.root) or experiment.options.criterion == "c" or experiment.options.predict is not None:
        return
    sample = sample_rows(len(task.limits.offered), _PROBED_ROWS)
    A = experiment.basis(experiment.model.matrix[task.limits.offered[sample]])
    within = within_groups(A, _groups(task, WHOLE_PLOT)[sample], np.ones(len(A)))
    needed = rank_of(A, np.sqrt(len(A))) - rank_of(within, np.sqrt(len(A)))
    if needed > (count := len(task.grouping.sizes[WHOLE_PLOT])):
        names = listing([*task.grouping.hard, *task.grouping.outer])
        raise NotEstimableError(
            f"{count} whole plot(s) are too few: the terms in {names} alone have {needed} "
            f"parameters with the intercept, so at least {needed} are needed; add whole plots, or drop such terms"
        )


def _multipliers(task: Task, settings: Settings) -> Array:
    """Return the limits' multipliers for independent runs. That also names any limits that no plan can meet."""
    return listed.best_weights(task, settings).multipliers if task.limits.options.is_limited else np.empty(0)


def plan(task: Task, settings: Settings) -> Outcome:
    _require_enough(task)
    early = settings if task.proves else settings.sparing((1 - _BOUNDING_SHARE) * settings.flops_left)
    multipliers = _multipliers(task, early)
    proof = _proof(task, WHOLE_PLOT, early)
    found = proof.runs
    value = math.inf if found is None else task.information.value(found, np.ones(len(found)))
    if value * (1 - OPTIMAL) > proof.bound:
        try:
            with Progress("plan", None) as display:
                annealed = _annealed(task, proof.counts, proof.bound, settings, display)
        except NoPlanFoundError:
            if found is None:
                raise
        else:
            if not task.information.value(annealed, np.ones(len(annealed))) >= value or found is None:
                found = annealed
    assert found is not None
    return replace(Outcome.of_runs(task, found, proof.bound), bound_method=proof.method, multipliers=multipliers)


def plan_on_sample(task: Task, settings: Settings) -> Outcome:
    """Plan a large split plot on a lattice. With so many runs, the sample of its candidates serves as well as all."""
    plots = _split_plots(task, task.information, WHOLE_PLOT)
    counts = best_counts(plots, replace(settings.sparing((1 - _BOUNDING_SHARE) * settings.flops_left), tol=_GAP))
    with Progress("plan", None) as display:
        return Outcome.of_runs(task, _annealed(task, counts, 0.0, settings, display), None)


def _annealed(task: Task, counts: Array, lower_bound: float, settings: Settings, display: Progress) -> Runs:
    limits = task.limits
    is_plain = task.experiment.guess is None and not (limits.totals or limits.options.has_caps)
    if is_plain and suit_a_lattice(task):
        with contextlib.suppress(NoLatticeError):
            lattice = lattices.column_lattice(task, 1.0 if limits.blockings else _LEAST_DENSITY)
            levels = best_plan(lattice.problem, lower_bound, settings, display)
            return task.grouping.in_plots(task.offered(lattice.candidates(levels)))
    from aopt.exact.annealing.split_plot_annealer import PlotAnnealing

    plots = _split_plots(task, task.information.coarsened(_SCENARIOS), WHOLE_PLOT)
    candidates = task.offered(np.arange(len(limits.offered)))
    blocks = limits.layout(candidates.table)
    order = sorted_order(candidates.values, blocks[0], plots.groups)
    goal = lower_bound * (1 + OPTIMAL) if len(task.information.rule) <= _SCENARIOS else 0.0
    places = PlotAnnealing(plots, counts.sum(axis=0), order, blocks, settings).search(1.0, goal, display)
    return task.grouping.in_plots(task.offered(order[places]))


def bound(outcome: Outcome, settings: Settings) -> Outcome:
    """Prove a bound. Leaving out a random term only adds information, so each term's own bound holds for all."""
    task = outcome.task
    multipliers = _multipliers(task, settings)
    proof = max(_proof(task, term, settings) for term in task.grouping.sizes)
    return replace(outcome, lower_bound=proof.bound, bound_method=proof.method, multipliers=multipliers)


def _proof(task: Task, term: str, settings: Settings) -> _Proof:
    """Return the best bound that is cheap to prove, if the groups of this term were the only ones."""
    half = replace(settings.sparing(settings.flops_left / 2), tol=_GAP)
    counts = best_counts(_split_plots(task, task.information.coarsened(_SCENARIOS), term), half)
    parts = task.information.parts(len(task.experiment.model.table))
    one_pass = one_pass_bound(((share, _split_plots(task, part, term)) for share, part in parts), counts)
    proof = _Proof(one_pass, "relaxation", counts)

    split = _split_plots(task, task.coarse, term)
    limits = split.problem.limits
    rows = len(limits.low) + np.count_nonzero(limits.upper < limits.runs)
    count = split.count_plots()
    entries = count * int(split.sizes.max()) * (split.problem.n * len(split.shares) + int(rows))
    if (
        entries > _MOST_ENTRIES * settings.effort
        or rows > _MOST_LIMITS
        or not task.coarse.rule.exact
        or settings.expired
    ):
        if task.proves:
            warn("there are too many possible whole plots for --prove; the bound is a relaxation's")
        return proof
    plots = split.all_plots()
    problem = split.on_plots(plots)
    relaxed = relax(problem, deadline=settings.deadline)
    proof.bound = max(one_pass, relaxed.lower_bound)
    if count > _PROVABLE_PLOTS and not task.proves:
        return proof
    try:
        brief = replace(settings, effort=settings.effort / 4)
        found = find_plan(problem, relaxed, settings if task.proves else brief, "full" if task.proves else "brief")
    except (NotEstimableError, NoPlanFoundError):
        return proof
    # The chosen plots are sorted by size, and go to the places of those sizes.
    chosen = np.repeat(found.support, found.counts[found.support])[np.argsort(np.argsort(split.sizes, kind="stable"))]
    runs = task.offered(np.concatenate([plots[number] for number in chosen]))
    proof = max(proof, _Proof(found.lower_bound, found.bound_method, counts))
    return replace(proof, runs=runs.grouped(term, np.repeat(np.arange(len(chosen)), split.sizes)))
