"""The numbers of a fit as plain data, for `--json` and for the tables of the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer
from aopt.tables.fitting.best import setting_cells
from aopt.tables.fitting.estimates import Interval
from aopt.tables.reports.understanding import factors

Facts = dict[str, Any]


def of_response(analysis: Analysis, answer: Answer) -> Facts:
    data = analysis.data
    ratios = analysis.solution.ratios
    changes = {name: own.change for name, own in analysis.effects.items() if own.change.estimate is not None}
    return {
        "format_version": 1,
        "runs": len(data.y),
        "left_out": data.left_out,
        "excluded": data.excluded,
        "factors": factors(data.model),
        "coefficients": {name: own.as_dict() for name, own in analysis.coefficients.items()},
        "tests": {name: effect.test.as_dict() for name, effect in analysis.effects.items()},
        "effects": {name: own.as_dict() for name, own in changes.items()},
        "means": means(analysis),
        "comparisons": comparisons(analysis),
        "noise_var": noise_var(analysis),
        "dispersion": analysis.solution.spread and analysis.solution.spread.ratio,
        "variance_ratio": next(iter(ratios.values())) if len(ratios) == 1 else ratios or None,
        "lack_of_fit": analysis.lack_of_fit and analysis.lack_of_fit.as_dict(),
        "best": best(analysis, answer),
        "requirements": _requirements(answer),
        "predictions": predictions(analysis, answer.asked),
    }


def noise_var(analysis: Analysis) -> float | None:
    return None if analysis.solution.doubt else float(analysis.solution.dispersion)


def _named(values: np.ndarray) -> Facts:
    return dict(zip(("estimate", "low", "high"), values.tolist(), strict=True))


def _with_units(analysis: Analysis, values: Mapping[str, float]) -> Facts:
    """Return values of the left-hand side. If that is a logarithm or a root, add them in the response's own units."""
    data = analysis.data
    if data.scale is None:
        return dict(values)
    return {**values, "in_units": {name: float(data.in_units(np.array(own))) for name, own in values.items()}}


def means(analysis: Analysis) -> dict[str, dict[str, Facts]]:
    """Return the adjusted means on the scale of the left-hand side. Under a link, the error is by the delta method."""
    found: dict[str, dict[str, Facts]] = {term: {} for term in analysis.means}
    for term, own in analysis.means.items():
        for level, mean in own.means.items():
            slope = np.exp(analysis.data.family.log_slope(mean.numbers[:1]))[0]
            found[term][level] = _with_units(analysis, _named(analysis.predictions.responses(mean.numbers)))
            found[term][level] |= {"std_error": slope * (mean.std_error or math.nan), "df": mean.df}
    return found


def as_ratio(analysis: Analysis, difference: Interval) -> np.ndarray | None:
    """Return a difference of the predictor, with its interval, as a ratio of means or of odds, if it is one."""
    data = analysis.data
    if data.scale is not None:
        return data.scale.undone(difference.numbers) if data.scale.gives_ratios and data.is_linear else None
    with np.errstate(over="ignore"):
        return np.exp(difference.numbers) if data.family.link in ("log", "logit") else None


def comparisons(analysis: Analysis) -> list[Facts]:
    found: list[Facts] = []
    for term, own in analysis.means.items():
        for level, versus, difference in own.comparisons:
            found.append({"term": term, "level": level, "versus": versus, **difference.as_dict()})
            if (ratio := as_ratio(analysis, difference)) is not None:
                found[-1]["ratio"] = _named(ratio)
    return found


def predictions(analysis: Analysis, settings: pd.DataFrame) -> list[Facts]:
    forecasts = analysis.predictions.forecasts(settings) if len(settings) else []
    cells = settings.to_dict("records") or [{}] * len(settings)
    return [{"setting": at, **_with_units(analysis, own.as_dict())} for at, own in zip(cells, forecasts, strict=True)]


def best(analysis: Analysis, answer: Answer) -> Facts | None:
    if answer.best is None:
        return None
    return predictions(analysis, answer.best.setting)[0] | {"edges": answer.best.edges}


def _requirements(answer: Answer) -> list[Facts]:
    """Describe each requirement at the best setting, or else those at fault at the settings that come nearest."""
    places = [(own, shortfall.setting) for shortfall in answer.shortfalls for own in shortfall.requirements]
    if answer.best is not None:
        places = [(own, answer.best.setting) for own in answer.requirements]
    return [
        {
            "require": own.text,
            "met": answer.best is not None,
            "setting": setting_cells(setting),
            "confidence": float(own.chances(setting)[0]),
            "bound": float(own.predictions.data.in_units(own.bounds(setting))[0]),
        }
        for own, setting in places
    ]
