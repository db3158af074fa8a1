import itertools
import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import oracles
import pytest
from scipy.optimize import LinearConstraint

import aopt
from aopt.exact import tuning
from aopt.exact.apportionment import efficient_rounding
from aopt.exact.search import restarts
from aopt.exact.search.shortlist import Shortlister
from aopt.exact.subproblem import PlanSubproblem
from aopt.examples import gauss, quad


def factorial(levels, factors):
    return np.array(list(itertools.product(levels, repeat=factors)), dtype=float)


PRIORS = {
    "no prior": np.zeros((4, 4)),
    "full prior": np.eye(4),
    "singular prior": np.diag([1.0, 2, 0, 0]),
    "weak prior": 1e-5 * np.eye(4),
}
SMALL_CASES = oracles.in_turn(
    24, ["normal", "integers"], ["all parameters", "two targets", "one prediction"], np.repeat(list(PRIORS), 6).tolist()
)


@pytest.mark.parametrize("replicates", [True, False], ids=["replicates", "no replicates"])
@pytest.mark.parametrize(("seed", "entries", "target", "prior"), SMALL_CASES)
def test_small_cases_match_enumeration(monkeypatch, seed, entries, target, prior, replicates):
    monkeypatch.setattr(tuning, "SMALL_TREE", 0)
    monkeypatch.setattr(tuning, "MAX_RESTARTS", 30)
    generator = np.random.default_rng(seed)
    A = generator.integers(-2, 3, (9, 4)).astype(float) if entries == "integers" else gauss(9, 4, seed)
    targets = {
        "all parameters": np.eye(4),
        "two targets": gauss(4, 2, seed),
        "one prediction": A[:2].T @ [[1.0], [2.0]],
    }
    K, P = targets[target], PRIORS[prior]
    runs = int(generator.integers(2, 6))
    problem = aopt.Problem(A, K=K, prior_precision=P, runs=runs)

    best = oracles.best_plan(A, K, P, runs, replicates)
    if np.isinf(best):
        least = next(n for n in range(runs + 1, 5) if np.isfinite(oracles.best_plan(A, K, P, n, False)))
        with pytest.raises(aopt.NotEstimableError, match=f"runs={runs} is too few.*at least {least} runs"):
            aopt.solve_exact(problem, replicates=replicates)
        return

    plan = aopt.solve_exact(problem, replicates=replicates)
    assert plan.value == pytest.approx(best, rel=1e-7)
    assert plan.value == pytest.approx(oracles.value(A, plan.counts, K, P, 1.0), rel=1e-7)
    assert plan.lower_bound <= best * (1 + 1e-9)
    assert plan.counts.sum() == runs
    if not replicates:
        assert plan.counts.max() == 1


@pytest.mark.parametrize(
    ("A", "runs", "best_known"),
    [
        (quad(3, 5), 15, 2.130556),
        (quad(5, 3), 26, 2.649717),
        (quad(7, 3), 50, 2.179574),
        (np.column_stack([np.ones(2048), factorial((-1, 1), 11)]), 12, 1),
        (factorial((0, 1), 7)[1:], 7, 49 / 16),
    ],
)
def test_best_known_plans(A, runs, best_known):
    plan = aopt.solve_exact(aopt.Problem(A, runs=runs))
    assert np.trace(np.linalg.inv((A.T * plan.counts) @ A)) <= 1.01 * best_known


@pytest.mark.parametrize(("columns", "runs", "value"), [([0, 1, 2, 3, 5], 8, 0.46388889), (range(6), 12, 0.30277778)])
def test_i_optimal_plans_on_the_square(columns, runs, value):
    nodes, masses = np.polynomial.legendre.leggauss(3)
    x, y = factorial(nodes, 2).T
    points = np.column_stack([x**0, x, y, x * x, x * y, y * y])[:, columns]
    K = aopt.imse_matrix(points, factorial(masses / 2, 2).prod(axis=1))
    assert aopt.solve_exact(aopt.Problem(quad(2, 3)[:, columns], K=K, runs=runs)).value == pytest.approx(value)


