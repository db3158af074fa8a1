"""Among plans of the same value, choosing the one whose estimates are least aliased with the products left out.

The contenders are the textbook plans, and the best plan under a faint prior on those products. For a prior variance t
the covariance of the model's terms is `(X'X)^-1 + t B B' + O(t^2)`, where B is the alias matrix.
"""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from aopt.errors import NoLatticeError, NoPlanFoundError, NotEstimableError
from aopt.exact.search.textbook import textbook_plans
from aopt.solvers.base import Settings
from aopt.tables.analysis.aliasing import Aliasing
from aopt.tables.analysis.coding import Coding
from aopt.tables.analysis.strata import Strata
from aopt.tables.limits.activity import activities
from aopt.tables.limits.totals import cell_values
from aopt.tables.models.outside import Runs, first_rows, numbered
from aopt.tables.searches.dispatch import unproven_plan
from aopt.tables.searches.outcome import Outcome
from aopt.tables.task import Task

_SAME_VALUE = 1e-10
_FAINT_PRIOR = 1e-3
_EFFORT = 0.03  # of the default, for the search under that prior
_MOST_COLUMNS = 70  # of the model and the products together
_MOST_ENTRIES = 500_000  # in their rows at all candidates
_MOST_RUNS = 200


def least_aliased(found: Outcome, settings: Settings) -> Outcome:
    """Return the outcome with the least aliased plan that we can find of its value or better."""
    task = found.task
    if (
        task.runs is None
        or found.refined
        or task.experiment.options.nonlinear
        or task.experiment.has_field
        or len(task.experiment.model.columns) < 2
    ):
        return found
    best, aliasing = _best_of(found, list(_constructed(found, settings.seed)))
    columns = sum(aliasing.shares.shape)
    is_small = columns <= _MOST_COLUMNS and columns * len(task.experiment.model.table) <= _MOST_ENTRIES
    # A search cannot improve on a textbook plan with no complete alias by enough to be worth its time.
    may_gain = aliasing.largest > 0 and (best is found or bool(aliasing.complete))
    if may_gain and is_small and task.runs <= _MOST_RUNS and task.experiment.potential is None and not settings.expired:
        with contextlib.suppress(NoLatticeError, NoPlanFoundError, NotEstimableError):
            guarded = task.on(task.experiment.guarding_against(".^2", _FAINT_PRIOR))
            brief = replace(settings, effort=_EFFORT * min(1, _MOST_COLUMNS / 2 / columns))
            best = _best_of(best, [unproven_plan(guarded, brief)])[0]
    return best


def _best_of(found: Outcome, contenders: list[Runs]) -> tuple[Outcome, Aliasing]:
    """Return the best outcome, with its aliasing. A lower value wins, then less aliasing, then more distinct runs."""
    task = found.task
    outcomes = [found]
    for runs in contenders:
        counts = np.ones(len(runs))
        if not any(activity.broken for activity in activities(task.limits, runs, counts)):
            outcomes.append(replace(found, runs=runs, counts=counts, value=task.information.value(runs, counts)))
    least = min(outcome.value for outcome in outcomes)
    outcomes = [outcome for outcome in outcomes if outcome.value <= least * (1 + _SAME_VALUE)]
    strata = [Strata.of(task, outcome.runs, outcome.counts) for outcome in outcomes]
    coding = Coding(
        task.experiment.model,
        pd.concat([own.values for own in strata], ignore_index=True),
        task.experiment.candidates.mixture,
    )
    products = coding.left_out()
    ends = itertools.pairwise(np.cumsum([0, *(len(own.values) for own in strata)]))
    aliasings = [
        Aliasing.of(
            own,
            *(
                [replace(term, columns=term.columns[first:stop]) for term in terms]
                for terms in (coding.terms, products)
            ),
        )
        for own, (first, stop) in zip(strata, ends, strict=True)
    ]
    # A complete tie goes to a contender, since a textbook plan is the easier one to recognise.
    best = min(range(len(outcomes)), key=lambda i: (aliasings[i].rank, -len(strata[i].values), i == 0))
    return outcomes[best], aliasings[best]


def _constructed(found: Outcome, seed: int) -> Iterator[Runs]:
    """Give the textbook plans on the levels that the plan found uses, if all their runs are candidates."""
    task = found.task
    plan = found.runs
    if task.grouping.sizes:
        return
    names = list(dict.fromkeys([*(name for blocks in task.limits.blockings for name in blocks.names), *plan.values]))
    examples = {name: first_rows(_column(plan, name)) for name in names}
    for levels in textbook_plans(list(map(len, examples.values())), len(plan), np.random.default_rng(seed)):
        sources = {name: examples[name][own] for name, own in zip(names, levels.T, strict=True)}
        if (runs := _composed(task, plan, sources)) is not None:
            yield runs


def _column(runs: Runs, name: str) -> np.ndarray:
    return np.asarray(runs.values[name] if name in runs.values else runs.table.column(name).astype(str))


def _composed(task: Task, plan: Runs, sources: dict[str, np.ndarray]) -> Runs | None:
    """Return the candidates that take each named column from those rows of the plan, or None if some are missing."""
    if task.lattice is None:
        offered = task.offered(np.arange(len(task.limits.offered)))
        columns = (np.append(_column(offered, name), _column(plan, name)[rows]) for name, rows in sources.items())
        labels = numbered(len(offered) + len(plan), columns)
        places = first_rows(labels)[labels[len(offered) :]]
        return offered.take(places) if places.max() < len(offered) else None
    cells, values = (
        frame.assign(**{name: frame[name].array[rows] for name, rows in sources.items() if name in frame})
        for frame in (plan.table.cells, plan.values)
    )
    runs = task.grouping.in_blocks(Runs(replace(plan.table, cells=cells.astype(object)), values))
    candidates = task.experiment.candidates
    passes = (
        np.all(own.holds(cell_values(runs.table, candidates, own.columns, "--where"))) for own in candidates.filters
    )
    return runs if all(passes) else None
