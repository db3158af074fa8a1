"""The model's terms in the coding that power and aliasing are defined in, whatever the formula's own.

Numeric factors run from -1 to 1 over the candidates, and categorical ones have contrasts that sum to zero.
The shares of a mixture are pseudo-components, which start from their lower bounds.
"""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, sample_rows
from aopt.linalg.span import column_lengths, least_squares
from aopt.sheets.table import cell_text
from aopt.tables.analysis.hypotheses import hypotheses
from aopt.tables.formulas.terms import Factor, Term
from aopt.tables.models.extent import Extent
from aopt.tables.models.model import Model
from aopt.tables.spaces.mixtures import Mixture

_PROBED_ROWS = 2000
_MOST_LEVELS = 60  # of a numeric factor with several columns, such as a spline
_MOST_PRODUCTS = 2000
_CATEGORY = re.compile(r"C\((_c\d+_)[,)]")  # C() of one column, with or without contrasts
_OVER_RANGE = "a change of {} over its range"
_AGAINST_OTHERS = "a change of {} over its range, as the other components make room"
_FROM_BLENDING = "a change of {} from blending, where that is greatest"
_ALONG_COMPONENT = "a difference of {} in the factor's effect, over the component's range"
_FROM_COMPONENT = "a change of {} that this product of shares and factors adds, where it is greatest"
_BETWEEN_LEVELS = "a difference of {} between two levels"


@dataclass(frozen=True)
class CodedTerm:
    """A term's `columns` at some settings. `levels` has, for each factor with several columns, its row at each level.

    A coefficient of 1/2 stands for this `change` in the response, and `meaning` says where, with `{}` for the change.
    A factor runs from -1 to 1, so its change is 1. Its square runs from 0 to 1, which gives 1/2. In the product of two
    factors, the effect of one runs from -1 to 1 over the other's range, which gives 2.
    """

    name: str
    columns: Array
    levels: list[Array]
    change: float = 1.0
    meaning: str = _OVER_RANGE
    labels: Sequence[str] = ()  # the levels of a categorical main effect
    factors: Sequence["CodedTerm"] = ()  # the two main effects of a plain interaction

    def times(self, other: "CodedTerm") -> "CodedTerm":
        columns = (self.columns[:, :, None] * other.columns[:, None, :]).reshape(len(self.columns), -1)
        return CodedTerm(f"{self.name}:{other.name}", columns, self.levels + other.levels)


