"""These steps solve the relaxation at one node of the tree, `lower <= counts <= upper`.

`_solve` in `tree.py` calls `refresh`, and then `reduce_sensitivities`, `fill` and `exchange` in turn. Each works on the
first `size` entries of the scratch space, which are the free candidates. Their gap is relative to the value.

The bound is the certificate's, `value / (1 + gap)`, as `rules.py` states it, and holds after any number of
exchanges. Linear limits enter through an augmented Lagrangian; the bound holds for any multipliers. A ridge larger
than Cholesky's rounding errors keeps M regular, and can only lower a value, so bounds hold at singular nodes too.

With `V = M^-1` and the criterion's exchange form W, each candidate a has `d = a'V a` and `e = a'W a`. Its sensitivity
over the value is `e / value` for the trace, and `(d - e) / targets` for D. `solvers/exchanges.py` defines W, and has
the formulas of an exchange, in which weight moves from a *giver* to a *taker*.

The loops are written out, since Numba compiles them far sooner than operations on whole arrays.
"""

import math
from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.exchanges import Triple, best_amount, determinant_factor, gain_curve, left_factors, woodbury
from aopt.system.compiled import inlined

# These name the rows of `Scratch.vectors`, each of which has an entry for each free candidate a.
D = 0
E = 1
SENSITIVITY = 2
AMOUNT = 3  # its count, which need not be whole
LOWER = 4
UPPER = 5
SPARE = 6  # working space
V_TAKER, V_GIVER = 7, 8  # a'V times the taker, and times the giver
W_TAKER, W_GIVER = 9, 10
VECTORS = 11
# These name the k by k matrices in `Scratch.squares`. ROOT ends as the inverse of M's Cholesky factor.
V, W, M, ROOT = range(4)


class Data(NamedTuple):
    """The problem that all nodes share: the candidates' `rows`, the `prior` with its ridge, K, and the `runs`.

    For a trace criterion, `targets` is 0. For D, the targets span the last `targets` axes, and only `K[0, 0]` is used,
    as the scale of the value.
    """

    rows: Array
    prior: Array
    K: Array
    targets: int
    runs: float


class NodeLimits(NamedTuple):
    """The linear limits `low <= matrix @ counts <= high` of a proof.

    `activity` and `effective` are working space for each limit's `matrix @ counts` and its effective multiplier.
    """

    matrix: Array
    low: Array
    high: Array
    activity: Array
    effective: Array


class Scratch(NamedTuple):
    """The working space for solving a node.

    `free` lists the candidates whose counts are not yet fixed, and `columns` holds their vectors. Each row of `vectors`
    has an entry for each free candidate. `squares` holds k by k matrices, and `short` four vectors of length k.
    """

    free: Indices
    columns: Array
    vectors: Array
    squares: Array
    short: Array


@inlined
def refresh(data: Data, scratch: Scratch, size: int, counts: Array) -> tuple[float, float]:
    """Compute V, W, d and e afresh. Return the value, and the trace of V, which is infinite if M is singular."""
    squares = scratch.squares
    k = len(data.K)
    _form_information(data, squares, counts)
    log_determinant = _invert(squares, k, data.targets)
    if log_determinant == -math.inf:
        return 0.0, math.inf
    for j in range(size):
        scratch.vectors[D, j] = 0.0
        scratch.vectors[E, j] = 0.0
    # V is the sum of `r r'` over the rows r of ROOT. For D, W is that sum over the rows of the nuisance parameters.
    spread = 0.0
    for x in range(k):
        for y in range(k):
            scratch.short[0, y] = squares[ROOT, x, y]
            spread += squares[ROOT, x, y] * squares[ROOT, x, y]
        _add_square(scratch, size, np.intp(V), np.intp(D))
        if data.targets > 0 and x < k - data.targets:
            _add_square(scratch, size, np.intp(W), np.intp(E))
    if data.targets > 0:
        return data.K[0, 0] * math.exp(-log_determinant / data.targets), spread
    # For the trace, W is the sum of `y y'` over the columns y of `V K`.
    value = 0.0
    for column in range(data.K.shape[1]):
        value += _solve_for_target(data, scratch, column)
        _add_square(scratch, size, np.intp(W), np.intp(E))
    return value, spread


