"""The Newton method's outer loop. Its steps have the numbers that they have in docs/methods.md.

`newton` whitens the problem (step 1) and chooses a start (step 2). `rounds` then repeats the other three: it solves on
the working set (step 3), exchanges candidates (step 4), and crosses over to a design once the gap is closed (step 5).
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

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
from aopt.solvers.newton.round_schedule import RoundSchedule
from aopt.solvers.newton.standard_form import StandardForm
from aopt.solvers.newton.start.first_order import FirstOrder
from aopt.solvers.newton.start.selection import (
    crowd,
    expected_support,
    first_working_set,
    information_rank,
    thinned_start,
)
from aopt.solvers.newton.working_set import WorkingSet
from aopt.system.memory import fits


@dataclass(kw_only=True)
class _Iterate(Iterate):
    """An iterate whose design is certified only if the driver asks for it.

    `certify` returns that design with its bound. `value` is the objective, by which iterates are compared before then.
    """

    certify: Callable[[], Score]
    value: float = math.inf

    def check(self, problem: Problem, count: int) -> None:
        """Check nothing: these masses belong to the working set, and the design comes from `certify`."""

    def score(self, problem: Problem) -> Score:
        return self.certify()


def newton(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Yield the iterates of the working-set Newton method."""
    feasible = problem.feasible
    if feasible.bounds_too_tight:
        require_feasible(feasible)
    if feasible.is_one_point:
        require_reach(problem, feasible.only([], with_lower=True, with_upper=True))
        require_feasible(feasible)
        counts = feasible.lower + feasible.width
        yield _Iterate(counts, 0.0, certify=partial(score, problem, counts / counts.sum()))
        return

    # Step 1. Whiten the problem, and put its limits in standard form.
    form = StandardForm(problem)

    # Step 2. Choose a start for the rounds. Keep enough of a time limit to certify their last design.
    settings = settings.sparing(_certificate_work(problem))
    size = expected_support(form)
    if _first_order_budget(form, size) >= tuning.LEAST_BUDGET and settings.start is None:
        yield from _first_order_then_rounds(form, size, settings)
    else:
        yield from rounds(_working_set(form, size, settings), settings)


def rounds(working: WorkingSet, settings: Settings) -> Iterator[_Iterate]:
    """Solve and exchange the working set in rounds, and yield an iterate for each once the limits have been met.

    The driver stops asking for iterates when one is within the tolerance, or when time or iterations run out. The loop
    itself ends only when rounding allows no more progress.
    """
    schedule = RoundSchedule(settings.tol, nothing_to_add=len(working.members) == working.form.problem.m)
    best: Score | None = None
    while True:
        # Step 3. Solve on the working set.
        solved = working.solve(schedule.accuracy, settings)

        if schedule.pass_is_due(solved):
            # Step 4, first half. The pool is solved, so a pass over A renews it and updates `solved.epsilon`.
            # Certifying needs its own pass. When we expect to stop, we certify first and reuse that pass.
            expect_to_stop = schedule.next_pass_may_be_last
            if not expect_to_stop:
                solved.renew_pool()

            # Step 5. If the gap is closed, cross over and certify, which sets `solved.design`.
            if solved.epsilon <= settings.tol and solved.is_feasible:
                solved.certify(settings, last_resort=schedule.last_resort)
            best = _better(best, solved.design)

            # If we expected to stop but cannot, the pool must be renewed after all.
            if expect_to_stop and not (solved.design and solved.design.epsilon <= settings.tol):
                solved.renew_pool()
            schedule.note_pass(solved)

        # The usual exit is here: the driver does not resume the loop after an iterate that lets it stop.
        if solved.is_feasible or best is not None:
            yield _iterate(solved, best, settings)
        elif solved.point.out_of_time or settings.expired:
            # Even a solve that is out of time must return a feasible design, so we go on until there is one.
            settings = replace(settings, deadline=math.inf)

        # Step 4, second half. Violating candidates enter, and idle ones leave. At a singular optimum idle points
        # shape the certificate, so they leave only while the value falls.
        entered = working.exchange(solved, prune=schedule.descended(solved))
        schedule.plan_next(solved, entered, flat=working.looks_flat)
        if schedule.stalled:
            break

    # The last round broke the limits and no design was certified, so this iterate's design is moved onto the limits.
    if best is None and not solved.is_feasible:
        yield _iterate(solved, None, settings)


def _better(first: Score | None, second: Score | None) -> Score | None:
    return first if second is None or (first is not None and first.epsilon < second.epsilon) else second


def _iterate(solved: Round, best: Score | None, settings: Settings) -> _Iterate:
    """Return a round's iterate. Its design is the better of the round's own and `best`, which was certified earlier.

    Only a certified epsilon is reported as within the tolerance, so the driver asks for a design only to stop.
    """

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


