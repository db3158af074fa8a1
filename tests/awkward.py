"""Small problems as users bring them, and their best plans by enumeration in exact fractions.

`python tests/awkward.py FIRST COUNT` runs a longer sweep than the tests do, and prints the count of each outcome.
"""

import itertools
import math
import sys
import warnings
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.optimize import LinearConstraint

import aopt
from aopt.exact import tuning

RIGHT = {"optimal", "bounded", "rightly refused", "said to be undecided"}


def fractions(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, dtype=object))


@dataclass
class Case:
    """Exact inputs. The package gets each rounded to double precision, as a user would type or compute it."""

    A: np.ndarray
    K: np.ndarray
    P: np.ndarray
    runs: int
    criterion: str
    limits: list  # of (entries, low, high)
    replicates: bool
    prove: bool

    def problem(self):
        rows = [LinearConstraint(row.astype(float), float(low), float(high)) for row, low, high in self.limits]
        A, K, P = (matrix.astype(float) for matrix in (self.A, self.K, self.P))
        return aopt.Problem(A, K=K, prior_precision=P, runs=self.runs, criterion=self.criterion, constraints=rows)

    def allows(self, counts):
        within = all(low <= row @ counts <= high for row, low, high in self.limits)
        return within and sum(counts) == self.runs and (self.replicates or max(counts) <= 1)

    def value(self, counts):
        """By elimination on the matrix [[M, K], [K', 0]], which leaves minus the covariance."""
        n, r = self.K.shape
        M = self.P + (self.A.T * counts) @ self.A
        bordered = np.block([[M, self.K], [self.K.T, np.zeros((r, r), dtype=object)]])
        pivots = []
        steps = n + r if self.criterion == "D" else n  # The last r pivots multiply to the covariance's determinant.
        for j in range(steps):
            if bordered[j, j] != 0:
                bordered[j + 1 :, j:] -= np.outer(bordered[j + 1 :, j] / bordered[j, j], bordered[j, j:])
            elif bordered[j, j:].any():
                return math.inf
            pivots.append(-bordered[j, j])
        return float(-bordered[n:, n:].trace()) if self.criterion == "A" else float(math.prod(pivots[n:])) ** (1 / r)

    def best(self):
        choose = itertools.combinations_with_replacement if self.replicates else itertools.combinations
        plans = (
            np.bincount(rows, minlength=len(self.A)).astype(object) for rows in choose(range(len(self.A)), self.runs)
        )
        return min(map(self.value, filter(self.allows, plans)), default=math.inf)


def _candidates(rng, pick):
    m = pick(3, 4, 5, 6)
    kind = pick("line", "line", "plane", "integers", "units")
    if kind == "line":
        tenth = Fraction(1, 10)
        first, step, degree = pick(
            *[(-2, 1, pick(1, 2, 3)), (300, 50, pick(2, 3)), (60, 5, pick(2, 3)), (2018, pick(1, 2, 6), pick(1, 2))],
            *[(tenth, 2 * tenth, pick(1, 2, 3)), (Fraction(201, 10), 7 * tenth, 2), (None, pick(3, 10), pick(2, 3))],
        )
        xs = [step**i if first is None else first + step * i for i in range(m)]
        if rng.random() < 0.15:
            xs[1] = xs[0] + (xs[1] - xs[0]) * Fraction(1, pick(10**2, 10**3))
        A = fractions([[x**power for power in range(degree + 1)] for x in xs])
    elif kind == "plane":
        xs, ys = pick((2020, 2022, 2024), (-1, 0, 1), (-4, 0, 4)), pick((300, 400), (-5, 5), (Fraction(1, 10), 1))
        A = fractions([[1, x, y, x * y] for x in xs for y in ys])[:, : pick(3, 4)]
    else:
        n = pick(2, 3, 4)
        A = fractions(rng.integers(-2, 3, (m, n)).tolist())
        if not A.any():
            A[0, 0] += 1
        if kind == "units":
            A = A * fractions([Fraction(pick(2, 10)) ** int(power) for power in rng.integers(-6, 7, n)])
    if rng.random() < 0.25:
        A = np.vstack([A[:4], A[0], pick(A[0], A[1], -A[1])])
    return A


