"""The model on the candidates, with what is to be estimated and what is known already."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.core.arguments import finite_array
from aopt.errors import InputError, NotEstimableError, listing, warn
from aopt.linalg.arrays import Array
from aopt.linalg.passes import column_scales
from aopt.sheets.reading import Source
from aopt.tables import combinations
from aopt.tables.formulas.field import mentions_field
from aopt.tables.formulas.formula import Formula
from aopt.tables.guesses.distributions import read_family
from aopt.tables.guesses.guess import GivenGuess, Guess
from aopt.tables.inputs import Inputs
from aopt.tables.models.basis import Basis
from aopt.tables.models.candidates import Candidates, read_candidates
from aopt.tables.models.contrasts import compared_settings, target_vector
from aopt.tables.models.field_cautions import warn_of_field
from aopt.tables.models.level_guess import formula_guess
from aopt.tables.models.model import Model
from aopt.tables.models.model_cautions import (
    nesting,
    warn_of_a_mean,
    warn_of_gaps,
    warn_of_levels,
    warn_of_near_dependence,
    warn_of_new_levels,
    warn_of_raw_scales,
)
from aopt.tables.models.nonlinear import NonlinearFormula, NonlinearModel
from aopt.tables.models.outside import Runs, check_runs, read_runs, unmeasured, warn_of_counts, warn_of_stray_blends
from aopt.tables.models.potential import Potential
from aopt.tables.models.region import Moments, Region
from aopt.tables.options import Options
from aopt.tables.sizes import TooManyCandidatesError, require_sites

# Rows are in units of the noise, so a field that is read without noise gets this share of its variance as the unit.
_FAINTEST_NOISE = 1e-12

_GOALS = {
    "I": ("predict the response everywhere asked", "add other settings or levels, or simplify the model"),
    "A": ("estimate every coefficient", "drop the aliased terms, or use criterion I"),
    "D": ("estimate every coefficient", "drop the aliased terms, or use criterion I"),
    "c": ("estimate this contrast", "add other settings or change the contrast"),
}


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """An experiment holds the model on the candidates, what is to be estimated, and what is already known.

    `targets` has one row for each combination of the coefficients whose variance counts. `root` has one row for each
    unit of the prior and each run made, in units of the noise. `rank` and `aliases` leave the prior out.

    `done` holds the settings of the runs that gave a result, and `batches` holds those runs table by table. `made` also
    counts the runs that gave no result.

    With a `guess`, the model's rows are taken at its typical value. Then, and with a random field, criterion I
    averages over the settings `predicted`.
    """

    options: Options
    inputs: Inputs
    candidates: Candidates
    done: pd.DataFrame
    made: int
    region: Moments | None
    model: Model
    targets: Array
    root: Array
    scales: Array
    basis: Basis
    rank: int
    aliases: list[str]
    batches: list[Runs]
    guess: Guess | None = None
    predicted: tuple[pd.DataFrame, Array] | None = None
    potential: Potential | None = None

    @property
    def has_field(self) -> bool:
        return bool(self.model.formula.fields)

    @property
    def noise_var(self) -> float:
        """Return the variance that is the unit of the rows. It is the noise's, but is never 0."""
        return _noise_unit(self.model.formula, self.options)

    @property
    def prior_rows(self) -> Array:
        """Return the rows of `root` that come from the prior rather than from runs made."""
        return self.root[: len(self.root) - len(self.done)]

    def including(self, more: Runs) -> "Experiment":
        """Return the experiment with more candidates and the same goal."""
        model = self.model.including(more.table, more.values)
        return replace(self, model=model, candidates=replace(self.candidates, table=model.table, values=model.values))

    def guarding_against(self, terms: str, variance: float) -> "Experiment":
        """Return the experiment with potential terms, whose prior variance is given as a share of the noise's."""
        basis = None if self.options.nonlinear else self.basis
        return replace(self, potential=Potential.of(terms, variance, self.model, basis))

    def after(self, runs: Runs) -> "Experiment":
        """Return the experiment in which these runs count as made."""
        root = np.vstack([self.root, self.model.rows(runs.table, runs.values)])
        done = pd.concat([self.done, runs.values], ignore_index=True)
        return replace(self, root=root, done=done, batches=[*self.batches, runs])

    def judged_by(self, criterion: str) -> "Experiment":
        """Return the same experiment under another criterion, which is I, A or D."""
        if criterion == self.options.criterion:
            return self
        options = replace(self.options, criterion=criterion, predict=None, contrast=None, at=None, versus=None)
        region, targets = _goal(self.inputs, self.candidates, self.model, self.basis, options)
        return replace(self, options=options, region=region, targets=targets)

    def require_estimable(self, basis: Basis, subject: str) -> None:
        if not basis.estimates(self.targets):
            goal, advice = _GOALS[self.options.criterion]
            cause = nesting(self.model) if basis is self.basis else None
            cause = cause or f"{listing(basis.aliases(self.model.names), 6, '; ')}; {advice}"
            raise NotEstimableError(f"{subject} {goal}: {cause}")