def _working_set(
    form: StandardForm, size: int, settings: Settings, first_order: FirstOrder | None = None
) -> WorkingSet:
    """Return the first working set and its pool, for a support of about `size`. Start from `first_order` if given."""
    if first_order is not None:
        size = min(size, max(crowd(first_order.weights), 2 * len(form.spanning)))
    rank = information_rank(form, size)
    if rank is not None:
        size = min(size, tuning.POINTS_PER_RANK * rank)
    size += 2 * len(form.equal)
    size = max(size, 2 * form.feasible.fewest_points + int(tuning.FREE_SHARE * size))
    if first_order is None:
        pool = Pool(form, size)
        return WorkingSet(form, pool, first_working_set(form, pool, size, settings), rank)

    if rank is not None:
        newton_work = tuning.LOW_RANK_PATIENCE * step_work(size, *form.coordinates.shape, rank)
        first_order.take(int(min(newton_work / first_order.step_work, tuning.MOST_BUDGET / 2)))
    start = thinned_start(form, first_order.subproblem, first_order.weights, size, settings)
    return WorkingSet(form, first_order.pool, start, rank)


def _certificate_work(problem: Problem) -> float:
    """Estimate the flops of certifying: a pass, its reading of A, and products with the prior in extra precision."""
    m = problem.m * problem.rows_each
    n = problem.n
    r = problem.r
    return 3.0 * m * n * (min(n, r) + 6) + 10.0 * n * n * r


def _first_order_budget(form: StandardForm, size: int) -> float:
    """Return how many multiplicative steps on all candidates cost as much as a Newton solve on `size` points.

    The number is at most `MOST_BUDGET`. It is 0 if the support is small, if there are limits, or if memory is short.
    """
    problem = form.problem
    if size <= tuning.FIRST_ORDER_POINTS or not (
        form.feasible.is_simplex and fits(3 * problem.m * problem.rows_each * problem.n)
    ):
        return 0.0
    k, r = form.coordinates.shape
    one_step = 2 * problem.m * k * (k + r)
    return min(tuning.TYPICAL_STEPS * step_work(size, k, r) / one_step, tuning.MOST_BUDGET)


def _first_order_then_rounds(form: StandardForm, size: int, settings: Settings) -> Iterator[Iterate]:
    """Take multiplicative steps on all candidates, and then run the rounds from their result.

    This start is for problems whose Newton steps are costly. The multiplicative steps may finish the job alone.
    """
    first_order = FirstOrder(Pool(form, size, complete=True), settings)
    first_order.try_for(_first_order_budget(form, size))
    if first_order.converged and (finished := _first_order_iterate(form, first_order, settings)):
        yield finished

    early = _sparing_fallback(first_order, settings)
    unfinished = None
    if early.affords(tuning.TYPICAL_STEPS * first_order.step_work):
        unfinished = yield from _while_in_time(rounds(_working_set(form, size, early, first_order), early))
        if unfinished is None:
            return
    yield replace(_fallback(form, size, first_order, unfinished, settings), out_of_time=True)


def _sparing_fallback(first_order: FirstOrder, settings: Settings) -> Settings:
    """Return settings with an earlier deadline, which leaves time for more multiplicative steps after the rounds.

    If N plain multiplicative steps fit in the time left, about sqrt(N) steps with momentum do as well.
    """
    steps_left = settings.flops_left / first_order.step_work
    if math.isinf(steps_left):
        return settings
    return settings.sparing(3 * math.sqrt(steps_left + 1) * first_order.step_work)


def _while_in_time(iterates: Iterator[_Iterate]) -> Generator[_Iterate, None, _Iterate | None]:
    """Yield the iterates until one is out of time, and return that one. Return None if they all end in time."""
    for iterate in iterates:
        if iterate.out_of_time:
            return iterate
        yield iterate
    return None


def _fallback(
    form: StandardForm, size: int, first_order: FirstOrder, unfinished: _Iterate | None, settings: Settings
) -> _Iterate:
    """Spend the remaining time on multiplicative steps, and return the better of their iterate and `unfinished`.

    `unfinished` is the iterate at which the rounds ran out of time, or None if they never began. If there is neither
    iterate, return the first one of rounds from a new start.
    """
    while first_order.step():
        pass
    best = unfinished
    if unfinished is None or first_order.value < unfinished.value:
        best = _first_order_iterate(form, first_order, settings) or unfinished
    return best or next(rounds(_working_set(form, size, settings), settings))


def _first_order_iterate(form: StandardForm, first_order: FirstOrder, settings: Settings) -> _Iterate | None:
    """Return the best weights of the multiplicative steps as an iterate, or None if their M is singular."""
    if (point := first_order.point()) is None:
        return None
    pool = first_order.pool
    simplex = Constraints.without_rows(len(pool.indices), 1.0)
    solved = Round(form, pool, pool.indices, first_order.subproblem, simplex, point)
    if first_order.converged:
        solved.certify(settings, last_resort=False)
    return _iterate(solved, None, settings)
