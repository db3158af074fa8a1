"""Draw the efficiency that is lost in going from weights to N runs."""

import pandas as pd
from matplotlib.figure import Figure

from aopt.study.plots import style


def rounding(plans: pd.DataFrame, lowest: float = 0.0) -> Figure:
    """Draw the plans' efficiencies, with a panel for each instance. Those below `lowest` are drawn at `lowest`."""
    groups = plans.groupby("instance", sort=False)
    figure, axes = style.wrapped_panels(len(groups), 2.0, most=3, sharey=True)
    for panel, (name, frame) in zip(axes, groups, strict=True):
        proven = frame[frame.optimal]
        plan = {"color": style.BLUE, "marker": "o"}
        panel.plot(frame.runs, frame.rounded.clip(lowest), "x--", color=style.ORANGE, label="efficient rounding")
        panel.plot(frame.runs, frame.searched.clip(lowest), **plan, markerfacecolor="white", label="best plan found")
        panel.plot(proven.runs, proven.searched.clip(lowest), **plan, linestyle="", label="proven optimal")
        panel.vlines(frame.runs, frame.ceiling, 1, color="#CCCCCC", linewidth=7, zorder=0, label="proven out of reach")
        title = style.title(name, frame.m.iloc[0], frame.n.iloc[0])
        margin = 0.04 * (1 - lowest)
        panel.set(xscale="log", xlabel="runs $N$", title=title, ylim=(lowest - margin, 1 + margin))
        panel.set_xticks(frame.runs, frame.runs)
        panel.minorticks_off()
        panel.grid(axis="y", linewidth=0.3)
    axes[0].set_ylabel("efficiency")
    style.legend(figure)
    return figure
