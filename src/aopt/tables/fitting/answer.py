"""What the fits of all the responses say together: the best setting, and the predictions that were asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing, warn
from aopt.sheets.table import Table
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.best import FAR, Best, BestSearch, Shortfall, setting_text
from aopt.tables.fitting.estimates import Interval
from aopt.tables.fitting.optimum import Goal
from aopt.tables.fitting.requirements import Requirement
from aopt.tables.fitting.search_region import Reach, SearchRegion
from aopt.tables.inputs import Inputs
from aopt.tables.models.contrasts import read_setting
from aopt.tables.models.outside import read_runs

_LOPSIDED = 3.0


@dataclass(frozen=True)
class Answer:
    """The `analyses` of the responses, and the settings at which predictions were `asked` for.

    Given a goal, there is a `best` setting, unless the `requirements` have `shortfalls`, or a fit has failed.
    """

    analyses: list[Analysis]
    asked: pd.DataFrame
    requirements: list[Requirement]
    best: Best | None
    shortfalls: list[Shortfall]

    def seeks_lowest(self, analysis: Analysis) -> bool:
        return analysis is self.analyses[0] and self.best is not None and self.best.goal.target == -np.inf

    @property
    def focus(self) -> pd.DataFrame | None:
        """Return the best setting, or else the one that comes nearest to the requirements, if there is either."""
        if self.best is not None:
            return self.best.setting
        return self.shortfalls[0].setting if self.shortfalls else None


def search(
    analyses: Sequence[Analysis], goal: Goal, requirements: list[Requirement]
) -> tuple[Best | None, list[Shortfall]]:
    """Return the best setting, or else what keeps the requirements from being met. Warn if there is no best."""
    first = analyses[0]
    if uncertain := [own.text for own in requirements if own.predictions.solution.doubt]:
        warn(f"no best setting is given, since {listing(uncertain)} needs a fit that has intervals")
        return None, []
    has_failed = bool(first.solution.doubt) and not first.data.is_linear and first.solution.degrees > 0
    # Levels that never meet, such as a lot and another supplier, make no setting.
    links = [own.averages.margins for own in analyses if own.averages is not None and own.averages.linked]
    region = replace(SearchRegion.of(first.space), margins=tuple(links))
    searcher = BestSearch(first.predictions, region, first.space, requirements)
    best = None
    if not has_failed and searcher.can_predict():
        if shortfalls := searcher.shortfalls():
            named = listing(own.text for shortfall in shortfalls for own in shortfall.requirements)
            warn(f"no best setting is given, since no setting was found that meets {named} with enough confidence")
            return None, shortfalls
        best = searcher.best(goal)
    if best is None:
        warn("no best setting is given, since this fit cannot predict the response throughout the region")
    else:
        _warn_of_predictions(analyses, best.setting)
    return best, []


def settings_in(table: Table, analyses: Sequence[Analysis], inputs: Inputs) -> pd.DataFrame:
    """Return the values of a table in the columns of all the models. An error names any cell at fault."""
    columns: dict[str, pd.Series] = {}
    for analysis in analyses:
        runs = read_runs(inputs, table, "table", analysis.data.candidates)
        if len(runs) < len(table):
            raise InputError(f"{table.source} has rows with no value in a column of the model; fill them in")
        analysis.data.model.rows(runs.table, runs.values)  # This names any cell at fault.
        columns |= dict(runs.values)
    return pd.DataFrame(columns, index=range(len(table)))


def asked_settings(
    at: Sequence[str | Mapping[str, Any]], table: Table | None, analyses: Sequence[Analysis], inputs: Inputs
) -> pd.DataFrame:
    """Return the settings of `--at`, and then the rows of the table. Warn of those that the runs do not vouch for."""
    space = analyses[0].space
    tables = [read_setting(space.columns, given, "--at")[0] for given in at]
    if table is not None:
        tables.append(table)
    if not tables:
        return space.runs[:0]
    settings = pd.concat([settings_in(own, analyses, inputs) for own in tables], ignore_index=True)
    is_far = space.beyond_runs(settings).any(axis=1).to_numpy() | (Reach.of(space)(settings) > FAR)
    _warn_of(settings[is_far], space.runs, "lies outside the runs, where the model has not been checked")
    if (mixture := analyses[0].data.candidates.mixture) is not None and mixture.strays(settings).any():
        stray = setting_text(settings[mixture.strays(settings)], space.runs)
        raise InputError(f"the shares {listing(mixture.names)} must sum to {mixture.total:g}, and do not at {stray}")
    for analysis in analyses:
        is_unknown = analysis.predictions.with_intervals(settings).prediction.isna().to_numpy()
        _warn_of(
            settings[is_unknown], space.runs, f"has no prediction of {analysis.data.measured} that the runs support"
        )
    _warn_of_predictions(analyses, settings)
    return settings


def _warn_of(settings: pd.DataFrame, runs: pd.DataFrame, fault: str) -> None:
    if len(settings):
        others = f"; the same holds for {len(settings) - 1:,} more" if len(settings) > 1 else ""
        warn(f"the setting {setting_text(settings, runs)} {fault}{others}")


def _warn_of_predictions(analyses: Sequence[Analysis], settings: pd.DataFrame) -> None:
    for analysis in analyses:
        data = analysis.data
        if data.is_plain and data.y.min() > 0 and np.any(analysis.predictions.means(settings) < 0):
            warn(
                f"a prediction of {data.response} is negative, although every result is positive; if it cannot be "
                f"negative, fit log({data.response})"
            )
        if data.is_nonlinear and any(map(_is_lopsided, analysis.coefficients.values())):
            warn(
                f"the intervals of the predictions of {data.response} take the model as linear in its parameters, "
                "which these runs do not bear out; away from the runs, they may be far too narrow"
            )


def _is_lopsided(profile: Interval) -> bool:
    """Tell whether an interval reaches much further on one side, as it does where a model is far from linear."""
    estimate, low, high = profile.numbers
    shorter, longer = sorted([estimate - low, high - estimate])
    return bool(longer > _LOPSIDED * shorter)
