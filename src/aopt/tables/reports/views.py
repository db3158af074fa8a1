"""What the pictures show: the response curves, the variance over the region, and correlation and aliasing."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aopt.errors import InputError, listing
from aopt.linalg.arrays import Array
from aopt.tables.analysis.aliasing import named_columns
from aopt.tables.fields.field_information import FieldInformation
from aopt.tables.formulas.formula import has_dot
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.reports import page, plan_picture, power_words, summary
from aopt.tables.reports.field_map import draw_map
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.understanding import understood

_CURVE_POINTS = 300
_MOST_CURVES = 6
_MOST_ALIASES = 10
_NONE = 1e-9  # a smaller correlation or alias is rounding


def report(findings: Findings, sheet: pd.DataFrame, command: str) -> str:
    """Return the whole page on a plan."""
    words = [
        *summary.headline(findings),
        *summary.comparison(findings),
        *summary.checks(findings),
        *summary.remarks(findings),
    ]
    sections = [
        page.words("Verdict", words, summary.verdict(findings), summary.bound_in_words(findings)),
        *([_variance(findings)] if findings.experiment.has_field else _on_the_terms(findings)),
        page.picture("Where the runs lie", "", plan_figure(findings, with_variance=False)),
        page.limits(findings.activities),
        page.run_sheet(sheet),
        page.words("The model, as understood", understood(findings.experiment)),
        page.command(command),
    ]
    model = findings.experiment.model
    is_spelled_out = (
        findings.experiment.options.nonlinear or findings.experiment.has_field or not has_dot(model.formula.text)
    )
    return page.document(model.formula.text if is_spelled_out else listing(model.term_columns, 30, " + "), sections)


def _on_the_terms(findings: Findings) -> list[str]:
    """Return the sections on power, on the prediction's variance, and on how far the terms can be told apart."""
    shown = {name: findings.tests[name] for name in power_words.asked_tests(findings)}
    power = {name: (test.power, power_words.in_words(findings, name)) for name, test in shown.items()}
    return [
        page.power(power, [line for line in power_words.power_lines(findings) if line[0] != " "]),
        _variance(findings),
        *(_confounding(findings) if findings.experiment.guess is None else _dependence(findings)),
    ]


def _map(findings: Findings, information: FieldInformation) -> Figure:
    """Map the variance over the sites to predict, or over the candidates if those are more."""
    outcome = findings.outcome
    names = information.field.coordinates
    settings = max(information.targets[0], findings.experiment.model.values, key=len)
    variances = pd.Series(information.variances(outcome.runs, outcome.counts, settings))
    return draw_map(
        variances.groupby([settings[name] for name in names]).mean(),
        pd.Series(outcome.counts).groupby([outcome.runs.values[name] for name in names]).sum(),
        findings.experiment.done[names],
        is_to_scale=all(len(set(term.ranges)) == 1 for term in information.field.terms),
    )


def plan_figure(findings: Findings, *, with_variance: bool) -> Figure:
    outcome = findings.outcome
    information = findings.task.information
    if isinstance(information, FieldInformation) and len(information.field.coordinates) == 2:
        return _map(findings, information)
    candidates = findings.experiment.candidates
    declared = [axis.name for axis in candidates.space.axes if axis.is_log] if candidates.space else []
    picture = plan_picture.Picture(
        candidates=findings.experiment.model.values,
        settings=outcome.runs.values,
        weights=outcome.counts / outcome.counts.sum(),
        runs=findings.runs,
        mixture=candidates.mixture.names if candidates.mixture else [],
        logarithmic=declared,
        plots=outcome.runs.groups.get(WHOLE_PLOT),
    )
    return plan_picture.draw(picture, _spread(findings) if with_variance else None, list(_curves(findings)))


def _spread(findings: Findings) -> plan_picture.Spread:
    """Return the prediction's variance over what criterion I averages over: the region, or else the candidates."""
    experiment = findings.experiment
    if experiment.has_field and experiment.predicted is not None and experiment.options.predict is not None:
        settings, weights = experiment.predicted
        variances = findings.task.information.variances(findings.outcome.runs, findings.outcome.counts, settings)
        return plan_picture.Spread(variances, weights, "sites to predict", None)
    if findings.over_region is None:
        return plan_picture.Spread(findings.variances[0], np.ones(len(findings.variances[0])), "candidates", None)
    is_value = findings.experiment.options.criterion == "I"
    return plan_picture.Spread(*findings.over_region, "region", findings.outcome.value if is_value else None)


