"""The best setting of a fitted model within a region, and what a confirming run there should give."""

import ast
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.tables.fitting.predictions import Predictions
from aopt.tables.fitting.region import SearchRegion
from aopt.tables.searches.margins import comparisons

_POLISHED_STARTS = 3
_MOST_ROUNDS = 5
_STEP = 1e-6  # of a range, for the derivatives
_AT_EDGE = 1e-6

Loss = Callable[[pd.DataFrame], Array]


@dataclass(frozen=True)
class Goal:
    """The response is to come near the `target`, which is infinite if it is to be as large or as small as can be."""

    target: float

    def loss(self, means: Array) -> Array:
        return -np.sign(self.target) * means if math.isinf(self.target) else (means - self.target) ** 2


@dataclass(frozen=True)
class Best:
    """The best `setting` with its `prediction`. `edges` names the columns and conditions that hold it back."""

    goal: Goal
    setting: dict[str, float | str]
    prediction: float
    low: float | None
    high: float | None
    edges: list[str]


def best_setting(predictions: Predictions, region: SearchRegion, goal: Goal) -> Best | None:
    """Search from the best few of many starts. Return None if the runs leave part of the region unpredictable."""

    def loss(settings: pd.DataFrame) -> Array:
        try:
            return np.nan_to_num(goal.loss(predictions.means(settings)), nan=np.inf, posinf=np.inf)
        except InputError:  # The model may be undefined between the runs.
            return np.full(len(settings), np.inf)

    starts = region.starts(predictions.data.model.values)
    if not predictions.are_known(starts):
        return None
    losses = goal.loss(predictions.means(starts))
    scale = float(np.ptp(losses[np.isfinite(losses)])) or 1.0
    ends = [_climbed(starts.iloc[[row]], region, loss, scale) for row in np.argsort(losses)[:_POLISHED_STARTS]]
    best = min(ends, key=lambda setting: loss(setting)[0])
    low, high = predictions.for_a_new_run(best)
    setting = {str(name): own.iloc[0] if own.dtype != float else float(own.iloc[0]) for name, own in best.items()}
    return Best(goal, setting, float(predictions.means(best)[0]), low, high, _edges(best, region))


def _climbed(setting: pd.DataFrame, region: SearchRegion, loss: Loss, scale: float) -> pd.DataFrame:
    """Alternate between trying each column's levels and moving the continuous columns together."""
    for _ in range(_MOST_ROUNDS):
        before = loss(setting)[0]
        for name, levels in region.levels.items():
            trials = setting.iloc[[0] * len(levels)].reset_index(drop=True).assign(**{name: pd.Series(levels)})
            setting = trials.iloc[[int(np.where(region.admits(trials), loss(trials), np.inf).argmin())]]
        if region.ranges:
            setting = _moved(setting, region, loss, scale)
        if not region.levels or loss(setting)[0] >= before - 1e-12 * scale:
            break
    return setting


def _moved(start: pd.DataFrame, region: SearchRegion, loss: Loss, scale: float) -> pd.DataFrame:
    """Return the nearest optimum in the continuous columns. Each comparison of a condition stays on its side."""
    from scipy.optimize import minimize

    names = list(region.ranges)
    low, high = np.transpose(list(region.ranges.values()))
    widths = np.where(high > low, high - low, 1.0)
    origin = (start[names].to_numpy()[0] - low) / widths

    def at(points: Array) -> pd.DataFrame:
        settings = start.iloc[[0] * len(points)].reset_index(drop=True)
        return settings.assign(**dict(zip(names, np.clip(low + widths * points, low, high).T, strict=True)))

    def with_gradient(point: Array) -> tuple[float, Array]:
        above, below = (np.clip(point + side * _STEP * np.eye(len(point)), 0, 1) for side in (1, -1))
        losses = loss(at(np.vstack([point, above, below]))) / scale
        return losses[0], np.nan_to_num(np.subtract(*np.split(losses[1:], 2)) / (above - below).diagonal())

    constraints = []
    if region.mixture:
        parts = np.isin(names, region.mixture)
        constraints.append({"type": "eq", "fun": lambda point: (low + widths * point) @ parts / region.total - 1})
    for margin, kind in _margins(start, region):
        constraints.append({"type": kind, "fun": lambda point, own=margin: own(at(point[None]))})
    bounds = np.column_stack([np.zeros(len(names)), (high - low) / widths])
    with np.errstate(all="ignore"):
        options = {"ftol": 1e-15, "maxiter": 60}
        found = minimize(
            with_gradient, origin, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )
    end = np.where(np.abs(found.x - np.rint(found.x)) < 1e-9, np.rint(found.x), found.x)
    # The solver may end a little outside a condition, so we also try points on the way back to the start.
    trials = at(end + np.append([0], np.geomspace(1e-10, 1, 21))[:, None] * (origin - end))
    return trials.iloc[[int(np.where(region.admits(trials), loss(trials), np.inf).argmin())]]


def _margins(setting: pd.DataFrame, region: SearchRegion) -> list[tuple[Loss, str]]:
    """Return a function for each comparison on a continuous column, which is positive on this setting's side."""
    found: list[tuple[Loss, str]] = []
    for condition in region.conditions:
        for node in comparisons(condition.tree):
            named = {condition.names.get(part.id) for part in ast.walk(node) if isinstance(part, ast.Name)}
            holds = bool(np.all(condition.holds(setting, node)))
            is_order = isinstance(node.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE)
            if named & set(region.ranges) and (is_order or (holds and isinstance(node.ops[0], ast.Eq))):
                sides = [node.left, node.comparators[0]][
                    :: 1 if holds == isinstance(node.ops[0], ast.Gt | ast.GtE) else -1
                ]
                margin = functools.partial(condition.numbers, node=ast.BinOp(sides[0], ast.Sub(), sides[1]))
                found.append((margin, "ineq" if is_order else "eq"))
    return found


def _edges(best: pd.DataFrame, region: SearchRegion) -> list[str]:
    """Name the numeric columns that are at an end of what is offered, and the conditions that a small move breaks."""
    offered = {name: pd.Series(own) for name, own in (region.ranges | region.levels).items()}
    offered |= {} if region.listed is None else dict(region.listed)
    edges = []
    nudged = []
    for name, own in offered.items():
        if best[name].dtype == float and (slack := _AT_EDGE * (own.max() - own.min())):
            edges += [name] * bool(np.abs(best[name].iloc[0] - np.array([own.min(), own.max()])).min() <= slack)
            nudged += [
                best.assign(**{name: best[name] + side * 10 * slack}) for side in (-1, 1) if name in region.ranges
            ]
    nearby = pd.concat([best, *nudged])
    return edges + [f"the condition {own.text!r}" for own in region.conditions if not np.all(own.holds(nearby))]
