"""Singular priors and columns of very different sizes, judged in exact fractions."""

import warnings
from fractions import Fraction

import numpy as np
import oracles
import pytest

import aopt
from aopt.examples import gauss


def stored(root, name):
    return {key: value[()] for key, value in np.load(root / f"tests/cases/{name}.npz").items()}


def lopsided_case(seed, target, prior_units, first_candidate):
    """Return small integers, with units that are powers of two and differ between A, the prior and K."""
    generator = np.random.default_rng(seed)

    def integers(*shape):
        entries = generator.integers(-4, 5, shape)
        is_kept = generator.random(shape) < generator.choice([0.6, 1.0])
        return np.where(is_kept, entries, 0)

    def units():
        return 2.0 ** generator.integers(-20, 21, n) if generator.random() < 0.7 else np.ones(n)

    n = int(generator.integers(2, 8))
    root = integers(generator.integers(n), n).astype(float)
    if prior_units == "lopsided prior":
        root *= units()
    rank = generator.integers(1, n + 1)
    A = integers(generator.integers(1, n + 3), rank) @ integers(rank, n) * units()
    if first_candidate == "row of the prior" and len(root):
        A[0] = root[0] * 2.0 ** generator.integers(-20, 21)
    spanning = np.vstack([A, root])
    targets = {
        "one column": integers(n, 1),
        "square": integers(n, n),
        "first parameter": np.eye(n)[:, :1],
        "two known rows": spanning[generator.integers(len(spanning), size=2)].T,
    }
    return A, targets[target].astype(float), root, 10.0 ** generator.integers(-3, 4)


def verdict(A, K, root, s2):
    if not K.any():
        return "right"
    P, spanning = root.T @ root, np.vstack([A, root])
    estimable = oracles.exact_rank(spanning) == oracles.exact_rank(np.vstack([spanning, K.T]))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", aopt.ConvergenceWarning)
            design = aopt.solve(aopt.Problem(A, K=K, prior_precision=P, noise_var=s2))
    except aopt.NotEstimableError:
        return "refused" if estimable else "right"
    if not estimable:
        return "false answer"
    value = oracles.exact_value(A, design.weights, K, P, s2)
    lower = oracles.bound(*map(oracles.exact, (A, design.certificate, K, P)), Fraction(s2))
    honest = abs(design.value / value - 1) < 1e-6 and design.efficiency_bound < lower / value + 1e-6
    return "right" if honest else "false value"


TARGETS = ["one column", "square", "first parameter", "two known rows"]
LOPSIDED = oracles.in_turn(
    600, TARGETS, ["lopsided prior", "plain prior", "plain prior"], ["row of the prior", *["own row"] * 4]
)


@pytest.mark.parametrize("first_candidate", ["row of the prior", "own row"])
@pytest.mark.parametrize("prior_units", ["lopsided prior", "plain prior"])
@pytest.mark.parametrize("target", TARGETS)
def test_what_is_estimable_is_solved_and_the_rest_refused(target, prior_units, first_candidate):
    scenario = [target, prior_units, first_candidate]
    seeds = [seed for seed, *own in LOPSIDED if own == scenario]
    assert seeds
    for seed in seeds:
        assert verdict(*lopsided_case(seed, *scenario)) == "right", f"seed {seed}"


def test_a_miss_behind_a_tiny_column_is_refused(root):
    with pytest.raises(aopt.NotEstimableError):
        aopt.solve(aopt.Problem(**stored(root, "not_estimable")))


def test_mul_reports_the_value_of_its_weights(root):
    design = aopt.solve(aopt.Problem(**stored(root, "mul_infinite")), method="mul", max_iter=100)
    assert design.value == pytest.approx(2 * stored(root, "mul_infinite")["noise_var"])


def test_a_tiny_weight_that_is_needed_counts():
    assert aopt.value(aopt.Problem(np.eye(2)), [1, 1e-150]) == pytest.approx(1e150)


@pytest.mark.parametrize("exponent", [-124, -100, -77, -40, 40, 77, 119])
@pytest.mark.parametrize("m", [30, 3000])
def test_any_scale_in_the_documented_range(exponent, m):
    A, scale = gauss(m, 16), 10.0**exponent
    expected = aopt.solve(aopt.Problem(A, K=np.eye(16)[1]), tol=1e-9).value / scale**2
    A[:, 1] *= scale
    assert aopt.solve(aopt.Problem(A, K=None if exponent < 0 else np.eye(16)[1])).value == pytest.approx(expected, 1e-5)
    assert aopt.solve(aopt.Problem(gauss(m, 16) * scale)).converged


def test_a_value_beyond_double_precision_is_refused():
    with pytest.raises(aopt.InputError, match="beyond the range of double precision"):
        aopt.solve(aopt.Problem(gauss(9, 2) * 1e-120, K=[1e90, 0]))
