"""A picture of a plan: where its runs lie, and how well it predicts over the candidates."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.figure import Figure

from aopt.linalg.arrays import Array, Indices, Mask

BLUE, GREY = "#0072B2", "#BBBBBB"
CURVE_COLOURS = (BLUE, "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
TRIANGLE = np.array([[0, 0], [1, 0], [0.5, math.sqrt(0.75)]])
_MOST_PANELS = 8
_MOST_TRIANGLES = 4
_MOST_SHOWN_RUNS = 200
_MOST_TICKS = 45
_MOST_LABELLED = 60  # More settings than this in one panel are drawn as small dots, without their numbers.
_TITLE_MARGIN = 0.05  # inches


@dataclass(frozen=True)
class Curve:
    """The response along the column `name`: its first, middle and last `deciles` over the guess, at the settings `x`.

    It is at one setting of any other columns, its `label`. `chosen` are the positions in `x` that the plan uses.
    """

    name: str
    label: str
    x: Array
    deciles: Array
    chosen: Mask


@dataclass(frozen=True)
class Picture:
    """A plan's `settings` with their `weights`, among the `candidates`. `plots` numbers any whole plots.

    The columns named in `mixture` sum to a constant, and those in `logarithmic` were declared on that scale.
    """

    candidates: pd.DataFrame
    settings: pd.DataFrame
    weights: Array
    runs: int | None
    mixture: Sequence[str] = ()
    logarithmic: Sequence[str] = ()
    plots: Indices | None = None

    def set_scale(self, panel: Axes, axis: str, name: str) -> None:
        """Make an axis logarithmic if it was declared so, or if most of the settings would pile up at its low end."""
        offered = self.candidates[name]
        if offered.dtype != float or offered.min() < 0:
            return
        chosen = np.unique(self.settings[name])
        is_piled = len(chosen) > 2 and np.mean(chosen < offered.max() / 20) > 0.5
        if name in self.logarithmic or is_piled:
            least = chosen[chosen > 0].min()
            options = {"value": "log"} if min(offered.min(), chosen[0]) > 0 else {"value": "symlog", "linthresh": least}
            getattr(panel, f"set_{axis}scale")(**options)


class Spread(NamedTuple):
    """The prediction's `variances` at some points, with their `weights`, over the region or the candidates."""

    variances: Array
    weights: Array
    where: str
    mean: float | None  # if it is known more exactly than from these points


def draw(picture: Picture, spread: Spread | None, curves: Sequence[Curve] = ()) -> Figure:
    """Draw triangles for a mixture, the first few pairs of factors, any whole plots and curves, and the variance."""
    candidates, settings, weights, runs = picture.candidates, picture.settings, picture.weights, picture.runs
    names = list(candidates.columns)
    triples = list(itertools.combinations(picture.mixture, 3))[:_MOST_TRIANGLES]
    pairs = [pair for pair in itertools.combinations(names, 2) if not (triples and set(pair) <= set(picture.mixture))]
    # Neighbours come first, so that every factor is shown even when not every pair is.
    pairs.sort(key=lambda pair: (names.index(pair[1]) - names.index(pair[0]), names.index(pair[0]) % 2))
    shown = pairs[: _MOST_PANELS - len(triples)]
    on_settings = 1 if len(names) == 1 else len(shown) + len(triples)
    has_plots = picture.plots is not None and bool(names)
    panels = max(on_settings + sum([has_plots, bool(curves), spread is not None]), 1)
    columns = 2 if panels == 4 else min(panels, 3)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(4.2 * columns, 3.6 * rows))
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]
    for panel, triple in zip(axes, triples, strict=False):
        _triangle(panel, picture, list(triple))
    for panel, pair in zip(axes[len(triples) :], shown, strict=False):
        _pair(panel, picture, list(pair))
    if len(names) == 1:
        x, chosen = _positions(axes[0].xaxis, candidates[names[0]], settings[names[0]])
        totals = pd.Series(weights * (runs or 1)).groupby(chosen).sum()
        axes[0].plot(np.unique(x), np.zeros(len(np.unique(x))), ".", color=GREY)
        axes[0].stem(totals.index, totals.to_numpy(), linefmt=BLUE, basefmt=" ")
        axes[0].set_ylabel("weight" if runs is None else "runs")
        picture.set_scale(axes[0], "x", names[0])
    spare = axes[on_settings:]
    if has_plots:
        _whole_plots(spare.pop(0), picture)
    if curves:
        _responses(spare[0], curves)
        picture.set_scale(spare[0], "x", curves[0].name)
    if spread is not None:
        _variance(spare[-1], spread)
    subset = f"; {len(shown)} of {len(pairs)} pairs of factors" if len(shown) < len(pairs) else ""
    title = f"{'Weights (%)' if runs is None else f'The {runs} runs'} in blue, candidates in grey{subset}"
    figure.suptitle(title, y=1 - _TITLE_MARGIN / figure.get_figheight())
    # Laid out once, here: an engine left in place makes every save measure the figure again and draw it twice.
    figure.tight_layout(pad=0.5)
    figure.set_layout_engine(None)
    return figure