@inlined
def _form_information(data: Data, squares: Array, counts: Array) -> None:
    """Set M to the prior plus the sum of `count * a a'`, ROOT to the identity, and V and W to zero."""
    k = len(data.K)
    for x in range(k):
        for y in range(k):
            squares[M, x, y] = data.prior[x, y]
            squares[ROOT, x, y] = 1.0 if x == y else 0.0
            squares[V, x, y] = 0.0
            squares[W, x, y] = 0.0
    for j in range(len(data.rows)):
        if counts[j] > 0:
            for x in range(k):
                scaled = counts[j] * data.rows[j, x]
                for y in range(k):
                    squares[M, x, y] += scaled * data.rows[j, y]


@inlined
def _invert(squares: Array, k: int, targets: int) -> float:
    """Eliminate on the pair (M, ROOT), which turns ROOT from the identity into the inverse of Cholesky's factor.

    Return the log determinant of the information on the last `targets` axes, or minus infinity if M is singular.
    """
    log_determinant = 0.0
    for x in range(k):
        pivot = squares[M, x, x]
        if not pivot > 0:
            return -math.inf
        if x >= k - targets:
            log_determinant += math.log(pivot)
        for z in range(x + 1, k):
            ratio = squares[M, x, z] / pivot
            for y in range(k):
                squares[M, z, y] -= ratio * squares[M, x, y]
                squares[ROOT, z, y] -= ratio * squares[ROOT, x, y]
        scale = 1 / math.sqrt(pivot)
        for y in range(k):
            squares[ROOT, x, y] *= scale
    return log_determinant


@inlined
def _solve_for_target(data: Data, scratch: Scratch, column: int) -> float:
    """For this column c of K, put `V c` in the first short vector, and return `c'V c`."""
    squares = scratch.squares
    k = len(data.K)
    variance = 0.0
    for y in range(k):
        scratch.short[0, y] = 0.0
    for x in range(k):
        entry = 0.0
        for y in range(k):
            entry += squares[ROOT, x, y] * data.K[y, column]
        variance += entry * entry
        for y in range(k):
            scratch.short[0, y] += entry * squares[ROOT, x, y]
    return variance


@inlined
def _add_square(scratch: Scratch, size: int, matrix: np.intp, diagonal: np.intp) -> None:
    """With s for the first short vector, add `s s'` to the `matrix`, and `(a's)^2` to each candidate's `diagonal`."""
    _, columns, vectors, squares, short = scratch
    for j in range(size):
        vectors[SPARE, j] = 0.0
    for x in range(len(columns)):
        entry = short[0, x]
        if entry != 0:
            for y in range(len(columns)):
                squares[matrix, x, y] += entry * short[0, y]
            for j in range(size):
                vectors[SPARE, j] += entry * columns[x, j]
    for j in range(size):
        vectors[diagonal, j] += vectors[SPARE, j] * vectors[SPARE, j]


@inlined
def reduce_sensitivities(
    data: Data, limits: NodeLimits | None, scratch: Scratch, size: int, value: float, multipliers: Array
) -> float:
    """Set each free candidate's sensitivity over the value, less the multipliers' price for its use of the limits.

    Return the offset that the limits add to the gap.
    """
    vectors = scratch.vectors
    offset = 0.0
    if data.targets == 0:
        unit = 1 / value
        for j in range(size):
            vectors[SENSITIVITY, j] = unit * vectors[E, j]
    else:
        unit = 1 / data.targets
        for j in range(size):
            vectors[SENSITIVITY, j] = unit * (vectors[D, j] - vectors[E, j])
    if limits is not None:
        # A limit's effective multiplier is in proportion to how far its shifted activity lies outside the limit.
        augmentation = tuning.AUGMENTATION / data.runs
        for row in range(len(multipliers)):
            shifted = limits.activity[row] + multipliers[row] / augmentation
            nearest = min(max(shifted, limits.low[row]), limits.high[row])
            effective = augmentation * (shifted - nearest)
            limits.effective[row] = effective
            offset += effective * (nearest - limits.activity[row])
            if effective != 0:
                for j in range(size):
                    vectors[SENSITIVITY, j] -= effective * limits.matrix[row, scratch.free[j]]
    return offset


