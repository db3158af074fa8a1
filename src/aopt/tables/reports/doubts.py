"""Warnings about an outcome whose numbers are correct as defined, but may mislead."""

from dataclasses import replace

from aopt.errors import warn
from aopt.tables.models.region import Region
from aopt.tables.reports.findings import Findings

_SETTLED = 0.05  # two rules for a mean should agree to this share
_ROUNDED_AWAY = 1e-9  # a kriging variance below this share of the field's is mostly rounding
_SCENARIOS = 16  # enough to compare two rules over the region


def warn_of_doubts(findings: Findings) -> None:
    if findings.experiment.options.test is not None:
        _ = findings.deciding  # A wrong name is an error of the request, not of its summary.
    for term in findings.task.grouping.ratios:
        if findings.strata.between[term] == 0:
            warn(
                f"no degrees of freedom are left for the variance of {term}, so it cannot be estimated, "
                "nor can the terms that are constant within it be tested; add whole plots or blocks"
            )
    if findings.experiment.guess is not None:
        _compare_rules_over_guess(findings)
        _compare_rules_over_region(findings)
    variance = sum(field.variance for field in findings.experiment.model.formula.fields)
    if findings.outcome.value < _ROUNDED_AWAY * variance:
        warn(
            "these runs determine the field to within rounding errors, so the value is not accurate, and other "
            "plans would do as well; use fewer runs, a shorter range, a rougher kernel, or some noise"
        )


def _compare_rules_over_guess(findings: Findings) -> None:
    information = findings.task.information
    outcome = findings.outcome
    if information.rule.exact:
        return
    other = information.coarsened(len(information.rule) // 4).value(outcome.runs, outcome.counts)
    if not abs(other / outcome.value - 1) < _SETTLED:
        warn(
            f"the mean over the guess does not settle: two rules give {outcome.value:.3g} and {other:.3g}. It may be "
            "infinite, as when a range includes a value, such as an effect of 0, at which the plan cannot estimate "
            "what is asked; narrow the range"
        )


def _compare_rules_over_region(findings: Findings) -> None:
    experiment = findings.experiment
    space = experiment.candidates.space
    if experiment.predicted is None or space is None or not experiment.candidates.averaged:
        return
    information = findings.task.information.coarsened(_SCENARIOS)
    scattered = Region(space, experiment.model, experiment.basis).points(smooth=False, seed=1)
    rules = (information, replace(information, experiment=replace(experiment, predicted=scattered)))
    first, second = (rule.value(findings.outcome.runs, findings.outcome.counts) for rule in rules)
    if not abs(second / first - 1) < _SETTLED:
        warn(
            f"the average over the region is not accurate: two rules give {first:.3g} and {second:.3g}, since the "
            "model changes within a small part of it; narrow the ranges, or name the settings with --predict"
        )