class Coding:
    """The `terms` at the given settings. They are `as_written` if coding the factors would change the model.

    The ranges are those of the model's candidates, unless other settings are `offered`.
    """

    def __init__(
        self, model: Model, settings: pd.DataFrame, mixture: Mixture | None = None, offered: pd.DataFrame | None = None
    ) -> None:
        self._model = model
        self._count = len(settings)
        self._offered = model.values if offered is None else offered
        self._components = {model.formula.aliases[name]: name for name in mixture.names} if mixture else {}
        probed = sample_rows(len(model.table), max(_PROBED_ROWS, 8 * len(model.names)))
        # Terms are coded at the settings and then at a sample of the candidates, which gives their ranges and span.
        self._values = pd.concat([settings, self._offered.iloc[probed]], ignore_index=True)
        self._coded = functools.cache(self._factor)
        terms = [self._term(name, term) for name, term in zip(model.term_columns, model.terms, strict=True)]
        terms = terms if () in model.terms or mixture else [self._term("Intercept", ()), *terms]
        self._own = model.evaluate(self._values)
        self.as_written = not _same_span(np.hstack([term.columns for term in terms]), self._own)
        if self.as_written:
            matrix = model.matrix if offered is None else model.evaluate(offered)
            parts = model.term_columns.items()
            terms = [_by_levels(name, self._own[:, part], matrix[:, part], centred=False) for name, part in parts]
        self._everywhere = terms
        self.terms = [self._on_settings(term) for term in terms]

    @property
    def columns(self) -> Array:
        return np.hstack([term.columns for term in self.terms])

    def hypotheses(self, extent: Extent) -> list[tuple[CodedTerm, Array]]:
        """Return the model's terms, each with the matrix L of its hypothesis `L b = 0` on the coded coefficients."""
        ends = np.cumsum([0, *(term.columns.shape[1] for term in self.terms)])
        columns = {term.name: range(*pair) for term, pair in zip(self.terms, itertools.pairwise(ends), strict=True)}
        terms = {term.name: term for term in self.terms if term.name in self._model.term_columns}
        found = {name: (terms[name], L) for name, L in hypotheses(columns, {}).items() if name in terms}
        changes = list(self._changes_between_blends(extent))
        if changes:
            to_coded = least_squares(self._own, np.hstack([term.columns for term in self._everywhere]))
            # A coefficient of 1/2 is a change of 1.
            found |= {term.name: (term, rows @ to_coded / 2) for term, rows in changes}
        return list(found.values())

    def _changes_between_blends(self, extent: Extent) -> Iterator[tuple[CodedTerm, Array]]:
        """Yield the terms whose coefficients answer no question about real blends, each with the rows that do.

        A factor that is crossed with the shares gets its effect at the centroid, even if the formula leaves that
        implied. Its product with a share is the change in that effect along the share's path. So the term `A:temp`
        yields `temp`, which the term `B:temp` yields again, and then `A:temp`.
        """
        model = self._model
        coded = {term.name: term for term in self.terms}
        for name, rows in extent.blend_changes(model).items():
            yield replace(coded[name], meaning=_AGAINST_OTHERS), rows
        if self.as_written:
            return
        names = dict(zip(model.terms, model.term_columns, strict=True))
        for term, name in names.items():
            shares = [self._components[factor.code] for factor in term if factor.code in self._components]
            factors = [factor for factor in term if factor.code not in self._components]
            columns = model.columns_of(name) - set(extent.shares)
            is_share_times_column = len(shares) == 1 and len(factors) == 1 and len(columns) == 1
            if not is_share_times_column or factors[0].power != 1:
                continue
            column = columns.pop()
            effect = extent.factor_changes(model, column)
            if len(effect) != coded[name].columns.shape[1]:  # The ends of its range do not describe a spline.
                continue
            main_effect = self._on_settings(self._coded(factors[0]))
            yield replace(main_effect, name=names.get((factors[0],), column)), effect
            low, high = (
                extent.factor_changes(model, column, extent.around(model, shares[0], end))
                for end in extent.ends(shares[0])
            )
            yield replace(coded[name], meaning=_ALONG_COMPONENT), high - low

    def _term(self, name: str, term: Term) -> CodedTerm:
        factors = list(map(self._coded, term))
        product = functools.reduce(CodedTerm.times, factors, CodedTerm("", np.ones((len(self._values), 1)), []))
        product = replace(product, name=name)
        shares = [coded.columns for coded, own in zip(factors, term, strict=True) if own.code in self._components]
        if shares:  # A product of shares is small, so it is scaled to change the response by the effect.
            largest = np.prod(shares, axis=0)[self._count :].max() or 1.0
            if len(shares) == len(term):
                return replace(product, columns=2 * product.columns / largest, meaning=_FROM_BLENDING)
            return replace(product, columns=product.columns / largest, meaning=_FROM_COMPONENT)
        if not term:
            return replace(product, change=0.5, meaning="a mean of {}, against 0")
        if len(term) == 1:
            return replace(factors[0], name=name)
        if len(term) == 2 and factors[0].change == factors[1].change == 1:
            readable = self._model.formula.readable
            named = [replace(coded, name=readable(own.code)) for coded, own in zip(factors, term, strict=True)]
            meaning = "a difference of {} in one factor's effect, over the other's range"
            return replace(product, change=2.0, meaning=meaning, factors=named)
        change = 1.0 if product.levels else float(np.ptp(product.columns[self._count :])) / 2
        return replace(product, change=change, meaning="a change of {} between the least and the most of the product")

    def _on_settings(self, term: CodedTerm) -> CodedTerm:
        return replace(term, columns=term.columns[: self._count])

    def _column(self, name: str, *, categorical: bool) -> CodedTerm:
        model = self._model
        if not categorical:
            return _by_levels(name, self._values[[name]].to_numpy(), self._offered[[name]].to_numpy())
        levels = pd.Index(model.levels.get(name) or np.union1d(model.values[name].unique(), self._values[name]))
        coded = _categories(name, np.eye(len(levels))[levels.get_indexer(self._values[name])])
        return replace(coded, labels=list(map(cell_text, levels)))

    def _factor(self, factor: Factor) -> CodedTerm:
        """Code one factor of a term: a share, a power of a column, a category, or any other function of the columns.

        In a factor's code the columns have aliases, as in `C(_c0_)` and `log(_c1_)`.
        """
        model = self._model
        readable = model.formula.readable
        if share := self._components.get(factor.code):
            return CodedTerm(share, self._values[[share]].to_numpy() - self._offered[share].min(), [])
        if factor.base is not None:
            return _raised(self._column(readable(factor.base), categorical=False), factor.power)
        if category := _CATEGORY.match(factor.code):
            return self._column(readable(category[1]), categorical=True)
        if factor.from_quad and factor.power == 2:  # This is the square of a function, as in quad(log(x)).
            unsquared = replace(factor, code=factor.code.removesuffix(", 2)") + ")", power=1)
            return _raised(self._factor(unsquared), 2)
        columns = model.factor_at(factor, self._values)
        if factor.categorical:
            return _categories("", columns)
        return _by_levels("", columns, model.factor_at(factor, self._offered))

    def left_out(self) -> list[CodedTerm]:
        """Return the products of two of the model's columns that no term has, until they have 2,000 coded columns."""
        model = self._model
        aliases = model.formula.aliases
        present = {frozenset(re.findall(r"_c\d+_", " ".join(factor.code for factor in term))) for term in model.terms}
        categories = {match[1] for term in model.terms for factor in term if (match := _CATEGORY.match(factor.code))}
        singles = {
            name: self._on_settings(self._column(name, categorical=not column.numeric or aliases[name] in categories))
            for name, column in model.columns.items()
        }
        found: list[CodedTerm] = []
        width = 0
        for a, b in itertools.combinations(singles, 2):
            if frozenset([aliases[a], aliases[b]]) not in present and width < _MOST_PRODUCTS:
                found.append(singles[a].times(singles[b]))
                width += found[-1].columns.shape[1]
        return found


