"""A fit in plain words. The summary keeps to one screen, with the answer first, and the report has the rest."""

import math

import numpy as np

from aopt.errors import counted, listing
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer
from aopt.tables.fitting.digits import interval_text, number_text, p_text, percent_text
from aopt.tables.fitting.effects import Effect
from aopt.tables.fitting.reports import answer_words, level_words
from aopt.tables.fitting.reports.facts import as_ratio
from aopt.tables.guesses.distributions import has_known_noise
from aopt.tables.reports import understanding

_SCALES = {
    "logit": "the log odds",
    "log": "the logarithm of the mean",
    "probit": "the probit",
    "cloglog": "the cloglog",
}
COEFFICIENT_HEADER = ["coefficient", "estimate", "std. error", "low", "high", "p"]
# The summary gives a line of its own to at most so many of each of these.
_MOST_EFFECTS = 10
_MOST_IDLE_EFFECTS = 4
_MOST_PREDICTIONS = 8
_MOST_COLUMNS = 4
_MOST_COEFFICIENTS = 4


def headline(analysis: Analysis) -> list[str]:
    data = analysis.data
    method = "least squares" if data.family.name == "normal" else "maximum likelihood"
    if data.groups:
        method = "REML"
    groups = "".join(f", with {labels.max() + 1:,} random groups of {term}" for term, labels in data.groups.items())
    lines = [f"Fitted {data.response} on {counted(len(data.y), 'run')} by {method}{groups}."]
    if data.family.name != "normal":
        lines.append(f"The response is {data.family.words}.")
    if data.left_out:
        lines.append(f"Left out, for want of a result or a setting: {counted(data.left_out, 'run')}.")
    if data.excluded:
        lines.append(f"Left out by --exclude: {listing(data.excluded, 8, '; ')}.")
    if analysis.solution.doubt and not analysis.is_by_lenth:
        lines.append(f"Do not rely on these estimates: {analysis.solution.doubt}.")
    if analysis.lacks_fit:
        lines.append(_on_lack_of_fit(analysis))
    return lines


def column_lines(analysis: Analysis) -> list[str]:
    mixture = analysis.data.candidates.mixture
    lines = understanding.column_lines(analysis.data.model, mixture)
    if (shares := analysis.space.shares) and not (mixture and mixture.rounded):
        lines.append(f"  {listing(shares)}: the shares of a mixture, which sum to {analysis.space.total:g}")
    return lines


def scale_name(analysis: Analysis) -> str:
    """Name the scale on which effects and differences are stated."""
    return _SCALES.get(analysis.data.family.link, analysis.data.response)


def _effect_line(analysis: Analysis, name: str, effect: Effect) -> str:
    line = f"  {name}"
    if effect.test.p_value is not None:
        method = ", by the likelihood ratio" if effect.is_separated else ""
        line += f" ({p_text(effect.test.p_value)}{method})"
    if effect.change.estimate is None:
        return line
    numbers = effect.change.numbers
    numbers[np.abs(numbers) < 1e-13 * np.abs(analysis.solution.predictor).max()] = 0.0  # These are rounding errors.
    line += f": {effect.meaning.format(interval_text(numbers, effect.change.std_error))}"
    if (ratio := as_ratio(analysis, effect.change)) is not None:
        subject = "the odds" if analysis.data.family.link == "logit" else analysis.data.measured
        line += f", a factor of {number_text(ratio[0], 3)} in {subject}"
    return line


def _group_lines(analysis: Analysis, heading: str, names: list[str], most: int) -> list[str]:
    """Give a line to each of the first terms, and only name the others."""
    lines = [_effect_line(analysis, name, analysis.effects[name]) for name in names[:most]]
    if names[most:]:
        lines.append(f"  Also {listing(names[most:], 20)}.")
    return [f"{heading}:", *lines] if lines else []


