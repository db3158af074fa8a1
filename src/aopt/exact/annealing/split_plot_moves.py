"""These compiled moves change a split plot on listed candidates. `exact/split_plots.py` defines a plot's b and h.

A move replaces one run by another candidate of its group, or takes all the runs of a plot to another group. The value
comes from a new Cholesky factor in each scenario, so the work of a move does not grow with the number of plots.
"""

import math
from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.exact.annealing.budgets import Budget, penalty_rise, settle
from aopt.linalg.arrays import Array, Indices
from aopt.system.compiled import compiled, embedded, inlined


class PlotCandidates(NamedTuple):
    """The candidates of a split plot, sorted by block and then by group, in arrays for the compiled moves.

    The first axis of `rows`, `loadings`, `uses` and `caps` runs over the candidates. `uses` says how much of each limit
    a run uses, and `caps` how many runs a candidate may have. For each scenario, `precision` holds the prior, `targets`
    holds K', and `shares` holds the scenario's weight.

    `groups[i]` holds the first candidate of candidate i's group and the one after its last, and `blocks[i]` does the
    same for its block. A move proposes candidate i with a probability in proportion to
    `cumulative[i + 1] - cumulative[i]`.
    """

    rows: Array
    loadings: Array
    precision: Array
    targets: Array
    shares: Array
    trace: bool
    groups: Indices
    blocks: Indices
    cumulative: Array
    uses: Array
    caps: Array


@inlined
def _add_outer(M: Array, vector: Array, scale: float) -> None:
    """Add `scale * vector vector'` to the lower triangle of M."""
    for x in range(len(vector)):
        step = scale * vector[x]
        for y in range(x + 1):
            M[x, y] += step * vector[y]


