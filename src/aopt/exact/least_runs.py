"""Find how few runs can estimate K, and a set of candidates that does so."""

import math

import numpy as np
import scipy.linalg

from aopt.core.estimability import LENIENCE
from aopt.core.problem import Problem
from aopt.errors import TooFewRunsError
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.linalg.span import independent_rows, unit_rows

_TOLERANCE = 1e-10
_LOOSEST = 1e-4
_MAX_ROWS = 20_000
_BUDGET = 2e8


class _OutOfBudget(Exception):
    pass


def estimating_rows(problem: Problem, relaxed_support: Indices) -> Indices:
    """Return at most `problem.runs` candidates that, together with the prior, estimate K.

    If the runs are too few, raise an error that gives the number needed. The result is empty if the prior suffices, and
    also for candidates of several rows and for scenarios, where only the number of runs is checked.
    """
    if not problem.is_one_row:
        _require_enough_rows(problem)
        return np.arange(0)
    whitening = problem.whitening
    runs = problem.runs
    if whitening.root is None or problem.prior.definite:
        return np.arange(0)
    # Only the directions that the prior leaves open matter.
    free = scipy.linalg.qr(unit_rows(whitening.root).T)[0][:, problem.prior.rank :]
    judge = whitening.estimability
    # A refusal here is final, so the tolerance must be no stricter than the judgement of rank, which has the last word
    # on each plan.
    errors = judge.root_errors / np.linalg.norm(judge.root, axis=1)
    tolerance = max(_TOLERANCE, min(LENIENCE * max(judge.largest_error, errors.max(initial=0.0)), _LOOSEST))
    targets = _row_basis(unit_rows(judge.targets.T) @ free, tolerance)
    candidates = np.union1d(whitening.sample, relaxed_support)
    if problem.m <= _MAX_ROWS and runs < free.shape[1]:
        candidates = np.arange(problem.m)
    rows = unit_rows(whitening.rows(candidates)) @ free
    best = independent_rows(rows) if free.size else np.arange(0)
    if runs >= len(best):
        return candidates[best]

    least = len(targets)
    proven = True
    if least < len(best):
        # Finding the fewest rows whose span holds K is hard in general, so we try greedily and then search.
        relaxed = np.searchsorted(candidates, relaxed_support)
        for attempt in (_greedy(rows, targets, tolerance), relaxed[_greedy(rows[relaxed], targets, tolerance)]):
            if len(attempt) < len(best) and len(_row_basis(_remove(targets, rows[attempt]), tolerance)) == 0:
                best = attempt
        budget = [_BUDGET]
        try:
            while len(best) > max(least, runs):
                found = _search(rows, targets, len(best) - 1, 0, budget, tolerance)
                if found is None:
                    proven = len(candidates) == problem.m
                    break
                best = np.array(found, dtype=np.intp)
        except _OutOfBudget:
            proven = False
    if runs >= len(best):
        return candidates[best]
    raise TooFewRunsError(runs, len(best), proven)


def _require_enough_rows(problem: Problem) -> None:
    """Raise an error if the runs have too few rows: each target that the prior cannot reach needs one.

    Passing this test does not show that a plan exists. The search decides that.
    """
    coordinates = problem.coordinates
    first = coordinates.parts[0]
    if first.root is not None:
        needed = math.ceil((len(_row_basis(unit_rows(first.K.T), _LOOSEST)) - len(first.root)) / coordinates.each)
        if problem.runs < needed:
            raise TooFewRunsError(problem.runs, needed, True)


def _row_basis(rows: Array, tolerance: float = _TOLERANCE) -> Array:
    if rows.size == 0:
        return rows[:0]
    _, singular, vectors = np.linalg.svd(rows, full_matrices=False)
    return vectors[singular > tolerance]


def _remove(rows: Array, spanning: Array) -> Array:
    basis = _row_basis(spanning)
    return rows - (rows @ basis.T) @ basis


def _greedy(rows: Array, targets: Array, tolerance: float) -> Indices:
    """Choose rows by orthogonal matching: each row taken explains the most of what is left of the targets."""
    taken: list[int] = []
    while np.abs(targets).max(initial=0.0) > tolerance:
        lengths = squared_norms(rows)
        gains = np.where(lengths > _TOLERANCE**2, squared_norms(rows @ targets.T) / np.maximum(lengths, 1e-300), -1)
        best = int(gains.argmax())
        if gains[best] < 0:
            break
        taken.append(best)
        rows, targets = _remove(rows, unit_rows(rows[[best]])), _remove(targets, unit_rows(rows[[best]]))
    return np.array(taken, dtype=np.intp)


def _search(
    rows: Array, targets: Array, size: int, first: int, budget: list[float], tolerance: float
) -> list[int] | None:
    """Return at most `size` rows whose span holds the orthonormal `targets`, or None if the search finds none.

    The search branches on the rows from `first` on. It raises `_OutOfBudget` once it has spent `budget[0]`.
    """
    budget[0] -= 2e4 + 4 * rows.size
    if budget[0] < 0:
        raise _OutOfBudget
    if len(targets) == 0 or len(targets) > size:
        return None if len(targets) else []
    live = squared_norms(rows) > _TOLERANCE**2
    inside = np.flatnonzero(live & (squared_norms(rows - (rows @ targets.T) @ targets) <= tolerance**2))
    if len(_row_basis(rows[inside])) >= len(targets):
        return list(inside[independent_rows(rows[inside])[: len(targets)]])
    if size == len(targets):  # No row can be spared for a direction outside the targets.
        return None
    for row in (np.flatnonzero(live[first:]) + first).tolist():
        direction = unit_rows(rows[[row]])
        rest = _search(
            _remove(rows, direction),
            _row_basis(_remove(targets, direction), tolerance),
            size - 1,
            row + 1,
            budget,
            tolerance,
        )
        if rest is not None:
            return [row, *rest]
    return None
