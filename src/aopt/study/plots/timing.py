"""Draw the figures of the time study."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from aopt.study.plots import style

_SIZES = {"m": ("n", "candidates"), "n": ("m", "parameters")}


def accuracy(timings: pd.DataFrame, solvers: Sequence[Mapping[str, Any]], time_scale: str = "log") -> Figure:
    """Draw the best certified epsilon so far against wall time, with a panel for each instance."""
    groups = timings.groupby("instance", sort=False)
    looks = style.solver_styles(solvers)
    figure, axes = style.wrapped_panels(len(groups), 2.05, most=3, sharey=True)
    for panel, (name, frame) in zip(axes, groups, strict=True):
        for solver, look in looks.items():
            curve = frame[frame.solver == solver].dropna(subset="seconds").sort_values("seconds")
            marks = {"markevery": None, "markersize": 7} if solver == "newton" else {}
            if len(curve):
                panel.plot(curve.seconds, style.log10(curve.epsilon.cummin(), 1e-13), **look | marks)
        style.mark_failures(panel, frame.drop_duplicates("solver"), looks)
        panel.set(xscale=time_scale, xlabel="seconds", title=style.title(name, frame.m.iloc[0], frame.n.iloc[0]))
        panel.set(ylabel=r"best $\log_{10}\varepsilon$ so far", ylim=(-13.6, 0.5))
    style.finish(figure)
    return figure


def scaling(frame: pd.DataFrame, solvers: Sequence[Mapping[str, Any]], sizes: Sequence[str] = ("m", "n")) -> Figure:
    """Draw how the methods scale, with two panels for each of `sizes`.

    The upper one shows the time to converge, and the lower one how far each method got within the time cap.
    """
    figure, axes = style.stacked_panels(len(sizes), 2, 1.7)
    floor = {"color": style.GREY, "linestyle": ":", "marker": ".", "label": "one gradient pass"}
    for (top, bottom), axis in zip(axes, sizes, strict=True):
        other, label = _SIZES[axis]
        rows = frame[frame.axis == axis]
        for name, look in style.solver_styles(solvers).items():
            look |= {"markevery": None, "markersize": 7 if name == "newton" else 4}
            top.plot(rows[axis], rows[name], **look)
            if name != "newton":
                bottom.plot(rows[axis], style.log10(rows[f"{name}_epsilon"], 1e-6), **look)
        top.plot(rows[axis], rows.one_pass, **floor)
        top.set(xscale="log", yscale="log", title=f"${other}$ = {rows[other].iloc[0]}")
        top.set_ylabel(r"seconds to $\varepsilon \leq 10^{-6}$")
        bottom.sharex(top)
        bottom.set(xlabel=f"{label} ${axis}$", ylim=(-6.4, 0.4), ylabel=r"$\log_{10}\varepsilon$ at the cap")
    style.finish(figure)
    return figure
