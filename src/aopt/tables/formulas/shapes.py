"""What can be told of a model's terms before they are evaluated: how many columns they make, and their degree."""

import ast
import itertools
import math
from collections.abc import Mapping, Sequence

from aopt.tables.formulas.terms import Factor, Term
from aopt.tables.sizes import MAX_PARAMETERS

# Each function that makes several columns has a keyword that says how many, which is also its second argument.
_WIDTHS = {"poly": "degree", "bs": "df", "cr": "df", "cc": "df", "cs": "df", "ns": "df"}
_AFFINE = {"I", "center", "scale", "standardize"}
_CONSTANT = {"mean", "median", "quantile", "min", "max", "sum", "sd", "var"}


def _tree(factor: Factor) -> ast.expr | None:
    try:
        return ast.parse(factor.code[1:-1] if factor.code.startswith("{") else factor.code, mode="eval").body
    except SyntaxError:  # formulaic will name the fault
        return None


def _count(call: ast.Call, keyword: str) -> int | None:
    """Return the call's second argument or the given keyword's value if it is a whole number, and otherwise None."""
    given = [*call.args[1:2], *(option.value for option in call.keywords if option.arg == keyword)]
    value = given[0].value if given and isinstance(given[0], ast.Constant) else None
    return int(value) if isinstance(value, int | float) and value >= 0 and value == value // 1 else None


def _width(factor: Factor, counts: Mapping[str, int], text: set[str]) -> tuple[int, bool]:
    """Return the least number of columns or contrasts that a factor makes, and whether it is categorical."""
    tree = _tree(factor)
    if tree is None:
        return 1, False
    match tree:
        case ast.Call(func=ast.Name(id="C" | "I"), args=[ast.Name(id=alias), *_]) | ast.Name(id=alias):
            if factor.categorical or alias in text:
                return counts[alias] - 1, True
    width = 1
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and (keyword := _WIDTHS.get(ast.unparse(node.func))):
            width = max(width, _count(node, keyword) or 1)
    return width, False


def least_parameters(terms: Sequence[Term], counts: Mapping[str, int], text: set[str]) -> int:
    """Return a lower bound on the number of columns of the model matrix. It is usually exact.

    `counts` has the number of values of each alias, and `text` the aliases of the categorical columns.
    A term spans its contrasts crossed with every subset of its categorical factors, and each such piece counts once.
    """
    widths = {factor: _width(factor, counts, text) for factor in set(itertools.chain(*terms))}
    pieces: dict[frozenset[Factor], int] = {}
    for term in terms:
        categorical = [factor for factor in term if widths[factor][1]]
        whole = math.prod(widths[factor][0] + widths[factor][1] for factor in term)
        if whole > MAX_PARAMETERS:
            return whole
        categorical = [factor for factor in categorical if widths[factor][0]]
        numeric = [factor for factor in term if not widths[factor][1]]
        for size in range(len(categorical) + 1):
            for subset in itertools.combinations(categorical, size):
                pieces[frozenset([*numeric, *subset])] = math.prod(widths[f][0] for f in [*numeric, *subset])
    return sum(pieces.values())


def degree(terms: Sequence[Term], variables: set[str]) -> float:
    """Return the model's total degree in the aliases `variables`, or infinity if it is no polynomial in them."""
    trees = {factor: _tree(factor) for factor in set(itertools.chain(*terms))}
    degrees = {factor: math.inf if tree is None else _degree(tree, variables) for factor, tree in trees.items()}
    return max((sum(degrees[factor] for factor in term) for term in terms), default=0)


def _degree(node: ast.expr, variables: set[str]) -> float:
    if not any(isinstance(inner, ast.Name) and inner.id in variables for inner in ast.walk(node)):
        return 0
    match node:
        case ast.Name():
            return 1
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return _degree(operand, variables)
        case ast.BinOp(op=ast.Add() | ast.Sub(), left=left, right=right):
            return max(_degree(left, variables), _degree(right, variables))
        case ast.BinOp(op=ast.Mult(), left=left, right=right):
            return _degree(left, variables) + _degree(right, variables)
        case ast.BinOp(op=ast.Div(), left=left, right=right) if _degree(right, variables) == 0:
            return _degree(left, variables)
        case ast.BinOp(op=ast.Pow(), left=left, right=ast.Constant(value=int(power))) if power > 0:
            return power * _degree(left, variables)
        case ast.Call(func=ast.Name(id=name), args=[argument, *_]):
            name = name.partition("_again")[0]
            if name in _CONSTANT or name.startswith("np_"):
                return 0
            if name in _AFFINE or (name in ("coded", "poly") and len(node.args) + len(node.keywords) == 1):
                return _degree(argument, variables)
            if name in ("coded", "poly") and (order := _count(node, "degree")):
                return order * _degree(argument, variables)
    return math.inf
