"""What a fitted model predicts at any setting, and seeded draws of its parameters."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.linalg.span import least_squares
from aopt.tables.analysis.f_tests import critical_value
from aopt.tables.fitting.estimates import FittedModel, Sums
from aopt.tables.fitting.likelihood import Likelihood
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.models.basis import Basis
from aopt.tables.models.model import Model
from aopt.tables.models.nonlinear import NonlinearModel

DRAWS = 256  # With no more than this, `design` uses every draw in its search and can prove its plan.
_NODES = 48
_BISECTIONS = 50
_IMPLAUSIBLE = 1e-3


class Forecast(NamedTuple):
    """The mean response at a setting. One new run lies from `low` to `high`, and the mean between the other two."""

    prediction: float
    low: float
    high: float
    mean_low: float
    mean_high: float

    def as_dict(self) -> dict[str, float]:
        return self._asdict()


@dataclass(frozen=True)
class Predictions:
    """The predictions of a solution, whose intervals have the level `alpha`."""

    data: Measurements
    solution: FittedModel
    alpha: float

    def _predictor(self, settings: pd.DataFrame) -> tuple[Array, Array]:
        """Return the predictor at each setting, and its gradient in the model's coefficients."""
        model = self.data.model
        if isinstance(model, NonlinearModel):
            values, gradients = model.predictor(settings)(self.solution.coefficients[None])
            return values[0], gradients[0]
        rows = model.evaluate(settings)
        return self.solution.coordinates(rows) @ self.solution.coefficients + model.offsets(settings), rows

    def _sums(self, settings: pd.DataFrame, *, new_run: bool = False) -> Sums:
        predictors, rows = self._predictor(settings)
        return self.solution.sums(rows, predictors, new_run=new_run)

    def means(self, settings: pd.DataFrame) -> Array:
        with np.errstate(all="ignore"):
            return self.data.family.mean(self._predictor(settings)[0])

    def are_known(self, settings: pd.DataFrame) -> bool:
        """Tell whether the runs determine the prediction at all the settings where the model is defined."""
        rows = self._predictor(settings)[1]
        return self.solution.known.estimates(rows[np.isfinite(rows).all(axis=1)])

    def errors(self, settings: pd.DataFrame) -> Array:
        """Return the standard error of the predictor at each setting, in units of the noise."""
        coordinates = self.solution.coordinates(self._predictor(settings)[1])
        return np.asarray(np.linalg.norm(coordinates @ self.solution.root, axis=1))

    def with_intervals(self, settings: pd.DataFrame) -> pd.DataFrame:
        """Return the mean response at each setting, with the ends of its confidence interval. NaN is for unknown."""
        sums = self._sums(settings)
        means = self.responses(np.array([sums.estimates, *sums.ends(self.alpha)]))
        return pd.DataFrame(means.T, columns=["prediction", "low", "high"])

    def responses(self, predictors: Array) -> Array:
        """Return the mean responses that these predictors stand for, within the bounds of the family."""
        family = self.data.family
        with np.errstate(over="ignore"):
            means = family.mean(predictors)
        return means if family.name == "normal" else np.clip(means, 0, 1 if family.name == "binomial" else None)

    def forecasts(self, settings: pd.DataFrame) -> list[Forecast]:
        prediction, *mean_ends = self.with_intervals(settings).to_numpy().T
        ends = (self.quantiles(settings, chance) for chance in (self.alpha / 2, 1 - self.alpha / 2))
        return [Forecast(*row) for row in np.column_stack([prediction, *ends, *mean_ends]).tolist()]

    def chance_below(self, settings: pd.DataFrame, limit: float) -> Array:
        """Return the confidence that one new run at each setting is at most the limit.

        A binomial run is 0 or 1, so for that family this is about the probability.
        """
        family = self.data.family
        return self._chance_below(self._sums(settings, new_run=family.name == "normal"), np.full(len(settings), limit))

    def _chance_below(self, sums: Sums, limits: Array) -> Array:
        from scipy.special import betainc, gammainc, ndtr, pdtr, stdtr, stdtrit

        family = self.data.family
        if family.name in ("normal", "binomial"):
            thresholds = limits if family.name == "normal" else family.predictor(limits.clip(1e-12, 1 - 1e-12))
            return np.asarray(stdtr(sums.degrees, (thresholds - sums.estimates) / sums.errors))
        # The family's distribution function is averaged over the t distribution of the predictor, by Gauss and Hermite.
        scores, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        t = -np.sign(scores) * stdtrit(min(self.solution.degrees, 1e9), ndtr(-np.abs(scores)))
        means = self.responses(sums.estimates[:, None] + sums.errors[:, None] * t).clip(1e-100, 1e100)
        phi = self.solution.dispersion
        if family.name == "gamma":
            chances = gammainc(1 / phi, limits.clip(0)[:, None] / (means * phi))
        elif phi <= 1:
            chances = pdtr(np.floor(limits.clip(0))[:, None], means)
        else:  # A Poisson count with a gamma mean is negative binomial, and has the variance `phi * mean`.
            chances = betainc(means / (phi - 1), np.floor(limits.clip(0))[:, None] + 1, 1 / phi)
        return np.where(limits < 0, 0.0, chances @ weights / weights.sum())

    def quantiles(self, settings: pd.DataFrame, chance: float) -> Array:
        """Return for each setting the least limit at which `chance_below` reaches this chance."""
        from scipy.special import stdtrit

        family = self.data.family.name
        sums = self._sums(settings, new_run=family == "normal")
        if family in ("normal", "binomial"):
            return self.responses(sums.estimates + sums.errors * stdtrit(sums.degrees, chance))
        low, high = np.outer([-100.0, 100.0], np.ones(len(settings)))  # These are logarithms of the limit.
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_enough = self._chance_below(sums, np.exp(middle)) >= chance
            low = np.where(is_enough, low, middle)
            high = np.where(is_enough, middle, high)
        limits = np.where(np.isnan(sums.errors), np.nan, np.exp(high))
        return np.rint(limits) if family == "poisson" else limits

    def draws(self, seed: int, coding: Model) -> pd.DataFrame:
        """Return draws from the normal distribution of the estimates, as the coefficients of the model `coding`.

        A nonlinear model can fit very badly a few standard errors away, so draws that the runs rule out are left out.
        """
        solution = self.solution
        model = self.data.model
        units = np.eye(len(model.names))
        if solution.doubt or not solution.knows(units).all():
            raise InputError("--draws needs a fit in which every parameter has a standard error; see the warnings")
        normal = np.random.default_rng(seed).standard_normal((20 * DRAWS, solution.root.shape[1]))
        points = solution.coefficients + math.sqrt(solution.dispersion) * normal @ solution.root.T
        if isinstance(model, NonlinearModel):
            deviance = Likelihood(self.data).deviance
            reach = len(units) * critical_value(len(units), solution.degrees, _IMPLAUSIBLE)
            most = deviance(solution.coefficients) + solution.dispersion * reach
            points = np.array(list(itertools.islice((own for own in points if deviance(own) <= most), DRAWS)))
            if len(points) < DRAWS:
                raise InputError("the parameters are too poorly known for --draws; give design ranges in --guess")
        return self.recoded(points[:DRAWS], coding)

    def recoded(self, points: Array, coding: Model) -> pd.DataFrame:
        """Return each row of parameters, in the solution's coordinates, as coefficients of the model `coding`."""
        model = self.data.model
        coefficients = points @ self.solution.coordinates(np.eye(len(model.names))).T
        if coding is not model:
            rows = coding.evaluate(model.values)
            if Basis.of_rows(rows).span.null.size:
                raise InputError("a guess needs runs at every level of the candidates; leave the other levels out")
            coefficients = coefficients @ least_squares(rows, model.matrix).T
        return pd.DataFrame(coefficients, columns=coding.names)
