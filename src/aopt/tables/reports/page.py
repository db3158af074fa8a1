"""The report's HTML. It has no script and loads nothing, and every text is escaped here."""

import base64
import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from aopt.sheets.table import cell_text
from aopt.tables.limits.activity import Activity
from aopt.tables.reports.summary import in_words, state_of

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 56rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin: 0 }
h2 { font-size: 1.15rem; margin: 1.6rem 0 .4rem; border-bottom: 1px solid #ccc; break-after: avoid }
p { margin: .3rem 0 }
.lead { font-size: 1.15rem; font-weight: 600; border-left: 4px solid #0072b2; padding: .4rem .8rem;
  background: #eef5fa }
.aside, footer { color: #555; font-size: .85rem }
footer { margin-top: 2rem }
img { max-width: 100%; display: block; margin: .5rem 0 }
.wide { overflow-x: auto }
table { border-collapse: collapse; margin: .5rem 0; font-size: .9rem; font-variant-numeric: tabular-nums;
  overflow-wrap: break-word }
th, td { padding: .12rem .55rem; text-align: left; border-bottom: 1px solid #e2e2e2 }
th { border-bottom: 1px solid #777 }
.dense { font-size: .75rem } .dense th, .dense td { padding: .1rem .25rem }
meter { width: 12rem }
pre { white-space: pre-wrap; background: #f4f4f4; padding: .6rem; font-size: .85rem }
tr, img, .whole { break-inside: avoid }
@page { margin: 15mm }
@media print { body { margin: 0; max-width: none; font-size: 10.5pt } .wide { overflow: visible }
  table { font-size: 9pt } .dense { font-size: 6.5pt; overflow-wrap: anywhere } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MANY_COLUMNS = 12


def document(model: str, sections: Iterable[str], title: str = "Experimental plan") -> str:
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{title}</h1><p>Model: <code>{escape(model)}</code></p>\n{''.join(sections)}"
        f"<footer>Made by aopt {version('aopt')}.</footer></body></html>\n"
    )


def section(title: str, *parts: str) -> str:
    return f"<section><h2>{escape(title)}</h2>{''.join(parts)}</section>\n"


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text.strip())}</p>' if text else ""


def _rows(header: Sequence[str], cells: Iterable[Sequence[str]]) -> str:
    """Return a table whose cells are HTML already."""
    head = "".join(f"<th>{escape(str(name))}</th>" for name in header)
    body = "\n".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in cells)
    kind = "dense" if len(header) > _MANY_COLUMNS else ""
    return f'<div class="wide"><table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return _rows(header, ([escape(cell_text(cell)) for cell in row] for row in rows))


def words(title: str, lines: Sequence[str], lead: str = "", aside: str = "") -> str:
    return section(title, paragraph(lead, "lead"), *map(paragraph, lines), paragraph(aside, "aside"))


def picture(title: str, text: str, figure: Figure, after: str = "") -> str:
    drawn = io.BytesIO()
    # Text stays text, in the reader's fonts; and one plan gives one page.
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "aopt"}):
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(drawn, format="svg", metadata={"Date": None})
    image = f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}">'
    return section(title, f'<div class="whole">{paragraph(text)}{image}</div>', after)


def power(by_term: Mapping[str, tuple[float | None, str]], lines: Sequence[str]) -> str:
    """Return the section on power, given each term's power and what is said of it."""
    if not by_term:
        return words("Power", ["For a linear model, --effect adds each term's power to detect a change of that size."])
    cells = [
        [escape(name), escape(said), "" if own is None else f'<meter value="{own:.3f}"></meter>']
        for name, (own, said) in by_term.items()
    ]
    return section("Power", paragraph(lines[0]), _rows(["term", "test", ""], cells), *map(paragraph, lines[1:]))


def limits(activities: Sequence[Activity]) -> str:
    rows = [[in_words(activity), state_of(activity)] for activity in activities]
    return section("Limits", table(["use", "state"], rows)) if rows else ""


def run_sheet(sheet: pd.DataFrame) -> str:
    return section("Run sheet", table(list(sheet.columns), sheet.itertuples(index=False)))


def command(line: str, title: str = "The command") -> str:
    return section(title, f"<pre>{escape(line)}</pre>")
