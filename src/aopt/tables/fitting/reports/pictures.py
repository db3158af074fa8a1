"""The figures of a fit: the effects, the fitted response, the comparisons of levels, and the residuals."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from aopt.errors import counted
from aopt.linalg.arrays import Array, sample_rows
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer
from aopt.tables.fitting.digits import percent_text
from aopt.tables.fitting.estimates import Interval
from aopt.tables.fitting.reports.level_words import ranked_terms
from aopt.tables.fitting.reports.surface import MOST_POINTS, Surface
from aopt.tables.fitting.reports.words import lenths_margin
from aopt.tables.reports.plan_picture import BLUE, GREY, label

_MOST_BARS = 25
_IDLE = "#777777"

Panel = Callable[[Axes], None]


def figure(analysis: Analysis, answer: Answer) -> Figure:
    """Draw all the panels that suit this fit."""
    panels = [*effect_panels(analysis), *response_panels(analysis, answer), *comparison_panels(analysis)[:1]]
    return laid_out([*panels, *residual_panels(analysis)])


def laid_out(panels: Sequence[Panel]) -> Figure:
    columns = 3 if len(panels) in (3, 5) else min(len(panels), 2)
    rows = -(-len(panels) // columns)
    drawn = Figure(figsize=(6.4 if columns == 1 else 4.8 * columns, 3.9 * rows))
    for number, panel in enumerate(panels, 1):
        panel(drawn.add_subplot(rows, columns, number))
    drawn.tight_layout(pad=0.8)
    drawn.set_layout_engine(None)
    return drawn


def effect_panels(analysis: Analysis) -> list[Panel]:
    changes = {name: own.change for name, own in analysis.effects.items() if own.change.estimate is not None}
    return [partial(_intervals, analysis=analysis, changes=changes, title="Effects")] if changes else []


def response_panels(analysis: Analysis, answer: Answer) -> list[Panel]:
    return [lambda panel: Surface(panel, analysis, answer).draw()]


def comparison_panels(analysis: Analysis) -> list[Panel]:
    """Return a panel for each term that has several comparisons. A single one is among the effects."""
    panels: list[Panel] = []
    for term in ranked_terms(analysis):
        found = analysis.means[term]
        changes = {f"{level} - {versus}": own for level, versus, own in found.comparisons if own.low is not None}
        if len(found.means) > 2 and changes:
            title = f"{label(term, 20)}, by {found.method}'s method"
            if infinite := len(found.comparisons) - len(changes):
                title = f"Not drawn: {counted(infinite, 'comparison')} with no interval\n{title}"
            panels.append(partial(_intervals, analysis=analysis, changes=changes, title=title))
    return panels


def residual_panels(analysis: Analysis) -> list[Panel]:
    """Return the panels that check the fit. With no residuals to show, that is Lenth's plot."""
    if analysis.is_by_lenth:
        return [partial(_half_normal, analysis=analysis)]
    return [partial(_against_fitted, analysis=analysis), partial(_against_order, analysis=analysis)]


def _intervals(panel: Axes, analysis: Analysis, changes: dict[str, Interval], title: str) -> None:
    """Draw the largest of these changes in the response, with their intervals."""
    shown = sorted(changes, key=lambda name: abs(changes[name].estimate or 0.0))[-_MOST_BARS:]
    for row, name in enumerate(shown):
        numbers = changes[name].numbers
        colour = BLUE if analysis.is_significant(changes[name].p_value) else _IDLE
        panel.plot(numbers[1:], [row, row], color=colour)
        panel.plot(numbers[:1], [row], "o", color=colour)
    panel.axvline(0, color=GREY, zorder=0)
    panel.set_yticks(range(len(shown)), [label(name, 26) for name in shown], fontsize=10 if len(shown) < 18 else 8)
    panel.set_ylim(-0.6, len(shown) - 0.4)
    link = analysis.data.family.link
    scale = "" if link == "identity" else f" ({link} scale)"
    panel.set_xlabel(f"change in {label(analysis.data.response, 30)}{scale}")
    count = "" if len(shown) == len(changes) else f"\n(the {len(shown)} largest of {len(changes):,})"
    panel.set_title(f"{title}, with {percent_text(1 - analysis.alpha)} intervals{count}", fontsize=10)


def _half_normal(panel: Axes, analysis: Analysis) -> None:
    """Draw the sizes of the effects against those that noise would give. An active one lies above the margin."""
    from scipy.special import ndtri

    error, margin = lenths_margin(analysis)
    changes = {name: own.change for name, own in analysis.effects.items()}
    sizes = {name: abs(own.numbers[0]) * error / own.std_error for name, own in changes.items() if own.std_error}
    scores = ndtri(0.5 + (np.arange(len(sizes)) + 0.5) / (2 * len(sizes)))
    for score, name in zip(scores, sorted(sizes, key=sizes.__getitem__), strict=True):
        is_active = sizes[name] > margin
        panel.plot(score, sizes[name], "o", color=BLUE if is_active else _IDLE)
        if is_active:
            panel.annotate(
                label(name, 20), (score, sizes[name]), (-6, 0), textcoords="offset points", ha="right", va="center"
            )
    panel.axline((0, 0), slope=error, color=GREY, zorder=0, label="noise alone")
    panel.axhline(margin, color=_IDLE, linestyle="--", label="Lenth's margin")
    panel.legend(fontsize=8)
    panel.set(xlabel="half-normal score", ylabel="size of the effect")
    panel.set_title("Half-normal plot of the effects", fontsize=10)


def _residuals(panel: Axes, analysis: Analysis, x: Array, name: str) -> None:
    runs = sample_rows(len(x), MOST_POINTS)
    panel.axhline(0, color=GREY, zorder=0)
    panel.plot(x[runs], analysis.residuals.values[runs], "o", color=BLUE, markersize=4, alpha=0.6)
    kind = "residual" if analysis.data.family.name == "normal" else "deviance residual"
    if analysis.data.groups:
        kind += " within its group"
    panel.set(xlabel=name, ylabel=kind)


def _against_fitted(panel: Axes, analysis: Analysis) -> None:
    fitted = analysis.data.family.mean(analysis.solution.predictor)
    _residuals(panel, analysis, fitted, f"fitted {label(analysis.data.response, 30)}")
    panel.set_title("Residuals by fitted value", fontsize=10)


def _against_order(panel: Axes, analysis: Analysis) -> None:
    """Draw the residuals at the numbers by which the warnings name the runs, if those are distinct."""
    data = analysis.data
    _, nouns, labels = zip(*data.labels, strict=True)
    x = pd.to_numeric(pd.Series(map(str, labels)), errors="coerce").to_numpy(dtype=float)
    name = "run" if nouns[0] == "run" else "row of the sheet"
    if np.isnan(x).any() or len(set(nouns)) > 1 or len(set(x)) < len(x):
        x = np.arange(1.0, len(x) + 1)
        name = "position among the runs with a result"
    _residuals(panel, analysis, x, name)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    firsts = np.cumsum([len(batch) for batch in data.batches])[:-1]
    for first in firsts:
        panel.axvline(x[first:].min() - 0.5, color=GREY, linestyle="--", zorder=0)
    panel.set_title(
        "Residuals by run; a dashed line parts the sheets" if len(firsts) else "Residuals by run", fontsize=10
    )