@pytest.mark.parametrize("runs", [5, 20, 39, 40])
def test_the_bound_without_replicates_is_the_capped_relaxation(runs):
    A, K, Sigma, _ = oracles.general_case(1, m=40)
    w = cp.Variable(40, nonneg=True)
    cost = cp.matrix_frac(K, np.linalg.inv(Sigma) + runs * A.T @ cp.diag(w) @ A)
    relaxed = cp.Problem(cp.Minimize(cost), [cp.sum(w) == 1, w <= 1 / runs]).solve("CLARABEL")
    plan = aopt.solve_exact(aopt.Problem(A, K=K, prior_cov=Sigma, runs=runs), replicates=False, time_limit=0.2)
    assert plan.efficiency_bound * plan.value == pytest.approx(relaxed, rel=1e-5)


def test_a_proven_optimum_ends_the_search(monkeypatch):
    monkeypatch.setattr(restarts, "tabu_search", lambda *arguments: pytest.fail("searched on"))
    plan = aopt.solve_exact(aopt.Problem(quad(1, 21), runs=8), time_limit=1000)
    assert (list(plan.counts[plan.support]), plan.efficiency_bound) == ([2, 4, 2], pytest.approx(1))


@pytest.mark.parametrize(("runs", "replicates"), [(1001, True), (700, False), (12, True)])
def test_one_seed_gives_one_plan_on_a_large_pool(runs, replicates):
    problem = aopt.Problem(quad(3, 35), runs=runs)
    first, second = (aopt.solve_exact(problem, replicates=replicates, seed=3, effort=0.1) for _ in range(2))
    assert np.array_equal(first.counts, second.counts)
    assert first.counts.sum() == runs
    assert replicates or first.counts.max() == 1
    assert first.efficiency_bound > (0.85 if runs == 12 else 0.999)


def test_singular_plans_and_too_few_runs():
    slope = aopt.solve_exact(aopt.Problem(quad(1, 21), K=[0, 1, 0], runs=2))
    assert (list(slope.support), slope.value) == ([0, 20], pytest.approx(0.5))
    for problem, least in ((aopt.Problem(quad(1, 21), K=[0, 1, 0]), 2), (aopt.Problem(quad(3, 5), runs=9), 10)):
        with pytest.raises(aopt.NotEstimableError, match=f"at least {least} runs are needed"):
            aopt.solve_exact(problem)
    with pytest.raises(aopt.InputError, match="runs=4 exceeds the 3 candidates"):
        aopt.solve_exact(aopt.Problem(quad(1, 3), runs=4), replicates=False)


@pytest.mark.parametrize("seed", range(10))
def test_efficient_rounding_maximises_the_least_ratio(seed):
    weights, runs = np.random.default_rng(seed).dirichlet(np.ones(4)), 5 + seed
    plans = (np.bincount(rows, minlength=4) for rows in itertools.combinations_with_replacement(range(4), runs))
    counts = efficient_rounding(weights, runs)
    assert counts.sum() == runs
    assert (counts / weights).min() == pytest.approx(max((plan / weights).min() for plan in plans))


LIMITED_CASES = oracles.in_turn(
    40, "AD", ["all parameters", "all parameters", "two targets", "two targets"], ["full prior", "no prior", "no prior"]
)


@pytest.mark.parametrize(("seed", "criterion", "target", "prior"), LIMITED_CASES)
def test_swaps_alone_match_enumeration_under_limits(monkeypatch, seed, criterion, target, prior):
    monkeypatch.setattr(tuning, "SMALL_TREE", 0)
    monkeypatch.setattr(tuning, "MAX_RESTARTS", 20)
    generator = np.random.default_rng(seed)
    A, P = gauss(10, 4, seed), PRIORS[prior]
    K = np.eye(4) if target == "all parameters" else gauss(4, 2, seed)

    # A random plan sets the limits: no greater cost, and as many runs in each of two groups of candidates.
    counts = np.bincount(generator.permutation(10)[:7] % 8, minlength=10)
    costs = generator.integers(1, 9, 10)
    rows = np.array([costs, np.arange(10) % 2, np.arange(10) < 4], dtype=float)
    used = rows @ counts
    limits = {"max_counts": 2, "constraints": LinearConstraint(rows, [-np.inf, used[1], used[2]], used)}

    plan = aopt.solve_exact(aopt.Problem(A, K=K, prior_precision=P, runs=7, criterion=criterion, **limits))
    _, values = oracles.all_plans(A, K, P, 7, criterion, **limits)
    assert oracles.meets(plan.counts, **limits)
    assert plan.value == pytest.approx(values.min(), rel=1e-7)


