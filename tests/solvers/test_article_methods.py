"""The six methods against slow, literal transcriptions of their definitions, and against their theory."""

import itertools

import numpy as np
import oracles
import pytest

import aopt
from aopt import lasso, penalty
from aopt.examples import gauss, quad
from aopt.solvers.base import Settings
from aopt.solvers.registry import load_method
from aopt.study.experiments.traces import trace

SIX = ["fb", "fista", "abcd-cy", "abcd-rp", "vdm", "mul"]


def literal_proximal(A, K, Sigma, s2, iterations, accelerate, fixed):
    def f(X):
        return np.trace((X @ A - K.T) @ Sigma @ (X @ A - K.T).T)

    X = Y = np.zeros((K.shape[1], len(A)))
    L, t = 2 * np.linalg.eigvalsh(A @ Sigma @ A.T)[-1] if fixed else 1.0, 1.0
    for _ in range(iterations):
        gradient = 2 * (Y @ A - K.T) @ Sigma @ A.T
        while True:
            P = penalty.prox(Y - gradient / L, 2 * s2 / L)
            if fixed or f(P) <= f(Y) + np.vdot(gradient, P - Y) + L / 2 * np.sum((P - Y) ** 2):
                break
            L *= 2
        following = (1 + np.sqrt(1 + 4 * t**2)) / 2
        X, Y, t = P, P + accelerate * (t - 1) / following * (P - X), following
    return lasso.weights(X)


def literal_abcd(A, K, Sigma, s2, orders):
    X = np.zeros((K.shape[1], len(A)))
    for i in np.concatenate(orders):
        X[:, i] = 0
        pull, beta = (X @ A - K.T) @ Sigma @ A[i], np.linalg.norm(X, axis=0).sum()
        X[:, i] = -max(1 - s2 * beta / np.linalg.norm(pull), 0) * pull / (A[i] @ Sigma @ A[i] + s2)
    return lasso.weights(X)


def literal_weights(A, K, Sigma, s2, iterations, exponent=None):
    w, L, P = np.full(len(A), 1 / len(A)), 1.0, np.linalg.inv(Sigma)
    for _ in range(iterations):
        d = np.sum((A @ np.linalg.solve(oracles.information(A, w, P, s2), K)) ** 2, axis=1) / s2
        if exponent:
            w = w * d**exponent / (w @ d**exponent)
            continue
        while True:
            move = (np.eye(len(A))[d.argmax()] - w) / L
            if oracles.value(A, w + move, K, P, s2) <= oracles.value(A, w, K, P, s2) - d @ move + L / 2 * move @ move:
                break
            L *= 2
        w = w + move
    return w


@pytest.mark.parametrize("iterations", [1, 2, 25])
@pytest.mark.parametrize("seed", range(2))
def test_iterates_are_the_printed_ones(seed, iterations):
    A, K, Sigma, s2 = data = oracles.general_case(seed, m=75)
    generator = np.random.default_rng(7)
    cyclic_orders = [np.arange(75)] * iterations
    random_orders = [generator.permutation(75) for _ in range(iterations)]
    expected = [
        ("fb", {}, literal_proximal(*data, iterations, accelerate=False, fixed=False)),
        ("fb", {"step": "fixed"}, literal_proximal(*data, iterations, accelerate=False, fixed=True)),
        ("fista", {}, literal_proximal(*data, iterations, accelerate=True, fixed=False)),
        ("fista", {"step": "fixed"}, literal_proximal(*data, iterations, accelerate=True, fixed=True)),
        ("abcd-cy", {}, literal_abcd(*data, cyclic_orders)),
        ("abcd-rp", {"seed": 7}, literal_abcd(*data, random_orders)),
        ("vdm", {}, literal_weights(*data, iterations)),
        ("mul", {}, literal_weights(*data, iterations, exponent=1)),
        ("mul", {"exponent": 0.5}, literal_weights(*data, iterations, exponent=0.5)),
    ]
    problem = aopt.Problem(A, K=K, prior_cov=Sigma, noise_var=s2)
    for method, options, weights in expected:
        design = aopt.solve(problem, method=method, tol=0, max_iter=iterations, **options)
        assert design.iterations == iterations
        assert design.weights == pytest.approx(weights, abs=1e-10), (method, options)


@pytest.mark.parametrize("seed", range(4))
def test_descent_rates_and_honest_certificates(seed):
    A, K, Sigma, s2 = oracles.general_case(seed, m=30)
    problem = aopt.Problem(A, K=K, prior_cov=Sigma, noise_var=s2)
    best = aopt.solve(problem, tol=1e-12)
    runs = {method: trace(problem, {"method": method, "options": {}}, 150) for method in SIX}
    for run in runs.values():
        assert (1 - run.epsilon <= best.value / run.value + 1e-11).all()
    for method in ("fb", "abcd-cy", "abcd-rp"):
        assert (np.diff(runs[method].objective) <= 1e-13).all()
    for method, options in (("mul", {"exponent": 0.5}), ("vdm", {"step": "adaptive"})):
        assert (np.diff(trace(problem, {"method": method, "options": options}, 150).value) <= 1e-13).all()
    scale, k = 2 * lasso.lipschitz(problem) * np.sum(lasso.estimator(problem, best.weights) ** 2), np.arange(1, 151)
    assert (runs["fb"].objective - best.value <= scale / (2 * k)).all()
    assert (runs["fista"].objective - best.value <= 2 * scale / (k + 1) ** 2).all()


@pytest.mark.parametrize("method", SIX[:4])
def test_the_objective_that_a_method_reports_is_f_at_its_blocks(method):
    A, K, Sigma, s2 = oracles.general_case(0, m=200)
    iterates = load_method(method, {})(aopt.Problem(A, K=K, prior_cov=Sigma, noise_var=s2), Settings())
    for iterate in itertools.islice(iterates, 1, 300):
        error, norms = A.T @ iterate.blocks - K, np.linalg.norm(iterate.blocks, axis=1)
        assert iterate.objective == pytest.approx(np.trace(error.T @ Sigma @ error) + s2 * norms.sum() ** 2, rel=1e-11)


@pytest.mark.parametrize("method", SIX)
def test_each_method_converges(method):
    options, tol = ({"step": "adaptive"}, 1e-3) if method == "vdm" else ({}, 1e-6)
    problem = aopt.Problem(quad(1, 5), prior_cov=1.0, runs=100)
    design = aopt.solve(problem, method=method, tol=tol, **options)
    assert design.converged
    assert oracles.epsilon(problem.A, design.weights, np.eye(3), np.eye(3), 0.01) <= tol


@pytest.mark.parametrize(("method", "options"), [("mul", {"exponent": 0.5}), ("vdm", {"step": "adaptive"})])
def test_weight_methods_need_no_prior(method, options):
    assert aopt.solve(aopt.Problem(quad(1, 5)), method=method, tol=1e-3, **options).value == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize("method", [*SIX, "newton", "admm"])
def test_candidates_that_tell_nothing(method):
    design = aopt.solve(aopt.Problem([[1.0, 0], [0, 0]], K=[0, 1], prior_cov=2.0), method=method)
    assert (design.converged, design.value, design.weights.sum()) == (True, pytest.approx(2), pytest.approx(1))


def test_stopping_short_warns_with_the_gap():
    with pytest.warns(aopt.ConvergenceWarning, match=r"gap \(epsilon\) of 0\.\d+, short of tol=1e-06.*max_iter=50"):
        design = aopt.solve(aopt.Problem(gauss(100, 10), prior_cov=1.0, runs=100), method="vdm", max_iter=50)
    assert not design.converged
