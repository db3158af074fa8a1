"""The moments of a model over a continuous region: exact for polynomials on boxes and simplices, else by sampling."""

import ast
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, warn
from aopt.linalg.arrays import Array, sample_rows
from aopt.linalg.quadrature import interval_rule, simplex_rule, simplex_rule_size
from aopt.sheets.columns import Column
from aopt.tables.expressions import difference_of
from aopt.tables.formulas.shapes import degree
from aopt.tables.models.basis import Basis
from aopt.tables.models.model import Model
from aopt.tables.models.products import product_form
from aopt.tables.spaces.factors import Axis, Space, as_mixture
from aopt.tables.spaces.intervals import Range, may_hold
from aopt.tables.spaces.polytope import linear_form, required_comparisons

ACCURACY = 1e-3
_MOST_NODES = 2**22
_CHUNK_ENTRIES = 2**21
_WITNESSES = 2000
# Independent scramblings of Sobol points show the error. We double the points until it is a third of `ACCURACY`.
_SCRAMBLINGS = 8
_FIRST_POINTS = 2**11
_MOST_POINTS = 2**21
_MOST_WORK = 4e10
_SLICES = 256
_SHRINKINGS = 3
_PRODUCT_DEGREE = 100
_RULE_POINTS = 2**12
_LEAST_GAUSS_POINTS = 5  # on each range
_MOST_GAUSS_POINTS = 400
_MOST_JOINT = 2**14  # combinations, or points of each scrambling, where filters join some of many factors

# Points hold positions among the levels for a discrete factor, and values for a continuous factor or a component.
Points = dict[str, Array]


@dataclass(frozen=True)
class Moments:
    """Holds the second moments of the model's rows a over a region.

    `root @ root.T` is the mean of `a a'` in the basis's coordinates. `witnesses` are model rows from the region.
    """

    root: Array
    witnesses: Array
    exact: bool


