"""The referee checks every contender's weights. It shares no code with the solvers."""

import math
from dataclasses import dataclass

import numpy as np

from aopt.linalg.arrays import Array


@dataclass(frozen=True)
class BenchmarkTask:
    """A design problem that each contender must solve to the tolerance `tol`.

    P is the prior precision, and None stands for the identity, which is the only prior that qlasso and the cone
    programs accept.
    """

    A: Array
    K: Array
    s2: float
    tol: float
    P: Array | None = None

    @property
    def precision(self) -> Array:
        return np.eye(len(self.K)) if self.P is None else self.P

    def epsilon(self, masses: Array) -> float:
        """Return the article's duality bound for the weights that are proportional to `masses`."""
        if not 0 < masses.sum() < math.inf:
            return 1.0
        support = np.flatnonzero(masses > 0)
        rows = self.A[support]
        weights = masses[support] / masses[support].sum()
        Y = np.linalg.solve(self.precision + (rows.T * weights) @ rows / self.s2, self.K)
        d = gradient_pass(self.A, Y) / self.s2
        gap = d.max() - weights @ d[support]
        return float(gap / (np.vdot(self.K, Y) + gap))


def gradient_pass(A: Array, Y: Array) -> Array:
    """Return the squared norms of the rows of `A @ Y`, computed in blocks.

    Every certified method needs one such pass, so its time is a floor for theirs.
    """
    d = np.empty(len(A))
    step = max(64, 2**15 // A.shape[1])
    for first in range(0, len(A), step):
        projected = A[first : first + step] @ Y
        np.einsum("ij,ij->i", projected, projected, out=d[first : first + step])
    return d


def mul_iteration(task: BenchmarkTask, precision: Array) -> Array:
    """Do the work of one MUL iteration, which is our unit of time across families.

    It forms the information of all candidates, inverts it, and makes a gradient pass.
    """
    weights = np.full(len(task.A), 1 / len(task.A))
    inverse = np.linalg.inv((task.A.T * weights) @ task.A / task.s2 + precision)
    is_identity = task.K.shape == inverse.shape and np.array_equal(task.K, np.eye(len(inverse)))
    return gradient_pass(task.A, inverse if is_identity else inverse @ task.K)


def regression_gap(X: Array, Y: Array, alpha: float, W: Array) -> float:
    """Return the relative duality gap of a multi-task lasso, with the rescaled residual as the dual point."""
    penalty = alpha * len(X)
    residual = Y - X @ W
    primal = np.sum(residual**2) / 2 + penalty * np.linalg.norm(W, axis=1).sum()
    dual_point = residual / max(1.0, np.linalg.norm(X.T @ residual, axis=1).max() / penalty)
    return float(1 - (np.vdot(Y, dual_point) - np.sum(dual_point**2) / 2) / primal)
