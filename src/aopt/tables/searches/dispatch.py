"""The table of searches, and the three steps that use it: search, refine and certify."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from aopt.errors import InfeasibleError, NoPlanFoundError, NotEstimableError
from aopt.exact.incumbent import OPTIMAL
from aopt.linalg.arrays import Array
from aopt.solvers.base import Settings
from aopt.system.threads import serial_blas
from aopt.tables.models.outside import Runs
from aopt.tables.searches import in_fields, lattices, listed, whole_plots
from aopt.tables.searches.outcome import Outcome
from aopt.tables.searches.ranges import Ranges, curved, refinable
from aopt.tables.task import Task

# A search leaves this share of a time limit to the refinement and the bound. Under a guess they matter more.
_AFTER_SEARCH = 0.15
_AFTER_GUESSED_SEARCH = 0.5
_EFFORT_ON_GRID = 0.3  # of the default, when a guess's settings will be refined
_LEAST_GAIN = 1e-3  # a smaller gain is not worth settings with more digits, unless it makes the plan optimal
_LEAST_POTENTIAL_GAIN = 1e-2  # terms that are only potential must gain more, since their prior is a rough guess
_HASTY_EFFORT = 0.02


@dataclass(frozen=True)
class Route:
    """`plan` finds an outcome for a task that the search `serves`, and `bound` fills in the bound of any outcome."""

    serves: Callable[[Task], bool]
    plan: Callable[[Task, Settings], Outcome]
    bound: Callable[[Outcome, Settings], Outcome]


# The first that serves a task gets it.
SEARCHES = [
    Route(lambda task: task.lattice is not None and whole_plots.suit_a_lattice(task), lattices.plan, lattices.bound),
    Route(lambda task: task.lattice is not None, whole_plots.plan_on_sample, lattices.bound),
    Route(lambda task: bool(task.grouping.sizes), whole_plots.plan, whole_plots.bound),
    Route(lambda task: task.runs is None, listed.best_weights, listed.bound),
    Route(lambda task: True, listed.plan, listed.bound),
]


def _search_for(task: Task) -> Route:
    route = next(search for search in SEARCHES if search.serves(task))
    if not task.experiment.has_field:
        return route
    return replace(route, plan=partial(in_fields.plan, route.plan), bound=partial(in_fields.bound, route.bound))


def best_outcome(task: Task, settings: Settings) -> Outcome:
    """Search, refine and certify. If time runs out before a plan is found, go on, since one may still exist."""
    try:
        with serial_blas():
            found = _searched(task, settings)
            if len(found.runs) == 0:
                raise InfeasibleError("no plan exists: the limits allow no run that adds any information; relax them")
            return _estimating(certified(_refined(found, settings), settings))
    except (NoPlanFoundError, NotEstimableError):
        if settings.deadline == math.inf:
            raise
    unhurried = replace(task, features=task.features - {"--prove"})
    with contextlib.suppress(NoPlanFoundError, NotEstimableError):
        return best_outcome(unhurried, Settings(seed=settings.seed, effort=_HASTY_EFFORT))
    return best_outcome(unhurried, Settings(seed=settings.seed))


def with_missed_settings(task: Task, settings: Settings) -> Task:
    """Return the task with more settings wherever a guessed model changes too quickly for the grid."""
    names = refinable(task)
    return listed.probed(task, Ranges(task, names), settings) if names and task.experiment.guess else task


def _searched(task: Task, settings: Settings) -> Outcome:
    is_guessed = task.experiment.guess is not None
    if refinable(task) or not task.coarse.rule.exact:
        settings = settings.sparing((_AFTER_GUESSED_SEARCH if is_guessed else _AFTER_SEARCH) * settings.flops_left)
    if refinable(task) and is_guessed:
        settings = replace(settings, effort=_EFFORT_ON_GRID * settings.effort)
    task = with_missed_settings(task, settings)
    return _search_for(task).plan(task, settings)


def _refined(found: Outcome, settings: Settings) -> Outcome:
    """Move the continuous factors off the grid's levels, if that gains enough."""
    task = found.task
    if not (names := refinable(task)):
        return found
    if task.runs is None:
        return listed.refined_weights(replace(found, refined=names), settings)
    on_grid = task.information.value(found.runs, found.counts)
    if math.isinf(on_grid):
        return found
    runs = Ranges(task, names).refined(found, settings)
    value = task.information.value(runs, found.counts)
    least_gain = _LEAST_GAIN if curved(task, with_potential=False) else _LEAST_POTENTIAL_GAIN
    is_worthwhile = value < on_grid * (1 - least_gain)
    # Under a guess the grid may be a poor one, so the bound includes the refined settings even if the plan stays.
    if not is_worthwhile and task.experiment.guess is None:
        return found
    finer = replace(
        found, task=with_settings(task, runs, names), runs=runs, lower_bound=None, decided=True, refined=names
    )
    finer = certified(replace(finer, value=value), settings)
    if found.lower_bound and not finer.lower_bound:
        return found
    if is_worthwhile or finer.efficiency >= 1 - OPTIMAL:
        return finer
    return replace(finer, runs=found.runs, value=on_grid)


def with_settings(task: Task, runs: Runs, names: tuple[str, ...]) -> Task:
    """Return the task whose space also has these runs' settings of the named ranges."""
    return task.including(runs) if task.lattice is None else lattices.with_fine_levels(task, runs, names)


def certified(outcome: Outcome, settings: Settings) -> Outcome:
    """Fill in the outcome's value and its bound, where it lacks them."""
    if math.isnan(outcome.value):
        outcome = replace(outcome, value=outcome.task.information.value(outcome.runs, outcome.counts))
    if outcome.lower_bound is None and outcome.value < math.inf:
        with serial_blas():
            outcome = _search_for(outcome.task).bound(outcome, settings)
    # A bound that is met exactly may come out above the value by rounding.
    is_met = outcome.value < (outcome.lower_bound or 0.0) < outcome.value * (1 + 1e-9)
    return replace(outcome, lower_bound=outcome.value) if is_met else outcome


def _estimating(outcome: Outcome) -> Outcome:
    if outcome.value < math.inf:
        return outcome
    task = outcome.task
    scope = " under every guess" if len(task.information.rule) > 1 else ""
    remedy = "allow more runs"
    if task.grouping.sizes:
        remedy += " or whole plots"
    if task.limits.totals:
        remedy += ", or relax the limits"
    raise NotEstimableError(f"no plan of runs={task.runs} that estimates what is asked{scope} was found; {remedy}")


def quick_bound(outcome: Outcome, guess: Array) -> float:
    """Return a bound on all plans for the outcome's task, if the parameters are known to be this guess."""
    task = replace(outcome.task, information=outcome.task.information.at(guess), features=frozenset())
    with serial_blas():
        if task.grouping.sizes:
            return whole_plots.bound(replace(outcome, task=task), Settings(effort=_HASTY_EFFORT)).lower_bound or 0.0
        return listed.best_weights(task, Settings()).lower_bound or 0.0


def unproven_plan(task: Task, settings: Settings) -> Runs:
    """Return the runs that the task's search finds on the grid."""
    with serial_blas():
        return _search_for(task).plan(replace(task, features=frozenset()), settings).runs


def draft(task: Task, settings: Settings) -> Outcome:
    """Return what the search finds on the grid, without refining it or proving anything more."""
    with serial_blas():
        found = _search_for(task).plan(task, settings)
        return _estimating(certified(replace(found, lower_bound=found.lower_bound or 0.0), settings))
