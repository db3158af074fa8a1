"""A primal-dual interior point method on a working set, with Mehrotra's corrector (SIAM J. Optim. 2, 1992).

The variables are `x = (w, under, over) >= 0`, where `matrix @ w + under - over = limits`. With the total as a last
row, the problem is to minimise `f(w) + c'x` subject to `C x = b`. Its slacks s are x and `upper - w`, so `s = E x + e`.
With multipliers y for the rows and z for the slacks, the central path at the barrier mu is

    (1)  d - c - C'y + E'z = 0,        (2)  C x = b,        (3)  s z = mu,

where d, the sensitivities, is minus the gradient of f. Linearising these and eliminating dz gives

    (4)  (H + E' diag(z / s) E) dx + C' dy = d - c - C'y + E' (mu / s),        C dx = b - C x,
    (5)  dz = mu / s - z (1 + ds / s),   with ds = E dx.
"""

from dataclasses import dataclass, replace

import numpy as np

from aopt.core.information.base import Hessian, Inverse, Subproblem
from aopt.linalg.arrays import Array
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.constraints import Constraints
from aopt.solvers.newton.interior.centring import centred, first_slacks, mean_sensitivity
from aopt.solvers.newton.interior.linear_system import NewtonSystem, Solver, step_work
from aopt.solvers.newton.interior.low_rank import LowRank


@dataclass(frozen=True)
class Point:
    """One iterate of the interior point method.

    `weights` lie strictly within their bounds, and `inverse` is the inverse of their M. `multipliers` belong to the
    rows. `mean` is the weighted mean sensitivity, and `gap` is the duality gap on the working set. `out_of_time` says
    that the deadline cut the solve short.

    `off_bounds` is s / z without its units, in the order of s: the weights, the rows' slacks, then the upper bounds. An
    entry is far below 1 for a weight at that bound, and far above 1 for any other.
    """

    weights: Array
    inverse: Inverse
    multipliers: Array
    mean: float
    gap: float
    off_bounds: Array
    out_of_time: bool = False

    @property
    def off_zero(self) -> Array:
        return self.off_bounds[: len(self.weights)]

    @property
    def off_upper(self) -> Array:
        """Return the entries of `off_bounds` for the upper bounds, one for each `bounded` point of the constraints."""
        return self.off_bounds[len(self.off_bounds) - self._bounded :]

    @property
    def _bounded(self) -> int:
        return len(self.off_bounds) - len(self.weights) - 2 * len(self.multipliers)


def interior_point(
    subproblem: Subproblem,
    constraints: Constraints,
    weights: Array,
    multipliers: Array,
    accuracy: float,
    settings: Settings,
    *,
    low_rank: bool = False,
) -> Point | None:
    """Minimise the criterion until the gap is `accuracy` times the mean sensitivity, or until progress ends.

    Return the point with the least gap. The starting weights may lie on their bounds, but M must be regular there;
    otherwise return None. With `low_rank`, the Hessian is approximated for as long as that makes progress.
    """
    if (inverse := subproblem.invert(weights)) is None:
        return None
    weights, mu = centred(constraints, weights, multipliers, subproblem.hessian(inverse), inverse.value)
    if (inverse := subproblem.invert(weights)) is None:
        return None
    system = NewtonSystem(settings, LowRank.of(subproblem, inverse) if low_rank and not settings.expired else None)
    path = _CentralPath(subproblem, constraints, inverse, weights, multipliers, mu)

    point, minus_gradient = path.evaluate()
    best = point
    idle_steps = 0
    for _ in range(tuning.MAX_STEPS):
        goal = accuracy * point.mean
        if point.gap <= goal:
            break
        if not settings.affords(step_work(subproblem.size, *subproblem.shape, system.rank)):
            return replace(best, out_of_time=True)
        moved = path.step(system, point, minus_gradient, goal)
        point, minus_gradient = path.evaluate()
        idle_steps = 0 if point.gap < best.gap else idle_steps + 1
        best = best if idle_steps else point
        if not moved or (idle_steps > tuning.PATIENT_STEPS and not path.explains(point)):
            # Either the approximate Hessian is at fault, or rounding is.
            if system.low_rank is None and (not moved or path.barrier < tuning.STALLED_BARRIER * point.mean):
                break
            system.low_rank = None
    return best


