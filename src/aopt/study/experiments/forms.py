"""Minimise the unconstrained convex forms for criterion D, a budget, caps and true groups, as they are written.

The minimiser is a plain FISTA that shares nothing with the Newton method, whose answers the forms must match.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint, brentq

from aopt import penalty
from aopt.core.problem import Problem
from aopt.examples import gauss
from aopt.linalg.arrays import Array
from aopt.solvers.driver import solve
from aopt.study import store

_M = 30
_N = 4
_R = 3
_RUNS = 12
_ROWS_EACH = 2
_SCENARIOS = (0.5, 0.3, 0.2)
_MOST_STEPS = 50_000
_AT_REST = 1e-13
_TOL = 1e-11


@dataclass(frozen=True)
class FormData:
    """The random data on which every form is checked. The noise variance is 1.

    K and the prior covariance `Sigma = root root'` are general matrices. `costs` has each candidate's cost, and
    `blocks` has several rows for each candidate, in each scenario.
    """

    A: Array
    K: Array
    root: Array
    costs: Array
    blocks: Array

    @classmethod
    def draw(cls, seed: int) -> "FormData":
        root = np.eye(_N) + np.tril(gauss(_N, _N, seed + 2)) / 4
        costs = 1 + gauss(_M, 1, seed + 3).ravel() ** 2
        blocks = gauss(len(_SCENARIOS) * _M * _ROWS_EACH, _N, seed + 4).reshape(-1, _M, _ROWS_EACH, _N)
        return cls(gauss(_M, _N, seed), gauss(_N, _R, seed + 1), root, costs, blocks)


@dataclass(frozen=True)
class FormComparison:
    """The answers to one problem from its convex form and from the Newton method.

    `minimum` is the form's minimum, and `counts` are those that its minimiser implies. `direct` and `direct_counts` are
    the Newton method's value and counts.
    """

    minimum: float
    counts: Array
    direct: float
    direct_counts: Array


def _minimise(B: Array, C: Array, prox: Callable[[Array, float], Array], start: Array) -> Array:
    """Return the X that minimises `|X B - C|^2 + h(X)`, by FISTA with restarts. `prox` is the proximal map of h."""
    step = 0.5 / np.linalg.norm(B, 2) ** 2
    X = start
    ahead = start
    streak = 0
    for _ in range(_MOST_STEPS):
        previous = X
        X = prox(ahead - 2 * step * (ahead @ B - C) @ B.T, step)
        if np.abs(X - ahead).max() < _AT_REST:
            break
        streak = 0 if np.vdot(ahead - X, X - previous) > 0 else streak + 1
        ahead = X + streak / (streak + 3) * (X - previous)
    return X


def _norms(X: Array) -> Array:
    return np.asarray(np.linalg.norm(X, axis=0))


def _direct(instance: FormData, A: Array, runs: int, **options: Any) -> tuple[float, Array]:
    problem = Problem(A, K=instance.K, prior_cov=instance.root @ instance.root.T, runs=runs, **options)
    design = solve(problem, tol=_TOL)
    return design.value, runs * design.weights[:_M]


def determinant(instance: FormData) -> FormComparison:
    """Check the form for criterion D, whose variable is X beside the lower triangle U'.

    The minimum is converted to the criterion's value, `det^(1/r)`.
    """

    def prox(V: Array, step: float) -> Array:
        lower = np.tril(V[:, _M:], -1)
        diagonal = V[:, _M:].diagonal()
        lower += np.diag((diagonal + np.sqrt(diagonal**2 + 8 * step)) / 2)
        return np.hstack([penalty.prox(V[:, :_M], 2 * step / _RUNS), lower])

    B = np.vstack([instance.A, -instance.K.T]) @ instance.root
    both = _minimise(B, np.zeros((_R, _N)), prox, np.hstack([np.zeros((_R, _M)), np.eye(_R)]))
    norms = _norms(both[:, :_M])
    minimum = np.sum((both @ B) ** 2) + norms.sum() ** 2 / _RUNS - 2 * np.log(both[:, _M:].diagonal()).sum()
    direct = _direct(instance, instance.A, _RUNS, criterion="D")
    return FormComparison(math.exp(minimum / _R - 1), _RUNS * norms / norms.sum(), *direct)


def budget(instance: FormData) -> FormComparison:
    """Check the form for a budget.

    The budget is the only limit, so the direct problem has runs to spare, and a row of zeros to take them.
    """
    total = float(_RUNS)
    B = (instance.A / np.sqrt(instance.costs)[:, None]) @ instance.root
    C = instance.K.T @ instance.root
    scaled = _minimise(B, C, lambda V, step: penalty.prox(V, 2 * step / total), np.zeros((_R, _M)))
    X = scaled / np.sqrt(instance.costs)
    spent = np.sqrt(instance.costs) @ _norms(X)
    minimum = np.sum((X @ instance.A @ instance.root - C) ** 2) + spent**2 / total
    limit = LinearConstraint(np.append(instance.costs, 0), ub=total)
    direct = _direct(instance, np.vstack([instance.A, np.zeros(_N)]), 2 * _RUNS, constraints=limit)
    return FormComparison(float(minimum), total * _norms(X) / np.sqrt(instance.costs) / spent, *direct)


def squared_k_support_norm(lengths: Array, k: int) -> float:
    """Return the squared k-support norm, by the closed form of Argyriou, Foygel and Srebro (2012).

    The longest entries are squared one by one, and the rest are pooled.
    """
    descending = np.sort(lengths)[::-1]
    for alone in range(k):
        pooled = descending[alone:].sum()
        if descending[alone] <= pooled / (k - alone):
            break
    return float(np.sum(descending[:alone] ** 2) + pooled**2 / (k - alone))


def _capped_counts(lengths: Array, offset: float) -> Array:
    """Return the counts, each at most 1, that minimise `sum lengths^2 / (counts + offset)`."""

    def counts(level: float) -> Array:
        return np.clip(level * lengths - offset, 0, 1)

    enough = (2 + offset) / np.sort(lengths)[-_RUNS - 1]
    return counts(brentq(lambda level: counts(level).sum() - _RUNS, 0, enough, xtol=1e-15, rtol=1e-15))


def caps(instance: FormData) -> FormComparison:
    """Check the form for caps, with no count above 1."""
    counts = np.empty(_M)

    def prox(V: Array, step: float) -> Array:
        counts[:] = _capped_counts(_norms(V), 2 * step)
        return np.asarray(V * counts / (counts + 2 * step))

    B = instance.A @ instance.root
    C = instance.K.T @ instance.root
    X = _minimise(B, C, prox, np.zeros((_R, _M)))
    minimum = np.sum((X @ B - C) ** 2) + squared_k_support_norm(_norms(X), _RUNS)
    return FormComparison(minimum, counts, *_direct(instance, instance.A, _RUNS, max_counts=1))


def _with_groups(instance: FormData, blocks: Array, shares: Sequence[float]) -> tuple[float, Array]:
    """Return the least `sum_s |(X_s A_s - sqrt(p_s) K') root|^2 + s2 (sum_i |X_i|)^2`, and the counts it implies."""

    def groups(X: Array) -> Array:
        """Reshape X to one column for each candidate. The candidate is the fastest index of the rows of B."""
        return X.reshape(-1, _M)

    def prox(V: Array, step: float) -> Array:
        return penalty.prox(groups(V), 2 * step / _RUNS).reshape(V.shape)

    B = block_diag(*(own.swapaxes(0, 1).reshape(-1, _N) @ instance.root for own in blocks))
    C = np.hstack([math.sqrt(share) * instance.K.T @ instance.root for share in shares])
    X = _minimise(B, C, prox, np.zeros((_R, len(B))))
    norms = _norms(groups(X))
    return np.sum((X @ B - C) ** 2) + norms.sum() ** 2 / _RUNS, _RUNS * norms / norms.sum()


def matrices(instance: FormData) -> FormComparison:
    return FormComparison(
        *_with_groups(instance, instance.blocks[:1], [1]), *_direct(instance, instance.blocks[0], _RUNS)
    )


def scenarios(instance: FormData) -> FormComparison:
    direct = _direct(instance, instance.blocks, _RUNS, scenarios=_SCENARIOS)
    return FormComparison(*_with_groups(instance, instance.blocks, _SCENARIOS), *direct)


def check_forms(seed: int, output: str) -> None:
    rows = []
    instance = FormData.draw(seed)
    for form in (determinant, budget, caps, matrices, scenarios):
        found = form(instance)
        rows.append((form.__name__, found.minimum, found.direct, np.abs(found.counts - found.direct_counts).max()))
    frame = pd.DataFrame(rows, columns=["form", "minimum", "direct", "count_difference"])
    sizes = {"m": _M, "n": _N, "r": _R, "runs": _RUNS, "rows": _ROWS_EACH, "scenarios": len(_SCENARIOS)}
    store.write_table(output, frame, store.record({}, seed, **sizes))
