"""Uses interval arithmetic to tell whether a filter can still hold when some columns are known only by their range."""

import ast
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from aopt.tables.expressions import FUNCTIONS, Expression, Values, links

Range = tuple[Any, Any]
# This slack is far wider than the filter's own allowance for rounding, so that no feasible row is ever cut off.
_SLACK = 1e-9


def may_hold(condition: Expression, values: Values, ranges: Mapping[str, Range]) -> Any:
    """Tell for each row of `values` whether the condition may still hold.

    The answer is False only if no choice of the other columns, within any `ranges` given, meets the condition.
    """
    with np.errstate(all="ignore"):
        return _Bounds(condition, values, ranges).outcomes(condition.tree)[0]


class _Bounds:
    def __init__(self, condition: Expression, values: Values, ranges: Mapping[str, Range]) -> None:
        self._condition = condition
        self._values = values
        self._ranges = ranges

    def _is_known(self, node: ast.expr) -> bool:
        return all(name in self._values for name in self._condition.named_in(node))

    def outcomes(self, node: ast.expr) -> tuple[Any, Any]:
        """Return two masks: the rows in which the node can be true, and those in which it can be false."""
        if self._is_known(node):
            truth = self._condition.holds(self._values, node)
            return truth, ~truth
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self.outcomes(operand)[::-1]
            case ast.BoolOp(op=connective, values=parts):
                true, false = zip(*map(self.outcomes, parts), strict=True)
                if isinstance(connective, ast.And):
                    return functools.reduce(np.logical_and, true), functools.reduce(np.logical_or, false)
                return functools.reduce(np.logical_or, true), functools.reduce(np.logical_and, false)
            case ast.Compare(left=left, ops=[relation], comparators=[right]):
                return self._compared(left, relation, right)
            case ast.Compare():
                return self.outcomes(ast.BoolOp(ast.And(), list(links(node))))
        return np.True_, np.True_

    def _compared(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> tuple[Any, Any]:
        columns = (
            self._condition.columns[self._condition.names[side.id]]
            for side in (left, right)
            if isinstance(side, ast.Name)
        )
        if isinstance(relation, ast.In | ast.NotIn | ast.NotEq) or not all(column.numeric for column in columns):
            return np.True_, np.True_
        a_low, a_high = self._range(left)
        b_low, b_high = self._range(right)
        always_above = a_low - b_high > _SLACK * (1 + np.abs(a_low) + np.abs(b_high))
        always_below = b_low - a_high > _SLACK * (1 + np.abs(b_low) + np.abs(a_high))
        if isinstance(relation, ast.Eq):
            return ~(always_above | always_below), np.True_
        if isinstance(relation, ast.Lt | ast.LtE):
            return ~always_above, ~always_below
        return ~always_below, ~always_above

    def _range(self, node: ast.expr) -> Range:
        """Return a lower and an upper bound on the node's value. An unknown bound is NaN or infinite."""
        if self._is_known(node):
            return (np.asarray(self._condition.numbers(self._values, node)),) * 2
        match node:
            case ast.Name(id=name):
                return self._ranges.get(self._condition.names[name], (np.nan, np.nan))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                low, high = self._range(operand)
                return -high, -low
            case ast.BinOp(left=left, op=operation, right=right):
                return _combined(operation, self._range(left), self._range(right))
            case ast.Call(func=ast.Name(id="abs"), args=[argument]):
                return _absolute(*self._range(argument))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in FUNCTIONS:
                low, high = self._range(argument)
                return FUNCTIONS[name](low), np.where(np.isnan(FUNCTIONS[name](low)), np.nan, FUNCTIONS[name](high))
        return np.float64(np.nan), np.float64(np.nan)


def _absolute(low: Any, high: Any) -> Range:
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _combined(operation: ast.operator, a: Range, b: Range) -> Range:
    match operation:
        case ast.Add():
            return a[0] + b[0], a[1] + b[1]
        case ast.Sub():
            return a[0] - b[1], a[1] - b[0]
        case ast.Mult():
            corners = [x * y for x in a for y in b]
        case ast.Div():
            corners = [np.where(b[0] * b[1] > 0, np.divide(x, y), np.nan) for x in a for y in b]
        case ast.Pow():
            even = (b[0] == b[1]) & (b[0] % 2 == 0) & (b[0] > 0)
            ends = [
                np.where(even, size, np.where(a[0] >= 0, end, np.nan))
                for size, end in zip(_absolute(*a), a, strict=True)
            ]
            corners = [x**y for x in ends for y in b]
        case _:
            corners = [np.float64(np.nan)]
    return functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
