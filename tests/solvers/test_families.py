"""A small member of each family, with the certificate rechecked, down each path that the Newton method can take."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import aopt
from aopt.examples import field, gauss, quad
from aopt.solvers.newton import tuning
from aopt.solvers.newton.interior import low_rank
from aopt.solvers.newton.round_schedule import RoundSchedule
from aopt.solvers.newton.start import first_order
from aopt.study.config import SIZE_KEYS, Instance
from aopt.study.experiments.families import FAMILIES
from aopt.study.experiments.recipes import instance_arrays

SIZES = {
    "field": (36, 44),
    "kl": (30, 42),
    "sensors": (120,),
    "factorial": (9,),
    "pairs": (42,),
    "splines": (2, 30, 6),
    "heavy": (1500, 40),
    "clustered": (2000, 12),
    "binary": (900, 40),
    "sphere": (900, 16),
    "targets": (800, 30, 3),
}


def recheck(problem, design, tol):
    """The equivalence theorem, from the weights alone."""
    A, K, w = problem.A, problem.K, design.weights
    inverse = np.linalg.inv(problem.prior_precision + (A.T * w) @ A / problem.s2)
    C, projected = K.T @ inverse @ K, A @ inverse @ K
    if problem.criterion == "A":
        value, sensitivities = C.trace(), np.sum(projected**2, axis=1) / C.trace()
    else:
        value = np.exp(np.linalg.slogdet(C)[1] / len(C))
        sensitivities = np.sum(projected @ np.linalg.inv(C) * projected, axis=1) / len(C)
    assert design.converged
    assert w.min() >= 0
    assert w.sum() == pytest.approx(1)
    assert design.value == pytest.approx(value, rel=1e-9)
    assert (sensitivities.max() - w @ sensitivities) / problem.s2 <= 1.01 * tol
    assert len(design.support) <= problem.n * (problem.n + 1) // 2


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("kind", FAMILIES)
def test_each_family_is_certified(kind, criterion):
    instance = Instance(name=kind, kind=kind, **dict(zip(SIZE_KEYS[kind], SIZES[kind], strict=True)))
    problem = aopt.Problem(**instance_arrays(instance.recipe, 3), runs=100, criterion=criterion)
    assert problem.A.shape == instance.shape
    recheck(problem, aopt.solve(problem), 1e-6)


def spy(monkeypatch, owner, name):
    results, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: results.append(original(*arguments)) or results[-1])
    return results


def test_a_field_is_solved_in_low_rank_to_the_reference_value(monkeypatch):
    factors = spy(monkeypatch, low_rank.LowRank, "of")
    A, variances = field(100, 100)
    problem = aopt.Problem(A, prior_cov=variances, runs=100)
    design = aopt.solve(problem)
    recheck(problem, design, 1e-6)
    assert design.value == pytest.approx(0.651570, rel=2e-6)
    assert factors[0] is not None, "the solver did not take the path of low rank"
    assert len(design.support) <= len(factors[0].pivots)


@pytest.mark.parametrize("criterion", "AD")
def test_a_symmetric_grid_is_solved_on_its_classes(criterion, monkeypatch):
    solved = spy(monkeypatch, first_order, "solve_on_classes")
    design = aopt.solve(problem := aopt.Problem(quad(7, 3), prior_cov=1, runs=100, criterion=criterion))
    recheck(problem, design, 1e-6)
    assert len(np.unique(solved[0])) <= 8
    assert design.iterations == 0


def test_equal_sensitivities_that_are_no_symmetry_do_no_harm(monkeypatch):
    monkeypatch.setattr(tuning, "SAME_SENSITIVITY", 10.0)
    problem = aopt.Problem(gauss(1500, 40), prior_cov=1, runs=100)
    recheck(problem, aopt.solve(problem), 1e-6)


@pytest.mark.parametrize("A", [gauss(2500, 70), field(60, 70)[0]], ids=["dense", "low rank"])
def test_large_solves_do_not_depend_on_the_threads(A):
    with threadpool_limits(1):
        alone = aopt.solve(aopt.Problem(A, prior_cov=1, runs=100))
    with threadpool_limits(2):
        assert np.array_equal(aopt.solve(aopt.Problem(A, prior_cov=1, runs=100)).weights, alone.weights)


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("prior", [None, 0.5])
def test_rex_is_certified_with_and_without_a_prior(prior, criterion):
    problem = aopt.Problem(gauss(200, 6), K=gauss(6, 4, 1), prior_cov=prior, runs=20, criterion=criterion)
    design = aopt.solve(problem, method="rex", tol=1e-8)
    assert design.value == pytest.approx(aopt.solve(problem, tol=1e-10).value, rel=1e-8)
    assert design.converged
    assert design.value == pytest.approx(aopt.value(problem, design.weights))


def test_a_number_scales_a_family_s_own_prior():
    recipe = Instance(name="f", kind="field", side=4, n=3, prior_cov=2).recipe
    assert instance_arrays(recipe, 0)["prior_cov"] == pytest.approx([2, 2 * (17 / 16) ** -2.5, 2 * (17 / 16) ** -2.5])


def test_the_weights_alone_certify_a_flat_optimum_even_at_the_last_resort(monkeypatch):
    monkeypatch.setattr(RoundSchedule, "last_resort", True)
    arrays = instance_arrays(Instance(name="kl", kind="kl", side=64, n=100).recipe, 0)
    problem = aopt.Problem(**arrays, runs=100)
    recheck(problem, aopt.solve(problem), 1e-6)