@inlined
def _dot(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for x in range(count):
        total += first[x] * second[x]
    return total


@inlined
def _log_determinant(M: Array, L: Array, size: int) -> float:
    """Write the Cholesky factor of M's leading block into L, and return the block's log determinant.

    Return NaN if the block is not positive definite.
    """
    logarithm = 0.0
    for x in range(size):
        for y in range(x):
            L[x, y] = (M[x, y] - _dot(L[x], L[y], y)) / L[y, y]
        pivot = M[x, x] - _dot(L[x], L[x], x)
        if not pivot > 0:
            return math.nan
        L[x, x] = math.sqrt(pivot)
        logarithm += math.log(pivot)
    return logarithm


@inlined
def _log_value(M: Array, listed: PlotCandidates, scratch: Array) -> float:
    """Return the logarithm of the criterion's mean over the scenarios, or NaN if some M is not definite."""
    L, T = scratch[0], scratch[1]
    r, k = listed.targets.shape[1:]
    mean = 0.0
    for s in range(len(M)):
        K = listed.targets[s]
        logarithm = _log_determinant(M[s], L, k)
        if math.isnan(logarithm):
            return math.nan
        if r == k and not listed.trace:  # In this case K is a multiple of the identity.
            mean += listed.shares[s] * (2 * math.log(K[0, 0]) - logarithm / k)
            continue
        for j in range(r):  # Solve for T' = L^-1 K.
            for x in range(k):
                T[j, x] = (K[j, x] - _dot(L[x], T[j], x)) / L[x, x]
            if listed.trace:
                mean += listed.shares[s] * _dot(T[j], T[j], k)
        if not listed.trace:
            for j in range(r):
                for i in range(j + 1):
                    L[j, i] = _dot(T[j], T[i], k)
            mean += listed.shares[s] * _log_determinant(L, L, r) / r
    return math.log(mean) if listed.trace else mean


@inlined
def _add_run(listed: PlotCandidates, candidate: int, sign: float, b: Array, h: Array) -> None:
    """Add a run to its plot's sums b and h if `sign` is 1, or take it out if `sign` is -1."""
    for s in range(len(h)):
        u = listed.loadings[candidate, s]
        h[s] += sign * u * u
        for x in range(b.shape[1]):
            b[s, x] += sign * u * listed.rows[candidate, s, x]


@embedded
def _copy(source: Array, target: Array) -> None:
    flat = target.reshape(-1)
    for x, entry in enumerate(source.flat):
        flat[x] = entry


@inlined
def _drawn(cumulative: Array, first: int, stop: int, draw: float) -> int:
    """Return the candidate, from `first` to before `stop`, that a uniform `draw` picks by the `cumulative` weights."""
    wanted = cumulative[first] + draw * (cumulative[stop] - cumulative[first])
    while stop - first > 1:
        middle = (first + stop) // 2
        first, stop = (middle, stop) if cumulative[middle] <= wanted else (first, middle)
    return first


@inlined
def _exchange(listed: PlotCandidates, budget: Budget, counts: Array, old: int, new: int) -> None:
    """Move one run from the candidate `old` to `new` in `counts`, and add the effect to `budget.change`."""
    for c in range(listed.uses.shape[1]):
        budget.change[c] += listed.uses[new, c] - listed.uses[old, c]
    budget.change[-1] -= counts[old] > listed.caps[old]
    counts[old] -= 1
    counts[new] += 1
    budget.change[-1] += counts[new] > listed.caps[new]


@compiled
def try_moves(
    listed: PlotCandidates,
    budget: Budget,
    plan: Indices,
    plots: Indices,
    starts: Indices,
    draws: Array,
    temperature: float,
) -> tuple[float, int, int]:
    """Try one move for each row of `draws`, which holds four uniform numbers, and change `plan` in place.

    Run i is the candidate `plan[i]`, in the plot `plots[i]`. Plot p has the runs from `starts[p]` to before
    `starts[p + 1]`. Return the plan's value before the moves, and the numbers of moves tried and made.
    """
    m, scenarios, k = listed.rows.shape
    # 1. Build M, and each plot's b and h. One more b and h serve the move on trial.
    counts = np.zeros(m)
    M = listed.precision.copy()
    b = np.zeros((len(starts), scenarios, k))
    h = np.ones((len(starts), scenarios))
    for run in range(len(plan)):
        counts[plan[run]] += 1
        _add_run(listed, plan[run], 1.0, b[plots[run]], h[plots[run]])
    for s in range(scenarios):
        for candidate in range(m):
            if counts[candidate]:
                _add_outer(M[s], listed.rows[candidate, s], counts[candidate])
        for plot in range(len(starts) - 1):
            _add_outer(M[s], b[plot, s], -1 / h[plot, s])
    scratch = np.zeros((2, k, k))
    trial_M = M.copy()
    trial = plan.copy()
    first_value = value = _log_value(M, listed, scratch)
    tried = 0
    made = 0
    for i in range(len(draws)):
        # 2. Propose a move. A plot moves about as often as one of its runs does.
        run = int(draws[i, 0] * len(plan))
        plot = plots[run]
        is_whole = draws[i, 1] * (starts[plot + 1] - starts[plot] + 1) < 1
        among = listed.blocks[plan[run]] if is_whole else listed.groups[plan[run]]
        drawn = _drawn(listed.cumulative, among[0], among[1], draws[i, 2])
        source, target = listed.groups[plan[run]], listed.groups[drawn]
        if drawn == plan[run] or (is_whole and source[0] == target[0]):
            continue
        first, stop = (starts[plot], starts[plot + 1]) if is_whole else (run, run + 1)
        for run in range(first, stop):  # In another group, a run keeps its relative place.
            place = (plan[run] - source[0] + 0.5) / (source[1] - source[0])
            trial[run] = target[0] + int(place * (target[1] - target[0])) if is_whole else drawn

        # 3. Score the move.
        _copy(M, trial_M)
        _copy(b[plot], b[-1])
        _copy(h[plot], h[-1])
        for run in range(first, stop):
            _exchange(listed, budget, counts, plan[run], trial[run])
            for candidate, sign in ((plan[run], -1.0), (trial[run], 1.0)):
                _add_run(listed, candidate, sign, b[-1], h[-1])
                for s in range(scenarios):
                    _add_outer(trial_M[s], listed.rows[candidate, s], sign)
        for s in range(scenarios):
            _add_outer(trial_M[s], b[plot, s], 1 / h[plot, s])
            _add_outer(trial_M[s], b[-1, s], -1 / h[-1, s])
        trial_value = _log_value(trial_M, listed, scratch)

        # 4. Make the move or undo it, by Metropolis's rule.
        is_made = trial_value - value + penalty_rise(budget) < -tuning.REAL_GAIN - temperature * math.log(
            1 - draws[i, 3]
        )
        settle(budget, is_made)
        tried += 1
        made += is_made
        if is_made:
            value = trial_value
            _copy(trial_M, M)
            _copy(b[-1], b[plot])
            _copy(h[-1], h[plot])
        for run in range(first, stop):
            if is_made:
                plan[run] = trial[run]
            else:
                counts[trial[run]] -= 1
                counts[plan[run]] += 1
    return math.exp(first_value), tried, made
