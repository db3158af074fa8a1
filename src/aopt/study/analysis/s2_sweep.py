"""Find how the iterations that each method needs depend on the noise level s2."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aopt.study import store
from aopt.study.analysis.metrics import TARGET, with_inefficiency
from aopt.study.jobs.logs import note
from aopt.study.runs.status import OK, Ending

_COLUMNS = ["group", "instance", "seed", "s2", "solver", "method", "status", "iterations"]


def tabulate_sweep(layout: Mapping[str, Any], references: Sequence[str], traces: Sequence[str], output: str) -> None:
    """Store the iterations of each run to an inefficiency of `TARGET`. They are infinite if it never gets there.

    A run that failed has NaN, so that it counts in no median. A solver with options has no `method` in the table, since
    it must not stand for that method in the paper's text.

    `layout` has the `problems` and the `solvers`. The traces are in that order: by problem, and then by solver.
    """
    rows = []
    files = iter(traces)
    for problem, path in zip(layout["problems"], references, strict=True):
        reference = store.read_record(path)["facts"]
        for solver in layout["solvers"]:
            trace, about = store.read_table(next(files))
            ending = Ending.of(about["facts"])
            if ending.failed:
                note(ending.sentence(f"{solver['name']} on {problem['instance']}, seed {problem['seed']},"))
            reached = trace.iteration[with_inefficiency(trace, reference).inefficiency <= TARGET]
            iterations = float(min(reached, default=math.inf)) if ending.status == OK else math.nan
            method = None if solver.get("options") else solver["method"]
            run = {"solver": solver["name"], "method": method, "status": ending.status}
            rows.append(problem | run | {"s2": reference["s2"], "iterations": iterations})
    store.write_table(output, pd.DataFrame(rows, columns=_COLUMNS), store.record(layout))


def growth_powers(sweep: pd.DataFrame, method: str) -> pd.Series:
    """Return for each group the power of 1 / s2 with which a method's iterations grow, between the two least s2.

    The power is NaN if the group has only one level, or if the method fell short or failed at one of the two.
    """
    powers = {}
    for group, runs in sweep[sweep.method == method].groupby("group"):
        counts = runs.groupby("s2").iterations.median().head(2).clip(lower=1).replace(math.inf, math.nan)
        powers[group] = -np.log(counts).diff().iloc[-1] / np.log(counts.index.to_series()).diff().iloc[-1]
    return pd.Series(powers, dtype=float)