def effect_lines(analysis: Analysis, *, is_brief: bool = False) -> list[str]:
    """Sort the terms by whether they are shown to matter. Lines on single terms are indented."""
    intervals = "" if analysis.solution.doubt else f" with {percent_text(1 - analysis.alpha)} intervals"
    if analysis.data.is_nonlinear:
        parameters = analysis.coefficients.items()
        heading = f"The parameters,{intervals}:" if intervals else "The parameters:"
        return [heading, *(f"  {name}: {interval_text(own.numbers, own.std_error)}" for name, own in parameters)]
    ranked = sorted(analysis.effects, key=lambda name: analysis.effects[name].test.p_value or 0.0)
    untested = [name for name in ranked if analysis.effects[name].test.p_value is None]
    active = [name for name in ranked if analysis.is_significant(analysis.effects[name].test.p_value)]
    idle = [name for name in ranked if name not in active and name not in untested]
    scale = scale_name(analysis)
    sized = {name for name, effect in analysis.effects.items() if effect.change.estimate is not None}
    matter = f"Terms that matter at the level {analysis.alpha:g}"
    if analysis.is_by_lenth:
        matter = f"Terms that are active by Lenth's method, at the level {analysis.alpha:g}"
    if sized.intersection(active):
        matter += f", as changes in {scale} with {percent_text(1 - analysis.alpha)} intervals"
    unclear = "Terms that are not shown to matter"
    if sized.intersection(idle):
        unclear += f", though any change in {scale} within the interval is possible"
    lines = _group_lines(analysis, matter, active, _MOST_EFFECTS if is_brief else len(active))
    if is_brief and len(idle) > _MOST_IDLE_EFFECTS:
        lines.append(f"Terms that are not shown to matter: {listing(idle, 20)}.")
    else:
        lines += _group_lines(analysis, unclear, idle, len(idle))
    if sized.intersection(untested):
        most = _MOST_EFFECTS if is_brief else len(untested)
        lines += _group_lines(analysis, "Terms that cannot be tested", untested, most)
    elif untested:
        lines.append(f"Terms that cannot be tested: {listing(untested, 20)}.")
    lines += level_words.link_lines(analysis)
    if any(":" in name for name in analysis.effects) and sized:
        place = "holds at the middle of the other factors"
        if not analysis.is_centred:
            place = "leaves out its products with others, since the model lacks a term that centring them would need"
        lines.append(f"The change that is stated for a single factor {place}.")
    if not analysis.effects.keys().isdisjoint(analysis.space.shares):
        lines.append("For a share of the mixture, it is along the straight path of blends through the centroid.")
    return lines


def lenths_margin(analysis: Analysis) -> tuple[float, float]:
    """Return the pseudo standard error and the margin of error of a typical effect."""
    changes = [own.change for own in analysis.effects.values() if own.change.std_error]
    error, margin = np.median([(own.std_error, np.ptp(own.numbers) / 2) for own in changes], axis=0)
    return float(error), float(margin)


def noise_lines(analysis: Analysis) -> list[str]:
    solution = analysis.solution
    family = analysis.data.family.name
    lines = []
    if analysis.is_by_lenth:
        error, margin = (number_text(own, 5) for own in lenths_margin(analysis))
        return [
            f"Lenth's method takes the small effects for noise. The pseudo standard error is {error}, and the margin "
            f"{margin}.",
            "For predictions with intervals, fit a smaller model, and confirm it with a new run.",
        ]
    if solution.doubt:
        return []
    deviation = math.sqrt(solution.dispersion)
    if has_known_noise(family) and solution.degrees == math.inf:
        if (spread := solution.spread) is not None:
            lines.append(
                f"The dispersion is {number_text(spread.ratio, 2)}, on {counted(spread.degrees, 'degree')} of freedom "
                f"({p_text(spread.p_value)}); the tests take it as 1, as for {family} results."
            )
    elif solution.ratios:
        between = (f"{number_text(deviation * math.sqrt(own), 3)} for {term}" for term, own in solution.ratios.items())
        lines.append(
            f"The noise has a standard deviation of {number_text(deviation, 3)} for a run, and {listing(between)}."
        )
    else:
        size = {
            "normal": f"The noise has a standard deviation of {number_text(deviation, 3)}",
            "gamma": f"The noise has a standard deviation of {number_text(100 * deviation, 3)}% of the mean",
        }.get(family, f"The results vary {number_text(solution.dispersion, 3)} times as much as {family} ones would")
        lines.append(f"{size}, on {counted(int(solution.degrees), 'degree')} of freedom.")
    # A mean for each category cannot lack fit, although a curve through each setting may do so between them.
    # A fit that does lack it says so in its headline.
    settings = len(analysis.data.model.values.drop_duplicates())
    is_full = settings <= len(solution.coefficients) and not analysis.data.model.values.select_dtypes(float).size
    return lines if is_full or analysis.lacks_fit else [*lines, _on_lack_of_fit(analysis)]


