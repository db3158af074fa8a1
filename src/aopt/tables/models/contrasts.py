"""The vector c of the c criterion: coefficients, a setting to predict, or a difference of two settings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.arguments import finite_array
from aopt.errors import InputError, listing
from aopt.linalg.arrays import Array
from aopt.sheets.columns import Column, complete_rows
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Table, comparable
from aopt.tables.models.model import Model
from aopt.tables.models.nonlinear import NonlinearModel
from aopt.tables.names import named_values
from aopt.tables.options import Options


def compared_settings(model: Model, options: Options) -> Iterator[tuple[float, Table, pd.DataFrame]]:
    """Yield the settings of `--at` and `--versus`, each as its sign, its table and its values."""
    for sign, given, flag in ((1.0, options.at, "--at"), (-1.0, options.versus, "--versus")):
        if given is not None:
            yield sign, *read_setting(model.columns, given, flag)


def contrast_gradients(model: Model, options: Options, guesses: Array | None = None) -> Array | None:
    """Return the gradient of `--contrast` at each guess, or at the typical guess if none are given.

    Return None unless the contrast is an expression in the parameters of a nonlinear model.
    """
    if not (isinstance(model, NonlinearModel) and isinstance(options.contrast, str)) or "=" in options.contrast:
        return None
    return model.function_of(options.contrast, model.guess.typical[None] if guesses is None else guesses)[1]


def contrast_values(model: Model, options: Options, guesses: Array) -> Array:
    """Return the value of `--contrast` at each guess."""
    if isinstance(model, NonlinearModel) and contrast_gradients(model, options) is not None:
        return model.function_of(str(options.contrast), guesses)[0]
    return guesses @ target_vector(model, options)


def target_vector(model: Model, options: Options) -> Array:
    if options.at is not None:
        vector = np.sum(
            [sign * model.rows(table, values)[0] for sign, table, values in compared_settings(model, options)], axis=0
        )
    elif (gradients := contrast_gradients(model, options)) is not None:
        vector = gradients[0]
    else:
        assert options.contrast is not None
        vector = _coefficients(model, options.contrast)
    if not vector.any():
        raise InputError("the contrast is zero, so there is nothing to estimate; give a term, or settings that differ")
    return vector


def read_setting(
    columns: Mapping[str, Column], given: str | Mapping[str, Any], flag: str
) -> tuple[Table, pd.DataFrame]:
    """Read `name=value` pairs for all these columns. Return them as a table of one row, and as its values."""
    setting = named_values(given, list(columns), flag)
    if missing := [name for name in columns if name not in setting]:
        raise InputError(f"{flag} needs a value for every column of the model; missing: {listing(missing)}")
    table = Table(pd.DataFrame([setting], dtype=object), np.array([1]), flag)
    return complete_rows(table, columns)


def _coefficients(model: Model, given: str | Sequence[float] | Mapping[str, float]) -> Array:
    values: Sequence[Any]
    if isinstance(given, str) and comparable(given) in model.names:
        given = {comparable(given): 1.0}
    if isinstance(given, Mapping) or (isinstance(given, str) and "=" in given):
        named = named_values(given, model.names, "--contrast")
        values = [named.get(name, 0.0) for name in model.names]
    else:
        values = given.split(",") if isinstance(given, str) else given
    numbers = [parse_number(value, ".") if isinstance(value, str) else value for value in values]
    if len(numbers) != len(model.names) or None in numbers:
        raise InputError(
            f"--contrast needs a term, TERM=NUMBER pairs, or {len(model.names)} numbers for: {listing(model.names, 20)}"
        )
    vector = finite_array("contrast", np.array(numbers))
    for name, entry in zip(model.names, vector, strict=True):
        if entry and "[contrast " in name:
            raise InputError(f"the term {name} is no level's effect; compare levels with --at and --versus instead")
    return vector
