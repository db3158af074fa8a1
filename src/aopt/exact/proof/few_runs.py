"""Two bounds for plans with fewer runs than parameters, where the relaxation proves little.

In coordinates where the prior precision is I, a plan of N runs has the information `I + G`, and G has rank at most N.
Weights ignore that. With C for K in those coordinates, the value under criterion A is `trace C'(I + G)^-1 C`.

The *tail* is the sum of the eigenvalues of CC' beyond the N largest, since the runs can remove no more than those.

The *envelope* is the convex envelope of the value over such G (Li, arXiv 2505.14957). We use it in this dual form. Let
a matrix Z have the rising eigenvalues g, and let G have the falling eigenvalues l. Then `<Z, G>` is at least the sum of
`g_i l_i` over the first N, and

    1 / (1 + l) + g l  >=  2 sqrt(g) - g,          -log(1 + l) + g l  >=  1 + log g - g.

So any Z bounds `trace (I + G)^-1` and `-log det(I + G)` by a constant less `<Z, G>`, which is linear in the counts.
"""

import math
from collections.abc import Callable

import numpy as np

from aopt.core.linear_program import maximise
from aopt.core.problem import Problem
from aopt.exact.incumbent import CLAIM
from aopt.linalg.arrays import Array
from aopt.linalg.passes import squared_norms
from aopt.linalg.spectrum import Spectrum
from aopt.solvers.base import Settings

# A function of G that returns a constant, and a matrix R for which no plan does better than `constant - <R R', G>`.
Tangent = Callable[[Array], tuple[float, Array]]

# The prior is raised to this share of its largest eigenvalue. More information only lowers a value, so bounds hold.
_WEAKEST_PRIOR = 1e-8
_MOST_STEPS = 300
_MOST_FLOPS = 4e9
_SMALL_GAIN = 1e-4


def _applies(problem: Problem) -> bool:
    return problem.is_one_row and problem.prior.rank > 0 and problem.runs < problem.whitening.dimension


def _covariance_root(problem: Problem) -> Array:
    """Return a root of the prior covariance in whitened coordinates."""
    precisions, axes = np.linalg.eigh(problem.whitening.precision)
    return np.asarray(axes / np.sqrt(precisions.clip(_WEAKEST_PRIOR * precisions.max())))


def tail_bound(problem: Problem) -> float:
    """Return the tail, or 0 if it does not apply. It holds for any runs at all, even off the candidates."""
    if not (_applies(problem) and problem.criterion_function.quadratic):
        return 0.0
    C = _covariance_root(problem).T @ problem.whitening.K
    return _tail(C, problem.runs)


def _tail(C: Array, runs: int) -> float:
    return CLAIM * Spectrum.of(lambda part: C[part] @ C.T, len(C), len(C)).sum_beyond(runs)


def few_runs_bounds(problem: Problem, relaxed_bound: float, settings: Settings) -> dict[str, float]:
    """Return the bounds that apply to this problem, by name. They hold under any limits."""
    if not _applies(problem):
        return {}
    root = _covariance_root(problem)
    C = root.T @ problem.whitening.K
    if problem.criterion_function.quadratic:
        return _for_trace(problem, root, C, relaxed_bound, settings)
    if problem.runs >= problem.r:
        return {}
    # Taking the other parameters as known only adds information, and leaves a problem in the r targets alone.
    Q = np.linalg.qr(C)[0]
    prior_value = float(np.sum(problem.criterion_function.target(C) ** 2))
    logarithm = _ascend(problem, root @ Q, lambda G: _determinant_tangent(G, problem.runs), settings)
    return {"envelope": CLAIM * prior_value * math.exp(logarithm / problem.r)}


def _for_trace(problem: Problem, root: Array, C: Array, relaxed_bound: float, settings: Settings) -> dict[str, float]:
    runs = problem.runs
    size = len(C)
    tail = _tail(C, runs)
    # The envelope serves the part of CC' that is a multiple of I, and the rest keeps its usual tangent.
    variances, axes = np.linalg.eigh(C @ C.T)
    least = max(variances[0] - 1e-13 * variances[-1], 0.0)
    if relaxed_bound + least * (size - runs) <= (1 + _SMALL_GAIN) * max(tail, relaxed_bound):
        return {"tail": tail}
    rest = axes * np.sqrt((variances - variances[0]).clip(0))

    def tangent(G: Array) -> tuple[float, Array]:
        mu, vectors = _levelled(G, runs)
        slopes = 1 / (1 + mu)
        even_part = size - runs + np.sum(2 * slopes[:runs] - slopes[:runs] ** 2)
        # For any Y, `trace rest'(I + G)^-1 rest >= 2 <rest, Y> - |Y|^2 - <Y Y', G>`.
        Y = np.linalg.solve(np.eye(size) + G, rest)
        constant = least * even_part + 2 * np.vdot(rest, Y) - np.vdot(Y, Y)
        return constant, np.hstack([math.sqrt(least) * vectors * slopes, Y])

    return {"tail": tail, "envelope": CLAIM * _ascend(problem, root, tangent, settings)}


def _determinant_tangent(G: Array, runs: int) -> tuple[float, Array]:
    mu, vectors = _levelled(G, runs)
    g = 1 / (1 + mu)
    return float(np.sum(1 + np.log(g[:runs]) - g[:runs])), vectors * np.sqrt(g)


def _levelled(G: Array, runs: int) -> tuple[Array, Array]:
    """Return the falling eigenvalues mu at which the envelope touches G, and their eigenvectors.

    From the first j at which `sum(l[j:]) / (runs - j) >= l[j]`, the eigenvalues l of G are replaced by that quotient.
    """
    values, vectors = np.linalg.eigh(G)
    values = values[::-1].clip(0)
    quotients = np.cumsum(values[::-1])[::-1][:runs] / np.arange(runs, 0, -1)
    first = int(np.argmax(quotients >= values[:runs]))
    values[first:] = quotients[first]
    return values, vectors[:, ::-1]


def _ascend(problem: Problem, root: Array, tangent: Tangent, settings: Settings) -> float:
    """Return the best bound among the tangents at the iterates of multiplicative steps on the weights."""
    rows = problem.whitening.rows() @ root
    weights = np.full(problem.m, 1 / problem.m)
    step_flops = 6 * len(root) ** 2 * (problem.m + 10 * len(root))
    best = -math.inf
    for _ in range(int(np.clip(settings.effort * _MOST_FLOPS / step_flops, 1, _MOST_STEPS))):
        constant, R = tangent((rows.T * weights) @ rows)
        sensitivities = squared_norms(rows @ R)
        bound = constant - sensitivities.max()
        if bound > best:
            best = bound
            best_tangent = constant, sensitivities
        mean = weights @ sensitivities
        if sensitivities.max() - mean <= _SMALL_GAIN * abs(bound) or settings.expired:
            break
        weights = weights * np.sqrt(sensitivities / mean)
        weights /= weights.sum()
    constant, sensitivities = best_tangent
    return float(constant - maximise(problem.feasible, sensitivities).value)
