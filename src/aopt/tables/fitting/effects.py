"""The test of each term, and what the term does to the response in the user's units.

The terms are tested in the coding of the power analysis, so the test that is made is the one that was planned for.
Each hypothesis is a set of weighted sums of the fitted response at the runs' settings.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.linalg.span import covariance_roots, estimable_part, is_estimable
from aopt.tables.analysis.coding import CodedTerm, Coding
from aopt.tables.fitting.averages import Averages
from aopt.tables.fitting.comparisons import categorical_columns
from aopt.tables.fitting.estimates import FittedModel, FTest, Interval
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.models.basis import Basis
from aopt.tables.models.extent import Extent
from aopt.tables.models.model import Model


@dataclass(frozen=True)
class Hypothesis:
    """The `rows` whose products with the coefficients are zero without a term, as far as the runs can estimate them.

    If there is a `meaning`, the one row is a change in the response, and the text describes it, with `{}` for its size.
    That is the most that the term changes the response over the space, so all terms are on one scale.
    """

    rows: Array
    meaning: str = ""


@dataclass(frozen=True)
class Effect:
    """The `test` of a term, and any `change` that it makes, which `meaning` describes.

    It `is_separated` if the results would make its coefficients infinite, as an arm with no events does.
    """

    test: FTest
    change: Interval = Interval()  # noqa: RUF009
    meaning: str = ""
    is_separated: bool = False

    @classmethod
    def of(cls, hypothesis: Hypothesis, solution: FittedModel, alpha: float) -> "Effect":
        rows = hypothesis.rows
        if len(rows) == 0:
            return cls(FTest())
        change = solution.sums(rows).intervals(alpha)[0] if hypothesis.meaning else Interval()
        return cls(solution.test(rows), change, hypothesis.meaning, not solution.knows(rows).all())


class CodedRuns:
    """The distinct runs, in the coding of the power analysis over the ranges of the `extent`."""

    def __init__(self, data: Measurements, extent: Extent) -> None:
        self._data = data
        model = data.model
        offered = _stretched(model, extent)
        self._extent = Extent.of(data.candidates, data.sheet) if offered is None else extent
        distinct = model.values.drop_duplicates() if len(model.values.columns) else model.values[:1]
        self._coding = Coding(model, distinct, data.candidates.mixture, offered)
        self.as_written = self._coding.as_written
        self._coded = self._coding.columns
        root, self._missed = covariance_roots(self._coded)
        # Each coded coefficient is a weighted sum of the fitted values, whose weights are a row of `pinv(coded)`.
        weights = root @ (self._coded @ root).T
        self._sums = weights @ model.matrix[distinct.index]

    def aliases(self) -> list[str]:
        """Describe the relations among the coded terms. In raw units, these would involve clear main effects too."""
        names = [term.name for term in self._coding.terms for _ in term.columns.T]
        return Basis.of_rows(self._coded.round(12)).aliases(names) if self._missed.any() else []

    def hypotheses(self, averages: Averages) -> dict[str, Hypothesis]:
        """Return the hypothesis of each term, and then that of each sum of terms that the runs cannot tell apart."""
        found = {}
        aliased = []
        for term, L in self._coding.hypotheses(self._extent):
            if term.name == "Intercept":
                continue
            columns = categorical_columns(self._data.model, term.name)
            is_whole = is_estimable(L, self._missed)
            # As written, the coefficients of g in `g/x` would compare the levels at x = 0.
            if len(columns) == 1 and (self.as_written or not is_whole):
                found[term.name] = Hypothesis(self._differences(averages.rows(columns)[1]))
            elif not is_whole:  # As with an empty cell, the runs may still estimate a part of the term.
                found[term.name] = Hypothesis(estimable_part(L, self._missed) @ self._sums)
            elif len(L) == 1:
                found[term.name] = self._change(term, L)
            else:
                found[term.name] = Hypothesis(L @ self._sums)
            if len(L) == 1 and not is_whole:
                aliased.append((term, L))
        return found | dict(self._chains(aliased))

    def _differences(self, means: Array) -> Array:
        """Return independent rows that span the estimable differences among these adjusted means."""
        basis = self._data.basis
        differences = means[1:] - means[0]
        missed = np.linalg.qr(basis.span.null)[0]
        return np.asarray(estimable_part(differences / basis.unit, missed) * basis.unit)

    def _chains(self, aliased: list[tuple[CodedTerm, Array]]) -> Iterator[tuple[str, Hypothesis]]:
        """Yield the sums of terms that have the same column but for its sign, as in a fractional factorial."""
        chains: dict[bytes, list[tuple[float, CodedTerm, Array]]] = {}
        for term, L in aliased:
            column = term.columns[:, 0].round(9)
            sign = float(np.sign(column[np.abs(column).argmax()]))
            chains.setdefault((sign * column + 0.0).tobytes(), []).append((sign, term, L))  # -0.0 + 0.0 is 0.0.
        for (first_sign, first, total), *others in chains.values():
            name = first.name
            for sign, term, L in others:
                name += f" {'+' if sign == first_sign else '-'} {term.name}"
                total = total + sign * first_sign * L
            if is_estimable(total, self._missed):
                change = 2 * min(first.change, 1.0) * total
                yield name, Hypothesis(change @ self._sums, "an effect of {}, which any of these terms may cause")

    def _change(self, term: CodedTerm, L: Array) -> Hypothesis:
        """Return the hypothesis of a term with one coefficient, as a change in the response.

        A column that runs from -1 to 1, with the coefficient b, changes the response by 2 b. A square runs from 0 to 1,
        so its `change` is a half. The power analysis doubles that of an interaction, which we undo for a common scale.
        """
        model = self._data.model
        extent = self._extent
        has_a_share = not model.columns_of(term.name).isdisjoint(extent.shares)
        if has_a_share and self._data.candidates.mixture is None and term.name not in extent.ranges:
            # With a share left out of the model, the corners that measure this term are no blends.
            return Hypothesis(L @ self._sums)
        meaning = term.meaning
        if term.name in extent.ranges:
            meaning = meaning.replace("over its range", "from {:.6g} to {:.6g}".format(*extent.ends(term.name)))
        elif len(term.labels) == 2:
            base, other = map(_plain, term.labels)
            meaning = f"{{}} at {other} against {base}"
        elif term.factors:
            first, second = term.factors
            place = f"{second.name} = {second.labels[-1]}" if second.labels else f"the high end of {second.name}"
            meaning = f"the effect of {_plain(first.name)} differs from its average by {{}} at {_plain(place)}"
            term = replace(term, change=1.0)
        return Hypothesis(2 * term.change * L @ self._sums, meaning)


def _stretched(model: Model, extent: Extent) -> pd.DataFrame | None:
    """Return the runs, with each range stretched to that of the extent. Return None if the model fails there."""
    settings = model.values.copy()
    for name, column in model.values.select_dtypes(float).items():
        ends = (column.min(), column.max())
        if name not in extent.shares and ends[0] < ends[1] and ends != extent.ranges[str(name)]:
            settings[name] = np.interp(column, ends, extent.ranges[str(name)])
    try:
        return settings if np.isfinite(model.evaluate(settings)).all() else None
    except InputError:
        return None


def _plain(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
