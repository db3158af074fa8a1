"""Fit a model, check it and find its best setting. Whatever cannot be trusted gets a warning on the way."""

from dataclasses import dataclass

import numpy as np

from aopt.errors import InputError, listing, warn
from aopt.tables.fitting.checks import Residuals, warn_of_shared_curves
from aopt.tables.fitting.effects import Effect, effects
from aopt.tables.fitting.estimates import FittedModel, FTest, Interval
from aopt.tables.fitting.likelihood import Likelihood
from aopt.tables.fitting.linear import fit_linear
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.fitting.optimum import Best, Goal, best_setting
from aopt.tables.fitting.predictions import Predictions
from aopt.tables.fitting.region import SearchRegion
from aopt.tables.models.nonlinear import NonlinearModel


@dataclass(frozen=True)
class Analysis:
    """A fit of the `data`, with intervals and tests at the level `alpha`, and any `best` setting in the `region`."""

    data: Measurements
    solution: FittedModel
    alpha: float
    region: SearchRegion
    coefficients: dict[str, Interval]
    effects: dict[str, Effect]
    residuals: Residuals
    lack_of_fit: FTest | None
    best: Best | None

    @property
    def predictions(self) -> Predictions:
        return Predictions(self.data, self.solution, self.alpha)

    @property
    def is_nonlinear(self) -> bool:
        return isinstance(self.data.model, NonlinearModel)


def analyse(data: Measurements, region: SearchRegion, goal: Goal | None, alpha: float) -> Analysis:
    model = data.model
    is_linear = data.family.name == "normal" and not isinstance(model, NonlinearModel)
    if data.groups and not is_linear:
        raise InputError(
            f"the random term(s) {listing(data.groups)} do not work with --family or --nonlinear in fit; analyse one "
            "summary of each group, or take the groups as fixed, as in C(whole_plot)"
        )
    solution = fit_linear(data) if is_linear else Likelihood(data).solution()
    if solution.doubt:
        warn(f"{solution.doubt}; no intervals or tests are given")
    if not isinstance(model, NonlinearModel) and (aliases := data.basis.aliases(model.names)):
        warn(f"the runs cannot tell some terms apart, so those have no estimate: {listing(aliases, 6, '; ')}")
    elif not isinstance(model, NonlinearModel):
        warn_of_shared_curves(data)
    residuals = Residuals(data, solution)
    residuals.warn_of_outliers()
    units = zip(model.names, np.eye(len(model.names)), strict=True)
    best = None
    if goal is not None:
        has_failed = bool(solution.doubt) and not is_linear and solution.degrees > 0
        best = None if has_failed else best_setting(Predictions(data, solution, alpha), region, goal)
        if best is None:
            warn("no best setting is given, since this fit cannot predict the response throughout the region")
    return Analysis(
        data=data,
        solution=solution,
        alpha=alpha,
        region=region,
        coefficients={name: solution.interval(unit, alpha) for name, unit in units},
        effects=effects(data, solution, alpha),
        residuals=residuals,
        lack_of_fit=residuals.lack_of_fit(),
        best=best,
    )
