"""Lay out a figure for the width and the size of text in force: its panels, its legend, and its long titles."""

import math
import re
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from aopt.study.plots.style_sheets import use_ours_once
from aopt.study.plots.ticks import choose_ticks

# These sizes are in ems, which are multiples of the size of the text. They include a panel's labels.
_LEAST_WIDTH = 10.5
_LEAST_HEIGHT = 7
_USUAL_EM = 9 / 72
_PAGE_INCHES = 7.2  # Panels that would be taller than this together are squeezed, down to their least height.
_WORD = re.compile(r"(?:(?<!\\)\$.*?\$|\S)+")  # Mathematics is never broken.


def _em() -> float:
    """Return the size of the text in inches."""
    use_ours_once()
    return float(mpl.rcParams["font.size"] / 72)


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """Return a figure of the width in force and this `height` in inches, and its axes as a 2-D array."""
    use_ours_once()
    figure = Figure(figsize=(mpl.rcParams["figure.figsize"][0], height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def stacked_panels(count: int, stack: int, height: float, most: int = 4, **options: Any) -> tuple[Figure, Any]:
    """Return a figure with `count` stacks of `stack` panels, and its axes as an array with a row for each stack.

    As many stacks stand side by side as the width allows, up to `most`. Each panel gets `height` inches with text of
    9 points, and more with larger text.
    """
    em = _em()
    fitting = max(int(mpl.rcParams["figure.figsize"][0] / (_LEAST_WIDTH * em)), 1)
    bands = math.ceil(count / min(most, fitting))
    columns = math.ceil(count / bands)
    rows = bands * stack
    squeezed = min(rows * height * em / _USUAL_EM, _PAGE_INCHES)
    figure, grid = panels(rows, columns, max(squeezed, (rows * _LEAST_HEIGHT + bands * 3) * em), **options)
    stacks = grid.reshape(bands, stack, columns).swapaxes(1, 2).reshape(-1, stack)
    for unused in stacks[count:].flat:
        unused.remove()
    for panel in stacks[:count, -1]:  # Shared axes would hide these labels above another stack.
        panel.tick_params(labelbottom=True)
    return figure, stacks[:count]


def wrapped_panels(count: int, height: float, most: int = 4, **options: Any) -> tuple[Figure, list[Any]]:
    """Return a figure and its `count` panels, in as many rows of this `height` as the width needs."""
    figure, stacks = stacked_panels(count, 1, height, most, **options)
    return figure, list(stacks[:, 0])


def finish(figure: Figure) -> None:
    """Fit a drawn figure to its size. Ticks that the caller has fixed stay as they are.

    This drops each label that repeats the one to its left, adds one legend, chooses the ticks, and wraps long text.
    """
    drawn = [panel for panel in figure.axes if panel.get_subplotspec() is not None]
    for panel in drawn:
        choose_ticks(panel)
    _drop_repeated_labels(drawn)
    legend(figure)
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    overhang = _em() * figure.dpi / 2
    for panel in drawn:
        box = panel.bbox
        width = box.width + 2 * min(overhang, figure.bbox.x1 - box.x1)
        _wrap(panel.title, width)
        _wrap(panel.xaxis.label, width)
        _wrap(panel.yaxis.label, box.height + 2 * overhang)
    figure.align_ylabels(drawn)


def _drop_repeated_labels(drawn: list[Axes]) -> None:
    seen = set()
    for panel in drawn:
        place = panel.get_subplotspec()
        assert place is not None
        if (place.rowspan.start, panel.get_ylabel()) in seen:
            panel.set_ylabel("")
        seen.add((place.rowspan.start, panel.get_ylabel()))


def _wrap(text: Text, pixels: float) -> None:
    """Break each line of a text at spaces, so that it is no longer than this."""

    def length(line: str) -> float:
        text.set_text(line)
        box = text.get_window_extent()
        return box.height if text.get_rotation() == 90 else box.width

    lines = []
    for line in text.get_text().split("\n"):
        if length(line) <= pixels:
            lines.append(line)
            continue
        first, *words = _WORD.findall(line)
        lines.append(first)
        for word in words:
            if length(f"{lines[-1]} {word}") <= pixels:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    text.set_text("\n".join(lines))


def legend(figure: Figure, columns: int = 9) -> None:
    """Add one legend with each label once. It goes in the grid's last cell if it fits there, and otherwise below.

    A legend below makes the figure taller, so that the panels keep their height.
    """
    entries = {
        label: handle for panel in figure.axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if not entries or _fill_last_cell(figure, entries):
        return
    for count in np.unique(np.ceil(len(entries) / np.arange(1, len(entries) + 1)))[::-1]:
        below = figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=int(count))
        if count == 1 or (count <= columns and below.get_window_extent().width <= figure.bbox.width):
            break
        below.remove()
    if below.get_window_extent().width > figure.bbox.width:
        for text in below.get_texts():
            _wrap(text, figure.bbox.width - 5 * _em() * figure.dpi)
    figure.set_figheight(figure.get_figheight() + below.get_window_extent().height / figure.dpi)


def _fill_last_cell(figure: Figure, entries: dict[str, Any]) -> bool:
    """Put the legend into the last cell of the grid, and tell whether that was free and large enough."""
    grid = figure.axes[0].get_gridspec()
    if grid is None or len(figure.axes) >= grid.nrows * grid.ncols:
        return False
    cell = figure.add_subplot(grid[-1, -1])
    cell.set_axis_off()
    within = cell.legend(entries.values(), entries.keys(), loc="center")
    within.set_in_layout(False)
    box = within.get_window_extent()
    if box.width <= cell.bbox.width and box.height <= cell.bbox.height:
        return True
    cell.remove()
    return False
