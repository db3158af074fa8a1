"""The picture of the fitted response, with the runs, the best setting, and the region that meets the requirements."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from aopt.errors import InputError, listing
from aopt.linalg.arrays import Array, Mask, sample_rows
from aopt.sheets.table import cell_text
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer
from aopt.tables.fitting.best import setting_cells
from aopt.tables.fitting.requirements import least_margins
from aopt.tables.reports.plan_picture import CURVE_COLOURS, TRIANGLE, draw_triangle, label

MOST_POINTS = 3000
_CURVE_POINTS = 80
_CONTOUR_POINTS = 60
_MARK = "#D55E00"
_NEAR = 0.1  # A run within this share of a column's range from the held setting counts as made there.


class Surface:
    """A slice of the fitted response. The columns that are not drawn are held at the answer, or amid the runs."""

    def __init__(self, panel: Axes, analysis: Analysis, answer: Answer) -> None:
        self._panel = panel
        self._analysis = analysis
        self._data = analysis.data
        self._answer = answer
        self._shown = sample_rows(len(analysis.data.y), MOST_POINTS)  # the positions of the runs that are drawn
        runs = analysis.space.runs
        self._held = {str(name): own.mean() if own.dtype == float else own.mode().iloc[0] for name, own in runs.items()}
        if answer.focus is not None:
            self._held = setting_cells(answer.focus[list(self._held)])

    def draw(self) -> None:
        """Draw contours over a mixture or two numeric columns, or else the response along one column."""
        model = self._data.model
        mixture = self._data.candidates.mixture
        shares = mixture.names if mixture else []
        columns = self._ranked_columns()
        counts = model.values.nunique()
        numeric = [name for name in columns if name not in model.levels and name not in shares and counts[name] > 1]
        groups = [name for name in columns if name in model.levels and counts[name] <= len(CURVE_COLOURS)]
        if self._data.is_nonlinear and any(counts[name] > 2 for name in numeric):  # A 0 or 1 chooses one of two curves.
            groups += [name for name in numeric if counts[name] == 2]
            numeric = [name for name in numeric if counts[name] > 2]
        drawn: list[str] = []
        with contextlib.suppress(InputError):  # The model need not be defined between the runs.
            if len(shares) >= 3:
                drawn = self._triangle(shares[:3])
            elif len(numeric) >= 2:
                drawn = self._contours(sorted(numeric[:2], key=list(model.columns).index))
            elif columns:
                along = [*numeric, *shares, *columns][0]
                drawn = self._curves(along, next((name for name in groups if name != along), None))
        self._panel.set_title(self._title(drawn), fontsize=10)

    def _ranked_columns(self) -> list[str]:
        """Return the model's columns, with those first whose main effects are the most significant.

        Under requirements, a column counts by the product of its p-values, since the region is about all responses.
        """
        analyses = self._answer.analyses if self._answer.requirements else [self._analysis]

        def evidence(name: str) -> float:
            tests = [own.effects[name].test for own in analyses if name in own.effects]
            return float(np.prod([test.p_value for test in tests if test.p_value is not None]))

        names = [name for name in self._data.model.columns if name not in self._analysis.space.exposures]
        return sorted(names or self._data.model.columns, key=evidence)

    def _title(self, drawn: list[str]) -> str:
        rest = {name: own for name, own in self._held.items() if name not in drawn}
        held = listing((f"{name} = {own if isinstance(own, str) else f'{own:.4g}'}" for name, own in rest.items()), 3)
        lines = [f"Fitted {label(self._data.response, 30)}"]
        if rest:
            lines.append(f"at {label(held, 60)}")
        notes = []
        if drawn and not self._are_near(drawn).all():
            notes.append("crosses are runs at other settings")
        if self._answer.requirements:
            notes.append("hatching misses a limit")
        return "\n".join([*lines, f"({'; '.join(notes)})"] if notes else lines)

    def _settings(self, varied: dict[str, Any]) -> pd.DataFrame:
        return pd.DataFrame(self._held | varied)

    def _are_near(self, drawn: Sequence[str]) -> Mask:
        """Mark the runs near the held setting in every column that is not drawn. Only those compare with the fit."""
        values = self._data.model.values
        are_near = np.ones(len(values), dtype=bool)
        for name, own in values.drop(columns=list(drawn)).items():
            setting = self._held[str(name)]
            are_near &= abs(own - setting) <= _NEAR * np.ptp(own) if own.dtype == float else own == setting
        return np.asarray(are_near)

    def _margins(self, settings: pd.DataFrame) -> Array:
        """Return the least margin of the requirements at each setting, within a range that contours can show."""
        return least_margins(self._answer.requirements, settings).clip(-1, 1)

    def _filled(self, varied: dict[str, Any], place: Callable[[pd.DataFrame], Array]) -> None:
        """Fill contours of the prediction over the varied columns. `place` gives settings' positions in the panel."""
        panel = self._panel
        data = self._data
        predictions = self._analysis.predictions
        settings = self._settings(varied)
        means = predictions.means(settings)
        both = np.append(means, data.y)
        colours: dict[str, Any] = {"cmap": "viridis", "vmin": both.min(), "vmax": both.max()}
        x, y = place(settings)
        if predictions.are_known(settings) and np.ptp(means) > 1e-12 * np.abs(means).max():
            panel.tricontourf(x, y, means, levels=40, **colours).set_rasterized(True)
            panel.clabel(panel.tricontour(x, y, means, levels=7, colors="white", linewidths=0.6), fontsize=7)
        if (margins := self._margins(settings)).min() < 0:
            panel.tricontourf(x, y, margins, levels=[-2, 0], colors=[(1, 1, 1, 0.55)], hatches=["//"])
        runs = self._shown
        x, y = place(data.model.values.iloc[runs])
        marks: dict[str, Any] = {"s": 45 if len(runs) < 200 else 8, "clip_on": False, "zorder": 3}
        near = self._are_near(list(varied))[runs]
        panel.scatter(x[~near], y[~near], marker="x", color="black", linewidths=0.8, **marks)
        dots = panel.scatter(x[near], y[near], c=data.y[runs[near]], edgecolors="black", **marks, **colours)
        panel.figure.colorbar(dots, ax=panel, label=label(data.response, 30))
        if self._answer.best is not None:
            best = place(self._answer.best.setting)
            panel.plot(*best, "*", color=_MARK, markeredgecolor="white", markersize=16, clip_on=False, zorder=4)

    def _contours(self, names: list[str]) -> list[str]:
        ends = ([*self._data.model.values[name].agg(["min", "max"]), self._held[name]] for name in names)
        axes = (np.linspace(min(own), max(own), _CONTOUR_POINTS) for own in ends)
        grid = dict(zip(names, (own.ravel() for own in np.meshgrid(*axes)), strict=True))
        self._filled(grid, lambda settings: settings[names].to_numpy().T)
        self._panel.set(xlabel=label(names[0], 30), ylabel=label(names[1], 30))
        return names

    def _triangle(self, names: list[str]) -> list[str]:
        """Draw three components as pseudo-components, over the part of their triangle that the runs' ranges cover."""
        values = self._data.model.values[names]
        held = np.array([self._held[name] for name in names])
        low = np.minimum(values.min().to_numpy(), held)
        free = max(held.sum() - low.sum(), 1e-6)  # the share that the three have between them, above their minima
        # One step around the held setting is always drawn, since a contour needs a triangle of points.
        high = np.maximum(values.max().to_numpy(), held + free / _CONTOUR_POINTS)
        steps = range(_CONTOUR_POINTS + 1)
        lattice = np.array([(i, j, steps[-1] - i - j) for i in steps for j in steps if i + j in steps]) / steps[-1]
        points = low + free * lattice
        points = points[(points <= high + 1e-9).all(axis=1)]

        def place(settings: pd.DataFrame) -> Array:
            parts = (settings[names].to_numpy() - low).clip(1e-12)
            return np.asarray((parts / parts.sum(axis=1, keepdims=True)) @ TRIANGLE).T

        self._filled(dict(zip(names, points.T, strict=True)), place)
        draw_triangle(self._panel, names, low + free)
        return names

    def _observed(self, name: str, drawn: list[str], runs: np.ndarray) -> pd.DataFrame:
        """Return the points of these runs along one column, and whether each is `near` the held setting."""
        data = self._data
        columns = {"x": data.model.values[name], "y": data.y, "trials": data.trials, "near": self._are_near(drawn)}
        observed = pd.DataFrame(columns).iloc[runs]
        if data.family.name != "binomial":
            return observed
        # Zeros and ones would hide each other, so each setting shows its share.
        sums = observed.assign(y=observed.y * observed.trials).groupby(["x", "near"], as_index=False).sum()
        return sums.assign(y=sums.y / sums.trials)

    def _curves(self, name: str, by: str | None) -> list[str]:
        """Draw the response along one column with its confidence band, for each level of the column `by`."""
        panel = self._panel
        values = self._data.model.values
        levels = self._data.model.ordered_levels(name) if name in self._data.model.levels else []
        x = np.array(levels, dtype=object) if levels else _along(panel, values[name].to_numpy())
        varied = {name: x}
        if (mixture := self._data.candidates.mixture) and name in mixture.names:  # It has only two shares.
            varied |= {other: mixture.total - x for other in mixture.names if other != name}
        drawn = [*varied, by] if by else list(varied)
        for number, level in enumerate(sorted(values[by].unique()) if by else [None]):
            colour = CURVE_COLOURS[number]
            settings = self._settings(varied | {by: level} if by else varied)
            fitted = self._analysis.predictions.with_intervals(settings)
            runs = self._shown[(values[by].iloc[self._shown] == level).to_numpy()] if by else self._shown
            observed = self._observed(name, drawn, runs)
            legend = None if by is None else label(f"{by} = {cell_text(level)}", 24)
            misses = self._margins(settings) < 0
            if by and level != self._held[by]:  # The hatching of several curves would overlap.
                misses[:] = False
            hatching: dict[str, Any] = {"facecolor": "none", "edgecolor": "grey", "hatch": "//", "linewidth": 0}
            if levels:
                places = np.arange(len(x)) + 0.1 * number
                observed = observed.assign(x=places[pd.Index(levels).get_indexer(observed.x)] - 0.05)
                panel.vlines(places, fitted.low, fitted.high, color=colour)
                panel.plot(places, fitted.prediction, "D", color=colour, label=legend)
                panel.set_xticks(range(len(x)), [label(own, 12) for own in x], rotation=90 if len(x) > 6 else 0)
                for place in np.flatnonzero(misses):
                    panel.axvspan(place - 0.5, place + 0.5, **hatching)
            else:
                panel.fill_between(x, fitted.low, fitted.high, color=colour, alpha=0.15, linewidth=0)
                panel.plot(x, fitted.prediction, color=colour, label=legend)
                panel.fill_between(x, 0, 1, where=misses.tolist(), transform=panel.get_xaxis_transform(), **hatching)
            for is_near, dots in observed.groupby("near"):
                panel.plot(dots.x, dots.y, "o" if is_near else "x", color=colour, markersize=4, alpha=0.55)
        if (best := self._answer.best) is not None and not levels:
            panel.plot(
                best.setting[name], self._analysis.predictions.means(best.setting), "*", color=_MARK, markersize=16
            )
        if by:
            panel.legend(fontsize=8)
        panel.set(xlabel=label(name, 30), ylabel=label(self._data.response, 30))
        return drawn


def _along(panel: Axes, settings: Array) -> Array:
    """Return the points of a curve. If the settings would pile up at the low end, the axis becomes logarithmic."""
    distinct = np.unique(settings)
    if distinct[0] < 0 or len(distinct) < 4 or np.mean(distinct < distinct[-1] / 20) <= 0.4:
        return np.linspace(distinct[0], distinct[-1], _CURVE_POINTS)
    least = distinct[distinct > 0][0]
    if distinct[0] > 0:
        panel.set_xscale("log")
    else:
        panel.set_xscale("symlog", linthresh=least)
    return np.append(np.linspace(distinct[0], least, 10), np.geomspace(least, distinct[-1], _CURVE_POINTS))
