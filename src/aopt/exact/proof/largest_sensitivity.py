"""Compute an upper bound on the largest sensitivity `a'Q a` over a lattice, without listing its candidates.

Each entry of Q adds a table over the few factors that its two columns hold. A symmetry shows as tables that do not
depend on a factor, or that do not change when two levels or two factors trade places. What is then left is
enumerated. Nothing is assumed: whatever is left out of the tables is added to the bound.
"""

import functools
import itertools
import math

import numpy as np

from aopt.exact.lattice import Lattice, LatticeFactor
from aopt.linalg.arrays import Array, Indices, largest

# Each key lists the factors that its table depends on, in increasing order.
Tables = dict[tuple[int, ...], Array]

_MOST_ENTRIES = 20_000
_LARGEST_TABLE = 200_000
_MOST_LOOKUPS = 50_000_000
# Differences below this share of the mean sensitivity are taken for rounding errors.
_SAME = 1e-12


def largest_sensitivity(lattice: Lattice, Y: Array) -> float:
    """Return an upper bound on `|Y'a|^2` over the lattice's candidates a, or infinity if none can be shown.

    A small lattice is enumerated, and only then are its filters heeded.
    """
    if lattice.combinations * len(Y) <= _MOST_LOOKUPS:
        return max(block.max(initial=0.0) for block in lattice.sensitivities(Y))
    Q = Y @ Y.T
    functions = [_deciding_levels(factor) for factor in lattice.factors]
    tolerance = _SAME * Q.trace()
    tables, rest = _tables(lattice, functions, Q, tolerance)
    # Each simplification below moves each table by at most the tolerance for each of its factors.
    rest += 4 * tolerance * sum(map(len, tables))
    tables = _without_idle_factors(tables, tolerance)
    for f in sorted({f for scope in tables for f in scope}):
        kept = _distinct_levels(tables, f, tolerance)
        if lattice.factors[f].quarters is not None:
            # If it is even in a factor x of degree 2, the sensitivity is `|p + q x^2|^2 + x^2 |r|^2`. That is convex
            # in x^2, so the end and the middle decide it over the whole range. A quartic that is even at five
            # symmetric points is even.
            if not _is_even(tables, f, tolerance):
                return math.inf
            kept = [0, 2]
        tables = {scope: table.take(kept, scope.index(f)) if f in scope else table for scope, table in tables.items()}
    return _maximum(tables, tolerance) + rest


def _deciding_levels(factor: LatticeFactor) -> Array:
    """Return a factor's functions at the levels that decide the largest sensitivity.

    The sensitivity is convex in a factor of degree 1, so only the two ends of such a factor matter.
    """
    if factor.degree is not None and factor.degree <= 1:
        return factor.functions[:, [0, -1]]
    return factor.functions if factor.quarters is None else factor.quarters


def _tables(lattice: Lattice, functions: list[Array], Q: Array, tolerance: float) -> tuple[Tables, float]:
    """Return tables for the entries of Q that matter most, and the most that the other entries can add."""
    terms = lattice.terms
    sizes = np.prod([np.abs(factor.functions).max(axis=1)[terms[:, f]] for f, factor in enumerate(lattice.factors)], 0)
    coefficients = np.triu(Q + Q.T - np.diag(Q.diagonal()))
    effects = (np.abs(coefficients) * np.outer(sizes, sizes)).ravel()
    tables: Tables = {}
    for position in largest(effects, _MOST_ENTRIES):
        if effects[position] <= tolerance:
            continue
        j, k = divmod(position, len(Q))
        scope = tuple(np.flatnonzero(terms[j] + terms[k]).tolist())
        parts = [functions[f][terms[j, f]] * functions[f][terms[k, f]] for f in scope]
        if math.prod(map(len, parts)) <= _LARGEST_TABLE:
            tables[scope] = tables.get(scope, 0.0) + functools.reduce(np.multiply.outer, parts, coefficients[j, k])
            effects[position] = 0.0
    return tables, float(effects.sum())


def _without_idle_factors(tables: Tables, tolerance: float) -> Tables:
    merged: Tables = {}
    for scope, table in tables.items():
        idle = tuple(axis for axis in range(len(scope)) if np.ptp(table, axis).max() <= tolerance)
        rest = tuple(f for axis, f in enumerate(scope) if axis not in idle)
        merged[rest] = merged.get(rest, 0.0) + np.max(table, axis=idle)
    return merged


def _by_level(tables: Tables, f: int) -> Array:
    """Return a matrix with a row for each level of factor f, which holds all the tables' entries at that level."""
    moved = [np.moveaxis(table, scope.index(f), 0) for scope, table in tables.items() if f in scope]
    return np.hstack([table.reshape(len(table), -1) for table in moved])


def _is_even(tables: Tables, f: int, tolerance: float) -> bool:
    entries = _by_level(tables, f)
    return bool(np.abs(entries - entries[::-1]).max() <= tolerance / 2)


def _distinct_levels(tables: Tables, f: int, tolerance: float) -> list[int]:
    entries = _by_level(tables, f)
    kept = [0]
    for level in range(1, len(entries)):
        if np.abs(entries[kept] - entries[level]).max(axis=1).min() > tolerance:
            kept.append(level)
    return kept


def _are_exchangeable(tables: Tables, f: int, g: int, tolerance: float) -> bool:
    for scope, table in tables.items():
        if f in scope or g in scope:
            image = [{f: g, g: f}.get(each, each) for each in scope]
            other = tables.get(tuple(sorted(image)))
            moved = table.transpose(np.argsort(image))
            if other is None or other.shape != moved.shape or np.abs(other - moved).max() > tolerance:
                return False
    return True


def _maximum(tables: Tables, tolerance: float) -> float:
    """Return an upper bound on the sum of the tables, over all combinations of levels.

    Among exchangeable factors only the number at each level matters, so we enumerate those cases. If there are too many
    cases, we add up each table's own maximum.
    """
    levels = {f: count for scope, table in tables.items() for f, count in zip(scope, np.shape(table), strict=True)}
    groups: list[list[int]] = []
    for f in levels:
        group = next((group for group in groups if _are_exchangeable(tables, group[0], f, tolerance)), None)
        if group is None:
            groups.append([f])
        else:
            group.append(f)
    counts = [math.comb(len(group) + levels[group[0]] - 1, len(group)) for group in groups]
    cases = math.prod(counts)
    if cases * (len(tables) + 10 * len(levels)) > _MOST_LOOKUPS:
        return float(sum(np.max(table) for table in tables.values()))
    points: dict[int, Indices] = {}
    for position, group in enumerate(groups):
        options = np.array(list(itertools.combinations_with_replacement(range(levels[group[0]]), len(group))))
        chosen = np.arange(cases) // math.prod(counts[:position]) % counts[position]
        points |= dict(zip(group, options[chosen].T, strict=True))
    total = sum(np.asarray(table)[tuple(points[f] for f in scope)] for scope, table in tables.items())
    # Any point is carried to one of these by at most two exchanges for each factor.
    return float(np.max(total)) + 4 * tolerance * sum(map(len, tables))