def load_experiment(source: Source | None, formula: str, options: Options) -> Experiment:
    """Read the tables, fit the model to the candidates, and refuse or warn of what cannot be estimated.

    A grid of factors that is too large to list is represented by a sample.
    """
    try:
        return _load(source, formula, options, unlisted=False)
    except TooManyCandidatesError as error:
        if not options.factor and not options.mixture:
            raise
        crossed = {combinations.CROSSED} if source is not None else set()
        field = {combinations.FIELD} if mentions_field(formula) else set()
        features = {combinations.UNLISTED, *options.features, *crossed, *field}
        combinations.require_supported(features, f"{error}; and ")
    return load_sample(formula, options)


def load_sample(formula: str, options: Options) -> Experiment:
    """Load the experiment on a sample of the grid of the options' factors, without listing the whole grid."""
    return _load(None, formula, options, unlisted=True)


def _load(source: Source | None, formula: str, options: Options, *, unlisted: bool) -> Experiment:
    inputs = Inputs(formula, options)
    if options.nonlinear and mentions_field(formula):
        combinations.require_supported({combinations.FIELD, *options.features})
    given = None if options.guess is None else GivenGuess(inputs, options.guess)
    offered = given.names if given and options.nonlinear else []
    candidates = read_candidates(inputs, source, formula, options, offered, unlisted=unlisted)
    has_field = bool(candidates.formula.fields)
    if has_field:
        combinations.require_supported({combinations.FIELD, *options.features})
        require_sites(len(candidates.table), "candidates")
        coordinates = (name for field in candidates.formula.fields for name in field.columns)
        if texts := [name for name in coordinates if not candidates.columns[name].numeric]:
            raise InputError(f"gp(...) needs numeric coordinates, but column {texts[0]!r} holds text")
    elif options.noise_var == 0:
        raise InputError("noise_var must be positive, unless the model has a random field, gp(...)")
    batches, made = _read_done(inputs, candidates, options)
    done = pd.concat([batch.values for batch in batches] or [candidates.values[:0]], ignore_index=True)
    model, guess = model_of(candidates, done, options, given)
    scales = column_scales(model.matrix)
    known = np.vstack([model.matrix[:0], *(model.rows(batch.table, batch.values) for batch in batches)])
    root = np.vstack([_prior_root(model.names, options) * np.sqrt(_noise_unit(model.formula, options)), known])
    observed = Basis.of(model.matrix, known, scales)
    basis = observed if options.prior_var is None else Basis.of(model.matrix, root, scales)
    needs_settings = (guess is not None or has_field) and options.criterion == "I"
    predicted = _predicted(inputs, candidates, model, basis, options) if needs_settings else None
    if predicted is not None and has_field:
        require_sites(len(predicted[0]), "settings to predict")
    region, targets = (
        _goal(inputs, candidates, model, basis, options) if predicted is None else (None, model.evaluate(predicted[0]))
    )
    experiment = Experiment(
        options=options,
        inputs=inputs,
        model=model,
        candidates=candidates,
        done=done,
        made=made,
        region=region,
        targets=targets,
        root=root,
        scales=scales,
        basis=basis,
        rank=len(observed.span.basic),
        aliases=observed.aliases(model.names),
        batches=batches,
        guess=guess,
        predicted=predicted,
    )
    if options.nonlinear and experiment.aliases and options.prior_var is None:
        raise NotEstimableError(
            f"the parameters cannot be told apart on these candidates: {listing(experiment.aliases, 6, '; ')}; "
            "write one of them as a number, change the guess, or give a prior with --prior-var"
        )
    experiment.require_estimable(experiment.basis, "no plan on these candidates can")
    _caution(experiment)
    if options.potential is not None:
        experiment = experiment.guarding_against(options.potential, options.potential_var or 1.0)
        if experiment.potential is None:
            warn(
                "--potential adds no term that the model lacks and that the candidates could show; "
                "a square needs three levels"
            )
    return experiment


def _noise_unit(formula: Formula, options: Options) -> float:
    return max(options.noise_var, _FAINTEST_NOISE * sum(field.variance for field in formula.fields))


def model_of(
    candidates: Candidates, done: pd.DataFrame, options: Options, given: GivenGuess | None
) -> tuple[Model, Guess | None]:
    """Return the model on the candidates and the settings `done`, with any guess of its parameters."""
    formula = candidates.formula
    if given and isinstance(formula, NonlinearFormula):
        guess = given.of(formula.parameters, {})
        return NonlinearModel(formula, candidates.columns, candidates.table, candidates.values, done, guess), guess
    # A prior tells apart even the terms that the data cannot, so then all of them stay.
    model = Model(
        formula, candidates.columns, candidates.table, candidates.values, done, trim=options.prior_var is None
    )
    if given is None:
        return model, None
    return model, formula_guess(given, model, candidates, read_family(options.family, options.link))


