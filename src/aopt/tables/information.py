"""What runs tell about the parameters, beside what is known already, and so the value of any plan.

A run's row is that of the model (`models/scenarios.py`), followed by an entry for each random block and potential term.
In each scenario, the information M is the prior's plus the squares of the runs' rows over the noise variance. The
criterion makes a value of `K' M^-1 K`, and a plan's value is the mean of those values over the scenarios.

An array of rows has the axes (scenario, run, parameter), and the roots of the runs' weights have the first two.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from aopt.core.certificate import evaluate
from aopt.core.estimability import InputErrors
from aopt.core.prior import Prior
from aopt.core.problem import Problem
from aopt.errors import NotEstimableError, listing
from aopt.linalg.arrays import Array, sample_rows
from aopt.linalg.random_effects import decorrelated, fitted_effects
from aopt.linalg.roundoff import COMPUTED_ROW_ERROR, EPS
from aopt.linalg.span import covariance_roots
from aopt.linalg.stacks import mean_projected_norms
from aopt.tables.guesses.guess import Rule
from aopt.tables.limits.grouping import Grouping
from aopt.tables.models.basis import Basis
from aopt.tables.models.outside import Runs
from aopt.tables.models.scenarios import FAINTEST, GuessedModel

# With a smaller pivot, beside its column, a triangle has too few digits, and the library judges the scenario.
_LEAST_PIVOT = 1e-6
_ERROR_SAMPLE = 256
_PART_ENTRIES = 10_000_000


@dataclass(frozen=True)
class Information(GuessedModel):
    """This is the information of the plans that have so many `runs`. For a design of weights, `runs` is 1."""

    grouping: Grouping
    runs: int

    # The same information under other scenarios

    def coarsened(self, size: int) -> "Information":
        """Return the information under a rule of at most so many scenarios."""
        guess = self.experiment.guess
        return self if guess is None or len(self.rule) <= size else replace(self, rule=guess.rule(size))

    def at(self, guess: Array) -> "Information":
        """Return the information if the parameters are known to be this guess."""
        return replace(self, rule=Rule(guess[None], np.ones(1), True))

    def parts(self, settings: int) -> Iterator[tuple[float, "Information"]]:
        """Cut the scenarios into parts whose rows at so many settings fit in memory. Yield each after its share."""
        step = max(_PART_ENTRIES // (settings * self.K.shape[1]), 1)
        if step >= len(self.rule):
            yield 1.0, self
            return
        for first in range(0, len(self.rule), step):
            part = slice(first, first + step)
            share = self.rule.shares[part].sum()
            rule = Rule(self.rule.values[part], self.rule.shares[part] / share, self.rule.exact)
            yield float(share), replace(self, rule=rule)

    # The rows of runs

    @property
    def _deviation(self) -> float:
        return math.sqrt(self.experiment.noise_var)

    @property
    def _nuisances(self) -> int:
        """Count the parameters that have a prior and are no targets: the random blocks, then the potential terms."""
        potential = self.experiment.potential
        return sum(self.grouping.widths.values()) + (0 if potential is None else len(potential.columns))

    @cached_property
    def candidates(self) -> Runs:
        return self.grouping.in_blocks(Runs(self.experiment.model.table, self.experiment.model.values))

    def _stretches(self, runs: Runs) -> Iterator[tuple[slice, Array, Array]]:
        """Yield each stretch of scenarios, with the roots of the runs' weights and the runs' rows."""
        nuisances = self.grouping.block_columns(runs)
        if self.experiment.potential is not None:
            nuisances = np.hstack([nuisances, self.experiment.potential.rows(runs.values)])
        for part, roots, rows in self._scaled_gradients(runs.values, self.family.log_root, runs.matrix):
            yield part, roots, np.dstack([rows, roots[:, :, None] * nuisances]) if nuisances.size else rows

    def rows(self, runs: Runs) -> tuple[Array, Array]:
        """Return the roots of the runs' weights, and the runs' rows."""
        _, roots, rows = zip(*self._stretches(runs), strict=True)
        if self.experiment.guess is None:
            return roots[0], rows[0]
        stack = np.concatenate(rows)
        stack[np.abs(stack) < math.exp(FAINTEST)] = 0.0
        return np.concatenate(roots), stack

    def independent(self, runs: Runs, counts: Array) -> Array:
        """Return rows of independent runs that have the information of these runs, each made so many times."""
        roots, rows = self.rows(runs)
        roots = roots * np.sqrt(counts)
        terms = self.grouping.own_terms(runs, roots)
        rows = decorrelated(rows * np.sqrt(counts)[:, None], terms)
        basis = self.experiment.basis
        if basis.span.null.size == 0 or self.experiment.options.nonlinear:
            return rows
        # Runs from outside may need parameters that no candidate has, and what they spend on those is lost.
        outside = roots[:, :, None] * basis.outside(self.experiment.model.evaluate(runs.values))
        spent = np.linalg.qr(decorrelated(outside, terms))[0]
        return np.asarray(rows - spent @ (spent.mT @ rows))

    # The problem for the library: what is asked, and what is known

    @cached_property
    def K(self) -> Array:
        """Return the targets in each scenario, with a row of zeros for each nuisance."""
        K = np.pad(self._targets(), ((0, 0), (0, self._nuisances), (0, 0)))
        return self._in_each_scenario(K)

    def _in_each_scenario(self, matrix: Array) -> Array:
        return np.broadcast_to(matrix, (len(self.rule), *matrix.shape[-2:]))

    @cached_property
    def _known_rows(self) -> Array:
        """Return the rows of what is known: the prior, the runs made, and a run's worth for each nuisance."""
        prior = self.experiment.basis(self.experiment.prior_rows)
        nuisances = np.eye(self.K.shape[1])[prior.shape[1] :]
        prior = np.pad(prior, ((0, 0), (0, self._nuisances)))
        made = [self.independent(batch, np.ones(len(batch))) for batch in self.grouping.made]
        known = np.concatenate([self._in_each_scenario(prior), *made, self._in_each_scenario(nuisances)], axis=1)
        # We divide by the noise's deviation after changing the basis, so that exact rows are not rounded first.
        return known / self._deviation

    @cached_property
    def _errors(self) -> tuple[Array, InputErrors]:
        """Return the length of the error in each known row, and the relative errors of the candidates and of K."""
        experiment = self.experiment
        if experiment.guess is not None:  # Such rows are computed, so the errors of the user's entries say nothing.
            return COMPUTED_ROW_ERROR * np.linalg.norm(self._known_rows, axis=2), InputErrors()
        basis = experiment.basis
        in_root = np.append(basis.errors(experiment.root), np.full(self._nuisances, EPS))
        sample = experiment.model.matrix[sample_rows(len(experiment.model.matrix), _ERROR_SAMPLE)]
        lengths = np.linalg.norm(basis(sample), axis=1)
        in_rows = float((basis.errors(sample)[lengths > 0] / lengths[lengths > 0]).max(initial=0.0))
        # Only these targets come from outside the candidates, and so have errors of their own.
        has_settings = experiment.options.criterion == "c" or experiment.options.predict is not None
        in_K = basis.errors(experiment.targets).max() if has_settings else 0.0
        return in_root[None] / self._deviation, InputErrors(in_rows, in_K)

    def problem(self, rows: Array, part: slice = slice(None)) -> Problem:
        """Return the problem on candidates with these rows, under the scenarios of this `part`."""
        K = self.K[part]
        has_target = np.abs(K).max(axis=(1, 2)) > 1e-100
        if not has_target.all():
            guess = self._written(self.rule.values[part][has_target.argmin()])
            raise NotEstimableError(f"what is asked does not depend on the parameters at the guess {guess}; change it")
        build = partial(Problem, noise_var=self.experiment.noise_var, runs=self.runs, criterion=self.criterion.name)
        # The methods for one row are quicker.
        problem = build(rows[0], K=K[0]) if len(rows) == 1 else build(rows, K=K, scenarios=self.rule.shares[part])
        errors, input_errors = self._errors
        if self._known_rows.size == 0:
            return problem.informed([problem.prior] * len(rows), input_errors)
        return problem.informed(list(map(Prior.of_runs, self._known_rows[part], errors[part])), input_errors)

    def _problem_in(self, scenario: int, rows: Array) -> Problem:
        """Return the problem in one scenario, given the rows in all."""
        return self.problem(rows[[scenario]], slice(scenario, scenario + 1))

    @cached_property
    def whole(self) -> Problem:
        """Return the problem on all the candidates, with no limits. An error names any guess that defeats them."""
        rows = self.rows(self.candidates)[1]
        problem = self.problem(rows)
        if self.experiment.guess is None or _is_estimable(problem):
            return problem
        s = next(s for s in range(len(rows)) if not _is_estimable(self._problem_in(s, rows)))
        transform = self.experiment.basis.transform
        raw = np.vstack([rows[s], self._known_rows[s]])[:, : transform.shape[1]] @ np.linalg.pinv(transform)
        aliases = Basis.of_rows(raw).aliases(self.experiment.model.names) if raw.any() else []
        raise NotEstimableError(
            f"the parameters cannot be told apart for the guess {self._written(self.rule.values[s])}: "
            f"{listing(aliases, 6, '; ') or 'hardly any candidate gives information'}; "
            "narrow the guess, add settings where the response changes, or give a prior with --prior-var"
        )

    # The value of a plan, whose runs are each made `counts` times

    def value(self, runs: Runs, counts: Array) -> float:
        """Return the plan's value, which is infinite if the plan cannot estimate what is asked."""
        if runs.copies is None:
            runs, counts, _ = self.grouping.condensed(runs, counts)
        values = np.concatenate([part.scores(runs, counts)[0] for _, part in self.parts(len(runs))])
        return float(self.criterion.mean(values, self.rule.shares))

    def certificate(self, runs: Runs, counts: Array) -> tuple[float, Array]:
        """Return the value, and the Y whose sensitivities are minus its gradient. Its overlap with K is the value."""
        values, Y = self.scores(runs, counts)
        value = float(self.criterion.mean(values, self.rule.shares))
        if math.isinf(value):
            return value, np.zeros_like(Y)
        return value, Y * np.sqrt(self.criterion.mean_slopes(values, self.rule.shares))[:, None, None]

    def scores(self, runs: Runs, counts: Array) -> tuple[Array, Array]:
        """Return each scenario's value, and its own `Y = M^-1 K`. One infinite value ends the work."""
        rows = self.independent(runs, counts)
        weights = np.full(len(runs), 1 / self.runs)
        if self.experiment.guess is None:
            # We whiten by all the candidates, whose scale tells small entries from rounding errors.
            whitening = self.whole.whitening
            found = whitening.subproblem(whitening.apply(rows[0])).evaluate(weights)
            value, Y = found or (math.inf, np.zeros_like(whitening.K))
            return np.array([value]), whitening.unwhitened(Y)[None]
        # All scenarios are scored at once, except those that are nearly singular. The library judges those one by one.
        triangles = self._triangles(rows)
        pivots = np.abs(np.diagonal(triangles, 0, 1, 2))
        is_regular = (pivots > _LEAST_PIVOT * np.linalg.norm(triangles, axis=1) + 1e-60).all(axis=1)
        triangles[~is_regular] = np.eye(rows.shape[2])
        values, Y = self._scores_from(np.asarray(np.linalg.inv(triangles), np.float64))
        for s in np.flatnonzero(~is_regular).tolist():
            problem = self._problem_in(s, rows)
            values[s] = math.inf
            if _is_estimable(problem):
                values[s], own = evaluate(problem, np.arange(len(runs)), weights)
                Y[s] = problem.coordinates.lift(own)
            if math.isinf(values[s]):
                break
        return values, Y

    def ridged(self, rows: Array) -> tuple[Array, Array]:
        """Return each scenario's value and Y for independent rows, with a faint ridge that keeps them finite."""
        M = self._known_rows.mT @ self._known_rows + rows.mT @ rows / self._deviation**2
        scales = np.sqrt(np.diagonal(M, 0, 1, 2).clip(1e-100))[:, :, None]
        lower = np.linalg.cholesky(M / scales / scales.mT + 1e-11 * np.eye(M.shape[1]))
        return self._scores_from(np.linalg.inv(lower).mT / scales)

    def _scores_from(self, factors: Array) -> tuple[Array, Array]:
        """Return each scenario's value and Y, given its factor F with `F F' = M^-1`."""
        targets = self.criterion.targets(factors.mT @ self.K)
        return np.sum(targets**2, axis=(1, 2)), factors @ targets

    def _triangles(self, rows: Array) -> Array:
        """Return for each scenario the triangle R with `R'R = M`, for independent rows."""
        stack = np.concatenate([self._known_rows, rows / self._deviation], axis=1)
        lacking = max(stack.shape[2] - stack.shape[1], 0)
        return np.asarray(np.linalg.qr(np.pad(stack, ((0, 0), (0, lacking), (0, 0))), mode="r"))

    # The two parts of the bound that a certificate Y proves

    def prior_term(self, Y: Array) -> float:
        """Return the mean of `|Y'a|^2`, summed over the rows a of what is known."""
        return float(np.sum((self._known_rows @ Y) ** 2, axis=(1, 2)) @ self.rule.shares)

    def sensitivities(self, runs: Runs, Y: Array, counts: Array | None = None) -> Array:
        """Return `|Y'a|^2` for one run at each setting. With `counts`, each plot's fitted effect is taken off Y'a."""
        total = np.zeros(len(runs))
        for part, roots, rows in self._stretches(runs):
            if counts is None or not self.grouping.sizes:
                total += mean_projected_norms(rows[:, :, None], Y[part], self.rule.shares[part])
                continue
            # Only a search passes counts, and a plan that is searched for has one term of its own: its whole plots.
            ((plots, loadings),) = self.grouping.own_terms(runs, roots)
            projected = rows @ Y[part]
            effects = fitted_effects(projected * np.sqrt(counts)[:, None], (plots, loadings * np.sqrt(counts)))
            residuals = projected - loadings[:, :, None] * effects[:, plots]
            total += self.rule.shares[part] @ np.sum(residuals**2, axis=2)
        return total / self.experiment.noise_var

    # The precision of a plan's estimates and predictions

    def coefficient_roots(self, runs: Runs, counts: Array) -> tuple[Array, Array]:
        """Return for each scenario a root of the coefficients' covariance in the basis, and what the runs miss."""
        runs, counts, _ = self.grouping.condensed(runs, counts)
        triangles = self._triangles(self.independent(runs, counts))
        # The basis suits a linear model as it is, but other guesses may give its directions very different sizes.
        roots, missed = covariance_roots(triangles, 1.0 if self.experiment.guess is None else None)
        width = self.experiment.basis.transform.shape[1]
        return roots[:, :width], missed[:, :width]

    def variances(self, runs: Runs, counts: Array, settings: pd.DataFrame) -> Array:
        """Return the mean variance of the predicted response at each setting, or infinity where there is none."""
        roots, missed = self.coefficient_roots(runs, counts)
        variances, misses = np.zeros((2, len(settings)))
        for part, rows in self._response_gradients(settings):
            if roots.any():
                variances += mean_projected_norms(rows[:, :, None], roots[part], self.rule.shares[part])
            if missed.any():
                misses += mean_projected_norms(rows[:, :, None], missed[part], self.rule.shares[part])
        return np.where(misses > 1e-14, math.inf, variances)


def _is_estimable(problem: Problem) -> bool:
    try:
        _ = problem.coordinates
    except NotEstimableError:
        return False
    return True