class Region:
    """A region consists of a space's ranges and mixture, within its filters.

    A factor stays discrete if its levels were listed, or if the formula wraps it in `C(...)`.
    """

    def __init__(self, space: Space, model: Model, basis: Basis) -> None:
        self._space = space
        self._model = model
        self._basis = basis
        self._filtered = set(space.filtered)
        used = self._filtered | set(model.columns)
        axes = [axis for axis in space.axes if axis.name in used]
        self._spans = {axis.name: axis.span for axis in axes if axis.span and not self._takes_levels(axis.name)}
        self._logarithmic = {axis.name for axis in axes if axis.is_log and axis.name in self._spans}
        self._discrete = [axis for axis in axes if axis.name not in self._spans]
        self._parts = space.components if any(part.name in used for part in space.components) else []
        declared = {axis.name for axis in axes} | {part.name for part in self._parts}
        for name in model.columns:
            if name not in declared or (name in {part.name for part in self._parts} and self._takes_levels(name)):
                raise InputError(f"the model's column {name!r} is no factor of the region; leave out --region")
        self._witnesses: list[Array] = []

    def _takes_levels(self, name: str) -> bool:
        alias = self._model.formula.aliases.get(name)
        calls = (f"C({alias},", f"C({alias})")
        return any(factor.code.startswith(calls) for term in self._model.terms for factor in term)

    def moments(self, most_points: int = _MOST_POINTS) -> Moments:
        rules = self._exact_rules()
        total, mass = self._sampled(most_points) if rules is None else self._sums(_product(rules, self._chunk))
        return self._as_moments(total / mass, exact=rules is not None)

    def points(self, *, smooth: bool = True, seed: int = 0) -> tuple[pd.DataFrame, Array]:
        """Return settings to average over, with positive weights.

        For a `smooth` function on a box they come from Gauss quadrature, and otherwise they are Sobol points.
        """
        levels = math.prod(len(axis.labels) for axis in self._discrete)
        count = min(int((_RULE_POINTS / levels) ** (1 / max(len(self._spans), 1)) + 1e-9), _MOST_GAUSS_POINTS)
        if self._parts or self._filtered & set(self._spans) or count < _LEAST_GAUSS_POINTS or not smooth:
            points, weights = self._placed(self._sobol(seed).random(_RULE_POINTS), self._tight_ranges())
        else:
            rules = [([name], *self._gauss_rule(name, 2 * count - 1)) for name in self._spans]
            points, weights = next(_product([*self._level_rules(), *rules], _RULE_POINTS))
        values, weights = self._within_filters(points, weights)
        if len(weights) == 0:
            raise InputError(self._no_volume())
        return values, weights / weights.sum()

    def _on_scale(self, name: str, span: Range, shares: Array) -> Array:
        low, high = span
        return np.asarray(low * (high / low) ** shares if name in self._logarithmic else low + (high - low) * shares)

    def _gauss_rule(self, name: str, order: int) -> tuple[Array, Array]:
        shares, weights = interval_rule(0, 1, order)
        return self._on_scale(name, self._spans[name], shares), weights

    def _level_rules(self) -> list[tuple[list[str], Array, Array]]:
        return [
            ([axis.name], np.arange(len(axis.labels), dtype=float)[:, None], np.ones(len(axis.labels)))
            for axis in self._discrete
        ]

    def _within_filters(self, points: Points, weights: Array) -> tuple[pd.DataFrame, Array]:
        """Return the model's values and the weights at those points that pass the filters and have any weight."""
        kept = weights != 0
        for condition in self._space.filters:
            kept &= condition.holds(self._values(points, condition.columns))
        values = self._values({name: column[kept] for name, column in points.items()}, self._model.columns)
        return pd.DataFrame(values, index=range(kept.sum())), weights[kept]

    def product_moments(self) -> Moments:
        """Return the moments for a space with many factors, without crossing all their levels.

        Factors that no filter joins are independent, so the mean of a product is the product of the means.
        """
        model = self._model
        joined = [axis for axis in self._discrete if axis.name in self._filtered]
        if self._filtered & set(self._spans) or math.prod(len(axis.labels) for axis in joined) > _MOST_JOINT:
            return self.moments(_MOST_JOINT)
        rules = {name: self._gauss_rule(name, _PRODUCT_DEGREE) for name in self._spans}
        settings = {name: nodes.ravel() for name, (nodes, _) in rules.items()}
        settings |= {
            axis.name: axis.values(model.columns[axis.name]) for axis in self._discrete if axis.name in model.columns
        }
        form = product_form(model, self._basis, settings)
        allowed = self._allowed_levels(joined)
        joint = np.ones((len(form.terms), max(map(len, allowed.values()), default=1)))
        mean = np.ones((len(form.terms),) * 2)
        for name, functions, own in zip(settings, form.functions, form.terms.T, strict=True):
            if name in allowed:
                joint *= functions[np.ix_(own, allowed[name].astype(np.intp))]
            else:
                weights = rules[name][1] if name in rules else 1 / functions.shape[1]
                mean *= ((functions * weights) @ functions.T)[np.ix_(own, own)]
        mean *= joint @ joint.T / joint.shape[1]
        self._witnesses.append(model.matrix)
        degrees = [degree(model.terms, {model.formula.aliases[name]}) for name in rules]
        exact = 2 * max(degrees, default=0) <= _PRODUCT_DEGREE
        return self._as_moments(form.to_basis.T @ mean @ form.to_basis, exact=exact)

    def _allowed_levels(self, axes: list[Axis]) -> Points:
        """Return the combinations of these factors' levels that pass the filters."""
        grids = np.meshgrid(*(np.arange(len(axis.labels), dtype=float) for axis in axes))
        points = {axis.name: grid.ravel() for axis, grid in zip(axes, grids, strict=True)}
        for condition in self._space.filters:
            if condition.columns:
                kept = condition.holds(self._values(points, condition.columns))
                points = {name: levels[kept] for name, levels in points.items()}
        return points

    def _as_moments(self, mean: Array, *, exact: bool) -> Moments:
        spectrum, vectors = np.linalg.eigh(mean)
        kept = spectrum > 1e-13 * spectrum[-1]
        witnesses = np.vstack(self._witnesses)
        return Moments(
            vectors[:, kept] * np.sqrt(spectrum[kept]),
            witnesses[sample_rows(len(witnesses), _WITNESSES)],
            exact,
        )

    @property
    def _chunk(self) -> int:
        return 2 ** int(math.log2(_CHUNK_ENTRIES / (len(self._model.names) + 8)))

    def _exact_rules(self) -> list[tuple[list[str], Array, Array]] | None:
        """Return a quadrature rule for each factor and one for the mixture.

        Return None if the product of the rules would not be exact, or would have too many nodes.
        """
        names = [part.name for part in self._parts]
        aliases = self._model.formula.aliases
        slack = 1 - sum(part.low for part in self._parts)
        if self._filtered & {*self._spans, *names} or any(part.high < part.low + slack - 1e-12 for part in self._parts):
            return None
        groups = [[name] for name in self._spans]
        if names:
            groups.append(names)
        degrees = [2 * degree(self._model.terms, {aliases.get(name, "") for name in group}) for group in groups]
        if (
            self._logarithmic
            or math.inf in degrees
            or (names and simplex_rule_size(len(names), int(degrees[-1])) > _MOST_NODES // 16)
        ):
            return None
        rules = self._level_rules()
        rules += [
            ([name], *interval_rule(*span, int(order)))
            for (name, span), order in zip(self._spans.items(), degrees, strict=False)
        ]
        if names:
            shares, weights = simplex_rule(len(names), int(degrees[-1]))
            rules.append((names, [part.low for part in self._parts] + slack * shares, weights))
        return rules if math.prod(len(weights) for *_, weights in rules) <= _MOST_NODES else None

    def _sums(self, chunks: Iterator[tuple[Points, Array]]) -> tuple[Array, float]:
        """Return the weighted sums of `a a'` and of 1 over the points that pass the filters."""
        size = len(self._basis.span.basic)
        total = np.zeros((size, size))
        mass = 0.0
        for values, weights in itertools.starmap(self._within_filters, chunks):
            if len(weights) == 0:
                continue
            rows = self._model.evaluate(values)
            if not np.isfinite(rows).all():
                raise InputError("the model is not finite everywhere in the region; narrow the ranges")
            self._witnesses.append(rows[sample_rows(len(rows), _WITNESSES)])
            rows = self._basis(rows)
            total += (rows.T * weights) @ rows
            mass += weights.sum()
        return total, mass

    def _values(self, points: Points, columns: dict[str, Column]) -> Points:
        axes = {axis.name: axis for axis in self._discrete}
        return {
            name: axes[name].values(column)[points[name].astype(np.intp)] if name in axes else points[name]
            for name, column in columns.items()
        }

    def _sobol(self, seed: int) -> Any:
        """Return a generator of points in the unit cube, with an axis for each factor and each share but the last."""
        from scipy.stats import qmc

        return qmc.Sobol(len(self._discrete) + len(self._spans) + len(self._parts[1:]), seed=seed)

    def _sampled(self, most_points: int) -> tuple[Array, float]:
        ranges = self._tight_ranges()
        size = len(self._basis.span.basic)
        engines = [self._sobol(seed) for seed in range(_SCRAMBLINGS)]
        totals = np.zeros((_SCRAMBLINGS, size, size))
        masses = np.zeros(_SCRAMBLINGS)
        drawn = 0
        error = math.inf
        while error > ACCURACY / 3 and drawn < most_points and _SCRAMBLINGS * drawn * size * (size + 100) < _MOST_WORK:
            count = drawn or _FIRST_POINTS
            for i, engine in enumerate(engines):
                draws = (engine.random(min(count, self._chunk)) for _ in range(0, count, self._chunk))
                total, mass = self._sums(self._placed(cube, ranges) for cube in draws)
                totals[i] += total
                masses[i] += mass
            drawn += count
            error = _standard_error(totals, masses)
        if not masses.all():
            raise InputError(self._no_volume())
        if error > ACCURACY:
            warn(f"the average over the region is accurate only to about {error:.1g}; tighter ranges would help")
        return totals.sum(axis=0), masses.sum()

    def _no_volume(self) -> str:
        """Return the message for a region with no volume. If a filter fixes a total of amounts, suggest a mixture."""
        fault = "the filter leaves the region no volume to average over"
        names = list(self._spans)
        for condition in self._space.filters:
            for link in required_comparisons(condition):
                form = linear_form(condition, difference_of(link), names)
                if form is None or not isinstance(link.ops[0], ast.Eq) or len(used := np.flatnonzero(form[:-1])) < 2:
                    continue
                total = -form[-1] / form[used[0]]
                if total > 0 and np.allclose(form[used], form[used[0]]):
                    flag = as_mixture({names[i]: self._spans[names[i]] for i in used}, total)
                    return (
                        f"{fault}; these factors are a mixture, so in their place write {flag}, for shares of {total:g}"
                    )
        return f"{fault}; give the factors' levels, as in temp=60:100:5, or use --predict"

    def _tight_ranges(self) -> dict[str, Range]:
        """Return the ranges without the end slices that the filters rule out, so that few points are wasted."""
        ranges: dict[str, Range] = {**self._spans, **{part.name: (part.low, part.high) for part in self._parts}}
        for name in [name for name in ranges if name in self._filtered] * _SHRINKINGS:
            edges = np.linspace(*ranges[name], _SLICES + 1)
            kept = np.ones(_SLICES, dtype=bool)
            for condition in self._space.filters:
                kept &= may_hold(condition, {}, ranges | {name: (edges[:-1], edges[1:])})
            if kept.any():
                ranges[name] = edges[kept.argmax()], edges[_SLICES - kept[::-1].argmax()]
        return ranges

    def _placed(self, cube: Array, ranges: dict[str, Range]) -> tuple[Points, Array]:
        """Map points of the unit cube into the region, and return them with weights that make them uniform there."""
        coordinates = iter(cube.T)
        weights = np.ones(len(cube))
        points = {axis.name: np.floor(next(coordinates) * len(axis.labels)) for axis in self._discrete}
        points |= {name: self._on_scale(name, ranges[name], next(coordinates)) for name in self._spans}
        # Each share, the narrowest first, comes from its law on the simplex, cut off where a bound would be broken.
        names = sorted((part.name for part in self._parts), key=lambda name: np.ptp(ranges[name]))
        left = np.full(len(cube), 1 - sum(ranges[name][0] for name in names))
        for i, name in enumerate(names[:-1]):
            rest = len(names) - 1 - i
            room = sum(np.ptp(ranges[other]) for other in names[i + 1 :])
            most = np.minimum(left, room) ** rest
            least = np.maximum(left - np.ptp(ranges[name]), 0) ** rest
            after = (least + next(coordinates) * (most - least)) ** (1 / rest)
            weights *= np.maximum(most - least, 0) / np.maximum(after, 1e-300) ** (rest - 1)
            points[name] = ranges[name][0] + left - after
            left = after
        if names:
            points[names[-1]] = ranges[names[-1]][0] + left
        return points, weights


def _product(rules: list[tuple[list[str], Array, Array]], chunk: int) -> Iterator[tuple[Points, Array]]:
    sizes = [len(weights) for *_, weights in rules] or [1]
    for first in range(0, math.prod(sizes), chunk):
        indices = np.unravel_index(np.arange(first, min(first + chunk, math.prod(sizes))), sizes)
        points: Points = {}
        weights = np.ones(len(indices[0]))
        for (names, nodes, masses), index in zip(rules, indices, strict=False):
            points |= dict(zip(names, nodes[index].T, strict=True))
            weights *= masses[index]
        yield points, weights


def _standard_error(totals: Array, masses: Array) -> float:
    """Return the standard error of the moments averaged over the scramblings.

    It is the root mean square of the relative error over the directions of the model.
    """
    if not masses.all():
        return math.inf
    moments = totals / masses[:, None, None]
    spectrum, vectors = np.linalg.eigh(moments.mean(axis=0))
    kept = spectrum > 1e-10 * spectrum[-1]
    half = vectors[:, kept] / np.sqrt(spectrum[kept])
    return float(np.sqrt((half.T @ moments @ half).var(axis=0, ddof=1).sum() / kept.sum() / len(masses)))
