"""`fit`: from the run sheets with their results to a fitted model."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.checks import number, whole_number
from aopt.errors import InputError
from aopt.sheets.reading import Source
from aopt.sheets.table import is_number
from aopt.system.threads import serial_blas
from aopt.tables.fitting.analysis import Analysis, analyse
from aopt.tables.fitting.measurements import read_measurements
from aopt.tables.fitting.optimum import Goal
from aopt.tables.fitting.region import SearchRegion
from aopt.tables.fitting.result import FitResult
from aopt.tables.formulas.field import mentions_field
from aopt.tables.guesses.families import read_family
from aopt.tables.inputs import Inputs
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.models.candidates import read_candidates
from aopt.tables.models.experiment import model_of
from aopt.tables.options import DEFAULT_ALPHA, Options, Planned, checking_names
from aopt.tables.reports.commands import command_line
from aopt.tables.spaces.factors import declared, read_space
from aopt.tables.spaces.grids import DEFAULT_STEPS


@checking_names
def fit(
    sheets: Source | Planned | Sequence[Source | Planned],
    model: str,
    *,
    family: str | None = None,
    link: str | None = None,
    nonlinear: bool = False,
    guess: str | Mapping[str, Any] | None = None,
    maximize: bool = False,
    minimize: bool = False,
    target: float | None = None,
    factor: str | Sequence[str] | Mapping[str, Any] = (),
    mixture: str | Sequence[str] | Mapping[str, Any] | None = None,
    candidates: Source | None = None,
    where: str | Sequence[str] = (),
    alpha: float = DEFAULT_ALPHA,
    seed: int = 0,
    encoding: str | None = None,
    decimal: str | None = None,
) -> FitResult:
    """Fit a model to the results of an experiment, and find its best setting.

    Parameters
    ----------
    sheets : DataFrame, path, or a list of them
        The runs, one a row, with their results. Rows with an empty result are left out. A column `whole_plot` makes
        the runs of each plot share a random effect.
    model : str
        A formula with the response on its left, such as `"y ~ solvent + quad(temp, time) + (1|day)"`.
    family, link : str, optional
        `"binomial"`, `"poisson"` or `"gamma"`, and its link. Successes out of trials are written `"cured / n ~ dose"`.
    nonlinear, guess
        With `nonlinear`, the model is arithmetic in columns and parameters, which start from the `guess`.
    maximize, minimize, target
        Give one of these to find the setting with the highest or the lowest response, or the one nearest a target.
    factor, mixture, candidates, where
        These say where that setting is sought, as they do for `design`. By default it is within the ranges of the runs.
    alpha : float
        The level of the tests. The intervals have the confidence `1 - alpha`.
    seed : int
        The seed of the draws.
    encoding, decimal : str, optional
        How text files are read, if that is ambiguous.

    Returns
    -------
    FitResult
        It has the `coefficients`, the `tests`, the `best` setting, `predict(table)` and `summary()`.

    Examples
    --------
    >>> import pandas as pd
    >>> runs = pd.DataFrame({"temp": [60, 60, 80, 80, 100, 100], "y": [3.1, 2.9, 5.1, 4.9, 3.2, 2.8]})
    >>> round(fit(runs, "y ~ quad(temp)", maximize=True).best["setting"]["temp"])
    80
    """
    asked = {name: given for name, given in locals().items() if name not in ("alpha", "seed")}
    asked |= {"alpha": None if alpha == DEFAULT_ALPHA else alpha, "seed": seed or None}
    goal = _goal(maximize, minimize, target)
    if not number("alpha", alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, as in 0.05, not {alpha:g}")
    if nonlinear != (guess is not None):
        raise InputError("--nonlinear and --guess go together in fit: the guess is where the parameters start")
    if link is not None and family is None:
        raise InputError("--link needs --family")
    if mentions_field(model):
        raise InputError("fit does not work with a random field, gp(...); use a package for kriging, such as gstat")
    whole_number("seed", seed, 0)
    options = Options(nonlinear=nonlinear, guess=guess, encoding=encoding, decimal=decimal)
    sources = list(sheets) if isinstance(sheets, list | tuple) else [sheets]
    if not sources:
        raise InputError("fit needs a sheet with the results")
    inputs = Inputs(model, options)
    with warnings.catch_warnings(record=True) as caught, serial_blas():
        warnings.simplefilter("always")
        try:
            tables = [inputs.read(source, "sheet") for source in sources]
            offered = None if candidates is None else inputs.read(candidates, "candidates")
            space = read_space(**declared(factor, mixture or (), DEFAULT_STEPS, ())) if factor or mixture else None
            names = [own.name for own in space.axes] + [own.name for own in space.components] if space else []
            names += [] if offered is None else offered.columns
            data = read_measurements(inputs, tables, model, options, read_family(family, link), names)
            analysis = analyse(data, SearchRegion.of(data, space, offered, Options(where=where).filters), goal, alpha)
        except InputError as error:
            failure: InputError | None = error
        else:
            failure = None
    notes = {str(warning.message): warning.category for warning in caught}
    for text, category in notes.items():
        warnings.warn(text, category, stacklevel=2)
    if failure is not None:
        raise failure
    space_flags = {"candidates": candidates, **analysis.region.declarations(), "where": where}

    def draws() -> pd.DataFrame:
        # The coefficients of a formula depend on its coding, which in the next plan follows the next candidates.
        coding = data.model
        if family is not None and not nonlinear and (space is not None or offered is not None):
            planned = replace(options, where=where, **analysis.region.declarations())  # type: ignore[arg-type]
            coding = model_of(read_candidates(inputs, offered, model, planned, []), data.model.values, planned, None)[0]
        return analysis.predictions.draws(seed, coding)

    def next_command(file: str | None) -> str:
        guessed = {"family": family, "link": link, "nonlinear": nonlinear, "guess": file or "DRAWS"}
        flags = space_flags | {"model": model} | (guessed if family or nonlinear else {})
        flags |= {"done": sources, "encoding": encoding, "decimal": decimal} | _next_batch(analysis)
        note = "  # fit --draws DRAWS writes the guess" * bool((family or nonlinear) and file is None)
        return command_line("design", flags) + note

    return FitResult(
        warnings=list(notes),
        _analysis=analysis,
        _inputs=inputs,
        _command=command_line("fit", asked),
        _next_command=next_command,
        _draws=draws,
    )


def _goal(maximize: bool, minimize: bool, target: float | None) -> Goal | None:
    if maximize + minimize + (target is not None) > 1:
        raise InputError("give only one of --maximize, --minimize and --target")
    if target is not None and not (is_number(target) and math.isfinite(target)):
        raise InputError(f"target must be a number, not {target!r}")
    if target is None:
        return Goal(math.inf if maximize else -math.inf) if maximize or minimize else None
    return Goal(float(target))


def _next_batch(analysis: Analysis) -> dict[str, Any]:
    """Return the flags for a further batch like the last one: its size, its groups, and the noise that was found."""
    data = analysis.data
    solution = analysis.solution
    flags: dict[str, Any] = {"runs": len(data.batches[-1])}
    if not solution.doubt:
        flags["noise_var"] = float(f"{solution.dispersion / data.trials.mean():.3g}")
    if (plots := data.groups.get(WHOLE_PLOT)) is not None:
        values = data.model.values
        size = int(np.bincount(plots).max())
        hard = [name for name in values if values[name].groupby(plots).nunique().max() == 1]
        flags |= {"runs": -(-flags["runs"] // size) * size, "hard_to_change": hard or None, "whole_plot_size": size}
    blocks = [term for term in data.groups if term != WHOLE_PLOT]
    new = {name: f"{name}=new1,new2" for term in blocks for name in term.split(":")}
    flags["factor"] = [*analysis.region.declarations()["factor"], *new.values()]
    flags["blocks"] = [term.replace(":", "/") for term in blocks]
    flags["variance_ratio"] = {term: float(f"{own:.3g}") for term, own in solution.ratios.items()} or None
    return flags
