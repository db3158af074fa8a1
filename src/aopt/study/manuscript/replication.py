"""The generated text of the replication: instances, figures, rates and corrections."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aopt.study.config import Instance, Study
from aopt.study.manuscript.latex import at_most, bound, escape, number, portion, sentence_list, tabular
from aopt.study.runs.status import failure_words, failures, successful

_KINDS = {"random": "random", "quadratic": "quadratic regression", "field": "random field", "file": "user-supplied"}


def _setting(instance: Instance) -> list[str]:
    target = {"A": "$I$", "I": "IMSE"}.get(instance.K, "given") if isinstance(instance.K, str) else "given"
    if isinstance(instance.prior_cov, float):
        prior = "$I$" if instance.prior_cov == 1 else f"${number(instance.prior_cov)}\\,I$"
    else:
        prior = "none" if instance.prior_cov is None and instance.prior_precision is None else "given"
    return [target, prior, rf"\num{{{instance.noise_var / instance.runs:.3g}}}"]


def setup(study: Study, references: pd.DataFrame) -> dict[str, str]:
    rows = []
    for instance in study.instances:
        seeds = references[references.instance == instance.name]
        first = seeds.iloc[0]
        width = (1 - seeds.lower / seeds.upper).max()
        count = number(seeds.iterations.max()) + r"\rlap{$^\dagger$}" * bool(seeds.capped.any())
        sizes = [number(first.m), number(first.n)]
        rows.append(
            [escape(instance.name), *sizes, *_setting(instance), f"{first.upper:#.11g}", number(width, 1), count]
        )
    header = ["Instance", "$m$", "$n$", "$K$", r"$\Sigma$", "$s^2$", r"$\rho$", "Bracket", "MUL iterations"]
    capped = int(references.capped.sum())
    most_seeds = max(instance.seeds for instance in study.instances)
    cap = number(study.reference.max_iterations)
    figures = [
        rf"\convergencefigure{{{stem}}}{{{_KINDS.get(content['group']) or escape(content['group'])}}}{{{index}}}"
        for index, (stem, content) in enumerate(study.figures().items())
    ]
    return {
        "instances table": tabular("lrrcccrrr", header, rows),
        "instances": number(len(study.instances)),
        "problems": number(len(references)),
        "iterations": number(study.iterations),
        "reference tol": number(study.reference.tol, 1),
        "reference exponent": number(study.reference.exponent),
        "capped": f"The cap of {cap} iterations ended {capped} of these runs first (marked $\\dagger$); "
        "their brackets are wider."
        if capped
        else f"None of these runs met the cap of {cap} iterations.",
        "seeds": f"Instances are repeated over up to {most_seeds} seeds: curves and tables show medians, "
        "bands show quartiles, "
        r"and each seed counts as a problem. Table~\ref{tab:instances} gives $\rho$ for the first seed, "
        "with the widest bracket and the longest run of any."
        if most_seeds > 1
        else "Each instance is run with one seed.",
        "convergence figures": "\n".join(figures),
        "figure references": sentence_list([rf"\ref{{fig:convergence{index}}}" for index in range(len(figures))]),
        "figure word": "Figures" if len(figures) > 1 else "Figure",
        "newton width": at_most(1 - references.newton_lower / references.newton_upper),
        "newton difference": at_most((references.newton_upper / references.upper - 1).abs()),
    }


def outcomes(study: Study, runs: pd.DataFrame) -> dict[str, str]:
    medians = successful(runs).groupby(["instance", "solver"])[["inefficiency", "support"]].median()
    failed = runs.groupby(["instance", "solver"]).status.agg(lambda statuses: failure_words(list(statuses)))

    def cell(instance: str, solver: str) -> str:
        parts = [rf"\textbf{{{failed[instance, solver]}}}"] * bool(failed[instance, solver])
        if (instance, solver) in medians.index:
            run = medians.loc[instance, solver]
            parts.insert(0, rf"${np.log10(run.inefficiency):.1f}$\,{{\scriptsize({run.support:.0f})}}")
        return "; ".join(parts) or "--"

    rows = [
        [escape(entry.name), *(cell(entry.name, solver.name) for solver in study.all_solvers)]
        for entry in study.instances
    ]
    columns = "l" + "r" * len(study.solvers) + r"@{\qquad}" + "r" * len(study.extensions)
    titles = [escape(solver.title) for solver in study.solvers] + [
        rf"\emph{{{escape(s.title)}}}" for s in study.extensions
    ]
    shares = runs.share_of_bound.dropna()
    if shares.empty:
        rates = "Neither method was run with backtracking in this study, so there is nothing to compare."
    else:
        verdict = "The bounds hold at every iteration" if shares.max() <= 1 else "A bound is violated"
        share = bound(shares.max(), upper=True)
        rates = f"{verdict}: over all {len(shares)} runs, the observed gap is at most {share} times its bound."
    return {
        "outcomes table": tabular(columns, ["Instance", *titles], rows),
        "rates verdict": rates,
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
    return text
