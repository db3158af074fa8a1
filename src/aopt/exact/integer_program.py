"""Decide with HiGHS's integer solver whether any whole numbers of runs meet the limits."""

import functools

import numpy as np

from aopt.core.feasible import PLAN_ROUNDING, FeasibleSet
from aopt.core.linear_program import at_fault
from aopt.errors import InfeasibleError
from aopt.exact import tuning
from aopt.linalg.arrays import Array, Counts, Indices, largest
from aopt.system.threads import in_fresh_thread

# HiGHS treats any coefficient smaller than this as zero.
_SMALLEST_ENTRY = 1e-9
# The limits are scaled up by this factor, so that HiGHS's absolute tolerance is a small part of a run.
_SCALE = 1e3


def _solve(
    feasible: FeasibleSet, candidates: Indices, sensitivities: Array, seconds: float
) -> tuple[bool, Counts | None]:
    """Return whether it is proven that no plan on these candidates meets the limits, and the counts of any found."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    if feasible.bounds_too_tight or len(feasible.low) == 0:
        return feasible.bounds_too_tight, None
    # Candidates that the limits cannot tell apart are one variable.
    kinds, kind = np.unique(feasible.columns(candidates), axis=1, return_inverse=True)
    kind = kind.ravel()
    lower = feasible.lower[candidates]
    upper = np.minimum(feasible.upper[candidates], feasible.runs)
    (middle, spread) = feasible.row_ranges
    runs = feasible.runs
    scale = np.append(spread, 1.0) / _SCALE
    slack = PLAN_ROUNDING * runs * np.abs(middle) + _SMALLEST_ENTRY * runs * scale[:-1]
    rows = LinearConstraint(
        np.vstack([kinds - middle[:, None], np.ones(kinds.shape[1])]) / scale[:, None],
        np.append(feasible.low - slack - middle * runs, runs) / scale,
        np.append(feasible.high + slack - middle * runs, runs) / scale,
    )
    program = functools.partial(
        milp,
        np.zeros(kinds.shape[1]),
        integrality=1,
        bounds=Bounds(np.bincount(kind, lower), np.bincount(kind, upper)),
        constraints=rows,
        options={"time_limit": seconds},
    )
    result = in_fresh_thread(program)
    if result.x is None:
        # SciPy gives a model that HiGHS rejects the same status as one that it proves infeasible.
        return result.status == 2 and "infeasible" in result.message.lower(), None
    counts = lower.copy()
    left = np.rint(result.x) - np.bincount(kind, lower)
    for step in (1, runs):  # Spread the runs of each kind over its most sensitive candidates.
        for i in np.argsort(-sensitivities[candidates]):
            if left[kind[i]] > 0:
                counts[i] += (extra := min(step, left[kind[i]], upper[i] - counts[i]))
                left[kind[i]] -= extra
    return False, counts.astype(np.int64)


def integer_counts(feasible: FeasibleSet, sensitivities: Array, seconds: float) -> tuple[Indices, Counts] | None:
    """Return some candidates and their counts that meet the limits, or None if no such plan was found.

    If it is proven that none exists, raise an error that names the limits at fault.
    """
    m = len(sensitivities)
    everything = (
        m <= tuning.INTEGER_CANDIDATES
        or np.unique(feasible.columns(np.arange(m)), axis=1).shape[1] <= tuning.INTEGER_CANDIDATES
    )
    candidates = (
        np.arange(m)
        if everything
        else np.union1d(largest(sensitivities, tuning.INTEGER_CANDIDATES), np.flatnonzero(feasible.lower))
    )
    impossible, counts = _solve(feasible, candidates, sensitivities, seconds)
    if impossible and everything:
        names = at_fault(feasible, lambda subset: _solve(subset, candidates, sensitivities, seconds)[0])
        raise InfeasibleError(
            f"no plan exists: {names} cannot be met by whole numbers of runs, with runs={feasible.runs}"
            "; relax a limit, or change the number of runs"
        )
    return None if counts is None else (candidates, counts)
