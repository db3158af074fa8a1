"""Newton's system with equality constraints,

    (H + diag(shift)) dx + C' dy = rhs
                    C dx         = residual.

The first variables are the weights, with the criterion's Hessian H; in any others H is zero. Write B for the first
block. Eliminating dx leaves `(C B^-1 C') dy = C B^-1 rhs - residual`, which has one row for each constraint.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from aopt.core.information.base import Hessian
from aopt.linalg import triangular
from aopt.linalg.arrays import Array
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.interior.low_rank import LowRank

# An `InverseTimes` multiplies a vector, or several columns, by an inverse. A `Solver` maps (rhs, residual) to (dx, dy).
InverseTimes = Callable[[Array], Array]
Solver = Callable[[Array, Array], tuple[Array, Array]]


def step_work(size: int, k: int, r: int, rank: int | None = None) -> float:
    """Estimate the flops of one Newton step on `size` points with k parameters and r targets."""
    system = min(size, tuning.DENSE_POINTS) * size * (size / 3 + k + r)
    if rank is not None:
        system = min(system, rank * rank * (size + 2 * rank + k + r))
    return 5 * size * k * k + 4 * k**3 + system


class NewtonSystem:
    """A solver for the Newton systems of one working set, which uses the cheapest way that has not yet failed.

    `low_rank` is the approximation of the Hessian's range that it tries first, if there is one.
    """

    def __init__(self, settings: Settings, low_rank: LowRank | None = None) -> None:
        self.low_rank = low_rank
        self._settings = settings
        self._single_precision = True

    @property
    def rank(self) -> int | None:
        return None if self.low_rank is None else len(self.low_rank.pivots)

    def solver(self, hessian: Hessian, shift: Array, C: Array) -> Solver | None:
        """Return a function that solves the system, or None if rounding defeats every way of factoring it."""
        size = len(hessian.diagonal)
        if size > tuning.DENSE_POINTS and self.low_rank is None:
            return _conjugate_gradients(hessian, shift, C, self._settings)
        on_weights = self._inverse(hessian, shift[:size])
        if on_weights is None:
            return None
        if size == len(shift):
            return _by_elimination(on_weights, C)
        return _by_elimination(lambda v: np.concatenate([on_weights(v[:size]), (v[size:].T / shift[size:]).T]), C)

    def _inverse(self, hessian: Hessian, shift: Array) -> InverseTimes | None:
        if self.low_rank is not None and (found := self.low_rank.inverse(hessian, shift)):
            return found
        if self._single_precision and len(shift) >= tuning.SINGLE_PRECISION_POINTS:
            if found := _by_cholesky(hessian, shift, np.float32, 0.0):
                return found
            self._single_precision = False
        damping = tuning.ROUNDING_ERROR
        while damping < 1e-5:
            if found := _by_cholesky(hessian, shift, np.float64, damping):
                return found
            damping *= 1e4
        return None


def _by_cholesky(hessian: Hessian, shift: Array, dtype: type, damping: float) -> InverseTimes | None:
    """Return a function that multiplies by the inverse of `H + diag(shift)`, or None if the factoring fails.

    The matrix is scaled to a unit diagonal, and `damping` is added to that diagonal, before it is factored.
    """
    scaling = (hessian.diagonal + shift) ** -0.5
    matrix = hessian.scaled(scaling, dtype)
    matrix.T.reshape(-1)[:: len(shift) + 1] = 1 + damping
    factor = triangular.cholesky(matrix)
    if factor is None or (dtype is np.float32 and not factor.diagonal().min() > tuning.SINGLE_PRECISION_PIVOT):
        return None

    def inverse_times(vector: Array) -> Array:
        scaled = scaling * vector.T
        unit = np.abs(scaled).max(axis=-1, keepdims=True) + 1e-300 if dtype is np.float32 else 1.0
        return (triangular.solve(factor, (scaled / unit).T).T * (scaling * unit)).T

    return inverse_times


def _by_elimination(inverse_times: InverseTimes, C: Array) -> Solver:
    if len(C) == 0:
        return lambda rhs, residual: (inverse_times(rhs), residual)
    images = inverse_times(C.T)
    schur = C @ images
    # The diagonal is raised because rows may be dependent, as when the sizes of blocks add up to the total.
    schur.reshape(-1)[:: len(C) + 1] *= 1 + 10 * tuning.ROUNDING_ERROR
    factor, pivots, _ = lapack.dgetrf(schur)

    def solve(rhs: Array, residual: Array) -> tuple[Array, Array]:
        free_step = inverse_times(rhs)
        dy = lapack.dgetrs(factor, pivots, C @ free_step - residual)[0]
        return free_step - images @ dy, dy

    return solve


def _conjugate_gradients(hessian: Hessian, shift: Array, C: Array, settings: Settings) -> Solver:
    """Return a function that solves the system by projected conjugate gradients.

    The preconditioner is the diagonal of B (Nocedal and Wright, Numerical Optimization, algorithm 16.2).
    """
    size = len(hessian.diagonal)
    diagonal = shift.copy()
    diagonal[:size] += hessian.diagonal
    precondition = _by_elimination(lambda vector: (vector.T / diagonal).T, C)

    def times(vector: Array) -> Array:
        image = shift * vector
        image[:size] += hessian.times(vector[:size])
        return image

    def solve(rhs: Array, residual: Array) -> tuple[Array, Array]:
        dx, _ = precondition(np.zeros_like(rhs), residual)
        dy = np.zeros_like(residual)
        error = rhs - times(dx)
        direction = np.zeros_like(rhs)
        norms = [np.inf]
        for _ in range(tuning.CG_STEPS):
            projected, change = precondition(error, np.zeros_like(residual))
            dy += change
            error -= change @ C
            norms.append(float(error @ projected))
            if norms[-1] <= tuning.CG_REDUCTION * norms[1] or settings.expired:
                break
            direction = projected + norms[-1] / norms[-2] * direction
            image = times(direction)
            length = norms[-1] / (direction @ image)
            dx += length * direction
            error -= length * image
        return dx, dy

    return solve
