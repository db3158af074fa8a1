"""Prove a bound on all split plots by one pass over the candidates, without listing the whole plots.

Take any Y, and any vector U for each size k of plot and each group of candidates. A plot's random effect is a
parameter with a unit prior, so the plot adds at most the sum over its runs of

    d = |Y'a + u U|^2 + |U|^2 / k

to `trace Y'MY`, where a is the run's row and u is its loading on the plot's effect. A group holds the candidates that
can share a plot. That total is linear in the numbers of runs, so the certificate's bound holds with the largest total
of d that the limits allow. We take Y and U from a design of weights, which multiplicative steps make the best.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from aopt.core.certificate import bound_from
from aopt.core.feasible import FeasibleSet
from aopt.core.linear_program import maximise
from aopt.core.presolve import presolve
from aopt.exact.split_plots import SplitPlots
from aopt.linalg.arrays import Array
from aopt.linalg.random_effects import group_sums
from aopt.solvers.base import Settings

_MOST_STEPS = 3000
_MOST_WORK = 3e9
_MOST_WORK_WITH_MOMENTUM = 8e8
_STEP_WORK = 4e5  # This is the fixed cost of a step. Each limit adds a tenth of it.
_TOLERANCE = 1e-8
_LEAST_SHARE = 1e-12  # Every candidate keeps this share of an even weight, so that M stays regular.
# This ridge, a share of M's diagonal, is for a scenario in which the candidates barely inform some direction.
_RIDGE = 1e-14
# Under limits, judging a design takes a linear program, so it is done only once in this many steps.
_STEPS_PER_PROGRAM = 50
_CAP_PASSES = 3
_MOMENTUM = 0.85  # Each step repeats this share of the last one, in the logarithms of the counts.


@dataclass(frozen=True)
class _Certificate:
    """The certificate of a design, with its matrix `Y` and the design's `values` in each scenario.

    The `prior_term` and the `sensitivities` d are sums over the scenarios, weighted by their shares. The sensitivities
    have a row for each size of plot.
    """

    Y: Array
    values: Array
    prior_term: float
    sensitivities: Array


def _certificate(plots: SplitPlots, counts: Array) -> _Certificate:
    """Return the certificate of a design, whose `counts` have a row for each size of plot."""
    criterion = plots.problem.criterion_function
    A = plots.rows
    u = plots.loadings[:, :, None]
    M = plots.precision + (A * counts.sum(axis=0)[:, None]).mT @ A
    effects = []
    for size, own in zip(plots.kinds[0], counts[:, :, None], strict=True):
        # This is the number of plots of this size in each group.
        numbers = np.maximum(group_sums(own, plots.groups), 1e-300) / size
        b = group_sums(own * u * A, plots.groups) / numbers
        h = 1 + group_sums(own * u * u, plots.groups) / numbers
        M -= (numbers * b / h).mT @ b
        effects.append(-b / h)
    scales = np.sqrt(np.diagonal(M, 0, 1, 2).clip(1e-200))[:, :, None]
    spectrum, vectors = np.linalg.eigh(M / scales / scales.mT)
    factors = vectors / np.sqrt(spectrum.clip(_RIDGE))[:, None] / scales
    targets = criterion.targets(factors.mT @ plots.K)
    values = np.sum(targets**2, axis=(1, 2))
    # For a geometric mean, the best scale of each scenario's Y makes `trace Y'MY` the same in all.
    Y = factors @ targets / (1.0 if criterion.quadratic else np.sqrt(values)[:, None, None])
    projected = A @ Y
    d = np.empty_like(counts)
    for own, size, effect in zip(d, plots.kinds[0], effects, strict=True):
        U = effect @ Y
        moved = projected + u * U[:, plots.groups]
        own[:] = plots.shares @ (np.einsum("sir,sir->si", moved, moved) + np.sum(U * U, axis=2)[:, plots.groups] / size)
    return _Certificate(Y, values, float(plots.shares @ np.sum(Y * (plots.precision @ Y), axis=(1, 2))), d)


def _by_size(plots: SplitPlots) -> FeasibleSet:
    """Return the limits on the numbers of runs, with one variable for each size of plot and each candidate.

    A candidate's cap applies in full to each size, which only relaxes the limits.
    """
    limits = plots.problem.limits
    sizes, numbers = plots.kinds
    totals = (sizes * numbers)[1:]
    wide = replace(
        limits,
        lower=np.tile(limits.lower, len(sizes)),
        upper=np.tile(limits.upper, len(sizes)),
        matrix=np.vstack([np.tile(limits.matrix, len(sizes)), np.repeat(np.eye(len(sizes))[1:], plots.problem.m, 1)]),
        low=np.append(limits.low, totals),
        high=np.append(limits.high, totals),
        names=[*limits.names, *["the sizes of the plots"] * len(totals)],
    )
    return presolve(wide)


def _largest_total(plots: SplitPlots, sensitivities: Array) -> float:
    if plots.problem.limits.is_simplex:
        return float(np.prod(plots.kinds, axis=0) @ sensitivities.max(axis=1))
    return plots.problem.runs * maximise(_by_size(plots), sensitivities.ravel()).value


class _Projection:
    """A map that brings counts towards the limits by exponential tilting. Its multipliers carry over between calls."""

    def __init__(self, plots: SplitPlots) -> None:
        limits = plots.problem.feasible
        middle, spread = limits.row_ranges
        self._totals = np.prod(plots.kinds, axis=0)[:, None]
        self._caps = limits.upper
        self._cap_passes = _CAP_PASSES if limits.has_upper else 0
        self._rows = np.clip((limits.matrix - middle[:, None]) / spread[:, None], -1e3, 1e3)
        self._low, self._high = ((ends - limits.runs * middle) / spread for ends in (limits.low, limits.high))
        self._multipliers = np.zeros(len(middle))

    def _normalised(self, counts: Array) -> Array:
        for _ in range(self._cap_passes):
            counts = np.minimum(counts * (self._totals / counts.sum(axis=1, keepdims=True)), self._caps) + 1e-300
        return counts * (self._totals / counts.sum(axis=1, keepdims=True))

    def __call__(self, counts: Array) -> Array:
        tilts = np.clip(self._multipliers @ self._rows, -50, 50)
        counts = self._normalised(counts * np.exp(-tilts))
        for number, row in enumerate(self._rows):  # Take one Newton step for each multiplier.
            means = counts @ row / self._totals[:, 0]
            curvature = np.sum(counts * (row - means[:, None]) ** 2) + 1e-300
            excesses = np.sum(counts @ row) - np.array([self._high[number], self._low[number]])
            above, below = self._multipliers[number] + excesses / curvature
            change = np.clip(max(above, 0) + min(below, 0) - self._multipliers[number], -1, 1)
            self._multipliers[number] += change
            counts = self._normalised(counts * np.exp(np.clip(-change * row, -50, 50)))
        return np.maximum(counts, _LEAST_SHARE * self._totals / counts.shape[1])


def best_counts(plots: SplitPlots, settings: Settings) -> Array:
    """Return the fractional numbers of runs, for each size of plot and candidate, whose certificate proves the most.

    Once the gap to the design's value is below `settings.tol`, the steps go on only while they close it quickly.
    """
    criterion = plots.problem.criterion_function
    limits = plots.problem.limits
    within_limits = _Projection(plots)
    counts = within_limits(np.ones((len(plots.kinds[0]), plots.problem.m)))
    work = len(counts) * plots.rows.size * (plots.problem.n + 40) + _STEP_WORK * (1 + len(limits.low) / 10)
    most_work = _MOST_WORK_WITH_MOMENTUM if limits.is_simplex else _MOST_WORK
    steps = int(max(settings.step_share * min(most_work / work, _MOST_STEPS), 10))
    best = (-math.inf, counts)
    earlier_gap = math.inf
    momentum = np.ones_like(counts)
    for step in range(1, steps + 1):
        found = _certificate(plots, counts)
        is_last = step == steps or settings.expired
        if limits.is_simplex or step % _STEPS_PER_PROGRAM == 0 or is_last:
            value = float(criterion.mean(found.values, plots.shares))
            denominator = found.prior_term + _largest_total(plots, found.sensitivities)
            bound = bound_from(value if criterion.quadratic else math.sqrt(value), denominator)
            best = max(best, (bound, counts), key=lambda pair: pair[0])
            gap = abs(1 - best[0] / value)
            is_judged = step % _STEPS_PER_PROGRAM == 0
            if is_last or gap <= _TOLERANCE or (is_judged and earlier_gap / 2 < gap < settings.tol):
                break
            earlier_gap = gap if is_judged else earlier_gap
        d = found.sensitivities / found.sensitivities.max(axis=1, keepdims=True).clip(1e-300)
        moved = within_limits(counts * (np.sqrt(d) if criterion.quadratic else d) * momentum)
        # The limits' multipliers lag behind the counts, so momentum would make the two oscillate.
        momentum = (moved / counts) ** _MOMENTUM if limits.is_simplex else momentum
        counts = moved
    return best[1]


def one_pass_bound(parts: Iterable[tuple[float, SplitPlots]], counts: Array) -> float:
    """Return the lower bound that the design with these `counts` proves.

    The scenarios come in `parts`. Each part is a pair: its share of the total weight, and the problem on its scenarios.
    """
    overlaps: list[float] = []
    shares = []
    prior_term = 0.0
    sensitivities = np.zeros_like(counts)
    for share, plots in parts:
        criterion = plots.problem.criterion_function
        found = _certificate(plots, counts)
        overlaps += map(criterion.overlap, plots.K, found.Y)
        shares += list(share * plots.shares)
        prior_term += share * found.prior_term
        sensitivities += share * found.sensitivities
    overlap = float(criterion.mean(np.array(overlaps), np.array(shares)))
    return bound_from(overlap, prior_term + _largest_total(plots, sensitivities))
