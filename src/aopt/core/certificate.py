"""The certificate: any n x r matrix Y proves a lower bound on the optimal value rho,

    rho >= overlap(K, Y)^2 / (trace Y'PY + max over feasible w of w'd),   with the sensitivities d_i = |Y'a_i|^2 / s2.

The criterion gives the overlap, which for A is `trace K'Y`. The feasible set gives the maximum, which with no limits is
the largest d. A candidate of several rows has the sum of its rows' sensitivities. With scenarios, each scenario has its
own Y: the denominator's terms are then weighted means, and the overlap is the criterion's mean of their overlaps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import proportions
from aopt.core.linear_program import Hint, maximise
from aopt.core.problem import Problem, Scenario
from aopt.errors import InputError, NotEstimableError, listing, warn
from aopt.linalg import accurate
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.linalg.passes import projected_norms
from aopt.linalg.span import gram_root

# A plan is called optimal to within 1e-7, and `prior_doubt` overestimates the doubt about tenfold.
_LARGEST_PRIOR_DOUBT = 1e-7


@dataclass(frozen=True)
class Score:
    """A design with its value, a certificate Y, and the lower bound that Y proves.

    The design puts the `weights` on the candidates in `support`. `sensitivities[i]` is `|Y'a_i|^2 / s2`, for every
    candidate. `multipliers` are the Lagrange multipliers of any linear limits.
    """

    support: Indices
    weights: Array
    value: float
    certificate: Array
    sensitivities: Array
    lower_bound: float
    multipliers: Array = field(default_factory=lambda: np.empty(0))

    @property
    def efficiency_bound(self) -> float:
        return min(1.0, self.lower_bound / self.value)

    @property
    def epsilon(self) -> float:
        return 1.0 - self.efficiency_bound


def certify(problem: Problem, Y: Array) -> tuple[float, Array]:
    """Return the lower bound that Y proves, and the sensitivity of every candidate."""
    prior_term, sensitivities = all_sensitivities(problem, Y)
    return proven_bound(problem, Y, prior_term, sensitivities), sensitivities


def _by_scenario(problem: Problem, Y: Array) -> Iterator[tuple[Scenario, Array]]:
    return ((part, Y if Y.ndim == 2 else Y[part.number]) for part in problem.parts)


def prior_term_of(problem: Problem, Y: Array) -> float:
    """Return `trace Y'PY`, averaged over any scenarios."""
    return math.fsum(part.share * part.prior.prior_term(own) for part, own in _by_scenario(problem, Y))


def overlap_of(problem: Problem, Y: Array) -> float:
    criterion = problem.criterion_function
    overlaps = [criterion.overlap(part.K, own) for part, own in _by_scenario(problem, Y)]
    if len(overlaps) == 1:
        return overlaps[0]
    return float(criterion.mean(np.array(overlaps), np.array([part.share for part in problem.parts])))


def all_sensitivities(problem: Problem, Y: Array) -> tuple[float, Array]:
    """Return `trace Y'PY` and the sensitivity of every candidate, accurately enough for a bound.

    Where the terms of `Y'a` largely cancel, the product is computed again with more digits.
    """
    prior_term = 0.0
    total = np.empty(0)
    for part, own in _by_scenario(problem, Y):
        own_term = part.prior.prior_term(own)
        norms = projected_norms(part.rows, (gram_root(own.T) if problem.r > problem.n else own))
        size = np.sum((part.scales[:, None] * own) ** 2)
        if size > accurate.TRUSTED_CANCELLATION**2 * (own_term * problem.s2 + float(norms.max())):
            norms = projected_norms(part.rows, own, careful=True)
        norms /= problem.s2 / part.share
        total = total + norms if len(total) else norms
        prior_term += part.share * own_term
    return prior_term, total if len(total) == problem.m else total.reshape(problem.m, -1).sum(axis=1)


def proven_bound(
    problem: Problem, Y: Array, prior_term: float, sensitivities: Array, hint: Hint | None = None
) -> float:
    """Return the lower bound that Y proves, given the prior term and sensitivities from `all_sensitivities`."""
    top = (
        float(sensitivities.max())
        if problem.feasible.is_simplex
        else maximise(problem.feasible, sensitivities, hint).value
    )
    return bound_from(overlap_of(problem, Y), prior_term + top)


def bound_from(overlap: float, denominator: float) -> float:
    """Turn a certificate into a lower bound. The denominator is at least `trace Y'MY` for every rival's M."""
    return overlap * (overlap / denominator) if 0 < denominator < math.inf else 0.0


def evaluate(problem: Problem, support: Indices, weights: Array) -> tuple[float, Array]:
    """Return the value of a design, and its `Y = M^- K` in whitened coordinates.

    If the design cannot estimate K, the value is infinite and Y is zero.
    """
    coordinates = problem.coordinates
    return coordinates.candidates(support).compressed().evaluate(weights) or (math.inf, np.zeros_like(coordinates.K))


def require_within_limits(problem: Problem, support: Indices, counts: Matrix) -> None:
    """Raise an error if an answer breaks the limits as the user gave them. This is the last check of an answer."""
    limits = problem.limits
    if not limits.contains(support, counts):
        broken = [name for name, wrong in zip(limits.names, limits.broken_rows(support, counts), strict=True) if wrong]
        raise InputError(
            f"the result would break {listing(broken) or 'a bound on the counts'}, since the limits are too badly "
            "scaled for double precision; rescale or relax them"
        )


def prior_doubt(problem: Problem) -> float:
    """Return the relative uncertainty that the rounding of P leaves in the information, in the worst scenario."""
    return max(part.prior_doubt for part in problem.coordinates.parts)


def warn_of_rounded_prior(problem: Problem) -> bool:
    """Warn if P has too few digits to settle the values of designs, and return whether we warned."""
    doubt = prior_doubt(problem)
    if doubt > _LARGEST_PRIOR_DOUBT:
        warn(
            "prior_precision has too few digits for these columns: its rounding leaves values open by about "
            f"{doubt:.0e} of themselves, so no plan is called optimal. Centre and scale the columns before forming it"
        )
    return doubt > _LARGEST_PRIOR_DOUBT


def score(problem: Problem, weights: Array) -> Score:
    """Score a design, given by all m weights, with its own certificate `Y = M(w)^-1 K`."""
    support = np.flatnonzero(weights)
    value, Y = evaluate(problem, support, weights[support])
    certificate = problem.coordinates.lift(Y)
    lower_bound, sensitivities = certify(problem, certificate)
    return Score(support, weights[support], value, certificate, sensitivities, lower_bound)


def estimable_score(problem: Problem, weights: ArrayLike) -> Score:
    """Check and score weights that must be able to estimate K."""
    result = score(problem, proportions("weights", weights, problem.m))
    if math.isinf(result.value):
        raise NotEstimableError("weights: this design cannot estimate K, so its value is infinite")
    return result