def _on_lack_of_fit(analysis: Analysis) -> str:
    test = analysis.lack_of_fit
    if test is None or test.p_value is None:
        replicates = "replicates within one plot or block" if analysis.data.groups else "replicates"
        return f"Lack of fit cannot be tested: that needs {replicates}, and more settings than parameters."
    if analysis.lacks_fit:
        return f"The model lacks fit ({p_text(test.p_value)}), so its predictions and intervals are not reliable."
    return f"There is no sign of lack of fit ({p_text(test.p_value)})."


def coefficient_rows(analysis: Analysis) -> list[list[str]]:
    """Return the table of coefficients. Nobody asks whether an intercept, a blend or an EC50 is zero."""
    rows = []
    for name, own in analysis.coefficients.items():
        is_a_level = analysis.data.is_nonlinear or name == "Intercept" or _is_a_blend(analysis, name)
        tested = "" if is_a_level else number_text(own.p_value, 2)
        low, high = (number_text(end, 4, own.std_error) for end in (own.low, own.high))
        rows.append([name, number_text(own.estimate, 6, own.std_error), number_text(own.std_error), low, high, tested])
    return rows


def _is_a_blend(analysis: Analysis, name: str) -> bool:
    mixture = analysis.data.candidates.mixture
    return mixture is not None and name in mixture.names


def coefficient_note(analysis: Analysis) -> str:
    is_coded = any("coded(" in factor.code for term in analysis.data.model.terms for factor in term)
    note = (
        "The coefficients, where quad() and coded() run from -1 to 1 over the runs:"
        if is_coded
        else "The coefficients:"
    )
    if not _has_other_p_values(analysis):
        return note
    return f"Judge the terms by the tests above, since the p-values below depend on where each scale is 0. {note}"


def _has_other_p_values(analysis: Analysis) -> bool:
    """Say whether some coefficient has another p-value than the test of its term."""
    names = [name for name in analysis.effects.keys() & analysis.coefficients.keys() if not _is_a_blend(analysis, name)]
    pairs = [(analysis.effects[name].test.p_value, analysis.coefficients[name].p_value) for name in names]
    return any(a is not None and b is not None and not math.isclose(a, b, rel_tol=0.01) for a, b in pairs)


def _coefficient_table(analysis: Analysis) -> list[str]:
    rows = [COEFFICIENT_HEADER, *coefficient_rows(analysis)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    table = ("  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for name, *cells in rows)
    return [coefficient_note(analysis), *table]


def _other_response(analysis: Analysis) -> str:
    """Say in one line what matters for a further response, and whether its fit can be trusted."""
    active = [name for name, own in analysis.effects.items() if analysis.is_significant(own.test.p_value)]
    terms = f"The terms that matter are {listing(active)}." if active else "No term is shown to matter."
    if analysis.data.is_nonlinear:
        terms = " ".join(line.strip() for line in effect_lines(analysis)) + "."
    return " ".join([*headline(analysis), terms, *noise_lines(analysis)])


def lines(analysis: Analysis, answer: Answer) -> list[str]:
    """Return the summary of one response, with the answer that all of them give."""
    model = analysis.data.model
    found = [*headline(analysis), *answer_words.best_lines(answer)]
    found += answer_words.prediction_lines(answer, _MOST_PREDICTIONS)
    found += effect_lines(analysis, is_brief=True)
    found += level_words.summary_lines(analysis, lowest_first=answer.seeks_lowest(analysis))
    found += noise_lines(analysis)
    found += [_other_response(other) for other in answer.analyses if other is not analysis]
    if len(model.names) <= _MOST_COEFFICIENTS and not model.levels and not analysis.data.is_nonlinear:
        found += _coefficient_table(analysis)
    columns = column_lines(analysis)
    if len(columns) <= _MOST_COLUMNS:
        return [*found, "The columns, as they were read:", *columns]
    kinds = {"categorical": list(model.levels), "numeric": [name for name in model.columns if name not in model.levels]}
    read = "; ".join(f"{listing(names, 30)} as {kind}" for kind, names in kinds.items() if names)
    return [*found, f"The columns were read thus: {read}.", *columns[len(model.columns) :]]