class _CentralPath:
    """The iterate (s, y, z) that follows the central path, with the problem's c, C and b from this file's header."""

    def __init__(
        self, subproblem: Subproblem, constraints: Constraints, inverse: Inverse, weights: Array, y: Array, mu: float
    ) -> None:
        self._subproblem = subproblem
        self._constraints = constraints
        self._inverse = inverse
        self._hessian: Hessian = subproblem.hessian(inverse)
        rows, size = constraints.matrix.shape
        self._b = constraints.limits if constraints.total is None else np.append(constraints.limits, constraints.total)
        self._C = np.zeros((len(self._b), size + 2 * rows))
        self._C[:rows] = np.hstack([constraints.matrix, np.eye(rows), -np.eye(rows)])
        self._C[rows:, :size] = 1.0
        self._c = np.full(size + 2 * rows, constraints.penalty)
        self._c[:size] = constraints.unit_cost
        self._c[size : size + rows] = np.where(constraints.equal, constraints.penalty, 0.0)
        self._s, self._y, self._z = first_slacks(constraints, weights, y, self._hessian, inverse.value, mu)

    @property
    def barrier(self) -> float:
        return float(self._s @ self._z)

    def explains(self, point: Point) -> bool:
        """Say whether the barrier and the penalty account for much of the gap, so that short steps are expected."""
        penalty = self._constraints.penalty * self._constraints.violation(point.weights)
        return self.barrier >= (point.gap - penalty) / 3

    def evaluate(self) -> tuple[Point, Array]:
        """Return the iterate as a `Point`, and `d - c - C'y`, which is minus the Lagrangian's gradient in x."""
        constraints = self._constraints
        rows, size = constraints.matrix.shape
        weights = self._s[:size]
        mean = mean_sensitivity(weights, self._hessian, self._inverse.value)
        minus_gradient = -self._c - self._y @ self._C
        minus_gradient[:size] += self._hessian.sensitivities
        gap = constraints.gap(weights, minus_gradient[:size], self._y[:rows])
        off_bounds = self._s / self._z * (size * mean / (constraints.total or weights.sum()) ** 2)
        return Point(weights, self._inverse, self._y[:rows], mean, gap, off_bounds), minus_gradient

    def step(self, system: NewtonSystem, point: Point, minus_gradient: Array, goal: float) -> bool:
        """Take one step with Mehrotra's predictor and corrector, and say whether the iterate moved.

        `point` and `minus_gradient` are what `evaluate` returned for the current iterate. `goal` is the gap wanted.
        """
        s = self._s
        z = self._z
        solve = system.solver(self._hessian, self._on_variables(z / s, 1.0), self._C)
        if solve is None:
            return False
        residual = self._b - self._C @ s[: len(self._c)]

        # The predictor has mu = 0. The share of the barrier that it would leave, cubed, is the share to aim for.
        ds, _ = self._direction(solve, minus_gradient, residual)
        dz = -z * (1 + ds / s)
        barrier = self.barrier
        left = float((s + _longest(s, ds) * ds) @ (z + _longest(z, dz) * dz))
        target = max(
            barrier * min(left / barrier, 1.0) ** 3,
            min(barrier, tuning.BARRIER_PER_GAP * point.gap),
            tuning.BARRIER_PER_GOAL * goal,
        )
        mu = target / len(s)

        # The corrector adds the product that (3) lost when it was linearised, unless the result is no descent.
        for centring in ((mu - ds * dz) / s, mu / s):
            ds, dy = self._direction(solve, minus_gradient + self._on_variables(centring, -1.0), residual)
            dx = ds[: len(self._c)]
            relative = ds / s
            slope = float((minus_gradient - dy @ self._C) @ dx + mu * relative.sum())
            if slope > 0:
                break
        dz = centring - z * (1 + relative)

        margin = 1 - min(max(point.gap / point.mean, tuning.BOUNDARY_MARGIN**2), tuning.BOUNDARY_MARGIN)
        linear = float((self._c + (self._y + dy) @ self._C) @ dx)
        if not self._search_line(ds, _longest(s, ds, margin), mu, linear, slope):
            return False
        self._move_multipliers(dy, dz, _longest(z, dz, margin))
        return True

    def _on_variables(self, by_slack: Array, sign: float) -> Array:
        """Return `E' by_slack` if `sign` is -1, and the diagonal of `E' diag(by_slack) E` if it is +1."""
        count = len(self._c)
        if len(by_slack) == count:
            return by_slack
        by_variable = by_slack[:count].copy()
        by_variable[self._constraints.bounded] += sign * by_slack[count:]
        return by_variable

    def _direction(self, solve: Solver, rhs: Array, residual: Array) -> tuple[Array, Array]:
        """Solve equation (4) for the given right-hand sides, and return ds and dy."""
        dx, dy = solve(rhs, residual)
        bounded = self._constraints.bounded
        return np.append(dx, -dx[bounded]) if len(bounded) else dx, dy

    def _search_line(self, ds: Array, length: float, mu: float, linear: float, slope: float) -> bool:
        """Halve the step until the Lagrangian with the barrier falls by a share of its `slope` (Armijo's rule).

        Move s by that step, and say whether one was found.
        """
        while length > 1e-9:
            s = self._s + length * ds
            trial = self._subproblem.invert(s[: self._subproblem.size])
            rest = length * linear - mu * np.log1p(length * ds / self._s).sum()
            if trial is not None and trial.value + rest <= self._inverse.value * (1 + 1e-12) - 1e-3 * length * slope:
                self._s = s
                self._inverse = trial
                self._hessian = self._subproblem.hessian(trial)
                return True
            length /= 2
        return False

    def _move_multipliers(self, dy: Array, dz: Array, length: float) -> None:
        rows, size = self._constraints.matrix.shape
        self._z = self._z + length * dz
        self._y = self._y + length * dy
        if rows:  # by (1), the penalties of `under` and `over` bound each row's multiplier
            self._y[:rows] = self._y[:rows].clip(-self._c[size : size + rows], self._constraints.penalty)


def _longest(values: Array, move: Array, margin: float = 1.0) -> float:
    """Return the longest step along `move`, up to 1, that takes no value more than `margin` of the way to zero."""
    fastest = -float((move / values).min())
    return margin / fastest if fastest > margin else 1.0
