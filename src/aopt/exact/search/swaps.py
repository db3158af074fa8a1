"""This compiled core of the exchange search scores every swap, makes the best one allowed, and updates by rank two.

A swap is an exchange of one whole run; `solvers/exchanges.py` has its formulas and notation. A swap may break a
linear limit at a penalty, which rises for as long as the limit stays broken, so the search can cross tight limits.
"""

from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.solvers.exchanges import determinant_factor, gain_curve, left_factors, woodbury
from aopt.system.compiled import compiled, embedded, inlined

_FORBIDDEN = 1e200


class SwapTable(NamedTuple):
    """The products from which the gain of every swap of a run for a candidate is computed.

    V is `M^-1`, and W is the criterion's exchange form. `d` and `e` hold `a'V a` and `a'W a` for each candidate a. `D`
    and `E` hold `b'V a` and `b'W a`, with a row for each movable run b.
    """

    V: Array
    W: Array
    d: Array
    e: Array
    D: Array
    E: Array


def tabulate(columns: Matrix, runs: Indices, inverse_factor: Matrix, W: Matrix) -> SwapTable:
    """Return the swap table for `V = inverse_factor @ inverse_factor.T`, in the precision of the arguments."""
    left = inverse_factor.T @ columns
    images = W @ columns if W.any() else np.zeros_like(columns)
    d = np.einsum("ij,ij->j", left, left)
    e = np.einsum("ij,ij->j", images, columns)
    return SwapTable(inverse_factor @ inverse_factor.T, W, d, e, left[:, runs].T @ left, columns[:, runs].T @ images)


class Penalised(NamedTuple):
    """The linear limits `low <= activity <= high`, with the current `penalties` for breaking each of them.

    `matrix` has a column for each candidate, and `activity` is the sum of those columns over the plan's runs.
    """

    matrix: Array
    low: Array
    high: Array
    activity: Array
    penalties: Array


@inlined
def _best_in_row(
    table: SwapTable, slot: int, own: int, penalty: Array, best: float, trace: bool, moves: bool
) -> tuple[int, float]:
    """Return the best candidate to swap with the run in this `slot`, and the swap's gain less its penalty.

    If no candidate gains more than `best`, return -1 and `best`.
    """
    d = table.d
    e = table.e
    d_row = table.D[slot]
    e_row = table.E[slot]
    d_own = d[own]
    e_own = e[own]
    staying = penalty[own]
    penalty[own] = _FORBIDDEN
    # This first loop only counts, so it vectorises and needs no division. Few rows go on to the second loop.
    hits = 0
    for j in range(len(d)):
        a, b, c, f = gain_curve((d[j], d_row[j], d_own), (e[j], e_row[j], e_own), trace)
        regular = determinant_factor((d[j], d_row[j], d_own), 1.0) > tuning.SINGULAR_SWAP
        hits += (a + b > (best + penalty[j]) * (1 + c - f)) & regular
    choice = -1
    if hits == 0:
        penalty[own] = staying
        return choice, best
    for j in range(len(d)):
        a, b, c, f = gain_curve((d[j], d_row[j], d_own), (e[j], e_row[j], e_own), trace)
        regular = determinant_factor((d[j], d_row[j], d_own), 1.0) > tuning.SINGULAR_SWAP and 1 + c - f > 0
        # Swapping a run for a copy of itself does not count as a move, unless it mends a limit.
        moved = abs(d[j] + d_own - 2 * abs(d_row[j])) > 1e-11 * d_own or (moves and penalty[j] < staying)
        if a + b > (best + penalty[j]) * (1 + c - f) and regular and moved:
            choice = j
            best = (a + b) / (1 + c - f) - penalty[j]
    penalty[own] = staying
    return choice, best


@inlined
def _add_penalty(limits: Penalised, row: int, activity: float, factor: float, penalty: Array) -> None:
    """Add to `penalty` what each candidate would pay for the limit `row` if it joined a plan with this `activity`."""
    entries = limits.matrix[row]
    low = limits.low[row]
    high = limits.high[row]
    weight = factor * limits.penalties[row]
    for j in range(len(penalty)):
        penalty[j] += weight * max(max(activity + entries[j] - high, low - activity - entries[j]), 0.0)


@inlined
def _update(d_row: Array, e_row: Array, images: Array, p: tuple[float, ...], has_form: bool) -> None:
    u0 = images[0]
    u1 = images[1]
    g0 = images[2]
    g1 = images[3]
    for j in range(len(d_row)):
        d_row[j] -= p[0] * u0[j] + p[1] * u1[j]
    if not has_form:
        return
    for j in range(len(d_row)):
        e_row[j] -= p[2] * g0[j] + p[3] * g1[j] + p[4] * u0[j] + p[5] * u1[j]


