"""Find what each run spent to reach each accuracy, for the performance profiles of Dolan and Moré (2002).

A run reaches the accuracy tau at its first iterate with `1 - lower / value <= tau`, where `lower` is the best proven
bound on rho. A run that failed, was skipped or never got there has an infinite cost.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from aopt.study import store
from aopt.study.analysis.metrics import TARGETS
from aopt.study.runs.status import OK, failures

# A run that starts within the accuracy costs this much, so that every ratio of costs is defined.
LEAST_COSTS = {"iterations": 1.0, "seconds": 1e-6}
_RUN = ["instance", "seed", "solver"]


def each_trace(traces: str) -> Iterator[pd.DataFrame]:
    """Give the runs of the table of traces one by one. Each is a row group, so a large study is never held whole."""
    with pq.ParquetFile(traces) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group).to_pandas()


def write_costs(traces: str, runs: str, references: str, table: str, csv: str) -> None:
    """Store one row for each run and accuracy. The column `shared` tells if any run shared its machine."""
    endings, about = store.read_table(runs)
    lower = store.read_table(references)[0].set_index(["instance", "seed"])[["lower", "newton_lower"]].max(axis=1)
    reached: dict[tuple[Any, ...], tuple[float, float]] = {}
    for trace in each_trace(traces):
        instance, seed, solver = trace[_RUN].iloc[0]
        gaps = 1 - lower[instance, seed] / trace["value"].to_numpy()
        for accuracy in TARGETS:
            if len(within := np.flatnonzero(gaps <= accuracy)):
                first = trace.iloc[within[0]]
                reached[instance, seed, solver, accuracy] = (first.iteration, first.seconds)
    rows = []
    for *run, status in endings[[*_RUN, "status"]].itertuples(index=False):
        for accuracy in TARGETS:
            cost = reached.get((*run, accuracy)) if status == OK else None
            rows.append((*run, status, accuracy, *(cost or (math.inf, math.inf))))
    costs = pd.DataFrame(rows, columns=[*_RUN, "status", "accuracy", *LEAST_COSTS])
    costs = costs.astype(dict.fromkeys(LEAST_COSTS, float)).assign(shared=bool(about["facts"].get("shared", True)))
    store.write_table(table, costs, store.record(about["parameters"], about["seed"]), csv=csv)


def ratios(costs: pd.DataFrame, accuracy: float, measure: str) -> pd.DataFrame:
    """Return each solver's cost divided by the best solver's, with a row for each problem and a column for each solver.

    A problem that no solver solved keeps its row, with infinite ratios, so that it counts against them all.
    """
    spent = costs[costs.accuracy == accuracy].pivot(index=["instance", "seed"], columns="solver", values=measure)
    spent = spent.clip(lower=LEAST_COSTS[measure])
    return spent.div(spent.min(axis=1), axis=0).fillna(math.inf)


def failure_counts(costs: pd.DataFrame) -> pd.Series:
    """Return the number of failed runs of each solver that has any."""
    return failures(costs).drop_duplicates(_RUN).solver.value_counts()


def summary(costs: pd.DataFrame) -> pd.DataFrame:
    """Return for each solver and accuracy how many problems it `solved`, and the costs within which it solved half.

    That median counts every failure as an infinite cost, so it is infinite if the solver solved fewer than half.
    """
    groups = costs.groupby(["solver", "accuracy"], sort=False)
    medians = groups[list(LEAST_COSTS)].agg(lambda spent: np.sort(spent)[(len(spent) - 1) // 2])
    return medians.assign(solved=groups.iterations.agg(lambda spent: np.isfinite(spent).sum()), problems=groups.size())
