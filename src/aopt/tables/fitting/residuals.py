"""Checks of a fitted model against its runs: lack of fit, outliers, the scale, and curves that factors share.

With random terms the first three work within the groups, where the runs are independent and the tests are exact.
"""

import math

import numpy as np

from aopt.errors import listing, warn
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.random_effects import within_groups
from aopt.linalg.span import are_in_span, column_lengths, least_squares, orthonormal_span
from aopt.tables.analysis.f_tests import critical_value
from aopt.tables.fitting.estimates import FittedModel, FTest
from aopt.tables.fitting.likelihood import deviance_residuals, unit_deviances
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.guesses.distributions import has_known_noise
from aopt.tables.models.outside import numbered

_OUTLIER_LEVEL = 0.01  # This is the chance that an experiment with no outlier gets the warning.
_SCALE_LEVEL = 0.01  # This is about the chance that a logarithm is suggested where it fits no better.
_MOST_NAMED = 4
_LEAST_TRIALS = 5  # With fewer at each setting, a binomial deviance does not follow the chi-square.


class Residuals:
    """The deviance residuals of a fit, with their `leverages` and their `degrees` of freedom."""

    def __init__(self, data: Measurements, solution: FittedModel) -> None:
        self._data = data
        self._solution = solution
        count = len(data.y)
        rows = solution.leverage_rows / column_lengths(solution.leverage_rows)
        # A run's leverage is 1 / (the size of its group), if it has one, plus its leverage within the groups.
        self.leverages = np.zeros(count)
        if data.groups:
            self._cells = numbered(count, data.groups.values())
            rows = within_groups(rows, self._cells, np.ones(count))
            self.leverages = 1 / np.bincount(self._cells)[self._cells]
        self._span = orthonormal_span(rows, 1.0)
        self.values = deviance_residuals(data, solution.predictor)
        if data.groups:
            self.values = self._left_over(self.values)
        self.leverages = self.leverages + np.sum(self._span**2, axis=1)
        self.degrees = round(count - self.leverages.sum())

    def _left_over(self, y: Array) -> Array:
        """Return what the model and the groups leave of these responses, by least squares."""
        if self._data.groups:
            y = within_groups(y[:, None], self._cells, np.ones(len(y)))[:, 0]
        return np.asarray(y - self._span @ (self._span.T @ y))

    def lack_of_fit(self) -> FTest | None:
        """Compare the model with one that has a mean for each setting. Without replicates there is no such test."""
        data = self._data
        cells = numbered(len(data.y), [*(own for _, own in data.model.values.items()), *data.groups.values()])
        trials = np.bincount(cells, data.trials)
        means = (np.bincount(cells, data.trials * data.y) / trials)[cells]
        pure = float(data.trials @ unit_deviances(data.family.name, data.y, means))
        repeats = len(cells) - len(trials)  # the degrees of freedom of pure error
        width = self.degrees - repeats  # those of the lack of fit
        if width <= 0 or self._solution.doubt:
            return None
        excess = max(float(self.values @ self.values) - pure, 0.0) / width
        if has_known_noise(data.family.name) and self._solution.degrees == math.inf:
            is_testable = trials.mean() >= _LEAST_TRIALS if data.family.name == "binomial" else repeats > 0
            return FTest.of(excess, width, math.inf) if is_testable else None
        # Replicates that agree exactly were probably copied or rounded, and say nothing about the noise.
        is_testable = repeats > 0 and pure > 1e-20 * float(self.values @ self.values)
        return FTest.of(excess / (pure / repeats), width, repeats) if is_testable else None

    def _own_squares(self, residuals: Array) -> Array:
        """Return by how much the sum of the squared residuals would fall without each run."""
        is_free = self.leverages < 1 - 1e-8
        return np.asarray(np.divide(residuals**2, 1 - self.leverages, out=np.zeros(len(is_free)), where=is_free))

    def _outliers(self, residuals: Array) -> Indices:
        """Return the runs that lie too far from the fit for chance, by Bonferroni's bound. The farthest is first."""
        sizes = self._own_squares(residuals)
        degrees = math.inf
        if self._solution.degrees < math.inf:  # Each run is judged by the noise that the other runs show.
            degrees = self.degrees - 1
            total = float(residuals @ residuals)
            sizes = sizes / (np.maximum(total - sizes, 1e-24 * total + 1e-300) / degrees)
        far = np.flatnonzero(sizes > critical_value(1, degrees, _OUTLIER_LEVEL / len(sizes)))
        return far[np.argsort(-sizes[far])]

    def _calls_for_logarithm(self) -> bool:
        """Tell whether the logarithm of a plain response fits clearly better, by the likelihood of Box and Cox.

        Times the geometric mean, the logarithm has residuals that compare with those of the response. One typing error
        would favour it too, so the worst outlier on each scale is left out of the comparison.
        """
        data = self._data
        if not data.is_plain or data.y.min() <= 0 or data.model.formula.offset:
            return False
        logarithms = np.log(data.y)
        logged = self._left_over(logarithms) * np.exp(logarithms.mean())
        worst = {*self._outliers(self.values)[:1], *self._outliers(logged)[:1]}
        residuals = np.column_stack([self.values, logged])
        if worst:  # Leaving a run out is the same as giving it a column of its own.
            indicators = (np.where(np.arange(len(logged)) == run, 1.0, 0.0) for run in worst)
            columns = np.column_stack(list(map(self._left_over, indicators)))
            residuals -= columns @ least_squares(columns, residuals)
        plain_squares, log_squares = np.sum(residuals**2, axis=0).clip(1e-300)
        gain = (self.degrees - len(worst)) * math.log(plain_squares / log_squares)
        return gain > critical_value(1, math.inf, _SCALE_LEVEL)

    def warn_of_strays(self) -> None:
        """Suggest a logarithm if the residuals call for one, and otherwise name any outliers."""
        data = self._data
        if self._solution.doubt or (self.degrees < 3 and self._solution.degrees < math.inf):
            return
        if self._calls_for_logarithm():
            warn(
                f"the residuals call for a logarithm, under which the model fits clearly better; write "
                f"log({data.response}) on the left, and the answers will still be in the units of {data.response}"
            )
        elif len(far := self._outliers(self.values)):
            fitted = data.family.mean(self._solution.predictor)
            described = (
                f"{data.place(run)}; its {data.response} is {data.y[run]:.5g}, and the fit has {fitted[run]:.5g}"
                for run in far.tolist()
            )
            named = listing(described, _MOST_NAMED, ". Also ")
            warn(
                f"possible outlier(s), far from what the other runs predict: {named}. Check for a typing error, since "
                "every estimate and interval here depends on it"
            )


def warn_of_shared_curves(data: Measurements) -> None:
    """Warn if the model has the square of one factor, and the runs give other factors the same square.

    A two-level plan with centre points does so: it shows that the response curves, but not in which factor.
    """
    sharing: dict[bytes, list[str]] = {}
    for name, own in data.model.values.select_dtypes(float).items():
        if own.nunique() > 2:
            coded = (2 * own.to_numpy() - own.min() - own.max()) / np.ptp(own)
            sharing.setdefault((coded**2).round(9).tobytes(), []).append(str(name))
    for square, names in sharing.items():
        if len(names) > 1 and are_in_span(np.frombuffer(square)[:, None], data.basis(data.model.matrix))[0]:
            warn(
                f"these runs cannot tell which of {listing(names, 8)} makes the response curve, so the model's square "
                "stands for them all, and predictions between the runs may be far off"
            )
