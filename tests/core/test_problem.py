import subprocess
import sys
from fractions import Fraction

import numpy as np
import oracles
import pytest

import aopt
from aopt.examples import gauss, quad
from aopt.linalg import accurate
from aopt.system import memory

A = gauss(6, 3)


def spoiled(entry):
    copy = gauss(5000, 3)
    copy[4321, 1] = entry
    return copy


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": spoiled(np.nan)}, r"A\[4321, 1\] is NaN"),
        ({"A": spoiled(-np.inf)}, r"A\[4321, 1\] is -inf"),
        ({"A": spoiled(1e200)}, "column 1 of A is too large"),
        ({"A": A * 1e-170}, "column 0 of A is too small"),
        ({"A": A[0]}, "A must be a non-empty 2-D"),
        ({"A": A[:0]}, "A must be a non-empty 2-D"),
        ({"A": A * 1j}, "A must hold real numbers"),
        ({"A": [[1, 2], [3]]}, "A must be a rectangular"),
        ({"A": [["a", "b"]]}, "A must hold real numbers"),
        ({"A": np.ma.masked_less(A, 0)}, "A has masked entries"),
        ({"K": np.ones((4, 2))}, "K must be a vector of length 3"),
        ({"K": [1, np.nan, 0]}, r"K\[1\] is NaN"),
        ({"K": np.zeros(3)}, "K is zero"),
        ({"prior_cov": 1, "prior_precision": 1}, "not both"),
        ({"prior_cov": [1, 1]}, "prior_cov must be a scalar"),
        ({"prior_cov": np.nan}, "prior_cov must be finite"),
        ({"prior_cov": 0}, "prior_cov must be positive definite"),
        ({"prior_cov": np.ones((3, 3))}, "prior_cov must be positive definite"),
        ({"prior_cov": np.triu(np.ones((3, 3)))}, "prior_cov is not symmetric"),
        ({"prior_precision": [1, -1, 1]}, "prior_precision is not positive semidefinite"),
        ({"prior_precision": 2 - np.eye(3)}, "prior_precision is not positive semidefinite"),
        ({"prior_precision": [[0, 1e-12, 0], [1e-12, 1, 0], [0, 0, 1]]}, "not positive semidefinite"),
        ({"noise_var": 0}, "noise_var must be a finite positive"),
        ({"noise_var": "1"}, "noise_var must be a finite positive"),
        ({"runs": 2.5}, "runs must be an integer"),
        ({"runs": True}, "runs must be an integer"),
    ],
)
def test_bad_problems_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        aopt.Problem(**{"A": A} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "simplex"}, "method must be one of"),
        ({"tol": -1}, "tol must be"),
        ({"tol": 1}, "tol must be below 1"),
        ({"max_iter": -1}, "max_iter must be"),
        ({"time_limit": np.nan}, "time_limit must be"),
        ({"seed": None}, "seed must be"),
        ({"start": np.ones(5)}, "start must have shape"),
        ({"start": -np.ones(6)}, "start must not be negative"),
        ({"method": "mul", "exponnent": 1}, "no option 'exponnent'; its options are: exponent"),
        ({"method": "fb", "step": "big"}, "step must be one of"),
        ({"method": "fb", "eta": 1}, "eta must exceed 1"),
        ({"method": "fb", "max_iter": 0}, "X_0 = 0 gives no design"),
        ({"method": "fista", "step": "fixed", "L0": 1e-3}, "diverge"),
    ],
)
def test_bad_solver_arguments_are_refused(arguments, message):
    with pytest.raises(aopt.InputError, match=message):
        aopt.solve(aopt.Problem(A, prior_cov=1, noise_var=1e-4), **arguments)


@pytest.mark.parametrize("method", ["admm", "fb", "fista", "abcd-cy", "abcd-rp"])
@pytest.mark.parametrize("precision", [None, [1, 1, 0]])
def test_lasso_methods_need_a_prior(method, precision):
    with pytest.raises(ValueError, match=f"'{method}' needs a positive definite prior"):
        aopt.solve(aopt.Problem(A, prior_precision=precision), method=method)


