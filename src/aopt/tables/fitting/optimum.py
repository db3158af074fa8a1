"""The best setting of a fitted model within a region.

Many starts are improved together, one column at a time. The best few that differ are then polished by SLSQP.
"""

import ast
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.tables.expressions import Expression, comparisons, difference_of, room_of
from aopt.tables.fitting.search_region import Loss, SearchRegion, as_read_by

_SWEPT_STARTS = 100
_POLISHED_STARTS = 4  # and as many again for each margin
_SWEPT_POINTS = 9  # on each range
_MOST_ROUNDS = 5
_MOST_ROUNDINGS = 4096
_STEP = 1e-6  # of a range, for the derivatives
_AT_EDGE = 1e-6


@dataclass(frozen=True)
class Goal:
    """The response is to come near the `target`, which is infinite if it is to be as large or as small as can be."""

    target: float

    def loss(self, means: Array) -> Array:
        return -np.sign(self.target) * means if math.isinf(self.target) else (means - self.target) ** 2


def optimum(objective: Loss, region: SearchRegion, starts: pd.DataFrame) -> pd.DataFrame | None:
    """Return the setting with the least objective as a table of one row, or None if no start leads to any."""

    def loss(settings: pd.DataFrame) -> Array:
        """Return the objective at each setting, which is infinite where the model is undefined."""
        try:
            losses = objective(settings)
        except InputError:  # The model may be undefined between the runs.
            return np.full(len(settings), np.inf)
        return np.where(np.isfinite(losses), losses, np.inf)

    if starts.empty:
        return None
    losses = loss(starts)
    if not np.isfinite(losses).any():
        return None
    scale = float(np.ptp(losses[np.isfinite(losses)])) or 1.0
    swept = _swept(starts.iloc[np.argsort(losses, kind="stable")[:_SWEPT_STARTS]], region, loss)
    ranked = _distinct(swept.iloc[np.argsort(loss(swept), kind="stable")], region)
    chosen = ranked[: _POLISHED_STARTS * (1 + len(region.margins))]
    ends = [_polished(chosen.iloc[[row]], region, loss, scale) for row in range(len(chosen))]
    on_steps = pd.concat(
        [_roundings(end, region) for end in (*ends, chosen, starts[:_SWEPT_STARTS])], ignore_index=True
    )
    best = _least(on_steps, region, loss)
    return best if region.admits(best)[0] else None


def _least(settings: pd.DataFrame, region: SearchRegion, loss: Loss) -> pd.DataFrame:
    return settings.iloc[[int(np.where(region.admits(settings), loss(settings), np.inf).argmin())]]


def _swept(settings: pd.DataFrame, region: SearchRegion, loss: Loss, *, ranges: bool = True) -> pd.DataFrame:
    """Give each setting the best value of each column in turn, until none changes. `ranges` are tried on a grid."""
    grid = np.linspace(0, 1, _SWEPT_POINTS)
    choices = {name: pd.Series(levels).to_numpy() for name, levels in region.levels.items()}
    if ranges:
        choices |= {name: axis.on_scale(grid) for name, axis in region.ranges.items() if name not in region.mixture}
    for _ in range(_MOST_ROUNDS):
        before = settings = settings.drop_duplicates(ignore_index=True)
        for name, values in choices.items():
            # The present value comes first, so that it wins a tie.
            tried = np.column_stack([settings[name], np.tile(values, (len(settings), 1))])
            trials = settings.iloc[np.repeat(np.arange(len(settings)), tried.shape[1])].reset_index(drop=True)
            trials[name] = tried.ravel()
            losses = np.where(region.admits(trials), loss(trials), np.inf).reshape(tried.shape)
            settings = trials.iloc[np.arange(len(tried)) * tried.shape[1] + losses.argmin(axis=1)].reset_index(
                drop=True
            )
        if settings.equals(before):
            break
    return settings


def _distinct(settings: pd.DataFrame, region: SearchRegion) -> pd.DataFrame:
    """Keep the first of the settings that lie close together, since they lead to the same optimum."""
    cells = settings.assign(
        **{name: np.rint(2 * axis.shares_of(settings[name])) for name, axis in region.ranges.items()}
    )
    return settings[~cells.duplicated()]


def _polished(setting: pd.DataFrame, region: SearchRegion, loss: Loss, scale: float) -> pd.DataFrame:
    """Alternate between moving the continuous columns together and trying each column's levels."""
    if not region.ranges:
        return setting
    for _ in range(_MOST_ROUNDS):
        moved = _moved(setting, region, loss, scale).reset_index(drop=True)
        setting = _swept(moved, region, loss, ranges=False)
        if setting.equals(moved):
            break
    return setting


