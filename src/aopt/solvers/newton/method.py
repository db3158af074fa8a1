"""The Newton method's outer loop, in the steps of docs/methods.md."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aopt.core.certificate import Score, score
from aopt.core.linear_program import require_feasible
from aopt.core.problem import Problem
from aopt.core.reach import require_reach
from aopt.solvers.base import Iterate, Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.constraints import Constraints
from aopt.solvers.newton.interior.linear_system import step_work
from aopt.solvers.newton.pool import Pool
from aopt.solvers.newton.round import Round
from aopt.solvers.newton.schedule import RoundSchedule
from aopt.solvers.newton.standard_form import StandardForm
from aopt.solvers.newton.start.first_order import FirstOrder
from aopt.solvers.newton.start.selection import (
    Start,
    expected_support,
    first_working_set,
    information_rank,
    perplexity,
    thin_out,
)
from aopt.solvers.newton.working_set import WorkingSet
from aopt.system.memory import fits


@dataclass(kw_only=True)
class _Iterate(Iterate):
    """Its design is certified only if the driver asks."""

    certify: Callable[[], Score]
    value: float = math.inf

    def check(self, problem: Problem, count: int) -> None:
        """Check nothing: these masses belong to the working set, and the design comes from `certify`."""

    def score(self, problem: Problem) -> Score:
        return self.certify()


def rounds(working: WorkingSet, settings: Settings) -> Iterator[_Iterate]:
    """An iteration is one solve on the working set. They end when rounding allows no more progress."""
    schedule = RoundSchedule(settings.tol, nothing_to_add=len(working.members) == working.form.problem.m)
    best: Score | None = None
    while not schedule.stalled:
        solved = working.solve(schedule.accuracy, settings)
        if schedule.pass_is_due(solved):
            _check_against_all(solved, schedule, settings)
            best = _better(best, solved.design)

        if solved.is_feasible or best is not None:
            yield _iterate(solved, best, settings)
        elif solved.point.out_of_time or settings.expired:
            settings = replace(settings, deadline=math.inf)  # even a stopped solve owes a feasible design

        # At a singular optimum idle points shape the certificate, so they leave only while the value falls.
        entered = working.exchange(solved, prune=schedule.descended(solved))
        schedule.plan_next(solved, entered, flat=working.looks_flat)
    if best is None and not solved.is_feasible:
        yield _iterate(solved, None, settings)


def _check_against_all(solved: Round, schedule: RoundSchedule, settings: Settings) -> None:
    """A pass renews the pool, and a closed gap is certified. If the pass may be the last, the certificate's serves."""
    if not schedule.next_pass_may_be_last:
        solved.renew_pool()
    if solved.epsilon <= settings.tol and solved.is_feasible:
        solved.certify(settings, last_resort=schedule.last_resort)
    if schedule.next_pass_may_be_last and not (solved.design and solved.design.epsilon <= settings.tol):
        solved.renew_pool()
    schedule.note_pass(solved)


def _better(first: Score | None, second: Score | None) -> Score | None:
    return first if second is None or (first is not None and first.epsilon < second.epsilon) else second


def _iterate(solved: Round, best: Score | None, settings: Settings) -> _Iterate:
    """Only a certified epsilon is reported as within the tolerance, so the driver asks for a design only to stop."""

    def final() -> Score:
        if solved.design is None and solved.is_feasible:
            solved.certify(settings, last_resort=True)
        return _better(best, solved.design) or solved.on_boundary(settings)

    uncertified = max(solved.epsilon, math.nextafter(settings.tol, 1))
    return _Iterate(
        solved.point.weights,
        uncertified if solved.design is None else solved.design.epsilon,
        out_of_time=solved.point.out_of_time or settings.expired,
        value=solved.objective,
        certify=final,
    )


