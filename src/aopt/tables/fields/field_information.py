"""What runs tell about a model that has a random field: exactly, and as a linear model that the searches can use."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from aopt.core.estimability import InputErrors
from aopt.linalg.arrays import Array, sample_rows
from aopt.linalg.passes import squared_norms
from aopt.linalg.random_effects import indicators
from aopt.linalg.roundoff import COMPUTED_ROW_ERROR
from aopt.linalg.span import gram_root
from aopt.tables.fields.covariance import ConditionedField, RandomField, distinct, site_tiles
from aopt.tables.fields.expansion import Expansion
from aopt.tables.fields.kriging import Kriging
from aopt.tables.information import Information
from aopt.tables.models.outside import Runs
from aopt.tables.sizes import MAX_NEW_SITES

# Up to so many candidate sites, each gets a column, and the searches' model is exact.
FEW_SITES = 150
# On more sites the searches see at least this many columns. With fewer columns than runs they would repeat sites, since
# they take what is left over for independent noise. More columns cost time, and give no better plans.
_COLUMNS = 100
_COLUMNS_PER_RUN = 1.25
_MOST_ANCHORS = 4096
_ANCHORS_PER_COLUMN = 4  # Even a search in a hurry keeps so many.
_KERNEL_FLOPS = 1000  # One covariance takes about as long as this much arithmetic in a matrix product.
# The bound on the eigenvalues is tight if it estimates several of them for each run.
_EIGENVALUES_PER_RUN = 5
_EIGENVALUES = 100, 600  # the least and the most
# A noise below this share of the field's variance is too small for the searches' arithmetic.
_NOISELESS = 1e-6
# The searches then assume this share of the variance that a good plan leaves, which hardly changes their choice.
_ASSUMED_NOISE = 1e-3
_LEAST_ASSUMED_NOISE = 1e-10


@dataclass(frozen=True)
class FieldInformation(Information):
    """This information gives a plan's value as its exact kriging variance. The rows are only those of the trend.

    The field's columns are computed from its covariance with up to `most_anchors` sites.
    """

    most_anchors: int = _MOST_ANCHORS

    @cached_property
    def field(self) -> RandomField:
        return RandomField(self.experiment.model.formula.fields)

    @property
    def is_noiseless(self) -> bool:
        return self.experiment.options.noise_var < _NOISELESS * self.field.variance

    @cached_property
    def candidate_sites(self) -> int:
        """Count the distinct sites among the candidates."""
        return len(np.unique(self.field.sites(self.experiment.model.values), axis=0))

    @property
    def has_few_sites(self) -> bool:
        """Tell whether the field needs no truncation, since the runs can lie at only a few sites."""
        return self.candidate_sites <= FEW_SITES and not self.experiment.candidates.averaged

    @property
    def targets(self) -> tuple[pd.DataFrame, Array]:
        """Return the settings at which the response is to be predicted, and their weights."""
        assert self.experiment.predicted is not None
        return self.experiment.predicted

    def target_rows(self, values: pd.DataFrame) -> Array:
        """Return the rows of the response at these settings. Random blocks and potential terms are no part of it."""
        return np.pad(self.weighted_rows(values)[1][0], ((0, 0), (0, self._nuisances)))

    def _kriging(self, batches: list[tuple[Runs, Array]]) -> Kriging:
        """Return the kriging after the runs already made, and these further batches of runs with their counts."""
        experiment = self.experiment
        batches = [*((batch, np.ones(len(batch))) for batch in self.grouping.made), *batches]
        values = [experiment.model.values[:0]]
        rows = [np.empty((0, len(experiment.basis.span.basic) + self._nuisances))]
        errors = [np.empty((0, 0))]
        for batch in batches:
            runs, counts, _ = self.grouping.condensed(*batch)
            terms = self.grouping.own_terms(runs, np.ones(len(runs)))
            shared = np.hstack(
                [np.empty((len(runs), 0)), *(own[:, None] * indicators(groups) for groups, own in terms)]
            )
            values.append(runs.values)
            rows.append(self.rows(runs)[1][0])
            errors.append(np.diag(1 / counts) + shared @ shared.T)
        settings = pd.concat(values, ignore_index=True)
        covariance = experiment.options.noise_var * block_diag(*errors)
        conditioned = ConditionedField.of(self.field, self.field.sites(settings), covariance)
        prior = block_diag(experiment.basis(experiment.prior_rows), np.eye(self._nuisances)) / self._deviation
        # Runs from outside may need parameters that no candidate has, and those have no prior.
        outside = np.empty((len(settings), 0))
        if experiment.basis.span.null.size and len(settings):
            outside = experiment.basis.outside(experiment.model.evaluate(settings))
        return Kriging(
            conditioned, np.hstack([np.vstack(rows), outside]), np.pad(prior, ((0, 0), (0, outside.shape[1])))
        )

    @cached_property
    def before(self) -> Kriging:
        """Return the kriging after only the runs already made."""
        return self._kriging([])

    def _variances(self, kriging: Kriging, settings: pd.DataFrame) -> Array:
        rows = self.target_rows(settings)
        rows = np.pad(rows, ((0, 0), (0, kriging.trend.shape[1] - rows.shape[1])))
        return kriging.variances(self.field.sites(settings), rows)

    def variances(self, runs: Runs, counts: Array, settings: pd.DataFrame) -> Array:
        return self._variances(self._kriging([(runs, counts)]), settings)

    def value(self, runs: Runs, counts: Array) -> float:
        settings, weights = self.targets
        return float(weights @ self.variances(runs, counts, settings))

    @cached_property
    def value_before(self) -> float:
        """Return the value without any new run. It is infinite if the trend is still unknown."""
        settings, weights = self.targets
        return float(weights @ self._variances(self.before, settings))

    @cached_property
    def rank_bound(self) -> float:
        """Return a bound on every plan: N readings remove a covariance of rank N, so the other eigenvalues remain."""
        settings, weights = self.targets
        spectrum = self.before.conditioned.spectrum(*distinct(self.field.sites(settings), weights), self._eigenvalues)
        return spectrum.sum_beyond(self.runs)

    @cached_property
    def expansion(self) -> Expansion:
        """Return the columns that best describe the field at the targets, and at the candidates that tell of them."""
        candidates = self.field.sites(self.experiment.model.values)
        groups = [(candidates, np.ones(len(candidates)))]
        if not self.has_few_sites:
            settings, weights = self.targets
            targets = (self.field.sites(settings), weights)
            groups = [targets] if self.experiment.options.predict is None else [targets, *groups]
        anchors = []
        shares = []
        for group in groups:
            sites, weights = distinct(*group)
            kept = sample_rows(len(sites), self.most_anchors // len(groups))
            anchors.append(sites[kept])
            shares.append(weights[kept] / weights[kept].sum() / len(groups))
        return Expansion.of(self.before.conditioned, np.vstack(anchors), np.concatenate(shares), self._columns)

    @property
    def _columns(self) -> int:
        needed = int(_COLUMNS_PER_RUN * min(self.runs, self.candidate_sites, MAX_NEW_SITES))
        return FEW_SITES if self.has_few_sites else max(_COLUMNS, needed)

    def within(self, flops: float) -> "FieldInformation":
        """Return the same information, with so few anchors that its columns take about this much work."""
        sites = len(self.experiment.model.values) + len(self.targets[1])
        affordable = flops / ((_KERNEL_FLOPS + 2 * self._columns) * (sites + _MOST_ANCHORS))
        if affordable >= _MOST_ANCHORS or self.has_few_sites:
            return self
        return replace(self, most_anchors=int(min(max(affordable, _ANCHORS_PER_COLUMN * self._columns), _MOST_ANCHORS)))

    @property
    def _eigenvalues(self) -> int:
        return int(np.clip(_EIGENVALUES_PER_RUN * self.runs, *_EIGENVALUES))

    @property
    def rank_bound_flops(self) -> float:
        """Estimate the work of `rank_bound`, which makes three passes over the covariance of the targets."""
        return 3.0 * len(self.targets[1]) ** 2 * (_KERNEL_FLOPS + 2 * self._eigenvalues)

    def expanded(self, values: pd.DataFrame, rows: Array) -> tuple[Array, Array]:
        """Return the trend's `rows` with the field's columns appended, and the variance that those leave over."""
        sites = self.field.sites(values)
        whole = np.empty((len(sites), rows.shape[1] + len(self.expansion.variances)))
        leftover = np.empty(len(sites))
        for part in site_tiles(len(sites)):
            loadings = self.before.conditioned.loadings(sites[part])
            columns = self.expansion.columns(sites[part], loadings)
            whole[part] = np.hstack([self.before.unexplained(rows[part], loadings), columns])
            leftover[part] = self.field.variance - squared_norms(loadings) - squared_norms(columns)
        return whole, leftover.clip(0)

    @cached_property
    def at_candidates(self) -> tuple[Array, Array]:
        """Return `expanded` for the candidates."""
        return self.expanded(self.candidates.values, self.rows(self.candidates)[1][0])

    @cached_property
    def at_targets(self) -> tuple[Array, float]:
        """Return K for the trend and the field's columns, and the variance that those leave over at the targets."""
        settings, weights = self.targets
        rows, leftover = self.expanded(settings, self.target_rows(settings))
        return gram_root(rows * np.sqrt(weights)[:, None]), float(weights @ leftover)

    def truncated(self, *, is_optimistic: bool) -> "TruncatedInformation":
        return TruncatedInformation(self.experiment, self.rule, self.grouping, self.runs, self, is_optimistic)

    def coarsened(self, size: int) -> "TruncatedInformation":
        return self.truncated(is_optimistic=False)


