"""A plan's quality in plain words."""

import itertools
import math

import numpy as np

from aopt.errors import counted, listing
from aopt.exact.incumbent import OPTIMAL
from aopt.tables.analysis.aliasing import meetings
from aopt.tables.limits.activity import Activity
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.power_words import power_lines
from aopt.tables.reports.understanding import notes, understood
from aopt.tables.searches.ranges import curved

_MOST_LIMITS = 30
_MOST_BLOCKS = 4
_MEANING = {
    "I": "Mean prediction variance",
    "A": "Sum of the coefficients' variances",
    "D": "Generalised variance of the coefficients",
    "c": "Variance of the contrast",
}
_NAMED_ALIASES = 3


def bound_in_words(findings: Findings) -> str:
    """Explain what the verdict's efficiency means."""
    efficiency = findings.outcome.efficiency
    if not 0 < efficiency < 0.999:
        return "The verdict is proven, not estimated." if efficiency > 0 else ""
    if findings.experiment.has_field:
        return "The efficiency is proven, not estimated. The true efficiency may be much higher than the one shown."
    return (
        f"The efficiency is proven, not estimated. No other such plan could be more precise than this one would become "
        f"with about {math.ceil(100 / efficiency - 100)}% more runs. "
        "The true efficiency may be higher than the one shown."
    )


def percent(ratio: float) -> str:
    """Write a percentage, rounded down so that "at least" stays true."""
    return f"{math.floor(1000 * ratio + 1e-9) / 10:.1f}%"


def lines(findings: Findings) -> list[str]:
    """Return the whole summary."""
    return [
        *headline(findings),
        verdict(findings),
        *balance(findings),
        *comparison(findings),
        *checks(findings),
        *limits(findings),
        *power_lines(findings),
        *remarks(findings),
        "The model, as understood:",
        *understood(findings.experiment),
    ]


def headline(findings: Findings) -> list[str]:
    options = findings.experiment.options
    values = findings.outcome.runs.values
    runs = findings.runs
    done = len(findings.experiment.done)
    settings = len(values.drop_duplicates()) if len(values.columns) else 1
    size = "Weights on" if runs is None else f"{counted(runs, 'more run' if done else 'run')} at"
    model = counted(findings.experiment.rank, "parameter")
    if findings.experiment.has_field:
        model += " and a random field"
    return [
        f"{size} {counted(settings, 'distinct setting')}{f', after {done} already made' if done else ''} "
        f"({counted(findings.candidates, 'candidate')}, {model}).",
        f"{_MEANING[options.criterion]} (criterion {options.criterion}): {findings.outcome.value:.6g}, "
        f"for a noise variance of {options.noise_var:g}{' and one run in all' if runs is None else ''}.",
    ]


def verdict(findings: Findings) -> str:
    options = findings.experiment.options
    outcome = findings.outcome
    own_terms = findings.task.grouping.sizes
    rivals = "any design" if findings.runs is None else f"any {findings.runs}-run plan"
    if options.max_runs is not None:
        rivals = f"any plan of up to {counted(options.max_runs, 'run')}"
    rivals += " on the grid and the refined settings" if outcome.refined else " on these candidates"
    if own_terms:
        rivals += " in whole plots of these sizes" if list(own_terms) == [WHOLE_PLOT] else " in the same groups"
    if not options.replicates:
        rivals += " without replicates"
    if options.center_points and findings.compare is None:
        rivals += " with these centre points"
    if any(activity.label != "centre points" for activity in findings.activities):
        rivals += " within the limits"
    if findings.is_optimal:
        caveat = " That is no proof for every point of the ranges." if curved(findings.task) else ""
        return f"This plan is optimal: 100% as efficient as {rivals}.{caveat}"
    if outcome.lower_bound == 0:
        return f"No bound could be proven, so it is not known how this plan compares with {rivals}."
    faults = []
    if findings.outside:
        faults.append(f"{findings.outside:,} of its rows lie outside the candidates")
    if findings.broken:
        faults.append(f"it breaks {counted(findings.broken, 'limit')}")
    but = f", but {' and '.join(faults)}" if faults else ""
    return f"This plan is at least {percent(outcome.efficiency)} as efficient as {rivals}{but}."


def balance(findings: Findings) -> list[str]:
    """Say so if the plan compares the levels of one factor in a balanced incomplete block design."""
    experiment = findings.experiment
    blockings = findings.task.limits.blockings
    if len(blockings) != 1 or findings.runs is None or len(experiment.done):
        return []
    others = [name for name in experiment.model.columns if name not in blockings[0].names]
    if len(others) != 1 or experiment.model.columns[others[0]].numeric:
        return []
    treatment = others[0]
    distinct = findings.outcome.runs
    runs = distinct.take(np.repeat(np.arange(len(distinct)), findings.outcome.counts.astype(int)))
    levels = experiment.model.values[treatment].nunique()
    shared = meetings(runs.values[treatment], blockings[0].of(runs.table), levels)
    if shared is None:
        return []
    return [
        f"The plan is a balanced incomplete block design: each pair of levels of {treatment} shares "
        f"{counted(shared, 'block')}. The bound above cannot tell that blocks this small must lose some precision."
    ]


