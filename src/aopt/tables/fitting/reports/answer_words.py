"""The best setting and the predictions, in plain words."""

import math

import numpy as np
import pandas as pd

from aopt.errors import listing
from aopt.sheets.table import cell_text
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer
from aopt.tables.fitting.best import Best, Shortfall, setting_text
from aopt.tables.fitting.digits import number_text, percent_text
from aopt.tables.fitting.predictions import Forecast
from aopt.tables.fitting.requirements import Requirement

_BINDING = 1e-3  # A requirement whose confidence is so near the least allowed holds the best setting back.


def _in_units(analysis: Analysis, setting: pd.DataFrame) -> Forecast:
    """Return the forecast at one setting, in the response's own units."""
    return Forecast(*analysis.data.in_units(np.array(analysis.predictions.forecasts(setting)[0])))


def _written(analysis: Analysis, forecast: Forecast, digits: int) -> list[str]:
    spread = float(np.ptp(analysis.data.in_units(analysis.data.y)))
    return [number_text(own, digits, spread) for own in forecast]


def _prediction(analysis: Analysis, setting: pd.DataFrame) -> str:
    data = analysis.data
    forecast = _in_units(analysis, setting)
    if math.isnan(forecast.prediction):
        return f"{data.measured} cannot be predicted"
    prediction, low, high, mean_low, mean_high = _written(analysis, forecast, 4)
    words = f"{data.measured} is {prediction}"
    if math.isnan(forecast.low):
        return words
    words += f" ({mean_low} to {mean_high})"
    if data.family.name == "binomial":
        return words
    return f"{words}; one new run should give {low} to {high}"


def prediction_lines(answer: Answer, most: int) -> list[str]:
    """Give the predictions at up to so many of the settings that were asked for."""
    if not len(answer.asked):
        return []
    first = answer.analyses[0]
    lines = [f"Predictions, with {percent_text(1 - first.alpha)} intervals:"]
    for row in range(min(most, len(answer.asked))):
        setting = answer.asked.iloc[[row]]
        lines.append(f"  At {setting_text(setting, first.space.runs)}: {_prediction(first, setting)}.")
        lines += [f"    {_prediction(analysis, setting)}." for analysis in answer.analyses[1:]]
    if len(answer.asked) > most:
        lines.append(f"  The other {len(answer.asked) - most:,} are in --json.")
    return lines + _on_medians(answer.analyses)


def _on_medians(analyses: list[Analysis]) -> list[str]:
    names = [own.data.measured for own in analyses if own.data.scale is not None]
    return [f"A prediction of {listing(names)} is a median, which lies below the mean."] if names else []


def _bound(requirement: Requirement, setting: pd.DataFrame) -> str:
    data = requirement.predictions.data
    bound = number_text(data.in_units(requirement.bounds(setting))[0])
    subject = "the probability is" if data.family.name == "binomial" else "a new run gives"
    side = "at most" if requirement.is_upper else "at least"
    return f"{subject} {side} {bound}, with {percent_text(requirement.confidence)} confidence"


def _shortfall_lines(shortfall: Shortfall, runs: pd.DataFrame) -> list[str]:
    named = listing((own.text for own in shortfall.requirements), separator=" and ")
    fault = f"meets {named}" if len(shortfall.requirements) == 1 else f"meets {named} together"
    lines = [f"No setting was found that {fault}. The nearest is {setting_text(shortfall.setting, runs)}:"]
    for own in shortfall.requirements:
        chance = f"{own.chances(shortfall.setting)[0]:.0%}"
        lines.append(f"  {own.text} holds there with {chance} confidence; {_bound(own, shortfall.setting)}.")
    return lines


def best_lines(answer: Answer) -> list[str]:
    first, *others = answer.analyses
    if (best := answer.best) is None:
        return [line for shortfall in answer.shortfalls for line in _shortfall_lines(shortfall, first.space.runs)]
    data = first.data
    kind = {math.inf: "highest", -math.inf: "lowest"}.get(best.goal.target, "closest to the target")
    within = [name for name, holds in (("the runs", best.is_confined), ("the limits", answer.requirements)) if holds]
    opening = f"Within {' and '.join(within)}, the" if within else "The"
    forecast = _in_units(first, best.setting)
    prediction, low, high, *_ = _written(first, forecast, 5)
    place = setting_text(best.setting, first.space.runs)
    lines = [f"{opening} predicted {data.measured} is {kind} at {place}: {prediction}."]
    if best.candidate:
        lines.append(f"That is the candidate in {best.candidate}.")
    if not math.isnan(forecast.low):
        subject = "The probability there is" if data.family.name == "binomial" else "A confirming run there should give"
        lines.append(f"{subject} {low} to {high} ({percent_text(1 - first.alpha)}).")
    lines += [f"There, {_prediction(analysis, best.setting)}." for analysis in others]
    for own in answer.requirements:
        binds = own.chances(best.setting)[0] < own.confidence + _BINDING
        state = "holds the setting back" if binds else "is met"
        lines.append(f"The limit {own.text} {state}: {_bound(own, best.setting)}.")
    if unfit := [analysis.data.response for analysis in others if analysis.lacks_fit]:
        lines.append(f"The model of {listing(unfit)} lacks fit, so do not rely on what is said of it here.")
    if not len(answer.asked):
        lines += _on_medians(answer.analyses)
    return lines + _cautions(first, best)


def _cautions(analysis: Analysis, best: Best) -> list[str]:
    lines = []
    if best.meets_target:
        lines.append("Other settings may meet the target too.")
    elif math.isfinite(best.goal.target):
        lines.append(f"No setting found reaches {analysis.data.response} = {cell_text(best.goal.target)}.")
    if exposures := analysis.space.exposures:
        lines.append(f"The search held {listing(exposures)} fixed, since only the offset depends on it.")
    if best.edges and not best.meets_target:
        lines.append(
            f"That is on the edge of the region, in {listing(best.edges)}; if that edge can move, a better "
            f"setting may lie beyond it."
        )
    if outside := [name for name, is_beyond in analysis.space.beyond_runs(best.setting).items() if is_beyond.any()]:
        lines.append(f"It lies outside the runs' range of {listing(outside)}, where the model has not been checked.")
    tests = [effect.test.p_value for effect in analysis.effects.values()]
    tests += [own.interval.p_value for means in analysis.means.values() for own in means.comparisons]
    if not analysis.data.is_nonlinear and all(p is not None and p >= analysis.alpha for p in tests):
        lines.append("No term is shown to matter, so this setting may be no better than any other.")
    return lines
