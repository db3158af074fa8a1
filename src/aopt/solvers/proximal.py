"""The proximal gradient step that FB and FISTA share, with its line search."""

import math

import numpy as np

from aopt.core.arguments import number, one_of
from aopt.core.lasso_form import LassoForm
from aopt.errors import InputError
from aopt.linalg.arrays import Array, Indices, merge
from aopt.linalg.passes import squared_norms
from aopt.penalty import shrinkage
from aopt.solvers.base import Iterate, growth_factor

STEPS = ("backtracking", "fixed", "backtracking-literal")

# The rows held are chosen anew once less than this share of them is in use. If at least this share of all rows is
# needed, all are held.
_IN_USE = 0.8
# A difference of two residuals is accurate to this share of the size of the numbers that they were summed from.
_RESIDUAL_NOISE = 1e-13


class ProximalSteps:
    """The state of a proximal gradient method: the iterate X, the previous iterate, and the step's constant L.

    A step is `X <- prox_{2 s2 g / L}(Z - grad f(Z) / L)`, from `Z = X + momentum * (X - previous X)`. L only ever
    grows. X has one block for each candidate, and most blocks are zero. So the steps hold X on only a few rows, and
    compute only the norms of the other blocks.
    """

    def __init__(self, form: LassoForm, blocks: Array, step: str, L0: float | None, eta: float) -> None:
        one_of("step", step, STEPS)
        self._form = form
        self._step = step
        self._eta = growth_factor(eta)
        if L0 is not None:
            self.L = number("L0", L0)
        else:
            self.L = (form.lipschitz() or 1.0) if step == "fixed" else 1.0
        self._blocks = blocks
        self._norms = np.sqrt(squared_norms(blocks))
        self._held = np.arange(len(blocks))
        self._on_held = form
        self._X = blocks.copy()
        self._previous = blocks.copy()
        self._residual = self._previous_residual = form.residual(blocks)
        self._longest_row = math.sqrt(squared_norms(form.B.reshape(len(form.B), -1)).max())

    def iterate(self, masses: Array | None) -> Iterate:
        objective = self._form.objective_from(self._residual, self._norms)
        return Iterate(masses, blocks=self._blocks, curvature=self.L, objective=objective)

    def advance(self, momentum: float = 0.0) -> Iterate:
        residual = self._residual + momentum * (self._residual - self._previous_residual)
        if self._step == "backtracking-literal":  # The article evaluates f at Z itself.
            residual = self._residual_of(self._origin(momentum))
        while True:
            X, origin, norms = self._trial(momentum, residual)
            after = self._residual_of(X)
            if self._step == "fixed" or self._accepts(X - origin, residual, after, norms):
                break
            self.L *= self._eta
        self._previous = self._X
        self._X = X
        self._previous_residual = self._residual
        self._residual = after
        if len(X) == len(self._blocks):
            self._blocks = X
        else:
            self._blocks[self._held] = X
        in_use = np.flatnonzero(norms + self._norms > 0)
        self._norms = norms
        if len(in_use) < _IN_USE * len(self._held):
            self._hold(in_use)
        return self.iterate(norms)

    def _trial(self, momentum: float, residual: Array) -> tuple[Array, Array, Array]:
        """Try a step with the current L.

        Return the next X and the step's origin Z, both on the rows held, and the norms of all blocks of the next X.
        """
        form = self._form
        descent = residual * (-2 / self.L)
        origin, X = self._forward(momentum, descent)
        norms = np.empty(len(X)) if len(X) == len(form.B) else form.squared_correlations(descent)
        norms[self._held] = squared_norms(X)
        if not np.sqrt(norms, out=norms).max() < 1e100:
            raise InputError(f"the iterates diverge: L0={self.L:g} is too small for a fixed step")
        factors = shrinkage(norms, 2 * form.s2 / self.L)
        if np.count_nonzero(factors) > np.count_nonzero(factors[self._held]):
            self._hold(merge(self._held, np.flatnonzero(factors)))
            origin, X = self._forward(momentum, descent)
        X *= factors[self._held, None]
        return X, origin, norms * factors

    def _residual_of(self, blocks: Array) -> Array:
        return self._on_held.residual(blocks)

    def _origin(self, momentum: float) -> Array:
        return self._X + momentum * (self._X - self._previous) if momentum else self._X

    def _forward(self, momentum: float, descent: Array) -> tuple[Array, Array]:
        origin = self._origin(momentum)
        moved = self._on_held.correlations(descent)
        moved += origin
        return origin, moved

    def _hold(self, rows: Indices) -> None:
        rows = rows if len(rows) < _IN_USE * len(self._blocks) else np.arange(len(self._blocks))
        _, new, old = np.intersect1d(rows, self._held, assume_unique=True, return_indices=True)
        previous = np.zeros((len(rows), self._blocks.shape[1]))
        previous[new] = self._previous[old]
        self._held = rows
        self._on_held = self._form.on(rows)
        self._X = self._blocks[rows]
        self._previous = previous

    def _accepts(self, move: Array, residual: Array, after: Array, norms: Array) -> bool:
        allowance = self.L / 2 * np.vdot(move, move)
        if allowance == 0:  # nothing moved
            return True
        if self._step == "backtracking-literal":
            linear = 2 * np.vdot(residual, self._on_held.image(move))
            return bool(np.vdot(after, after) <= np.vdot(residual, residual) + linear + allowance)
        # f is quadratic, so the article's test is exactly `|B' move|^2 <= allowance`, in which nothing cancels.
        # The difference of the residuals gives `B' move` at no cost, but it is trusted only if it passes the test
        # with room to spare.
        noise = _RESIDUAL_NOISE * (self._longest_row * norms.sum() + np.linalg.norm(self._form.C))
        if np.linalg.norm(after - residual) + noise <= math.sqrt(allowance):
            return True
        image = self._on_held.image(move)
        return bool(np.vdot(image, image) <= allowance)
