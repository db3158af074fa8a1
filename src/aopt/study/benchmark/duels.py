"""Time aopt on problems other than plain weights: limits, regression, proofs for plans, and true groups."""

import math
import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from aopt import lasso
from aopt.core.problem import Problem
from aopt.errors import InputError
from aopt.exact.plan import Plan, solve_exact
from aopt.examples import gauss
from aopt.linalg.arrays import Array
from aopt.study import store
from aopt.study.benchmark.contest import capped, peer_versions, require_peer
from aopt.study.benchmark.limit_costs import limit_times
from aopt.study.benchmark.referee import regression_gap
from aopt.study.experiments.regression import correlated_problem, sklearn_coefficients
from aopt.study.experiments.time_study import median_time, one_thread, solve_afresh
from aopt.study.tracking.places import CHECKOUT

# A row holds a problem, a contender, its seconds, and whether it finished within the time cap.
Row = tuple[str, str, float, bool]

_ADELIE = Path(sys.prefix, "adelie/bin/python")
_RUNS = 100
_RECIPE = {"noise_var": 1.0, "runs": _RUNS}
_BUDGET_SHARE = 0.8
_PEER_TOLERANCES = [10.0**-exponent for exponent in range(4, 13)]
_PROOF_SEEDS = 3
_REPEATS = 15
_OUR_SECONDS = 2.0
_LEAD = 60  # on candidates with groups, the peer is stopped at this many times our time
# A peer's value must match ours to this relative tolerance, or it has solved another problem.
_AGREEMENT = 1e-4