@embedded
def record_swap(
    columns: Array, table: SwapTable, runs: Indices, leaving: int, i: int, trace: bool, has_form: bool
) -> float:
    """Update the table after `runs[leaving]` has taken the place of candidate i, and return the gain."""
    (k, size) = columns.shape
    (V, W, d, e, D, E) = table
    j = runs[leaving]
    vectors = np.empty((4, k))
    images = np.empty((4, size))
    pair = (d[j], D[leaving, j], d[i])
    form = (e[j], E[leaving, j], e[i])
    a, b, c, f = gain_curve(pair, form, trace)
    s = woodbury(pair, 1.0)
    other = form if trace else woodbury(form, 1.0)
    for x in range(k):
        u0 = u1 = g0 = g1 = 0.0
        for y in range(k):
            u0 = u0 + V[x, y] * columns[y, j]
            u1 = u1 + V[x, y] * columns[y, i]
            g0 = g0 + W[x, y] * columns[y, j]
            g1 = g1 + W[x, y] * columns[y, i]
        vectors[0, x] = u0
        vectors[1, x] = u1
        vectors[2, x] = g0
        vectors[3, x] = g1
    np.dot(vectors, columns, images)

    for y in range(size):
        D[leaving, y] = images[0, y]
        E[leaving, y] = images[2, y]
        p = left_factors((images[0, y], images[1, y]), (images[2, y], images[3, y]), s, other, trace)
        d[y] -= p[0] * images[0, y] + p[1] * images[1, y]
        e[y] -= p[2] * images[2, y] + p[3] * images[3, y] + p[4] * images[0, y] + p[5] * images[1, y]
    for slot in range(len(runs)):
        y = runs[slot]
        p = left_factors((images[0, y], images[1, y]), (images[2, y], images[3, y]), s, other, trace)
        _update(D[slot], E[slot], images, p, has_form)
    for x in range(k):
        p = left_factors((vectors[0, x], vectors[1, x]), (vectors[2, x], vectors[3, x]), s, other, trace)
        _update(V[x], W[x], vectors, p, has_form)
    return (a + b) / (1 + c - f)


@compiled
def walk(
    columns: Array,
    table: SwapTable,
    limits: Penalised | None,
    width: Array,
    runs: Indices,
    best_runs: Indices,
    values: Array,
    release: Indices,
    tenures: Indices,
    clock: int,
    targets: int,
    has_form: bool,
) -> int:
    """Make up to `len(tenures)` swaps in place, and return how many.

    `columns` holds one candidate a column, and `width` how many more runs each may take. `values` holds the
    current value and the best, whose runs are `best_runs`. `release` holds the time at which each candidate may enter
    again, followed by the time at which each run may leave. `targets` is r for criterion D, and 0 for A. The walk
    pauses after a swap that costs the updates their accuracy.
    """
    size = columns.shape[1]
    trace = targets == 0
    d = table.d
    D = table.D
    barred = np.empty(size)
    penalty = np.empty(size)
    for step in range(len(tenures)):
        now = clock + step
        unit = values[0] if trace else float(targets)
        for j in range(size):
            barred[j] = _FORBIDDEN if release[j] > now or width[j] < 1 else 0.0
        if limits is not None:
            for row in range(len(limits.activity)):
                _add_penalty(limits, row, limits.activity[row], unit, barred)
        leaving = len(runs)  # This means none. A literal such as -1 would make Numba compile `record_swap` twice.
        j = -1
        gain = -10 * tuning.PENALTY_RANGE * unit
        for slot in range(len(runs)):
            if release[size + slot] > now:
                continue
            if limits is not None:
                for y in range(size):
                    penalty[y] = barred[y]
                for row in range(len(limits.activity)):
                    freed = limits.matrix[row, runs[slot]]
                    if freed != 0:
                        _add_penalty(limits, row, limits.activity[row], -unit, penalty)
                        _add_penalty(limits, row, limits.activity[row] - freed, unit, penalty)
            choice, gain = _best_in_row(
                table, slot, runs[slot], barred if limits is None else penalty, gain, trace, limits is not None
            )
            if choice >= 0:
                leaving = slot
                j = choice
        if leaving == len(runs):
            return step

        i = runs[leaving]
        pair = d[j], D[leaving, j], d[i]
        runs[leaving] = j
        width[i] += 1
        width[j] -= 1
        gain = record_swap(columns, table, runs, leaving, i, trace, has_form)
        release[i] = now + 1 + tenures[step, 0]
        release[size + leaving] = now + 1 + tenures[step, 1]
        values[0] = values[0] - gain if trace else values[0] * (1 + gain) ** (-1 / targets)
        feasible = True
        if limits is not None:
            for row in range(len(limits.activity)):
                limits.activity[row] += limits.matrix[row, j] - limits.matrix[row, i]
                broken = not limits.low[row] <= limits.activity[row] <= limits.high[row]
                weight = limits.penalties[row] * (tuning.PENALTY_RISE if broken else tuning.PENALTY_FALL)
                limits.penalties[row] = min(max(weight, 1 / tuning.PENALTY_RANGE), tuning.PENALTY_RANGE)
                feasible = feasible and not broken
        if feasible and 0 < values[0] < values[1] * (1 - tuning.REAL_GAIN):
            values[1] = values[0]
            for slot in range(len(runs)):
                best_runs[slot] = runs[slot]
        if not 1 / tuning.CHAINABLE_RATIO < determinant_factor(pair, 1.0) < tuning.CHAINABLE_RATIO:
            return step + 1
    return len(tenures)
