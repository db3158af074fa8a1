"""The convex forms of criterion D, limits and true groups: against the direct solution, and a conic solver."""

import cvxpy as cp
import numpy as np
import pytest

import aopt
from aopt.examples import gauss
from aopt.study.experiments import forms


@pytest.mark.parametrize("seed", [0, 10, 20])
@pytest.mark.parametrize("form", [forms.determinant, forms.budget, forms.caps, forms.matrices, forms.scenarios])
def test_each_form_has_the_design_problems_minimum_and_minimiser(form, seed):
    found = form(forms.FormData.draw(seed))
    assert found.minimum == pytest.approx(found.direct, rel=1e-9)
    assert found.counts == pytest.approx(found.direct_counts, abs=1e-4)


def test_the_determinants_form_by_a_conic_solver():
    drawn = forms.FormData.draw(5)
    X, U = cp.Variable((3, 30)), cp.Variable((3, 3))
    cost = cp.sum_squares((X @ drawn.A - U.T @ drawn.K.T) @ drawn.root) + cp.square(cp.sum(cp.norm(X, axis=0))) / 12
    minimum = cp.Problem(cp.Minimize(cost - 2 * cp.sum(cp.log(cp.diag(U)))), [cp.upper_tri(U.T) == 0]).solve("CLARABEL")
    problem = aopt.Problem(drawn.A, K=drawn.K, prior_cov=drawn.root @ drawn.root.T, runs=12, criterion="D")
    assert minimum == pytest.approx(3 * np.log(aopt.solve(problem, tol=1e-10).value) + 3, abs=1e-6)


@pytest.mark.parametrize("k", [1, 3, 7, 8])
def test_the_penalty_for_caps_is_the_squared_k_support_norm(k):
    lengths, counts = np.abs(gauss(8, 1, k).ravel()) ** 2, cp.Variable(8)
    least = cp.Problem(cp.Minimize(lengths**2 @ cp.inv_pos(counts)), [counts <= 1, cp.sum(counts) == k])
    assert forms.squared_k_support_norm(lengths, k) == pytest.approx(least.solve("CLARABEL"), rel=1e-6)


@pytest.mark.parametrize("exponent", [0.5, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_mul_never_ascends(seed, exponent):
    problem = aopt.Problem(gauss(12, 3, seed), K=gauss(3, 1 + seed % 3, 9), prior_cov=10.0 ** (2 * seed))
    values = [aopt.solve(problem, method="mul", tol=0, max_iter=k, exponent=exponent).value for k in range(25)]
    assert (np.diff(values) <= 1e-12 * values[0]).all() and values[-1] < values[0]
