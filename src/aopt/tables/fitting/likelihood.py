"""Generalised linear and nonlinear models, fitted by least squares on their deviance residuals.

A run with the response y, the mean m and n trials has the deviance residual `r = sign(y - m) sqrt(n d(y, m))`, and the
sum of the squares is least where the likelihood is greatest. For a normal response r is `y - m`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Array, Mask, sample_rows
from aopt.linalg.span import column_lengths, covariance_roots, rank_of
from aopt.tables.fitting.estimates import FittedModel, PearsonSpread
from aopt.tables.fitting.linear import noise_doubt
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.guesses.distributions import has_known_noise
from aopt.tables.models.basis import Basis
from aopt.tables.models.nonlinear import NonlinearModel

_MOST_STEPS = 1500
_RESTARTS = 8
_RESTART_STEPS = 60
_RESTART_RUNS = 2000
_CONVERGED = 1e-3  # A further step must be below this share of a standard error.
_CERTAIN = 1e-9  # A fitted mean so near its bound has run off towards it.
_LIMIT_OF_ZERO = 1e-15
_AT_BOUND = 1e-4  # A mean with this share of the usual variance lies at its bound.
_OVERDISPERSED = 0.01  # This is the level of the test for overdispersion.


def unit_deviances(family: str, y: Array, means: Array) -> Array:
    """Return d(y, m), twice the log-likelihood that each run loses by having this mean instead of its own response."""
    from scipy.special import kl_div

    if family == "normal":
        return (y - means) ** 2
    if family == "gamma":
        return np.asarray(2 * kl_div(1.0, y / means))
    return np.asarray(2 * (kl_div(y, means) + (kl_div(1 - y, 1 - means) if family == "binomial" else 0.0)))


def variances(family: str, means: Array) -> Array:
    """Return the variance of one trial with each of these means, over the dispersion."""
    return {"binomial": means * (1 - means), "poisson": means, "gamma": means**2}.get(family, np.ones_like(means))


def deviance_residuals(data: Measurements, predictor: Array) -> Array:
    with np.errstate(all="ignore"):
        means = data.family.mean(predictor)
        sizes = np.sqrt(data.trials * np.maximum(unit_deviances(data.family.name, data.y, means), 0))
        return np.asarray(np.sign(data.y - means) * sizes)


@dataclass(frozen=True)
class Deviance:
    """The deviance of the runs. `predictor` takes the parameters to the runs' predictors and to their gradients."""

    data: Measurements
    predictor: Callable[[Array], tuple[Array, Array]]

    def residuals(self, parameters: Array) -> Array:
        try:
            return deviance_residuals(self.data, self.predictor(parameters)[0])
        except InputError:  # The model is undefined there, so the step is cut back.
            return np.full(len(self.data.y), np.inf)

    def __call__(self, parameters: Array) -> float:
        with np.errstate(over="ignore"):
            total = float(np.sum(self.residuals(parameters) ** 2))
        return total if total < math.inf else math.inf

    def linearised(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Return the predictors, the Pearson residuals, and the rows whose Gram matrix is the information."""
        data = self.data
        predictors, gradients = self.predictor(parameters)
        with np.errstate(all="ignore"):
            means = data.family.mean(predictors)
            pearson = (data.y - means) * np.sqrt(data.trials / variances(data.family.name, means))
            roots = np.sqrt(data.trials) * np.exp(data.family.log_root(predictors))
        return (
            predictors,
            np.nan_to_num(pearson, posinf=0, neginf=0),
            np.nan_to_num(roots, posinf=0)[:, None] * gradients,
        )

    def _jacobian(self, parameters: Array) -> Array:
        """Return the derivatives of r. They are those of the information's rows, times `-pearson / r`."""
        predictors, pearson, rows = self.linearised(parameters)
        residuals = deviance_residuals(self.data, predictors)
        return -rows * np.divide(pearson, residuals, out=np.ones(len(rows)), where=np.abs(residuals) > 1e-6)[:, None]

    def restricted(self, origin: Array, directions: Array) -> "Deviance":
        """Return the deviance as a function of the steps that are taken from `origin` along these columns."""

        def predictor(steps: Array) -> tuple[Array, Array]:
            predictors, gradients = self.predictor(origin + directions @ steps)
            return predictors, gradients @ directions

        return Deviance(self.data, predictor)

    def minimised(self, start: Array, steps: int = _MOST_STEPS) -> Array:
        """Return the nearest minimum. The search measures each parameter by its effect, so units do not matter."""
        from scipy.optimize import least_squares

        if len(start) == 0 or self(start) == math.inf:
            return start
        with np.errstate(all="ignore"):
            size = math.sqrt(self(start)) or 1.0
            units = size / column_lengths(np.nan_to_num(self._jacobian(start)))
            found = least_squares(
                lambda point: self.residuals(point * units) / size,
                start / units,
                lambda point: self._jacobian(point * units) * units / size,
                x_scale="jac",
                max_nfev=steps,
                ftol=1e-15,
                xtol=1e-15,
                gtol=None,
            )
        return np.asarray(found.x * units)


class Likelihood:
    """The likelihood of some measurements. A formula's parameters are coordinates in a well-scaled basis."""

    def __init__(self, data: Measurements) -> None:
        self._data = data
        self._model = data.model
        self._is_nonlinear = data.is_nonlinear
        self.deviance = self._on(np.arange(len(data.y)))

    def _on(self, runs: np.ndarray) -> Deviance:
        """Return the deviance of some of the runs."""
        data = replace(self._data, y=self._data.y[runs], trials=self._data.trials[runs])
        if not self._is_nonlinear:
            X = self._data.basis(self._model.matrix[runs])
            offsets = self._data.offsets[runs]
            return Deviance(data, lambda parameters: (X @ parameters + offsets, X))
        predictor = self._model.predictor(self._model.values.iloc[runs])
        latest: dict[bytes, tuple[Array, Array]] = {}

        def at(parameters: Array) -> tuple[Array, Array]:
            if (key := parameters.tobytes()) not in latest:
                values, gradients = predictor(parameters[None])
                latest.clear()
                latest[key] = (values[0], gradients[0])
            return latest[key]

        return Deviance(data, at)

    def _start(self) -> Array:
        """Return the guess, or for a formula the parameters that give every run about the overall mean."""
        if isinstance(self._model, NonlinearModel):
            return self._model.guess.typical
        data = self._data
        # Half an event keeps the mean of counts away from its bounds.
        mean = data.y.mean() if data.family.name == "gamma" else (data.trials @ data.y + 0.5) / (data.trials.sum() + 1)
        levels = np.linspace(-30, 3, 331)
        level = {"identity": mean, "log": math.log(mean)}.get(data.family.link)
        level = levels[np.abs(data.family.mean(levels) - mean).argmin()] if level is None else level
        # A start that is level but for the offsets is possible under the identity link too.
        offset = data.offsets.min() if data.family.link == "identity" else data.offsets.max()
        return np.linalg.lstsq(self._data.basis(self._model.matrix), np.full(len(data.y), level - offset))[0]

    def _deviance_gain(self, best: Array, rows: Array) -> float:
        """Return how much the least deviance rises if these combinations of a formula's coefficients must be zero."""
        basis = self._data.basis
        if not basis.estimates(rows):
            return math.nan
        free = scipy.linalg.null_space(basis(rows))
        restricted = self.deviance.restricted(np.zeros(len(best)), free)
        least = restricted(restricted.minimised(free.T @ self._start()))
        return max(least - self.deviance(best), 0.0) if least < math.inf else math.nan

    def solution(self) -> FittedModel:
        data = self._data
        start = self._start()
        self._require_possible(start)
        parameters = self.deviance.minimised(start)
        better = self._better_than(parameters, start) if self._is_nonlinear else None
        if better is not None:
            parameters = better
        doubt = self._bound_doubt(parameters)
        predictors, pearson, rows = self.deviance.linearised(parameters)
        is_informing = np.ones(len(rows), dtype=bool) if doubt else ~self._has_run_off(predictors)
        known = self._known(rows, is_informing)
        informing = np.where(is_informing[:, None], rows, 0.0)
        root, missed = covariance_roots(informing, column_lengths(informing) if self._is_nonlinear else None)
        degrees = float(len(rows) - (rank_of(rows) if self._is_nonlinear else len(parameters)))
        dispersion = float(pearson @ pearson) / degrees if degrees else math.nan
        spread = None
        if has_known_noise(data.family.name):
            spread = None if doubt else self._spread(pearson, is_informing, root)
            dispersion, degrees = self._dispersion(spread)
        elif not doubt:
            doubt = noise_doubt(data.y - data.family.mean(predictors), data.y, degrees)
        step = np.linalg.norm((rows @ root).T @ pearson)
        # Rounding in the model's values leaves a step too, which matters only where the noise is as small as that.
        rounding = 1e-13 * np.linalg.norm(data.y) if data.family.name == "normal" else 0.0
        if not doubt and step > _CONVERGED * math.sqrt(dispersion) + rounding:
            advice = "start from another --guess, or simplify the model" if self._is_nonlinear else "try another link"
            doubt = f"the fit did not converge, or its best mean lies at a bound; {advice}"
        if not doubt and self._is_nonlinear and (known.span.null.size or missed.any()):
            aliases = listing(known.aliases(self._model.names), 4, "; ") or "they are almost dependent"
            doubt = (
                f"the fit failed: at its end the runs cannot tell the parameters apart ({aliases}); change --guess, "
                "or simplify the model"
            )
        if not doubt and better is not None:  # Only a start that has passed every check is worth proposing.
            guess = ",".join(f"{name}={value:.6g}" for name, value in zip(self._model.names, better, strict=True))
            doubt = f"the fit depends on its start: another start fits better than yours, so try --guess {guess}"
        coordinates: Callable[[Array], Array] = np.asarray if self._is_nonlinear else self._data.basis
        gain = None if self._is_nonlinear else partial(self._deviance_gain, parameters)
        return FittedModel(
            coordinates=coordinates,
            coefficients=parameters,
            root=root,
            known=known,
            dispersion=dispersion,
            degrees=degrees,
            predictor=predictors,
            leverage_rows=rows,
            doubt=doubt,
            spread=spread,
            deviance_gain=gain,
        )

    def _require_possible(self, start: Array) -> None:
        """Raise an error that names a run whose result cannot happen at the start."""
        data = self._data
        with np.errstate(all="ignore"):
            predictors = self.deviance.predictor(start)[0]
            means = data.family.mean(predictors)
        is_impossible = ~np.isfinite(deviance_residuals(data, predictors))
        if self._is_nonlinear and has_known_noise(data.family.name):
            # At a setting of zero the model is evaluated as a limit, which leaves a tiny mean in place of 0.
            has_zero = (self._model.values.select_dtypes(float) == 0).any(axis=1).to_numpy()
            is_impossible |= has_zero & self._defies(means, _LIMIT_OF_ZERO)
        if not is_impossible.any():
            return
        run = int(is_impossible.argmax())
        remedy = "give the model an intercept, or use another link"
        if self._is_nonlinear:
            remedy = "add a term that allows for it, change --guess, or leave the run out with --exclude"
        raise InputError(
            f"{data.place(run)} has {data.response} = {data.y[run]:.4g}, which the model calls impossible: it starts "
            f"with a mean of {round(means[run], 12) + 0.0:.4g} there; {remedy}"
        )

    def _defies(self, means: Array, certain: float) -> Mask:
        """Tell which runs have a mean whose variance is below `certain`, and yet have another result."""
        data = self._data
        return (variances(data.family.name, means) < certain) & (data.trials * np.abs(data.y - means) > 0.5)

    def _bound_doubt(self, parameters: Array) -> str:
        """Say which run, if any, has a fitted mean at which the theory behind the intervals fails."""
        data = self._data
        family = data.family
        if not has_known_noise(family.name):
            return ""
        predictors, gradients = self.deviance.predictor(parameters)
        means = family.mean(predictors)
        if (defiant := self._defies(means, _CERTAIN)).any():
            run = int(defiant.argmax())
            return (
                f"the fitted model calls the result of {data.place(run)} all but impossible; check that run, or change "
                "the model"
            )
        # Other links only approach a bound. A mean that is 0 whatever the parameters has no gradient, and is harmless.
        can_touch = (family.link == "identity") | ((family.name, family.link) == ("binomial", "log")) & (means > 0.5)
        usual = float(variances(family.name, np.array(data.y.mean())))
        nearness = variances(family.name, means) / max(usual, _CERTAIN)
        pull = np.sum((gradients / column_lengths(gradients)) ** 2, axis=1) * len(means)
        if (at_bound := can_touch & (nearness < _AT_BOUND) & (pull > np.maximum(nearness, _AT_BOUND**2))).any():
            run = int(at_bound.argmax())
            return (
                f"the fit lies at a bound: its mean for {data.place(run)} is {round(means[run])}, and cannot go "
                "further; use the default link, or add a term"
            )
        return ""

    def _better_than(self, found: Array, start: Array) -> Array | None:
        """Return clearly better parameters, if any of a few seeded starts around these two leads to some."""
        sample = self._on(sample_rows(len(self._data.y), _RESTART_RUNS))
        generator = np.random.default_rng(0)
        spread = np.exp(generator.standard_normal((_RESTARTS, len(start))) * np.linspace(0.5, 3, _RESTARTS)[:, None])
        starts = spread * np.where(np.arange(_RESTARTS)[:, None] % 4 == 1, found, start)
        ends = [sample.minimised(own, _RESTART_STEPS) for own in starts if sample(own) < math.inf]
        best = min(ends, key=self.deviance, default=found)
        least = self.deviance(found) * (1 - 1e-4) - 1e-20 * float(self._data.y @ self._data.y)
        return self.deviance.minimised(best) if self.deviance(best) < least else None

    def _has_run_off(self, predictors: Array) -> Mask:
        """Tell which runs have a fitted mean of 0, or a probability of 1. They then say nothing about its size."""
        family = self._data.family
        is_bounded = has_known_noise(family.name) and family.link != "identity"
        return (variances(family.name, family.mean(predictors)) < _CERTAIN) & is_bounded

    def _known(self, rows: Array, is_informing: Mask) -> Basis:
        """Return the span of what the informing runs determine. Warn if the runs that ran off leave it smaller."""
        matrix = rows if self._is_nonlinear else self._model.matrix
        known = Basis.of(
            np.where(is_informing[:, None], matrix, 0.0), matrix[:0], column_lengths(matrix) / len(matrix) ** 0.5
        )
        if not self._is_nonlinear and len(known.span.basic) < len(self._data.basis.span.basic):
            warn(
                f"separation: the model predicts {np.sum(~is_informing):,} of the results with certainty, so some "
                "effects would be infinite; those have no estimate, and are tested by the likelihood ratio"
            )
        return known

    def _spread(self, pearson: Array, is_informing: Mask, root: Array) -> PearsonSpread | None:
        """Return Pearson's estimate of the dispersion, if the runs give one. Single yes-or-no results do not."""
        data = self._data
        degrees = int(is_informing.sum() - root.any(axis=0).sum())
        if degrees <= 0 or (data.family.name == "binomial" and data.trials.max() == 1):
            return None
        return PearsonSpread(float(pearson @ pearson) / degrees, degrees)

    def _dispersion(self, spread: PearsonSpread | None) -> tuple[float, float]:
        """Return the dispersion to use, and its degrees of freedom. It is 1, unless the results clearly vary more."""
        if spread is None or spread.ratio < 1.2 or spread.p_value > _OVERDISPERSED:
            return 1.0, math.inf
        warn(
            f"overdispersion: the results vary {spread.ratio:.3g} times as much as {self._data.family.name} ones "
            "would, so the intervals and tests are widened by that; the model may lack a term, or the runs may not be "
            "independent"
        )
        return spread.ratio, spread.degrees
