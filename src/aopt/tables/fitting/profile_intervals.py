"""Profile intervals for the parameters of a nonlinear model (Bates and Watts, 1988, Section 6.1).

Hold one parameter at a value, and let the others fit. The interval has the values at which
`tau = sqrt((deviance - least deviance) / dispersion)` is below the critical value of t.
"""

import math

import numpy as np

from aopt.linalg.arrays import Array
from aopt.tables.analysis.f_tests import critical_value
from aopt.tables.fitting.estimates import FittedModel, Interval
from aopt.tables.fitting.likelihood import Deviance

_FARTHEST = 1e6  # An end that lies beyond so many standard errors is open.
_MOST_POINTS = 60
_STEPS_OF_A_FIT = 200
_ACCURACY = 1e-6  # of a standard error


def profiled(deviance: Deviance, solution: FittedModel, index: int, wald: Interval, alpha: float) -> Interval:
    """Return a parameter's interval with the ends from its profile. An end that the data do not bound is infinite."""
    if wald.std_error is None:
        return wald
    critical = math.sqrt(critical_value(1, solution.degrees, alpha))  # t is the root of F with one degree.
    low, high = (_Profile(deviance, solution, index).end(side * wald.std_error, critical) for side in (-1, 1))
    return Interval(wald.estimate, wald.std_error, wald.df, wald.p_value, low, high)


class _Profile:
    """The profile of one parameter on one side. Each fit starts from those that were made before it."""

    def __init__(self, deviance: Deviance, solution: FittedModel, index: int) -> None:
        self._deviance = deviance
        self._dispersion = solution.dispersion
        self._index = index
        self._least = deviance(solution.coefficients)
        self._path = [solution.coefficients]
        covariances = solution.root @ solution.root[index]
        # The slope says how all estimates move with this one. It starts as their regression on it.
        self._slope: Array = covariances / covariances[index]

    def _tau(self, value: float) -> float:
        """Fit the other parameters with this one at the value, add that fit to the path, and return tau."""
        index = self._index
        nearest = min(self._path, key=lambda point: abs(point[index] - value))
        unit = np.eye(len(nearest))
        move = value - nearest[index]
        # The other parameters either follow the path's latest direction, or stay where they are.
        start = min(nearest + move * self._slope, nearest + move * unit[index], key=self._deviance)
        others = np.delete(unit, index, axis=1)
        restricted = self._deviance.restricted(value * unit[index], others)
        fitted = value * unit[index] + others @ restricted.minimised(others.T @ start, _STEPS_OF_A_FIT)
        deviance = self._deviance(fitted)
        if move and deviance < math.inf:
            self._slope = (fitted - nearest) / move
            self._path.append(fitted)
        return math.sqrt(max(deviance - self._least, 0.0) / self._dispersion)

    def end(self, error: float, critical: float) -> float:
        """Walk away from the estimate in growing steps, until tau passes the critical value.

        The standard `error` has the sign of the direction.
        """
        from scipy.optimize import brentq

        estimate = float(self._path[0][self._index])
        inside = estimate
        step = 0.4 * critical * error
        for _ in range(_MOST_POINTS):
            value = inside + step
            # Many models break down at zero, so the walk comes close to it before it passes.
            if value * inside <= 0 and abs(inside) > _ACCURACY * abs(estimate):
                value = inside / 10
            tau = self._tau(value)
            if tau == math.inf:  # The model is undefined there.
                step = (value - inside) / 2
            elif tau > critical:
                accuracy = _ACCURACY * min(abs(error), abs(inside) or 1.0)
                # The cap on tau is for Brent's method, which needs finite values.
                return float(brentq(lambda at: min(self._tau(at), 1e6) - critical, inside, value, xtol=accuracy))
            elif abs(value - estimate) > _FARTHEST * abs(error):
                break
            else:
                inside = value
                step = math.copysign(max(abs(inside - estimate), abs(step)), error)
        return math.copysign(math.inf, error)