def test_all_forms_of_a_prior_agree():
    w, expected = np.full(6, 1 / 6), oracles.value(A, np.full(6, 1 / 6), np.eye(3), np.eye(3) / 4, 0.3)
    forms = [{"prior_cov": form} for form in (4, [4, 4, 4], 4 * np.eye(3))]
    forms += [{"prior_precision": form} for form in (0.25, [0.25] * 3, np.eye(3) / 4)]
    for form in forms:
        assert aopt.value(aopt.Problem(A, noise_var=3, runs=10, **form), w) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_criterion_gradient_and_bound(seed):
    A, K, Sigma, s2 = oracles.general_case(seed)
    P = np.linalg.inv(Sigma)
    problem = aopt.Problem(A, K=K, prior_cov=Sigma, noise_var=s2)
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(A)))

    def plain_value(w):
        return oracles.value(A, w, K, P, s2)

    assert aopt.value(problem, weights) == pytest.approx(plain_value(weights), rel=1e-12)
    assert aopt.duality_bound(problem, weights) == pytest.approx(oracles.epsilon(A, weights, K, P, s2), rel=1e-11)
    slopes = oracles.central_differences(plain_value, weights)
    assert aopt.gradient(problem, weights) == pytest.approx(slopes, rel=1e-5, abs=1e-8)


def test_a_design_that_cannot_estimate_has_infinite_value():
    problem, ends = aopt.Problem(quad(1, 3)), [0.5, 0, 0.5]
    assert aopt.value(problem, ends) == np.inf
    assert aopt.duality_bound(problem, ends) == 1
    assert aopt.value(aopt.Problem(quad(1, 3), K=[0, 1, 0]), ends) == pytest.approx(1)
    with pytest.raises(aopt.InputError, match="must sum to 1"):
        aopt.value(problem, [1, 1, 1])


def test_support_size_counts_weights_above_a_hundredth_of_uniform():
    assert aopt.support_size([0.9951, 0.0026, 0.0023, 0]) == 2


def test_imse_matrix_has_the_moments_of_the_measure():
    measure = np.arange(6.0)
    for K, moments in ((aopt.imse_matrix(A), A.T @ A / 6), (aopt.imse_matrix(A, measure), (A.T * measure) @ A)):
        assert pytest.approx(moments) == K @ K.T


@pytest.mark.parametrize("method", ["newton", "admm", "fb", "fista", "abcd-cy", "abcd-rp", "vdm", "mul"])
def test_inputs_are_not_modified(method):
    arrays = [*oracles.general_case(0)[:3], np.full(12, 2.0)]
    before = [array.copy() for array in arrays]
    problem = aopt.Problem(arrays[0], K=arrays[1], prior_cov=arrays[2])
    aopt.solve(problem, method=method, tol=0, max_iter=3, start=arrays[3])
    for array, original in zip(arrays, before, strict=True):
        assert np.array_equal(array, original)
        assert array.flags.writeable


def test_accurate_product_survives_cancellation():
    left = np.vander(1000 + np.linspace(-1, 1, 9), 4)
    right = np.array([[1.0], [-3e3], [3e6], [-1e9]]) / 3
    truth = (oracles.exact(left) @ oracles.exact(right)).astype(float)
    assert np.abs(left @ right - truth).max() > 1e-9
    assert np.abs(accurate.product(left, right) - truth).max() < 1e-13
    assert Fraction(accurate.power_of_two(np.array(5.0))) == 8


def test_a_problem_beyond_memory_is_refused_with_its_size(monkeypatch):
    with pytest.raises(aopt.TooLargeError, match=r"1,000,000,000,000 x 3 needs about .* GB"):
        aopt.Problem(np.broadcast_to(np.ones(3), (10**12, 3)))
    problem = aopt.Problem(gauss(10**5, 40), prior_cov=1)
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**7)
    for method in ("fista", "mul"):
        with pytest.raises(aopt.TooLargeError, match="100,000 x 40"):
            aopt.solve(problem, method=method)


def test_importing_and_solving_load_no_heavy_library():
    code = "import sys, aopt; aopt.solve(aopt.Problem([[1.0]])); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "aopt.solvers.newton.method" in loaded
    assert not {"pandas", "matplotlib", "numba", "snakemake"} & set(loaded)
