"""Draw the article's figures, and the proven rates against the observed ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from aopt.study.plots import style

_ROWS = {
    "inefficiency": r"$\log_{10}(1-\mathrm{efficiency})$",
    "epsilon": r"duality bound, $\log_{10}\varepsilon$",
    "support": r"support size $\delta_{0.01}$",
}


def _band(panel: Any, curve: pd.DataFrame, metric: str, look: Mapping[str, Any], scale: Any = lambda y: y) -> None:
    low, median, high = (scale(curve[f"{metric}_{band}"]) for band in ("low", "median", "high"))
    panel.plot(curve.iteration, median, **look)
    if (low < high).any():
        panel.fill_between(curve.iteration, low, high, color=look["color"], alpha=0.2, linewidth=0)


def convergence(
    curves: pd.DataFrame,
    references: pd.DataFrame,
    instances: Sequence[str],
    solvers: Sequence[Mapping[str, Any]],
    iteration_scale: str = "linear",
    runs: pd.DataFrame | None = None,
) -> Figure:
    """Draw three measures for up to four instances, as medians and quartiles over the seeds.

    Given the table of `runs`, the figure names those that failed.
    """
    figure, axes = style.panels(3, len(instances), 5.2, sharex=True)
    for column, name in zip(axes.T, instances, strict=True):
        reference = references[references.instance == name]
        for solver, look in style.solver_styles(solvers).items():
            curve = curves[(curves.instance == name) & (curves.solver == solver)]
            for panel, metric in zip(column, _ROWS, strict=True):
                if len(curve):
                    _band(panel, curve, metric, look, (lambda y: y) if metric == "support" else style.log10)
        if runs is not None:
            style.mark_failures(column[0], runs[runs.instance == name], style.solver_styles(solvers))
        limit = {"color": "black", "linestyle": ":", "linewidth": 0.8, "label": "reference"}
        column[0].axhline(style.log10(reference.resolution.median()), **limit)
        column[2].axhline(reference.support.median(), **limit)
        column[0].set_title(style.title(name, reference.m.iloc[0], reference.n.iloc[0]))
        column[2].set(xlabel="iteration", xscale=iteration_scale, yscale="log")
        if iteration_scale == "linear":
            column[2].xaxis.set_major_locator(MaxNLocator(2, integer=True, steps=[1, 2.5, 5, 10]))
        column[2].yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=StrMethodFormatter("{x:g}"))
        column[2].yaxis.set_minor_formatter(NullFormatter())
        for panel in column[:2]:
            panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for panel, label in zip(axes[:, 0], _ROWS.values(), strict=True):
        panel.set_ylabel(label)
    figure.align_ylabels()
    style.legend(figure)
    return figure


def rates(
    curves: pd.DataFrame,
    references: pd.DataFrame,
    solvers: Sequence[Mapping[str, Any]],
    runs: pd.DataFrame | None = None,
) -> Figure:
    """Draw the observed `(F - rho) / rho` of FB and FISTA, with their proven bounds."""
    sizes = references.drop_duplicates("instance")
    figure, axes = style.wrapped_panels(len(sizes), 1.7, sharex=True, sharey=True)
    bounded = curves.dropna(subset="proven_gap_median")
    for panel, size in zip(axes, sizes.itertuples(), strict=True):
        for solver, look in style.solver_styles(solvers).items():
            curve = bounded[(bounded.instance == size.instance) & (bounded.solver == solver)]
            if len(curve):
                _band(panel, curve, "gap", look | {"label": f"{look['label']}, observed"})
                proven = {
                    "linestyle": (0, (1, 1)),
                    "label": f"{look['label']}, proven bound",
                    "markerfacecolor": look["color"],
                }
                panel.plot(curve.iteration, curve.proven_gap_median, **look | proven)
        if runs is not None:
            shown = runs[(runs.instance == size.instance) & runs.solver.isin(bounded.solver)]
            style.mark_failures(panel, shown, style.solver_styles(solvers))
        panel.set(xscale="log", yscale="log", title=style.title(size.instance, size.m, size.n))
        panel.xaxis.set_major_locator(LogLocator(numticks=6))
    figure.supylabel(r"$(F(X_k)-\rho)\,/\,\rho$ against the iteration $k$")
    style.legend(figure)
    return figure
