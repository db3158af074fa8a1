"""All that a notebook needs to draw a figure. Each solver has a colour, and a marker and dashes for print."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from aopt.study.plots.layout import finish, legend, panels, stacked_panels, wrapped_panels
from aopt.study.plots.saving import picture, save
from aopt.study.plots.style_sheets import use, use_ours_once
from aopt.study.runs.status import OK, failure_words

__all__ = ["finish", "legend", "panels", "picture", "save", "stacked_panels", "use", "wrapped_panels"]

WIDTH = 6.45  # This is the width of our paper's text, in inches. Notebooks from earlier releases may use it.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
_FAILED = "#A00000"

# Each of our methods has a marker and dashes. Its place here is that of its colour in the style sheet's cycle.
_KNOWN = {
    "abcd-cy": ("s", "-"),
    "fista": ("^", "-"),
    "mul": ("o", "-"),
    "fb": ("v", "--"),
    "abcd-rp": ("D", "--"),
    "vdm": ("x", "-"),
    "admm": ("d", "-"),
    "vdm-adaptive": ("+", "-."),
    "newton": ("*", "-"),
    "rex": ("P", "-."),
}
# Other solvers go through the next ten colours and each of these in turn. The three lengths have no common factor, so
# no style comes twice.
_SPARE_COLOURS = 10
_MARKERS = ("p", "<", "h", ">", "8", "1", "o", "s", "^", "X", "v")
_DASHES = ("-.", ":", "--")


def plain(text: str) -> str:
    """Escape the dollar signs in text from the config, so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def title(name: str, m: int, n: int) -> str:
    """Return a panel's title: the name of its instance, and its size."""
    return f"{plain(name)}\n$m$ = {m}, $n$ = {n}"


def solver_styles(solvers: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Return each solver's line options by name. Markers are staggered, so that curves which coincide both show."""
    use_ours_once()
    others = [solver["name"] for solver in solvers if solver["name"] not in _KNOWN]
    styles = {}
    for position, solver in enumerate(solvers):
        name = solver["name"]
        if name in _KNOWN:
            colour = list(_KNOWN).index(name)
            marker, dashes = _KNOWN[name]
        else:
            count = others.index(name)
            colour = len(_KNOWN) + count % _SPARE_COLOURS
            marker = _MARKERS[count % len(_MARKERS)]
            dashes = _DASHES[count % len(_DASHES)]
        label = plain(solver["title"])
        styles[name] = {
            "color": to_hex(f"C{colour}"),
            "marker": marker,
            "linestyle": dashes,
            "markerfacecolor": "white",
            "markevery": (0.04 + 0.28 * position / max(len(solvers), 8), 0.28),
            # Matplotlib leaves out of the legend a label that starts with an underscore.
            "label": f" {label}" if label.startswith("_") else label,
        }
    return styles


def mark_failures(panel: Any, runs: pd.DataFrame, styles: Mapping[str, Mapping[str, Any]]) -> None:
    """Name in a panel each of its solvers that failed, and cross off the end of its curve.

    `runs` has one row for each run on the panel's instance.
    """
    lines = []
    for name, look in styles.items():
        statuses = list(runs.status[runs.solver == name]) if "status" in runs else []
        if words := failure_words(statuses):
            lines.append(f"{look['label']}: {words}")
        drawn = [line for line in panel.lines if line.get_label() == look["label"] and len(line.get_xydata())]
        if words and drawn and OK not in statuses:
            panel.plot(*drawn[0].get_xydata()[-1], "X", color=look["color"], markeredgecolor=_FAILED, markersize=7)
    if lines:
        box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 1}
        place = {"transform": panel.transAxes, "ha": "right", "va": "top", "in_layout": False}
        panel.text(0.99, 0.99, "\n".join(lines), color=_FAILED, fontsize="small", wrap=True, bbox=box, **place)


def log10(values: Any, floor: float = 1e-16) -> Any:
    return np.log10(np.maximum(values, floor))


def titled(names: Iterable[str], labels: Mapping[str, str]) -> list[dict[str, str]]:
    """Return the solvers in the form that the figures take: a name and a title for each."""
    return [{"name": name, "title": labels.get(name, name)} for name in names]
