"""Collect the key results of a build, and compare them with the expected ones."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.sheets.columns import Column, complete_rows
from aopt.sheets.reading import read_table
from aopt.study import store
from aopt.study.analysis.claims import by_problem, of_article
from aopt.study.analysis.iteration_ratios import ratios_to_mul
from aopt.study.analysis.s2_sweep import growth_powers
from aopt.study.runs.status import failures, successful
from aopt.system.files import write_text

FAILED_RUN = "failed run"
# FISTA's oscillations and the line searches amplify rounding, so traces agree less closely than rho does.
TOLERANCES = {
    "rho": ("relative", 1e-10),
    "log10 best inefficiency": ("absolute", 0.3),
    "claim holds": ("absolute", 0.0),
    "correction confirmed": ("absolute", 0.0),
    "claim robust": ("absolute", 0.0),
    "share that passes": ("absolute", 0.13),  # This lets one of the default study's eight problems differ.
    "iterations over MUL's": ("relative", 0.05),
    "growth with 1 / s2": ("absolute", 0.05),
    "convex form minimum": ("relative", 1e-8),
    "kinetics value": ("relative", 1e-8),
    "split plot bound": ("relative", 1e-6),
    "regression objective": ("relative", 1e-8),
    "proven plan value": ("relative", 1e-6),
    FAILED_RUN: ("absolute", 0.0),
}


def write_key_results(
    references: str,
    runs: str,
    claims: str,
    corrections: str,
    forms: str,
    regression: str,
    roundings: Sequence[str],
    kinetics: str,
    split_plots: str,
    s2_sweep: str,
    output: str,
) -> None:
    rho, verdicts = (store.read_table(path)[0] for path in (references, claims))
    every_run, about = store.read_table(runs)
    best = successful(every_run)
    rows = [("rho", f"{row.instance}, seed {row.seed}", row.upper) for row in rho.itertuples()]
    rows += [
        ("log10 best inefficiency", f"{instance}, {solver}", round(float(np.log10(values.median())), 3))
        for (instance, solver), values in best.groupby(["instance", "solver"], sort=False)["best_inefficiency"]
    ]
    rows += [("claim holds", row.claim, float(row.verdict == "holds")) for row in verdicts.itertuples() if row.tested]
    facts = store.read_table(corrections)[1]["facts"]
    rows += [("correction confirmed", name, float(fact["confirmed"])) for name, fact in facts.items()]
    rows += [("claim robust", row.claim, float(row.robust)) for row in verdicts.itertuples() if row.settings]
    rows += [("share that passes", row.claim, row.passed / row.tested) for row in verdicts.itertuples() if row.tested]
    ratios = ratios_to_mul(by_problem(of_article(every_run, about["parameters"]), about["parameters"]["solvers"]))
    rows += [
        ("iterations over MUL's", f"{row.instance}, seed {row.seed}, {row.comparison}", row.ratio)
        for row in ratios.itertuples()
    ]
    rows += [("convex form minimum", row.form, row.minimum) for row in store.read_table(forms)[0].itertuples()]
    fits = store.read_table(regression)[0]
    rows += [("regression objective", f"alpha {row.share:g}", row.objective) for row in fits.itertuples()]
    rows += [
        ("proven plan value", f"{row.instance}, {row.runs} runs", row.value)
        for path in roundings
        for row in store.read_table(path)[0].itertuples()
        if row.optimal
    ]
    rows.append(("kinetics value", "area under the curve", store.read_table(kinetics)[1]["facts"]["value"]))
    for row in store.read_table(split_plots)[0].itertuples():
        case = f"1 + {row.easy}, {row.criterion}"
        rows += [("split plot bound", f"{case}, {kind}", getattr(row, kind)) for kind in ("one_pass", "listed")]
    sweep = store.read_table(s2_sweep)[0]
    for method in sweep.method.dropna().unique():
        powers = growth_powers(sweep, method).dropna()
        rows += [("growth with 1 / s2", f"{group}, {method}", power) for group, power in powers.items()]
    failed = pd.concat([failures(every_run), failures(sweep)])
    rows += [
        (FAILED_RUN, f"{run.instance}, seed {run.seed}, {run.solver}: {run.status}", 1) for run in failed.itertuples()
    ]
    write_results(output, rows)


def stored_ratios(results: pd.Series) -> pd.DataFrame:
    """Return the iterations over MUL's among key results, by undoing the subjects that `write_key_results` gave."""
    rows = [
        (subject.rpartition(", seed ")[0], subject.rpartition(", ")[2], ratio)
        for subject, ratio in results.get("iterations over MUL's", {}).items()
    ]
    return pd.DataFrame(rows, columns=["instance", "comparison", "ratio"])


