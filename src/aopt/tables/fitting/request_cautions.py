"""Warnings about a request that can be fitted, but that may not be what was meant."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from aopt.errors import InputError, listing, warn
from aopt.linalg.random_effects import indicators
from aopt.linalg.span import orthonormal_span
from aopt.tables.analysis.f_tests import p_value
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.fitting.space import FullSpace
from aopt.tables.formulas.formula import has_dot

_BLOCK = re.compile(r"block|batch|plot|plate|subject|operator|machine|lot|site|rep(licate)?|day|id", re.IGNORECASE)
_MOST_LABELS = 100
_NO_TREND = 1e-3  # This is the level of the test that the means of numbered groups lie on no line.


def is_named_like_a_block(name: str) -> bool:
    return any(map(_BLOCK.fullmatch, re.split(r"[\W_]+", name)))


def warn_of_numbered_groups(data: Measurements) -> None:
    """Warn of a column of 1, 2, 3 and so on that the model takes as a slope, although it seems to number groups."""
    model = data.model
    for name, column in model.values.select_dtypes(float).items():
        numbers, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        counts_up = 3 <= len(numbers) <= _MOST_LABELS and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
        alias = model.formula.aliases[str(name)]
        codes = {factor.code for term in model.terms for factor in term if alias in factor.code}
        if not counts_up or counts.min() < 2 or codes != {alias}:
            continue
        # A column called "group" may hold treatments and not blocks, but its numbers are labels either way.
        seems_a_label = is_named_like_a_block(str(name)) or "group" in str(name).casefold()
        if seems_a_label or _is_far_from_a_line(data, places):
            warn(
                f"column {name!r} counts from {numbers[0]:g} to {numbers[-1]:g}, and is fitted as a slope; if its "
                f"numbers are labels, write C({name}), and if the slope is meant, write I({name})"
            )


def _is_far_from_a_line(data: Measurements, groups: np.ndarray) -> bool:
    """Tell by an F test whether a mean for each of these groups fits far better than the linear model does."""
    if data.family.name != "normal" or data.groups:
        return False
    rows = data.basis(data.model.matrix)
    spans = [orthonormal_span(rows), orthonormal_span(np.hstack([rows, indicators(groups)]))]
    y = data.y - data.offsets
    before, after = (float(np.sum((y - span @ (span.T @ y)) ** 2)) for span in spans)
    width = spans[1].shape[1] - spans[0].shape[1]
    degrees = len(rows) - spans[1].shape[1]
    if not (width and degrees and after > 1e-20 * float(data.y @ data.y)):
        return False
    return p_value(width, degrees, (before - after) / width / (after / degrees)) < _NO_TREND


def warn_of_undosed_levels(data: Measurements) -> None:
    """Warn of a level that has the low end of a numeric column to itself, as an untreated control has the rate 0."""
    values = data.model.values
    for category, number in itertools.product(data.model.levels, values.select_dtypes(float)):
        ranges = values.groupby(category)[number].agg(["min", "max", "size"])
        is_fixed = ranges["min"] == ranges["max"]
        if is_fixed.sum() != 1 or len(ranges) < 2:
            continue
        level = is_fixed.idxmax()
        if ranges["size"][level] > 1 and ranges["max"][level] < ranges["min"][~is_fixed].min():
            warn(
                f"{category} = {level} was run only at {number} = {ranges['max'][level]:g}, so an adjusted mean at "
                f"another {number} does not describe it; if it is a control, write {category}*C({number})"
            )


def warn_of_other_responses(data: Measurements, space: FullSpace) -> None:
    """Warn if `.` has taken for a factor a column that looks measured."""
    model = data.model
    if not has_dot(model.formula.text) or space.given:
        return
    numbers = model.values.select_dtypes(float)
    varies_freely = numbers.nunique() > len(numbers) / 2
    is_planned = 2 * varies_freely.sum() < len(model.columns)
    first = min(map(data.sheet.columns.index, model.formula.responses(data.sheet)))
    later = data.sheet.columns[first:] if first > 1 else []  # Results are typed in to the right of the settings.
    named = model.formula.text.casefold()
    suspects = [name for name in numbers if name in later or (is_planned and varies_freely[name])]
    if suspects := [name for name in suspects if name.casefold() not in named]:
        warn(
            f"'.' takes {listing(map(repr, suspects))} for a factor, but that looks like another result; if it is one, "
            "name the factors in the model"
        )


def warn_of_filtered_runs(data: Measurements, space: FullSpace) -> None:
    """Warn if runs break a condition of `--where`, since the user may think that it leaves them out."""
    for condition in space.conditions:
        if all(map(data.sheet.find, condition.columns)):
            values = {name: column.read(data.sheet) for name, column in condition.columns.items()}
            is_given = np.all([column.notna() for column in values.values()], axis=0)
            if len(broken := np.flatnonzero(~condition.holds(values) & is_given)):
                warn(
                    f"--where {condition.text!r} limits only the best setting, so the runs that break it are still "
                    f"fitted ({listing(map(data.place, broken.tolist()), 3, '; ')}); --exclude leaves runs out"
                )


def check_conditions_on_best(responses: Sequence[Measurements], space: FullSpace) -> None:
    """Refuse a condition of `--where` on a response, and warn of one that names nothing that can be set."""
    measured = {name for data in responses for name in data.model.formula.responses(data.sheet)} - space.given
    remedy = "--require limits a response at the best setting, and --exclude leaves runs out"
    for condition in space.conditions:
        if named := [name for name in condition.columns if name in measured]:
            raise InputError(f"--where limits the settings, but {listing(named)} is a result; {remedy}")
        if {*space.columns, *space.shares, *space.given}.isdisjoint(condition.columns):
            warn(f"--where {condition.text!r} names no column of a model, so it limits nothing; {remedy}")
