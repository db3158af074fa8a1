"""Reading the limits on the counts, which are checked once, when a problem is built."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import real_array
from aopt.core.feasible import ROUNDING, FeasibleSet
from aopt.errors import InfeasibleError, InputError
from aopt.linalg.arrays import Array


def read_limits(
    m: int, runs: int, min_counts: ArrayLike | None, max_counts: ArrayLike | None, constraints: Any
) -> FeasibleSet:
    """Check the limit arguments of `Problem`."""
    if min_counts is None and max_counts is None and constraints is None:
        return FeasibleSet.simplex(m, runs)
    lower = _bound("min_counts", min_counts, 0.0, m)
    upper = _bound("max_counts", max_counts, math.inf, m)
    feasible = FeasibleSet(runs, lower, upper, *_rows(constraints, m))
    require_consistent_bounds(feasible)
    return feasible


def require_consistent_bounds(feasible: FeasibleSet, noun: str = "design") -> None:
    """Refuse bounds that contradict each other or the number of runs."""
    lower = feasible.lower
    upper = feasible.upper
    runs = feasible.runs
    lower_name, upper_name = feasible.bound_names
    if len(crossed := np.flatnonzero(lower > upper)):
        i = crossed[0]
        cause = f"for candidate {i}, {lower_name} asks for {lower[i]:g} runs and {upper_name} allows {upper[i]:g}"
    elif lower.sum() > runs * (1 + ROUNDING):
        cause = f"{lower_name} asks for {lower.sum():g} runs in all, but runs={runs}"
    elif upper.sum() < runs * (1 - ROUNDING):
        cause = f"{upper_name} allows {upper.sum():g} runs in all, but runs={runs}"
    else:
        return
    raise InfeasibleError(f"no {noun} exists: {cause}")


def _bound(name: str, given: ArrayLike | None, default: float, m: int) -> Array:
    bound = real_array(name, default if given is None else given).astype(np.float64)
    if bound.shape not in ((), (m,)):
        raise InputError(f"{name} must be a number, or one for each of the {m} candidates, but has shape {bound.shape}")
    wrong = ~(bound >= 0) | (np.isinf(bound) & (default == 0))
    if wrong.any():
        place = f"{name}[{wrong.argmax()}]" if bound.ndim else "it"
        wanted = "non-negative and finite" if default == 0 else "non-negative"
        raise InputError(f"{name} must be {wanted}, but {place} is {bound[wrong][0]}")
    return np.broadcast_to(bound, m)


def _rows(constraints: Any, m: int) -> tuple[Any, Array, Array, list[str]]:
    listed = isinstance(constraints, list | tuple)
    matrices = [np.empty((0, m))]
    lows = [np.empty(0)]
    highs = [np.empty(0)]
    names: list[str] = []
    if not listed:
        constraints = [] if constraints is None else [constraints]
    for position, constraint in enumerate(constraints):
        name = f"constraints[{position}]" if listed else "constraints"
        if not all(hasattr(constraint, part) for part in ("A", "lb", "ub")):
            raise InputError(f"{name} must be a scipy.optimize.LinearConstraint, not {type(constraint).__name__}")
        sparse = hasattr(constraint.A, "toarray")
        matrix = constraint.A.tocsc() if sparse else np.atleast_2d(real_array(f"{name}.A", constraint.A))
        if matrix.ndim != 2 or matrix.shape[1] != m:
            raise InputError(
                f"{name}.A must have one column for each of the {m} candidates, but has shape {matrix.shape}"
            )
        if not np.isfinite(matrix.data if sparse else matrix).all():
            raise InputError(f"{name}.A must be finite")
        try:
            low, high = (
                np.broadcast_to(np.asarray(end, float), matrix.shape[0]) for end in (constraint.lb, constraint.ub)
            )
        except ValueError:
            raise InputError(f"{name} needs one lb and one ub, or one for each of its {matrix.shape[0]} rows") from None
        rows = [name] if len(low) == 1 else [f"row {row} of {name}" for row in range(len(low))]
        if np.isnan(low).any() or np.isnan(high).any():
            raise InputError(f"{name} has None or NaN for lb or ub; for no limit on one side, give -inf or inf")
        is_empty = (low > high) | (low == math.inf) | (high == -math.inf)
        if is_empty.any():
            row = is_empty.argmax()
            raise InfeasibleError(f"no design exists: {rows[row]} has lb = {low[row]:g} and ub = {high[row]:g}")
        matrices = [*matrices, matrix]
        lows = [*lows, low]
        highs = [*highs, high]
        names = names + rows
    if any(hasattr(matrix, "toarray") for matrix in matrices):
        import scipy.sparse

        stacked = scipy.sparse.vstack(
            [scipy.sparse.csc_array(matrix) for matrix in matrices], format="csc", dtype=float
        )
    else:
        stacked = np.vstack(matrices)
    return stacked, np.concatenate(lows), np.concatenate(highs), names