def test_no_plan_exists_and_none_was_found_are_different(monkeypatch):
    odd = [LinearConstraint(np.ones(5), ub=9), LinearConstraint([2, 0, 2, 0, 4], 7, 7)]
    problem = aopt.Problem(quad(1, 5), runs=6, constraints=odd)
    with pytest.raises(aopt.InfeasibleError, match=r"no plan exists: constraints\[1\] cannot be met by whole"):
        aopt.solve_exact(problem)
    with pytest.raises(aopt.NotEstimableError, match="no plan exists within the limits"):
        aopt.solve_exact(aopt.Problem(quad(1, 5), runs=6, constraints=LinearConstraint([1, 0, 1, 1, 1], ub=1.5)))
    with pytest.raises(aopt.InfeasibleError, match="no plan exists: max_counts allows 5 runs"):
        aopt.solve_exact(aopt.Problem(quad(1, 5), runs=6, max_counts=1.5))
    for name in ("SMALL_TREE", "INTEGER_CANDIDATES", "MAX_RESTARTS"):
        monkeypatch.setattr(tuning, name, 2)
    with pytest.raises(aopt.NoPlanFoundError, match="though one may exist"):
        aopt.solve_exact(problem)


@pytest.mark.parametrize(
    ("n", "determinant"),
    list(zip(range(3, 13), (4, 16, 48, 160, 576, 4096, 14336, 73728, 327680, 2985984), strict=True)),
)
def test_maximal_determinants(n, determinant):
    """OEIS A003433."""
    A = np.column_stack([np.ones(2 ** (n - 1)), factorial((-1, 1), n - 1)])
    plan = aopt.solve_exact(aopt.Problem(A, runs=n, criterion="D"), effort=0.1)
    assert abs(np.linalg.det(np.repeat(A, plan.counts, axis=0))) == pytest.approx(determinant)


def test_a_singular_best_plan_is_found(root):
    stored = {key: value[()] for key, value in np.load(root / "tests/cases/missed_plan.npz").items()}
    assert aopt.solve_exact(aopt.Problem(**stored)).value == pytest.approx(3)


def test_an_orthogonal_array_is_found():
    levels = factorial((0, 1, 2), 9)
    A = np.column_stack(
        [np.ones(len(levels)), np.sqrt(2) * np.cos(levels * np.pi * 2 / 3), np.sqrt(2) * np.sin(levels * np.pi * 2 / 3)]
    )
    assert aopt.solve_exact(aopt.Problem(A, runs=27)).value == pytest.approx(19 / 27)


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("units", [1.0, 1e-30])
def test_the_shortlist_holds_the_candidates_with_the_best_swaps(criterion, units):
    A = np.random.default_rng(3).standard_normal((1500, 4))
    problem = aopt.Problem(A, K=units * np.eye(4)[:, :3], runs=7, criterion=criterion)
    subproblem = PlanSubproblem.of(problem, np.arange(problem.m), np.full(problem.m, 1 / problem.m))
    runs = np.arange(7)
    width = np.arange(problem.m) % 3.0  # Every third candidate has no room for a run.
    free = np.flatnonzero(width)

    factor = subproblem.inverse_factor(runs)
    exchange_form = subproblem.criterion.exchange_form(factor, subproblem.target(factor))
    shortlister = Shortlister(subproblem.rows, 7, criterion == "A")
    listed = shortlister.choose(runs, width, factor, exchange_form, subproblem.value(runs))

    def value_of_best_swap(candidate):
        swapped = [np.append(np.delete(runs, slot), candidate) for slot in range(7)]
        return min(map(subproblem.value, swapped))

    most_promising = sorted(free, key=value_of_best_swap)[:300]
    assert set(most_promising) <= set(listed)
    assert set(runs) <= set(listed)
    assert set(listed) <= set(free) | set(runs)
    assert len(listed) < len(free) / 2


@pytest.mark.thorough
@pytest.mark.lengthy
def test_a_seed_gives_one_plan_just_compiled_and_from_the_cache(tmp_path):
    script = """
import aopt
from scipy.optimize import LinearConstraint
A = aopt.examples.quad(6, 3)
for budget in (None, LinearConstraint((A**2).sum(axis=1), ub=41 * 15)):
    print(aopt.solve_exact(aopt.Problem(A, runs=41, constraints=budget)).counts.tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, cached = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc"))
    assert compiled == cached