def newton(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    feasible = problem.feasible
    if feasible.bounds_too_tight:
        require_feasible(feasible)
    if feasible.is_one_point:
        require_reach(problem, feasible.only([], with_lower=True, with_upper=True))
        require_feasible(feasible)
        counts = feasible.lower + feasible.width
        yield _Iterate(counts, 0.0, certify=partial(score, problem, counts / counts.sum()))
        return

    form = StandardForm(problem)
    settings = settings.sparing(_certificate_work(problem))
    size = expected_support(form)
    if _first_order_budget(form, size) >= tuning.LEAST_BUDGET and settings.start is None:
        yield from _after_first_order(form, size, settings)
    else:
        yield from rounds(_working_set(form, size, settings), settings)


def _working_set(
    form: StandardForm, size: int, settings: Settings, first_order: FirstOrder | None = None
) -> WorkingSet:
    m = form.problem.m
    rank = information_rank(form, size)
    everything = False
    if rank is not None:
        size = min(size, tuning.POINTS_PER_RANK * rank)
        # Under D a working set needs only a few rounds, which cost less than one solve on all candidates.
        suitable = form.feasible.is_simplex and form.problem.criterion_function.quadratic
        everything = suitable and m <= tuning.ALL_PER_RANK * rank and fits(3 * m * rank)
    size += 2 * len(form.equal)
    size = max(size, 2 * form.feasible.fewest_points + int(tuning.FREE_SHARE * size))

    pool = first_order.pool if first_order else Pool(form, size, complete=everything)
    if first_order is None:
        start = Start(pool.indices, np.ones(m)) if everything else first_working_set(form, pool, size, settings)
    elif everything and perplexity(first_order.weights) > m / 3:
        start = Start(pool.indices, first_order.weights)
    else:
        start = Start(*thin_out(first_order.subproblem, first_order.weights, form.spanning, size, settings))
    return WorkingSet(form, pool, start, rank)


def _certificate_work(problem: Problem) -> float:
    """The flops of a pass, with its reading of A, and of the products with the prior in extra precision."""
    m = problem.m * problem.rows_each
    n = problem.n
    r = problem.r
    return 3.0 * m * n * (min(n, r) + 6) + 10.0 * n * n * r


def _first_order_budget(form: StandardForm, size: int) -> float:
    """How many multiplicative steps on all candidates cost as much as a solve on `size` points; 0 if none can run."""
    problem = form.problem
    if size <= tuning.FIRST_ORDER_POINTS or not (
        form.feasible.is_simplex and fits(3 * problem.m * problem.rows_each * problem.n)
    ):
        return 0.0
    k, r = form.coordinates.shape
    one_step = 2 * problem.m * k * (k + r)
    return min(tuning.TYPICAL_STEPS * step_work(size, k, r) / one_step, tuning.MOST_BUDGET)


def _after_first_order(form: StandardForm, size: int, settings: Settings) -> Iterator[Iterate]:
    """Where Newton steps are costly, multiplicative ones on all candidates come first, and may finish the job."""
    first_order = FirstOrder(Pool(form, size, complete=True), settings)
    first_order.try_for(_first_order_budget(form, size))
    first_order.go_on_while_flat()
    if first_order.converged and (finished := _first_order_iterate(form, first_order, settings)):
        yield finished

    # The end of a time limit is kept for more of them, in case the rounds fall short. With momentum, about the
    # root of MUL's number of steps does as well.
    steps_left = settings.flops_left / first_order.step_work
    early = (
        settings if math.isinf(steps_left) else settings.sparing(3 * math.sqrt(steps_left + 1) * first_order.step_work)
    )
    latest = None
    if early.affords(tuning.TYPICAL_STEPS * first_order.step_work):
        for latest in rounds(_working_set(form, size, early, first_order), early):
            if latest.out_of_time:
                break
            yield latest
        else:
            return
    while first_order.step():
        pass
    if latest is None or first_order.value < latest.value:
        latest = _first_order_iterate(form, first_order, settings) or latest
    yield replace(latest or next(rounds(_working_set(form, size, settings), settings)), out_of_time=True)


def _first_order_iterate(form: StandardForm, first_order: FirstOrder, settings: Settings) -> _Iterate | None:
    if (point := first_order.point()) is None:
        return None
    pool = first_order.pool
    simplex = Constraints.without_rows(len(pool.indices), 1.0)
    solved = Round(form, pool, pool.indices, first_order.subproblem, simplex, point)
    if first_order.converged:
        solved.certify(settings, last_resort=False)
    return _iterate(solved, None, settings)
