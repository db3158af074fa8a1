"""Limits on a plan's totals (`--limit`), each expressed by how much of it one run uses."""

import ast
import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.sheets.columns import Column
from aopt.sheets.table import Table
from aopt.tables.expressions import Expression, Values
from aopt.tables.models.candidates import Candidates
from aopt.tables.models.outside import looked_up
from aopt.tables.sizes import quoted

_TOTALS = ("sum", "count")
# The sum of a condition, as in sum(arm == 'a'), is a count.
_SUM_OF_NUMBERS = re.compile(r"\bsum\s*\((?![^()]*(?:[=<>]| in )[^()]*\))")
_EXAMPLE = """a condition such as "sum(cost) <= 500" or "count(solvent == 'DMF') <= 4", with <=, >= or =="""


@dataclass(frozen=True)
class Summand:
    """A summand is one part of what a run uses: `factor` times the value of `node`.

    If it `counts`, the node is a condition, whose value is 1 where it holds and 0 elsewhere.
    """

    factor: float
    node: ast.expr
    counts: bool

    def at(self, expression: Expression, values: Values) -> Array:
        reading = expression.holds if self.counts else expression.numbers
        return self.factor * np.asarray(reading(values, self.node), dtype=np.float64)


@dataclass(frozen=True)
class Total:
    """A total requires a plan's sum of `per_run` to lie between `low` and `high`. `label` says what is summed."""

    expression: Expression
    candidates: Candidates
    summands: list[Summand]
    label: str
    low: float
    high: float

    @property
    def name(self) -> str:
        return f"the limit {quoted(self.expression.text)}"

    def per_run(self, table: Table) -> Array:
        values = cell_values(table, self.candidates, self.expression.columns, self.name)
        use = sum((summand.at(self.expression, values) for summand in self.summands), np.zeros(len(table)))
        if not (is_finite := np.isfinite(use)).all():
            raise InputError(f"{self.name} is not finite in row {table.lines[is_finite.argmin()]} of {table.source}")
        return use


def _with_shares(text: str, runs: int | None) -> str:
    """Rewrite each percentage that is compared with counts as that share of the runs, or of `count()` if None."""
    if not isinstance(text, str) or _SUM_OF_NUMBERS.search(text):
        return text

    def share(match: re.Match[str]) -> str:
        before = text[: match.start()]
        is_factor = before.rstrip().endswith("*") or text[match.end() :].lstrip().startswith("*")
        if is_factor or before.count("(") > before.count(")"):
            return match[0]
        return f"{match[0]} * count()" if runs is None else f"{float(match[1]) * runs / 100:.12g}"

    return re.sub(r"(\d+\.?\d*|\.\d+)%", share, text)


def read_limit(text: str, candidates: Candidates, runs: int | None, *, whole_runs: bool) -> list[Total]:
    """Return a total for each comparison between sums of `sum(...)`, `count(...)` and numbers.

    `runs` is the number of runs, or None if that may vary.
    """
    expression = Expression(
        _with_shares(text, runs), candidates.listed, candidates.column, "the limit", _TOTALS, _EXAMPLE
    )
    expression.text = text
    tree = expression.tree
    if not isinstance(tree, ast.Compare) or not all(
        isinstance(op, ast.LtE | ast.GtE | ast.Eq | ast.Lt | ast.Gt) for op in tree.ops
    ):
        raise expression.unreadable()
    sides = [_linear(expression, side) for side in (tree.left, *tree.comparators)]
    totals = []
    for left, relation, right in zip(sides, tree.ops, sides[1:], strict=False):
        total = _compared(expression, candidates, left, relation, right)
        # Weights can come as near to a bound as they like, so for them < is <=.
        totals.append(_strictly(total, candidates) if whole_runs and isinstance(relation, ast.Lt | ast.Gt) else total)
    return totals


def _strictly(total: Total, candidates: Candidates) -> Total:
    """Tighten a strict limit on a sum of whole numbers: a sum that is below 3 is at most 2."""
    per_run = total.per_run(candidates.table)
    if (per_run != np.rint(per_run)).any():
        raise InputError(
            f"{total.name} has < or > on a sum that need not be whole; write <= or >= with the last value allowed"
        )
    return replace(total, low=float(np.floor(total.low) + 1), high=float(np.ceil(total.high) - 1))


_Linear = list[tuple[float, ast.Call | None]]  # pairs of a coefficient and a total, or None for the constant


def _linear(expression: Expression, node: ast.expr) -> _Linear:
    def constant(part: ast.expr) -> float | None:
        if any(isinstance(name, ast.Name) and name.id in (*_TOTALS, *expression.names) for name in ast.walk(part)):
            return None
        return float(expression.numbers({}, part))

    def scaled(factor: float, part: ast.expr) -> _Linear:
        return [(factor * own, total) for own, total in _linear(expression, part)]

    if (number := constant(node)) is not None:
        return [(number, None)]
    match node:
        case ast.Call(func=ast.Name(id="sum"), args=[_]) | ast.Call(func=ast.Name(id="count"), args=[_] | []):
            return [(1.0, node)]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return scaled(-1, operand)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
            return scaled(1, left) + scaled(1 if isinstance(sign, ast.Add) else -1, right)
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as sign, right=right) if factor := constant(right):
            return scaled(factor if isinstance(sign, ast.Mult) else 1 / factor, left)
        case ast.BinOp(left=left, op=ast.Mult(), right=right) if (factor := constant(left)) is not None:
            return scaled(factor, right)
    raise expression.unreadable()


def _compared(
    expression: Expression, candidates: Candidates, left: _Linear, relation: ast.cmpop, right: _Linear
) -> Total:
    at_most = not isinstance(relation, ast.GtE | ast.Gt)
    at_least = not isinstance(relation, ast.LtE | ast.Lt)
    if all(total is None for _, total in left):
        left, right, at_most, at_least = right, left, at_least, at_most
    terms = left + [(-factor, total) for factor, total in right]
    totals = [(factor, total) for factor, total in terms if total is not None]
    bound = 0.0 - sum(factor for factor, total in terms if total is None)
    if not totals or not all(math.isfinite(factor) for factor, _ in terms):
        raise expression.unreadable()
    summands = [
        Summand(factor, total.args[0] if total.args else ast.Constant(True), ast.unparse(total.func) == "count")
        for factor, total in totals
    ]
    label = " ".join(_term(expression, *term) for term in totals).removeprefix("+ ")
    return Total(
        expression, candidates, summands, label, bound if at_least else -math.inf, bound if at_most else math.inf
    )


def _term(expression: Expression, factor: float, total: ast.Call) -> str:
    plain = ast.unparse(total.func) == "sum" and isinstance(total.args[0], ast.Name)
    size = "" if abs(factor) == 1 else f"{abs(factor):g} * "
    return f"{'-' if factor < 0 else '+'} {size}{expression.written(total.args[0] if plain else total)}"


def cell_values(table: Table, candidates: Candidates, columns: dict[str, Column], user: str) -> pd.DataFrame:
    """Return the values of some columns in a table's rows, looked up among the candidates if the table lacks them."""
    table = looked_up(table, candidates, list(columns))
    values = pd.DataFrame({name: column.read(table) for name, column in columns.items()}, index=range(len(table)))
    for name in columns:
        if (gaps := values[name].isna().to_numpy()).any():
            raise InputError(f"{table.locate(int(gaps.argmax()), name)} has no value, which {user} needs; fill it in")
    return values
