"""Woodbury's identity solves Newton's system on a working set whose matrices `M_i` span few dimensions.

That span gives the Hessian's range at every design. So if the rows of F are the coordinates of the `M_i` in it, the
Hessian is `F C F'`, and C follows from the Hessian's block on the pivots. A step then costs `points * rank^2`, not
`points^3`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aopt.core.information.base import Hessian, Inverse, Subproblem
from aopt.linalg import tiled, triangular
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.solvers.newton import tuning


@dataclass(frozen=True)
class LowRank:
    """The coordinates of the matrices `M_i` in the space of few dimensions that they nearly span.

    The matrices of the points at `pivots` span that space, and `F` has one row of coordinates for each point. `missed`
    is the share of each matrix's squared norm that its row of F leaves out.
    """

    pivots: Indices
    F: Array
    missed: Array

    @classmethod
    def of(cls, subproblem: Subproblem, inverse: Inverse) -> "LowRank | None":
        """Find the span of the subproblem's matrices. Return None unless its rank is low enough to save work."""
        span = subproblem.information_span(inverse, tuning.HESSIAN_RESIDUAL, subproblem.size / tuning.POINTS_TO_SAVE)
        if span is None or len(span.pivots) == 0:
            return None
        F = triangular.divided(span.overlaps(), span.lower, transposed=True)
        missed = np.maximum(1 - squared_norms(F), 0.0)
        F *= span.norms[:, None]
        return cls(span.pivots, F, missed)

    def inverse(self, hessian: Hessian, shift: Array) -> Callable[[Array], Array] | None:
        """Return a function that multiplies by the inverse of `H + diag(shift)`, or None if rounding defeats it.

        With D the damped shift, it uses `(F C F' + D)^-1 = D^-1 - D^-1 F (C^-1 + F'D^-1 F)^-1 F'D^-1`.
        """
        F = self.F
        rank = len(self.pivots)
        # The identity cancels digits as the shift falls, so it is damped.
        diagonal = shift + (self.missed + 1e3 * tuning.ROUNDING_ERROR) * hessian.diagonal
        block = hessian.on(self.pivots).scaled(np.ones(rank), np.float64)
        block.T.reshape(-1)[:: rank + 1] *= 1 + 10 * tuning.ROUNDING_ERROR
        if (block_factor := triangular.cholesky(block)) is None:
            return None
        # With S = inv(F[pivots]) @ block_factor, C is S S'. Reversing the order keeps inv(S) a lower triangle.
        root = triangular.divided(np.tril(F[self.pivots].T[::-1, ::-1]), block_factor.T[::-1, ::-1])
        capacitance = tiled.gram(F, 1 / diagonal) + tiled.gram(root.T)[::-1, ::-1]
        if (factor := triangular.cholesky(np.asfortranarray(capacitance.T))) is None:
            return None

        def inverse_times(vector: Array) -> Array:
            inner = triangular.solve(factor, ((vector.T / diagonal) @ F).T)
            return ((vector - F @ inner).T / diagonal).T

        return inverse_times
