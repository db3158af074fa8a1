"""Plans and weights on a list of candidates, with independent runs or random blocks."""

import functools
import math
from dataclasses import replace

import numpy as np

from aopt.core.certificate import Score, bound_from
from aopt.core.linear_program import maximise
from aopt.exact.plan import best_bound, find_incumbent, relax, relax_within
from aopt.exact.proof.few_runs import few_runs_bounds
from aopt.exact.repeats import repeating_plan
from aopt.exact.schedule import ProofEffort
from aopt.linalg.arrays import sample_rows
from aopt.solvers.base import Settings
from aopt.solvers.driver import solve
from aopt.tables.models.outside import sorted_order
from aopt.tables.searches.lattices import listed_lattice
from aopt.tables.searches.outcome import Outcome
from aopt.tables.searches.ranges import Ranges, refinable
from aopt.tables.task import SEARCH_ENTRIES, Task

_WEIGHTS_TOL = 1e-9
_REFINEMENTS = 3
_PROBINGS = 4
_PLAINLY_MISSED = 1.5  # times the grid's largest sensitivity; a smaller excess is left to the refinement
_MOST_ADDED = 150
_POOR_CERTIFICATE = 0.5  # of its own design's value


def _weights(task: Task, score: Score) -> Outcome:
    """Return a design of the task's problem as an outcome. Its bound holds only if the search's rule is the guess."""
    counts = task.problem.runs * score.weights[score.support < len(task.limits.offered)]
    multipliers = task.problem.feasible.given_multipliers(score.multipliers) / score.value
    lower_bound = score.lower_bound if task.coarse.rule.exact else None
    return Outcome(task, task.offered(score.support), counts, lower_bound, multipliers=multipliers)


def best_weights(task: Task, settings: Settings) -> Outcome:
    """Return the best weights. For a task of runs they are its relaxation, and sum to the number of runs."""
    if task.runs is not None:
        return _weights(task, relax_within(task.problem, settings))
    tol = _WEIGHTS_TOL * (1 if task.experiment.guess is None else 10)
    design = solve(task.problem, tol=tol, time_limit=settings.seconds_left, seed=settings.seed)
    lower_bound = design.value * design.efficiency_bound if task.coarse.rule.exact else None
    found = Outcome(task, task.offered(design.support), design.weights[design.support], lower_bound)
    return replace(found, relaxed=found)


def plan(task: Task, settings: Settings) -> Outcome:
    score = relax_within(task.problem, settings)
    # A proof on the grid is wasted under a guess that the search only samples, or whose settings will move.
    is_final = task.coarse.rule.exact and (task.experiment.guess is None or not refinable(task))
    effort: ProofEffort = "brief" if is_final else "none"
    if task.proves:
        effort = "full"
    first = settings.sparing(settings.flops_left / 2) if task.experiment.options.pure_error else settings
    found = find_incumbent(task.problem, score, first, effort, lattice=functools.partial(listed_lattice, task))
    runs = task.offered(found.support.repeat(found.counts))
    if (repeats := task.experiment.options.pure_error) and task.limits.repeats(runs, np.ones(len(runs))) < repeats:
        labels, made = task.limits.replicate_labels(task.offered(np.arange(len(task.limits.offered))))
        if task.limits.optional:
            labels = np.append(labels, -1)
        repeats -= len(made) - len(np.unique(made))
        runs = task.offered(repeating_plan(task.problem, score, settings, labels, made, repeats))
    relaxed = _weights(task, score)
    outcome = Outcome.of_runs(task, runs, found.lower_bound if task.coarse.rule.exact else None)
    is_decided = found.decided or not found.optimal
    return replace(
        outcome, decided=is_decided, multipliers=relaxed.multipliers, relaxed=relaxed, bound_method=found.bound_method
    )


def probed(task: Task, ranges: Ranges, settings: Settings) -> Task:
    """Return the task with settings that its grid misses, as it may where a model changes quickly."""
    for number in range(_PROBINGS):
        score = relax_within(task.problem, settings)
        probes = ranges.near(_weights(task, score).runs, np.random.default_rng(number))
        Y = score.certificate.reshape(-1, task.problem.n, task.problem.r)
        sensitivities = task.problem.runs * task.coarse.sensitivities(probes, Y)
        missed = np.flatnonzero(sensitivities > _PLAINLY_MISSED * score.sensitivities.max())
        if len(missed) == 0 or settings.expired:
            break
        task = task.including(probes.take(missed[sample_rows(len(missed), _MOST_ADDED)]))
    return task


def refined_weights(weights: Outcome, settings: Settings) -> Outcome:
    """Alternate between moving the settings of the best weights, and solving again with those among the candidates."""
    names = weights.refined
    value = weights.task.coarse.value(weights.runs, weights.counts)
    for _ in range(_REFINEMENTS if weights.task.runs is None else 1):
        before = value
        finer = Ranges(weights.task, names).refined_weights(weights, settings)
        weights = best_weights(weights.task.including(finer.runs), settings)
        value = weights.task.coarse.value(weights.runs, weights.counts)
        if weights.task.coarse.value(finer.runs, finer.counts) <= value * (1 + 1e-8):  # the grid has nothing to add
            weights = replace(weights, runs=finer.runs, counts=finer.counts)
            break
        if value > before * (1 - 1e-4) or settings.expired:
            break
    order = sorted_order(weights.runs.values)
    weights = replace(weights, runs=weights.runs.take(order), counts=weights.counts[order], refined=names)
    return replace(weights, relaxed=weights)


def bound(outcome: Outcome, settings: Settings) -> Outcome:
    task = outcome.task
    if task.coarse.rule.exact and not outcome.refined:
        score = relax(task.problem, deadline=settings.deadline)
        effort: ProofEffort = "full" if task.proves else "bound"
        proven, method = score.lower_bound, "relaxation"
        if task.runs is not None:
            proven, method = best_bound(task.problem, score, settings, effort, outcome.value)
        return replace(outcome, lower_bound=proven, bound_method=method, multipliers=_weights(task, score).multipliers)
    weights = outcome.relaxed or best_weights(task, settings)
    if outcome.refined and not weights.refined:
        weights = refined_weights(replace(weights, task=task, refined=outcome.refined), settings)
    proven = _accurate_bound(weights, settings) if weights.lower_bound is None else weights.lower_bound
    outcome = replace(
        outcome, task=weights.task, lower_bound=proven, bound_method="relaxation", multipliers=weights.multipliers
    )
    if task.runs is not None and task.coarse.rule.exact:
        for method, bound in few_runs_bounds(weights.task.problem, proven, settings).items():
            outcome = outcome.with_better_bound(bound, method)
    return outcome


def _accurate_bound(weights: Outcome, settings: Settings) -> float:
    """Return the bound that the certificate of some weights proves under the accurate rule."""
    task = weights.task
    information = task.information
    value, Y = information.certificate(weights.runs, weights.counts)
    sensitivities = information.sensitivities(information.candidates, Y)[task.limits.offered]
    if task.limits.optional:  # A run that is not made tells nothing.
        sensitivities = np.append(sensitivities, 0.0)
    largest = maximise(task.problem.feasible, sensitivities).value
    proven = 0.0 if math.isinf(value) else bound_from(value, information.prior_term(Y) + information.runs * largest)
    # At a singular optimum `M^-1 K` proves little, and only the solver has a good certificate.
    if (
        proven < _POOR_CERTIFICATE * value
        and len(information.rule) * task.experiment.model.matrix.size <= SEARCH_ENTRIES
    ):
        return max(proven, relax(task.limited(information.whole), deadline=settings.deadline).lower_bound)
    return proven
