"""Read what the macros of aopt.sty wrote into `main.map` during typesetting: the floats, and the findings."""

import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from aopt.study.manuscript.tex_logs import text_of

# A figure that TeX shrinks below this share of its size gets a warning, since its text shrinks too.
_LEGIBLE = 0.85
_POINTS_PER_INCH = 72.27
_MARKS = {"False": "does not find", "None": "cannot check"}


@dataclass(frozen=True)
class Finding:
    """A sentence of the paper, the names of its checks, and their joint outcome: "True", "False" or "None"."""

    outcome: str
    checks: str
    sentence: str


def _entries(folder: Path) -> Iterator[tuple[str, str]]:
    for line in text_of(folder / "main.map").splitlines():
        kind, _, value = line.partition("|")
        yield kind, value


def floats(folder: Path) -> Iterator[tuple[str, str]]:
    """Yield each figure's or table's label and content, such as ("Figure 2", "rates")."""
    shown = []
    for kind, value in _entries(folder):
        if kind == "shows":
            shown.append(value)
        elif kind in ("Figure", "Table"):
            yield from ((f"{kind} {value}", name) for name in shown)
            shown = []


def findings(folder: Path) -> list[Finding]:
    """Return each finding once, in the order of the paper. A caption may be typeset twice."""
    found = []
    for kind, value in _entries(folder):
        if kind == "finding":
            outcome, checks, source = value.split("|", 2)
            sentence = re.sub(r"\\result \{[^{}]*\}", "...", source).replace("~", " ")
            found.append(Finding(outcome, checks, " ".join(sentence.split())))
    return list(dict.fromkeys(found))


def warnings(folder: Path) -> Iterator[str]:
    """Yield a line for each finding that the paper marks, and for each figure that TeX had to shrink a lot."""
    for finding in findings(folder):
        if finding.outcome in _MARKS:
            start = textwrap.shorten(finding.sentence, 90, placeholder=" ...")
            yield f'the paper marks a sentence that this build {_MARKS[finding.outcome]}: "{start}" ({finding.checks})'
    for kind, value in _entries(folder):
        if kind == "shrinks":
            name, *widths = value.rsplit("|", 2)
            drawn, shown = (float(width.removesuffix("pt")) / _POINTS_PER_INCH for width in widths)
            if shown < _LEGIBLE * drawn:
                yield (
                    f"the figure {name} is {drawn:.2f} inches wide, but fits the page only at {shown:.2f}, so its text "
                    "is small. The config's figures.width sets its width"
                )