def label(text: object, length: int) -> str:
    short = str(text) if len(str(text)) <= length else f"{str(text)[: length // 2]}…{str(text)[1 - length // 2 :]}"
    return short.replace("$", r"\$")


def _positions(axis: XAxis | YAxis, offered: pd.Series, chosen: pd.Series) -> tuple[Array, Array]:
    axis.set_label_text(label(offered.name, 40))
    if offered.dtype == float:
        if offered.nunique() <= 7 and axis.get_scale() == "linear":
            axis.set_ticks(np.unique(offered), [f"{level:.4g}" for level in np.unique(offered)])
        return offered.to_numpy(), chosen.to_numpy()
    levels = pd.Index(sorted({*offered.unique(), *chosen}))
    slanted: dict[str, Any] = (
        {"rotation": 40, "ha": "right"} if isinstance(axis, XAxis) and sum(map(len, levels)) > 36 else {}
    )
    axis.set_ticks(range(len(levels)), [label(level, 16) for level in levels], fontsize=8, **slanted)
    return levels.get_indexer(offered), levels.get_indexer(chosen)


def _pair(panel: Axes, picture: Picture, names: list[str]) -> None:
    offered = picture.candidates[names].drop_duplicates()
    for axis, name in zip("xy", names, strict=True):
        picture.set_scale(panel, axis, name)
    x, chosen_x = _positions(panel.xaxis, offered[names[0]], picture.settings[names[0]])
    y, chosen_y = _positions(panel.yaxis, offered[names[1]], picture.settings[names[1]])
    _points(panel, picture, (x, y), (chosen_x, chosen_y))


def _triangle(panel: Axes, picture: Picture, names: list[str]) -> None:
    """Draw three shares of a mixture in their triangle. The share of any further components is spread over them."""
    least = picture.candidates[names].min().to_numpy()
    total = picture.candidates[list(picture.mixture)].iloc[0].sum()
    room = total - picture.candidates[list(picture.mixture)].min().sum()

    def placed(values: pd.DataFrame) -> tuple[Array, Array]:
        shares = (values[names].to_numpy() - least) / room
        x, y = ((shares + (1 - shares.sum(axis=1, keepdims=True)) / 3) @ TRIANGLE).round(9).T
        return x, y

    _points(panel, picture, placed(picture.candidates[names].drop_duplicates()), placed(picture.settings))
    draw_triangle(panel, names, least + room)


def draw_triangle(panel: Axes, names: list[str], shares: Array) -> None:
    """Draw the outline of a mixture's triangle, and write at each corner the share that its component has there."""
    panel.fill(*TRIANGLE.T, fill=False, edgecolor="black", linewidth=0.6, zorder=0)
    for corner, name, share, rise in zip(TRIANGLE, names, shares, (-0.11, -0.11, 0.07), strict=True):
        panel.text(corner[0], corner[1] + rise, f"{label(name, 14)} = {share:.3g}", ha="center", fontsize=9)
    panel.set(aspect="equal", xlim=(-0.2, 1.2), ylim=(-0.16, 1.0))
    panel.set_axis_off()


def _whole_plots(panel: Axes, picture: Picture) -> None:
    """Show each factor's setting in the order of the runs, from light to dark, with a line between the plots."""
    assert picture.plots is not None
    order = np.argsort(picture.plots, kind="stable")[:_MOST_SHOWN_RUNS]
    names = list(picture.settings.columns)[:_MOST_TICKS]
    ranks = np.array([pd.factorize(picture.settings[name], sort=True)[0] for name in names], dtype=float)
    shades = ranks / np.maximum(ranks.max(axis=1, keepdims=True), 1)
    panel.imshow(shades[:, order], cmap="Blues", vmin=-0.15, vmax=1.1, aspect="auto", interpolation="none")
    edges = np.flatnonzero(np.diff(picture.plots[order], prepend=-1, append=-1))
    panel.vlines(edges[1:-1] - 0.5, -0.5, len(names) - 0.5, color=CURVE_COLOURS[1], linewidth=1.6)
    every = math.ceil(len(edges) / 14)
    panel.set_xticks(((edges[:-1] + edges[1:] - 1) / 2)[::every], list(map(str, range(1, len(edges), every))))
    panel.set_yticks(range(len(names)), [label(name, 16) for name in names])
    panel.set_xlabel("whole plot; darker is a higher level")


