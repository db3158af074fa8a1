import numpy as np
import pytest
from sklearn.linear_model import MultiTaskLasso

import aopt
from aopt.lasso import regress
from aopt.study.experiments.regression import correlated_problem


def cost(X, Y, W, alpha):
    return np.sum((Y - X @ W) ** 2) / (2 * len(X)) + alpha * np.linalg.norm(W, axis=1).sum()


@pytest.mark.parametrize("share", [0.9, 0.1, 0.01])
@pytest.mark.parametrize("size", [(30, 200, 4, 0.5), (40, 25, 1, 0.9), (12, 60, 30, 0.3), (200, 30, 3, 0.0)])
def test_against_scikit_learn(size, share):
    X, Y, largest = correlated_problem(*size, seed=1)
    fit = regress(X, Y, share * largest, tol=1e-9)
    theirs = MultiTaskLasso(share * largest, fit_intercept=False, tol=1e-12, max_iter=10**5).fit(X, Y).coef_.T
    assert fit.gap <= 1e-9
    assert fit.objective == pytest.approx(cost(X, Y, fit.coef, share * largest), rel=1e-12)
    assert fit.objective * (1 - fit.gap) <= cost(X, Y, theirs, share * largest) * (1 + 1e-13)
    assert fit.coef == pytest.approx(theirs, abs=1e-4)
    assert list(fit.support) == list(np.flatnonzero(theirs.any(axis=1)))


def test_a_large_alpha_gives_zero():
    X, Y, largest = correlated_problem(20, 50, 3, 0.5, seed=0)
    for fit in (regress(X, Y, largest * 1.0001), regress(X, 0 * Y, 1.0), regress(0 * X, Y, 1.0)):
        assert (fit.coef.shape, fit.coef.any(), fit.gap) == ((50, 3), False, 0)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_orthogonal_features_are_soft_thresholded_despite_copies(scale):
    y = np.array([3.0, -2.0, 0.5])
    fit = regress(np.hstack([np.eye(3), np.eye(3), np.zeros((3, 1))]) * scale, y, scale / 3, tol=1e-10)
    assert (fit.coef[:3] + fit.coef[3:6]).ravel() * scale == pytest.approx([2, -1, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2), [1, 2, 3], 1), "one row for each of the 2 samples"),
        (([[1, np.nan]], [1], 1), r"X\[0, 1\] is NaN"),
        ((np.eye(2), [1, 2], 0), "alpha must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(aopt.InputError, match=message):
        regress(*arguments)
