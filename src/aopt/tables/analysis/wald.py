"""Standard errors and the power of Wald's tests, for a model whose parameters are guessed.

The guess is the alternative. Combinations of the parameters with the values d and the asymptotic covariance W have the
noncentrality `d' W^-1 d`. The prior and the potential terms play no part, as they play none in the analysis.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from aopt.errors import InputError
from aopt.linalg.arrays import Array, Mask
from aopt.linalg.span import covariance_roots, is_estimable
from aopt.tables.analysis.f_tests import needed_noncentrality, power_at
from aopt.tables.analysis.hypotheses import CONTRAST, TermPower, hypotheses
from aopt.tables.analysis.strata import Estimates, Strata
from aopt.tables.guesses.guess import Rule
from aopt.tables.information import Information
from aopt.tables.models.contrasts import compared_settings, contrast_values
from aopt.tables.models.extent import Extent

_MOST_SCENARIOS = 1024
_MOST_ENTRIES = 4_000_000


class WaldTests:
    """The tests of some runs. The scenarios include the corners of the guess's ranges, for the least power."""

    def __init__(self, strata: Strata, information: Information) -> None:
        experiment = strata.experiment
        assert experiment.guess is not None
        self._strata = strata
        self._guess = experiment.guess
        size = min(_MOST_SCENARIOS, _MOST_ENTRIES // (len(strata.values) * len(self._guess.names)) + 1)
        rule = information.coarsened(size).rule
        corners = []
        if len(rule) > 1:
            corners = [own for own in self._guess.corners()[:size] if _informs(information.at(own), strata)]
        self._rule = Rule(np.vstack([rule.values, *corners]), np.pad(rule.shares, (0, len(corners))), rule.exact)
        self._information = replace(information, rule=self._rule)
        roots, rows = self._information.weighted_rows(strata.values)
        self._roots, self._missed = covariance_roots(strata.independent_rows(rows, roots))
        self._roots *= math.sqrt(experiment.options.noise_var)
        roots, rows = information.at(self._guess.typical).weighted_rows(strata.values)
        self._typical = Estimates(strata, rows[0], roots[0])

    def _covariances(self, L: Array) -> tuple[Array, Mask]:
        """Return the covariance of `L b` in each scenario, for L in the basis, and tell where it can be estimated."""
        has = is_estimable(L, self._missed) & L.any(axis=(-2, -1))
        roots = L @ self._roots
        return np.where(has[:, None, None], roots @ roots.mT, np.eye(L.shape[-2])), has

    @cached_property
    def std_errors(self) -> dict[str, float]:
        """Return each parameter's standard error, as the root of its mean variance over the guess."""
        basis = self._strata.experiment.basis
        is_counted = self._rule.shares > 0
        found = {}
        for name, unit in zip(self._guess.names, np.eye(len(self._guess.names))[:, None], strict=True):
            variances, has = self._covariances(basis(unit))
            is_finite = has[is_counted].all() and basis.estimates(unit)
            found[name] = math.sqrt(self._rule.shares @ variances[:, 0, 0]) if is_finite else math.inf
        return found

    @cached_property
    def tests(self) -> dict[str, TermPower]:
        """Return the test of each term or parameter, and under criterion c that of the contrast."""
        experiment = self._strata.experiment
        asked = hypotheses(
            experiment.model.term_columns, Extent.of(experiment.candidates).blend_changes(experiment.model)
        )
        tests = {
            name: self._test(experiment.basis(L), self._rule.values @ L.T)
            if experiment.basis.estimates(L)
            else TermPower(len(L), 0.0, 0.0)
            for name, L in asked.items()
        }
        if experiment.options.criterion == "c":
            gradients = self._information.K[:, : self._roots.shape[1]].mT
            tests[CONTRAST] = self._test(gradients, self._contrast()[:, None])
        return tests

    def _contrast(self) -> Array:
        """Return the value of the contrast in each scenario."""
        experiment = self._strata.experiment
        settings = list(compared_settings(experiment.model, experiment.options))
        if settings:
            return np.sum([sign * self._information.responses(values)[:, 0] for sign, _, values in settings], axis=0)
        return contrast_values(experiment.model, experiment.options, self._rule.values)

    def _test(self, L: Array, values: Array) -> TermPower:
        options = self._strata.experiment.options
        alpha = options.level
        shares = self._rule.shares
        width = values.shape[1]
        covariances, has = self._covariances(L)
        if not has.any():
            return TermPower(width, 0.0, 0.0)
        solved = np.linalg.solve(covariances, values[:, :, None])[:, :, 0]
        noncentralities = np.where(has, np.sum(values * solved, axis=1), 0.0)
        degrees = self._typical.degrees(L if L.ndim == 2 else L[shares.argmax()])
        test = TermPower(width, max(float(shares @ noncentralities), 1e-300), degrees)
        if not degrees:
            return test
        powers = power_at(width, degrees, alpha, noncentralities)
        passes_zero = width == 1 and self._guess.draws is None and values.min() < 0 < values.max()
        test = replace(test, power=float(shares @ powers), least_power=alpha if passes_zero else float(powers.min()))
        if options.power is None or not has[shares > 0].all():
            return test
        variance = np.max(shares @ np.diagonal(covariances, axis1=1, axis2=2))
        return replace(
            test, least_effect=math.sqrt(variance * needed_noncentrality(width, degrees, alpha, options.power))
        )


def _informs(information: Information, strata: Strata) -> bool:
    """Tell whether the runs say anything at one guess. The model may be undefined at the very end of a range."""
    try:
        return bool(information.weighted_rows(strata.values)[1].any() and information.K.any())
    except InputError:
        return False
