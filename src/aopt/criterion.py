"""The criterion and the measures of a design, for weights from any source."""

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import finite_array, number, proportions
from aopt.core.certificate import certify, estimable_score, evaluate, score
from aopt.core.problem import Problem
from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.linalg.span import gram_root


def value(problem: Problem, weights: ArrayLike) -> float:
    """Return the criterion's value at these weights, or infinity if they cannot estimate K.

    A generalised inverse is used if M is singular.
    """
    checked = proportions("weights", weights, problem.m)
    support = np.flatnonzero(checked)
    return evaluate(problem, support, checked[support])[0]


def gradient(problem: Problem, weights: ArrayLike) -> Array:
    """Return the gradient of the value in the weights, or a subgradient if M is singular.

    For criterion A, entry i is `-|K' M(w)^-1 a_i|^2 / s2`.
    """
    return -estimable_score(problem, weights).sensitivities


def duality_bound(problem: Problem, weights: ArrayLike) -> float:
    """Return the article's epsilon, `s / (value + s)`, where `s = max(d) - w'd` and d is minus the gradient.

    The efficiency of the design is at least `1 - epsilon`. With limits, the weights must meet them, and the largest
    `w'd` within them replaces `max(d)`.
    """
    checked = proportions("weights", weights, problem.m)
    if not problem.limits.contains(support := np.flatnonzero(checked), problem.runs * checked[support]):
        raise InputError("weights: this design breaks the problem's limits, so it has no efficiency within them")
    return score(problem, checked).epsilon


def lower_bound(problem: Problem, certificate: ArrayLike) -> float:
    """Return the bound that a certificate Y proves: no design within the limits has a smaller value.

    See docs/methods.md.
    """
    Y = finite_array("certificate", certificate)
    return certify(problem, finite_array("certificate", Y[:, None] if Y.ndim == 1 else Y, problem.certificate_shape))[0]


def support_size(weights: ArrayLike, threshold: float = 0.01) -> int:
    """Return the number of weights above `threshold / m`, which is the article's delta."""
    checked = finite_array("weights", weights, (None,))
    return int(np.count_nonzero(checked * len(checked) > number("threshold", threshold, zero=True)))


def imse_matrix(points: ArrayLike, measure: ArrayLike | None = None) -> Array:
    """Return the K of the I (IMSE) criterion, for which `K K' = sum_j measure_j p_j p_j'`.

    Each row of `points` is a regression vector p_j. The default measure is uniform with mass 1; a given one is used as
    it is. The moments are never formed, so K stays accurate for collinear columns.
    """
    rows = finite_array("points", points, (None, None))
    if rows.size == 0:
        raise InputError(f"points must not be empty, but has shape {rows.shape}")
    if measure is None:
        masses = np.full(len(rows), 1 / len(rows))
    else:
        masses = proportions("measure", measure, len(rows), normalise=True) * finite_array("measure", measure).sum()
    rows *= np.sqrt(masses)[:, None]
    return gram_root(rows)
