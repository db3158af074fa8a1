"""The multiplicative algorithm (Silvey, Titterington and Torsney, 1978)."""

from collections.abc import Iterator

import numpy as np

from aopt.core.arguments import number
from aopt.core.lasso_form import require_plain
from aopt.core.problem import Problem
from aopt.errors import NotEstimableError
from aopt.solvers.base import Iterate, Settings, relative_gap, require_room

# Weights below this become zero. They change no sum, and would sink into denormal numbers, which are slow.
NEGLIGIBLE = 1e-200
# The rows with no weight are dropped once less than this share of the rows has any.
_ALIVE = 0.9


def multiplicative(problem: Problem, settings: Settings, exponent: float = 1.0) -> Iterator[Iterate]:
    """Yield the iterates of the update `w <- w * d^exponent`, normalised, where d holds the sensitivities.

    With an exponent of at most 1 the value never rises, and with one below 1 it falls strictly.
    """
    exponent = number("exponent", exponent)
    require_plain(problem, "method 'mul'", any_criterion=True, any_kind=True)
    require_room(problem, "mul")
    subproblem = problem.coordinates.candidates().compressed()
    weights = settings.first_weights(problem)
    inverse = subproblem.invert(weights)
    if inverse is None:
        raise NotEstimableError("start: method 'mul' needs a design whose information matrix is not singular")
    # A weight of zero stays zero, so its row leaves the steps. Epsilon is then estimated from the other rows alone.
    alive = np.arange(problem.m)
    masses = weights.copy()
    while inverse is not None:
        d = subproblem.sensitivities(inverse.Y)
        largest = d.max()
        mean = masses @ d
        yield Iterate(weights, relative_gap(inverse.value, largest - mean))
        if mean > 0:
            masses = masses * (d if exponent == 1 else (d / largest) ** exponent)
            masses /= masses.sum()
            masses[masses < NEGLIGIBLE] = 0.0
            weights[alive] = masses
        if 0 < np.count_nonzero(masses) < _ALIVE * len(alive):
            subproblem = subproblem.on(masses > 0)
            alive = alive[masses > 0]
            masses = masses[masses > 0]
        inverse = subproblem.invert(masses)
    yield Iterate(weights)
