"""Measure accuracy against wall time, and how time grows with m and n. Every timing uses one thread."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from aopt.examples import gauss
from aopt.linalg.arrays import Array
from aopt.linalg.passes import projected_norms
from aopt.solvers.driver import Design
from aopt.study import store
from aopt.study.experiments.load import Load
from aopt.study.experiments.recipes import Recipe, instance_arrays, problem_of
from aopt.study.experiments.reference import quiet_solve
from aopt.study.jobs.logs import note, same_result_from
from aopt.study.runs.status import OK, TIMEOUT, Ending, successful
from aopt.study.runs.supervisor import supervise
from aopt.study.runs.worker import Assignment, Solver, load_solver, warm_up
from aopt.system.threads import serial_blas

Result = TypeVar("Result")

TOL = 1e-6
LOOSE_TOL = 1e-2
_WARM_UP_TOL = 0.1
_RIVALS = ("rex", "mul")
_COMPILED = ("abcd-cy", "abcd-rp", "rex")
_MOST_ITERATIONS = 10**7
REPETITIONS = 5  # The times that decide the lead are taken so many times.
_ARTICLE = {"noise_var": 1.0, "runs": 100}


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the libraries to one thread while times are taken, with no solve setting their thread count again.

    After a fork, setting OpenBLAS's count starts its threads anew, even for a count of 1. They spin for a tenth of a
    second, which can double a short time. While `serial_blas` is held, its nested uses set nothing.
    """
    with threadpool_limits(1), serial_blas():
        yield


def median_time(action: Callable[[], Result], repeats: int = 5, budget: float = 1.0) -> tuple[float, Result]:
    """Return the median time of an action, and its last result.

    The action runs up to `repeats` times, and is not repeated once `budget` seconds are spent.
    """
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        started = time.perf_counter()
        result = action()
        times.append(time.perf_counter() - started)
    return float(np.median(times)), result


def solve_afresh(arrays: Mapping[str, Any], recipe: Recipe, **options: Any) -> Design:
    """Build the problem and solve it, so that a timing includes checking and preconditioning."""
    return quiet_solve(problem_of(arrays, recipe), **options)


def _newton_accuracy(arrays: Mapping[str, Array], recipe: Recipe, seconds: float, seed: int) -> pd.DataFrame:
    """Time one solve for each of several tolerances, since the Newton method plans its work by the tolerance."""
    rows = []
    for tol in (LOOSE_TOL, 1e-4, TOL, 1e-12):
        spent, design = median_time(partial(solve_afresh, arrays, recipe, tol=tol, seed=seed), 3, seconds / 6)
        rows.append({"iteration": design.iterations, "seconds": spent, "epsilon": 1 - design.efficiency_bound})
    return pd.DataFrame(rows)


def _accuracy(
    arrays: Mapping[str, Array], recipe: Recipe, solver: Solver, seconds: float, seed: int, limit: float
) -> tuple[pd.DataFrame, Ending]:
    if solver["method"] == "newton":
        return _newton_accuracy(arrays, recipe, seconds, seed), Ending()
    marks = set(np.geomspace(1, _MOST_ITERATIONS, 120).astype(int))
    assignment = Assignment(problem_of(arrays, recipe), solver, _MOST_ITERATIONS, seed, seconds, marks.__contains__)
    outcome = supervise(assignment, limit)
    frame = pd.DataFrame(outcome.columns)[["iteration", "seconds", "epsilon"]]
    # A run with no iterate still needs a row, to hold its status.
    nothing = pd.DataFrame({"iteration": [0], "seconds": math.nan, "epsilon": math.nan})
    return frame if len(frame) else nothing, outcome.ending