def stored_powers(results: pd.Series, method: str) -> list[float]:
    """Return a method's powers of growth with 1 / s2 among key results, one for each group."""
    growth = results.get("growth with 1 / s2", {})
    return [power for subject, power in growth.items() if subject.endswith(f", {method}")]


def write_results(path: str, rows: Sequence[tuple[str, str, float]]) -> None:
    frame = pd.DataFrame(rows, columns=["quantity", "subject", "value"]).assign(format_version=store.FORMAT_VERSION)
    write_text(path, frame.to_csv(index=False))


def read_results(path: str, quantities: Collection[str]) -> pd.Series:
    """Return the values in a file of key results, indexed by quantity and subject."""
    table = read_table(path, "key results", expected="quantity subject value")
    columns = [Column("quantity", "text"), Column("subject", "text"), Column("value", "number")]
    frame = complete_rows(table, {column.name: column for column in columns})[1]
    values = frame.set_index(["quantity", "subject"])["value"]
    if len(frame) < len(table) or not set(frame["quantity"]) <= set(quantities) or values.index.has_duplicates:
        raise InputError(f"{path} must list each result once, among the quantities: {', '.join(quantities)}")
    return values


def compare(built: str, expected: str) -> tuple[bool, str]:
    """Compare a build's key results with the expected ones.

    Return whether they agree, and a short report. They agree if no run failed, and every expected result is there and
    within its tolerance.
    """
    wanted = read_results(expected, TOLERANCES)
    found = read_results(built, TOLERANCES)
    lines = [f"{'quantity':<26}{'agree':>9}{'largest difference':>20}  tolerance"]
    faults = []
    for quantity, values in wanted.groupby("quantity", sort=False):
        kind, tolerance = TOLERANCES[quantity]
        ours = found.reindex(values.index)
        difference = (ours - values).abs() / (values.abs() if kind == "relative" else 1)
        agree = difference <= tolerance
        lines.append(
            f"{quantity:<26}{f'{agree.sum()}/{len(agree)}':>9}{difference.max():>20.2g}  {tolerance:g} ({kind})"
        )
        faults += [
            f"  {quantity} of {key[1]}: expected {values[key]:.12g}, "
            f"{'not built' if np.isnan(ours[key]) else f'got {ours[key]:.12g}'}"
            for key in values.index[~agree]
        ]
    if extra := len(found.index.difference(wanted.index)):
        lines.append(f"{extra} further results have no expected value and were not checked.")
    if faults:
        lines += [f"NOT REPRODUCED: {len(faults)} results differ from {expected}", *faults[:15]]
    failed = failed_runs(found)
    return not (faults or failed), "\n".join(lines + (failed if faults or failed else ["The paper reproduced."]))


def failed_runs(results: pd.Series) -> list[str]:
    """Return lines that name the failed runs among a build's results. No expected file can excuse those."""
    subjects = [f"  {subject}" for quantity, subject in results.index if quantity == FAILED_RUN]
    return ["NOT REPRODUCED: these runs failed", *subjects[:15]] if subjects else []
