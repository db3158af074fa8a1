"""Time the Newton method, one gradient pass and each peer on one benchmark case, in one job and under one referee."""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

from aopt.errors import InputError
from aopt.examples import gauss
from aopt.solvers.driver import Design
from aopt.study import store
from aopt.study.benchmark.contest import capped, require_peer
from aopt.study.benchmark.peers import PEERS, Setting, rex
from aopt.study.benchmark.referee import BenchmarkTask, gradient_pass, mul_iteration
from aopt.study.experiments.recipes import Recipe, instance_arrays, problem_of
from aopt.study.experiments.time_study import median_time, one_thread, solve_afresh

Row = tuple[str, str, float, float, str]

_MODULES = {"qlasso": "qlasso.qlasso_solvers", "homotopy": "qlasso.qlasso_solvers", "clarabel": "cvxpy"}
# qlasso's cap is stretched by this factor, since it is not charged for the referee's checks inside its loop.
_GRACE = 1.35
_REPEATS = 301
_OUR_SECONDS = 3.0
_UNIT_SECONDS = 0.5
# The variant "limits" has this many, each on a uniform random cost and at this share of what a typical design uses.
_LIMITS = 25
_TIGHTNESS = 0.9
# The MUL iteration that is our unit of time copies A, so it is skipped if A has more entries than this.
_UNIT_ENTRIES = 5e7


def judge(setting: Setting, task: BenchmarkTask, cap: float, grace: float = 1.0) -> tuple[float, float, str]:
    """Run one setting of a peer. Return its seconds, the epsilon that the referee finds, and its status."""
    seconds, masses, status = capped(partial(setting, task), cap, grace)
    if status != "finished":
        return seconds, math.nan, status
    epsilon = task.epsilon(masses)
    return seconds, epsilon, "certified" if epsilon <= task.tol else "inaccurate"


def _ours(solve: Callable[..., Design], task: BenchmarkTask, against: list[str], runs: int, seed: int) -> Iterator[Row]:
    for threads in (1, 2) if "two-threads" in against else (1,):
        with threadpool_limits(threads):
            seconds, design = median_time(solve, _REPEATS, _OUR_SECONDS)
        if (epsilon := task.epsilon(design.weights)) > task.tol:
            raise InputError(f"the referee rejects the Newton design: epsilon is {epsilon:g}")
        yield "newton" if threads == 1 else "two-threads", "", seconds, epsilon, "certified"
    variants: dict[str, dict[str, Any]] = {"D": {"criterion": "D"}} if "D" in against else {}
    if "limits" in against:
        costs = np.random.default_rng(seed + 1).random((_LIMITS, len(task.A)))
        variants["limits"] = {"constraints": LinearConstraint(costs, ub=_TIGHTNESS * runs / 2)}
    for name, arguments in variants.items():
        seconds, other = median_time(partial(solve, **arguments), _REPEATS, _OUR_SECONDS)
        if not other.converged:
            raise InputError(f"the Newton method did not converge with {name}")
        yield name, "", seconds, 1 - other.efficiency_bound, "certified"
    floors = {"one-pass": partial(gradient_pass, task.A, design.certificate)}
    if task.A.size <= _UNIT_ENTRIES:
        floors["mul-iteration"] = partial(mul_iteration, task, task.precision)
    for name, floor in floors.items():
        yield name, "", median_time(floor, _REPEATS, _UNIT_SECONDS)[0], math.nan, "floor"


def _peers(task: BenchmarkTask, against: list[str], settings: Mapping[str, Any]) -> Iterator[Row]:
    if "rex" in against:  # REX compiles here, so that no peer's process is charged for it.
        rex(BenchmarkTask(gauss(20, 3), np.eye(3), 1.0, task.tol), 1)
    for peer in (peer for peer in against if peer in PEERS):
        cap = settings["mul_seconds" if peer == "numpy-mul" else "seconds"]
        for name, setting in PEERS[peer].items():
            seconds, epsilon, status = judge(setting, task, cap, _GRACE if peer == "qlasso" else 1.0)
            print(peer, name, seconds, epsilon, status, flush=True)
            yield peer, name, seconds, epsilon, status
            cap = min(cap, seconds) if status == "certified" else cap


def run_case(case: Mapping[str, Any], recipe: Recipe, settings: Mapping[str, Any], seed: int, output: str) -> None:
    against = case["against"]
    modules = [_MODULES[name] for name in against if name in _MODULES]
    for module in modules:
        require_peer(module)
    if recipe["kind"] == "mnist":
        require_peer(_MODULES["qlasso"])
    arrays = instance_arrays(recipe, seed)
    plain = np.array_equal(arrays.get("prior_cov", 0), 1.0)
    if modules and not plain:
        raise InputError(f"benchmark case {case['name']!r}: qlasso and Clarabel need the identity for a prior")
    with tempfile.TemporaryDirectory(prefix="aopt") as folder, threadpool_limits(1):
        if case["memory_map"]:
            np.save(f"{folder}/A.npy", arrays["A"])
            arrays["A"] = np.load(f"{folder}/A.npy", mmap_mode="r")
        problem = problem_of(arrays, recipe)
        task = BenchmarkTask(
            problem.A, problem.K, problem.s2, settings["tol"], None if plain else problem.prior_precision
        )

        def solve(**more: Any) -> Design:
            return solve_afresh(arrays | more, recipe, tol=task.tol)

        facts = {"m": problem.m, "n": problem.n, "support": len(solve().support)}
        rows = list(_ours(solve, task, against, problem.runs, seed))
        with one_thread():
            rows += _peers(task, against, settings)
        about = store.record({**case, "instance": recipe, **settings}, seed, **facts)
    store.write_table(
        output, pd.DataFrame(rows, columns=["contender", "setting", "seconds", "epsilon", "status"]), about
    )
