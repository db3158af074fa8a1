"""Write the paper's numbers on the replication: its set-up, the end of each run, the rates and the corrections."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aopt.study.config import Instance, Study
from aopt.study.config.solvers import ARTICLE_METHODS
from aopt.study.manuscript.latex import (
    MISSING,
    at_most,
    bound,
    counted,
    escape,
    number,
    on_all,
    portion,
    sentence_list,
    solver_title,
    tabular,
    wide_tabular,
)
from aopt.study.needs.topics import rate_methods
from aopt.study.runs.status import failure_words, failures, successful

_KINDS = {"random": "random", "quadratic": "quadratic regression", "field": "random field", "file": "user-supplied"}


def settings(study: Study) -> dict[str, str]:
    """Return the text that follows from the config alone."""
    most_seeds = max(instance.seeds for instance in study.instances)
    figures = [
        rf"\convergencefigure{{{stem}}}{{{_KINDS.get(content['group']) or escape(content['group'])}}}{{{index}}}"
        for index, (stem, content) in enumerate(study.convergence_figures().items())
    ]
    printed = {solver.method for solver in study.all_solvers if solver.is_articles}
    return {
        "instances": number(len(study.instances)),
        "counted instances": counted(len(study.instances), "instance"),
        "article instances": counted(sum(bool(entry.article) for entry in study.instances), "instance"),
        "article methods": {0: "none of them", len(ARTICLE_METHODS): "them all"}.get(
            len(printed), f"{len(printed)} of them"
        ),
        "additions": _additions(study),
        "iterations": number(study.iterations),
        "reference tol": number(study.reference.tol, 1),
        "reference exponent": number(study.reference.exponent),
        "seeds": f"Instances are repeated over up to {most_seeds} seeds: curves and tables show medians, "
        "bands show quartiles, and each seed counts as a problem. The table of instances gives $\\rho$ for the first "
        "seed, with the widest bracket and the longest run of any."
        if most_seeds > 1
        else "Each instance is run with one seed.",
        "convergence figures": "\n".join(figures),
        "figure references": sentence_list([rf"\ref{{fig:convergence{index}}}" for index in range(len(figures))]),
        "figure word": "Figures" if len(figures) > 1 else "Figure",
        "rates methods": sentence_list([method.upper() for method in rate_methods(study)]),
    }


def _additions(study: Study) -> str:
    """Say which solvers and instances are not the article's."""
    sentences = []
    if solvers := [escape(solver.title) for solver in study.all_solvers if not solver.is_articles]:
        subject = "methods that are" if len(solvers) > 1 else "a method that is"
        sentences.append(
            f"This build also runs {subject} not the article's, marked by a star: {sentence_list(solvers)}."
        )
    if instances := [escape(entry.name) for entry in study.instances if not entry.article]:
        subject = "instances count" if len(instances) > 1 else "instance counts"
        sentences.append(f"The starred {subject} in no verdict on the article: {sentence_list(instances)}.")
    return " ".join(sentences)


def _instance_title(instance: Instance, stars: bool) -> str:
    return f"{escape(instance.name)}{{*}}" if stars and not instance.article else escape(instance.name)


def _setting(instance: Instance, facts: pd.Series) -> list[str]:
    """Return the cells for K, the prior and the noise. `facts` tells which of them the family gave itself."""
    own = set(facts.from_family.split())
    is_plain = isinstance(instance.K, str) and not (instance.K == "A" and "K" in own)
    target = {"A": "$I$", "I": "IMSE"}.get(str(instance.K), "given") if is_plain else "given"
    prior = "given" if facts.has_prior else "none"
    if facts.has_prior and isinstance(instance.prior_cov, float) and own.isdisjoint({"prior_cov", "prior_precision"}):
        prior = "$I$" if instance.prior_cov == 1 else f"${number(instance.prior_cov)}\\,I$"
    if facts.criterion == "D":
        target += ", $D$"
    return [target, prior, rf"\num{{{facts.s2:.3g}}}"]


