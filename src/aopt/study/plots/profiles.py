"""Draw performance profiles (Dolan and Moré, 2002)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from aopt.errors import InputError, listing
from aopt.study.analysis.costs import LEAST_COSTS, ratios
from aopt.study.plots import style
from aopt.study.runs.status import failures

# The axis goes this far beyond the largest ratio, so that each curve's last step can be seen.
_MARGIN = 2.0
_LEAST_END = 5.0


def profiles(costs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]], accuracies: Sequence[float]) -> Figure:
    """Draw the share of the problems that each solver solves within a factor of the best solver's cost.

    There is a column for each accuracy. The upper row measures cost in iterations, and the lower in seconds.
    """
    if missing := set(accuracies) - set(costs.accuracy):
        raise InputError(
            f"the costs have no accuracy {listing(missing)}; there are: {listing(costs.accuracy.unique())}"
        )
    costs = costs[costs.solver.isin([solver["name"] for solver in solvers])]
    figure, axes = style.panels(len(LEAST_COSTS), len(accuracies), 4.2, sharey=True, sharex="row")
    for row, measure in zip(axes, LEAST_COSTS, strict=True):
        tables = [ratios(costs, accuracy, measure) for accuracy in accuracies]
        every_ratio = np.array(tables)
        end = _MARGIN * every_ratio.max(initial=_LEAST_END, where=np.isfinite(every_ratio))
        for panel, table in zip(row, tables, strict=True):
            for name, look in _looks(costs, solvers).items():
                solved = np.sort(table[name][np.isfinite(table[name])])
                # The even points are there for the markers, which are spread along the curve.
                factors = np.union1d(solved, np.geomspace(1, end, 40))
                panel.step(factors, np.searchsorted(solved, factors, "right") / len(table), where="post", **look)
            panel.set(xscale="log", xlim=(1, end), ylim=(-0.04, 1.04))
            panel.xaxis.set(major_locator=LogLocator(numticks=6), minor_formatter=NullFormatter())
        caveat = "; jobs shared the machine, so these are rough" * bool(measure == "seconds" and costs.shared.any())
        row[len(row) // 2].set_xlabel(f"{measure} over those of the best solver{caveat}")
        row[0].set_ylabel(f"share solved, of {len(tables[0])} problem{'s' * (len(tables[0]) > 1)}")
    for panel, accuracy in zip(axes[0], accuracies, strict=True):
        panel.set_title(rf"$1-\mathrm{{efficiency}} \leq 10^{{{np.log10(accuracy):.0f}}}$")
    style.legend(figure)
    return figure


def _looks(costs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return the solvers' styles. A label says how many runs failed, as a curve shows only that they are unsolved."""
    failed = failures(costs).drop_duplicates(["instance", "seed", "solver"]).solver.value_counts()
    looks = style.solver_styles(solvers)
    for name, count in failed.items():
        looks[name]["label"] += f" ({count} failed)"
    return looks
