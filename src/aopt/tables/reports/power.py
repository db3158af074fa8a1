"""The power of each term's F test, against the least favourable effect of a given size.

A term of one column has the coefficient `size / 2`. Otherwise, for a contrast c that takes half the difference between
two levels of each factor, the least noncentrality with `c'b = size / 2` is `(size / 2)^2 / variance of c'b`.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from aopt.linalg.arrays import Array
from aopt.tables.reports.coding import CodedTerm, Coding
from aopt.tables.reports.strata import Strata

DEFAULT_ALPHA = 0.05


@dataclass(frozen=True)
class Test:
    """Of one term. It has no `power` if it cannot be estimated, or there are no degrees of freedom for its error."""

    noncentrality: float
    error_degrees: int
    power: float | None


def term_tests(strata: Strata, coding: Coding) -> dict[str, Test]:
    options = strata.experiment.options
    assert options.effect is not None
    rows = strata.independent_rows(np.hstack([term.columns for term in coding.terms]))
    lengths = np.linalg.norm(rows, axis=0)
    lengths[lengths == 0] = 1.0
    _, sizes, directions = np.linalg.svd(rows / lengths, full_matrices=False)
    seen = sizes > 1e-11 * sizes[0]
    estimable = np.sum(directions[seen] ** 2, axis=0) > 1 - 1e-8
    root = directions[seen].T / sizes[seen] / lengths[:, None]

    tests = {}
    ends = np.cumsum([term.columns.shape[1] for term in coding.terms])
    for term, end in zip(coding.terms, ends, strict=True):
        width = term.columns.shape[1]
        if width == 0 or term.name not in strata.experiment.model.term_columns:
            continue
        outer = (strata.between[name] for name in strata.groups if strata.is_constant_within(term.columns, name))
        degrees = min(outer, default=strata.within)
        noncentrality = 0.0
        if estimable[end - width : end].all():
            variance = options.noise_var * _largest_variance(term, root[end - width : end])
            noncentrality = (options.effect / 2) ** 2 / variance
        power = (
            _power(width, degrees, noncentrality, options.alpha or DEFAULT_ALPHA) if degrees and noncentrality else None
        )
        tests[term.name] = Test(noncentrality, degrees, power)
    return tests


def _largest_variance(term: CodedTerm, root: Array) -> float:
    """Among the contrasts, given a root of the coefficients' covariance."""
    coded: Array = np.ones((1, 1))
    for levels in term.levels:
        coded = np.kron(coded, levels).astype(np.float64)
    cells = coded @ root
    covariance = cells @ cells.T
    sizes = [len(levels) for levels in term.levels]
    # For each factor, both members of each pair of its levels, as offsets among the cells, on an axis of their own.
    pairs = [
        np.reshape(np.triu_indices(size, 1), (2, *[-1 if other == f else 1 for other in range(len(sizes))]))
        * int(np.prod(sizes[f + 1 :]))
        for f, size in enumerate(sizes)
    ]
    corners = [
        ((-1) ** sum(sides), sum(pair[side] for pair, side in zip(pairs, sides, strict=True)))
        for sides in itertools.product((0, 1), repeat=len(sizes))
    ]
    variances = sum(
        sign * other_sign * covariance[cell, other] for sign, cell in corners for other_sign, other in corners
    )
    return float(np.max(variances)) / 4 ** len(sizes)


def _power(width: int, degrees: int, noncentrality: float, alpha: float) -> float:
    from scipy.stats import f, ncf

    # Far beyond this the power is 1 to rounding, and the series does not converge.
    return float(ncf.sf(f.isf(alpha, width, degrees), width, degrees, min(noncentrality, 1e8)))
