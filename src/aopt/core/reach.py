"""Finding what the designs within the limits can estimate."""

import numpy as np

from aopt.core.coordinates import Coordinates
from aopt.core.feasible import FeasibleSet
from aopt.core.linear_program import at_fault, maximise
from aopt.core.problem import Problem
from aopt.core.whitening import Whitening
from aopt.errors import NotEstimableError
from aopt.linalg.arrays import Indices, largest, merge, sample_rows
from aopt.linalg.span import independent_rows

# In whitened coordinates, a squared length or a share of a run that is smaller than these is only rounding.
_NOTHING = 1e-18
_NO_RUN = 1e-7
_ROWS_PER_DIMENSION = 4


def spanning_candidates(problem: Problem, feasible: FeasibleSet) -> Indices:
    """Return a few candidates that, with the prior, span all that the feasible designs can estimate.

    Each of them can have weight in some feasible design.
    """
    coordinates = problem.coordinates
    if coordinates.parts[0].root is None or feasible.bounds_too_tight:
        return np.arange(0)
    first = np.flatnonzero(feasible.lower if len(feasible.low) or feasible.free_runs == 0 else feasible.upper > 0)
    first = first[sample_rows(len(first), _ROWS_PER_DIMENSION * coordinates.shape[0])]
    found = np.arange(0)
    for whitening in coordinates.parts:
        if len(found) == 0 or whitening.candidates(coordinates.rows_of(found)).is_near_singular:
            found = merge(found, _spanning(coordinates, whitening, feasible, first))
    return found


def _spanning(coordinates: Coordinates, whitening: Whitening, feasible: FeasibleSet, found: Indices) -> Indices:
    """Return usable candidates that span all that feasible designs can in one scenario, starting from `found`."""
    k = whitening.dimension
    usable = feasible.upper > 0
    for _ in range(k + 1):
        rows = whitening.rows(coordinates.rows_of(found))
        kept = independent_rows(rows) if len(rows) > k else np.arange(len(rows))
        found = merge(found[kept // coordinates.each])
        null = whitening.estimability.span(rows[kept]).null
        if null.size == 0:
            break
        outside = coordinates.summed(whitening.sensitivities(np.linalg.qr(null)[0])) * usable
        outside[outside < _NOTHING] = 0.0
        if len(feasible.low) or feasible.free_runs == 0:
            best = maximise(feasible, np.sign(outside))
            new = merge(best.support[best.extra > _NO_RUN], np.flatnonzero(feasible.lower))
        else:
            new = largest(outside, _ROWS_PER_DIMENSION * k)
        if not outside[new].any():
            break
        found = merge(found, new[outside[new] > 0])
    return np.sort(found)


def require_reach(problem: Problem, feasible: FeasibleSet) -> Indices:
    """Return the `spanning_candidates`. If they cannot estimate K, raise an error that names the limits at fault."""

    def falls_short(found: Indices) -> bool:
        return problem.coordinates.candidates(found).compressed().spanned() is None

    found = spanning_candidates(problem, feasible)
    if falls_short(found):
        names = at_fault(problem.limits, lambda subset: falls_short(spanning_candidates(problem, subset)))
        raise NotEstimableError(
            f"no design within the limits can estimate what is asked: {names} rule(s) out runs that it needs"
            "; relax a limit, or simplify the model"
        )
    return found
