"""The left-hand side of a formula, read from a table: measurements, or successes out of trials."""

import ast
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aopt.errors import InputError, warn
from aopt.linalg.arrays import Array, Mask
from aopt.sheets.columns import Column
from aopt.sheets.spelling import TRUTH
from aopt.sheets.table import Table, cell_text
from aopt.sheets.values import read_numbers, unique_cells
from aopt.tables.expressions import Expression
from aopt.tables.guesses.arithmetic import FUNCTIONS, Arithmetic
from aopt.tables.names import split_list

_EXAMPLE = "a column, or arithmetic such as log(yield)"
_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null"}
_ANSWERS = {word: float(truth) for word, truth in TRUTH.items()} | {"yes": 1.0, "no": 0.0}
_INVERSES: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log2": np.exp2,
    "log10": lambda values: 10.0**values,
    "log1p": np.expm1,
    "sqrt": lambda values: np.maximum(values, 0) ** 2,
}


class Scale(NamedTuple):
    """A left-hand side of the form `function(column + shift)`, which can be turned back into the column's units."""

    function: str
    column: str
    shift: float

    def applied(self, value: float) -> float:
        with np.errstate(all="ignore"):
            return float(FUNCTIONS[self.function](value + self.shift))

    def undone(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return _INVERSES[self.function](values) - self.shift

    @property
    def gives_ratios(self) -> bool:
        """Tell whether a difference on this scale is a ratio in the column's units."""
        return self.function in ("log", "log2", "log10") and not self.shift


def read_scale(left: str, table: Table) -> Scale | None:
    parts = re.fullmatch(rf"({'|'.join(_INVERSES)})\s*\(\s*`?(.+?)`?\s*(?:\+\s*(\d*\.?\d+)\s*)?\)", left)
    if parts is None or table.find(left) or (column := table.find(parts[2])) is None:
        return None
    return Scale(parts[1], column, float(parts[3] or 0))


class Responses(NamedTuple):
    """Each row's response `y`, which is NaN if it is empty.

    A binomial one is the share of successes in its `trials`.
    """

    y: Array
    trials: Array


def read_responses(left: str, table: Table, family: str) -> Responses:
    """Evaluate the left-hand side. A binomial one may be `successes / trials` or `cbind(successes, failures)`."""
    pair = re.fullmatch(r"cbind\((.*)\)", left)
    if pair and (family != "binomial" or len(split_list(pair[1])) != 2):
        raise InputError(
            "cbind(successes, failures) needs two counts and --family binomial; give each response its own --model"
        )
    if pair:
        successes, failures = split_list(pair[1])
        left = f"({successes}) / (({successes}) + ({failures}))"
    expression = Expression(
        left, table, lambda name: Column(name, "number"), "the response", tuple(FUNCTIONS), _EXAMPLE
    )
    columns = {name: _numbers(table, name, family) for name in expression.columns}
    if not columns:
        raise InputError(f"the response {left!r} names no column of {table.source}")
    if _is_sum_of_columns(expression.tree):
        warn(f"the response {left} is fitted as one sum; to analyse each response, give each its own --model")
    is_given = ~np.isnan(list(columns.values())).any(axis=0)
    y = Arithmetic(expression, [])(columns, len(table), np.zeros((1, 0)))[0][0]
    trials = np.ones(len(table))
    tree = expression.tree
    if family == "binomial" and isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Div):
        trials = np.broadcast_to(expression.numbers(columns, tree.right), len(table))
    for is_wrong, need in _faults(y, trials, family):
        if (is_given & is_wrong).any():
            row = np.argmax(is_given & is_wrong)
            cells = " and ".join(f"{name} = {cell_text(table.column(name).iloc[row])}" for name in columns)
            raise InputError(f"{table.source}, row {table.lines[row]}: with {cells}, the response is not {need}")
    return Responses(np.where(is_given, y, np.nan), trials)


def _is_sum_of_columns(tree: ast.expr) -> bool:
    if not (isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add)):
        return False
    return all(any(isinstance(node, ast.Name) for node in ast.walk(side)) for side in (tree.left, tree.right))


def _faults(y: Array, trials: Array, family: str) -> list[tuple[Mask, str]]:
    """Return the rules that responses of this family must keep, each as the rows that break it and what it asks."""
    faults = [(~np.isfinite(y), "a finite number; change the left-hand side, or leave the run out with --exclude")]
    with np.errstate(invalid="ignore"):
        is_count = (np.abs(y * trials - np.rint(y * trials)) < 1e-6) & (y >= 0)
    if family == "binomial":
        need = "0 or 1, or successes out of whole trials; write those as in 'cured / treated ~ dose'"
        faults.append((~is_count | (y > 1) | (trials != np.rint(trials)) | (trials < 1), need))
    if family == "poisson":
        faults.append((~is_count, "a count, as --family poisson needs"))
    if family == "gamma":
        faults.append((y <= 0, "above zero, as --family gamma needs"))
    return faults


def _numbers(table: Table, name: str, family: str) -> Array:
    """Read a column of results. Only an empty cell or NA is missing, since a note such as "n.d." is itself a result."""
    codes, cells = unique_cells(table.column(name))
    texts = [cell_text(cell).casefold() for cell in cells]
    are_answers = set(texts) <= _EMPTY | set(_ANSWERS)
    if family == "binomial" and are_answers:
        return np.array([_ANSWERS.get(text, np.nan) for text in texts])[codes]
    advice = ", or empty the cell if the run gave no result"
    if are_answers:
        advice = ", or give --family binomial for results that are yes or no"
    numbers = read_numbers(table, name, advice)
    is_text = np.isnan(numbers) & np.array([text not in _EMPTY for text in texts])[codes]
    if is_text.any():
        row = int(is_text.argmax())
        raise InputError(
            f"{table.locate(row, name)}: {cell_text(cells[codes[row]])!r} is not a number; correct it{advice}"
        )
    return numbers
