"""Draw performance profiles (Dolan and Moré, 2002)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aopt.errors import InputError, listing
from aopt.study.analysis.costs import LEAST_COSTS, failure_counts, ratios
from aopt.study.plots import style

# The axis goes this far beyond the largest ratio, so that each curve's last step can be seen.
_MARGIN = 2.0
_LEAST_END = 5.0


def shares(costs: pd.DataFrame, accuracies: Sequence[float]) -> pd.DataFrame:
    """Return the `share` of the problems that each solver solves within a `factor` of the best solver's cost.

    There is a curve for each accuracy, and for each measure of cost.
    """
    if missing := set(accuracies) - set(costs.accuracy):
        raise InputError(
            f"the costs have no accuracy {listing(missing)}; there are: {listing(costs.accuracy.unique())}"
        )
    curves = []
    for measure in LEAST_COSTS:
        tables = {accuracy: ratios(costs, accuracy, measure) for accuracy in accuracies}
        every_ratio = np.array(list(tables.values()))
        end = _MARGIN * every_ratio.max(initial=_LEAST_END, where=np.isfinite(every_ratio))
        for accuracy, table in tables.items():
            for solver in costs.solver.unique():
                solved = np.sort(table[solver][np.isfinite(table[solver])])
                # The even points are there for the markers, which are spread along the curve.
                factors = np.union1d(solved, np.geomspace(1, end, 40))
                share = np.searchsorted(solved, factors, "right") / len(table)
                keys = {"accuracy": accuracy, "measure": measure, "solver": solver}
                curves.append(pd.DataFrame(keys | {"factor": factors, "share": share}))
    return pd.concat(curves, ignore_index=True)


def cost_label(costs: pd.DataFrame, measure: str) -> str:
    """Return the label of a profile's axis. It warns of seconds that were taken on a shared machine."""
    if measure == "seconds" and costs.shared.any():
        return "seconds over the best\n(rough: jobs shared the machine)"
    return f"{measure} over the best"


def profiles(costs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]], accuracies: Sequence[float]) -> Figure:
    """Draw the profiles, with two panels for each accuracy: one for the iterations, and one for the seconds."""
    costs = costs[costs.solver.isin([solver["name"] for solver in solvers])]
    looks = styles_with_failures(costs, solvers)
    drawn = shares(costs, accuracies)
    figure, stacks = style.stacked_panels(len(accuracies), len(LEAST_COSTS), 1.9, sharey=True)
    for accuracy, stack in zip(accuracies, stacks, strict=True):
        for measure, panel in zip(LEAST_COSTS, stack, strict=True):
            curves = drawn[(drawn.accuracy == accuracy) & (drawn.measure == measure)]
            for solver, curve in curves.groupby("solver", sort=False):
                panel.step(curve.factor, curve.share, where="post", **looks[solver])
            panel.set(xscale="log", xlabel=cost_label(costs, measure), ylim=(-0.04, 1.04), ylabel="share solved")
        stack[0].set_title(rf"inefficiency $\leq 10^{{{np.log10(accuracy):.0f}}}$")
    style.finish(figure)
    return figure


def styles_with_failures(costs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return the solvers' styles. A label says how many runs failed, as a curve shows only that they are unsolved."""
    looks = style.solver_styles(solvers)
    for name, count in failure_counts(costs).items():
        looks[name]["label"] += f" ({count} failed)"
    return looks