@dataclass(frozen=True)
class TruncatedInformation(Information):
    """The field of the `exact` information is replaced by its leading columns, which have a prior and are targets.

    The variance that they leave over counts as more noise. If the model `is_optimistic`, that variance is taken to be
    known instead. No plan then has a higher value than its exact one, so this model's bounds are true.

    The last parameter is never observed. It stands for the variance left over at the targets.
    """

    exact: FieldInformation
    is_optimistic: bool

    @cached_property
    def _least_noise(self) -> float:
        if not self.exact.is_noiseless:
            return 0.0
        remaining = self.exact.expansion.variances[self.runs :].sum()
        return float(max(_ASSUMED_NOISE * remaining, _LEAST_ASSUMED_NOISE * self.exact.field.variance))

    def _stretches(self, runs: Runs) -> Iterator[tuple[slice, Array, Array]]:
        exact = self.exact
        is_listed = runs.values is self.experiment.model.values
        rows, leftover = exact.at_candidates if is_listed else exact.expanded(runs.values, exact.rows(runs)[1][0])
        noise = self.experiment.noise_var
        if self.is_optimistic:
            leftover = np.zeros_like(leftover)
        roots = np.sqrt(noise / np.maximum(noise + leftover, self._least_noise))
        yield slice(None), roots[None], np.pad(roots[:, None] * rows, ((0, 0), (0, 1)))[None]

    @cached_property
    def K(self) -> Array:
        K, leftover = self.exact.at_targets
        # With a column for each candidate site, no run tells anything about what is left over.
        is_lost = self.exact.has_few_sites or not self.is_optimistic
        return np.asarray(block_diag(K, np.sqrt(leftover) if is_lost else 0.0))[None]

    @cached_property
    def _known_rows(self) -> Array:
        known = gram_root(self.exact.before.root).T
        return np.asarray(block_diag(known, np.eye(len(self.exact.expansion.variances) + 1)))[None]

    @cached_property
    def _errors(self) -> tuple[Array, InputErrors]:
        return COMPUTED_ROW_ERROR * np.linalg.norm(self._known_rows, axis=2), InputErrors()