def references(study: Study, table: pd.DataFrame, stars: bool) -> dict[str, str]:
    rows = []
    for instance in study.instances:
        seeds = table[table.instance == instance.name]
        first = seeds.iloc[0]
        width = (1 - seeds.lower / seeds.upper).max()
        count = number(seeds.iterations.max())
        if seeds.capped.any():
            count += r"\rlap{$^\dagger$}"
        sizes = [number(first.m), number(first.n)]
        bracket = [f"{first.upper:#.11g}", number(width, 1), count if first.method == "mul" else "--"]
        rows.append([_instance_title(instance, stars), *sizes, *_setting(instance, first), *bracket])
    header = ["Instance", "$m$", "$n$", "$K$", r"$\Sigma$", "$s^2$", r"$\rho$", "Bracket", "MUL iterations"]
    constants = table.reindex(columns=["printed_lipschitz", "lipschitz"]).dropna()
    is_trace_enough = constants.printed_lipschitz >= constants.lipschitz
    sizes = table.reindex(columns=["instance", "newton_eligible", "newton_support"])
    roomiest = sizes.iloc[np.argmax((sizes.newton_eligible / sizes.newton_support).fillna(0))]
    return {
        "instances table": tabular("lrrcccrrr", header, rows),
        "problems": number(len(table)),
        "every problem": portion(len(table), len(table), "problem"),
        "capped": _reference_endings(study, table),
        "references: trace is enough": portion(is_trace_enough.sum(), len(constants), "problem"),
        "references: roomiest": escape(roomiest.instance),
        "references: eligible": number(roomiest.newton_eligible),
        "references: used": number(roomiest.newton_support),
        "references: optima differ": str(bool(roomiest.newton_eligible > roomiest.newton_support)),
        "newton width": at_most(1 - table.newton_lower / table.newton_upper),
        "newton difference": at_most((table.newton_upper / table.upper - 1).abs()),
    }


def _reference_endings(study: Study, table: pd.DataFrame) -> str:
    cap = number(study.reference.max_iterations)
    text = f"No such run met the cap of {cap} iterations."
    if capped := int(table.capped.sum()):
        ended = portion(capped, len(table), "run")
        text = f"The cap of {cap} iterations ended {ended} first (marked $\\dagger$), which widens the bracket."
    if limited := [escape(name) for name in table.instance[table.method != "mul"].unique()]:
        text += f" MUL cannot keep to the limits of {sentence_list(limited)}, so there the Newton method gives $\\rho$."
    return text


def outcomes(study: Study, runs: pd.DataFrame, stars: bool) -> dict[str, str]:
    medians = successful(runs).groupby(["instance", "solver"])[["inefficiency", "support"]].median()
    failed = runs.groupby(["instance", "solver"]).status.agg(lambda statuses: failure_words(list(statuses)))

    def cell(instance: str, solver: str) -> str:
        parts = []
        if (instance, solver) in medians.index:
            run = medians.loc[instance, solver]
            parts.append(rf"${np.log10(run.inefficiency):.1f}$\,{{\scriptsize({run.support:.0f})}}")
        if words := failed[instance, solver]:
            parts.append(rf"\textbf{{{words}}}")
        return "; ".join(parts) or "--"

    rows = [
        [_instance_title(entry, stars), *(cell(entry.name, solver.name) for solver in study.all_solvers)]
        for entry in study.instances
    ]
    shares = runs.share_of_bound.dropna()
    titles = [solver_title(solver, stars) for solver in study.all_solvers]
    return {
        "outcomes table": wide_tabular(["Instance", *titles], rows),
        "outcomes: bounded runs": portion(len(shares), len(shares), "run"),
        "outcomes: share of bound": bound(shares.max(), upper=True) if len(shares) else MISSING,
        "outcomes: rates hold": on_all(shares <= 1),
        "failed runs": _failed_runs(study, runs),
    }


def _failed_runs(study: Study, runs: pd.DataFrame) -> str:
    titles = {solver.name: escape(solver.title) for solver in study.all_solvers}
    counts = failures(runs).groupby("solver", sort=False).size()
    if counts.empty:
        return ""
    each = [
        f"{titles[name]} on {portion(count, (runs.solver == name).sum(), 'problem')}" for name, count in counts.items()
    ]
    return (
        f"Some runs failed: those of {sentence_list(each)}. Each is marked where it appears, as diverged (its weights "
        "were no design), error or timeout, and counts towards no verdict."
    )


def corrections(facts: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    text = {
        "corrections": str(len(facts)),
        "corrections confirmed": portion(sum(fact["confirmed"] for fact in facts.values()), len(facts), "point"),
    }
    for experiment, findings in facts.items():
        text |= {
            f"{experiment} {name}": number(value, 3 if name in ("trace", "true", "limit") else 2)
            for name, value in findings.items()
        }
        text[f"{experiment} confirmed"] = "confirmed" if findings["confirmed"] else "not confirmed"
        text[f"corrections: {experiment}"] = str(bool(findings["confirmed"]))
    return text
