"""Block coordinate descent (ABCD) for candidates that have several rows, or scenarios.

The exact minimiser over a block then needs the root of one equation. Rotate each candidate's rows so that they are
orthogonal, with the squared lengths `lengths`. Let g be minus their correlation with the residual of the other blocks,
and `others` those blocks' total norm. The block is zero if `|g| <= s2 others`. Otherwise its rows are
`x_j = t g_j / ((lengths_j + s2) t + s2 others)`, where t makes `|x| = t`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aopt.core.lasso_form import LassoForm
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.solvers.base import Iterate
from aopt.system.compiled import compiled, inlined

_NEWTON_STEPS = 100


def descend_groups(form: LassoForm, blocks: Array, orders: Iterator[Indices]) -> Iterator[Iterate]:
    lengths, turns = np.linalg.eigh(form.B @ form.B.mT)
    form = replace(form, B=turns.mT @ form.B)
    X = turns.mT @ blocks.reshape(*lengths.shape, -1)
    norms = np.sqrt(squared_norms(blocks))
    residual = form.residual(X)
    for order in orders:
        _sweep(form.B, np.maximum(lengths, 0.0), form.s2, order, X, norms, residual)
        # The residual is recomputed after each sweep, so that rounding errors do not pile up.
        residual = form.residual(X)
        yield Iterate(norms, objective=form.objective_from(residual, norms))


@compiled
def _sweep(B: Array, lengths: Array, s2: float, order: Indices, X: Array, norms: Array, residual: Array) -> None:
    _, count, each, r = X.shape
    g = np.empty((count, each, r))
    squares = np.empty((count, each))
    total = norms.sum()
    for i in order:
        squares[:] = 0.0
        for s, j, c in np.ndindex(count, each, r):
            g[s, j, c] = lengths[i, s, j] * X[i, s, j, c]
            for a in range(B.shape[3]):
                g[s, j, c] -= B[i, s, j, a] * residual[s, a, c]
            squares[s, j] += g[s, j, c] ** 2
        others = max(total - norms[i], 0.0)
        t = _block_norm(squares.ravel(), lengths[i].ravel(), s2, s2 * others)
        if t == 0 and norms[i] == 0:
            continue
        norms[i] = t
        total = others + t
        for s, j, c in np.ndindex(count, each, r):
            best = t * g[s, j, c] / ((lengths[i, s, j] + s2) * t + s2 * others) if t > 0 else 0.0
            for a in range(B.shape[3]):
                residual[s, a, c] += B[i, s, j, a] * (best - X[i, s, j, c])
            X[i, s, j, c] = best


@inlined
def _block_norm(squares: Array, lengths: Array, s2: float, threshold: float) -> float:
    """Return the t > 0 with `sum squares / ((lengths + s2) t + threshold)^2 = 1`, or zero if there is none."""
    strength = longest = 0.0
    for j in range(len(squares)):
        strength += squares[j]
        longest = max(longest, lengths[j])
    t = max(math.sqrt(strength) - threshold, 0.0) / (longest + s2)
    if t == 0:
        return t
    # The sum to the power -1/2 is concave and rising, so Newton's steps on it rise to the root from this side.
    for _ in range(_NEWTON_STEPS):
        total = slope = 0.0
        for j in range(len(squares)):
            divisor = (lengths[j] + s2) * t + threshold
            total += squares[j] / divisor**2
            slope += squares[j] * (lengths[j] + s2) / divisor**3
        step = total * (math.sqrt(total) - 1) / slope
        t += step
        if step <= 1e-15 * t:
            break
    return t
