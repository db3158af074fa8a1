"""FISTA (Sagnol and Pauwels, Algorithm 3, after Beck and Teboulle)."""

import math
from collections.abc import Iterator

from aopt.core.lasso_form import LassoForm
from aopt.core.problem import Problem
from aopt.solvers.base import Iterate, Settings
from aopt.solvers.proximal import ProximalSteps


def fista(
    problem: Problem, settings: Settings, step: str = "backtracking", L0: float | None = None, eta: float = 2.0
) -> Iterator[Iterate]:
    """Yield the iterates of accelerated proximal gradient descent on the squared group lasso objective F.

    They satisfy `F(X_k) - rho <= 2 eta L |X_0 - X*|^2 / (k + 1)^2`.
    """
    form = LassoForm.of(problem, "method 'fista'", any_kind=True)
    steps = ProximalSteps(form, settings.first_blocks(problem), step, L0, eta)
    yield steps.iterate(settings.start)
    t = 1.0
    momentum = 0.0
    while True:
        yield steps.advance(momentum)
        t, previous_t = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        momentum = (previous_t - 1) / t
