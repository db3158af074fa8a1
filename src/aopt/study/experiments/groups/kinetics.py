"""The paper's nonlinear example asks when to sample a drug's concentration, to estimate the area under its curve.

The model is `c(t) = scale (exp(-e t) - exp(-a t))`, with uniform guesses for the rates of absorption a and of
elimination e. It, and the published design, are from Atkinson, Chaloner, Herzberg and Juritz (Biometrics 49, 1993).
"""

import numpy as np
import pandas as pd

from aopt.core.problem import Problem
from aopt.criterion import value
from aopt.linalg.arrays import Array
from aopt.linalg.quadrature import interval_rule
from aopt.solvers.driver import solve
from aopt.study import store

_SCALE = 21.8
_ABSORPTION = (3.298, 5.298)
_ELIMINATION = (0.04884, 0.06884)
_PUBLISHED = {"time": (0.2449, 1.495, 18.49), "weight": (0.0129, 0.0387, 0.9484)}
_DEGREE = 9  # This degree gives five Gauss nodes for each rate.
_TIMES = np.geomspace(0.05, 48, 2000)
_SAME_TIME = 1.05  # an optimal time between two of the grid's shows as weight on both
_TOL = 1e-9


def _problem(times: Array) -> Problem:
    """Return the problem of sampling at these times, with a scenario for each pair of Gauss nodes.

    A scenario's rows are the gradient of c(t), and its K is the gradient of the area.
    """
    absorptions, weights = interval_rule(*_ABSORPTION, _DEGREE)
    eliminations, _ = interval_rule(*_ELIMINATION, _DEGREE)
    a, e = (rates.reshape(-1, 1) for rates in np.meshgrid(absorptions, eliminations))
    absorbed = np.exp(-a * times)
    eliminated = np.exp(-e * times)
    A = np.stack([eliminated - absorbed, _SCALE * times * absorbed, -_SCALE * times * eliminated], axis=2)
    K = np.stack([1 / e - 1 / a, _SCALE / a**2, -_SCALE / e**2], axis=1)
    return Problem(A, K=K, scenarios=np.outer(weights, weights).ravel())


def sample_kinetics(output: str) -> None:
    problem = _problem(_TIMES)
    design = solve(problem, tol=_TOL)
    times = _TIMES[design.support]
    weights = design.weights[design.support]
    clusters = np.append(0, np.cumsum(times[1:] > _SAME_TIME * times[:-1]))
    masses = np.bincount(clusters, weights)
    ours = {"time": np.bincount(clusters, weights * times) / masses, "weight": masses}
    frame = pd.concat([pd.DataFrame(ours).assign(design="ours"), pd.DataFrame(_PUBLISHED).assign(design="published")])
    facts = {
        "scenarios": len(problem.A),
        "times": len(_TIMES),
        "value": design.value,
        "epsilon": 1 - design.efficiency_bound,
        "published": value(_problem(np.array(_PUBLISHED["time"])), _PUBLISHED["weight"]),
    }
    store.write_table(output, frame, store.record({}, None, **facts))
