import time
import tracemalloc
import warnings
from fractions import Fraction

import numpy as np
import oracles
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import aopt
from aopt.core.criteria import CRITERIA
from aopt.core.information.one_row import OneRow
from aopt.core.information.several_rows import SeveralRows
from aopt.examples import gauss, quad
from aopt.solvers.base import Settings
from aopt.solvers.newton import reduction, tuning
from aopt.solvers.newton.constraints import Constraints
from aopt.solvers.newton.interior.path import interior_point

# From an independent Newton method, certified to 1e-13.
RHO = [
    (gauss, (100, 10), 0.08699241440838),
    (gauss, (1000, 20), 0.1352347885223),
    (gauss, (500, 50), 0.5011967672438),
    (gauss, (5000, 30), 0.193295154434),
    (quad, (2, 21), 0.1716227169505),
    (quad, (3, 11), 0.2868744558858),
    (quad, (4, 7), 0.420208149337),
    (quad, (5, 5), 0.5703069877289),
]
LINE = np.linspace(-1, 1, 21)
CUBIC = np.vander(LINE, 4, increasing=True)


def article(A):
    return aopt.Problem(A, prior_cov=1.0, runs=100)


@pytest.mark.parametrize(("family", "size", "rho"), RHO)
def test_the_eight_optima(family, size, rho):
    problem = article(family(*size))
    design, identity = aopt.solve(problem, tol=1e-12), np.eye(problem.n)
    assert design.value == pytest.approx(rho, rel=3e-12)
    assert oracles.epsilon(problem.A, design.weights, identity, identity, 0.01) < 1e-12


@pytest.mark.parametrize(
    ("A", "K", "value", "weights"),
    [
        (quad(1, 21), None, 8, {0: 0.25, 10: 0.5, 20: 0.25}),
        # The vignette of the R package SLSEdesign.
        (CUBIC, None, 37.8997674, {0: 0.154027, 5: 0.286879, 6: 0.059094, 14: 0.059094, 15: 0.286879, 20: 0.154027}),
        # The Hoel-Levine rule.
        (CUBIC, [1, 2, 4, 8], 676, {0: 5 / 52, 5: 12 / 52, 15: 20 / 52, 20: 15 / 52}),
        (quad(1, 21), [0, 1, 0], 1, {0: 0.5, 20: 0.5}),
        # The vignette of the R package AlgDesign gives 7.57.
        (quad(3, 5), aopt.imse_matrix(quad(3, 5)), 7.56666521, None),
        (quad(2, 2)[:, :3], None, 3, dict.fromkeys(range(4), 0.25)),
    ],
)
@pytest.mark.parametrize("tol", [1e-6, 1e-10])
def test_published_designs(A, K, value, weights, tol):
    design = aopt.solve(aopt.Problem(A, K=K), tol=tol)
    assert design.value == pytest.approx(value, rel=max(tol, 2e-9))
    if weights:
        assert dict(zip(design.support, design.weights[design.support], strict=True)) == pytest.approx(
            weights, abs=2e-6
        )


