"""Criterion D and limits on the weights, against published values, a conic solver and independent certificates."""

import itertools
from fractions import Fraction

import cvxpy as cp
import numpy as np
import oracles
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint

import aopt
from aopt.examples import gauss, quad

LINE = np.union1d(np.linspace(-1, 1, 21), np.array([-1, 1]) / np.sqrt(5))
DOSES = np.union1d(np.linspace(-4, 4, 41), [-1.5434046384, 1.5434046384])
BLENDS = np.array([shares for shares in itertools.product(range(7), repeat=3) if sum(shares) == 6]) / 6


@pytest.mark.parametrize("method", ["newton", "rex", "mul"])
@pytest.mark.parametrize(
    ("A", "log_det"),
    [
        (quad(1, 21), -1.9095425049),
        (np.vander(LINE, 4), -5.2746008399),
        (quad(2, 3), -4.4717764193),
        (quad(3, 3), -7.4553959088),
        (quad(4, 3), -10.7440987177),
        (np.hstack([BLENDS, BLENDS * np.roll(BLENDS, 1, axis=1)]), -19.06832298),
        (np.vander(DOSES, 2) / (2 * np.cosh(DOSES / 2))[:, None], -2.9933651906),
    ],
)
def test_published_d_optimal_designs(A, log_det, method):
    tol = 1e-4 if method == "mul" else 1e-9
    design = aopt.solve(aopt.Problem(A, criterion="D"), method=method, tol=tol)
    assert design.value == pytest.approx(np.exp(-log_det / A.shape[1]), rel=2 * tol)


def conic(A, K, P, runs, criterion, min_counts=0, max_counts=np.inf, constraints=None):
    counts = cp.Variable(len(A))
    M = P + A.T @ cp.diag(counts) @ A
    rules = [cp.sum(counts) == runs, counts >= min_counts, counts <= np.minimum(max_counts, runs)]
    if constraints is not None:
        rules += [
            constraints.A @ counts <= constraints.ub.clip(max=1e4),
            constraints.A @ counts >= constraints.lb.clip(-1e4),
        ]
    if criterion == "A":
        return cp.Problem(cp.Minimize(cp.matrix_frac(K, M)), rules).solve("CLARABEL")
    B = cp.Variable((K.shape[1],) * 2, symmetric=True)
    return np.exp(
        -cp.Problem(cp.Maximize(cp.log_det(B)), [*rules, M - K @ B @ K.T >> 0]).solve("CLARABEL") / K.shape[1]
    )


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("seed", range(8))
def test_against_a_conic_solver(seed, criterion):
    A, K, Sigma, _ = oracles.general_case(seed, m=14)
    generator = np.random.default_rng(seed)
    limits = oracles.limits_around(generator, generator.dirichlet(np.ones(14)) * 10) if seed else {}
    design = aopt.solve(aopt.Problem(A, K=K, prior_cov=Sigma, runs=10, criterion=criterion, **limits), tol=1e-8)
    assert design.value == pytest.approx(conic(A, K, np.linalg.inv(Sigma), 10, criterion, **limits), rel=1e-5)


