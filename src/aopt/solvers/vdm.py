"""The vertex direction method with backtracking (Sagnol and Pauwels, Algorithm 5)."""

from collections.abc import Iterator

import numpy as np

from aopt.core.arguments import number, one_of
from aopt.core.information.base import Inverse
from aopt.core.information.one_row import OneRow
from aopt.core.problem import Problem
from aopt.errors import InputError, NotEstimableError
from aopt.linalg.arrays import Array
from aopt.linalg.passes import projected_norms
from aopt.linalg.triangular import inverse_cholesky
from aopt.solvers.base import Iterate, Settings, all_candidates, growth_factor, relative_gap

_RELAXATION = 0.9


def vertex_direction(
    problem: Problem, settings: Settings, step: str = "printed", L0: float = 1.0, eta: float = 2.0
) -> Iterator[Iterate]:
    """Yield iterates that each move the weights towards the vertex of the simplex with the steepest descent.

    The step printed in the article is `1 / L`, which stalls once L stops growing. `step="adaptive"` takes the
    Frank-Wolfe step `min(1, gap / (L |direction|^2))` and lets L fall, which converges.
    """
    one_of("step", step, ("printed", "adaptive"))
    L = number("L0", L0)
    eta = growth_factor(eta)
    if step == "printed" and L < 1:
        raise InputError(f"L0 must be at least 1, so that the step 1 / L stays in the simplex, not {L0!r}")
    subproblem = all_candidates(problem, "vdm", any_criterion=False)
    weights = settings.first_weights(problem)
    moments = (subproblem.rows.T * weights) @ subproblem.rows
    inverse = _invert(subproblem, moments, weights)
    if inverse is None:
        raise NotEstimableError("start: method 'vdm' needs a design whose information matrix is not singular")
    while True:
        d = projected_norms(subproblem.rows, inverse.Y)
        vertex = d.argmax()
        gap = max(d[vertex] - weights @ d, 0.0)
        yield Iterate(weights, relative_gap(inverse.value, gap), curvature=L)
        direction = -weights
        direction[vertex] += 1
        length = direction @ direction
        if step == "adaptive" and gap * length > 0:
            L *= _RELAXATION
        while length > 0:
            alpha = 1 / L if step == "printed" else min(1.0, gap / (L * length))
            if alpha < 1e-20:
                break
            moved = weights + alpha * direction
            # Updating the moments keeps a trial at O(n^3), with no pass over the candidates.
            mixed = (1 - alpha) * moments + alpha * np.outer(subproblem.rows[vertex], subproblem.rows[vertex])
            trial = _invert(subproblem, mixed, moved)
            if trial is not None and trial.value <= inverse.value - alpha * gap + L / 2 * alpha**2 * length:
                weights = moved
                moments = mixed
                inverse = trial
                break
            L *= eta


def _invert(subproblem: OneRow, moments: Array, weights: Array) -> Inverse | None:
    inverse_factor = inverse_cholesky(subproblem.precision + moments)
    if inverse_factor is not None:
        return subproblem.inverse(inverse_factor)
    used = subproblem.on(weights > 0)
    return used.invert(weights[weights > 0]) if used.spanned() is used else None
