"""These compiled moves change one factor of a plan on a lattice, in one run or in all the runs of a whole plot.

A move changes a row a by some delta in the t entries that hold the factor. Given `u = V a`, for `V = M^-1`,

    b'V a = a'u + delta'u,        b'V b = a'u + 2 delta'u + delta'V delta,

for the new row b, and likewise for the form W of `solvers/exchanges.py`. So a move is scored in t^2 steps.
"""

import math
from typing import NamedTuple

import numpy as np

from aopt.exact import tuning
from aopt.exact.annealing.budgets import Budget, penalty_rise, settle
from aopt.exact.lattice import Filters, Lattice, Tallies
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.exchanges import Triple, determinant_factor, gain_curve, left_factors, woodbury
from aopt.system.compiled import entry, inlined

# The scratch array's rows hold V times the new row and the old (U), W times the same two rows (G), and delta.
NEW_U, OLD_U, NEW_G, OLD_G, DELTA = range(5)


class Products(NamedTuple):
    """A lattice's model, stored in flat arrays for the compiled moves.

    Entry j of a run's row is the product over w of `values[offsets[j, w] + level of factors[j, w]]`. Factor f has
    `levels[f]` levels, and appears in the entries `entries[first[f] : first[f + 1]]`.
    """

    values: Array
    offsets: Indices
    factors: Indices
    entries: Indices
    first: Indices
    levels: Indices

    @classmethod
    def of(cls, lattice: Lattice) -> "Products":
        used = lattice.terms > 0
        starts = np.cumsum([0] + [factor.functions.size for factor in lattice.factors])
        # Function 0 is all ones, so any unused factors pad the shorter products.
        factors = np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(), 1)].copy()
        offsets = starts[factors] + np.take_along_axis(lattice.terms, factors, 1) * lattice.levels[factors]
        values = np.concatenate([factor.functions.ravel() for factor in lattice.factors])
        first = np.append(0, np.cumsum(used.sum(axis=0)))
        return cls(values, offsets, factors, np.nonzero(used.T)[1].copy(), first, lattice.levels)


class State(NamedTuple):
    """A `plan` that is being annealed, with its runs' `rows`, its forms V and W, and its `value`.

    `trace` is True for a trace criterion, and False for D, which does not use W.
    """

    plan: Indices
    rows: Array
    V: Array
    W: Array
    scratch: Array
    value: float
    trace: bool

    def saved(self) -> "State":
        """Return a state with its own copy of what a move that is not made must restore."""
        return State(self.plan, self.rows.copy(), self.V.copy(), self.W.copy(), self.scratch, self.value, self.trace)


@inlined
def _passes(filters: Filters, run: Indices) -> bool:
    for c in range(len(filters.low)):
        total = 0.0
        for f in range(len(run)):
            total += filters.scores[c, filters.first[f] + run[f]]
        if not filters.low[c] <= total <= filters.high[c]:
            return False
        if filters.table[c] >= 0 and not filters.passes[filters.table[c] + int(total)]:
            return False
    return True


@inlined
def _copies(settings: Indices, run: Indices, width: int) -> int:
    """Count the settings that agree with the run in the first `width` factors. The level -1 agrees with any."""
    count = 0
    for i in range(len(settings)):
        f = 0
        while f < width and (settings[i, f] == run[f] or settings[i, f] < 0):
            f += 1
        count += f == width
    return count


@inlined
def _tally(tallies: Tallies, budget: Budget, plan: Indices, run: Indices, f: int, old: int) -> None:
    """Add to `budget.change` the effect of moving factor f from the level `old` to its present level in `run`.

    `run` is a row of `plan`, and already has the new level.
    """
    new = run[f]
    for t in range(len(tallies.limits)):
        if tallies.strides[t, f]:
            place = tallies.first[t]
            for other in range(len(run)):
                place += tallies.strides[t, other] * run[other]
            before = tallies.values[place + tallies.strides[t, f] * (old - new)]
            budget.change[tallies.limits[t]] += tallies.values[place] - before
    if tallies.cap < math.inf:
        width = tallies.made.shape[1]
        for level, sign in ((old, -1.0), (new, 1.0)):
            run[f] = level
            if _copies(plan, run, width) + _copies(tallies.made, run, width) > tallies.cap:
                budget.change[-1] += sign


@inlined
def _set_delta(products: Products, run: Indices, row: Array, entries: Indices, delta: Array) -> None:
    """Set `delta` to the change in these `entries` that turns `row` into the row for the run's present levels."""
    for x in range(len(entries)):
        product = 1.0
        for w in range(products.offsets.shape[1]):
            product *= products.values[products.offsets[entries[x], w] + run[products.factors[entries[x], w]]]
        delta[x] = product - row[entries[x]]


