"""The term `gp(x, y, range=900, var=0.6, kernel='matern52')`, which adds a Gaussian random field to a model."""

import ast
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aopt.core.arguments import number
from aopt.errors import InputError, listing, suggestion
from aopt.linalg.arrays import Array
from aopt.tables.names import Token

_EXAMPLE = "gp(x, y, range=900, var=0.6, kernel='matern52')"
_KEYWORDS = ("range", "var", "kernel")


def _matern32(h: Array) -> Array:
    a = math.sqrt(3) * h
    return (1 + a) * np.exp(-a)


def _matern52(h: Array) -> Array:
    a = math.sqrt(5) * h
    return (1 + a * (1 + a / 3)) * np.exp(-a)


def _spherical(h: Array) -> Array:
    h = np.minimum(h, 1.0)
    return 1 - h * (1.5 - 0.5 * h * h)


# Each kernel gives the correlation between two sites from h, which is their distance in units of the range.
KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda h: np.exp(-h),
    "matern32": _matern32,
    "matern52": _matern52,
    "gaussian": lambda h: np.exp(-h * h / 2),
    "spherical": _spherical,
}
_SPHERICAL_DIMENSIONS = 3  # In more dimensions the spherical kernel can give negative variances.


def mentions_field(text: str) -> bool:
    """Tell whether a formula seems to call `gp`, before its table has been read."""
    return isinstance(text, str) and bool(re.search(r"(?<![\w.`])gp\s*\(", text))


@dataclass(frozen=True)
class FieldTerm:
    """A random field over some numeric `columns`, with one of the `ranges` for each column."""

    columns: tuple[str, ...]
    ranges: tuple[float, ...]
    variance: float
    kernel: str

    @classmethod
    def read(cls, arguments: list[list[Token]]) -> "FieldTerm":
        """Read the arguments of `gp`, each of which is a list of tokens."""
        columns = []
        given: dict[str, Any] = {}
        for tokens in arguments:
            name = tokens[0].text if tokens else ""
            if len(tokens) == 1 and tokens[0].kind == "column" and name not in columns:
                columns.append(name)
            elif len(tokens) < 3 or tokens[1].text != "=" or name in given:
                written = "".join(token.text for token in tokens)
                raise InputError(f"gp(...) cannot take {written!r}; name each column and option once, as in {_EXAMPLE}")
            elif name not in _KEYWORDS:
                raise InputError(f"gp(...) has no option {name!r}{suggestion([name], _KEYWORDS)}; write {_EXAMPLE}")
            else:
                given[name] = _literal(name, tokens[2:])
        if not columns or "range" not in given:
            raise InputError(f"gp(...) needs the sites' coordinates, and a range in their units, as in {_EXAMPLE}")
        kernel = given.get("kernel", "matern52")
        if not isinstance(kernel, str) or kernel not in KERNELS:
            raise InputError(f"gp(...) has no kernel {kernel!r}; choose one of {listing(KERNELS, len(KERNELS))}")
        if kernel == "spherical" and len(columns) > _SPHERICAL_DIMENSIONS:
            raise InputError("the spherical kernel is no covariance in more than three dimensions; use 'exponential'")
        ranges = given["range"] if isinstance(given["range"], list | tuple) else [given["range"]] * len(columns)
        if len(ranges) != len(columns):
            raise InputError(f"gp(...) needs one range, or one for each of {listing(columns)}, not {len(ranges)}")
        ranges = tuple(number("the range of gp(...)", each) for each in ranges)
        return cls(tuple(columns), ranges, number("the var of gp(...)", given.get("var", 1.0)), kernel)

    def correlation(self, distances: Array) -> Array:
        """Return the correlations at these distances, which are in units of the range."""
        return KERNELS[self.kernel](distances)

    @property
    def words(self) -> str:
        ranges = self.ranges if len(set(self.ranges)) > 1 else self.ranges[:1]
        shown = ", ".join(f"{each:g}" for each in ranges)
        noun = "ranges" if len(ranges) > 1 else "range"
        columns = ", ".join(self.columns)
        return f"over {columns}, with the {self.kernel} kernel, {noun} {shown} and variance {self.variance:g}"


def _literal(name: str, tokens: list[Token]) -> Any:
    """Return the value of an option. R's `c(1, 2)` is a list."""
    text = "".join(token.text for token in tokens)
    try:
        return ast.literal_eval(re.sub(r"^c\(", "(", text))
    except (ValueError, SyntaxError, TypeError):
        raise InputError(f"gp(...) cannot read {name}={text}; write its value out, as in {_EXAMPLE}") from None
