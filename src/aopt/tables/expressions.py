"""Expressions on columns, such as a filter: arithmetic, comparisons and logic, and nothing else."""

import ast
import contextlib
import functools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from aopt.errors import InputError, suggestion
from aopt.linalg.arrays import Array, Mask
from aopt.sheets import times
from aopt.sheets.columns import SAME_NUMBER, Column, complete_rows, describe
from aopt.sheets.table import Table, comparable
from aopt.tables.names import Token, tokenise
from aopt.tables.sizes import parsed, quoted, require_short

ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "exp": np.exp}
_SPELLINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not ", "%": "e-2"}
_EXAMPLE = (
    """a condition such as "temp + 2 * time <= 100 and solvent != 'water'", """
    "with == for equality and quotes around text"
)

Values: TypeAlias = Mapping[str, Any] | pd.DataFrame


class Expression:
    """An expression is arithmetic or a condition on the columns of a table, parsed into a `tree`.

    The tree calls the i-th of the `columns` `_i`. `column_of` says what a column of the table holds. `calls` are
    further functions that the expression may name, which the caller then evaluates.
    """

    def __init__(
        self,
        text: str,
        table: Table,
        column_of: Callable[[str], Column],
        what: str = "the filter",
        calls: tuple[str, ...] = (),
        example: str = _EXAMPLE,
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"{what} must be text, not {text!r}")
        self.text = text
        self._what = what
        self._example = example
        require_short(what, text)
        if "%in%" in text:
            shown = re.sub(r"%in%\s*c\((.*?)\)", lambda m: f"in [{', '.join(map(str.strip, m[1].split(',')))}]", text)
            raise InputError(f"{what} {quoted(text)} is in R's spelling; write {shown.replace('%in%', 'in')[:300]}")
        tokens = tokenise(text, table, what, [*FUNCTIONS, *calls])
        self.columns = {token.text: column_of(token.text) for token in tokens if token.kind == "column"}
        self.names = {f"_{i}": name for i, name in enumerate(self.columns)}
        try:
            self.tree = parsed(what, text, "".join(map(self._spelled, tokens)).strip())
        except SyntaxError:
            raise self.unreadable() from None

    def _spelled(self, token: Token) -> str:
        if token.kind == "column":
            return f" _{list(self.columns).index(token.text)} "
        return f" {token.text} " if token.text.isalpha() else _SPELLINGS.get(token.text, token.text)

    def unreadable(self) -> InputError:
        return InputError(f"{self._what} {quoted(self.text)} cannot be read; write {self._example}")

    def named_in(self, node: ast.expr) -> set[str]:
        """Return the columns that a part of the expression names."""
        return {self.names[part.id] for part in ast.walk(node) if isinstance(part, ast.Name) and part.id in self.names}

    def written(self, node: ast.expr) -> str:
        """Return a part of the expression as text, with the columns' own names."""
        return re.sub(r"\b_\d+\b", lambda match: self.names.get(match[0], match[0]), ast.unparse(node))

    def holds(self, values: Values, node: ast.expr | None = None) -> Mask:
        """Tell for each row whether the condition, or the part `node` of it, is true."""
        return self._guarded(self._truth, node or self.tree, values)

    def numbers(self, values: Values, node: ast.expr | None = None) -> Array:
        return self._guarded(self._number, node or self.tree, values)

    def _guarded(self, reading: Callable[[ast.expr, Values], Any], node: ast.expr, values: Values) -> Any:
        try:
            with np.errstate(all="ignore"):
                return reading(node, values)
        except (TypeError, KeyError, OverflowError):
            raise self.unreadable() from None

    def _truth(self, node: ast.expr, values: Values) -> Any:
        if (column := self._text_column(node)) is not None and column.match(["TRUE", "FALSE"]):
            return self._compare(node, ast.Eq(), ast.Constant(True), values)
        value = np.asarray(self._evaluate(node, values))
        if value.dtype != bool:
            raise TypeError
        return value

    def _number(self, node: ast.expr, values: Values) -> Any:
        value = np.asarray(self._evaluate(node, values))
        if value.dtype.kind == "U" and (moments := times.readings([str(value)])):
            layouts = [column.layout for column in self.columns.values() if column.layout in moments]
            if layouts or len({time[0] for time in moments.values()}) == 1:
                return moments[layouts[0] if layouts and layouts[0] else next(iter(moments))][0]
        if value.dtype.kind in "OU":
            raise TypeError
        return value.astype(float, copy=False)

    def _evaluate(self, node: ast.expr, values: Values) -> Any:
        match node:
            case ast.Name(id=name):
                return np.asarray(values[self.names[name]])
            case ast.Constant(value=str() | int() | float() as value):
                return value
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return np.logical_not(self._truth(operand, values))
            case ast.UnaryOp(op=sign, operand=operand):
                return ARITHMETIC[type(sign)](self._number(operand, values))
            case ast.BinOp(left=left, op=operation, right=right):
                return ARITHMETIC[type(operation)](self._number(left, values), self._number(right, values))
            case ast.BoolOp(op=connective, values=parts):
                combine = np.logical_and if isinstance(connective, ast.And) else np.logical_or
                return functools.reduce(combine, (self._truth(part, values) for part in parts))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return FUNCTIONS[name](self._number(argument, values))
            case ast.Compare(left=left, ops=[relation], comparators=[right]):
                return self._compare(left, relation, right, values)
            case ast.Compare():
                return self._evaluate(ast.BoolOp(ast.And(), list(links(node))), values)
        raise TypeError

    def _text_column(self, node: ast.expr) -> Column | None:
        column = self.columns[self.names[node.id]] if isinstance(node, ast.Name) else None
        return None if column is None or column.numeric else column

    def _size(self, node: ast.expr, values: Values) -> Any:
        """Return the summed sizes of the numbers that the node adds up, since its rounding error grows with them."""
        match node:
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
                return self._size(left, values) + self._size(right, values)
            case ast.UnaryOp(op=ast.USub(), operand=inner) | ast.Call(func=ast.Name(id="abs"), args=[inner]):
                return self._size(inner, values)
        return np.abs(self._number(node, values))

    def _compare(self, left: ast.expr, relation: ast.cmpop, right: ast.expr, values: Values) -> Any:
        if isinstance(relation, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
            found = functools.reduce(
                np.logical_or, (self._compare(left, ast.Eq(), item, values) for item in right.elts)
            )
            return found if isinstance(relation, ast.In) else ~found
        if self._text_column(left) or self._text_column(right):
            equal = np.asarray(self._level(left, right, values) == self._level(right, left, values))
            return {ast.Eq: equal, ast.NotEq: ~equal}[type(relation)]
        # A setting on the boundary, like 0.1 + 0.2 <= 0.3, must not be lost to rounding.
        a = self._number(left, values)
        b = self._number(right, values)
        gap = np.abs(a - b)
        equal = gap <= SAME_NUMBER * (self._size(left, values) + self._size(right, values))
        equal &= gap < 0.5  # Long identifiers and time stamps stay apart, and so do infinities.
        below = (a < b) & ~equal
        above = (a > b) & ~equal
        outcomes = {
            ast.Eq: equal,
            ast.NotEq: ~equal,
            ast.Lt: below,
            ast.Gt: above,
            ast.LtE: below | equal,
            ast.GtE: above | equal,
        }
        return outcomes[type(relation)]

    def _level(self, node: ast.expr, other: ast.expr, values: Values) -> Any:
        """Return the value of one side of a comparison with a text column. A constant must match one of its levels."""
        column = self._text_column(other)
        if column is None or self._text_column(node):
            return self._evaluate(node, values)
        if not isinstance(node, ast.Constant):
            raise TypeError
        level = comparable(str(node.value))
        if level not in column.known and (match := column.match([level]).get(level)) is None:
            raise InputError(
                f"{self._what} names the level {level!r}, which no row has{suggestion([level], sorted(column.known))}"
            )
        return level if level in column.known else match


def links(chain: ast.Compare) -> list[ast.Compare]:
    """Return each comparison of two values in a chain. The chain `a < b < c` has two."""
    triples = zip([chain.left, *chain.comparators], chain.ops, chain.comparators, strict=False)
    return [ast.Compare(left, [relation], [right]) for left, relation, right in triples]


def comparisons(tree: ast.expr) -> list[ast.Compare]:
    """Return each comparison of two values, anywhere in an expression."""
    return [link for node in ast.walk(tree) if isinstance(node, ast.Compare) for link in links(node)]


def required_parts(node: ast.expr) -> Sequence[ast.expr]:
    """Return the parts of a condition that must all hold, splitting it at `and` and in chained comparisons."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        return [part for value in node.values for part in required_parts(value)]
    return links(node) if isinstance(node, ast.Compare) else [node]


def difference_of(link: ast.Compare) -> ast.expr:
    """Return the tree of a comparison's left side less its right."""
    return ast.BinOp(link.left, ast.Sub(), link.comparators[0])


def room_of(link: ast.Compare) -> ast.expr | None:
    """Return the tree that is positive where an inequality holds, or None if the comparison is no inequality."""
    if isinstance(link.ops[0], ast.Gt | ast.GtE):
        return difference_of(link)
    if isinstance(link.ops[0], ast.Lt | ast.LtE):
        return ast.UnaryOp(ast.USub(), difference_of(link))
    return None


def column_for_expression(table: Table, name: str) -> Column:
    """Describe a column for use in an expression. Dates and times compare as numbers, unless they are ambiguous."""
    column = describe(table, name, "plain")
    if column.layout is not None:
        with contextlib.suppress(InputError):
            return describe(table, name, "number")
    return column


def apply_filter(table: Table, condition: Expression) -> Table:
    """Return the rows of the table for which the condition holds. Raise an error if there are none."""
    table, values = complete_rows(table, condition.columns)
    kept = np.broadcast_to(condition.holds(values), len(table))
    if not kept.any():
        raise InputError(f"the filter {quoted(condition.text)} leaves no candidate; widen it")
    return table.take(kept)