def _moved(start: pd.DataFrame, region: SearchRegion, loss: Loss, scale: float) -> pd.DataFrame:
    """Return the nearest optimum in the continuous columns. Each comparison of a condition stays on its side."""
    from scipy.optimize import minimize

    origin = np.array([axis.shares_of(start[name].to_numpy())[0] for name, axis in region.ranges.items()])
    offset = loss(start)[0]

    def at(points: Array) -> pd.DataFrame:
        settings = start.iloc[[0] * len(points)].reset_index(drop=True)
        pairs = zip(region.ranges.items(), points.clip(0, 1).T, strict=True)
        return settings.assign(**{name: axis.on_scale(shares) for (name, axis), shares in pairs})

    def gradient(function: Loss, point: Array) -> Array:
        above, below = (np.clip(point + side * _STEP * np.eye(len(point)), 0, 1) for side in (1, -1))
        values = function(at(np.vstack([above, below])))
        return np.asarray(np.nan_to_num(np.subtract(*np.split(values, 2)) / (above - below).diagonal()))

    def in_shares(function: Loss) -> dict[str, Callable[[Array], object]]:
        return {"fun": lambda point: function(at(point[None]))[0], "jac": lambda point: gradient(function, point)}

    constraints = [{"type": kind, **in_shares(margin)} for margin, kind in _margins(start, region)]
    with np.errstate(all="ignore"):
        found = minimize(
            **in_shares(lambda settings: (loss(settings) - offset) / scale),
            x0=origin,
            method="SLSQP",
            bounds=[(0, 1)] * len(origin),
            constraints=constraints,
            options={"ftol": 1e-11, "maxiter": 60},
        )
    end = np.where(np.abs(found.x - np.rint(found.x)) < 1e-9, np.rint(found.x), found.x)
    # The solver may end a little outside a condition, so we also try points on the way back to the start.
    trials = at(end + np.append([0], np.geomspace(1e-10, 1, 21))[:, None] * (origin - end))
    return _least(pd.concat([trials, start], ignore_index=True), region, loss)


def _margins(setting: pd.DataFrame, region: SearchRegion) -> list[tuple[Loss, str]]:
    """Return the constraints on the continuous columns: functions that must be zero ("eq") or positive ("ineq")."""
    found = [(margin, "ineq") for margin in region.margins]
    if set(region.mixture) & set(region.ranges):
        found.append((lambda settings: settings[region.mixture].to_numpy().sum(axis=1) / region.total - 1, "eq"))
    if (reach := region.within) is not None:
        found.append((lambda settings: 1 - reach(settings) ** 2, "ineq"))
    for condition in region.conditions:
        for node in comparisons(condition.tree):
            if condition.named_in(node).isdisjoint(region.ranges):
                continue
            holds = bool(np.all(region.holds(condition, setting, node)))
            if (room := room_of(node)) is not None:
                found.append((_signed(condition, room, 1.0 if holds else -1.0), "ineq"))
            elif holds and isinstance(node.ops[0], ast.Eq):
                found.append((_signed(condition, difference_of(node), 1.0), "eq"))
    return found


def _signed(condition: Expression, node: ast.expr, sign: float) -> Loss:
    return lambda settings: sign * condition.numbers(as_read_by(condition, settings), node)


def _roundings(settings: pd.DataFrame, region: SearchRegion) -> pd.DataFrame:
    """Return the settings with each range that has a step rounded to it. A single setting is rounded both ways."""
    steps = {name: axis.step for name, axis in region.ranges.items() if axis.step is not None}
    ways = itertools.product([np.floor, np.ceil] if len(settings) == 1 else [np.rint], repeat=len(steps))
    rounded = []
    for way in itertools.islice(ways, _MOST_ROUNDINGS):
        pairs = zip(steps.items(), way, strict=True)
        rounded.append(settings.assign(**{name: step * to(settings[name] / step) for (name, step), to in pairs}))
    return pd.concat(rounded)


def edges_of(best: pd.DataFrame, region: SearchRegion) -> list[str]:
    """Name the numeric columns that are at an end of what is offered, and the conditions that a small move breaks."""
    offered = {name: pd.Series(axis.ends) for name, axis in region.ranges.items()}
    offered |= {name: pd.Series(levels) for name, levels in region.levels.items()}
    if region.listed is not None:
        offered |= dict(region.listed)
    edges = []
    nudged = []
    for name, own in offered.items():
        if best[name].dtype != float or own.min() == own.max():
            continue
        slack = _AT_EDGE * (own.max() - own.min())
        if np.abs(best[name].iloc[0] - np.array([own.min(), own.max()])).min() <= slack:
            edges.append(name)
        if name in region.ranges:
            nudged += [best.assign(**{name: best[name] + side * 10 * slack}) for side in (-1, 1)]
    nearby = pd.concat([best, *nudged], ignore_index=True)
    broken = [condition for condition in region.conditions if not np.all(region.holds(condition, nearby))]
    return edges + [f"the condition {condition.text!r}" for condition in broken]