def _repeated(
    arrays: Mapping[str, Array], recipe: Recipe, solvers: Sequence[Solver], table: pd.DataFrame, seed: int, limit: float
) -> dict[str, list[float]]:
    """Take again, in turns, the times in which the Newton method and its quickest rival reach `TOL`.

    Return the seconds of each by its name, starting with those in the `table`.
    """
    reached = successful(table)[lambda rows: rows.epsilon <= TOL].sort_values("seconds").drop_duplicates("solver")
    by_name = {solver["name"]: solver for solver in solvers}
    is_newton = [by_name[name]["method"] == "newton" for name in reached.solver]
    contenders = list(reached.assign(is_newton=is_newton).drop_duplicates("is_newton").itertuples())
    times = {row.solver: [row.seconds] for row in contenders}
    for row in contenders * (REPETITIONS - 1):
        if row.is_newton:
            seconds = median_time(partial(solve_afresh, arrays, recipe, tol=TOL, seed=seed), 3, 0.1)[0]
            times[row.solver].append(seconds)
            continue
        assignment = Assignment(
            problem_of(arrays, recipe), by_name[row.solver], row.iteration, seed, wanted=lambda _: False
        )
        outcome = supervise(assignment, limit)
        if outcome.ending.status == OK:
            times[row.solver] += outcome.columns["seconds"][-1:].tolist()
    return times


def time_solvers(
    name: str,
    recipe: Recipe,
    solvers: Sequence[Solver],
    seconds: float,
    seed: int,
    output: str,
    run_seconds: float = math.inf,
) -> None:
    """Store each solver's accuracy against time, with the status of its run."""
    arrays = instance_arrays(recipe, seed)
    frames = []
    failed_stretches = []
    with one_thread():
        solve_afresh(arrays, recipe, tol=_WARM_UP_TOL)
        for solver in solvers:
            if solver["method"] in _COMPILED:  # each solver's process then starts with Numba loaded
                warm_up(load_solver(solver))
        load = Load()
        for solver in solvers:
            stretch = Load()
            frame, ending = _accuracy(arrays, recipe, solver, seconds, seed, run_seconds)
            frames.append(frame.assign(instance=name, solver=solver["name"], **asdict(ending)))
            if ending.failed:
                failed_stretches.append(stretch.reading())
                note(ending.sentence(f"{solver['name']} on the timed instance {name}"))
        table = pd.concat(frames)
        repeats = _repeated(arrays, recipe, solvers, table, seed, run_seconds)
        if TIMEOUT not in set(table.status):
            same_result_from("run_seconds", load.reading()[0])
        problem = problem_of(arrays, recipe)
        parameters = {"name": name, "instance": recipe, "solvers": solvers, "seconds": seconds}
        facts = {"m": problem.m, "n": problem.n, "repeats": repeats} | load.facts(without=failed_stretches)
        about = store.record(parameters, seed, **facts)
    store.write_table(output, table, about)


def time_scaling(settings: Mapping[str, Any], seed: int, output: str) -> None:
    """Store how the times grow with m and n, on random instances.

    Each row has the seconds that each method takes to reach `TOL`, the seconds of one gradient pass, and the epsilon
    that MUL and REX reach within the time cap.
    """
    rows = []
    with one_thread():
        for method in ("newton", *_RIVALS):
            solve_afresh({"A": gauss(100, 5)}, _ARTICLE, method=method, tol=_WARM_UP_TOL)
        load = Load()
        for axis in ("m", "n"):
            for size in sorted(settings[axis]):
                m, n = (size, settings["fixed_n"]) if axis == "m" else (settings["fixed_m"], size)
                arrays = {"A": gauss(m, n, seed), "prior_cov": np.array(1.0)}
                budget = settings["seconds"] / 2
                newton, design = median_time(partial(solve_afresh, arrays, _ARTICLE, tol=TOL), 5, budget)
                one_pass = median_time(partial(projected_norms, arrays["A"], design.certificate), 5, budget)[0]
                row = {"axis": axis, "m": m, "n": n, "newton": newton if design.converged else math.nan}
                row |= {"one_pass": one_pass, "support": len(design.support)}
                for method in _RIVALS:
                    options = {"method": method, "tol": TOL, "time_limit": settings["seconds"]}
                    spent, found = median_time(partial(solve_afresh, arrays, _ARTICLE, **options), 5, budget / 2)
                    row[method] = spent if found.converged else math.nan
                    row[f"{method}_epsilon"] = 1 - found.efficiency_bound
                rows.append(row | {"newton_epsilon": 1 - design.efficiency_bound})
        about = store.record(settings, seed, **load.facts())
    store.write_table(output, pd.DataFrame(rows), about)
