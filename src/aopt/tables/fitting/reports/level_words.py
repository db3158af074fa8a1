"""Which levels differ, in plain words."""

import math

import numpy as np

from aopt.errors import listing
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.comparisons import LevelMeans
from aopt.tables.fitting.digits import interval_text, number_text, p_text, percent_text
from aopt.tables.fitting.estimates import Interval
from aopt.tables.fitting.reports.facts import as_ratio
from aopt.tables.fitting.request_cautions import is_named_like_a_block

_MOST_LEVELS = 8  # in the summary
_MOST_LINES = 12
_MOST_NAMED = 5


def ranked_terms(analysis: Analysis) -> list[str]:
    """Return the categorical terms that are worth a table, with the most telling first.

    A term with a control comes first, and an interaction before its factors.
    Blocks are left out, and so are idle terms, unless nothing else is left.
    """
    means = analysis.means
    p_values = {term: analysis.effects[term].test.p_value for term in means}
    terms = sorted(means, key=lambda term: (-len(means[term].columns), p_values[term] is None, p_values[term] or 0.0))
    treatments = [term for term in terms if not any(map(is_named_like_a_block, means[term].columns))]
    if not treatments:  # All are named like blocks. Real blocks usually differ most, so the weakest term goes first.
        treatments = terms[::-1]
    telling = [term for term in terms if means[term].control is not None]
    telling += [term for term in treatments if analysis.is_significant(p_values[term]) and term not in telling]
    has_numbers = len(analysis.data.model.levels) < len(analysis.data.model.columns)
    idle = [term for term in treatments if len(means[term].columns) == 1]
    return telling or ([] if has_numbers and len(idle) > 1 else idle[:1])


def link_lines(analysis: Analysis) -> list[str]:
    """Say what the tests and the means are about, if some levels of two columns never meet."""
    lines = []
    for pair, sets in analysis.linked.items():
        (outer, outer_sets), (inner, _) = sorted(zip(pair, sets, strict=True), key=lambda own: len(own[1]))
        if len(set(outer_sets)) == len(outer_sets):
            lines.append(
                f"Each {inner} has one {outer}, so {outer} is judged for these levels of {inner} only. If they are a "
                f"sample, write {outer} + (1|{inner})."
            )
        else:
            lines.append(
                f"Some levels of {outer} and {inner} never meet, so the test and the means of each include some effect "
                "of the other."
            )
    return lines


def summary_lines(analysis: Analysis, *, lowest_first: bool) -> list[str]:
    """Return the tables of as many terms as fit in a summary."""
    lines: list[str] = []
    for term in ranked_terms(analysis):
        own = term_lines(analysis, term, _MOST_LEVELS, lowest_first=lowest_first)
        if not lines or len(lines) + len(own) <= _MOST_LINES or analysis.means[term].control is not None:
            lines += own
    return lines


def term_lines(analysis: Analysis, term: str, most: int, *, lowest_first: bool) -> list[str]:
    """Give up to so many levels of a term, each with its adjusted mean and with what it is shown to differ from."""
    data = analysis.data
    found = analysis.means[term]
    differences: dict[str, dict[str, Interval]] = {level: {} for level in found.means}
    for level, versus, own in found.comparisons:
        differences[level][versus] = own
        differences[versus][level] = own.negated()
    levels = list(found.means)
    if len(levels) <= most + 1:  # A line that says that one level is left out would save nothing.
        most = len(levels)
    # Numbers keep their own order, if all are shown.
    if len(levels) > most or any(data.model.columns[name].kind == "text" for name in found.columns):
        sign = 1 if lowest_first else -1
        levels.sort(
            key=lambda level: (level != found.control, np.nan_to_num(sign * found.means[level].numbers[0], nan=np.inf))
        )
    lines = [_heading(analysis, term)]
    for level in levels[:most]:
        verdict = _verdict(analysis, found, level, differences[level], lowest_first)
        lines.append(f"  {level}: {_mean(analysis, found, level)}{verdict}")
    if len(levels) > most:
        lines.append(f"  The other {len(levels) - most:,} levels are in the report and in --json.")
    return lines + _closing_lines(analysis, term, are_all_shown=len(levels) <= most)