def _timed(action: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    with warnings.catch_warnings(action="ignore"):
        return median_time(partial(action, *arguments), 1)


def _versus(name: str, peer: str, action: Callable[[], tuple[float, float]], value: float, cap: float) -> Row:
    seconds, theirs, status = capped(action, cap)
    if status == "failed" or (status == "finished" and not math.isclose(theirs, value, rel_tol=_AGREEMENT)):
        raise InputError(f"{peer} gives {theirs} on {name}, where aopt gives {value}")
    return name, peer, seconds, status == "finished"


def _cone_program(A: Array, counts: Any, limits: list[Any], *, prior: bool) -> Any:
    """Return the cone program of Sagnol and Harman (2015) that minimises `trace (P + A' diag(counts) A)^-1`.

    P is the identity if there is a `prior`, and otherwise 0.
    """
    import cvxpy as cp

    X = cp.Variable(A.shape)
    shares = cp.Variable(len(A))
    cones = cp.SOC(shares + counts, cp.hstack([2 * X, cp.reshape(shares - counts, (len(A), 1), order="C")]), axis=1)
    bias = A.T @ X - np.eye(A.shape[1])
    if prior:
        return cp.Problem(cp.Minimize(cp.sum(shares) + cp.sum_squares(bias)), [cones, *limits])
    return cp.Problem(cp.Minimize(cp.sum(shares)), [cones, *limits, bias == 0])


def _clarabel(A: Array, costs: Array, budget: float, tol: float) -> float:
    import cvxpy as cp

    counts = cp.Variable(len(A), nonneg=True)
    program = _cone_program(A, counts, [cp.sum(counts) == _RUNS, counts <= 1, costs @ counts <= budget], prior=True)
    return float(program.solve(solver="CLARABEL", tol_gap_rel=tol, tol_gap_abs=tol / _RUNS, max_threads=1))


def budgets(settings: Mapping[str, Any], seed: int) -> Iterator[Row]:
    """Time aopt and Clarabel on weights with each count at most 1, under a budget.

    A candidate's cost grows with the length of its row.
    """
    for m, n in settings["budgets"]:
        require_peer("cvxpy")
        A = gauss(m, n, seed)
        name = f"gauss({m}, {n})"
        costs = np.sum(A**2, axis=1) * np.random.default_rng(seed + 1).uniform(0.5, 1.5, m)
        budget = _BUDGET_SHARE * _RUNS * costs.mean()
        arrays = {"A": A, "prior_cov": 1, "max_counts": 1, "constraints": LinearConstraint(costs, ub=budget)}
        seconds, design = median_time(partial(solve_afresh, arrays, _RECIPE, tol=settings["tol"]), _REPEATS)
        yield name, "aopt", seconds, design.converged
        peer = partial(_timed, _clarabel, A, costs, budget, settings["tol"])
        yield _versus(name, "CVXPY + Clarabel", peer, design.value, settings["mul_seconds"])


def limits(settings: Mapping[str, Any], seed: int) -> Iterator[Row]:
    for own_seed in range(seed, seed + settings["limits"]):
        for name, kind, seconds in limit_times(own_seed, settings["tol"]):
            yield f"{name}, seed {own_seed}", kind, seconds, True


def _celer(X: Array, Y: Array, alpha: float, tol: float) -> Array:
    from celer.homotopy import mtl_path

    return np.asarray(mtl_path(X, Y, alphas=[alpha], tol=tol, max_iter=1000)[1][:, :, 0].T)


def _skglm(X: Array, Y: Array, alpha: float, tol: float) -> Array:
    from skglm import MultiTaskLasso

    return np.asarray(MultiTaskLasso(alpha, tol=tol, max_iter=1000, fit_intercept=False).fit(X, Y).coef_.T)


def _adelie(X: Array, Y: Array, alpha: float, tol: float) -> tuple[float, Array]:
    """Return adelie's own seconds, and its answer. It needs an older NumPy, so it runs in another environment."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "X.npy"), X)
        np.save(Path(folder, "Y.npy"), Y)
        script = CHECKOUT / "tools/peers/adelie_fit.py"
        one_each = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        printed = subprocess.check_output([_ADELIE, script, folder, str(alpha), str(tol)], env=os.environ | one_each)
        return float(printed), np.load(Path(folder, "W.npy"))


def _loosest(
    peer: Callable[..., tuple[float, Array]], X: Array, Y: Array, alpha: float, tol: float, cap: float
) -> tuple[float, bool]:
    """Time a peer at the loosest of its tolerances whose answer the referee accepts.

    Return its seconds, and whether it gave such an answer.
    """
    for own in _PEER_TOLERANCES:
        seconds, W, status = capped(partial(peer, X, Y, alpha, own), cap)
        if status != "finished" or regression_gap(X, Y, alpha, W) <= tol:
            return seconds, status == "finished"
    return seconds, False


def regressions(settings: Mapping[str, Any], seed: int) -> Iterator[Row]:
    fits = {"scikit-learn": sklearn_coefficients, "celer": _celer, "skglm": _skglm}
    peers: dict[str, Callable[..., tuple[float, Array]]] = {name: partial(_timed, fit) for name, fit in fits.items()}
    if _ADELIE.exists():
        peers["adelie"] = _adelie
    for case in settings["regressions"]:
        sizes = {key: case[key] for key in ("samples", "features", "tasks", "correlation")}
        X, Y, largest = correlated_problem(**sizes, seed=seed)
        for module in ("sklearn", "celer", "skglm"):
            require_peer(module)
        for peer in peers.values():  # Each peer compiles here, before any clock runs.
            peer(X, Y, largest / 2, 1e-4)
        for share in case["alphas"]:
            name = f"{', '.join(map(str, sizes.values()))}; alpha {share:g}"
            alpha = share * largest
            seconds, fit = median_time(partial(lasso.regress, X, Y, alpha, settings["tol"]), 7, 1.5)
            if regression_gap(X, Y, alpha, fit.coef) > settings["tol"]:
                raise InputError(f"the referee rejects aopt's fit on {name}")
            yield name, "aopt", seconds, True
            for package, peer in peers.items():
                yield name, package, *_loosest(peer, X, Y, alpha, settings["tol"], settings["seconds"])


def proof_instance(m: int, seed: int) -> tuple[Array, int, Array]:
    """Return uniform random rows, the number of runs and the caps, as in Hendrych, Besancon and Pokutta (2023)."""
    generator = np.random.default_rng(seed)
    n = m // 10
    runs = 3 * n // 2
    return generator.random((m, n)), runs, generator.integers(1, max(runs // 3, 1) + 1, m).astype(float)


def _scip(A: Array, runs: int, caps: Array) -> tuple[float, float]:
    """Solve for a plan with SCIP. Return its own time, which leaves out the modelling, and the value of its plan."""
    import cvxpy as cp

    counts = cp.Variable(len(A), integer=True)
    program = _cone_program(A, counts, [cp.sum(counts) == runs, counts >= 0, counts <= caps], prior=False)
    program.solve(solver="SCIP")
    plan = np.rint(np.asarray(counts.value, dtype=float))
    return program.solver_stats.solve_time, float(np.linalg.inv((A.T * plan) @ A).trace())


def _prove(A: Array, runs: int, caps: Array) -> Plan:
    return solve_exact(Problem(A, runs=runs, max_counts=caps), prove=True)


def proofs(settings: Mapping[str, Any], seed: int) -> Iterator[Row]:
    for m in settings["proofs"]:
        require_peer("pyscipopt")
        require_peer("cvxpy")
        for own_seed in range(seed, seed + _PROOF_SEEDS):
            A, runs, caps = proof_instance(m, own_seed)
            name = f"m = {m}, seed {own_seed}"
            _prove(A, runs, caps)
            seconds, plan = median_time(partial(_prove, A, runs, caps), _REPEATS)
            yield name, "aopt", seconds, plan.optimal
            yield _versus(name, "SCIP", partial(_scip, A, runs, caps), plan.value, settings["seconds"])


def _group_lasso(blocks: Array, tol: float) -> float:
    """Return the minimum of the article's form with true groups, as Clarabel finds it.

    The scenarios are equally likely, and both the prior and K are the identity.
    """
    import cvxpy as cp

    count, m, each, n = blocks.shape
    X = [cp.Variable((m * each, n)) for _ in blocks]
    groups = cp.hstack([cp.reshape(own, (m, each * n), order="C") for own in X])
    residuals = [
        rows.reshape(-1, n).T @ own - np.eye(n) / math.sqrt(count) for rows, own in zip(blocks, X, strict=True)
    ]
    total = cp.Variable()
    cost = cp.sum_squares(cp.vstack(residuals)) + cp.square(total) / _RUNS
    program = cp.Problem(cp.Minimize(cost), [cp.sum(cp.norm(groups, 2, axis=1)) <= total])
    return float(program.solve(solver="CLARABEL", tol_gap_rel=tol, tol_gap_abs=tol / _RUNS, max_threads=1))


def _with_groups(name: str, arrays: dict[str, Any], tol: float) -> Iterator[Row]:
    require_peer("cvxpy")
    solve = partial(solve_afresh, arrays | {"prior_cov": 1}, _RECIPE, tol=tol)
    seconds, design = median_time(solve, _REPEATS, _OUR_SECONDS)
    tracemalloc.start()
    solve()
    name += f"; peak {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    tracemalloc.stop()
    yield name, "aopt", seconds, design.converged
    blocks = Problem(**arrays).blocks
    yield _versus(name, "CVXPY + Clarabel", partial(_timed, _group_lasso, blocks, tol), design.value, _LEAD * seconds)


def matrices(settings: Mapping[str, Any], seed: int) -> Iterator[Row]:
    """Time candidates that each have several Gaussian rows, and then the same rows as candidates of their own."""
    for m, each, n in settings["matrices"]:
        A = gauss(m * each, n, seed)
        rows = list(_with_groups(f"{m}, {each}, {n}", {"A": A.reshape(m, each, n)}, settings["tol"]))
        singly = partial(solve_afresh, {"A": A, "prior_cov": 1}, _RECIPE, tol=settings["tol"])
        yield from rows
        yield rows[0][0], "aopt, the rows singly", median_time(singly, _REPEATS, _OUR_SECONDS)[0], True


def scenarios(settings: Mapping[str, Any], seed: int) -> Iterator[Row]:
    """Time designs for logistic regression on Gaussian rows, with Gaussian guesses of the parameters as scenarios."""
    for count, m, n in settings["scenarios"]:
        A = gauss(m, n, seed)
        guesses = np.random.default_rng(seed + 1).normal(0.5, 0.5, (count, n))
        arrays = {"A": A / (2 * np.cosh(guesses @ A.T / 2))[:, :, None], "scenarios": np.ones(count)}
        yield from _with_groups(f"{count}, {m}, {n}", arrays, settings["tol"])


DUELS = {duel.__name__: duel for duel in (budgets, limits, regressions, proofs, matrices, scenarios)}


def run_duel(duel: str, settings: Mapping[str, Any], seed: int, output: str) -> None:
    with one_thread():
        frame = pd.DataFrame(DUELS[duel](settings, seed), columns=["problem", "contender", "seconds", "finished"])
        about = store.record({"duel": duel, **settings}, seed, peers=peer_versions())
    store.write_table(output, frame, about)
