"""Gather the files of the single jobs into tidy tables, in time and memory linear in the number of jobs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from aopt.linalg.arrays import Indices
from aopt.study import store
from aopt.study.analysis.metrics import proven_gap, resolution, summarise, summarise_failure, with_inefficiency
from aopt.study.jobs.logs import note
from aopt.study.runs.status import DIVERGED, OK, Ending

_PLOTTED = ("inefficiency", "epsilon", "support", "gap", "proven_gap")
_BANDS = {"low": 0.25, "median": 0.5, "high": 0.75}
# Rounding alone may put a value this far below the proven bound, as a share of it.
_ROUNDING = 1e-9


def plotted_iterations(iterations: int) -> Indices:
    """Return iterations that are evenly spaced for linear axes, and dense at first for logarithmic ones."""
    even = np.linspace(0, iterations, 1001)
    early = np.geomspace(1, iterations, 150)
    return np.unique(np.rint(np.concatenate([even, early]))).astype(np.intp)


def aggregate(layout: Mapping[str, Any], inputs: Mapping[str, Sequence[str]], outputs: Mapping[str, str]) -> None:
    """Write the tables `traces`, `designs`, `curves`, `runs` and `references`.

    `layout` has the `instances` (names and seeds), the `solvers`, and the `iterations` of those that have no number of
    their own. The input files are in that order: by instance, then seed, then solver.
    """
    first_seed = layout["instances"][0]["seeds"][0]
    about = store.record(layout, first_seed)
    references, checks, traces = (iter(inputs[name]) for name in ("references", "checks", "traces"))
    # Solvers log different numbers, and each run needs all the columns of the table.
    columns = list(dict.fromkeys(name for path in inputs["traces"] for name in pq.read_schema(path).names))
    is_name_taken = any(solver["name"] == "reference" for solver in layout["solvers"])
    reference_name = "reference design" if is_name_taken else "reference"
    reference_rows = []
    run_rows = []
    shared = 0
    with (
        store.table_writer(outputs["traces"], about) as add_traces,
        store.table_writer(outputs["designs"], about) as add_designs,
        store.table_writer(outputs["curves"], about) as add_curves,
    ):
        for instance in layout["instances"]:
            thinned: dict[str, dict[bool, list[pd.DataFrame]]] = {}
            for seed in instance["seeds"]:
                keys = {"instance": instance["name"], "seed": seed}
                record = store.read_record(next(references))
                add_designs(_design(record, **keys, solver=reference_name))
                reference = record["facts"]
                check = store.read_record(next(checks))["facts"]
                newton = {f"newton_{name}": fact for name, fact in check.items()}
                reference_rows.append(keys | reference | {"resolution": resolution(reference)} | newton)
                reference["eligible"] = check.get("eligible", check["support"])
                for solver in layout["solvers"]:
                    whole, record = store.read_table(next(traces))
                    trace, ending = _trusted(whole, Ending.of(record["facts"]), max(reference["lower"], check["lower"]))
                    shared += bool(record["facts"].get("shared", True))
                    run = keys | {"solver": solver["name"]}
                    if len(trace) == len(whole):
                        add_designs(_design(record, **run))
                    trace = with_inefficiency(trace.reindex(columns=columns), reference)
                    add_traces(_labelled(trace, **run, status=ending.status)[[*run, *trace.columns, "status"]])
                    rates = _rates(trace, solver, reference)
                    run_rows.append(run | asdict(ending) | _measures(rates, reference, ending))
                    if ending.failed:
                        note(ending.sentence(f"{solver['name']} on {instance['name']}, seed {seed},"))
                    grid = plotted_iterations(solver.get("iterations") or layout["iterations"])
                    by_success = thinned.setdefault(solver["name"], {True: [], False: []})
                    by_success[ending.status == OK].append(rates.set_index("iteration").reindex(grid)[list(_PLOTTED)])
            for name, by_success in thinned.items():
                # A failed run is drawn, as far as it got, only if no seed succeeded.
                curve = _bands(by_success[True] or by_success[False])
                add_curves(_labelled(curve, instance=instance["name"], solver=name))
    store.write_table(outputs["references"], pd.DataFrame(reference_rows), about, csv=outputs["references_csv"])
    about = store.record(layout, first_seed, shared=shared)
    store.write_table(outputs["runs"], pd.DataFrame(run_rows), about, csv=outputs["runs_csv"])


def _design(record: store.Record, **labels: object) -> pd.DataFrame:
    """Return a row for each positive weight of a record's design. The results of earlier releases have none."""
    weights = pd.DataFrame(record.get("design"), columns=["candidate", "weight"])
    weights = weights.astype({"candidate": "int64", "weight": "float64"})
    return _labelled(weights, **labels)[[*labels, *weights.columns]]


def _trusted(trace: pd.DataFrame, ending: Ending, lower: float) -> tuple[pd.DataFrame, Ending]:
    """Cut a trace off at its first value that no design can have, since `lower` is a proven bound on rho."""
    impossible = np.flatnonzero(~(trace["value"] >= lower * (1 - _ROUNDING)))
    if not len(impossible):
        return trace, ending
    first = trace.iloc[impossible[0]]
    reason = f"iteration {first.iteration:.0f} has the value {first.value:.10g}, below the proven bound {lower:.10g}"
    return trace.iloc[: impossible[0]], Ending(DIVERGED, reason)


def _labelled(frame: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """Add constant columns. Text is given its type, which a frame with no rows would otherwise lack."""
    return frame.assign(**labels).astype({name: "string" for name, label in labels.items() if isinstance(label, str)})


def _measures(rates: pd.DataFrame, reference: Mapping[str, Any], ending: Ending) -> dict[str, float]:
    if ending.status != OK:
        return summarise_failure(rates, reference) | {"share_of_bound": np.nan}
    return summarise(rates, reference) | {"share_of_bound": (rates["gap"] / rates["proven_gap"]).max()}


def _rates(trace: pd.DataFrame, solver: Mapping[str, Any], reference: Mapping[str, Any]) -> pd.DataFrame:
    """Add the column `gap`, which is `(F - rho) / rho`, and for FB and FISTA with backtracking its proven bound."""
    rho = reference["upper"]
    options = {name: value for name, value in solver["options"].items() if value is not None}
    is_proven = options.pop("step", "backtracking") == "backtracking" and set(options) <= {"L0", "eta"}
    bound = np.nan
    if len(trace) and solver["method"] in ("fb", "fista") and is_proven:
        bound = proven_gap(solver["method"], trace["iteration"].to_numpy(), reference, **options) / rho
    return trace.assign(gap=np.maximum(trace["objective"] / rho - 1, resolution(reference)), proven_gap=bound)


def _bands(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the median and quartiles over seeds, at the iterations that every seed has."""
    stack = np.stack([frame.to_numpy(dtype=float) for frame in frames])
    quantiles = np.quantile(stack, list(_BANDS.values()), axis=0)
    columns = {f"{name}_{band}": quantiles[i, :, j] for j, name in enumerate(_PLOTTED) for i, band in enumerate(_BANDS)}
    return pd.DataFrame({"iteration": frames[0].index, **columns}).dropna(subset="support_median")
