"""Fit the model of one response, and check it. Whatever cannot be trusted gets a warning on the way."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Indices
from aopt.tables.fitting.averages import Averages
from aopt.tables.fitting.comparisons import LevelMeans, level_means
from aopt.tables.fitting.effects import CodedRuns, Effect
from aopt.tables.fitting.estimates import FittedModel, FTest, Interval
from aopt.tables.fitting.lenth import with_lenths_noise
from aopt.tables.fitting.likelihood import Likelihood
from aopt.tables.fitting.linear import fit_linear
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.fitting.predictions import Predictions
from aopt.tables.fitting.profile_intervals import profiled
from aopt.tables.fitting.request_cautions import (
    warn_of_numbered_groups,
    warn_of_other_responses,
    warn_of_undosed_levels,
)
from aopt.tables.fitting.residuals import Residuals, warn_of_shared_curves
from aopt.tables.fitting.space import FullSpace

_NOTABLE_SPREAD = 1.2


@dataclass(frozen=True)
class Analysis:
    """A fit of the `data` in a `space`, with intervals and tests at the level `alpha`.

    A formula has the `effects` of its terms, and the `means` of the categorical ones by these `averages`. It
    `is_by_lenth` if the effects are judged by Lenth's method, and it `is_centred` unless centring the factors would
    change the model. A nonlinear model has an effect for each parameter.
    """

    data: Measurements
    solution: FittedModel
    alpha: float
    space: FullSpace
    predictions: Predictions
    coefficients: dict[str, Interval]
    residuals: Residuals
    lack_of_fit: FTest | None
    effects: dict[str, Effect] = field(default_factory=dict)
    means: dict[str, LevelMeans] = field(default_factory=dict)
    averages: Averages | None = None
    is_by_lenth: bool = False
    is_centred: bool = True

    @property
    def linked(self) -> dict[tuple[str, str], list[Indices]]:
        """Return the pairs of columns of which some levels never meet, as `Averages` has them."""
        return {} if self.averages is None else self.averages.linked

    def is_significant(self, p_value: float | None) -> bool:
        return p_value is not None and p_value < self.alpha

    @property
    def lacks_fit(self) -> bool:
        return self.lack_of_fit is not None and self.is_significant(self.lack_of_fit.p_value)


def analyse(data: Measurements, space: FullSpace, controls: Mapping[str, str], alpha: float) -> Analysis:
    """Fit one response. The levels of each column in `controls` are compared with the one that it names."""
    if data.groups and not data.is_linear:
        tool = "nlme, of R's package nlme" if data.is_nonlinear else "glmer, of R's package lme4"
        raise InputError(
            f"the random term(s) {listing(data.groups)} do not work with --family or --nonlinear in fit; analyse one "
            f"summary of each group, take the groups as fixed, as in C(whole_plot), or use {tool}"
        )
    warn_of_other_responses(data, space)
    solution = fit_linear(data) if data.is_linear else Likelihood(data).solution()
    residuals = Residuals(data, solution)
    residuals.warn_of_strays()
    intervals = solution.sums(np.eye(len(data.model.names))).intervals(alpha)
    analysis = Analysis(
        data=data,
        solution=solution,
        alpha=alpha,
        space=space,
        predictions=Predictions(data, solution, alpha),
        coefficients=dict(zip(data.model.names, intervals, strict=True)),
        residuals=residuals,
        lack_of_fit=residuals.lack_of_fit(),
    )
    analysis = _with_profiles(analysis) if data.is_nonlinear else _with_terms(analysis, controls)
    if analysis.is_by_lenth:
        warn("there are no degrees of freedom for error, so the effects are judged by Lenth's method")
    elif solution.doubt:
        warn(f"{solution.doubt}; no intervals or tests are given")
    _warn_of_spread(analysis)
    return analysis


def _with_profiles(analysis: Analysis) -> Analysis:
    solution = analysis.solution
    deviance = Likelihood(analysis.data).deviance
    units = np.eye(len(analysis.coefficients))
    coefficients = {}
    effects = {}
    for index, (name, wald) in enumerate(analysis.coefficients.items()):
        coefficients[name] = profiled(deviance, solution, index, wald, analysis.alpha)
        effects[name] = Effect(solution.test(units[[index]]))
    if unbounded := [name for name, own in coefficients.items() if own.low == -math.inf or own.high == math.inf]:
        warn(
            f"the interval of {listing(unbounded)} is open, since the runs do not bound it; add runs where the curve "
            "levels off, or fix a parameter"
        )
    return replace(analysis, coefficients=coefficients, effects=effects)


def _with_terms(analysis: Analysis, controls: Mapping[str, str]) -> Analysis:
    data = analysis.data
    solution = analysis.solution
    alpha = analysis.alpha
    warn_of_numbered_groups(data)
    warn_of_undosed_levels(data)
    averages = Averages(data.model, analysis.space.shares)
    coded = CodedRuns(data, analysis.space.extent(data))
    hypotheses = coded.hypotheses(averages)
    is_saturated = data.is_linear and solution.degrees == 0 and not data.groups
    by_lenth = with_lenths_noise(solution, hypotheses.values()) if is_saturated else None
    effects = {name: Effect.of(own, by_lenth or solution, alpha) for name, own in hypotheses.items()}
    found = {name: level_means(data.model, name, solution, averages, controls, alpha) for name in hypotheses}
    means = {name: own for name, own in found.items() if own is not None}
    if aliases := coded.aliases():
        untested = [name for name, own in hypotheses.items() if len(own.rows) == 0]
        _warn_of_aliases(data, means, aliases, is_explained=bool(averages.linked) and not untested)
    else:
        warn_of_shared_curves(data)
    return replace(
        analysis,
        effects=effects,
        means=means,
        averages=averages,
        is_by_lenth=by_lenth is not None,
        is_centred=not coded.as_written,
    )


def _warn_of_aliases(
    data: Measurements, means: dict[str, LevelMeans], aliases: list[str], *, is_explained: bool
) -> None:
    """Name the empty cells, or else the terms that the runs cannot tell apart, unless nesting explains them."""
    empty = []
    for term, own in means.items():
        made = set(map(":".join, data.model.values[own.columns].itertuples(index=False)))
        empty += [f"{term} = {cell}" for cell in own.means if cell not in made]
    if empty:
        warn(
            f"no run has {listing(empty, 4)}, so the runs cannot tell some effects apart; the means and comparisons "
            "that need those cells have no estimate, and each term is tested on the rest"
        )
    elif not is_explained:
        warn(f"the runs cannot tell some terms apart, so those have no estimate alone: {listing(aliases, 6, '; ')}")


def _warn_of_spread(analysis: Analysis) -> None:
    """Warn if counts vary more than their family says, not clearly, but enough to overturn a test."""
    spread = analysis.solution.spread
    if spread is None or analysis.solution.degrees < math.inf or spread.ratio < _NOTABLE_SPREAD:
        return
    overturned = []
    for name, effect in analysis.effects.items():
        widened = spread.allowed_for(effect.test)
        if analysis.is_significant(effect.test.p_value) and not analysis.is_significant(widened):
            overturned.append(f"{name} has p = {widened:.2g}")
    if overturned:
        warn(
            f"the dispersion is {spread.ratio:.2g}, where {analysis.data.family.name} results have 1. That may be "
            f"chance, so the tests do not allow for it; if they do, {listing(overturned)}"
        )
