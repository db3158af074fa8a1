"""`--nonlinear`: a model that is arithmetic in columns and parameters. Its rows are its gradients in the parameters."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from aopt.errors import InputError, PlanningAdviceError, listing
from aopt.linalg.arrays import Array
from aopt.sheets.columns import Column, Use
from aopt.sheets.table import Table
from aopt.tables.expressions import Expression, column_for_expression
from aopt.tables.formulas.formula import Formula
from aopt.tables.guesses.arithmetic import CHOICES, FUNCTIONS, Arithmetic
from aopt.tables.guesses.guess import Guess
from aopt.tables.models.model import Model
from aopt.tables.sizes import quoted, require_candidates, require_parameters

_EXAMPLE = 'arithmetic such as "e0 + emax * dose / (ed50 + dose)"'


def _expression(text: str, what: str, table: Table, parameters: list[str]) -> Expression:
    # A column may be typed in any letter case, but K and k are two parameters.
    for word in re.findall(r"(?<![\w.])[^\W\d]\w*(?![\w.(])", re.sub(r"""`[^`]*`|'[^']*'|"[^"]*\"""", "", text)):
        is_known = word in parameters or any(
            word.casefold() in name.casefold() for name in table.columns if not name.isidentifier()
        )
        if not is_known and table.find(word) is None and word.casefold() in map(str.casefold, parameters):
            raise InputError(
                f"{what} has {word!r}, which needs a value of its own in --guess, since letter case counts"
            )
    names = pd.DataFrame(columns=[*table.columns, *parameters])
    both = Table(names, np.arange(0), f"{table.source}, nor a parameter in --guess")

    def column_of(name: str) -> Column:
        return Column(name, "number") if name in parameters else column_for_expression(table, name)

    return Expression(text, both, column_of, what, (*FUNCTIONS, *CHOICES), _EXAMPLE)


class NonlinearFormula(Formula):
    """A nonlinear formula is arithmetic in columns and `parameters`, which are the `offered` names that it uses."""

    def __init__(self, text: str, table: Table, offered: list[str]) -> None:
        self._offered = offered
        super().__init__(text, table)

    def _read(self, text: str, table: Table) -> list[str]:
        own = [name for name in self._offered if name not in table.columns]
        self.expression = _expression(text.strip(), "the model", table, own)
        used = self.expression.columns
        if both := [name for name in self._offered if name in used and name not in own]:
            raise InputError(f"{listing(both)} is both in --guess and a column of {table.source}; rename one of them")
        self.parameters = [name for name in own if name in used]
        if not self.parameters:
            raise InputError(f"the model {quoted(self.text)} has none of the parameters in --guess; write {_EXAMPLE}")
        return [name for name in used if name not in own]

    def uses(self) -> dict[str, Use]:
        return {name: "number" if self.expression.columns[name].numeric else "plain" for name in self.columns}


class NonlinearModel(Model):
    """A nonlinear model's rows are its gradients. `matrix` and `evaluate` take them at the typical guess."""

    def __init__(
        self,
        formula: NonlinearFormula,
        columns: Mapping[str, Column],
        table: Table,
        values: pd.DataFrame,
        done: pd.DataFrame,
        guess: Guess,
    ) -> None:
        self.guess = guess
        for name, column in formula.expression.columns.items():
            if not column.numeric:  # a condition may name a level that only the runs made have
                formula.expression.columns[name] = replace(column, known=[*column.known, *done[name].unique()])
        self._arithmetic = Arithmetic(formula.expression, guess.names)
        super().__init__(formula, columns, table, values, done, trim=False)

    def _fit(self, seen: pd.DataFrame, trim: bool) -> Array:
        self.terms = []
        self.names = self.guess.names
        require_parameters(len(self.names))
        require_candidates(len(self.table), len(self.names))
        return self.evaluate(self.values)

    @property
    def term_columns(self) -> dict[str, list[int]]:
        return {name: [j] for j, name in enumerate(self.names)}

    def raw_scales(self) -> dict[str, float]:
        return {}

    def evaluate(self, values: pd.DataFrame) -> Array:
        return self.predictor(values)(self.guess.typical[None])[1][0]

    def predictor(self, values: pd.DataFrame, rows: Array | None = None) -> Callable[[Array], tuple[Array, Array]]:
        columns = {name: column.to_numpy() for name, column in values.items()}

        def at(guesses: Array) -> tuple[Array, Array]:
            found, gradients = self._arithmetic(columns, len(values), guesses)
            if not (np.isfinite(found).all() and np.isfinite(gradients).all()):
                s, row, j = np.argwhere(~np.isfinite(np.dstack([found, gradients])))[0]
                part = f"the model's derivative in {self.names[j - 1]}" if j else "the model"
                raise not_finite(part, values.iloc[row], self.guess.written(guesses[s]))
            return found, gradients

        return at

    def function_of(self, text: str, guesses: Array) -> tuple[Array, Array]:
        """Return the value and the gradient of an expression in the parameters alone, at each guess."""
        nothing = replace(self.table, cells=pd.DataFrame(), source="the parameters")
        expression = _expression(text, "--contrast", nothing, self.names)
        found, gradients = Arithmetic(expression, self.names)({}, 1, guesses)
        is_finite = np.isfinite(found[:, 0] + gradients.sum(axis=(1, 2)))
        if not is_finite.all():
            guess = self.guess.written(guesses[is_finite.argmin()])
            raise InputError(f"--contrast {quoted(text)} is not finite for {guess}")
        return found[:, 0], gradients[:, 0]


def not_finite(part: str, setting: pd.Series, guess: str) -> InputError:
    where = listing(f"{name} = {value if isinstance(value, str) else f'{value:g}'}" for name, value in setting.items())
    return PlanningAdviceError(
        f"{part} is not finite at {where or 'any setting'} for the guess {guess}; "
        "narrow the settings or the guess, or leave the setting out with --where"
    )