def _predicted(
    inputs: Inputs, candidates: Candidates, model: Model, basis: Basis, options: Options
) -> tuple[pd.DataFrame, Array]:
    """Return the settings that criterion I averages over, and their weights."""
    if candidates.space is not None and candidates.averaged:
        return Region(candidates.space, model, basis).points()
    values = model.values
    if options.predict is not None:
        points = _read_predicted(inputs, options.predict, candidates)
        model.rows(points.table, points.values)  # called only for its error, which names any cell at fault
        values = points.values
    return values, np.full(len(values), 1 / len(values))


def _read_predicted(inputs: Inputs, source: Source, candidates: Candidates) -> Runs:
    points = read_runs(inputs, source, "predict", candidates)
    warn_of_stray_blends(points, candidates)
    return points


def _read_done(inputs: Inputs, candidates: Candidates, options: Options) -> tuple[list[Runs], int]:
    """Return the runs made that have a result, table by table, and the number of runs made in all."""
    tables = []
    count = 0
    paths = [os.path.realpath(source) for source in options.done_tables if isinstance(source, str | os.PathLike)]
    if repeated := [path for path in paths if paths.count(path) > 1]:
        warn(f"--done names {os.path.basename(repeated[0])} more than once, so its runs count each time")
    for source in options.done_tables:
        made = read_runs(inputs, source, "done", candidates)
        if (failed := unmeasured(made, candidates)).any():
            lines = listing(made.table.lines[failed])
            warn(f"{made.table.source}: row(s) {lines} have no result, so they are not counted")
        tables.append(made.take(~failed))
        check_runs(tables[-1], candidates)
        warn_of_counts(made, candidates)
        warn_of_gaps(tables[-1], candidates)
        warn_of_new_levels(tables[-1], candidates)
        count += len(made.table)
    return [batch for batch in tables if len(batch.table)], count


def _goal(
    inputs: Inputs, candidates: Candidates, model: Model, basis: Basis, options: Options
) -> tuple[Moments | None, Array]:
    space = candidates.space
    whole_grid = candidates.unlisted and options.predict is None
    if space is None or options.criterion != "I" or not (candidates.averaged or whole_grid):
        return None, _targets(inputs, candidates, model, options)
    if not candidates.averaged:
        space = replace(space, axes=[replace(axis, span=None) for axis in space.axes])
    region = Region(space, model, basis)
    moments = region.product_moments() if candidates.unlisted else region.moments()
    return moments, moments.witnesses


def _targets(inputs: Inputs, candidates: Candidates, model: Model, options: Options) -> Array:
    if options.criterion in ("A", "D"):
        return np.eye(len(model.names))
    if options.criterion == "c":
        return target_vector(model, options)[None]
    if options.predict is None:
        return model.matrix
    points = _read_predicted(inputs, options.predict, candidates)
    return model.rows(points.table, points.values)


def _prior_root(names: list[str], options: Options) -> Array:
    if options.prior_var is None:
        return np.zeros((0, len(names)))
    variances = finite_array("prior_var", options.prior_var)
    if variances.shape not in ((), (1,), (len(names),)) or variances.min() <= 0:
        raise InputError(f"prior_var must be one positive number, or one for each of: {listing(names, 20)}")
    return np.eye(len(names)) / np.sqrt(variances)


def _caution(experiment: Experiment) -> None:
    model = experiment.model
    if experiment.aliases:
        warn(
            f"the model has {len(model.names)} terms but only {experiment.rank} can be told apart: "
            f"{nesting(model) or listing(experiment.aliases, 6, '; ')}"
        )
    if experiment.guess is not None:
        warn_of_a_mean(model.predictor(model.values)(experiment.guess.typical[None])[0], experiment.options)
    for field in model.formula.fields:
        assert experiment.predicted is not None
        warn_of_field(field, model.values, experiment.predicted[0])
    for _, table, values in compared_settings(model, experiment.options):
        warn_of_stray_blends(Runs(table, values), experiment.candidates)
    warn_of_levels(model)
    warn_of_near_dependence(model.values)
    _warn_of_shared_caps(experiment)
    if experiment.options.criterion == "A":
        warn_of_raw_scales(model)


def _warn_of_shared_caps(experiment: Experiment) -> None:
    """Warn if a run made uses up other candidates at its setting, such as other subjects of the same sex and age."""
    model = experiment.model
    has_other_columns = 0 < len(model.columns) < len(model.table.columns)
    if not (experiment.options.has_caps and len(experiment.done) and has_other_columns):
        return
    repeated = model.values[model.values.duplicated()]
    if len(repeated.merge(experiment.done.drop_duplicates())):
        warn(
            f"several candidates agree in {listing(model.columns)}, and a run in --done counts towards the cap on "
            "replicates of all at its setting, whatever its other columns say"
        )
