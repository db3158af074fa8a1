"""The best setting: the one that serves the goal of the first response, and keeps all within their limits."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.errors import listing, warn
from aopt.sheets.spelling import is_word
from aopt.sheets.table import cell_text
from aopt.tables.fitting.digits import number_text
from aopt.tables.fitting.optimum import Goal, edges_of, optimum
from aopt.tables.fitting.predictions import Predictions
from aopt.tables.fitting.requirements import Requirement, least_margins
from aopt.tables.fitting.search_region import Reach, SearchRegion
from aopt.tables.fitting.space import FullSpace

# A setting this many times as far out as any run is an extrapolation. The corners of the box around a rotatable
# composite design lie at 1.41 or more, and those that a space-filling or an optimal plan leaves out are nearer.
FAR = 1.35
_UNCERTAIN = 2.0  # No run is near a setting whose prediction has this many times the standard error of any run's.
_ON_TARGET = 1e-5  # of the range of the results


@dataclass(frozen=True)
class Best:
    """The best `setting`, as a table of one row. `edges` names the columns and conditions that hold it back.

    `candidate` says which row of a table of candidates it is, if there is one. It `is_confined` if it is the best only
    within the reach of the runs, and `meets_target` if the goal is a target that it reaches.
    """

    goal: Goal
    setting: pd.DataFrame
    edges: list[str]
    candidate: str
    is_confined: bool
    meets_target: bool


@dataclass(frozen=True)
class Shortfall:
    """The `setting` that comes nearest to meeting some `requirements` together."""

    requirements: list[Requirement]
    setting: pd.DataFrame

    @property
    def is_unmet(self) -> bool:
        return bool(least_margins(self.requirements, self.setting)[0] < 0)


class BestSearch:
    """The search of a `region` of the space for the goal of the `first` response, under the `requirements`."""

    def __init__(
        self, first: Predictions, region: SearchRegion, space: FullSpace, requirements: list[Requirement]
    ) -> None:
        self._first = first
        self._space = space
        self._requirements = requirements
        self._region = region
        self._starts = self._region.starts(space.runs)

    def can_predict(self) -> bool:
        """Tell whether the first response, and each one with a limit, is known throughout the space."""
        needed = [self._first, *(own.predictions for own in self._requirements)]
        return all(predictions.are_known(self._starts) for predictions in needed)

    def _nearest(self, requirements: list[Requirement]) -> Shortfall:
        """Return the setting whose least margin under these requirements is the largest."""
        found = optimum(lambda settings: -least_margins(requirements, settings), self._region, self._starts)
        return Shortfall(requirements, self._starts[:1] if found is None else found)

    def shortfalls(self) -> list[Shortfall]:
        """Return the limits of each response that cannot be met even alone, or else some that conflict, if any do.

        Call this before `best`, since it adds a start that meets the limits if none did.
        """
        if self._limited(self._region).admits(self._starts).any():
            return []
        together = self._nearest(self._requirements)
        if not together.is_unmet:  # The settings that meet them are too few for a start to have hit one.
            self._starts = pd.concat([together.setting, self._starts], ignore_index=True)
            return []
        by_response: dict[str, list[Requirement]] = {}
        for own in self._requirements:
            by_response.setdefault(own.predictions.data.response, []).append(own)
        if impossible := [own for own in map(self._nearest, by_response.values()) if own.is_unmet]:
            return impossible
        for response in by_response:  # A limit is not at fault if the others conflict without it.
            others = [own for own in together.requirements if own.predictions.data.response != response]
            if (fewer := self._nearest(others)).is_unmet:
                together = fewer
        return [together]

    def _limited(self, region: SearchRegion) -> SearchRegion:
        return replace(region, margins=(*region.margins, *(own.margins for own in self._requirements)))

    def _optimum(self, goal: Goal, region: SearchRegion) -> Best | None:
        limited = self._limited(region)
        starts = self._starts[limited.admits(self._starts)].reset_index(drop=True)
        found = optimum(lambda settings: goal.loss(self._first.means(settings)), limited, starts)
        if found is None:
            return None
        space = self._space
        # A column that is in no model moves no response, so its edge holds nothing back.
        idle = set(found.columns) - {*space.columns, *space.shares}
        miss = abs(self._first.means(found)[0] - goal.target)
        return Best(
            goal=goal,
            # A table's other columns only describe its candidates, but another factor or share must be set too.
            setting=found[list(dict.fromkeys([*space.columns, *space.axes]))],
            edges=[edge for edge in edges_of(found, region) if edge not in idle],
            candidate=_candidate(found, space, region),
            is_confined=region.within is not None,
            meets_target=bool(miss <= _ON_TARGET * (np.ptp(self._first.data.y) or 1.0)),
        )

    def best(self, goal: Goal) -> Best | None:
        """Return the best setting, or None if the model is undefined wherever it was tried.

        If no range was declared, the corners of the runs' ranges are only a guess at the space. A corner that is far
        from every run then gives way to the best setting within the runs.
        """
        best = self._optimum(goal, self._region)
        if best is None:
            return None
        first = self._first
        space = self._space
        reach = Reach.of(space)
        distance = float(reach(best.setting)[0])
        if distance > FAR:
            text = (
                f"extrapolation: the model predicts {self._described(best)}, which is {distance:.2g} times as far "
                "from the middle of the runs as any run is"
            )
            inner = self._optimum(goal, replace(self._region, within=reach))
            if inner is None:
                warn(f"{text}; make a run there before you rely on it")
            elif space.given.isdisjoint(space.runs.select_dtypes(float)):  # No range was declared.
                warn(f"{text}; the best setting is given within the runs, unless you declare the ranges with --factor")
                best = inner
            else:
                warn(f"{text}; within the runs, the best is {self._described(inner)}")
        elif first.errors(best.setting)[0] > _UNCERTAIN * first.errors(first.data.model.values).max():
            place = setting_text(best.setting, space.runs)
            warn(f"no run is near the best setting, {place}, so its prediction rests on the form of the model")
        if math.isfinite(goal.target) and not best.meets_target:  # A target is on the scale of the left-hand side.
            warn(
                f"the target {first.data.response} = {cell_text(goal.target)} is out of reach: the nearest prediction "
                f"that was found is {first.means(best.setting)[0]:.5g}"
            )
        return best

    def _described(self, best: Best) -> str:
        mean = self._first.data.in_units(self._first.means(best.setting))[0]
        return f"{mean:.5g} at {setting_text(best.setting, self._space.runs)}"


def setting_cells(setting: pd.DataFrame) -> dict[str, float | str]:
    """Return a table of one row as plain numbers and levels."""
    return {str(name): cell if isinstance(cell, str) else float(cell) for name, cell in setting.iloc[0].items()}


def setting_text(setting: pd.DataFrame, runs: pd.DataFrame) -> str:
    """Write a table of one row in words, with the digits that matter beside the range of the runs."""
    cells = []
    for name, value in setting_cells(setting).items():
        shown = value if isinstance(value, str) else number_text(value, 5, np.ptp(runs[name]) if name in runs else None)
        cells.append(f"{name} = {shown}")
    return ", ".join(cells) or "any setting"


def _candidate(found: pd.DataFrame, space: FullSpace, region: SearchRegion) -> str:
    """Name the row of the table of candidates that has this setting, with any labels that the model does not use."""
    if space.table is None or region.listed is None:
        return ""
    row = int((region.listed == found[region.listed.columns].iloc[0]).all(axis=1).idxmax())
    cells = {str(name): cell_text(cell) for name, cell in space.table.cells.iloc[row].items() if name not in found}
    labels = listing((f"{name} = {cell}" for name, cell in cells.items() if is_word(cell)), 2)
    place = f"{space.table.source}, row {space.table.lines[row]}"
    return f"{place} ({labels})" if labels else place
