"""Find where to observe a random field, with and without a budget, for the paper's picture of a design."""

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

from aopt.core.problem import Problem
from aopt.examples import field
from aopt.solvers.driver import solve
from aopt.study import store

_SIDE = 40
_MODES = 24
_RUNS = 100
# A reading costs 1 at the left edge and this much at the right; the budget is for one reading on average.
_DEAREST = 10
_MEAN_COST = 3.5


def place_sensors(output: str) -> None:
    A, variances = field(_SIDE, _MODES)
    x, y = (np.indices((_SIDE, _SIDE)).reshape(2, -1) + 0.5) / _SIDE
    budget = LinearConstraint(1 + (_DEAREST - 1) * x, ub=_MEAN_COST * _RUNS)
    frames = []
    facts = {"side": _SIDE, "modes": _MODES, "runs": _RUNS, "dearest": _DEAREST, "cost": _MEAN_COST}
    for name, limit in (("free", None), ("budget", budget)):
        problem = Problem(A, prior_cov=variances, runs=_RUNS, constraints=limit)
        design = solve(problem)
        covariance = np.linalg.inv(problem.prior_precision + (A.T * design.weights) @ A / problem.s2)
        remaining = np.einsum("ij,ij->i", A @ covariance, A)
        frames.append(pd.DataFrame({"design": name, "x": x, "y": y, "weight": design.weights, "variance": remaining}))
        facts |= {f"{name} value": design.value, f"{name} support": len(design.support)}
    store.write_table(output, pd.concat(frames), store.record({}, 0, **facts, prior=variances.sum()))
