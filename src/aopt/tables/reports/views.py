"""What the pictures show: the response curves, the variance over the region, and correlation and aliasing."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.tables.models.region import Region
from aopt.tables.reports import page, plot, summary
from aopt.tables.reports.coding import CodedTerm, Coding
from aopt.tables.reports.findings import Findings
from aopt.tables.reports.strata import Strata
from aopt.tables.reports.understanding import understood

_CURVE_POINTS = 300
_MOST_CURVES = 6
_MOST_ALIASES = 10
_NONE = 1e-9  # a smaller correlation or alias is rounding


def report(findings: Findings, sheet: pd.DataFrame, command: str) -> str:
    """Return the whole page on a plan."""
    words = [*summary.headline(findings), *summary.comparison(findings), *summary.remarks(findings)]
    power = {name: test.power for name, test in findings.tests.items()}
    sections = [
        page.words("Verdict", words, summary.verdict(findings), summary.BOUND_IN_WORDS),
        page.power(power, [line for line in summary.power_lines(findings) if line[0] != " "]),
        _variance(findings),
        *(
            _confounding(findings.strata, findings.coding)
            if findings.experiment.guess is None
            else _dependence(findings)
        ),
        page.picture("Where the runs lie", "", plan_figure(findings, None)),
        page.limits(findings.activities),
        page.run_sheet(sheet),
        page.words("The model, as understood", understood(findings.experiment)),
        page.command(command),
    ]
    return page.document(findings.experiment.model.formula.text, sections)


def plan_figure(findings: Findings, variance: Array | None) -> Figure:
    outcome = findings.outcome
    weights = outcome.counts / outcome.counts.sum()
    return plot.draw(
        findings.experiment.model.values, outcome.runs.values, weights, findings.runs, variance, list(_curves(findings))
    )


def _curves(findings: Findings) -> Iterator[plot.Curve]:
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
    for setting in settings if len(settings) <= _MOST_CURVES else ():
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
            yield plot.Curve(name, label, x, deciles, np.isin(x, chosen))


def _dependence(findings: Findings) -> list[str]:
    """Return the correlations between the estimates of a guessed model's parameters, if all can be estimated."""
    experiment = findings.experiment
    assert experiment.guess is not None
    typical = findings.task.information.at(experiment.guess.typical)
    roots, missed = typical.covariance_roots(findings.outcome.runs, findings.outcome.counts)
    root = experiment.basis.transform @ roots[0]
    figure = plot.heat_map(_correlations(root @ root.T), experiment.model.names, experiment.model.names, "correlation")
    text = "These are between the estimates of the parameters, at a typical guess."
    return [] if missed.any() else [page.picture("Correlations", text, figure)]


def _variance(findings: Findings) -> str:
    experiment = findings.experiment
    space = experiment.candidates.space
    settings = weights = None
    if space is not None and experiment.candidates.averaged:
        with contextlib.suppress(InputError):  # the region may have no volume
            settings, weights = Region(space, experiment.model, experiment.basis).points(smooth=False)
    plan = (findings.outcome.runs, findings.outcome.counts)
    variance = findings.variances[0] if settings is None else findings.task.coarse.variances(*plan, settings)
    weights = np.ones(len(variance)) if weights is None else weights
    where = "candidates" if settings is None else "region"
    median, most = np.quantile(variance, [0.5, 0.95], weights=weights, method="inverted_cdf")
    text = (
        f"Over half of the {where} it is at most {median:.3g}, and over 95% at most {most:.3g}. Low and flat is best."
    )
    if not np.isfinite(variance).all():
        text = f"The plan cannot predict over {np.average(np.isinf(variance), weights=weights):.0%} of the {where}."
    return page.picture("Prediction variance", text, plot.design_space(variance, weights, where))


def _correlations(products: Array) -> Array:
    lengths = np.sqrt(products.diagonal())
    return products / np.where(lengths > 0, np.outer(lengths, lengths), 1.0).clip(1e-300)


def _columns(terms: list[CodedTerm]) -> tuple[Array, list[str]]:
    names = [
        term.name if term.columns.shape[1] == 1 else f"{term.name} [{j + 1}]"
        for term in terms
        for j in range(term.columns.shape[1])
    ]
    return np.hstack([term.columns for term in terms]), names


def alias_matrix(strata: Strata, coding: Coding) -> pd.DataFrame:
    """How much of each product left out goes into the estimate of each coefficient."""
    X, names = _columns(coding.terms)
    products = coding.left_out()
    others, other_names = _columns(products) if products else (X[:, :0], [])
    shares = np.linalg.lstsq(strata.independent_rows(X), strata.independent_rows(others))[0] if products else X.T[:, :0]
    return pd.DataFrame(shares, index=names, columns=other_names)


def _confounding(strata: Strata, coding: Coding) -> list[str]:
    terms = [term for term in coding.terms if term.name != "Intercept" and term.columns.size]
    if not terms:
        return []
    X, names = _columns(terms)
    X = X - np.average(X, axis=0, weights=strata.counts)
    correlations = _correlations((X.T * strata.counts) @ X)
    owners = np.repeat(np.arange(len(terms)), [term.columns.shape[1] for term in terms])
    between = np.abs(correlations) * (owners[:, None] != owners)
    i, j = np.unravel_index(between.argmax(), between.shape)
    text = "No two terms are correlated in this plan."
    if between[i, j] > _NONE:
        text = "Between the terms' coded columns in this plan. "
        text += f"The largest is {between[i, j]:.2f}, of {names[i]} and {names[j]}."
    return [
        page.picture("Correlations", text, plot.heat_map(correlations, names, names, "correlation")),
        _aliasing(strata, coding),
    ]


def _aliasing(strata: Strata, coding: Coding) -> str:
    title = "Aliasing"
    aliases = alias_matrix(strata, coding).drop(index="Intercept", errors="ignore")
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
    figure = plot.heat_map(shares, list(aliases.index), list(aliases.columns), "share")
    return page.picture(title, text, figure, page.table(["term", "product left out", "share"], rows))