def _raised(term: CodedTerm, power: float) -> CodedTerm:
    """Return a power of a coded factor. An even one runs only from 0 to 1, so it stands for half the change."""
    if power % 2:
        return CodedTerm(term.name, term.columns**power, [])
    return CodedTerm(term.name, term.columns**power, [], 0.5, "a change of {} from the middle to either end")


def _categories(name: str, indicators: Array) -> CodedTerm:
    count = indicators.shape[1]
    contrasts = np.vstack([-np.ones(count - 1), np.eye(count - 1)])
    return CodedTerm(name, indicators @ contrasts, [contrasts] if count > 2 else [], meaning=_BETWEEN_LEVELS)


def _by_levels(name: str, columns: Array, on_candidates: Array, *, centred: bool = True) -> CodedTerm:
    """Scale each column to a range of 2 over the candidates. If there are several, their rows are the levels."""
    low = on_candidates.min(axis=0)
    high = on_candidates.max(axis=0)
    halves = np.where(high > low, (high - low) / 2, 1.0)
    if columns.shape[1] == 1:
        middle = (low + high) / 2 if centred else 0.0
        return CodedTerm(name, (columns - middle) / halves, [])
    levels = np.unique((on_candidates / halves).round(12), axis=0) * halves
    middle = levels.mean(axis=0) if centred else 0.0
    most = max(_MOST_LEVELS, 2 * columns.shape[1])
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, most).round().astype(int))]
    return CodedTerm(name, (columns - middle) / halves, [(levels - middle) / halves], meaning=_BETWEEN_LEVELS)


def _same_span(coded: Array, own: Array) -> bool:
    """Tell whether the coded columns span the model's own, which in raw units may be too dependent to be a basis."""
    residuals = own - coded @ np.linalg.lstsq(coded, own)[0]
    inside = np.linalg.norm(residuals, axis=0) <= 1e-11 * column_lengths(own)
    return coded.shape[1] == own.shape[1] and bool(inside.all())
