"""The map of a plan for a random field with two coordinates: the variance that remains, and the sites."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from aopt.tables.reports.plan_picture import label

_NEW_COLOUR = "#D55E00"
_LEAST_FILL = 0.2  # Sites that fill this share of the grid of their coordinates are drawn as its cells.
_DOTTED_AREA = 300_000  # All dots together have about this many square points, so that dense ones leave no gaps.
_LONG_SIDE = 5.6  # inches


def draw_map(variances: pd.Series, new: pd.Series, old: pd.DataFrame, *, is_to_scale: bool) -> Figure:
    """Draw the `variances` and the numbers of `new` runs, both indexed by the two coordinates, and the `old` sites."""
    sites = variances.index.to_frame()
    width, height = np.ptp(np.vstack([sites, new.index.to_frame(), old]), axis=0)
    shape = float(np.clip(height / width, 0.3, 2.5)) if is_to_scale and width > 0 else 0.9
    figure = Figure(figsize=(_LONG_SIDE / max(shape, 1) + 2.2, _LONG_SIDE * min(shape, 1) + 1.1), layout="compressed")
    panel = figure.add_subplot()
    figure.colorbar(_shade(panel, variances), label="prediction variance that remains", aspect=30)
    if len(old):
        x, y = old.to_numpy().T
        name = f"runs already made ({len(old)})"
        panel.scatter(x, y, s=22, marker="^", color="white", edgecolors="black", linewidths=0.7, label=name)
    x, y = new.index.to_frame().to_numpy().T
    size = 46 if len(new) <= 100 else 16
    panel.scatter(x, y, s=size, color=_NEW_COLOUR, edgecolors="white", linewidths=0.8, label=f"runs ({new.sum():.0f})")
    for site, count in new[new > 1].items():
        panel.annotate(f"{count:.0f} runs", site, xytext=(4, 4), textcoords="offset points", fontsize=8)
    panel.set(xlabel=label(sites.columns[0], 40), ylabel=label(sites.columns[1], 40))
    panel.set_aspect("equal" if is_to_scale else "auto")
    panel.use_sticky_edges = False
    panel.margins(0.03)
    panel.ticklabel_format(useOffset=False, scilimits=(-4, 9))
    panel.locator_params(axis="x", nbins=4)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _shade(panel: Axes, variances: pd.Series) -> ScalarMappable:
    """Colour the sites by their variance: as cells if they lie on a grid, and otherwise as dots."""
    x, y = variances.index.to_frame().to_numpy().T
    columns, rows = len(np.unique(x)), len(np.unique(y))
    if min(columns, rows) > 1 and len(variances) > max(_LEAST_FILL * columns * rows, columns + rows):
        cells = variances.unstack(0)
        return panel.pcolormesh(cells.columns, cells.index, cells, cmap="YlGnBu", vmin=0, rasterized=True)
    size = np.clip(_DOTTED_AREA / len(variances), 10, 200)
    return panel.scatter(x, y, s=size, c=variances, cmap="YlGnBu", vmin=0, linewidths=0, rasterized=len(x) > 2000)