@inlined
def fill(vectors: Array, size: int, free_runs: float) -> tuple[float, float, float]:
    """Fill the box greedily, and return what that gains over the present amounts.

    Also return the last sensitivity that the fill takes, and the first that it does not exhaust.
    """
    gap = 0.0
    last_taken = math.inf
    for j in range(size):
        gap -= (vectors[AMOUNT, j] - vectors[LOWER, j]) * vectors[SENSITIVITY, j]
        vectors[SPARE, j] = vectors[SENSITIVITY, j] if vectors[UPPER, j] > vectors[LOWER, j] else -math.inf
    while True:  # SPARE has the sensitivities of the candidates that still have room.
        chosen = 0
        highest = -math.inf
        for j in range(size):
            if vectors[SPARE, j] > highest:
                chosen = j
                highest = vectors[SPARE, j]
        if free_runs <= 0 or highest == -math.inf:
            return gap, last_taken, highest
        width = vectors[UPPER, chosen] - vectors[LOWER, chosen]
        if width > free_runs:
            return gap + free_runs * highest, highest, highest
        gap = gap + width * highest
        free_runs = free_runs - width
        last_taken = highest
        vectors[SPARE, chosen] = -math.inf


@inlined
def exchange(data: Data, limits: NodeLimits | None, scratch: Scratch, size: int, value: float) -> tuple[float, float]:
    """Move weight to the most sensitive candidate from the best giver.

    Return the new value, and the factor by which det M was multiplied. That factor is 0 if no weight could move.
    """
    vectors = scratch.vectors
    is_trace = data.targets == 0
    taker = _best_taker(vectors, size)
    if taker < 0:
        return value, 0.0
    _multiply(data, scratch, size, taker, np.intp(0))
    giver, newton_amount = _best_giver(data, limits, scratch, size, taker, value)
    if giver < 0:
        return value, 0.0

    d, e = _products(vectors, taker, giver)
    a, b, c, f = gain_curve(d, e, is_trace)
    can_give = vectors[AMOUNT, giver] - vectors[LOWER, giver]
    can_take = vectors[UPPER, taker] - vectors[AMOUNT, taker]
    t = min(newton_amount, can_take)
    if limits is None:
        t = best_amount(a, b, c, f, 0.0, min(can_give, can_take))
    if not determinant_factor(d, t) > tuning.NODE_FACTOR:  # The whole move would leave M nearly singular.
        t /= 2

    # A count that reaches its bound is set to it exactly.
    vectors[AMOUNT, giver] = vectors[LOWER, giver] if t == can_give else vectors[AMOUNT, giver] - t
    vectors[AMOUNT, taker] = vectors[UPPER, taker] if t == can_take else vectors[AMOUNT, taker] + t
    if limits is not None:
        for row in range(len(limits.activity)):
            limits.activity[row] += t * (
                limits.matrix[row, scratch.free[taker]] - limits.matrix[row, scratch.free[giver]]
            )
    _multiply(data, scratch, size, giver, np.intp(1))
    _update(scratch, size, woodbury(d, t), e if is_trace else woodbury(e, t), is_trace)
    gain = t * (a + b * t) / (1 + t * (c - f * t))
    value = value - gain if is_trace else value * math.exp(-math.log(1 + gain) / data.targets)
    return value, determinant_factor(d, t) + 1e-300  # The factor 0 would mean that nothing moved.


@inlined
def _best_taker(vectors: Array, size: int) -> int:
    """Return the most sensitive candidate that is below its upper bound, or -1 if there is none."""
    taker = -1
    highest = -math.inf
    for j in range(size):
        if vectors[SENSITIVITY, j] > highest and vectors[AMOUNT, j] < vectors[UPPER, j]:
            taker = j
            highest = vectors[SENSITIVITY, j]
    return taker


