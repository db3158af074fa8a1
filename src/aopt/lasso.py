"""The design problem as a squared group lasso (Sagnol and Pauwels, 2019, Proposition 2.1):

    rho = min_X  f(X) + s2 (sum_i |x_i|)^2,   f(X) = |(X A - K') Sigma^(1/2)|^2.

X is r x m, as in the article. The form needs a positive definite prior. `regress` goes the other way: it solves
group lasso regression as a design problem.
"""

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import finite_array, whole_number
from aopt.core.certificate import estimable_score
from aopt.core.lasso_form import LassoForm, estimator_blocks, require_plain
from aopt.core.problem import Problem
from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.linalg.passes import squared_norms
from aopt.regression.multi_task import Fit, regress

__all__ = ["Fit", "block_minimiser", "estimator", "gradient", "lipschitz", "objective", "regress", "weights"]


def _blocks(problem: Problem, X: ArrayLike) -> Array:
    return finite_array("X", X, (problem.r, problem.m)).T


def objective(problem: Problem, X: ArrayLike) -> float:
    """Return the objective `F(X) = f(X) + 2 s2 g(X)`, where g is the penalty of `aopt.penalty`."""
    return LassoForm.of(problem).objective(_blocks(problem, X))


def gradient(problem: Problem, X: ArrayLike) -> Array:
    """Return the gradient of the objective's smooth part f, which is `2 (X A - K') Sigma A'`."""
    form = LassoForm.of(problem)
    return 2 * (form.B @ form.residual(_blocks(problem, X))).T


def lipschitz(problem: Problem) -> float:
    """Return the Lipschitz constant of the gradient of f, which is `2 lambda_max(A Sigma A')`."""
    return LassoForm.of(problem).lipschitz()


def block_minimiser(problem: Problem, X: ArrayLike, i: int) -> Array:
    """Return the column x_i that minimises F with the other columns of X fixed (Proposition 4.1)."""
    i = whole_number("i", i, 0)
    if i >= problem.m:
        raise InputError(f"i must be below the number of candidates, {problem.m}, not {i}")
    form = LassoForm.of(problem)
    others = _blocks(problem, X)
    others[i] = 0
    correlation = form.B[i] @ form.residual(others)
    strength = np.linalg.norm(correlation)
    threshold = form.s2 * np.sqrt(squared_norms(others)).sum()
    if strength <= threshold:
        return np.zeros(problem.r)
    return -(1 - threshold / strength) * correlation / (form.B[i] @ form.B[i] + form.s2)


def weights(X: ArrayLike) -> Array:
    """Return the design that corresponds to an estimator X, which is `w_i = |x_i| / sum_j |x_j|`."""
    norms = np.linalg.norm(finite_array("X", X, (None, None)), axis=0)
    if not norms.any():
        raise InputError("X is zero, which gives no design")
    return norms / norms.sum()


def estimator(problem: Problem, weights: ArrayLike) -> Array:
    """Return the best linear unbiased estimator of a design, `X = K' M(w)^-1 A' diag(w) / s2`."""
    require_plain(problem, "the estimator")
    return estimator_blocks(problem, estimable_score(problem, weights)).T
