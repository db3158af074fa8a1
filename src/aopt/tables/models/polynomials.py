"""The rows of a polynomial model for runs whose numeric factors move, without the cost of evaluating its formula."""

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array
from aopt.tables.formulas.shapes import degree
from aopt.tables.models.model import Model


class Polynomial:
    """Computes a model's rows as products of powers of the named factors, raw or coded, times a fixed part."""

    def __init__(self, model: Model, values: pd.DataFrame, names: list[str]) -> None:
        places = {model.formula.aliases[name]: place for place, name in enumerate(names)}
        low, high = (np.asarray(end) for end in (model.values[names].min(), model.values[names].max()))
        self._middle = (low + high) / 2
        self._half = (high - low) / 2
        # The raw factors come first, and then the coded ones.
        self._powers = np.zeros((2 * len(names), len(model.names)))
        for term, columns in zip(model.terms, model.term_columns.values(), strict=True):
            for factor in term:
                if factor.base in places:
                    first = len(names) if factor.code.startswith("coded") else 0
                    self._powers[first + places[factor.base], columns] += factor.power
        anchor = np.tile(low + 0.8731 * (high - low), (len(values), 1))  # where no factor is zero, raw or coded
        self._fixed = model.evaluate(values.assign(**dict(zip(names, anchor.T, strict=True)))) / self._products(anchor)

    @classmethod
    def of(cls, model: Model, values: pd.DataFrame, names: list[str]) -> "Polynomial | None":
        """Return the polynomial for these runs, or None if the model is not polynomial in the named factors."""
        if not model.terms or degree(model.terms, {model.formula.aliases[name] for name in names}) == np.inf:
            return None
        polynomial = cls(model, values, names)
        rows = model.evaluate(values)
        errors = np.abs(polynomial.rows(values[names].to_numpy()) - rows)
        return (
            polynomial if (errors <= 1e-13 * np.abs(model.matrix[:2000]).max(axis=0).clip(np.abs(rows))).all() else None
        )

    def _products(self, points: Array) -> Array:
        products = np.ones((len(points), self._powers.shape[1]))
        for base, powers in zip(np.hstack([points, (points - self._middle) / self._half]).T, self._powers, strict=True):
            for power in np.unique(powers[powers != 0]):
                products[:, powers == power] *= (base**power)[:, None]
        return products

    def rows(self, points: Array) -> Array:
        """Return the rows with the named factors at these points, which may hold the runs several times over."""
        return np.tile(self._fixed, (len(points) // len(self._fixed), 1)) * self._products(points)
