"""The compiled heart of the exchange search: score every swap, make the best one allowed, update by rank two.

A swap is an exchange of one whole run; `solvers/exchanges.py` has its formulas and notation. A swap may break a
linear limit at a fine, which rises for as long as the limit stays broken, so the search can cross tight limits.
"""

from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.solvers.exchanges import determinant_factor, gain_curve, left_factors, woodbury
from aopt.system.compiled import compiled, embedded, inlined

_FORBIDDEN = 1e200


class Table(NamedTuple):
    """`d` and `e` are the diagonals of the forms V and W, and `D` and `E` their rows for the movable runs."""

    V: Array
    W: Array
    d: Array
    e: Array
    D: Array
    E: Array


def tabulate(columns: Matrix, runs: Indices, half: Matrix, W: Matrix) -> Table:
    """The table for `V = half @ half.T`, in the precision of the arguments."""
    left = half.T @ columns
    images = W @ columns if W.any() else np.zeros_like(columns)
    d, e = np.einsum("ij,ij->j", left, left), np.einsum("ij,ij->j", images, columns)
    return Table(half @ half.T, W, d, e, left[:, runs].T @ left, columns[:, runs].T @ images)


def longest_tenures(candidates: int, slots: int) -> tuple[int, int]:
    """For how many swaps at most a candidate that left is barred, and a run that came."""
    return (
        min(max(candidates // tuning.ENTRY_FRACTION, 1), tuning.ENTRY_TENURE),
        min(max(slots // tuning.EXIT_FRACTION, 1), tuning.EXIT_TENURE),
    )


class Rows(NamedTuple):
    """Linear limits `low <= use <= high`, with one column of `matrix` a candidate, and the `fines` of the moment."""

    matrix: Array
    low: Array
    high: Array
    use: Array
    fines: Array


@inlined
def _best_in_row(
    table: Table, slot: int, own: int, penalty: Array, best: float, trace: bool, moves: bool
) -> tuple[int, float]:
    """The candidate whose swap with this run gains more than `best` after its penalty, or -1."""
    d, e, d_row, e_row = table.d, table.e, table.D[slot], table.E[slot]
    d_own, e_own, staying = d[own], e[own], penalty[own]
    penalty[own] = _FORBIDDEN
    # Counting vectorises and needs no division; few rows go on to the second loop.
    hits = 0
    for j in range(len(d)):
        a, b, c, f = gain_curve((d[j], d_row[j], d_own), (e[j], e_row[j], e_own), trace)
        regular = determinant_factor((d[j], d_row[j], d_own), 1.0) > tuning.SINGULAR_SWAP
        hits += (a + b > (best + penalty[j]) * (1 + c - f)) & regular
    choice = -1
    for j in range(len(d) if hits else 0):
        a, b, c, f = gain_curve((d[j], d_row[j], d_own), (e[j], e_row[j], e_own), trace)
        regular = determinant_factor((d[j], d_row[j], d_own), 1.0) > tuning.SINGULAR_SWAP and 1 + c - f > 0
        # A copy of the run itself is no move, unless it mends a limit.
        moved = abs(d[j] + d_own - 2 * abs(d_row[j])) > 1e-11 * d_own or (moves and penalty[j] < staying)
        if a + b > (best + penalty[j]) * (1 + c - f) and regular and moved:
            choice, best = j, (a + b) / (1 + c - f) - penalty[j]
    penalty[own] = staying
    return choice, best


@inlined
def _charge(rows: Rows, row: int, use: float, factor: float, penalty: Array) -> None:
    """Add each candidate's fine for one limit, if it joined a plan with this use."""
    entries, low, high, fine = rows.matrix[row], rows.low[row], rows.high[row], factor * rows.fines[row]
    for j in range(len(penalty)):
        penalty[j] += fine * max(max(use + entries[j] - high, low - use - entries[j]), 0.0)


@inlined
def _update(d_row: Array, e_row: Array, images: Array, p: tuple[float, ...], has_form: bool) -> None:
    u0, u1, g0, g1 = images[0], images[1], images[2], images[3]
    for j in range(len(d_row)):
        d_row[j] -= p[0] * u0[j] + p[1] * u1[j]
    for j in range(len(d_row) if has_form else 0):
        e_row[j] -= p[2] * g0[j] + p[3] * g1[j] + p[4] * u0[j] + p[5] * u1[j]


@embedded
def record_swap(
    columns: Array, table: Table, runs: Indices, leaving: int, i: int, trace: bool, has_form: bool
) -> float:
    """Update the table after `runs[leaving]` has taken the place of candidate i, and return the gain."""
    (k, size), (V, W, d, e, D, E), j = columns.shape, table, runs[leaving]
    vectors, images = np.empty((4, k)), np.empty((4, size))
    pair, form = (d[j], D[leaving, j], d[i]), (e[j], E[leaving, j], e[i])
    a, b, c, f = gain_curve(pair, form, trace)
    s, other = woodbury(pair, 1.0), form if trace else woodbury(form, 1.0)
    for x in range(k):
        u0 = u1 = g0 = g1 = 0.0
        for y in range(k):
            u0, u1 = u0 + V[x, y] * columns[y, j], u1 + V[x, y] * columns[y, i]
            g0, g1 = g0 + W[x, y] * columns[y, j], g1 + W[x, y] * columns[y, i]
        vectors[0, x], vectors[1, x], vectors[2, x], vectors[3, x] = u0, u1, g0, g1
    np.dot(vectors, columns, images)

    for y in range(size):
        D[leaving, y], E[leaving, y] = images[0, y], images[2, y]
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
    table: Table,
    rows: Rows | None,
    room: Array,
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

    `columns` holds one candidate a column, and `room` how many more runs each may take. `values` is (current,
    best). `release` is the time at which each candidate may enter again, then at which each run may leave.
    `targets` is r for criterion D, and 0 for A. The walk pauses after a swap that costs the updates their accuracy.
    """
    size, trace, d, D = columns.shape[1], targets == 0, table.d, table.D
    barred, penalty = np.empty(size), np.empty(size)
    for step in range(len(tenures)):
        now, unit = clock + step, values[0] if trace else float(targets)
        for j in range(size):
            barred[j] = _FORBIDDEN if release[j] > now or room[j] < 1 else 0.0
        if rows is not None:
            for row in range(len(rows.use)):
                _charge(rows, row, rows.use[row], unit, barred)
        leaving, j, gain = -1, -1, -tuning.WORST_SWAP * unit
        for slot in range(len(runs)):
            if release[size + slot] > now:
                continue
            if rows is not None:
                for y in range(size):
                    penalty[y] = barred[y]
                for row in range(len(rows.use)):
                    freed = rows.matrix[row, runs[slot]]
                    if freed != 0:
                        _charge(rows, row, rows.use[row], -unit, penalty)
                        _charge(rows, row, rows.use[row] - freed, unit, penalty)
            choice, gain = _best_in_row(
                table, slot, runs[slot], barred if rows is None else penalty, gain, trace, rows is not None
            )
            if choice >= 0:
                leaving, j = slot, choice
        if leaving < 0:
            return step

        i = runs[leaving]
        pair = d[j], D[leaving, j], d[i]
        runs[leaving], room[i], room[j] = j, room[i] + 1, room[j] - 1
        gain = record_swap(columns, table, runs, leaving, i, trace, has_form)
        release[i], release[size + leaving] = now + 1 + tenures[step, 0], now + 1 + tenures[step, 1]
        values[0] = values[0] - gain if trace else values[0] * (1 + gain) ** (-1 / targets)
        feasible = True
        if rows is not None:
            for row in range(len(rows.use)):
                rows.use[row] += rows.matrix[row, j] - rows.matrix[row, i]
                broken = not rows.low[row] <= rows.use[row] <= rows.high[row]
                fine = rows.fines[row] * (tuning.FINE_RISE if broken else tuning.FINE_FALL)
                rows.fines[row], feasible = min(max(fine, tuning.LEAST_FINE), tuning.MOST_FINE), feasible and not broken
        if feasible and 0 < values[0] < values[1] * (1 - tuning.REAL_GAIN):
            values[1] = values[0]
            for slot in range(len(runs)):
                best_runs[slot] = runs[slot]
        if not 1 / tuning.CHAINABLE_RATIO < determinant_factor(pair, 1.0) < tuning.CHAINABLE_RATIO:
            return step + 1
    return len(tenures)
