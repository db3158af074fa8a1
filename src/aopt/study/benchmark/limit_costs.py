"""Measure what limits cost, by timing the Newton method under each kind of limit and without any."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint

from aopt.errors import InputError
from aopt.examples import gauss, quad
from aopt.linalg.arrays import Array
from aopt.study.experiments.time_study import median_time, solve_afresh

_RUNS = 100


def _instances(seed: int) -> Iterator[tuple[str, Array]]:
    generator = np.random.default_rng(seed)
    for m, n in ((10_000, 10), (10_000, 30), (100_000, 20)):
        yield f"gauss({m}, {n})", gauss(m, n, seed)
    yield "heavy(20000, 20)", generator.standard_t(3, (20_000, 20))
    yield "binary(10000, 30)", (generator.random((10_000, 30)) < 0.15).astype(np.float64)
    for d, levels in ((3, 23), (4, 11), (5, 11)):
        yield f"quad({d}, {levels})", quad(d, levels)


def _kinds(A: Array, seed: int) -> dict[str, LinearConstraint]:
    """Return a constraint of each kind, by name. Each budget is at most what an even design spends."""
    generator = np.random.default_rng(seed + 1)
    blocks = np.eye(10)[:, generator.integers(10, size=len(A))]
    kinds = {
        "25 random costs": LinearConstraint(generator.random((25, len(A))), ub=0.45 * _RUNS),
        "10 blocks": LinearConstraint(blocks, _RUNS / 10, _RUNS / 10),
    }
    costs = {"two factors": 1 + np.abs(A[:, 1:3]).sum(axis=1), "the squared length": (A**2).sum(axis=1)}
    for name, cost in costs.items():
        kinds[f"a cost from {name}"] = LinearConstraint(cost / cost.mean(), ub=_RUNS)
    return kinds


def _seconds(A: Array, tol: float, **limits: Any) -> float:
    arrays = {"A": A, "prior_cov": 1.0, **limits}
    seconds, design = median_time(lambda: solve_afresh(arrays, {"noise_var": 1.0, "runs": _RUNS}, tol=tol), 5, 0.5)
    if not design.converged:
        raise InputError(f"the Newton method did not converge on {len(A)} candidates with {list(limits)}")
    return seconds


def limit_times(seed: int, tol: float) -> Iterator[tuple[str, str, float]]:
    """Yield an instance's name, the name of its limits, and the seconds taken. Each instance starts with "none"."""
    for name, A in _instances(seed):
        yield name, "none", _seconds(A, tol)
        for kind, rows in _kinds(A, seed).items():
            yield name, kind, _seconds(A, tol, constraints=rows)
            yield name, f"{kind}, and caps", _seconds(A, tol, constraints=rows, max_counts=1)