def _curves(findings: Findings) -> Iterator[plan_picture.Curve]:
    """Give the response along the numeric column with the most values, if the others have few settings."""
    model = findings.experiment.model
    runs = findings.outcome.runs
    information = findings.task.coarse
    numeric = [name for name, column in model.columns.items() if column.numeric]
    if findings.experiment.guess is None or not numeric:
        return
    name = max(numeric, key=lambda name: model.values[name].nunique())
    others = [other for other in model.columns if other != name]
    settings = model.values[others].drop_duplicates().to_dict("records") if others else [{}]
    if len(settings) > _MOST_CURVES:
        return
    for setting in settings:
        offered = model.values[name][(model.values[others] == pd.Series(setting)).all(axis=1)]
        chosen = runs.values[name][(runs.values[others] == pd.Series(setting)).all(axis=1)]
        levels = np.quantile(offered, np.linspace(0, 1, _CURVE_POINTS))
        x = np.unique(np.concatenate([levels, np.linspace(levels[0], levels[-1], _CURVE_POINTS), chosen]))
        with contextlib.suppress(InputError):  # the model need not be defined between the candidates
            responses = information.responses(pd.DataFrame({name: x, **setting})[list(model.columns)])
            deciles = np.quantile(
                responses, [0.1, 0.5, 0.9], axis=0, weights=information.rule.shares, method="inverted_cdf"
            )
            label = ", ".join(f"{other} = {value}" for other, value in setting.items())
            yield plan_picture.Curve(name, label, x, deciles, np.isin(x, chosen))


def _dependence(findings: Findings) -> list[str]:
    """Return the correlations between the estimates of a guessed model's parameters, if all can be estimated."""
    experiment = findings.experiment
    assert experiment.guess is not None
    typical = findings.task.information.at(experiment.guess.typical)
    roots, missed = typical.coefficient_roots(findings.outcome.runs, findings.outcome.counts)
    root = experiment.basis.transform @ roots[0]
    figure = plan_picture.heat_map(
        _correlations(root @ root.T), experiment.model.names, experiment.model.names, "correlation"
    )
    text = "These are between the estimates of the parameters, at a typical guess."
    return [] if missed.any() else [page.picture("Correlations", text, figure)]


def _variance(findings: Findings) -> str:
    spread = _spread(findings)
    variance, weights, where, _ = spread
    median, most = np.quantile(variance, [0.5, 0.95], weights=weights, method="inverted_cdf")
    text = (
        f"Over half of the {where} it is at most {median:.3g}, and over 95% at most {most:.3g}. Low and flat is best."
    )
    if not np.isfinite(variance).all():
        text = f"The plan cannot predict over {np.average(np.isinf(variance), weights=weights):.0%} of the {where}."
    return page.picture("Prediction variance", text, plan_picture.design_space(spread))


def _correlations(products: Array) -> Array:
    lengths = np.sqrt(products.diagonal())
    return products / np.where(lengths > 0, np.outer(lengths, lengths), 1.0).clip(1e-300)


def _confounding(findings: Findings) -> list[str]:
    strata = findings.strata
    terms = [term for term in findings.coding.terms if term.name != "Intercept" and term.columns.size]
    if not terms:
        return []
    X, names = named_columns(terms)
    X = X - np.average(X, axis=0, weights=strata.counts)
    correlations = _correlations((X.T * strata.counts) @ X)
    owners = np.repeat(np.arange(len(terms)), [term.columns.shape[1] for term in terms])
    between = np.where(owners[:, None] != owners, np.abs(correlations), 0.0)
    i, j = np.unravel_index(between.argmax(), between.shape)
    text = "No two terms are correlated in this plan."
    if between[i, j] > _NONE:
        text = "Between the terms' coded columns in this plan. "
        text += f"The largest is {between[i, j]:.2f}, of {names[i]} and {names[j]}."
    return [
        page.picture("Correlations", text, plan_picture.heat_map(correlations, names, names, "correlation")),
        *([_aliasing(findings.aliasing.of_terms)] if findings.aliasing else []),
    ]


def _aliasing(aliases: pd.DataFrame) -> str:
    title = "Aliasing"
    if aliases.empty:
        return page.words(title, ["The model leaves out no product of two factors."])
    shares = aliases.to_numpy()
    sizes = np.abs(shares).round(9).ravel()
    if sizes.max() < _NONE:
        return page.words(title, ["No product of two factors that the model leaves out can bias a term's estimate."])
    largest = np.argsort(-sizes, kind="stable")[: min(_MOST_ALIASES, np.count_nonzero(sizes))]
    rows = [
        [aliases.index[i], aliases.columns[j], f"{shares[i, j]:+.3f}"]
        for i, j in zip(*np.unravel_index(largest, shares.shape), strict=True)
    ]
    text = (
        "If a product that the model leaves out is real, this share of its coefficient goes into a term's estimate. "
        f"{np.count_nonzero(sizes):,} of the {sizes.size:,} shares are not zero; the largest are listed."
    )
    figure = plan_picture.heat_map(shares, list(aliases.index), list(aliases.columns), "share")
    return page.picture(title, text, figure, page.table(["term", "product left out", "share"], rows))
