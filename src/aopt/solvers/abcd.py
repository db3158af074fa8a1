"""Alternating block coordinate descent (Sagnol and Pauwels, Algorithm 4); one iteration is a sweep."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from aopt.core.lasso_form import LassoForm
from aopt.core.problem import Problem
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.solvers.abcd_groups import descend_groups
from aopt.solvers.base import Iterate, Settings
from aopt.system.compiled import compiled, inlined

_BATCH = 32


def cyclic(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Yield the iterates of sweeps that minimise the lasso objective F exactly over each block in turn."""
    return _descend(problem, settings, "abcd-cy", itertools.repeat(np.arange(problem.m)))


def permuted(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Yield the iterates of sweeps that minimise F exactly over each block, in a new random order each time."""
    generator = np.random.default_rng(settings.seed)
    return _descend(problem, settings, "abcd-rp", (generator.permutation(problem.m) for _ in itertools.count()))


def _descend(problem: Problem, settings: Settings, name: str, orders: Iterator[Indices]) -> Iterator[Iterate]:
    form = LassoForm.of(problem, f"method {name!r}", any_kind=True)
    blocks = settings.first_blocks(problem)
    if not problem.is_one_row:
        yield Iterate(settings.start)
        yield from descend_groups(form, blocks, orders)
        return
    norms = np.sqrt(squared_norms(blocks))
    lengths = squared_norms(form.B)
    yield Iterate(settings.start, blocks=blocks)
    residual = form.residual(blocks)
    for order in orders:
        _sweep(form.B, lengths, form.s2, order, blocks, norms, residual)
        # The residual is recomputed after each sweep, so that rounding errors do not pile up.
        active = np.flatnonzero(norms > 0)
        residual = form.B.take(active, axis=0).T @ blocks.take(active, axis=0) - form.C
        yield Iterate(norms, blocks=blocks, objective=form.objective_from(residual, norms))


@compiled
def _sweep(B: Array, lengths: Array, s2: float, order: Indices, blocks: Array, norms: Array, residual: Array) -> None:
    """Minimise F over the blocks one by one, and update `blocks`, `norms` and `residual` in place.

    A block's pull is its row of B times the residual. One BLAS call gives the pulls of a whole batch, and each pull is
    then corrected for the earlier moves in that batch.
    """
    n, r = residual.shape
    total = norms.sum()
    rows = np.zeros((_BATCH, n))
    pulls = np.empty((_BATCH, r))
    moved_rows = np.empty((_BATCH, n))
    moves = np.empty((_BATCH, r))
    change = np.empty((n, r))
    for first in range(0, len(order), _BATCH):
        batch = order[first : first + _BATCH]
        for slot, i in enumerate(batch):
            for j in range(n):
                rows[slot, j] = B[i, j]
        np.dot(rows, residual, pulls)
        # The moves so far in this batch have shifted the residual by at most `drift`.
        moved = 0
        drift = 0.0
        for slot, i in enumerate(batch):
            others = max(total - norms[i], 0.0)
            if norms[i] == 0 and _norm(pulls, slot) + drift * math.sqrt(lengths[i]) <= s2 * others:
                continue  # no correction could lift this block from zero
            for earlier in range(moved):
                overlap = 0.0
                for j in range(n):
                    overlap += moved_rows[earlier, j] * rows[slot, j]
                for c in range(r):
                    pulls[slot, c] += overlap * moves[earlier, c]
            for c in range(r):
                pulls[slot, c] -= lengths[i] * blocks[i, c]
            strength = _norm(pulls, slot)
            if norms[i] == 0 and strength <= s2 * others:
                continue
            norms[i] = max(strength - s2 * others, 0.0) / (lengths[i] + s2)
            total = others + norms[i]
            factor = -norms[i] / strength if norms[i] > 0 else 0.0
            for c in range(r):
                best = factor * pulls[slot, c]
                blocks[i, c], moves[moved, c] = best, best - blocks[i, c]
            for j in range(n):
                moved_rows[moved, j] = rows[slot, j]
            drift += _norm(moves, moved) * math.sqrt(lengths[i])
            moved += 1
        if moved:
            np.dot(moved_rows[:moved].T, moves[:moved], change)
            for j in range(n):
                for c in range(r):
                    residual[j, c] += change[j, c]


@inlined
def _norm(matrix: Array, row: int) -> float:
    squares = 0.0
    for c in range(matrix.shape[1]):
        squares += matrix[row, c] * matrix[row, c]
    return math.sqrt(squares)
