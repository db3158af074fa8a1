"""Forward-backward splitting (Sagnol and Pauwels, Algorithm 2)."""

from collections.abc import Iterator

from aopt.core.lasso_form import LassoForm
from aopt.core.problem import Problem
from aopt.solvers.base import Iterate, Settings
from aopt.solvers.proximal import ProximalSteps


def forward_backward(
    problem: Problem, settings: Settings, step: str = "backtracking", L0: float | None = None, eta: float = 2.0
) -> Iterator[Iterate]:
    """Yield the iterates of proximal gradient descent on the squared group lasso objective F.

    They satisfy `F(X_k) - rho <= eta L |X_0 - X*|^2 / (2k)`.
    """
    form = LassoForm.of(problem, "method 'fb'", any_kind=True)
    steps = ProximalSteps(form, settings.first_blocks(problem), step, L0, eta)
    yield steps.iterate(settings.start)
    while True:
        yield steps.advance()
