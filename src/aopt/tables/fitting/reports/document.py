"""The report on a fit: one page with the answer, and then all that is known of each response."""

from collections.abc import Sequence

from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer
from aopt.tables.fitting.digits import interval_text, number_text
from aopt.tables.fitting.reports import answer_words, level_words, pictures, words
from aopt.tables.reports import page

_MOST_PREDICTIONS = 100
_MOST_LEVELS = 1000
_MOST_PAIRS = 105


def report(answer: Answer, warnings: Sequence[str], command: str, next_batch: Sequence[str]) -> str:
    """Return the whole page. `next_batch` has its words, and then any command."""
    best = answer_words.best_lines(answer)
    first = answer.analyses[0]
    lines = [*best[1:], *answer_words.prediction_lines(answer, _MOST_PREDICTIONS)]
    for analysis in answer.analyses:
        lines += [*words.headline(analysis), *words.noise_lines(analysis)]
    sections = [page.words("The answer", _bulleted(lines), "".join(best[:1]))]
    if warnings:
        sections.append(page.words("Warnings", [f"{text[0].upper()}{text[1:]}." for text in warnings]))
    for analysis in answer.analyses:
        sections += _on_a_response(analysis, answer)
    sections += [page.command(command, "The command"), page.words("The next batch", next_batch[0].splitlines())]
    sections += [page.command(line, "The command for the next batch") for line in next_batch[1:]]
    return page.document(first.data.model.formula.text, sections, "Analysis of an experiment")


def _bulleted(lines: Sequence[str]) -> list[str]:
    return [f"• {line.strip()}" if line.startswith(" ") else line for line in lines]


def _on_a_response(analysis: Analysis, answer: Answer) -> list[str]:
    suffix = f": {analysis.data.response}" if len(answer.analyses) > 1 else ""

    def drawn(title: str, panels: Sequence[pictures.Panel], text: str = "") -> str:
        return page.picture(f"{title}{suffix}", text, pictures.laid_out(panels)) if panels else ""

    check = (
        "These should scatter evenly about zero. A curve, a funnel or a drift means that the model misses something."
    )
    if analysis.is_by_lenth:
        check = "Residuals are all zero here. Effects that are only noise lie along the line."
    coefficients = page.table(words.COEFFICIENT_HEADER, words.coefficient_rows(analysis))
    terms = dict.fromkeys([*level_words.ranked_terms(analysis), *analysis.means])
    return [
        page.words(f"Effects{suffix}", _bulleted(words.effect_lines(analysis))),
        drawn("The effects, drawn", pictures.effect_panels(analysis)),
        *(_on_levels(analysis, term, answer.seeks_lowest(analysis), suffix) for term in terms),
        drawn("The comparisons, drawn", pictures.comparison_panels(analysis)),
        drawn("The fitted response", pictures.response_panels(analysis, answer)),
        drawn("Lenth's plot" if analysis.is_by_lenth else "Residuals", pictures.residual_panels(analysis), check),
        page.words(f"How the columns were read{suffix}", words.column_lines(analysis)),
        page.section(f"Coefficients{suffix}", page.paragraph(words.coefficient_note(analysis)), coefficients),
    ]


def _on_levels(analysis: Analysis, term: str, lowest_first: bool, suffix: str) -> str:
    parts = list(
        map(page.paragraph, _bulleted(level_words.term_lines(analysis, term, _MOST_LEVELS, lowest_first=lowest_first)))
    )
    comparisons = analysis.means[term].comparisons
    if 0 < len(comparisons) <= _MOST_PAIRS:
        header = ["level", "versus", f"difference in {words.scale_name(analysis)}", "adjusted p"]
        rows = [
            [level, versus, interval_text(own.numbers), number_text(own.p_value, 2)]
            for level, versus, own in comparisons
        ]
        parts.append(page.table(header, rows))
    return page.section(f"The levels of {term}{suffix}", *parts)