@inlined
def _rise(d: Triple, e: Triple, value: float, parameters: int, trace: bool) -> float:
    """Return a move's relative rise in the value, or for D the rise in the value's logarithm.

    The rise is infinite if the move would make M singular.
    """
    factor = determinant_factor(d, 1.0)
    if not factor > tuning.SINGULAR_SWAP:
        return math.inf
    a, b, _, _ = gain_curve(d, e, True)
    return -(a + b) / (factor * value) if trace else -math.log(factor) / parameters


@inlined
def _image(form: Array, row: Array, image: Array) -> float:
    """Set `image = form @ row`, and return `row' image`."""
    own = 0.0
    for x in range(len(row)):
        total = 0.0
        for y in range(len(row)):
            total += form[x, y] * row[y]
        image[x] = total
        own += total * row[x]
    return own


@inlined
def _triple(form: Array, image: Array, own: float, entries: Indices, delta: Array) -> Triple:
    """Return the form's values on the pairs of rows (new, new), (new, old) and (old, old).

    `image` is the form times the old row, and `own` is the form's value on (old, old).
    """
    linear = square = 0.0
    for x in range(len(entries)):
        line = form[entries[x]]
        total = line[entries[x]] * delta[x] / 2
        for y in range(x):
            total += line[entries[y]] * delta[y]
        square += total * delta[x]
        linear += image[entries[x]] * delta[x]
    return own + 2 * linear + 2 * square, own + linear, own


@inlined
def _images(V: Array, W: Array, row: Array, scratch: Array, trace: bool) -> tuple[float, float]:
    return _image(V, row, scratch[OLD_U]), _image(W, row, scratch[OLD_G]) if trace else 0.0


@inlined
def _triples(
    V: Array, W: Array, scratch: Array, own: tuple[float, float], entries: Indices, trace: bool
) -> tuple[Triple, Triple]:
    d = _triple(V, scratch[OLD_U], own[0], entries, scratch[DELTA])
    return d, _triple(W, scratch[OLD_G], own[1], entries, scratch[DELTA]) if trace else (0.0, 0.0, 0.0)


@inlined
def _shifted(form: Array, old: Array, new: Array, entries: Indices, delta: Array) -> None:
    """Set `new = old + form @ delta`."""
    for y in range(len(old)):
        new[y] = old[y]
    for x in range(len(entries)):
        line = form[entries[x]]
        step = delta[x]
        for y in range(len(old)):
            new[y] += step * line[y]


@inlined
def _make(V: Array, W: Array, scratch: Array, row: Array, entries: Indices, d: Triple, e: Triple, trace: bool) -> None:
    """Make a move: add delta to the row, and update V and W by rank two. `scratch` must hold the old row's images."""
    delta = scratch[DELTA]
    _shifted(V, scratch[OLD_U], scratch[NEW_U], entries, delta)
    if trace:
        _shifted(W, scratch[OLD_G], scratch[NEW_G], entries, delta)
    for x in range(len(entries)):
        row[entries[x]] += delta[x]
    s = woodbury(d, 1.0)
    u0, u1, g0, g1 = scratch[NEW_U], scratch[OLD_U], scratch[NEW_G], scratch[OLD_G]
    for x in range(len(V)):
        p = left_factors((u0[x], u1[x]), (g0[x], g1[x]), s, e, True)
        line = V[x]
        for y in range(len(V)):
            line[y] -= p[0] * u0[y] + p[1] * u1[y]
        if trace:
            line = W[x]
            for y in range(len(V)):
                line[y] -= p[2] * g0[y] + p[3] * g1[y] + p[4] * u0[y] + p[5] * u1[y]


@inlined
def _proposed(old: int, levels: int, draw: float) -> int:
    """Return a level to try in place of `old`, given a uniform number.

    Among very many levels a random one seldom helps, so half of the tries then go to an end or to a neighbour.
    """
    if levels <= tuning.FINE_LEVELS:
        return (old + 1 + int(draw * (levels - 1))) % levels
    if draw < 0.125:
        return 0
    if draw < 0.25:
        return levels - 1
    if draw < 0.375:
        return max(old - 1, 0)
    if draw < 0.5:
        return min(old + 1, levels - 1)
    return int((2 * draw - 1) * levels)