def _limits(rng, pick, m, runs):
    """Rows that some plan meets exactly, or misses by a cent."""
    limits, counts = [], rng.multinomial(runs, np.ones(m) / m).astype(object)
    for _ in range(pick(0, 0, 0, 1, 1, 2)):
        offset, unit = pick((0, 1), (0, Fraction(1, 10)), (0, Fraction(7, 100)), (12345678, Fraction(1, 100)))
        row = offset + unit * fractions(rng.integers(pick(0, 1, -3), pick(2, 4, 9), m).tolist())
        use = row @ counts
        if rng.random() < 0.3:
            row[pick(*np.flatnonzero(counts == 0), 0)] = Fraction(pick(10**5, 10**7, 999999999, 10**12, 10**15, 10**25))
            use = pick(use, row @ counts) if counts[0] == 0 else use
        use += pick(0, 0, 0, unit, -unit)
        sides = [(-math.inf, use), (-math.inf, use), (use, math.inf), (use, use), (use - unit, use)]
        limits.append((row, *pick(*sides, (-1e30, pick(1e20, 1e30)))))
    return limits


def case(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    A = _candidates(rng, pick)
    (m, n), runs = A.shape, pick(1, 2, 3, 3, 4, 5)
    identity = fractions(np.eye(n, dtype=int).tolist())
    made = A[rng.integers(m, size=pick(1, 2, 2, 3))]
    weak = identity * Fraction(1, pick(10**6, 10**10, 10**14))
    P = pick(0 * identity, 0 * identity, made.T @ made, made.T @ made, made.T @ made / pick(3, 10), weak, identity)
    first, second = A[rng.integers(m, size=2)]
    K = pick(identity, identity, A.T, first[:, None], (first - second)[:, None], A[:2].T, identity[:, [pick(0, 1)]])
    K = K if K.any() else identity
    independent = np.isfinite(Case(K, fractions(np.eye(K.shape[1], dtype=int).tolist()), 0, 0, "A", [], 0, 0).value(1))
    criterion = pick("A", "D") if independent else "A"
    replicates = runs > m or rng.random() < 0.7
    return Case(A, K, P, runs, criterion, _limits(rng, pick, m, runs), replicates, rng.random() < 0.6)


def _judge_plan(given, best):
    try:
        plan = aopt.solve_exact(given.problem(), replicates=given.replicates, prove=given.prove)
    except aopt.InputError:
        return "rightly refused" if math.isinf(best) else "false refusal"
    counts = plan.counts.astype(object)
    if not given.allows(counts):
        return "broken limit"
    if not math.isclose(plan.value, given.value(counts), rel_tol=1e-6):
        return "false value"
    if plan.optimal and given.value(counts) > best * (1 + 2e-7):
        return "false optimal"
    if plan.lower_bound > best * (1 + 1e-7):
        return "false bound"
    return "optimal" if plan.optimal else "unproven" if given.prove else "bounded"


def _judge_weights(given, best):
    """The best weights are at least as good as the best plan, and so is their bound."""
    try:
        design = aopt.solve(given.problem())
    except aopt.InputError:
        return "false refusal of weights" if math.isfinite(best) else None
    counts = given.runs * fractions(design.weights.tolist())
    for row, low, high in given.limits:
        slack = 2e-9 * (np.abs(row) @ counts) + 1e-12
        if not low - slack <= row @ counts <= high + slack:
            return "limit broken by weights"
    return "false bound of weights" if design.value * design.efficiency_bound > best * (1 + 1e-7) else None


def outcome(seed):
    given = case(seed)
    best = given.best()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", aopt.AoptWarning)
        found = _judge_plan(given, best)
        found = (found in RIGHT and _judge_weights(given, best)) or found
    said = any("too few digits" in str(w.message) or "cannot decide" in str(w.message) for w in caught)
    return (
        "said to be undecided" if said and found not in ("optimal", "false optimal") and "limit" not in found else found
    )


if __name__ == "__main__":
    tuning.MAX_RESTARTS = 20  # a short search saves most of the time, and makes false claims no less likely
    first, count = map(int, sys.argv[1:])
    outcomes = {}
    for seed in range(first, first + count):
        try:
            outcomes[seed] = outcome(seed)
        except Exception as error:
            outcomes[seed] = repr(error)[:80]
    for name, times in Counter(outcomes.values()).most_common():
        if name in RIGHT:
            print(times, name)
        else:
            seeds = [seed for seed in outcomes if outcomes[seed] == name]
            print(times, name, *seeds[:15])
