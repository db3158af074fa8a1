"""Save a figure in each format, with the numbers that it draws beside it."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure

from aopt.study.plots.style_sheets import STATE
from aopt.system.files import atomic, write_text

# Without a date, equal numbers give equal bytes.
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def picture(figure: Figure, folder: str | None, stem: str, table: pd.DataFrame | None = None) -> bytes:
    """Return the figure as a PNG, for a notebook to show. Also `save` it, if a folder is given."""
    if folder is not None:
        return Path(save(figure, f"{folder}/{stem}", table)).read_bytes()
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


@matplotlib.rc_context({"figure.autolayout": False})  # Otherwise a figure with no engine gets a tight layout.
def save(figure: Figure, stem: str, table: pd.DataFrame | None = None) -> str:
    """Write a figure as PDF, PNG and the config's other formats, and its `table` as CSV. Return the PNG's path.

    Without a table, the numbers are read from the figure itself.
    """
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    # An engine left in place would lay the figure out again for each format, and draw it twice for each.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    figure.set_layout_engine(None)
    for ending in dict.fromkeys(["pdf", "png", *STATE.formats]):
        options: dict[str, Any] = {"metadata": _UNDATED[ending]} if ending in _UNDATED else {}
        with atomic(f"{stem}.{ending}") as scratch:
            figure.savefig(scratch, format=ending, **options)
    table = drawn_numbers(figure) if table is None else pd.DataFrame(table)
    write_text(f"{stem}.csv", table.to_csv(index=any(table.index.names)))
    return f"{stem}.png"


def drawn_numbers(figure: Figure) -> pd.DataFrame:
    """Return a row for each point of the figure's lines, bars, dots, bands and images. Only images have a `value`."""
    frames = [
        pd.DataFrame({"panel": panel.get_title() or number, "series": "" if label.startswith("_") else label} | points)
        for number, panel in enumerate(figure.axes, 1)
        if panel.get_label() != "<colorbar>"
        for label, points in _series(panel)
    ]
    return pd.concat(frames) if frames else pd.DataFrame(columns=["panel", "series", "x", "y"])


def _series(panel: Axes) -> Iterator[tuple[str, dict[str, Any]]]:
    for line in panel.lines:
        if line.get_transform() is panel.transData:  # This leaves out a rule across the whole panel.
            yield str(line.get_label()), _points(panel, np.asarray(line.get_xydata()))
    for bars in panel.containers:
        if isinstance(bars, BarContainer):
            points = np.array([bar.get_center() for bar in bars]).reshape(-1, 2)
            points[:, 1 if bars.orientation == "vertical" else 0] = bars.datavalues
            yield str(bars.get_label()), _points(panel, points)
    for shapes in panel.collections:
        if isinstance(shapes, QuadMesh):
            yield "", _cells(shapes.get_array())
        elif isinstance(shapes, PathCollection):
            yield str(shapes.get_label()), _points(panel, np.asarray(shapes.get_offsets()))
        else:
            for path in shapes.get_paths():
                yield str(shapes.get_label()), _points(panel, np.asarray(path.vertices))
    for image in panel.images:
        yield "", _cells(image.get_array())


def _points(panel: Axes, points: Any) -> dict[str, Any]:
    return {"x": _named(panel.xaxis, points[:, 0]), "y": _named(panel.yaxis, points[:, 1])}


def _named(axis: Axis, positions: Any) -> Any:
    """Return the names of the positions on an axis of categories, and otherwise the positions themselves."""
    return positions if axis.get_units() is None else axis.get_major_formatter().format_ticks(positions)


def _cells(values: Any) -> dict[str, Any]:
    """Return an image's values, with their columns as x and their rows as y."""
    rows, columns, *_ = np.indices(values.shape)
    return {"x": columns.ravel(), "y": rows.ravel(), "value": values.ravel()}