def _heading(analysis: Analysis, term: str) -> str:
    data = analysis.data
    assert analysis.averages is not None
    numeric = {name: own for name, own in analysis.averages.choices.items() if name not in data.model.levels}
    held = [f"{name} = {' and '.join(map(number_text, own))}" for name, own in numeric.items()]
    is_averaged = any(len(own) > 1 for own in numeric.values())
    place = f", {'averaged over' if is_averaged else 'at'} {listing(held, 3, '; ')}" if held else ""
    subject = f"Adjusted means of {data.measured}"
    if data.scale is not None:
        subject += f" (turned back from {data.response})"
    intervals = "" if analysis.solution.doubt else f", with {percent_text(1 - analysis.alpha)} intervals"
    return f"{subject} by {term}{place}{intervals}:"


def _mean(analysis: Analysis, found: LevelMeans, level: str) -> str:
    data = analysis.data
    mean = found.means[level]
    if mean.estimate is not None:
        return interval_text(data.in_units(analysis.predictions.responses(mean.numbers)))
    results = np.unique(data.y[data.model.values[found.columns].agg(":".join, axis=1) == level])
    if len(results) == 1 and not data.is_linear:
        return f"no estimate, since every run gave {number_text(results[0])}"
    return "no estimate"


def _verdict(
    analysis: Analysis, found: LevelMeans, level: str, differences: dict[str, Interval], lowest_first: bool
) -> str:
    """Say how a level compares with the control, or else which levels it is shown to beat."""
    if level == found.control:
        return ", the control"
    if found.control is not None:
        own = differences.get(found.control, Interval())
        if own.estimate is None or own.p_value is None:
            return ""
        relation = "higher than" if own.estimate > 0 else "lower than"
        if not analysis.is_significant(own.p_value):
            relation = "not shown to differ from"
        size = f"{_size(analysis, own)}, " if math.isfinite(own.estimate) else ""
        return f", {relation} {found.control}: {size}{p_text(own.p_value)}"
    beaten = {
        versus: own.p_value or 0.0
        for versus, own in differences.items()
        if analysis.is_significant(own.p_value) and own.estimate and (own.estimate < 0) == lowest_first
    }
    named = [f"{versus} ({p_text(p_value)})" for versus, p_value in beaten.items()] if len(beaten) <= 3 else beaten
    return f", {'lower' if lowest_first else 'higher'} than {listing(named, _MOST_NAMED)}" if beaten else ""


def _size(analysis: Analysis, difference: Interval) -> str:
    ratio = as_ratio(analysis, difference)
    if ratio is not None:
        return f"{'an odds' if analysis.data.family.link == 'logit' else 'a'} ratio of {interval_text(ratio)}"
    is_plain = analysis.data.scale is None and analysis.data.family.link == "identity"
    return f"a difference of {interval_text(difference.numbers)}{'' if is_plain else ' on the scale of the model'}"


def _closing_lines(analysis: Analysis, term: str, *, are_all_shown: bool) -> list[str]:
    found = analysis.means[term]
    p_values = [own.interval.p_value for own in found.comparisons if own.interval.p_value is not None]
    lines = []
    if len(p_values) > 1 and (found.control is not None or not are_all_shown):
        lines.append(f"{found.method}'s method allows for these {len(p_values):,} comparisons.")
    elif len(p_values) > 1:
        other = "no other pair" if min(p_values) < analysis.alpha else "no pair"
        rest = "every pair" if max(p_values) < analysis.alpha else other
        lines.append(f"By Tukey's method, which allows for {len(p_values):,} comparisons, {rest} is shown to differ.")
    model = analysis.data.model
    linked = [set(pair) for pair in analysis.linked]
    wider = [name for name in analysis.effects if model.columns_of(name) > set(found.columns)]
    wider = [name for name in wider if model.columns_of(name) not in linked]
    if crossed := [name for name in wider if analysis.is_significant(analysis.effects[name].test.p_value)]:
        lines.append(f"These are averages: the differences vary with the other factors, by {listing(crossed, 3)}.")
    return lines
