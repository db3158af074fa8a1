"""Conditions on factors, as the sums and tables that a compiled search can check."""

import ast
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from aopt.errors import NoLatticeError
from aopt.exact.lattice import Filters
from aopt.linalg.arrays import Array, Mask
from aopt.tables.expressions import Expression, Values, required_parts, room_of
from aopt.tables.sizes import quoted
from aopt.tables.spaces.factors import Axis
from aopt.tables.spaces.polytope import linear_form

LARGEST_TABLE = 2**22 + 2**13
_ROUNDING = 1e-13

# A filter holds a score for each level of some factors, the limits on their sum, and any table that the sum indexes.
_Filter = tuple[dict[int, Array], float, float, Mask | None]


def lattice_filters(levels: Sequence[int], found: Sequence[_Filter]) -> Filters:
    first = np.cumsum([0, *levels])
    scores = np.zeros((len(found), first[-1]))
    starts = np.full(len(found), -1, dtype=np.intp)
    tables = [np.zeros(0, dtype=bool)]
    for c, (by_factor, _, _, table) in enumerate(found):
        for f, score in by_factor.items():
            scores[c, first[f] : first[f + 1]] = score
        if table is not None:
            starts[c] = sum(map(len, tables))
            tables.append(table)
    low, high = (np.array([each[end] for each in found], dtype=float) for end in (1, 2))
    return Filters(first[:-1], scores, low, high, starts, np.concatenate(tables))


def tabulated(factors: Sequence[int], passes: Mask) -> _Filter:
    """Return a filter that looks a setting up in the table `passes`, which has one axis for each of the factors."""
    strides = [math.prod(passes.shape[axis + 1 :]) for axis in range(passes.ndim)]
    scores = {
        f: stride * np.arange(count, dtype=float)
        for f, stride, count in zip(factors, strides, passes.shape, strict=True)
    }
    return scores, -math.inf, math.inf, passes.ravel()


def filters_on(axes: Sequence[Axis], conditions: Sequence[Expression]) -> Filters:
    found: list[_Filter] = []
    for condition in conditions:
        for part in required_parts(condition.tree):
            found += _of(axes, condition, part)
    return lattice_filters([len(axis.labels) for axis in axes], found)


def combinations_of(
    axes: Sequence[Axis], expression: Expression, part: ast.expr
) -> tuple[list[int], Callable[[], Values]]:
    """Return the factors that a part of an expression names, and a function that lists all their combinations."""
    names = expression.named_in(part)
    factors = [f for f, axis in enumerate(axes) if axis.name in names]

    def listed() -> Values:
        grids = np.meshgrid(*(axes[f].values(expression.columns[axes[f].name]) for f in factors), indexing="ij")
        return {axes[f].name: grid.ravel() for f, grid in zip(factors, grids, strict=True)}

    return factors, listed


def _of(axes: Sequence[Axis], condition: Expression, part: ast.expr) -> Iterator[_Filter]:
    factors, values = combinations_of(axes, condition, part)
    shape = [len(axes[f].labels) for f in factors]
    if not factors:  # a constant part has already held for the sample of the grid
        return
    if math.prod(shape) <= LARGEST_TABLE:
        yield tabulated(factors, condition.holds(values(), part).reshape(shape))
    elif linear := _linear(condition, part, {f: axes[f] for f in factors}):
        yield linear
    else:
        raise NoLatticeError(
            f"the grid is too large to list, and then --where may join many factors only in a linear inequality, "
            f"which {quoted(condition.text)} is not; split it into conditions on fewer factors"
        )


def _may_bend(node: ast.AST) -> bool:
    """Tell whether a node applies a power, a function or a comparison to a column, and so may not be linear.

    `linear_form` cannot tell, because it probes no negative values, and so would take `abs(x)` for x.
    """
    power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
    has_column = any(isinstance(part, ast.Name) and part.id.startswith("_") for part in ast.walk(node))
    return has_column and (power or isinstance(node, ast.Call | ast.Compare))


def _linear(condition: Expression, part: ast.expr, axes: dict[int, Axis]) -> _Filter | None:
    if not isinstance(part, ast.Compare):
        return None
    room = room_of(part)
    if room is None or any(map(_may_bend, ast.walk(room))):
        return None
    form = linear_form(condition, room, [axis.name for axis in axes.values()])
    if form is None:
        return None
    slopes = zip(form, axes.items(), strict=False)
    scores = {f: slope * axis.values(condition.columns[axis.name]) for slope, (f, axis) in slopes}
    size = abs(form[-1]) + sum(np.abs(score).max() for score in scores.values())
    # A strict inequality stays clear of the boundary by more than a condition allows for rounding.
    margin = 1e-9 * size if isinstance(part.ops[0], ast.Lt | ast.Gt) else -_ROUNDING * size
    return scores, margin - form[-1], math.inf, None
