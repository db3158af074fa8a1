"""REX, the randomised exchange algorithm (Harman, Filová and Richtárik, JASA 115, 2020), with a prior allowed."""

import math
from collections.abc import Iterator

import numpy as np

from aopt.core.arguments import number
from aopt.core.information.base import Inverse
from aopt.core.information.one_row import OneRow
from aopt.core.problem import Problem
from aopt.errors import NotEstimableError
from aopt.linalg.arrays import Array, Indices, largest, merge
from aopt.linalg.passes import projected_norms
from aopt.linalg.span import independent_rows
from aopt.solvers.base import Iterate, Settings, all_candidates, relative_gap
from aopt.solvers.exchanges import best_amount, determinant_factor, gain_curve, left_factors, woodbury
from aopt.system.compiled import compiled, inlined

# An exchange that would multiply the determinant by less than this goes only half way, so that M stays regular.
_LEAST_FACTOR = 1e-4
# The clock is read, and the inverse computed afresh, after about this many flops of exchanges.
_BATCH_WORK = 5e8


def randomised_exchange(problem: Problem, settings: Settings, gamma: float = 1.0) -> Iterator[Iterate]:
    """Yield the iterates of REX.

    An iteration exchanges weight between every support point and the `gamma * n` most sensitive candidates. The authors
    suggest gamma = 4. Of 0.5, 1, 2, 4 and 8, the default was the fastest here in geometric mean.
    """
    gamma = number("gamma", gamma)
    subproblem = all_candidates(problem, "rex")
    generator = np.random.default_rng(settings.seed)
    rows = np.ascontiguousarray(subproblem.rows)
    k = subproblem.dimension
    weights = _first_weights(problem, subproblem) if settings.start is None else settings.start.copy()
    support = np.flatnonzero(weights)
    if (inverse := subproblem.on(support).invert(weights[support])) is None:
        raise NotEstimableError("start: method 'rex' needs a design whose information matrix is not singular")
    while inverse is not None:
        sensitivities = projected_norms(rows, inverse.Y)
        yield Iterate(weights, relative_gap(inverse.value, sensitivities.max() - weights @ sensitivities))
        # The leading exchange is between the most sensitive candidate and the least sensitive support point.
        # If it empties that point, this iteration makes only exchanges that empty a point.
        state = _state(subproblem, inverse)
        lowest = support[[sensitivities[support].argmin()]]
        _exchange(rows, weights, *state, np.array([sensitivities.argmax()]), lowest, False)
        only_emptying = bool(weights[lowest[0]] == 0)
        greedy = generator.permutation(largest(sensitivities, max(math.ceil(gamma * problem.n), 1)))
        leaving = generator.permutation(np.flatnonzero(weights))
        for batch in np.array_split(
            greedy, min(len(greedy), 1 + int(10 * k * k * len(greedy) * len(leaving) / _BATCH_WORK))
        ):
            _exchange(rows, weights, *state, batch, leaving, only_emptying)
            support = np.flatnonzero(weights)
            if (inverse := subproblem.on(support).invert(weights[support])) is None or settings.expired:
                break
            state = _state(subproblem, inverse)
    yield Iterate(weights)


def _state(subproblem: OneRow, inverse: Inverse) -> tuple[Array, Array, bool, bool]:
    form = subproblem.criterion.exchange_form(inverse.factor, inverse.target)
    return inverse.factor @ inverse.factor.T, form, subproblem.criterion.quadratic, bool(form.any())


def _first_weights(problem: Problem, subproblem: OneRow) -> Array:
    """Return equal weights on about n candidates that span the model."""
    sample = merge(
        problem.whitening.sample, largest(projected_norms(subproblem.rows, subproblem.K), min(subproblem.K.shape))
    )
    chosen = sample[independent_rows(subproblem.rows[sample])]
    weights = np.zeros(problem.m)
    weights[chosen] = 1 / len(chosen)
    return weights


@inlined
def _image(matrix: Array, vector: Array, out: Array) -> None:
    for x in range(len(vector)):
        total = 0.0
        for y in range(len(vector)):
            total += matrix[x, y] * vector[y]
        out[x] = total


@compiled
def _exchange(
    rows: Array,
    weights: Array,
    V: Array,
    W: Array,
    trace: bool,
    has_form: bool,
    entering: Indices,
    leaving: Indices,
    only_emptying: bool,
) -> None:
    """Make the best exchange of weight between each `entering` candidate and each `leaving` one.

    The weights, and the matrices V and W of `exchanges.py`, are updated in place. With `only_emptying`, an exchange is
    made only if its best amount would take all the weight from one of the two.
    """
    k = len(V)
    images = np.zeros((6, k))
    u0 = images[0]
    u1 = images[1]
    g0 = images[2]
    g1 = images[3]
    next_u = images[4]
    next_g = images[5]
    for j in entering:
        _image(V, rows[j], u0)
        if has_form:
            _image(W, rows[j], g0)
        for i in leaving:
            if i == j or weights[i] + weights[j] == 0:
                continue
            _image(V, rows[i], u1)
            if has_form:
                _image(W, rows[i], g1)
            d0 = d1 = d2 = e0 = e1 = e2 = 0.0
            for x in range(k):
                d0 = d0 + rows[j, x] * u0[x]
                d1 = d1 + rows[j, x] * u1[x]
                d2 = d2 + rows[i, x] * u1[x]
                e0 = e0 + rows[j, x] * g0[x]
                e1 = e1 + rows[j, x] * g1[x]
                e2 = e2 + rows[i, x] * g1[x]
            d = (d0, d1, d2)
            e = (e0, e1, e2)
            a, b, c, f = gain_curve(d, e, trace)
            t = best_amount(a, b, c, f, -weights[j], weights[i])
            if t == 0 or (only_emptying and t != weights[i] and t != -weights[j]):
                continue
            if not determinant_factor(d, t) > _LEAST_FACTOR:
                t /= 2
            weights[j], weights[i] = weights[j] + t, weights[i] - t
            s = woodbury(d, t)
            other = e if trace else woodbury(e, t)
            for x in range(k):
                p = left_factors((u0[x], u1[x]), (g0[x], g1[x]), s, other, trace)
                for y in range(k):
                    V[x, y] -= p[0] * u0[y] + p[1] * u1[y]
                if has_form:
                    for y in range(k):
                        W[x, y] -= p[2] * g0[y] + p[3] * g1[y] + p[4] * u0[y] + p[5] * u1[y]
                next_u[x] = u0[x] - p[0] * d0 - p[1] * d1
                next_g[x] = g0[x] - p[2] * e0 - p[3] * e1 - p[4] * d0 - p[5] * d1
            for x in range(k):
                u0[x], g0[x] = next_u[x], next_g[x]