def awkward_case(seed):
    """Integer data and scales that are powers of two, so that ranks are exact and fractions can judge."""
    generator = np.random.default_rng(seed)

    def pick(*options):
        return options[generator.integers(len(options))]

    def integers(*shape):
        return generator.integers(-9, 10, shape).astype(float)

    n = pick(1, 2, 3, 5, 7)
    m, rank = pick(1, 2, n, 3 * n, 60), pick(n, n, max(1, n // 2))
    A = integers(m, rank) @ integers(rank, n) * 2.0 ** generator.integers(0, pick(1, 1, 12), (m, 1))
    A = pick(A, np.vstack([A, A[::2], np.zeros((2, n))]))
    root = pick(np.zeros((0, n)), np.eye(n), integers(n + 1, n), integers(max(1, n // 2), n))
    spanning = np.vstack([A, root])
    K = pick(spanning[:1].T, *(spanning.T @ integers(len(spanning), r) for r in (1, 2, n + 2)))
    units = 2.0 ** generator.integers(-20, 20, n) if generator.random() < 0.4 else np.ones(n)
    return A * units, K * units[:, None], (root * units).T @ (root * units), pick(1e-12, 1e-6, 0.01, 1.0, 1e6)


@pytest.mark.parametrize("seed", [seed for seed in range(300) if awkward_case(seed)[1].any()])
def test_certificates_hold_in_exact_arithmetic(seed):
    A, K, P, s2 = awkward_case(seed)
    design, n = aopt.solve(aopt.Problem(A, K=K, prior_precision=P, noise_var=s2), tol=1e-8), A.shape[1]
    value = oracles.exact_value(A, design.weights, K, P, s2)
    lower = oracles.bound(*map(oracles.exact, (A, design.certificate, K, P)), Fraction(s2))
    assert design.value == pytest.approx(value, rel=1e-9)
    assert design.efficiency_bound == pytest.approx(lower / value, abs=1e-9)
    assert design.efficiency_bound >= 1 - 1e-8
    assert (design.weights.sum(), design.weights.min() >= 0) == (pytest.approx(1, abs=1e-14), True)
    assert np.array_equal(design.support, np.flatnonzero(design.weights))
    assert len(design.support) <= n * (n + 1) // 2


@pytest.mark.parametrize("half_width", [100, 10, 1])
def test_raw_units_give_the_centred_answer(half_width):
    raw = np.vander(1000 + half_width * np.arange(-16, 17) / 16, 4)
    centred = np.vander(np.arange(-16, 17) / 16, 4)
    expected = aopt.solve(aopt.Problem(centred, K=centred.T), tol=1e-10)
    design = aopt.solve(aopt.Problem(raw, K=raw.T))
    assert design.value == pytest.approx(expected.value, rel=1e-6)
    assert design.weights == pytest.approx(expected.weights, abs=1e-3)
    lower = oracles.bound(*map(oracles.exact, (raw, design.certificate, raw.T, np.zeros((4, 4)))), 1)
    assert design.efficiency_bound <= lower / design.value + 1e-9


def test_an_unreachable_tolerance_warns_and_stays_honest():
    raw = np.vander(1000 + LINE, 4)
    with pytest.warns(aopt.ConvergenceWarning, match="rounding allows no further progress"):
        design = aopt.solve(aopt.Problem(raw), tol=1e-13)
    lower = oracles.bound(*map(oracles.exact, (raw, design.certificate, np.eye(4), np.zeros((4, 4)))), 1)
    truth = lower / oracles.exact_value(raw, design.weights, np.eye(4), np.zeros((4, 4)), 1)
    assert 1 - 1e-5 < design.efficiency_bound <= truth + 1e-10


def test_what_cannot_be_estimated_is_named():
    A = np.column_stack([quad(1, 5), np.zeros(5), 2 * quad(1, 5)[:, 1]])
    with pytest.raises(aopt.NotEstimableError, match=r"column\(s\) 1, 3, 4 of K") as error:
        aopt.solve(aopt.Problem(A))
    assert "column 3 of A is zero" in str(error.value)
    assert "columns 1, 4 of A are linearly dependent" in str(error.value)
    assert aopt.solve(aopt.Problem(A, K=[0, 1, 0, 0, 2])).value == pytest.approx(1)


@pytest.mark.parametrize("prior", [None, 1e6])
def test_a_direction_that_one_row_in_many_carries(prior):
    A = np.column_stack([gauss(100_000, 3), np.zeros(100_000)])
    A[77_777, 3] = 1
    design = aopt.solve(aopt.Problem(A, prior_cov=prior))
    assert oracles.epsilon(A, design.weights, np.eye(4), np.eye(4) / (prior or np.inf), 1) <= 1e-6


def test_singular_optima_among_many_candidates():
    A = gauss(8000, 5)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    for noise_var, prior in ((1.0, None), (1e-12, 1.0)):
        design = aopt.solve(aopt.Problem(A, K=A[17], prior_cov=prior, noise_var=noise_var))
        assert (design.value, design.weights[17]) == pytest.approx((noise_var, 1), rel=1e-6)


@pytest.mark.parametrize("dense_prior", [False, True])
def test_many_parameters_and_few_targets(dense_prior):
    A, K = np.abs(gauss(3000, 150)) / 12, np.abs(gauss(150, 2, 1))
    Sigma = np.eye(150) + 0.5 * dense_prior
    design = aopt.solve(aopt.Problem(A, K=K, prior_cov=Sigma, noise_var=0.1), tol=1e-9)
    assert oracles.epsilon(A, design.weights, K, np.linalg.inv(Sigma), 0.1) <= 1e-9


def test_large_working_sets_use_conjugate_gradients(monkeypatch):
    monkeypatch.setattr(tuning, "DENSE_POINTS", 20)
    assert aopt.solve(article(gauss(1000, 20))).value == pytest.approx(RHO[1][2], rel=1e-6)


def test_support_reduction_keeps_the_information():
    rows, weights = quad(5, 3) * (1 + np.arange(243)[:, None] % 2), np.full(243, 1 / 243)
    candidates = OneRow(CRITERIA["A"], rows, np.eye(21), np.eye(21), np.eye(21))
    reduced = reduction.reduce_support(candidates, None, weights, np.empty((0, 243)), np.full(243, np.inf))
    assert (rows.T * reduced) @ rows == pytest.approx((rows.T * weights) @ rows, abs=1e-10)
    assert reduced.min() >= 0
    assert reduced.sum() <= 1 + 1e-12
    assert np.count_nonzero(reduced) <= np.linalg.matrix_rank((rows @ rows.T) ** 2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_mapped_file_is_never_copied(tmp_path, dtype):
    np.save(tmp_path / "A.npy", gauss(400_000, 24).astype(dtype))
    A = np.load(tmp_path / "A.npy", mmap_mode="r")
    tracemalloc.start()
    design = aopt.solve(article(A))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * 8 * len(A)
    assert oracles.epsilon(np.asarray(A, float), design.weights, np.eye(24), np.eye(24), 0.01) <= 1e-6


def test_threads_change_nothing_and_are_given_back():
    problem, designs = article(gauss(200_000, 12)), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            before = threadpool_info()
            designs.append(aopt.solve(problem))
            assert threadpool_info() == before
    assert np.array_equal(designs[0].weights, designs[1].weights)


def test_warm_starts():
    problem = article(gauss(5000, 12))
    cold = aopt.solve(problem, tol=1e-9)
    assert aopt.solve(problem, start=cold).iterations == 0 < cold.iterations
    for start in (np.eye(1, 5000)[0], np.ones(5000)):
        assert aopt.solve(problem, start=start).value == pytest.approx(cold.value, rel=1e-6)
        assert aopt.solve(aopt.Problem(problem.A), start=start).converged


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"max_iter": 0}])
def test_a_stopped_solve_is_still_a_certified_design(limit):
    problem = article(gauss(20_000, 10))
    with pytest.warns(aopt.ConvergenceWarning, match=next(iter(limit))):
        design = aopt.solve(problem, **limit)
    assert design.iterations == 0
    assert len(design.support) <= 55
    assert design.value == pytest.approx(oracles.value(problem.A, design.weights, np.eye(10), np.eye(10), 0.01))
    assert 0 < design.efficiency_bound <= aopt.solve(problem).value / design.value


def test_progress_is_shown_only_when_wanted(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        aopt.solve(article(gauss(3000, 10)), tol=0)
    assert capsys.readouterr().err == ""
    aopt.solve(article(gauss(3000, 10)), progress=True)
    assert "newton: iteration 0, epsilon" in capsys.readouterr().err


def test_the_interior_point_and_the_reduction_serve_candidates_of_several_rows():
    blocks, identity = gauss(80, 3).reshape(40, 2, 3), np.eye(3)
    candidates = SeveralRows(OneRow(CRITERIA["A"], blocks.reshape(80, 3), identity, identity, identity), 2)
    simplex, even = Constraints.without_rows(40, 1.0), np.full(40, 1 / 40)
    weights = interior_point(candidates, simplex, even, np.empty(0), 1e-9, Settings()).weights
    matrices = blocks.transpose(0, 2, 1) @ blocks
    sensitivities = np.sum((blocks @ np.linalg.inv(identity + np.tensordot(weights, matrices, 1))) ** 2, axis=(1, 2))
    assert sensitivities.max() == pytest.approx(weights @ sensitivities, rel=1e-8)
    reduced = reduction.reduce_support(candidates, None, even, np.empty((0, 40)), np.full(40, np.inf))
    assert np.tensordot(reduced, matrices, 1) == pytest.approx(matrices.mean(axis=0))
    assert np.count_nonzero(reduced) <= 6


def test_asking_about_time_moves_no_deadline():
    settings = Settings(deadline=time.perf_counter() + 1000)
    assert not settings.affords(1e30)
    assert settings.affords(1.0)
    assert settings.sparing(1e30).expired
    assert not settings.expired