def checks(findings: Findings) -> list[str]:
    """Say how far the plan can check its model, and name any terms that it cannot tell from a product left out."""
    found = []
    if findings.degrees is not None:
        error, pure = findings.degrees
        found.append(
            f"Degrees of freedom for error: {error}, of which {pure} are pure error and {error - pure} lack of fit."
        )
    if findings.runs and findings.aliasing and (pairs := findings.aliasing.complete):
        named = listing((f"{term} with {product}" for term, product in pairs), _NAMED_ALIASES)
        found.append(
            f"Completely aliased with a product that the model leaves out: {named}. If that product is real, it will "
            "pass for that term; more runs, or --potential, can tell them apart."
        )
    if potential := findings.experiment.potential:
        found.append(
            f"The value allows for {counted(len(potential.names), 'potential term')}, each with a prior variance of "
            f"{findings.experiment.options.potential_var or 1:g} times the noise's: {listing(potential.names, 6)}."
        )
    return found


def comparison(findings: Findings) -> list[str]:
    if not findings.comparison:
        return []
    cells = [
        f"{criterion} {percent(own.efficiency + OPTIMAL)} (value {own.value:.6g})"
        if (own := findings.comparison.get(criterion))
        else f"{criterion} undefined"
        for criterion in "IAD"
    ]
    variances, is_whole = findings.variances
    return [
        f"Efficiencies, at least: {', '.join(cells)}.",
        f"Largest prediction variance over {'' if is_whole else 'a sample of '}the candidates: {variances.max():.6g}.",
    ]


def _amount(number: float) -> str:
    return f"{round(number, 12) + 0.0:.7g}"


def in_words(activity: Activity) -> str:
    used, low, high = map(_amount, (activity.used, activity.low, activity.high))
    if activity.low == activity.high:
        amount = f"{used}, must be {high}" if activity.broken else used
    elif activity.high == math.inf:
        amount = f"{used}, at least {low}"
    elif activity.low not in (0, -math.inf):
        amount = f"{used}, from {low} to {high}"
    else:
        amount = f"{used} of {high}" if activity.used >= 0 and activity.high > 0 else f"{used}, at most {high}"
    return f"{activity.label} {amount}"


def state_of(activity: Activity) -> str:
    if activity.broken:
        return "BROKEN"
    return "binds" if activity.binds else "does not bind"


def limits(findings: Findings) -> list[str]:
    """Give each limit's use, and say whether it binds. Many blocks that keep to their sizes share one line."""
    if not (activities := findings.activities):
        return []
    scope = ""
    if findings.runs is None:
        scope = ", for one run in all"
    elif len(findings.experiment.done):
        scope = ", on the new runs"
    lines = []
    for blocking, group in itertools.groupby(activities, key=lambda activity: activity.blocking):
        shown = list(group)
        sizes = [activity.used for activity in shown if not activity.broken]
        if blocking is not None and len(sizes) > _MOST_BLOCKS:
            each = " to ".join(dict.fromkeys(map(_amount, (min(sizes), max(sizes)))))
            lines.append(f"  blocks of {blocking}: {each} in each of {len(sizes):,}, as asked")
            shown = [activity for activity in shown if activity.broken]
        for activity in shown[:_MOST_LIMITS]:
            lines.append(f"  {in_words(activity)} ({state_of(activity)})")
        if len(shown) > _MOST_LIMITS:
            lines.append(f"  and {len(shown) - _MOST_LIMITS:,} more")
    return [f"Limits{scope}:", *lines]


def remarks(findings: Findings) -> list[str]:
    experiment = findings.experiment
    facts = findings.facts
    lines = []
    for random in facts.get("random_effects", ()):
        degrees = random["degrees_of_freedom"]
        lines.append(
            f"The ratio of the variance of {random['column']} to a run's is taken as {random['variance_ratio']:g}. "
            f"The plan has {counted(degrees['between'], 'degree')} of freedom to estimate that variance."
        )
    if lines and experiment.guess is not None:
        lines.append(
            "The random effects are added to the predictor, and the value linearises the model where they are 0."
        )
    if experiment.options.family is not None:
        lines.append(f"The response is {facts['family']}.")
    if (guess := experiment.guess) and (worst := facts.get("worst_guess")):
        mean = "geometric mean" if experiment.options.criterion == "D" else "mean"
        rule = "all the draws" if guess.draws else f"the guess's ranges, by a rule of {facts['scenarios']:,} points"
        outcome = "this plan cannot estimate what is asked"
        if worst["value"] < math.inf:
            outcome = (
                f"the value is {worst['value']:.6g}, and this plan is at least {percent(worst['efficiency_bound'])} "
                "as efficient as any made for that guess alone"
            )
        lines.append(f"The value is a {mean} over {rule}.")
        lines.append(f"At the worst guess ({guess.written(list(worst['guess'].values()))}), {outcome}.")
    return lines + _on_the_field(findings) + notes(findings)


def _on_the_field(findings: Findings) -> list[str]:
    experiment = findings.experiment
    if experiment.predicted is None or not experiment.has_field:
        return []
    where = "the region" if experiment.candidates.averaged else "the candidates"
    if experiment.options.predict is not None:
        where = f"the {counted(len(experiment.predicted[0]), 'site')} to predict"
    before = findings.facts["value_before"]
    lines = [f"The value is the exact kriging variance, averaged over {where}, without the noise of a further reading."]
    if before < math.inf:
        lines[0] += f" Before these runs it is {before:.6g}."
    if not findings.is_optimal:
        lines.append(
            "With a random field the bound is often loose: even the best plan may be proven only half efficient. "
            "To compare two plans, compare their values."
        )
    return lines
