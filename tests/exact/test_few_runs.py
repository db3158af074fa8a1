"""The bounds for fewer runs than parameters, against enumeration and closed forms."""

import itertools
import math

import numpy as np
import oracles
import pytest

import aopt
from aopt import tables
from aopt.exact.plan import relax
from aopt.exact.proof.few_runs import few_runs_bounds
from aopt.examples import gauss, quad
from aopt.solvers.base import Settings


def bounds(problem):
    return few_runs_bounds(problem, relax(problem).lower_bound, Settings())


def best_of_all(A, K, precision, noise_var, runs, criterion, most):
    best = math.inf
    for plan in itertools.combinations_with_replacement(range(len(A)), runs):
        rows = A[list(plan)]
        M = precision + rows.T @ rows / noise_var
        if np.bincount(plan).max() <= most and np.linalg.cond(M) < 1e13:
            covariance = K.T @ np.linalg.solve(M, K)
            value = covariance.trace() if criterion == "A" else np.linalg.det(covariance) ** (1 / K.shape[1])
            best = min(best, value)
    return best


@pytest.mark.parametrize("criterion", ["A", "D"])
@pytest.mark.parametrize("targets", [None, 5, 4], ids=["identity", "square", "fewer"])
@pytest.mark.parametrize("prior", ["identity", "general", "singular", "weak"])
@pytest.mark.parametrize(("seed", "runs"), oracles.in_turn(6, [1, 2, 3]))
def test_no_bound_passes_the_best_plan(seed, runs, prior, targets, criterion):
    generator = np.random.default_rng(seed)
    A = generator.standard_t(3, (9, 5)) * 10.0 ** generator.integers(-1, 2, 5)
    K = np.eye(5) if targets is None else generator.normal(size=(5, targets))
    root = generator.normal(size=(8, 5))
    precisions = {"identity": np.eye(5), "general": root.T @ root, "singular": np.diag([0.0, 1, 2, 3, 4])}
    precision = precisions.get(prior, 1e-5 * np.eye(5))
    most = generator.choice([1, runs])
    problem = aopt.Problem(
        A, K=K, prior_precision=precision, noise_var=0.3, runs=runs, criterion=criterion, max_counts=most
    )
    found = max(bounds(problem).values())
    assert 0 < found <= best_of_all(A, K, precision, 0.3, runs, criterion, most) * (1 + 1e-9)


@pytest.mark.parametrize(("criterion", "value"), [("A", 3 + 3 / 5), ("D", 5 ** (-3 / 6))])
def test_the_envelope_is_exact_for_orthogonal_candidates(criterion, value):
    problem = aopt.Problem(2 * np.eye(6), prior_cov=1.0, runs=3, criterion=criterion)
    assert bounds(problem)["envelope"] == pytest.approx(value, rel=1e-7)


def test_the_tail_is_the_sum_of_the_least_prior_variances():
    problem = aopt.Problem(gauss(20, 4), prior_cov=[9.0, 1, 4, 2], runs=2)
    assert bounds(problem)["tail"] == pytest.approx(3, rel=1e-7)


@pytest.mark.parametrize(
    ("A", "runs", "criterion", "proven", "method"),
    [
        (gauss(500, 50), 25, "A", 0.9955, "envelope"),
        (gauss(500, 50), 25, "D", 0.9385, "envelope"),
        (quad(5, 3), 12, "A", 0.9985, "envelope"),
        (quad(5, 3), 12, "I", 0.7975, "tail"),
    ],
)
def test_solve_exact_uses_the_best_bound_and_its_certificate_keeps_its_meaning(A, runs, criterion, proven, method):
    target = {"K": aopt.imse_matrix(A)} if criterion == "I" else {"criterion": criterion}
    problem = aopt.Problem(A, prior_cov=1.0, runs=runs, **target)
    plan = aopt.solve_exact(problem)
    assert plan.efficiency_bound >= proven
    assert plan.bound_method == method
    assert aopt.lower_bound(problem, plan.certificate) == pytest.approx(aopt.solve(problem).value, rel=1e-5)


@pytest.mark.parametrize(("factors", "method"), [(10, "envelope"), (30, "tail")], ids=["listed", "not listed"])
def test_the_command_uses_them(factors, method):
    levels = [f"x{number}=-1,1" for number in range(factors)]
    result = tables.design(None, ".", factor=levels, runs=6, prior_var=1, criterion="A")
    assert result.to_dict()["bound_method"] == method
    assert 0.9 < result.efficiency_bound <= 1
