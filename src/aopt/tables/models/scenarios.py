"""The model under each guess of its parameters: its rows at any settings, and the targets to be estimated.

There is a scenario for each node of a rule over the guess, and a linear model is one scenario. Rows are in the
experiment's basis. Rules can have many thousands of scenarios, so we work through them in stretches.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from aopt.core.criteria import CRITERIA
from aopt.core.criteria.base import Criterion
from aopt.criterion import imse_matrix
from aopt.linalg.arrays import Array
from aopt.linalg.stacks import stretches
from aopt.tables.guesses.distributions import Family, read_family
from aopt.tables.guesses.guess import Rule
from aopt.tables.models.contrasts import compared_settings, contrast_gradients
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.nonlinear import not_finite

# These are the logarithms of the roots of information that count as none, and as beyond double precision.
FAINTEST = math.log(1e-100)
_STRONGEST = math.log(1e100)


@dataclass(frozen=True)
class GuessedModel:
    """The experiment's model at each guess of the `rule`. Every array has the scenarios on its first axis."""

    experiment: Experiment
    rule: Rule

    @property
    def criterion(self) -> Criterion:
        """Return the library's criterion. I and c are A with a K of their own."""
        return CRITERIA["D" if self.experiment.options.criterion == "D" else "A"]

    @cached_property
    def family(self) -> Family:
        return read_family(self.experiment.options.family, self.experiment.options.link)

    def responses(self, values: pd.DataFrame) -> Array:
        """Return the mean response at each setting."""
        with np.errstate(over="ignore"):
            return self.family.mean(self.experiment.model.predictor(values)(self.rule.values)[0])

    def weighted_rows(self, values: pd.DataFrame) -> tuple[Array, Array]:
        """Return the root of a run's weight at each setting, and the predictor's gradient times that root."""
        _, roots, rows = zip(*self._scaled_gradients(values, self.family.log_root), strict=True)
        return np.concatenate(roots), np.concatenate(rows)

    def _response_gradients(self, values: pd.DataFrame) -> Iterator[tuple[slice, Array]]:
        """Yield each stretch of scenarios, with the gradient of the mean response at each setting."""
        for part, _, rows in self._scaled_gradients(values, self.family.log_slope):
            yield part, rows

    def _scaled_gradients(
        self, values: pd.DataFrame, log_scale: Callable[[Array], Array], matrix: Array | None = None
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Yield each stretch of scenarios, the scales `exp(log_scale(predictor))`, and the gradients times those.

        `matrix` holds the model's rows at these settings, if they are at hand.
        """
        experiment = self.experiment
        predictor = experiment.model.predictor(values, matrix)
        rows = None
        for part in stretches(len(self.rule), len(values) * len(experiment.model.names)):
            guesses = self.rule.values[part]
            predictors, gradients = predictor(guesses)
            if experiment.options.nonlinear:
                rows = gradients @ experiment.basis.transform
            elif rows is None:  # A linear predictor has the same gradients in every scenario.
                rows = experiment.basis(gradients[0])[None]
            with np.errstate(all="ignore"):
                logarithms = log_scale(predictors)
            if experiment.options.link == "identity":
                # A mean that has reached its bound, and no longer moves with the parameters, tells nothing.
                sizes = np.abs(rows).max(axis=2)
                is_still = sizes <= 1e-12 * sizes.max(axis=1, keepdims=True)
                logarithms[(logarithms >= _STRONGEST) & is_still] = -math.inf
            is_finite = logarithms < _STRONGEST
            if not is_finite.all():
                scenario, run = np.argwhere(~is_finite)[0]
                subject = f"the information ({self.family.words}; the predictor is {predictors[scenario, run]:.4g})"
                raise not_finite(subject, values.iloc[run], self._written(guesses[scenario]))
            scales = np.exp(np.where(logarithms > FAINTEST, logarithms, -math.inf))
            yield part, scales, rows if experiment.guess is None else scales[:, :, None] * rows

    def _written(self, guess: Array) -> str:
        return "" if self.experiment.guess is None else self.experiment.guess.written(guess)

    def _targets(self) -> Array:
        """Return K, whose columns are the combinations of the parameters whose variances count.

        If K does not depend on the guess, its first axis has the length 1.
        """
        experiment = self.experiment
        options = experiment.options
        if experiment.predicted is not None:
            values, weights = experiment.predicted
            weighted = (rows * np.sqrt(weights)[:, None] for _, rows in self._response_gradients(values))
            return np.concatenate([np.linalg.qr(rows, mode="r") for rows in weighted]).mT
        if options.at is not None and experiment.guess is not None:
            compared = [
                sign * np.concatenate([rows for _, rows in self._response_gradients(values)])
                for sign, _, values in compared_settings(experiment.model, options)
            ]
            return np.asarray(np.sum(compared, axis=0).mT)
        gradients = contrast_gradients(experiment.model, options, self.rule.values)
        if gradients is not None:
            return experiment.basis(gradients)[:, :, None]
        if experiment.region is not None:
            return experiment.region.root[None]
        targets = experiment.basis(experiment.targets)
        if options.criterion == "I":
            return imse_matrix(targets)[None]
        if options.criterion == "D":  # Only the volume of K counts, and raw units can make it look singular.
            return self.criterion.compress(targets.T)[0][None]
        return targets.T[None]