def limited_case(seed):
    generator = np.random.default_rng(seed)
    n, m, runs = generator.choice([1, 2, 4, 6]), generator.choice([7, 12, 40, 300]), int(generator.choice([3, 10, 50]))
    A = [gauss(m, n, seed), generator.integers(-1, 2, (m, n)).astype(float)][generator.integers(2)]
    A[:n] = np.eye(n)
    root = [np.zeros((1, n)), np.eye(n), generator.integers(-2, 3, (max(n // 2, 1), n))][generator.integers(3)]
    K = [np.eye(n), gauss(n, max(n // 2, 1), seed + 1), A[:1].T][generator.integers(3)]
    shares = generator.dirichlet(np.ones(m))
    shares[generator.random(m) >= generator.choice([0.2, 1])] = 0
    shares[:n] += 0.01
    return A, K, root.T @ root, runs, oracles.limits_around(generator, shares / shares.sum() * runs)


# These seeds have ties that HiGHS cannot solve at first, and limits that leave a single design.
HARD_CASES = [(11910, "A"), (12249, "D"), (15417, "D"), (20580, "A"), (16673, "D"), (18251, "D")]


@pytest.mark.parametrize(("seed", "criterion"), oracles.in_turn(120, "AD") + HARD_CASES)
def test_answers_are_feasible_and_their_certificates_hold(seed, criterion):
    A, K, P, runs, limits = limited_case(seed)
    problem = aopt.Problem(A, K=K, prior_precision=P, runs=runs, criterion=criterion, **limits)
    design = aopt.solve(problem)
    assert oracles.meets(runs * design.weights, **limits)
    assert design.weights.sum() == pytest.approx(1, abs=1e-12)
    assert design.value == pytest.approx(
        oracles.criterion_value(A, design.weights, K, P, 1 / runs, criterion), rel=1e-7
    )
    claimed = pytest.approx(design.value * design.efficiency_bound, rel=1e-8)
    assert oracles.checked_bound(A, design.certificate, K, P, runs, criterion, **limits) == claimed
    assert aopt.lower_bound(problem, design.certificate) == claimed
    assert design.efficiency_bound >= 1 - 1e-6


def exact_determinant(matrix):
    """Return the determinant by Leibniz's formula, which keeps fractions exact."""
    n = len(matrix)
    total = Fraction(0)
    for order in itertools.permutations(range(n)):
        sign = round(np.linalg.det(np.eye(n)[list(order)]))
        total += sign * np.prod(matrix[range(n), order])
    return total


def test_d_in_raw_units_against_exact_arithmetic():
    x = np.arange(-16, 17) / 16
    A = np.vander(1000 + x, 4)
    design = aopt.solve(aopt.Problem(A, criterion="D"))
    centred = aopt.solve(aopt.Problem(np.vander(x, 4), criterion="D"), tol=1e-10)
    assert design.value == pytest.approx(centred.value, rel=1e-6)  # The change of basis has determinant 1.

    # For n parameters, the certificate Y proves the bound n |det Y|^(2/n) / max |Y'a|^2, over the candidates a.
    Y = oracles.exact(design.certificate)
    sensitivities = ((oracles.exact(A) @ Y) ** 2).sum(axis=1)
    lower = 4 * float(abs(exact_determinant(Y))) ** 0.5 / sensitivities.max()
    assert design.efficiency_bound == pytest.approx(lower / design.value, abs=1e-9)


def test_a_published_design_with_fixed_shares_of_a_factor():
    points = np.array(list(itertools.product(range(-2, 3), range(-2, 3), range(-1, 2))), dtype=float)
    linear = [np.ones(len(points)), *points.T]
    A = np.column_stack([a * b for a, b in itertools.combinations_with_replacement(linear, 2)])
    at_each_level = scipy.sparse.csr_array(np.array([points[:, 2] == level for level in (-1, 0, 1)]))
    shares = [0.25, 0.5, 0.25]
    problem = aopt.Problem(A, criterion="D", constraints=LinearConstraint(at_each_level, shares, shares))
    assert 1 / aopt.solve(problem, tol=1e-9).value == pytest.approx(1.73944249)


def test_a_published_design_with_a_budget():
    A = np.vstack([quad(2, 11), np.zeros(6)])  # The last candidate stands for a run that is not made.
    budget = LinearConstraint(A @ [2.2, 1, 1, 0, 0, 0], ub=28)
    problem = aopt.Problem(A, K=aopt.imse_matrix(A[:-1]), runs=18, max_counts=[1] * 121 + [18], constraints=budget)
    design = aopt.solve(problem)
    assert design.value == pytest.approx(0.2946652)
    runs_made = 18 * design.weights[:-1].sum()
    assert runs_made == pytest.approx(16.34, abs=0.005)


def test_a_published_design_with_a_limit_on_each_item():
    A = np.array(list(itertools.product([0, 1], repeat=6)))
    items = [LinearConstraint(column, ub=7) for column in A.T]
    problem = aopt.Problem(A, prior_precision=1, runs=20, constraints=items)
    assert aopt.solve(problem).value == pytest.approx(27 / 32)


@pytest.mark.parametrize("criterion", "AD")
def test_many_candidates_and_rows(criterion):
    A, G = gauss(30_000, 8), np.abs(gauss(25, 30_000, 1))
    G[0] = np.sum(A**2, axis=1) / 8
    limits = {"max_counts": 2, "constraints": LinearConstraint(G, ub=100 * 0.7)}
    design = aopt.solve(aopt.Problem(A, runs=100, criterion=criterion, **limits))
    assert oracles.meets(100 * design.weights, **limits)
    assert len(design.support) <= 50 + 36 + 26
    bound = oracles.checked_bound(A, design.certificate, np.eye(8), np.zeros((8, 8)), 100, criterion, **limits)
    assert bound / design.value >= 1 - 1e-6


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("max_counts", [np.inf, 1])
def test_a_budget_on_the_squared_length_buys_a_multiple_of_the_identity(criterion, max_counts):
    # The budget fixes trace M at 60 * 5, and among such matrices 60 I is best: all candidates have one sensitivity.
    A = gauss(12_000, 5)
    limits = {"max_counts": max_counts, "constraints": LinearConstraint(np.sum(A**2, axis=1), ub=60 * 5)}
    design = aopt.solve(aopt.Problem(A, runs=60, criterion=criterion, **limits))
    assert design.value == pytest.approx({"A": 5 / 60, "D": 1 / 60}[criterion], rel=1e-6)
    assert oracles.meets(60 * design.weights, **limits)
    assert np.sum((design.weights > 0) & (design.weights < 1 / 60)) <= 17


@pytest.mark.parametrize(("seed", "criterion"), oracles.in_turn(4, "AD"))
@pytest.mark.parametrize(("kind", "runs"), [("blocks", 100), ("blocks", 1500), ("length", 100), ("length", 3000)])
def test_caps_with_blocks_or_a_wild_cost_take_few_rounds(kind, runs, seed, criterion):
    generator = np.random.default_rng(seed)
    A = generator.standard_t(3, (10_000, 6))
    rows = {
        "blocks": LinearConstraint(np.eye(10)[:, generator.integers(10, size=len(A))], runs / 10, runs / 10),
        "length": LinearConstraint(np.sum(A**2, axis=1), ub=runs * 18),
    }
    limits = {"max_counts": 1, "constraints": rows[kind]}
    design = aopt.solve(aopt.Problem(A, runs=runs, criterion=criterion, **limits))
    bound = oracles.checked_bound(A, design.certificate, np.eye(6), np.zeros((6, 6)), runs, criterion, **limits)
    assert oracles.meets(runs * design.weights, **limits)
    assert bound / design.value >= 1 - 1e-6
    assert design.iterations <= 6


def test_a_stopped_solve_is_feasible():
    A = gauss(5000, 6)
    limits = {"constraints": LinearConstraint(np.sum(A**2, axis=1), ub=2)}
    for stop in ({"time_limit": 0}, {"max_iter": 0}):
        with pytest.warns(aopt.ConvergenceWarning):
            assert oracles.meets(aopt.solve(aopt.Problem(A, **limits), **stop).weights, **limits)


X = np.linspace(-1, 1, 5)
SLACK, LEFT, RIGHT = LinearConstraint(X, ub=9), LinearConstraint(X < 0, lb=6), LinearConstraint(X > 0, lb=6)


@pytest.mark.parametrize(
    ("limits", "error", "message"),
    [
        ({"min_counts": 3}, aopt.InfeasibleError, "min_counts asks for 15 runs in all"),
        ({"max_counts": 1}, aopt.InfeasibleError, "max_counts allows 5 runs in all"),
        ({"min_counts": [2, 0, 0, 0, 0], "max_counts": [1, 9, 9, 9, 9]}, aopt.InfeasibleError, "for candidate 0"),
        (
            {"constraints": [LEFT, SLACK, RIGHT]},
            aopt.InfeasibleError,
            r": constraints\[0\] and constraints\[2\] cannot",
        ),
        (
            {"constraints": [SLACK, LEFT], "max_counts": 2.5},
            aopt.InfeasibleError,
            r": max_counts and constraints\[1\] ",
        ),
        ({"max_counts": [9, 0, 0, 0, 9]}, aopt.NotEstimableError, ": max_counts rule"),
        ({"constraints": [SLACK, LinearConstraint(X**2, lb=10)]}, aopt.NotEstimableError, r": constraints\[1\] rule"),
        ({"max_counts": [1, 2]}, aopt.InputError, "one for each of the 5 candidates"),
        ({"min_counts": np.nan}, aopt.InputError, "min_counts must be non-negative"),
        ({"constraints": LinearConstraint(X[:3], ub=1)}, aopt.InputError, "one column for each"),
        ({"constraints": (X, 1)}, aopt.InputError, "must be a scipy.optimize.LinearConstraint"),
        ({"criterion": "E"}, aopt.InputError, "criterion must be one of 'A', 'D'"),
        ({"criterion": "D", "K": np.ones((3, 2))}, aopt.InputError, "needs independent columns"),
    ],
)
def test_faulty_limits_are_named(limits, error, message):
    with pytest.raises(error, match=message):
        aopt.solve(aopt.Problem(quad(1, 5), runs=10, **limits))


@pytest.mark.parametrize("method", ["admm", "fb", "fista", "abcd-cy", "abcd-rp", "vdm", "mul", "rex"])
def test_a_method_that_cannot_names_one_that_can(method):
    refused = [{"max_counts": 0.5}]
    if method not in ("mul", "rex"):
        refused.append({"criterion": "D"})
    for option in refused:
        with pytest.raises(aopt.InputError, match="use method 'newton'"):
            aopt.solve(aopt.Problem(quad(1, 5), prior_cov=1, **option), method=method)


@pytest.mark.parametrize("seed", range(3))
def test_scoring_under_d(seed):
    A, K, Sigma, s2 = oracles.general_case(seed)
    P = np.linalg.inv(Sigma)
    problem = aopt.Problem(A, K=K, prior_cov=Sigma, noise_var=s2, criterion="D")
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(A)))

    def plain_value(w):
        return oracles.criterion_value(A, w, K, P, s2, "D")

    value = aopt.value(problem, weights)
    assert value == pytest.approx(plain_value(weights), rel=1e-12)
    slopes = oracles.central_differences(plain_value, weights)
    assert aopt.gradient(problem, weights) == pytest.approx(slopes, rel=1e-5, abs=1e-8)

    best = aopt.solve(problem, tol=1e-10).value
    efficiency = best / value
    assert 1 - aopt.duality_bound(problem, weights) <= efficiency
    assert aopt.solve(problem, method="rex", tol=1e-9).value == pytest.approx(best, rel=1e-8)