def _points(panel: Axes, picture: Picture, offered: tuple[Array, Array], chosen: tuple[Array, Array]) -> None:
    """Draw the candidates in grey, and the plan's settings in blue with the number of runs at each."""
    chosen_x, chosen_y = chosen
    panel.scatter(*offered, s=10, color=GREY, linewidths=0, rasterized=len(offered[0]) > 2000)
    totals = pd.Series(picture.weights).groupby([chosen_x, chosen_y]).sum()
    across, up = totals.index.to_frame().to_numpy().T
    shares = totals.to_numpy() / totals.max()
    panel.margins(0.12)
    if len(totals) > _MOST_LABELLED:
        panel.scatter(across, up, s=10 + 40 * shares, color=BLUE)
        return
    levels = max(len(set(chosen_x)), len(set(chosen_y)))
    panel.scatter(across, up, s=(110 + 170 * shares) * min(1.0, (8 / levels) ** 1.6), color=BLUE)
    for (x, y), total in totals.items():
        text = f"{total * (picture.runs or 100):.0f}"
        panel.text(x, y, text, color="white", ha="center", va="center_baseline", fontsize=8, in_layout=False)


def _responses(panel: Axes, curves: Sequence[Curve]) -> None:
    for curve, colour in zip(curves, itertools.cycle(CURVE_COLOURS)):
        low, middle, high = curve.deciles
        panel.plot(curve.x, middle, color=colour, linewidth=1.2, label=label(curve.label, 30))
        panel.fill_between(curve.x, low, high, color=colour, alpha=0.15, linewidth=0)
        panel.plot(
            curve.x[curve.chosen], middle[curve.chosen], "o", color=colour, markeredgecolor="white", markersize=8
        )
    uncertain = any(np.ptp(curve.deciles, axis=0).any() for curve in curves)
    panel.set(xlabel=label(curves[0].name, 40), ylabel="response, with 80% of the guesses" if uncertain else "response")
    if len(curves) > 1:
        panel.legend(frameon=False, fontsize=8)


def _variance(panel: Axes, spread: Spread) -> None:
    """Draw the fraction-of-design-space curve (Zahran, Anderson-Cook and Myers, J. Qual. Technol. 35, 2003)."""
    shares = np.linspace(0, 1, 401)
    curve = np.quantile(spread.variances, shares, weights=spread.weights, method="inverted_cdf")
    panel.plot(100 * shares, curve, color=BLUE)
    if math.isfinite(mean := spread.mean or float(np.average(spread.variances, weights=spread.weights))):
        panel.axhline(mean, color="black", linestyle="--", linewidth=1, label=f"mean {mean:.3g}")
        panel.legend(loc="lower right", frameon=False)
    else:
        missed = np.average(np.isinf(spread.variances), weights=spread.weights)
        panel.set_title(f"{missed:.0%} of the {spread.where} cannot be predicted", fontsize=9)
    panel.set(xlim=(0, 100), xlabel=f"share of the {spread.where} (%)", ylabel="prediction variance, at most")
    panel.set_ylim(0, 1.08 * curve[np.isfinite(curve)].max(initial=0.0) or 1)


def design_space(spread: Spread) -> Figure:
    figure = Figure(figsize=(6.4, 3.0), layout="constrained")
    _variance(figure.add_subplot(), spread)
    return figure


def heat_map(matrix: Array, rows: Sequence[str], columns: Sequence[str], meaning: str) -> Figure:
    """Draw the sizes of a matrix's entries, from white at 0 to dark at 1 or more."""
    height = np.clip(0.2 * len(rows), 1.2, 6.0)
    figure = Figure(figsize=(np.clip(2.8 + 0.2 * len(columns), 4.2, 8.4), height + 1.3), layout="constrained")
    panel = figure.add_subplot()
    image = panel.imshow(np.abs(matrix), cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    for axis, names, rotation in ((panel.yaxis, rows, 0), (panel.xaxis, columns, 90)):
        shown = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
        axis.set_ticks(shown, [label(names[i], 26) for i in shown], fontsize=8, rotation=rotation)
    figure.colorbar(image, label=meaning, aspect=25)
    return figure
