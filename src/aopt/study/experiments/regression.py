"""Check that design methods solve group lasso regression."""

import math

import numpy as np
import pandas as pd

from aopt import lasso
from aopt.core.problem import Problem
from aopt.linalg.arrays import Array
from aopt.solvers.driver import solve
from aopt.study import store

_TRUE_FEATURES = 20
_SIGNAL_TO_NOISE = 3
_SAMPLES = 60
_FEATURES = 500
_TASKS = 5
_CORRELATION = 0.8
_SHARES = (0.3, 0.1, 0.03)
_TOL = 1e-11


def correlated_problem(
    samples: int, features: int, tasks: int, correlation: float, seed: int
) -> tuple[Array, Array, float]:
    """Draw a regression problem.

    Return X, Y, and the least alpha at which all coefficients are zero. The columns of X are a Gaussian AR(1) sequence,
    and Y is made from a few of them, with noise.
    """
    generator = np.random.default_rng(seed)
    columns = generator.standard_normal((features, samples))
    for j in range(1, features):
        columns[j] = correlation * columns[j - 1] + math.sqrt(1 - correlation**2) * columns[j]
    true = generator.choice(features, min(_TRUE_FEATURES, features), replace=False)
    signal = columns[true].T @ generator.standard_normal((len(true), tasks))
    noise = generator.standard_normal((samples, tasks))
    Y = signal + noise * (np.linalg.norm(signal) / np.linalg.norm(noise) / _SIGNAL_TO_NOISE)
    return columns.T, Y, float(np.linalg.norm(columns @ Y, axis=1).max() / samples)


def sklearn_coefficients(X: Array, Y: Array, alpha: float, tol: float) -> Array:
    from sklearn.linear_model import MultiTaskLasso

    return np.asarray(MultiTaskLasso(alpha, fit_intercept=False, tol=tol, max_iter=10**6).fit(X, Y).coef_.T)


def check_regression(seed: int, output: str) -> None:
    """Compare `regress` with scikit-learn's coordinate descent, and with the estimator of an optimal design."""
    X, Y, largest = correlated_problem(_SAMPLES, _FEATURES, _TASKS, _CORRELATION, seed)
    rows = []
    for share in _SHARES:
        alpha = share * largest
        fit = lasso.regress(X, Y, alpha, _TOL)
        theirs = sklearn_coefficients(X, Y, alpha, _TOL)
        s2 = alpha * _SAMPLES / np.linalg.norm(fit.coef, axis=1).sum()
        problem = Problem(X.T, K=Y, prior_cov=1.0, noise_var=s2)
        estimator = lasso.estimator(problem, solve(problem, tol=_TOL).weights).T
        distances = (np.linalg.norm(other - fit.coef) / np.linalg.norm(fit.coef) for other in (theirs, estimator))
        rows.append((share, len(fit.support), fit.objective, fit.gap, *distances))
    frame = pd.DataFrame(rows, columns=["share", "features", "objective", "gap", "from_sklearn", "from_design"])
    sizes = {"samples": _SAMPLES, "features": _FEATURES, "tasks": _TASKS, "correlation": _CORRELATION}
    store.write_table(output, frame, store.record({}, seed, **sizes))
