"""Run an experiment for each point on which the article is wrong or silent. None depends on the config."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from aopt import lasso, penalty
from aopt.core.problem import Problem
from aopt.examples import gauss, quad
from aopt.solvers.base import Settings
from aopt.solvers.driver import solve
from aopt.solvers.fb import forward_backward
from aopt.study import store
from aopt.study.experiments.traces import trace

Outcome = tuple[dict[str, pd.DataFrame], dict[str, Any]]


def _problem(A: np.ndarray, s2: float = 0.01) -> Problem:
    return Problem(A, prior_cov=1.0, noise_var=s2)


def _run(problem: Problem, method: str, iterations: int, **options: Any) -> pd.DataFrame:
    stride = max(1, iterations // 250) | 1  # The stride is odd, so that an oscillation of period two shows.
    return trace(
        problem, {"method": method, "options": options}, iterations, wanted=lambda k: k < 100 or k % stride == 0
    )


def _late(run: pd.DataFrame) -> float:
    """Return the median epsilon over the last tenth of a run, since single iterates oscillate."""
    return float(run.epsilon[run.iteration >= 0.9 * run.iteration.max()].median())


def lipschitz() -> Outcome:
    problem = _problem(quad(1, 21))
    iterations = 500
    printed = float(np.sum(problem.A**2))
    true = lasso.lipschitz(problem)
    runs = {
        name: _run(problem, "fista", iterations, step="fixed", L0=L)
        for name, L in (("printed", printed), ("corrected", true))
    }
    before = _late(runs["printed"])
    after = _late(runs["corrected"])
    facts = {"iterations": iterations, "trace": printed, "true": true, "printed": before, "corrected": after}
    diverges = {name: run.objective.iloc[-1] > run.objective.iloc[0] for name, run in runs.items()}
    confirmed = printed < true and diverges["printed"] and not diverges["corrected"]
    return runs, facts | {"objective": runs["printed"].objective.iloc[-1], "confirmed": confirmed}


def vdm() -> Outcome:
    problem = _problem(gauss(100, 10))
    iterations = 20_000
    runs = {"printed": _run(problem, "vdm", iterations), "corrected": _run(problem, "vdm", iterations, step="adaptive")}
    printed = runs["printed"]
    early = _late(printed[printed.iteration <= iterations // 10])
    facts = {"iterations": iterations, "early": early, "printed": _late(printed), "corrected": _late(runs["corrected"])}
    stalled = facts["printed"] > early / 2 and facts["corrected"] < facts["printed"] / 10
    return runs, facts | {"curvature": printed.curvature.iloc[-1], "confirmed": stalled}


def exponent() -> Outcome:
    problem = _problem(quad(1, 21), 1e-6)
    iterations = 5000
    runs = {"printed": _run(problem, "mul", iterations), "corrected": _run(problem, "mul", iterations, exponent=0.5)}
    before = _late(runs["printed"])
    after = max(_late(runs["corrected"]), 1e-15)
    values = trace(problem, {"method": "mul", "options": {}}, iterations).value.to_numpy()
    facts = {"iterations": iterations, "printed": before, "corrected": after, "rises": np.sum(np.diff(values) > 0)}
    return runs, facts | {"confirmed": before > 1e3 * after}


def backtracking() -> Outcome:
    problem = _problem(quad(1, 21))
    iterations = 10_000
    runs = {
        "printed": _run(problem, "fista", iterations, step="backtracking-literal"),
        "corrected": _run(problem, "fista", iterations),
    }
    before, after = (runs[name].curvature.iloc[-1] for name in ("printed", "corrected"))
    limit = 2 * lasso.lipschitz(problem)
    facts = {"iterations": iterations, "limit": limit, "printed": before, "corrected": after}
    return runs, facts | {"confirmed": after <= limit < before}


def denormals() -> Outcome:
    """Run MUL with no guard against tiny weights, to see when one first leaves the range of normal floats."""
    A = quad(2, 21)
    weights = np.full(441, 1 / 441)
    tiny = np.finfo(float).tiny
    for count in range(1, 5001):
        d = np.sum((A @ np.linalg.inv(np.eye(6) + 100 * (A.T * weights) @ A)) ** 2, axis=1)
        weights = weights * d / (weights @ d)
        if weights.min() < tiny:
            return {}, {"iteration": count, "confirmed": True}
    return {}, {"iteration": count, "confirmed": False}


def floor() -> Outcome:
    problem = _problem(quad(2, 21))
    iterations = 300
    reference = solve(problem, method="mul", tol=0, max_iter=iterations)
    excess = reference.value / solve(problem, tol=1e-12).value - 1
    width = 1 - reference.efficiency_bound
    return {}, {"iterations": iterations, "excess": excess, "width": width, "confirmed": 0 < excess <= width}


def prox() -> Outcome:
    """Check that `(v - x) / (t Omega(X))` lies inside the unit ball, not on it, for a column that the prox zeroes."""
    V = gauss(3, 50)
    t = 0.2
    X = penalty.prox(V, t)
    norms = np.linalg.norm(X, axis=0)
    lengths = np.linalg.norm(V - X, axis=0) / (t * norms.sum())
    zeroed = lengths[norms == 0]
    kept = lengths[norms > 0]
    valid = zeroed.max() < 1 and np.allclose(kept, 1, rtol=1e-12)
    return {}, {"zeroed": len(zeroed), "least": zeroed.min(), "most": zeroed.max(), "confirmed": bool(valid)}


def distance() -> Outcome:
    """Check that no step of FB moves away from the optimal estimator."""
    problem = _problem(gauss(100, 10))
    iterations = 5000
    optimum = lasso.estimator(problem, solve(problem, tol=1e-12).weights)
    iterates = itertools.islice(forward_backward(problem, Settings()), iterations + 1)
    distances = np.array([np.linalg.norm(np.asarray(iterate.blocks) - optimum.T) for iterate in iterates])
    rises = int(np.sum(np.diff(distances) > 0))
    return {}, {"iterations": iterations, "rises": rises, "confirmed": rises == 0}


EXPERIMENTS: list[Callable[[], Outcome]] = [lipschitz, vdm, exponent, backtracking, denormals, floor, prox, distance]


def run_corrections(output: str) -> None:
    curves = []
    facts = {}
    for experiment in EXPERIMENTS:
        runs, facts[experiment.__name__] = experiment()
        curves += [
            run.drop(columns="seconds").assign(experiment=experiment.__name__, variant=name)
            for name, run in runs.items()
        ]
    store.write_table(output, pd.concat(curves), store.record({}, 0, **facts))