@inlined
def _best_giver(
    data: Data, limits: NodeLimits | None, scratch: Scratch, size: int, taker: int, value: float
) -> tuple[int, float]:
    """Return the giver whose move gains most, or -1 if none gains, and the amount t that it would give.

    A move is judged by the parabola `t (slope - curvature t / 2)`, whose slope is the difference in sensitivity. Its
    curvature is minus the second derivative at 0 of the gain, or for D of `log(1 + gain)`.
    """
    free, _, vectors, _, _ = scratch
    is_trace = data.targets == 0
    unit = 1 / value if is_trace else 1 / data.targets
    highest = vectors[SENSITIVITY, taker]
    giver = -1
    best_gain = 0.0
    amount = 0.0
    for j in range(size):
        slope = highest - vectors[SENSITIVITY, j]
        if vectors[AMOUNT, j] > vectors[LOWER, j] and slope > 0:
            d, e = _products(vectors, taker, j)
            a, b, c, _ = gain_curve(d, e, is_trace)
            curvature = unit * abs(2 * a * c - 2 * b + (0.0 if is_trace else a * a)) + 1e-30
            if limits is not None:
                for row in range(len(limits.activity)):
                    step = limits.matrix[row, free[taker]] - limits.matrix[row, free[j]]
                    share = 1.0 if limits.effective[row] else 0.25  # A limit that is slack now may come to bind.
                    curvature += share * tuning.AUGMENTATION / data.runs * step * step
            t = min(slope / curvature, vectors[AMOUNT, j] - vectors[LOWER, j])
            gain = t * (slope - curvature * t / 2)
            if gain > best_gain:
                giver = j
                best_gain = gain
                amount = t
    return giver, amount


@inlined
def _products(vectors: Array, taker: int, giver: int) -> tuple[Triple, Triple]:
    """Return the products through V, and through W, of the taker with itself, the pair, and the giver with itself."""
    d = (vectors[D, taker], vectors[V_TAKER, giver], vectors[D, giver])
    e = (vectors[E, taker], vectors[W_TAKER, giver], vectors[E, giver])
    return d, e


@inlined
def _multiply(data: Data, scratch: Scratch, size: int, candidate: int, side: np.intp) -> None:
    """Multiply V and W by the taker (`side` 0) or the giver (`side` 1), and those results by every free candidate.

    The short vectors hold V times the taker and the giver, and then W times each.
    """
    free, columns, vectors, squares, short = scratch
    k = len(data.K)
    row = free[candidate]
    for j in range(size):
        vectors[V_TAKER + side, j] = 0.0
        vectors[W_TAKER + side, j] = 0.0
    for x in range(k):
        by_V = 0.0
        by_W = 0.0
        for y in range(k):
            by_V += squares[V, x, y] * data.rows[row, y]
            by_W += squares[W, x, y] * data.rows[row, y]
        short[side, x] = by_V
        short[2 + side, x] = by_W
        for j in range(size):
            vectors[V_TAKER + side, j] += by_V * columns[x, j]
        if data.targets < k:  # For D with no nuisance parameters, W is zero.
            for j in range(size):
                vectors[W_TAKER + side, j] += by_W * columns[x, j]


@inlined
def _update(scratch: Scratch, size: int, s: Triple, other: Triple, is_trace: bool) -> None:
    """Apply an exchange's update of rank two to d and e, and to V and W. `left_factors` explains the arguments."""
    _, columns, vectors, squares, short = scratch
    for j in range(size):
        u = (vectors[V_TAKER, j], vectors[V_GIVER, j])
        g = (vectors[W_TAKER, j], vectors[W_GIVER, j])
        p = left_factors(u, g, s, other, is_trace)
        vectors[D, j] -= p[0] * u[0] + p[1] * u[1]
        vectors[E, j] -= p[2] * g[0] + p[3] * g[1] + p[4] * u[0] + p[5] * u[1]
    for x in range(len(columns)):
        p = left_factors((short[0, x], short[1, x]), (short[2, x], short[3, x]), s, other, is_trace)
        for y in range(len(columns)):
            squares[V, x, y] -= p[0] * short[0, y] + p[1] * short[1, y]
            squares[W, x, y] -= p[2] * short[2, y] + p[3] * short[3, y] + p[4] * short[0, y] + p[5] * short[1, y]
