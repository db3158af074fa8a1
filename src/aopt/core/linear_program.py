"""Maximising `w' sensitivities` over the feasible set, and naming the limits at fault when the set is empty.

With linear limits this is a linear program. HiGHS solves it on a few columns at a time, and a pass finds the columns
that are missing. A bound uses only the program's multipliers, so it holds whatever the solver's tolerances.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aopt.core.feasible import ROUNDING, FeasibleSet
from aopt.core.presolve import presolve
from aopt.errors import InfeasibleError, InputError, listing
from aopt.linalg.arrays import Array, Indices, largest, merge, sample_rows
from aopt.system.threads import in_fresh_thread

_COLUMNS_PER_ROW = 4
_LEAST_COLUMNS = 64
_MOST_PROGRAMS = 200
# HiGHS stops at 1e-7 of the largest cost, so each program solves for a correction to the last one's multipliers.
_SOLVED = 1e-11
_LARGEST_COST = 1e4
# Among nearly tied costs, as at an optimal design, HiGHS may fail at one tolerance and not at the next.
_DUAL_TOLERANCES = 1e-10, 1e-8, 1e-6

# A hint holds nearly optimal multipliers, the support of a feasible design, and that design's free runs there.
Hint = tuple[Array, Indices, Array]


@dataclass(frozen=True)
class Maximum:
    """The largest `w' sensitivities` over a feasible set.

    The rows' `multipliers` prove that no design exceeds `value`. The design that adds `extra` free runs to the lower
    bounds on `support` nearly reaches it.
    """

    value: float
    multipliers: Array
    support: Indices
    extra: Array


def maximise(feasible: FeasibleSet, sensitivities: Array, hint: Hint | None = None) -> Maximum:
    none = np.zeros(len(feasible.low))
    if len(none) == 0:
        return Maximum(feasible.dual_bound(sensitivities, none), none, *feasible.fill(sensitivities))
    multipliers, columns, extra = hint or (none, found := require_feasible(feasible), np.zeros(len(found)))
    best = Maximum(feasible.dual_bound(sensitivities, multipliers), multipliers, columns, extra)
    highest = np.abs(sensitivities).max()
    at_lower = feasible.lower @ sensitivities if feasible.has_lower else 0.0
    if hint and best.value - (extra @ sensitivities[columns] + at_lower) / feasible.runs <= _SOLVED * highest:
        return best
    if feasible.multiplier_error(multipliers) > _SOLVED * highest:
        multipliers = none
    size = _batch(feasible)
    unit = float(highest) or 1.0
    for count in range(_MOST_PROGRAMS):
        reduced = feasible.reduced(sensitivities, multipliers)
        filled = feasible.fill(reduced)[0]
        wanted = largest(np.where(feasible.width > 0, reduced, -math.inf), size)
        before = len(columns)
        columns = merge(columns, filled, wanted[: 0 if hint and count == 0 else None])
        costs = reduced[columns] - (reduced[filled[-1]] if len(filled) else 0.0)
        solution = _solve(feasible, columns, costs / unit, multipliers / unit)
        if solution is None:
            break
        extra = solution[0]
        multipliers = multipliers + unit * solution[1]
        multipliers = np.clip(
            multipliers,
            np.where(feasible.low > -math.inf, -math.inf, 0),
            np.where(feasible.high < math.inf, math.inf, 0),
        )
        value = feasible.dual_bound(sensitivities, multipliers)
        reached = (extra @ sensitivities[columns] + at_lower) / feasible.runs
        improved = value < best.value - _SOLVED * abs(value)
        best = Maximum(
            min(value, best.value),
            multipliers if value < best.value else best.multipliers,
            columns[extra > 0],
            extra[extra > 0],
        )
        if best.value - reached <= _SOLVED * highest or (count and not improved and len(columns) == before):
            break
        unit = min(unit, max(float(best.value - reached), _SOLVED * unit) * _LARGEST_COST)
    return best


def _batch(feasible: FeasibleSet) -> int:
    return max(_LEAST_COLUMNS, _COLUMNS_PER_ROW * len(feasible.low))


def scaled_rows(feasible: FeasibleSet, columns: Indices) -> tuple[Array, Array, Array]:
    """Return the rows of the linear limits on some candidates, centred and scaled, and their low and high limits.

    The limits apply to the free runs, measured as shares of all runs.
    """
    middle, spread = feasible.row_ranges
    offset = middle * feasible.free_runs + (feasible.matrix @ feasible.lower if feasible.has_lower else 0.0)
    low, high = ((limit - offset) / spread / feasible.runs for limit in (feasible.low, feasible.high))
    return (feasible.columns(columns) - middle[:, None]) / spread[:, None], low, high


def _solve(
    feasible: FeasibleSet, columns: Indices, costs: Array | None, offset: Array
) -> tuple[Array, Array, float] | None:
    """Solve the linear program on these columns. With no costs, minimise the violation of the limits instead.

    Return the best free runs, the change in the multipliers and the optimum, or None if HiGHS fails. Each row's
    activity is a variable with its own limits. Its cost undoes the multipliers `offset`, which the `costs` include.
    """
    from scipy.optimize import linprog

    rows, low, high = scaled_rows(feasible, columns)
    count = len(rows)
    spread = feasible.row_ranges[1]
    identity = np.eye(len(rows))
    blocks = [rows, -identity]
    objective = [np.zeros(len(columns)) if costs is None else -costs, -offset * spread]
    bounds = [
        np.column_stack([np.zeros(len(columns)), feasible.width[columns] / feasible.runs]),
        np.column_stack([low, high]),
    ]
    if costs is None:
        blocks = [*blocks, identity, -identity]
        objective = [*objective, np.ones(2 * count)]
        bounds.append(np.tile([0.0, math.inf], (2 * count, 1)))
    matrix = np.hstack(blocks)
    total = np.arange(matrix.shape[1]) < len(columns)
    # We work in counts rather than shares, so that the solver's absolute tolerance is a small part of one run.
    scale = max(feasible.runs, 1e3)
    for tolerance in _DUAL_TOLERANCES:
        program = functools.partial(
            linprog,
            np.concatenate(objective),
            A_eq=np.vstack([matrix, total]),
            b_eq=np.append(np.zeros(count), feasible.free_runs / feasible.runs * scale),
            bounds=np.vstack(bounds) * scale,
            method="highs-ds",
            options={"presolve": False, "dual_feasibility_tolerance": tolerance},
        )
        if (result := in_fresh_thread(program)).status == 0:
            break
    else:
        return None
    return (
        np.maximum(result.x[: len(columns)], 0.0) * (feasible.runs / scale),
        -result.eqlin.marginals[:count] / spread,
        result.fun / scale,
    )


def feasible_columns(feasible: FeasibleSet) -> Indices | None:
    """Return some candidates that can hold a feasible design, or None if there is provably no such design."""
    m = len(feasible.lower)
    if feasible.bounds_too_tight:
        return None
    columns = merge(feasible.fill(feasible.width)[0], sample_rows(m, _batch(feasible)))
    if len(feasible.low) == 0:
        return columns
    for _ in range(_MOST_PROGRAMS):
        solution = _solve(feasible, columns, None, np.zeros(len(feasible.low)))
        if solution is None:
            raise InputError("the limits are too badly scaled for the linear program; rescale the constraints")
        extra, multipliers, violation = solution
        if violation <= ROUNDING / 100:
            return merge(columns[extra > 0], feasible.fill(feasible.width)[0][:1], columns[:1])
        reduced = feasible.reduced(np.zeros(m), multipliers)
        wanted = merge(
            columns,
            feasible.fill(reduced)[0],
            largest(np.where(feasible.width > 0, reduced, -math.inf), _batch(feasible)),
        )
        if feasible.dual_bound(np.zeros(m), multipliers) < -ROUNDING / 100:
            return None
        if len(wanted) == len(columns):  # HiGHS's word alone proves nothing, since it drops entries below 1e-9
            break
        columns = wanted
    return columns


def at_fault(feasible: FeasibleSet, fails: Callable[[FeasibleSet], bool]) -> str:
    """Return the names of some limits that fail together, but would not fail if any one of them were dropped."""
    feasible = feasible.given or feasible
    kept: list[int | str] = list(range(len(feasible.low)))
    if feasible.has_upper:
        kept.insert(0, "upper")
    if feasible.has_lower:
        kept.insert(0, "lower")
    step = max(len(kept) // 2, 1)
    while step:
        for first in reversed(range(0, len(kept), step)):
            rest = kept[:first] + kept[first + step :]
            rows = [item for item in rest if isinstance(item, int)]
            if rest and fails(presolve(feasible.only(rows, with_lower="lower" in rest, with_upper="upper" in rest))):
                kept = rest
        step //= 2
    bounds = dict(zip(("lower", "upper"), feasible.bound_names, strict=True))
    return listing((feasible.names[item] if isinstance(item, int) else bounds[item] for item in kept), 12, " and ")


def require_feasible(feasible: FeasibleSet) -> Indices:
    columns = feasible_columns(feasible)
    if columns is None:
        names = at_fault(feasible, lambda subset: feasible_columns(subset) is None)
        if (
            feasible.integer
            and feasible_columns(presolve(replace(feasible.given or feasible, integer=False))) is not None
        ):
            raise InfeasibleError(
                f"no plan exists: {names} cannot be met by whole numbers of runs, with runs={feasible.runs}"
                "; relax a limit, or change the number of runs"
            )
        raise InfeasibleError(
            f"no design or plan exists: {names} cannot be met with runs={feasible.runs}; relax a limit"
        )
    return columns
