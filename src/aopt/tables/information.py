"""What runs tell about the parameters: their rows, the prior, the targets, and the value of any plan.

There is a scenario for each node of a rule over the guess, and a linear model is one scenario. Rows are in the
experiment's basis, followed by an entry for each random block and potential term. A run's information is its row's
square over the noise variance. Rules can have many thousands of scenarios, so we work in stretches.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from aopt.core.certificate import evaluate
from aopt.core.criteria import CRITERIA
from aopt.core.criteria.base import Criterion
from aopt.core.estimability import InputErrors
from aopt.core.prior import Prior
from aopt.core.problem import Problem
from aopt.criterion import imse_matrix
from aopt.errors import NotEstimableError, listing
from aopt.linalg.arrays import Array, sample_rows
from aopt.linalg.random_effects import decorrelated, fitted_effects
from aopt.linalg.roundoff import COMPUTED_ROW_ERROR, EPS
from aopt.linalg.span import covariance_roots
from aopt.linalg.stacks import mean_projected_norms, stretches
from aopt.tables.guesses.distributions import Family, read_family
from aopt.tables.guesses.guess import Rule
from aopt.tables.limits.grouping import Grouping
from aopt.tables.models.basis import Basis
from aopt.tables.models.contrasts import compared_settings, contrast_gradients
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.nonlinear import not_finite
from aopt.tables.models.outside import Runs

# These are the logarithms of the roots of information that count as none, and as beyond double precision.
_FAINTEST = math.log(1e-100)
_STRONGEST = math.log(1e100)
# With a smaller pivot, beside its column, a triangle has too few digits, and the library judges the scenario.
_LEAST_PIVOT = 1e-6
_ERROR_SAMPLE = 256
_PART_ENTRIES = 10_000_000


@dataclass(frozen=True)
class Information:
    """This is the information of the plans that have so many `runs`. For a design of weights, `runs` is 1."""

    experiment: Experiment
    grouping: Grouping
    runs: int
    rule: Rule

    @property
    def criterion(self) -> Criterion:
        """Return the library's criterion. I and c are A with a K of their own."""
        return CRITERIA["D" if self.experiment.options.criterion == "D" else "A"]

    @cached_property
    def family(self) -> Family:
        return read_family(self.experiment.options.family, self.experiment.options.link)

    @property
    def _deviation(self) -> float:
        return math.sqrt(self.experiment.noise_var)

    @cached_property
    def candidates(self) -> Runs:
        return self.grouping.in_blocks(Runs(self.experiment.model.table, self.experiment.model.values))

    @property
    def _nuisances(self) -> int:
        """Count the parameters that have a prior and are no targets: the random blocks, then the potential terms."""
        potential = self.experiment.potential
        return sum(self.grouping.widths.values()) + (0 if potential is None else len(potential.columns))

    def coarsened(self, size: int) -> "Information":
        """Return the information under a rule of at most so many scenarios."""
        guess = self.experiment.guess
        return self if guess is None or len(self.rule) <= size else replace(self, rule=guess.rule(size))

    def at(self, guess: Array) -> "Information":
        return replace(self, rule=Rule(guess[None], np.ones(1), True))

    def parts(self, settings: int) -> Iterator[tuple[float, "Information"]]:
        """Give shares of the scenarios, with their information, whose rows at so many settings fit in memory."""
        step = max(_PART_ENTRIES // (settings * self.K.shape[1]), 1)
        if step >= len(self.rule):
            yield 1.0, self
            return
        for rule in (self.rule.take(slice(first, first + step)) for first in range(0, len(self.rule), step)):
            yield float(rule.shares.sum()), replace(self, rule=replace(rule, shares=rule.shares / rule.shares.sum()))

    def _scaled(
        self, values: pd.DataFrame, logarithm: Callable[[Array], Array], matrix: Array | None = None
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Give for each stretch of scenarios `exp(logarithm(predictor))`, and the predictor's gradients times that."""
        experiment = self.experiment
        predictor = experiment.model.predictor(values, matrix)
        in_basis = None
        for part in stretches(len(self.rule), len(values) * len(experiment.model.names)):
            guesses = self.rule.values[part]
            predictors, gradients = predictor(guesses)
            if experiment.options.nonlinear:
                in_basis = gradients @ experiment.basis.transform
            elif in_basis is None:
                in_basis = experiment.basis(gradients[0])[None]
            with np.errstate(all="ignore"):
                logarithms = logarithm(predictors)
            if (
                is_certain := ~(logarithms < _STRONGEST) & ~np.isnan(logarithms)
            ).any() and experiment.options.link == "identity":
                # A mean that has reached its bound, and no longer moves with the parameters, tells nothing.
                sizes = np.abs(in_basis).max(axis=2)
                logarithms[is_certain & (sizes <= 1e-12 * sizes.max(axis=1, keepdims=True))] = -math.inf
            for s, row in np.argwhere(~(logarithms < _STRONGEST))[:1]:
                subject = f"the information ({self.family.words}; the predictor is {predictors[s, row]:.4g})"
                raise not_finite(subject, values.iloc[row], self._written(guesses[s]))
            scales = np.exp(np.maximum(logarithms, _FAINTEST)) * (logarithms > _FAINTEST)
            yield part, scales, in_basis if experiment.guess is None else scales[:, :, None] * in_basis

    def _written(self, guess: Array) -> str:
        return "" if self.experiment.guess is None else self.experiment.guess.written(guess)

    def _stretches(self, runs: Runs) -> Iterator[tuple[slice, Array, Array]]:
        """Give for each stretch of scenarios the roots of the runs' weights, and their rows."""
        blocks = self.grouping.block_columns(runs)
        if self.experiment.potential is not None:
            blocks = np.hstack([blocks, self.experiment.potential.rows(runs.values)])
        for part, roots, rows in self._scaled(runs.values, self.family.log_root, runs.matrix):
            yield part, roots, np.concatenate([rows, roots[:, :, None] * blocks], axis=2) if blocks.size else rows

    def weighted_rows(self, values: pd.DataFrame) -> tuple[Array, Array]:
        """Return the roots of the weights at these settings, and the rows of the model's own parameters there."""
        _, roots, rows = zip(*self._scaled(values, self.family.log_root), strict=True)
        return np.concatenate(roots), np.concatenate(rows)

    def rows(self, runs: Runs) -> tuple[Array, Array]:
        """Return the roots of the runs' weights and their rows, each with the scenarios on its first axis."""
        _, roots, rows = zip(*self._stretches(runs), strict=True)
        if self.experiment.guess is None:
            return roots[0], rows[0]
        stack = np.concatenate(rows)
        stack[np.abs(stack) < math.exp(_FAINTEST)] = 0.0
        return np.concatenate(roots), stack

    def independent(self, runs: Runs, counts: Array) -> Array:
        """Return rows of independent runs that have the information of these runs, each made so many times."""
        roots, rows = self.rows(runs)
        terms = self.grouping.own_terms(runs, roots * np.sqrt(counts))
        rows = decorrelated(rows * np.sqrt(counts)[:, None], terms)
        basis = self.experiment.basis
        if basis.span.null.size == 0 or self.experiment.options.nonlinear:
            return rows
        # Runs from outside may need parameters that no candidate has, and what they spend on those is lost.
        outside = (roots * np.sqrt(counts))[:, :, None] * basis.outside(self.experiment.model.evaluate(runs.values))
        spent = np.linalg.qr(decorrelated(outside, terms))[0]
        return np.asarray(rows - spent @ (spent.mT @ rows))

    @cached_property
    def K(self) -> Array:
        """Return the targets for each scenario. The random blocks are none of them."""
        experiment = self.experiment
        options = experiment.options
        model = experiment.model
        if experiment.predicted is not None:
            values, weights = experiment.predicted
            slopes = (rows * np.sqrt(weights)[:, None] for *_, rows in self._scaled(values, self.family.log_slope))
            K = np.concatenate([np.linalg.qr(rows, mode="r") for rows in slopes]).mT
        elif options.at is not None and experiment.guess is not None:
            compared = [
                sign * np.concatenate([rows for *_, rows in self._scaled(values, self.family.log_slope)])
                for sign, _, values in compared_settings(model, options)
            ]
            K = np.sum(compared, axis=0).mT
        elif (gradients := contrast_gradients(model, options, self.rule.values)) is not None:
            K = experiment.basis(gradients)[:, :, None]
        elif experiment.region is not None:
            K = experiment.region.root[None]
        else:
            targets = experiment.basis(experiment.targets)
            K = imse_matrix(targets) if options.criterion == "I" else targets.T
            # For D only the volume of K counts, and raw units can make it look singular.
            K = (K if self.criterion.quadratic else self.criterion.compress(K)[0])[None]
        K = np.pad(K, ((0, 0), (0, self._nuisances), (0, 0)))
        return np.broadcast_to(K, (len(self.rule), *K.shape[1:]))

    @cached_property
    def _root(self) -> Array:
        """Return the rows of what is known: the prior, the runs made, and a run's worth for each random block."""
        prior = self.experiment.basis(self.experiment.prior_rows)
        k = prior.shape[1]
        own = np.eye(self.K.shape[1])[k:]
        made = [self.independent(batch, np.ones(len(batch))) for batch in self.grouping.made]
        shared = (
            np.broadcast_to(rows, (len(self.rule), *rows.shape))
            for rows in (np.pad(prior, ((0, 0), (0, len(own)))), own)
        )
        # We divide by the noise's deviation after changing the basis, so that exact rows are not rounded first.
        return np.concatenate([next(shared), *made, next(shared)], axis=1) / self._deviation

    @cached_property
    def _errors(self) -> tuple[Array, InputErrors]:
        """Return the length of the error in each row of `_root`, and the relative errors of the candidates and of K."""
        experiment = self.experiment
        if experiment.guess is not None:
            return COMPUTED_ROW_ERROR * np.linalg.norm(self._root, axis=2), InputErrors()
        basis = experiment.basis
        in_root = np.append(basis.errors(experiment.root), np.full(self._nuisances, EPS))
        sample = experiment.model.matrix[sample_rows(len(experiment.model.matrix), _ERROR_SAMPLE)]
        lengths = np.linalg.norm(basis(sample), axis=1)
        in_rows = float((basis.errors(sample)[lengths > 0] / lengths[lengths > 0]).max(initial=0.0))
        has_settings = experiment.options.criterion == "c" or experiment.options.predict is not None
        in_K = basis.errors(experiment.targets).max() if has_settings else 0.0
        return in_root[None] / self._deviation, InputErrors(in_rows, in_K)

    def problem(self, rows: Array, part: slice = slice(None)) -> Problem:
        """Return the problem on candidates with these rows, under the scenarios of this `part`."""
        K = self.K[part]
        for s in np.flatnonzero(~(np.abs(K).max(axis=(1, 2)) > 1e-100))[:1]:
            guess = self._written(self.rule.values[part][s])
            raise NotEstimableError(f"what is asked does not depend on the parameters at the guess {guess}; change it")
        noise_var = self.experiment.noise_var
        build = partial(Problem, noise_var=noise_var, runs=self.runs, criterion=self.criterion.name)
        # The methods for one row are quicker.
        problem = build(rows[0], K=K[0]) if len(rows) == 1 else build(rows, K=K, scenarios=self.rule.shares[part])
        errors, input_errors = self._errors
        if self._root.size == 0:
            return problem.informed([problem.prior] * len(rows), input_errors)
        return problem.informed(list(map(Prior.of_runs, self._root[part], errors[part])), input_errors)

    @cached_property
    def whole(self) -> Problem:
        """Return the problem on all the candidates, with no limits. An error names any guess that defeats them."""
        rows = self.rows(self.candidates)[1]
        problem = self.problem(rows)
        if self.experiment.guess is not None and not _is_estimable(problem):
            s = next(s for s in range(len(rows)) if not _is_estimable(self.problem(rows[[s]], slice(s, s + 1))))
            transform = self.experiment.basis.transform
            raw = np.vstack([rows[s], self._root[s]])[:, : transform.shape[1]] @ np.linalg.pinv(transform)
            aliases = Basis.of_rows(raw).aliases(self.experiment.model.names) if raw.any() else []
            raise NotEstimableError(
                f"the parameters cannot be told apart for the guess {self._written(self.rule.values[s])}: "
                f"{listing(aliases, 6, '; ') or 'hardly any candidate gives information'}; "
                "narrow the guess, add settings where the response changes, or give a prior with --prior-var"
            )
        return problem

    def _triangles(self, rows: Array) -> Array:
        """Return for each scenario the triangle R with `R'R = M`, for independent rows."""
        stack = np.concatenate([self._root, rows / self._deviation], axis=1)
        lacking = max(stack.shape[2] - stack.shape[1], 0)
        return np.asarray(np.linalg.qr(np.pad(stack, ((0, 0), (0, lacking), (0, 0))), mode="r"))

    def ridged(self, rows: Array) -> tuple[Array, Array]:
        """Return each scenario's value and Y for independent rows, with a faint ridge that keeps them finite."""
        M = (self._root.mT @ self._root) + rows.mT @ rows / self._deviation**2
        scales = np.sqrt(np.diagonal(M, 0, 1, 2).clip(1e-100))[:, :, None]
        factors = np.linalg.inv(np.linalg.cholesky(M / scales / scales.mT + 1e-11 * np.eye(M.shape[1]))).mT / scales
        targets = self.criterion.targets(factors.mT @ self.K)
        return np.sum(targets**2, axis=(1, 2)), factors @ targets

    def scored(self, runs: Runs, counts: Array) -> tuple[Array, Array]:
        """Return each scenario's value, and its own `Y = M^-1 K`. One infinite value ends the work."""
        rows = self.independent(runs, counts)
        if self.experiment.guess is None:
            # We whiten by all the candidates, whose scale tells small entries from rounding errors.
            whitening = self.whole.whitening
            found = whitening.subproblem(whitening.apply(rows[0])).evaluate(np.full(len(runs), 1 / self.runs))
            value, Y = found or (math.inf, np.zeros_like(whitening.K))
            return np.array([value]), whitening.unwhitened(Y)[None]
        triangles = self._triangles(rows)
        pivots = np.abs(np.diagonal(triangles, 0, 1, 2))
        doubtful = ~(pivots > _LEAST_PIVOT * np.linalg.norm(triangles, axis=1) + 1e-60).all(axis=1)
        factors = np.linalg.inv(np.where(doubtful[:, None, None], np.eye(rows.shape[2]), triangles))
        targets = self.criterion.targets(factors.mT @ self.K)
        values = np.sum(targets**2, axis=(1, 2))
        Y = factors @ targets
        for s in np.flatnonzero(doubtful).tolist():
            problem = self.problem(rows[[s]], slice(s, s + 1))
            values[s] = math.inf
            if _is_estimable(problem):
                values[s], own = evaluate(problem, np.arange(len(runs)), np.full(len(runs), 1 / self.runs))
                Y[s] = problem.coordinates.lift(own)
            if math.isinf(values[s]):
                break
        return values, Y

    def values(self, runs: Runs, counts: Array) -> Array:
        """Return each scenario's value for runs that are each made so many times."""
        runs, counts, _ = self.grouping.condensed(runs, counts) if runs.copies is None else (runs, counts, None)
        return np.concatenate([part.scored(runs, counts)[0] for _, part in self.parts(len(runs))])

    def value(self, runs: Runs, counts: Array) -> float:
        """Return the plan's value, which is infinite if the plan cannot estimate what is asked."""
        return float(self.criterion.mean(self.values(runs, counts), self.rule.shares))

    def certificate(self, runs: Runs, counts: Array) -> tuple[float, Array]:
        """Return the value, and the Y whose sensitivities are minus its gradient. Its overlap with K is the value."""
        values, Y = self.scored(runs, counts)
        value = float(self.criterion.mean(values, self.rule.shares))
        if math.isinf(value):
            return value, np.zeros_like(Y)
        return value, Y * np.sqrt(self.criterion.mean_slopes(values, self.rule.shares))[:, None, None]

    def prior_term(self, Y: Array) -> float:
        return float(np.sum((self._root @ Y) ** 2, axis=(1, 2)) @ self.rule.shares)

    def sensitivities(self, runs: Runs, Y: Array, counts: Array | None = None) -> Array:
        """Return `|Y'a|^2` for one run at each setting. With `counts`, each plot's fitted effect is taken off Y'a."""
        total = np.zeros(len(runs))
        for part, roots, rows in self._stretches(runs):
            if counts is None or not self.grouping.sizes:
                total += mean_projected_norms(rows[:, :, None], Y[part], self.rule.shares[part])
                continue
            ((plots, loadings),) = self.grouping.own_terms(runs, roots)
            projected = rows @ Y[part]
            effects = fitted_effects(projected * np.sqrt(counts)[:, None], (plots, loadings * np.sqrt(counts)))
            total += self.rule.shares[part] @ np.sum(
                (projected - loadings[:, :, None] * effects[:, plots]) ** 2, axis=2
            )
        return total / self.experiment.noise_var

    def covariance_roots(self, runs: Runs, counts: Array) -> tuple[Array, Array]:
        """Return for each scenario a root of the coefficients' covariance in the basis, and what the runs miss."""
        triangles = self._triangles(self.independent(*self.grouping.condensed(runs, counts)[:2]))
        # The basis suits a linear model as it is, but other guesses may give its directions very different sizes.
        roots, missed = covariance_roots(triangles, 1.0 if self.experiment.guess is None else None)
        width = self.experiment.basis.transform.shape[1]
        return roots[:, :width], missed[:, :width]

    def variances(self, runs: Runs, counts: Array, settings: pd.DataFrame) -> Array:
        """Return the mean variance of the predicted response at each setting, or infinity where there is none."""
        roots = self.covariance_roots(runs, counts)
        variance, missed = np.zeros((2, len(settings)))
        for part, _, rows in self._scaled(settings, self.family.log_slope):
            for total, root in zip((variance, missed), roots, strict=True):
                total += mean_projected_norms(rows[:, :, None], root[part], self.rule.shares[part]) if root.any() else 0
        return np.where(missed > 1e-14, math.inf, variance)

    def responses(self, values: pd.DataFrame) -> Array:
        """Return the mean response at each setting, with a row for each scenario."""
        with np.errstate(over="ignore"):
            return self.family.mean(self.experiment.model.predictor(values)(self.rule.values)[0])


def _is_estimable(problem: Problem) -> bool:
    try:
        _ = problem.coordinates
    except NotEstimableError:
        return False
    return True
