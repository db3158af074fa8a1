"""Arithmetic in columns and parameters, with its gradient by the complex step (Squire and Trapp, SIAM Review 40, 1998):

    df/dp = Im f(p + i h) / h,   to rounding for a tiny h, since nothing is subtracted.

The user's text is parsed, and only the operations below are applied to its tree.
"""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aopt.errors import InputError
from aopt.linalg.arrays import Array, Mask
from aopt.tables.expressions import ARITHMETIC, Expression
from aopt.tables.sizes import quoted

_STEP = 1e-60
# A derivative this many times larger than the function counts as infinite, like that of a square root at zero.
_STEEPEST = 1e20
# A setting of zero is nudged to the first of these at which the arithmetic is finite. Where a long double is a plain
# one, as on Windows and Apple silicon, the smallest ones overflow.
_NEAR_ZERO = (1e-200, 1e-100, 1e-50, 1e-25, 1e-12)
_SAME_LIMIT = 1e-9


def _power(base: Any, exponent: Any) -> Any:
    """Return `base**exponent` with the complex step intact.

    Plain complex powers do not suffice: they are undefined at zero, and lose the step for a negative base.
    """
    if np.iscomplexobj(exponent):
        return np.where((base == 0) & (exponent.real > 0), 0, base**exponent)
    if np.iscomplexobj(base):
        change = np.where(base.imag == 0, 0, exponent * base.real ** (exponent - 1) * base.imag)
        return base.real**exponent + 1j * change
    return base**exponent


_OPERATIONS: dict[type, Callable[..., Any]] = ARITHMETIC | {ast.Pow: _power}
_FROM_NUMPY = ("exp", "log", "sqrt", "log10", "log2", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh", "log1p")
FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    "atan": np.arctan,
    "abs": lambda x: x * np.sign(x.real),
}
# These functions return one of their last two arguments, so the complex step of the chosen one carries through.
CHOICES: dict[str, Callable[..., Any]] = {
    "pmax": lambda a, b: np.where(a.real >= b.real, a, b),
    "pmin": lambda a, b: np.where(a.real <= b.real, a, b),
    "ifelse": lambda condition, a, b: np.where(condition.real != 0, a, b),
}


class Arithmetic:
    """Evaluates an expression and its gradient in the `parameters`. The caller supplies its other columns."""

    def __init__(self, expression: Expression, parameters: list[str]) -> None:
        self._expression = expression
        self._parameters = parameters

    def __call__(self, columns: Mapping[str, Any], size: int, guesses: Array) -> tuple[Array, Array]:
        """Return the value and the gradient for each guess at each of `size` settings, with NaN where undefined."""
        given = {name: np.asarray(column)[None, :] for name, column in columns.items()}
        given |= {name: guesses[:, [j]] for j, name in enumerate(self._parameters)}
        shape = len(guesses), size
        with np.errstate(all="ignore"):
            values, gradients = self._with_gradient(given, shape)
            for nudge in _NEAR_ZERO:
                again = ~np.isinf(values) & ~(np.isfinite(values) & np.isfinite(gradients).all(axis=2))
                if not again.any():
                    break
                failed = {name: np.broadcast_to(each, shape)[again] for name, each in given.items()}
                limits, slopes, are_settled = self._limit(failed, int(again.sum()), nudge)
                again[again] = are_settled
                values[again], gradients[again] = limits[are_settled], slopes[are_settled]
        return values, gradients

    def _limit(self, given: dict[str, Any], size: int, nudge: float) -> tuple[Array, Array, Mask]:
        """Evaluate in long doubles, with settings of zero nudged to take the limit, as `(ed50 / dose)^h` needs.

        A large nudge may be too far from the limit. So the mask says where a still larger one gives the same results.
        """
        values, gradients = self._with_gradient(self._widened(given, nudge), (size,))
        if nudge == _NEAR_ZERO[0]:
            return values, gradients, np.ones(size, dtype=bool)
        near = np.column_stack([values, gradients])
        further = np.column_stack(self._with_gradient(self._widened(given, 10 * nudge), (size,)))
        agree = np.isfinite(near) & np.isclose(near, further, _SAME_LIMIT, _SAME_LIMIT)
        return values, gradients, agree.all(axis=1)

    def _widened(self, given: dict[str, Any], nudge: float) -> dict[str, Any]:
        numbers = {name: each.astype(np.longdouble) for name, each in given.items() if each.dtype.kind == "f"}
        settings = {name: each for name, each in numbers.items() if name not in self._parameters}
        return given | numbers | {name: np.where(each == 0, nudge, each) for name, each in settings.items()}

    def _with_gradient(self, given: dict[str, Any], shape: tuple[int, ...]) -> tuple[Array, Array]:
        values = np.broadcast_to(self._evaluate(self._expression.tree, given), shape).astype(np.float64)
        gradients = np.zeros((*shape, len(self._parameters)))
        for j, name in enumerate(self._parameters):
            if name in self._expression.columns:
                step = _STEP * np.where(given[name] == 0, 1.0, np.abs(given[name]))
                change = np.imag(self._evaluate(self._expression.tree, given | {name: given[name] + 1j * step}))
                finite = np.abs(change) <= _STEEPEST * _STEP * (1 + np.abs(values))
                gradients[..., j] = np.where(finite, change / step, np.nan)
        return values, gradients

    def _evaluate(self, node: ast.expr, given: Mapping[str, Any]) -> Any:
        expression = self._expression
        match node:
            case ast.Name(id=name) if name in expression.names and given[expression.names[name]].dtype.kind in "fc":
                return given[expression.names[name]]
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return np.float64(number)
            case ast.Attribute(value=ast.Name(id="np"), attr="pi"):
                return np.float64(np.pi)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATIONS:
                return _OPERATIONS[type(sign)](self._evaluate(operand, given))
            case ast.BinOp(left=left, op=operation, right=right) if type(operation) in _OPERATIONS:
                return _OPERATIONS[type(operation)](self._evaluate(left, given), self._evaluate(right, given))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
                return FUNCTIONS[name](self._evaluate(argument, given))
            case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]) if name in CHOICES:
                if len(parts) == (3 if name == "ifelse" else 2):
                    return CHOICES[name](*(self._evaluate(part, given) for part in parts))
            case ast.Compare() | ast.BoolOp():
                return expression.holds({name: np.real(each) for name, each in given.items()}, node).astype(float)
        raise InputError(
            f"{quoted(expression.text)} has {quoted(expression.written(node), 60)}, which is no arithmetic on numbers; "
            f"use + - * / ^, a condition such as (drug == 'A'), or {', '.join([*FUNCTIONS, *CHOICES])}"
        )
