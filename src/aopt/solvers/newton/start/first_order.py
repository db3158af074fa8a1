"""Multiplicative steps on all candidates, for problems with no limits.

They finish symmetric problems outright, where Newton's method would factor a large, singular Hessian. Under a
time limit they also give a design to fall back on.
"""

import math

import numpy as np

from aopt.core.information.base import Subproblem
from aopt.core.information.several_rows import class_means
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.solvers.base import Settings, relative_gap
from aopt.solvers.newton import tuning
from aopt.solvers.newton.constraints import Constraints
from aopt.solvers.newton.interior.path import Point, interior_point
from aopt.solvers.newton.pool import Pool
from aopt.solvers.newton.start.multiplicative import MultiplicativeUpdate
from aopt.solvers.newton.start.selection import perplexity


class FirstOrder:
    """A run of multiplicative steps on all candidates, which starts from the uniform design.

    `weights` holds the best design so far, `value` is its criterion, and `epsilon` is its relative gap.
    """

    def __init__(self, pool: Pool, settings: Settings) -> None:
        self.pool = pool
        self.subproblem = subproblem = pool.subproblem
        self._settings = settings
        self._goal = max(tuning.CROSSOVER_SHARE * settings.tol, tuning.ROUNDING_ERROR)
        self._history: list[float] = []
        self._restart(np.full(subproblem.size, 1 / subproblem.size, dtype=np.float32))

    def _restart(self, weights: Matrix) -> None:
        self._update = MultiplicativeUpdate(weights)
        self.weights: Array = weights.astype(np.float64)
        self.value = math.inf
        self.epsilon = 1.0

    @property
    def converged(self) -> bool:
        return self.epsilon <= self._goal

    @property
    def step_work(self) -> float:
        k, r = self.subproblem.shape
        return self.subproblem.size * k * (k + 2 * r) * self._update.weights.itemsize / 8 + k * k * (k + 4 * r)

    def try_for(self, budget: float) -> None:
        """Take steps for as long as epsilon, at its recent rate, would reach the goal within `budget` more of them."""
        history = self._history
        while self.step() and perplexity(self.weights) > tuning.FIRST_ORDER_POINTS:
            span = max(tuning.TRIAL_STEPS, len(history) // 2)
            if len(history) > span:
                rate = math.log(history[-1 - span] / history[-1]) / span
                if rate * min(budget, 2 * budget - len(history)) < math.log(history[-1] / self._goal):
                    return

    def take(self, count: int) -> None:
        """Take up to this many more steps."""
        for _ in range(count):
            if not self.step():
                return

    def step(self) -> bool:
        """Take one step and return True. Return False if the goal is met, time is short, or the arithmetic fails."""
        if self.converged or (self._history and not self._settings.affords(self.step_work)):
            return False
        weights = self._update.weights
        if (found := self._evaluate(weights)) is None:
            return False
        value, relative = found
        mean = float(weights @ relative)
        if not 0 < mean < math.inf:
            return False
        epsilon = max(relative_gap(1.0, float(relative.max()) - mean), 1e-300)
        # Single precision halves the cost while its noise is far below the gap.
        if weights.dtype == np.float32 and epsilon < tuning.SINGLE_PRECISION_EPSILON:
            self._restart(weights / weights.sum(dtype=np.float64))
            return self.step()
        if value <= self.value or epsilon < self.epsilon:
            self.weights = weights / weights.sum(dtype=np.float64)
            self.value = value
            self.epsilon = epsilon
        self._history.append(min([epsilon, *self._history[-1:]]))
        self._update.advance(relative)
        if len(self._history) == 1 and not self.converged:
            solved = solve_on_classes(self.subproblem, relative, self._goal, self._settings)
            if solved is not None:
                self._restart(solved)
        return True

    def _evaluate(self, weights: Matrix) -> tuple[float, Matrix] | None:
        if weights.dtype == np.float32:
            return self.subproblem.rough(weights)
        inverse = self.subproblem.invert(weights)
        return None if inverse is None else (inverse.value, self.subproblem.sensitivities(inverse.Y) / inverse.value)

    def point(self) -> Point | None:
        """Return the best weights as an interior point, or None if their M is singular.

        The multipliers z of the bounds are guessed from the sensitivities.
        """
        weights = self.weights
        if (inverse := self.subproblem.invert(weights)) is None:
            return None
        sensitivities = self.subproblem.sensitivities(inverse.Y)
        mean = float(weights @ sensitivities)
        gap = max(float(sensitivities.max()) - mean, tuning.ROUNDING_ERROR * mean)
        z = np.maximum(mean - sensitivities, 0.0) + gap
        return Point(weights, inverse, np.empty(0), mean, gap, weights / z * (len(weights) * mean))


def solve_on_classes(subproblem: Subproblem, sensitivities: Matrix, goal: float, settings: Settings) -> Array | None:
    """Return the best weights that are equal within each class of candidates, or None if classes do not help.

    A class holds the candidates whose `sensitivities` at the uniform design are equal, as a symmetry makes them. The
    classes help only if there are few of them. The next step on all candidates shows whether the symmetry is real.
    """
    classes = _classes(sensitivities, subproblem.size // subproblem.shape[0])
    if classes is None or (merged := class_means(subproblem, classes)) is None:
        return None
    sizes = np.array([len(members) for members in classes])
    simplex = Constraints.without_rows(len(classes), 1.0)
    point = interior_point(merged, simplex, sizes / sizes.sum(), np.empty(0), goal / 2, settings)
    if point is None:
        return None
    weights = np.empty(subproblem.size)
    weights[np.concatenate(classes)] = np.repeat(point.weights / sizes, sizes)
    return weights


def _classes(sensitivities: Matrix, most: int) -> list[Indices] | None:
    order = np.argsort(sensitivities)
    ordered = sensitivities[order]
    firsts = np.append(0, np.flatnonzero(np.diff(ordered) > tuning.SAME_SENSITIVITY * ordered[1:]) + 1)
    tops = ordered[np.append(firsts[1:], len(order)) - 1]
    if len(firsts) > most or (tops - ordered[firsts] > tuning.SAME_SENSITIVITY * tops).any():
        return None
    return np.split(order, firsts[1:])
