"""`fit`: from the run sheets with their results to a fitted model."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.arguments import number, whole_number
from aopt.errors import InputError, PlanningAdviceError, listing, suggestion
from aopt.sheets.reading import Source
from aopt.sheets.table import Table, is_number
from aopt.system.threads import serial_blas
from aopt.tables.fitting.analysis import analyse
from aopt.tables.fitting.answer import Answer, asked_settings, search
from aopt.tables.fitting.fit_result import FitResult
from aopt.tables.fitting.measurements import Measurements, read_measurements
from aopt.tables.fitting.optimum import Goal
from aopt.tables.fitting.request_cautions import check_conditions_on_best, warn_of_filtered_runs
from aopt.tables.fitting.requirements import read_requirements
from aopt.tables.fitting.space import FullSpace, read_declared
from aopt.tables.formulas.field import mentions_field
from aopt.tables.guesses.distributions import read_family
from aopt.tables.inputs import Inputs
from aopt.tables.names import named_values, read_pairs
from aopt.tables.options import DEFAULT_ALPHA, Options, Planned, as_list, checking_names
from aopt.tables.reports.commands import space_flags

Setting = str | Mapping[str, Any]


@checking_names
def fit(
    sheets: Source | Planned | Sequence[Source | Planned],
    model: str | Sequence[str],
    *,
    family: str | None = None,
    link: str | None = None,
    nonlinear: bool = False,
    guess: str | Mapping[str, Any] | None = None,
    maximize: bool = False,
    minimize: bool = False,
    target: float | None = None,
    require: str | Sequence[str] = (),
    control: Setting | Sequence[Setting] = (),
    at: Setting | Sequence[Setting] = (),
    predict: Source | None = None,
    factor: str | Sequence[str] | Mapping[str, Any] = (),
    mixture: str | Sequence[str] | Mapping[str, Any] | None = None,
    candidates: Source | None = None,
    where: str | Sequence[str] = (),
    step: str | Sequence[str] | Mapping[str, float] = (),
    mixture_steps: int | None = None,
    exclude: str | Sequence[str] = (),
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
    model : str, or a list of them for several responses
        A formula with the response on its left, such as `"y ~ solvent + quad(temp, time) + (1|day)"`.
    family, link : str, optional
        `"binomial"`, `"poisson"` or `"gamma"`, and its link. Successes out of trials are written `"cured / n ~ dose"`.
    nonlinear, guess
        With `nonlinear`, the model is arithmetic in columns and parameters, which start from the `guess`.
    maximize, minimize, target
        Give one of these to find the setting with the highest or the lowest response, or the one nearest a target.
        With several models, the goal is for the first.
    require : str or a list of them
        Limits on any of the responses, such as `"impurity <= 0.7"`. One new run at the best setting must meet each
        with the confidence `1 - alpha`.
    control : str or dict, or a list of them
        A level, as in `"variety=Skyfall"`, with which the others are compared by Dunnett's method. Without it, all
        pairs are compared by Tukey's.
    at, predict
        A setting or a list of them, such as `"temp=80,time=30"`, and a table of settings, at which to predict.
    factor, mixture, candidates, where, step, mixture_steps
        These declare the space, as they do for `design`. Effects, the best setting and the next batch keep to it. A
        column that is not declared has the range or the levels of the runs.
    exclude : str or a list of them
        Conditions on the sheet, such as `"run == 7"`. A run that meets any of them is left out.
    alpha : float
        The level of the tests. The intervals have the confidence `1 - alpha`.
    seed : int
        The seed of the draws.
    encoding, decimal : str, optional
        How text files are read, if that is ambiguous.

    Returns
    -------
    FitResult
        It has the `tests`, the `means` and their `comparisons`, the `best` setting, the `predictions` and `summary()`.

    Examples
    --------
    >>> import pandas as pd
    >>> runs = pd.DataFrame({"temp": [60, 60, 80, 80, 100, 100], "y": [3.1, 2.9, 5.1, 4.9, 3.2, 2.8]})
    >>> round(fit(runs, "y ~ quad(temp)", maximize=True).best["setting"]["temp"])
    80
    """
    arguments = dict(locals())
    arguments["sheets"] = as_list(sheets)
    goal = _goal(maximize, minimize, target)
    models = as_list(model) or [""]
    if not number("alpha", alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, as in 0.05, not {alpha:g}")
    if nonlinear != (guess is not None):
        raise InputError("--nonlinear and --guess go together in fit: the guess is where the parameters start")
    if link is not None and family is None:
        raise InputError("--link needs --family")
    if require and goal is None:
        raise InputError("--require limits the best setting, so it needs --maximize, --minimize or --target")
    if any(map(mentions_field, models)):
        raise InputError("fit does not estimate a random field, gp(...); use a package for kriging, such as R's gstat")
    whole_number("seed", seed, 0)
    options = Options(nonlinear=nonlinear, guess=guess, encoding=encoding, decimal=decimal)
    Options(factor=factor, step=step, mixture=mixture, mixture_steps=mixture_steps)  # This checks their pairing.
    if not arguments["sheets"]:
        raise InputError("fit needs a sheet with the results")
    inputs = Inputs(models[0], options)
    with _gathered_warnings() as notes, serial_blas():
        try:
            answer = _answer(arguments, models, inputs, options, goal)
        except PlanningAdviceError as error:
            raise InputError(error.in_fit) from None
    return FitResult(warnings=notes, _analysis=answer.analyses[0], _answer=answer, _inputs=inputs, _arguments=arguments)


def _answer(
    arguments: Mapping[str, Any], models: list[str], inputs: Inputs, options: Options, goal: Goal | None
) -> Answer:
    sheets = [inputs.read(source, "sheet") for source in arguments["sheets"]]
    candidates, predict = (
        None if arguments[role] is None else inputs.read(arguments[role], role) for role in ("candidates", "predict")
    )
    factors = read_declared(space_flags(arguments)).names
    if candidates is not None:
        factors += candidates.columns
    family = read_family(arguments["family"], arguments["link"])
    exclude = as_list(arguments["exclude"])
    responses = []
    for text in models:
        own = options if len(models) == 1 else _with_own_guess(options, text)
        responses.append(read_measurements(inputs, sheets, text, own, family, factors, exclude, models))
    _require_distinct(responses)
    space = FullSpace.of(responses, arguments, candidates)
    controls = {name: level for own in as_list(arguments["control"]) for name, level in _controls(own, space).items()}
    analyses = []
    for data in responses:
        with _gathered_warnings(f"for {data.response}, " if len(models) > 1 else ""):
            analyses.append(analyse(data, space, controls, arguments["alpha"]))
    if unused := set(controls) - {name for own in analyses for means in own.means.values() for name in means.columns}:
        raise InputError(f"--control names {listing(unused)}, which is no term of its own, so its levels have no means")
    asked = asked_settings(as_list(arguments["at"]), predict, analyses, inputs)
    requirements = read_requirements(as_list(arguments["require"]), [own.predictions for own in analyses])
    if goal is None:
        warn_of_filtered_runs(responses[0], space)
        return Answer(analyses, asked, requirements, None, [])
    check_conditions_on_best(responses, space)
    return Answer(analyses, asked, requirements, *search(analyses, goal, requirements))


@contextmanager
def _gathered_warnings(prefix: str = "") -> Iterator[list[str]]:
    """Hold back the warnings of a block, and give each once when it ends. The list then has their texts."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield notes
    finally:
        for text, category in {f"{prefix}{own.message}": own.category for own in caught}.items():
            notes.append(text)
            warnings.warn(text, category, stacklevel=5)


def _with_own_guess(options: Options, model: str) -> Options:
    """Return the options with only that part of the guess which one of several nonlinear models uses."""
    if options.guess is None:
        return options
    pairs = read_pairs(options.guess, [], "--guess")  # type: ignore[arg-type]
    words = re.findall(r"\w+", model)
    return replace(options, guess={name: value for name, value in pairs.items() if name in words})


def _require_distinct(responses: list[Measurements]) -> None:
    names = [data.measured for data in responses]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"two models have the response {repeated[0]}, but fit does not select among models; fit one at a time, or "
            "use anova and step in R"
        )


def _controls(given: Setting, space: FullSpace) -> dict[str, str]:
    """Return the level of the control for each column that has one."""
    controls = {}
    for name, cell in named_values(given, list(space.columns), "--control").items():
        if name not in space.levels:
            raise InputError(f"--control needs categories, but the model takes {name} as a number; write C({name})")
        table = Table(pd.DataFrame({name: [cell]}, dtype=object), np.array([1]), "--control")
        controls[name] = space.columns[name].read(table).iloc[0]
        if controls[name] not in space.levels[name]:
            raise InputError(
                f"--control names {name} = {cell}, which no run has{suggestion([str(cell)], space.levels[name])}"
            )
    return controls


def _goal(maximize: bool, minimize: bool, target: float | None) -> Goal | None:
    given = [flag for flag in (maximize, minimize, target is not None) if flag]
    if len(given) > 1:
        raise InputError("give only one of --maximize, --minimize and --target")
    if target is not None and not (is_number(target) and math.isfinite(target)):
        raise InputError(f"target must be a number, not {target!r}")
    if maximize or minimize:
        return Goal(math.inf if maximize else -math.inf)
    return None if target is None else Goal(float(target))
