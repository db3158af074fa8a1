"""Run the peers that compute weights. Each has one or more settings, and its fastest setting counts.

A setting is a function that takes a task and returns the seconds taken and the weights.
"""

import contextlib
import io
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from aopt.linalg.arrays import Array
from aopt.study.benchmark.referee import BenchmarkTask
from aopt.study.experiments.recipes import problem_of
from aopt.study.experiments.reference import quiet_solve

Setting = Callable[[BenchmarkTask], tuple[float, Array]]


def numpy_mul(task: BenchmarkTask) -> tuple[float, Array]:
    """Run MUL as fast as we can write it in NumPy: transposed, in cache-sized blocks, with one pass an iteration."""
    started = time.perf_counter()
    m, n = task.A.shape
    step = max(64, 2**15 // n)
    blocks = [(slice(i, i + step), np.ascontiguousarray(task.A[i : i + step].T)) for i in range(0, m, step)]
    weights = np.full(m, 1 / m)
    moved = np.empty(m)
    d = np.empty(m)
    precision = task.precision
    moments = task.A.T @ task.A / m
    while True:
        Y = np.linalg.solve(precision + moments / task.s2, task.K)
        moments = np.zeros((n, n))
        for rows, block in blocks:
            projected = Y.T @ block
            np.einsum("ij,ij->j", projected, projected, out=d[rows])
            moments += (block * np.multiply(weights[rows], d[rows], out=moved[rows])) @ block.T
        mean = moved.sum()
        gap = (d.max() - mean) / task.s2
        if gap <= task.tol * (np.vdot(task.K, Y) + gap):
            return time.perf_counter() - started, weights
        moments /= mean
        np.divide(moved, mean, out=weights)
        weights[weights < 1e-200] = 0.0


def rex(task: BenchmarkTask, gamma: float) -> tuple[float, Array]:
    started = time.perf_counter()
    prior = {"prior_cov": 1.0} if task.P is None else {"prior_precision": task.P}
    problem = problem_of({"A": task.A, "K": task.K, **prior}, {"noise_var": task.s2, "runs": 1})
    weights = quiet_solve(problem, method="rex", tol=task.tol, gamma=gamma).weights
    return time.perf_counter() - started, weights


class _Reached(Exception):
    pass


def _target(task: BenchmarkTask) -> Array:
    return task.K[:, 0] if task.K.shape[1] == 1 else task.K


def _masses(x: Array) -> Array:
    return np.linalg.norm(x.reshape(len(x), -1), axis=1)


def qlasso_iterative(task: BenchmarkTask, solver: str, rule: str, **options: object) -> tuple[float, Array]:
    """Run a qlasso solver with screening until the referee accepts its weights. The referee's time is not counted."""
    from qlasso import qlasso_instance, qlasso_solvers

    paused = 0.0
    due = 1

    def consult_referee() -> None:
        nonlocal paused, due
        if peer.it >= due:
            stopped = time.perf_counter()
            due = peer.it + 1 + peer.it // 30
            reached = task.epsilon(weights()) <= task.tol
            paused += time.perf_counter() - stopped
            if reached:
                raise _Reached

    def weights() -> Array:
        return np.asarray(peer.w) if hasattr(peer, "w") else _masses(peer.x)

    started = time.perf_counter()
    peer = getattr(qlasso_solvers, solver)(
        qlasso_instance.SLassoInstance(task.A.T, _target(task)), tol=-1.0, maxit=10**9, print_frequency=10**9,
        screening_rules=[rule], screen_frequency=10, optdes_crit_frequency=10 if rule == "D2" else 0,
        apply_screening=True, **options,
    )  # fmt: skip
    peer.update_iter_tabs = consult_referee
    with contextlib.suppress(_Reached), contextlib.redirect_stdout(io.StringIO()):
        peer.solve(lbda=task.s2)
    return time.perf_counter() - started - paused, weights()


def qlasso_homotopy(task: BenchmarkTask, **options: object) -> tuple[float, Array]:
    from qlasso import qlasso_instance, qlasso_solvers

    started = time.perf_counter()
    peer = qlasso_solvers.LarsSolver(qlasso_instance.SLassoInstance(task.A.T, _target(task)), verbose=0, **options)
    with contextlib.redirect_stdout(io.StringIO()):
        peer.solve(lbda=task.s2, show_KKT_gap=False)
    return time.perf_counter() - started, _masses(peer.x)


def clarabel(task: BenchmarkTask, form: str, accuracy: float) -> tuple[float, Array]:
    """Solve the squared group lasso or its dual as a second-order cone program. The modelling time is counted."""
    import cvxpy as cp

    started = time.perf_counter()
    if form == "primal":
        X = cp.Variable((len(task.A), task.K.shape[1]))
        total = cp.Variable()
        cost = cp.sum_squares(task.A.T @ X - task.K) + task.s2 * cp.square(total)
        program = cp.Problem(cp.Minimize(cost), [cp.sum(cp.norm(X, 2, axis=1)) <= total])
    else:
        Y = cp.Variable(task.K.shape)
        radius = cp.Variable()
        cones = cp.SOC(radius * np.ones(len(task.A)), task.A @ Y, axis=1)
        cost = cp.sum_squares(Y) + cp.square(radius) / task.s2 - 2 * cp.sum(cp.multiply(task.K, Y))
        program = cp.Problem(cp.Minimize(cost), [cones])
    program.solve(solver="CLARABEL", tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy, max_threads=1)
    masses = _masses(np.asarray(X.value)) if form == "primal" else np.maximum(np.ravel(cones.dual_value[0]), 0)
    return time.perf_counter() - started, masses


PEERS: dict[str, dict[str, Setting]] = {
    "numpy-mul": {"exponent 1": numpy_mul},
    "rex": {f"gamma {gamma:g}": partial(rex, gamma=gamma) for gamma in (1, 4)},
    "qlasso": {
        "MUL, rule D2": partial(qlasso_iterative, solver="MultiplicativeSolver", rule="D2", beta=1, diff_wrt_H=False),
        "MUL, rule D1": partial(qlasso_iterative, solver="MultiplicativeSolver", rule="D1", beta=1, diff_wrt_H=False),
        "MUL, defaults": partial(qlasso_iterative, solver="MultiplicativeSolver", rule="D2"),
        "coordinate descent": partial(qlasso_iterative, solver="CDSolver", rule="D1"),
        "FISTA": partial(qlasso_iterative, solver="FistaSolver", rule="D1"),
        "Frank-Wolfe": partial(qlasso_iterative, solver="FWSolver", rule="D2"),
    },
    "homotopy": {
        "defaults": qlasso_homotopy,
        "updating M": partial(qlasso_homotopy, updateM=True),
        "updating its inverse": partial(qlasso_homotopy, updateMm=True),
    },
    "clarabel": {
        f"{form}, tolerance {accuracy:g}": partial(clarabel, form=form, accuracy=accuracy)
        for form in ("primal", "dual")
        for accuracy in (1e-8, 1e-11)
    },
}
