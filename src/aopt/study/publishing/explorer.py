"""Write the explorer, an offline page on which the reader picks the curves to see."""

import json
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from plotly.offline import get_plotlyjs

from aopt.study.analysis.costs import LEAST_COSTS, each_trace
from aopt.study.plots.style import solver_styles, titled
from aopt.study.runs.status import failure_words, successful
from aopt.study.store import read_table
from aopt.system.files import write_text

_COLUMNS = ["seconds", "inefficiency", "epsilon", "support", "value"]
# Of each curve's points, this many are evenly spaced on a linear axis, and this many on a logarithmic one.
_POINTS = 150
_DIGITS = {"value": 10, "iterations": 10}
_DASHES = {"-": "solid", "--": "dash", "-.": "dashdot", ":": "dot"}


def _thinned_runs(traces: str) -> Iterator[pd.DataFrame]:
    last = json.loads(pq.read_schema(traces).metadata[b"aopt"])["parameters"]["iterations"]
    shown = np.rint(np.concatenate([np.linspace(0, last, _POINTS), np.geomspace(1, last, _POINTS)]))
    for run in each_trace(traces):
        yield run[run.iteration.isin(shown) | (run.iteration == run.iteration.max())]


def _rounded(values: pd.Series) -> list[float | None]:
    digits = _DIGITS.get(str(values.name), 5)
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]


def _curves(traces: str) -> Iterator[dict[str, Any]]:
    """Give the medians over the seeds, at the iterations that all have. Failed runs count only if none succeeded."""
    for instance, runs in groupby(_thinned_runs(traces), key=lambda run: run.instance.iloc[0]):
        for solver, every_seed in pd.concat(runs).groupby("solver", sort=False):
            seeds = successful(every_seed) if len(successful(every_seed)) else every_seed
            steps = seeds.groupby("iteration")
            medians = steps[_COLUMNS].median()[steps.size() == seeds.seed.nunique()]
            columns = {name: _rounded(medians[name]) for name in _COLUMNS}
            yield {"instance": instance, "solver": solver, "iteration": medians.index.tolist(), **columns}


def _comparison(costs: str | None) -> dict[str, Any]:
    """Return each run's costs by accuracy, with null for those that are infinite, and the words for each failure."""
    if costs is None:
        return {"runs": [], "failures": [], "accuracies": [], "shared": True}
    table = read_table(costs)[0]
    runs = [
        {"problem": f"{instance} {seed}", "solver": solver, "status": run.status.iloc[0]}
        | {measure: _rounded(run[measure].clip(lower=least)) for measure, least in LEAST_COSTS.items()}
        for (instance, seed, solver), run in table.groupby(["instance", "seed", "solver"], sort=False)
    ]
    statuses = table.drop_duplicates(["instance", "seed", "solver"]).groupby(["instance", "solver"], sort=False).status
    failures = [
        {"instance": instance, "solver": solver, "words": words}
        for (instance, solver), each in statuses
        if (words := failure_words(list(each)))
    ]
    accuracies = table.accuracy.unique().tolist()
    return {"runs": runs, "failures": failures, "accuracies": accuracies, "shared": bool(table.shared.any())}


def write_explorer(traces: str, page: str, labels: Mapping[str, str], output: str, costs: str | None = None) -> None:
    """Write the page from its template, `page`. `labels` has each solver's title."""
    solvers = [
        {"name": name, "title": labels[name], "colour": look["color"], "dash": _DASHES[look["linestyle"]]}
        for name, look in solver_styles(titled(labels, labels)).items()
    ]
    data = json.dumps(
        {"solvers": solvers, "curves": list(_curves(traces)), **_comparison(costs)}, separators=(",", ":")
    )
    before, after = Path(page).read_text(encoding="utf-8").split("/* DATA */")
    # With "<" escaped, no name can end the script element.
    write_text(output, before.replace("/* PLOTLY */", get_plotlyjs()) + data.replace("<", r"\u003c") + after)
