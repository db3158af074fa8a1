"""`solve_exact` chooses which N trials to run, and proves a bound on how far that plan is from the best."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from aopt.core.arguments import number, whole_number
from aopt.core.certificate import Score, require_within_limits
from aopt.core.count_bounds import require_consistent_bounds
from aopt.core.problem import Problem
from aopt.errors import InputError
from aopt.exact.incumbent import OPTIMAL, Incumbent
from aopt.exact.schedule import ProofEffort, Schedule
from aopt.exact.search.on_lattice import ListedLattice
from aopt.linalg.arrays import Array, Counts, Indices
from aopt.solvers.base import Settings
from aopt.solvers.driver import deadline_after, drive, require_problem
from aopt.solvers.loading import load_method
from aopt.system.progress import Progress
from aopt.system.threads import serial_blas


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan is an exact design: it gives each candidate a whole number of runs.

    Attributes
    ----------
    counts : (m,) array of int
        The number of runs at each candidate, summing to `problem.runs`.
    support : array of int
        The rows with at least one run, in increasing order.
    value : float
        The criterion at `w = counts / runs`.
    efficiency_bound : float
        `lower_bound / value`: the plan is at least this efficient against any plan of as many runs.
    lower_bound : float
        The value below which no plan within the limits can go.
    certificate : (n, r) array, or (S, n, r) over scenarios
        The proof of the relaxation's bound. That is `lower_bound` if `bound_method` is "relaxation".
    optimal : bool
        Whether `lower_bound` meets `value`, to 1e-7. It is False, with a warning, where rounding leaves that open.
    bound_method : {"relaxation", "tail", "envelope", "branch and bound"}
        What proved `lower_bound`. The tail and the envelope are for fewer runs than parameters.
    """

    counts: Counts = field(repr=False)
    support: Indices = field(repr=False)
    value: float
    efficiency_bound: float
    lower_bound: float
    certificate: Array = field(repr=False)
    optimal: bool
    bound_method: str = "relaxation"


def for_plans(problem: Problem, *, replicates: bool = True) -> Problem:
    """Return the problem with its bounds on the counts made whole. Without replicates, no count may exceed 1."""
    feasible = problem.limits.integral()
    if not replicates:
        if problem.runs > problem.m:
            raise InputError(
                f"runs={problem.runs} exceeds the {problem.m} candidates, so some must be repeated; allow replicates"
            )
        lower_name, upper_name = feasible.bound_names
        names = lower_name, f"{upper_name} with replicates=False" if feasible.has_upper else "replicates=False"
        feasible = replace(feasible, upper=np.minimum(feasible.upper, 1.0), bound_names=names)
    if feasible.is_simplex:
        return problem
    require_consistent_bounds(feasible, "plan")
    return problem.within(feasible)


def relax(problem: Problem, *, deadline: float = math.inf, progress: bool | None = None) -> Score:
    """Solve the relaxation, in which counts may be fractional. Its lower bound holds for every plan."""
    settings = Settings(OPTIMAL / 10, deadline=deadline)
    with serial_blas(), Progress("relaxation", progress) as display:
        iterates = load_method("newton", {})(problem, settings)
        return drive(problem, iterates, settings, None, display)[0]


def solve_exact(
    problem: Problem,
    *,
    replicates: bool = True,
    time_limit: float | None = None,
    seed: int = 0,
    progress: bool | None = None,
    prove: bool = False,
    effort: float = 1.0,
) -> Plan:
    """Choose `problem.runs` trials: round the approximate design, then improve it by tabu exchange search.

    Parameters
    ----------
    replicates : bool
        Whether a candidate may be run more than once.
    time_limit : float, optional
        Search for this many seconds. By default a fixed amount of work is done, so one seed gives one plan.
        Either way the search stops once the bound proves the plan optimal.
    seed : int
    progress : bool, optional
        As for `solve`.
    prove : bool
        Go on by branch and bound until the plan is proven optimal. That can take very long; `time_limit` or
        Ctrl-C ends it with the best plan and the best bound so far.
    effort : float
        The most work that a search without a `time_limit` may do, as a multiple of the default.

    Raises
    ------
    NotEstimableError
        If the runs are too few to estimate K, or the limits rule out what it needs.
    InfeasibleError
        If no plan meets the limits.
    NoPlanFoundError
        If none was found, but one may exist.
    """
    require_problem(problem)
    for name, flag in (("replicates", replicates), ("prove", prove)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r}")
    settings = Settings(
        seed=whole_number("seed", seed, 0), deadline=deadline_after(time_limit), effort=number("effort", effort)
    )
    problem = for_plans(problem, replicates=replicates)
    relaxed = relax_within(problem, settings, progress)
    return find_plan(problem, relaxed, settings, "full" if prove else "none", progress)


def relax_within(problem: Problem, settings: Settings, progress: bool | None = None) -> Score:
    """Solve the relaxation, using at most half of the time that is left for finding a plan."""
    return relax(problem, deadline=(time.perf_counter() + settings.deadline) / 2, progress=progress)


def best_bound(
    problem: Problem, relaxed: Score, settings: Settings, proof: ProofEffort, given: float
) -> tuple[float, str]:
    """Return a lower bound on every plan and its method, to compare with the `given` value of some plan.

    If no plan is found, return the relaxation's bound. That happens, for example, when only runs from outside the
    candidates can estimate K.
    """
    try:
        best = find_incumbent(problem, relaxed, settings, proof, given=given)
    except InputError:
        return relaxed.lower_bound, "relaxation"
    return best.lower_bound, best.bound_method


def find_incumbent(
    problem: Problem,
    relaxed: Score,
    settings: Settings,
    proof: ProofEffort,
    progress: bool | None = None,
    lattice: Callable[[], ListedLattice | None] = lambda: None,
    given: float = 0.0,
) -> Incumbent:
    """Search as `solve_exact` does, for a problem from `for_plans` whose relaxation is already solved.

    The function `lattice` returns the lattice that the candidates form, or None if they form none.
    """
    with serial_blas(), Progress("plan", progress) as display:
        best = Schedule(problem, relaxed, settings, display, lattice, given).run(proof)
    require_within_limits(problem, best.support, best.counts)
    return best


def find_plan(
    problem: Problem, relaxed: Score, settings: Settings, proof: ProofEffort, progress: bool | None = None
) -> Plan:
    """Return the result of `find_incumbent` as a plan."""
    best = find_incumbent(problem, relaxed, settings, proof, progress)
    counts = np.zeros(problem.m, dtype=np.int64)
    counts[best.support] = best.counts
    bound = min(1.0, best.lower_bound / best.value)
    optimal = best.optimal and best.decided
    return Plan(
        counts, best.support, best.value, bound, best.lower_bound, relaxed.certificate, optimal, best.bound_method
    )
