"""What any fit gives: estimates with their covariance, and from those the intervals and the tests.

An effect, an adjusted mean, a comparison and a prediction are each a weighted sum of the fitted response at some
settings. The same sum of the model's rows gives one row, and `FittedModel.sums` does the rest for all of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aopt.linalg.arrays import Array, Mask
from aopt.linalg.mixed import Satterthwaite
from aopt.linalg.span import unit_rows
from aopt.tables.analysis.f_tests import p_value
from aopt.tables.fitting.multiplicity import SINGLE, LargestStatistic
from aopt.tables.models.basis import Basis


class Interval(NamedTuple):
    """An estimate with its confidence interval and its test against zero. What cannot be trusted is None."""

    estimate: float | None = None
    std_error: float | None = None
    df: float | None = None
    p_value: float | None = None
    low: float | None = None
    high: float | None = None

    def as_dict(self) -> dict[str, float | None]:
        return self._asdict()

    @property
    def numbers(self) -> Array:
        """Return the estimate and the two ends of its interval, with NaN for none."""
        return np.array([self.estimate, self.low, self.high], dtype=float)

    def negated(self) -> "Interval":
        estimate, low, high = (None if own is None else -own for own in (self.estimate, self.high, self.low))
        return self._replace(estimate=estimate, low=low, high=high)


class FTest(NamedTuple):
    """An F test with its two degrees of freedom. If the second is infinite, the `statistic` is chi-square."""

    statistic: float | None = None
    df: tuple[int, float] | None = None
    p_value: float | None = None

    def as_dict(self) -> dict[str, object]:
        return self._asdict()

    @classmethod
    def of(cls, ratio: float, width: int, degrees: float) -> "FTest":
        statistic = ratio * width if degrees == math.inf else ratio
        return cls(float(statistic), (width, degrees), p_value(width, degrees, ratio))


class PearsonSpread(NamedTuple):
    """How many times as much the results vary as their family says, and the degrees of freedom of that `ratio`."""

    ratio: float
    degrees: int

    @property
    def p_value(self) -> float:
        return p_value(self.degrees, math.inf, self.ratio)

    def allowed_for(self, test: FTest) -> float | None:
        """Return the p-value that a chi-square test would have with this dispersion."""
        if test.statistic is None or test.df is None or not self.ratio:
            return None
        return p_value(test.df[0], self.degrees, test.statistic / test.df[0] / self.ratio)


class Sums(NamedTuple):
    """The `estimates` of some weighted sums, with their standard `errors` and `degrees` of freedom, or NaN for none."""

    estimates: Array
    errors: Array
    degrees: Array

    def ends(self, alpha: float, among: LargestStatistic = SINGLE) -> tuple[Array, Array]:
        """Return the ends of the confidence intervals, which hold together `among` so many comparisons."""
        half = self.errors * among.critical_values(self.degrees, alpha)
        return self.estimates - half, self.estimates + half

    def intervals(self, alpha: float, among: LargestStatistic = SINGLE) -> list[Interval]:
        p_values = among.p_values(self.estimates / self.errors, self.degrees)
        table = np.column_stack([*self, p_values, *self.ends(alpha, among)])
        return [Interval(*row) for row in np.where(np.isnan(table), None, table).tolist()]  # type: ignore[call-overload]


@dataclass(frozen=True)
class FittedModel:
    """The estimates of the model's `coefficients`, and a `root` of their covariance over the dispersion.

    Raw units can make the coefficients nearly dependent, so both are in the `coordinates` that this function gives
    for a combination of them. The runs determine only the combinations that are `known`. `degrees` are those for the
    `dispersion`, unless `mixed` has them for each test. If a `doubt` is stated, no interval is given.
    `predictor` is each run's fitted value before the link, and `leverage_rows` are rows whose span the fit lies in.
    Counts also have their `spread`, whether or not the dispersion allows for it. Under separation,
    `deviance_gain` gives the deviance that is gained by letting some combinations differ from zero.
    """

    coordinates: Callable[[Array], Array]
    coefficients: Array
    root: Array
    known: Basis
    dispersion: float
    degrees: float
    predictor: Array
    leverage_rows: Array
    ratios: dict[str, float] = field(default_factory=dict)
    mixed: Satterthwaite | None = None
    doubt: str = ""
    spread: PearsonSpread | None = None
    deviance_gain: Callable[[Array], float] | None = None

    def knows(self, rows: Array) -> Mask:
        """Tell for each combination of the coefficients whether the runs determine it."""
        is_known = np.asarray(np.isfinite(rows).all(axis=1))
        if self.known.span.null.size:
            finite = np.where(is_known[:, None], rows, 0.0)
            is_known[self.known.span.misses_in_any_units(finite.T, self.known.unit)] = False
        return is_known

    def sums(self, rows: Array, estimates: Array | None = None, *, new_run: bool = False) -> Sums:
        """Return these combinations of the coefficients. With `new_run`, the errors include that of one more run.

        A function that has an offset, or is nonlinear, gives its gradients as the `rows`, and its own `estimates`.
        """
        is_known = self.knows(rows)
        C = self.coordinates(np.where(is_known[:, None], rows, 0.0))
        if estimates is None:
            estimates = C @ self.coefficients
        variances = np.sum((C @ self.root) ** 2, axis=1)
        if new_run:
            variances += 1 + sum(self.ratios.values())
        degrees = np.full(len(rows), 0.0 if self.doubt else self.degrees)
        if self.mixed is not None:
            degrees = self.mixed.of_contrasts(C, new_run=new_run)
        has_error = is_known & (degrees > 0) & (variances > 0)
        return Sums(
            np.where(is_known, estimates, np.nan),
            np.where(has_error, np.sqrt(self.dispersion * variances), np.nan),
            np.where(has_error, degrees, np.nan),
        )

    def test(self, rows: Array) -> FTest:
        """Test that these combinations are all zero: by Wald's test, or under separation by the likelihood ratio."""
        if self.doubt:
            return FTest()
        if not self.knows(rows).all():
            gain = math.nan if self.deviance_gain is None else self.deviance_gain(rows)
            return (
                FTest() if math.isnan(gain) else FTest.of(gain / len(rows) / self.dispersion, len(rows), self.degrees)
            )
        L = self.coordinates(rows)
        errors = np.linalg.norm(L @ self.root, axis=1)
        degrees = self.degrees if self.mixed is None else self.mixed.of_hypothesis(L)
        if not degrees or not errors.all():
            return FTest()
        whitened = np.linalg.lstsq(unit_rows(L @ self.root), L @ self.coefficients / errors)[0]
        return FTest.of(float(whitened @ whitened) / len(L) / self.dispersion, len(L), degrees)
