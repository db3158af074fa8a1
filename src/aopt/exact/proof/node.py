"""Solve the relaxation at one node of the tree, `lower <= counts <= upper`, by exchanges between two candidates.

Its bound is the certificate's, `value / (1 + gap)`, as `rules.py` states it, and holds after any number of
exchanges. Linear limits enter through an augmented Lagrangian; the bound holds for any multipliers. A ridge larger
than Cholesky's rounding errors keeps M regular, and can only lower a value, so bounds hold at singular nodes too.
"""

import math
from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.exchanges import best_amount, determinant_factor, gain_curve, left_factors, woodbury
from aopt.system.compiled import inlined

# The first line names the rows of `Scratch.vectors`, and the second names the matrices in `Scratch.squares`.
D, E, SENSITIVITY, AMOUNT, LOWER, UPPER, LEFT, U0, U1, G0, G1 = range(11)
V, W, FACTOR, INVERSE = range(4)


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
    has an entry for each free candidate. `squares` holds k by k matrices, and `short` vectors of length k.
    """

    free: Indices
    columns: Array
    vectors: Array
    squares: Array
    short: Array


@inlined
def refresh(data: Data, scratch: Scratch, size: int, counts: Array) -> tuple[float, float]:
    """Compute V, W and their diagonals on the free candidates afresh. Return the value, and the trace of V."""
    rows = data.rows
    K = data.K
    (_, columns, vectors, squares, short) = scratch
    k = len(K)
    trace = data.targets == 0
    for x in range(k):
        for y in range(k):
            squares[FACTOR, x, y] = data.prior[x, y]
            squares[INVERSE, x, y] = x == y
            squares[V, x, y] = squares[W, x, y] = 0.0
    for j in range(len(rows)):
        if counts[j] > 0:
            for x in range(k):
                scaled = counts[j] * rows[j, x]
                for y in range(k):
                    squares[FACTOR, x, y] += scaled * rows[j, y]
    # Elimination on (M, I) turns the identity into the inverse of Cholesky's factor.
    value = 0.0
    spread = 0.0
    for x in range(k):
        pivot = squares[FACTOR, x, x]
        if not pivot > 0:
            return 0.0, math.inf
        if x >= k - data.targets:
            value -= math.log(pivot)
        for z in range(x + 1, k):
            ratio = squares[FACTOR, x, z] / pivot
            for y in range(k):
                squares[FACTOR, z, y] -= ratio * squares[FACTOR, x, y]
                squares[INVERSE, z, y] -= ratio * squares[INVERSE, x, y]
        pivot = 1 / math.sqrt(pivot)
        for y in range(k):
            squares[INVERSE, x, y] *= pivot
            spread += squares[INVERSE, x, y] * squares[INVERSE, x, y]
    for j in range(size):
        vectors[D, j] = vectors[E, j] = 0.0
    # V and W are sums of squares: of the rows of that inverse, and of the columns of Y (for D, of the nuisance rows).
    for term in range(k + (K.shape[1] if trace else k - data.targets)):
        form = V + (term >= k)
        diagonal = D + (term >= k)
        own = term < k or not trace
        for y in range(k):
            short[0, y] = squares[INVERSE, term % k, y] * own
        for x in range(0 if own else k):
            entry = 0.0
            for y in range(k):
                entry += squares[INVERSE, x, y] * K[y, term - k]
            value += entry * entry
            for y in range(k):
                short[0, y] += entry * squares[INVERSE, x, y]
        for j in range(size):
            vectors[U0, j] = 0.0
        for x in range(k):
            factor = short[0, x]
            if factor != 0:
                for y in range(k):
                    squares[form, x, y] += factor * short[0, y]
                for j in range(size):
                    vectors[U0, j] += factor * columns[x, j]
        for j in range(size):
            vectors[diagonal, j] += vectors[U0, j] * vectors[U0, j]
    return value if trace else K[0, 0] * math.exp(value / data.targets), spread


@inlined
def reduce_sensitivities(
    data: Data, limits: NodeLimits | None, scratch: Scratch, size: int, value: float, multipliers: Array
) -> float:
    """Set each free candidate's sensitivity over the value, less the multipliers' price for its use of the limits.

    Return the offset that the limits add to the gap.
    """
    vectors = scratch.vectors
    offset = 0.0
    of_d, of_e = (0.0, 1 / value) if data.targets == 0 else (1 / data.targets, -1 / data.targets)
    for j in range(size):
        vectors[SENSITIVITY, j] = of_d * vectors[D, j] + of_e * vectors[E, j]
    if limits is not None:
        augmentation = tuning.AUGMENTATION / data.runs
        for row in range(len(multipliers)):
            shifted = limits.activity[row] + multipliers[row] / augmentation
            nearest = min(max(shifted, limits.low[row]), limits.high[row])
            limits.effective[row] = effective = augmentation * (shifted - nearest)
            offset += effective * (nearest - limits.activity[row])
            for j in range(size if effective != 0 else 0):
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
        vectors[LEFT, j] = vectors[SENSITIVITY, j] if vectors[UPPER, j] > vectors[LOWER, j] else -math.inf
    while True:
        chosen = 0
        highest = -math.inf
        for j in range(size):
            if vectors[LEFT, j] > highest:
                chosen = j
                highest = vectors[LEFT, j]
        if free_runs <= 0 or highest == -math.inf:
            return gap, last_taken, highest
        width = vectors[UPPER, chosen] - vectors[LOWER, chosen]
        if width > free_runs:
            return gap + free_runs * highest, highest, highest
        gap = gap + width * highest
        free_runs = free_runs - width
        last_taken = highest
        vectors[LEFT, chosen] = -math.inf


@inlined
def _images(data: Data, scratch: Scratch, size: int, candidate: int, side: np.intp) -> None:
    """Store V and W times one candidate, and the products of those two vectors with every free candidate."""
    free, columns, vectors, squares, short = scratch
    k = len(data.K)
    row = free[candidate]
    for j in range(size):
        vectors[U0 + side, j] = vectors[G0 + side, j] = 0.0
    for x in range(k):
        u = g = 0.0
        for y in range(k):
            u += squares[V, x, y] * data.rows[row, y]
            g += squares[W, x, y] * data.rows[row, y]
        short[side, x] = u
        short[2 + side, x] = g
        for j in range(size):
            vectors[U0 + side, j] += u * columns[x, j]
        for j in range(size if data.targets < k else 0):
            vectors[G0 + side, j] += g * columns[x, j]


@inlined
def exchange(data: Data, limits: NodeLimits | None, scratch: Scratch, size: int, value: float) -> tuple[float, float]:
    """Move weight to the most sensitive candidate from the best donor.

    Return the new value, and the factor by which det M was multiplied. That factor is 0 if no weight could move.
    """
    free, _, vectors, squares, short = scratch
    trace = data.targets == 0
    k = len(data.K)
    j = size
    highest = -math.inf
    for y in range(size):
        if vectors[SENSITIVITY, y] > highest and vectors[AMOUNT, y] < vectors[UPPER, y]:
            j = y
            highest = vectors[SENSITIVITY, y]
    if j == size:
        return value, 0.0
    _images(data, scratch, size, j, np.intp(0))
    i = size
    best = 0.0
    newton = 0.0
    unit = 1 / value if trace else 1 / data.targets
    for y in range(size):
        slope = highest - vectors[SENSITIVITY, y]
        if vectors[AMOUNT, y] > vectors[LOWER, y] and slope > 0:
            d = (vectors[D, j], vectors[U0, y], vectors[D, y])
            e = (vectors[E, j], vectors[G0, y], vectors[E, y])
            a, b, c, _ = gain_curve(d, e, trace)
            curvature = unit * abs(2 * a * c - 2 * b + (0.0 if trace else a * a)) + 1e-30
            if limits is not None:
                for row in range(len(limits.activity)):
                    step = limits.matrix[row, free[j]] - limits.matrix[row, free[y]]
                    share = 1.0 if limits.effective[row] else 0.25  # A limit that is slack now may come to bind.
                    curvature += share * tuning.AUGMENTATION / data.runs * step * step
            t = min(slope / curvature, vectors[AMOUNT, y] - vectors[LOWER, y])
            gain = t * (slope - curvature * t / 2)
            if gain > best:
                i = y
                best = gain
                newton = t
    if i == size:
        return value, 0.0
    d = (vectors[D, j], vectors[U0, i], vectors[D, i])
    e = (vectors[E, j], vectors[G0, i], vectors[E, i])
    a, b, c, f = gain_curve(d, e, trace)
    giving = vectors[AMOUNT, i] - vectors[LOWER, i]
    taking = vectors[UPPER, j] - vectors[AMOUNT, j]
    t = min(newton, taking)
    if limits is None:
        t = best_amount(a, b, c, f, 0.0, min(giving, taking))
    if not determinant_factor(d, t) > tuning.NODE_FACTOR:
        t /= 2
    vectors[AMOUNT, i] = vectors[LOWER, i] if t == giving else vectors[AMOUNT, i] - t
    vectors[AMOUNT, j] = vectors[UPPER, j] if t == taking else vectors[AMOUNT, j] + t
    if limits is not None:
        for row in range(len(limits.activity)):
            limits.activity[row] += t * (limits.matrix[row, free[j]] - limits.matrix[row, free[i]])

    _images(data, scratch, size, i, np.intp(1))
    s = woodbury(d, t)
    other = e if trace else woodbury(e, t)
    for y in range(size):
        u0 = vectors[U0, y]
        u1 = vectors[U1, y]
        g0 = vectors[G0, y]
        g1 = vectors[G1, y]
        p = left_factors((u0, u1), (g0, g1), s, other, trace)
        vectors[D, y] -= p[0] * u0 + p[1] * u1
        vectors[E, y] -= p[2] * g0 + p[3] * g1 + p[4] * u0 + p[5] * u1
    for x in range(k):
        p = left_factors((short[0, x], short[1, x]), (short[2, x], short[3, x]), s, other, trace)
        for y in range(k):
            squares[V, x, y] -= p[0] * short[0, y] + p[1] * short[1, y]
            squares[W, x, y] -= p[2] * short[2, y] + p[3] * short[3, y] + p[4] * short[0, y] + p[5] * short[1, y]
    gain = t * (a + b * t) / (1 + t * (c - f * t))
    value = value - gain if trace else value * math.exp(-math.log(1 + gain) / data.targets)
    return value, determinant_factor(d, t) + 1e-300
