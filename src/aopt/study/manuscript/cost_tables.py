"""Write the paper's tables of the cost to reach each accuracy, over all problems."""

import math

import pandas as pd

from aopt.study.analysis.costs import failure_counts, summary
from aopt.study.config import Study
from aopt.study.manuscript.latex import number, solver_title, tabular

_ACCURACIES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


def _table(study: Study, costs: pd.DataFrame, measure: str, scale: float, stars: bool) -> str:
    """Tabulate the median cost, and in brackets the number of problems solved."""
    medians = summary(costs)
    failed = failure_counts(costs)
    rows = []
    for solver in study.all_solvers:
        cells = []
        for accuracy in _ACCURACIES:
            entry = medians.loc[solver.name, accuracy]
            median = number(scale * entry[measure]) if math.isfinite(entry[measure]) else "--"
            cells.append(rf"{median}\,{{\scriptsize({entry.solved:.0f}/{entry.problems:.0f})}}")
        rows.append([solver_title(solver, stars), *cells, str(failed.get(solver.name, 0))])
    header = ["Solver", *(rf"\num{{{accuracy:.0e}}}" for accuracy in _ACCURACIES), "Failed runs"]
    return tabular("l" + "r" * (len(header) - 1), header, rows)


def iterations(study: Study, costs: pd.DataFrame, stars: bool) -> dict[str, str]:
    return {"costs table": _table(study, costs, "iterations", 1, stars)}


def seconds(study: Study, costs: pd.DataFrame, stars: bool) -> dict[str, str]:
    shared = "The times come from jobs that shared the machine, so they are rough."
    return {
        "cost seconds table": _table(study, costs, "seconds", 1e3, stars),
        "cost seconds note": shared if costs.shared.any() else "Each solver had the machine to itself.",
    }