@entry
def sweep(
    products: Products,
    filters: Filters,
    tallies: Tallies,
    budget: Budget,
    moving: Indices,
    state: State,
    first: int,
    draws: Array,
    temperature: float,
) -> tuple[int, int, bool]:
    """Try to change each of the `moving` factors in each run, in place, starting at the run `first`.

    `draws[i, j]` holds two uniform numbers for the try of factor `moving[j]` in the i-th run visited. The first picks
    another level. The second applies Metropolis's rule: a move that raises the value by the share x is made with the
    probability `exp(-x / temperature)`.

    Return the numbers of moves tried and made, and a flag that is False if the sweep ended early because the updates
    had lost their accuracy.
    """
    plan, rows, V, W, scratch, value, trace = state
    is_limited = len(tallies.limits) > 0 or tallies.cap < math.inf
    tried = 0
    made = 0
    for i in range(len(draws)):
        run = plan[(first + i) % len(plan)]
        row = rows[(first + i) % len(plan)]
        known = False
        own = 0.0, 0.0
        for j in range(len(moving)):
            f = moving[j]
            old = run[f]
            run[f] = _proposed(old, products.levels[f], draws[i, j, 0])
            if run[f] == old or not _passes(filters, run):
                run[f] = old
                continue
            entries = products.entries[products.first[f] : products.first[f + 1]]
            if len(entries) == 0 and not is_limited:  # Only a filter uses this factor, so any level will do.
                continue

            delta = scratch[DELTA]
            _set_delta(products, run, row, entries, delta)
            if not known:
                own = _images(V, W, row, scratch, trace)
                known = True
            d, e = _triples(V, W, scratch, own, entries, trace)
            rise = _rise(d, e, value, len(V), trace)
            # A change that affects no entry of the row is made unless it costs a penalty. It does not count as a move.
            allowed = -tuning.REAL_GAIN - temperature * math.log(1 - draws[i, j, 1]) if len(entries) else 1e-12
            tried += len(entries) > 0
            if is_limited:
                _tally(tallies, budget, plan, run, f, old)
                allowed -= penalty_rise(budget)
                settle(budget, rise <= allowed)
            if not rise <= allowed:
                run[f] = old
                continue

            _make(V, W, scratch, row, entries, d, e, trace)
            value *= 1 + rise
            known = False
            made += len(entries) > 0
            if not 1 / tuning.CHAINABLE_RATIO < determinant_factor(d, 1.0) < tuning.CHAINABLE_RATIO:
                return tried, made, False
    return tried, made, True


@inlined
def _copy(source: Array, target: Array) -> None:
    for x in range(len(source)):
        for y in range(source.shape[1]):
            target[x, y] = source[x, y]


@entry
def move_plots(
    products: Products,
    filters: Filters,
    tallies: Tallies,
    budget: Budget,
    hard: Indices,
    first: Indices,
    state: State,
    saved: State,
    draws: Array,
    temperature: float,
) -> int:
    """Try to change each `hard` factor in all the runs of a plot at once, and return the number of moves made.

    Plot p has the runs from `first[p]` to before `first[p + 1]`, and the `draws` are used as in `sweep`. The runs
    change one after another, and the `saved` copy of the state undoes a move that is not made.
    """
    plan, rows, V, W, scratch, value, trace = state
    made = 0
    for i in range(len(draws)):
        start = first[i % (len(first) - 1)]
        stop = first[i % (len(first) - 1) + 1]
        for j in range(len(hard)):
            f = hard[j]
            old = plan[start, f]
            new = (old + 1 + int(draws[i, j, 0] * (products.levels[f] - 1))) % products.levels[f]
            entries = products.entries[products.first[f] : products.first[f + 1]]
            rise = 0.0
            accurate = True
            for run in range(start, stop):
                plan[run, f] = new
                if rise == math.inf or not _passes(filters, plan[run]):
                    rise = math.inf
                    continue
                _tally(tallies, budget, plan, plan[run], f, old)
                _set_delta(products, plan[run], rows[run], entries, scratch[DELTA])
                d, e = _triples(V, W, scratch, _images(V, W, rows[run], scratch, trace), entries, trace)
                rise += _rise(d, e, value, len(V), trace)
                accurate &= 1 / tuning.CHAINABLE_RATIO < determinant_factor(d, 1.0) < tuning.CHAINABLE_RATIO
                _make(V, W, scratch, rows[run], entries, d, e, trace)

            is_made = rise + penalty_rise(budget) < -tuning.REAL_GAIN - temperature * math.log(1 - draws[i, j, 1])
            settle(budget, is_made)
            source, target = (state, saved) if is_made else (saved, state)
            _copy(source.V, target.V)
            _copy(source.W, target.W)
            _copy(source.rows[start:stop], target.rows[start:stop])
            for run in range(start, stop):
                plan[run, f] = new if is_made else old
            made += is_made
            if is_made and not accurate:
                return made
    return made
