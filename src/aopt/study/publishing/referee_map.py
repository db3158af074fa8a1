"""Write the referee's map, which gives the rule, data and command behind each figure, table and claim of the paper."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from aopt.study.manuscript.records import findings, floats
from aopt.study.needs.topics import TOPICS, topic_of
from aopt.study.store import read_table
from aopt.system.files import write_text

# The running text quotes these inputs, and the map describes each in these words.
_IN_TEXT = {
    "sensors": "the sensor placement",
    "runs": "the iterations beside MUL's",
    "s2_sweep": "the sweep over s2",
    "timings": "the Newton method's lead",
    "scaling": "growth with m and n",
    "regression": "regression by design methods",
    "roundings": "the price of whole numbers",
    "kinetics": "the nonlinear example",
}
_OUTCOMES = {"True": "holds", "False": "**does not hold**", "None": "**cannot be checked**"}


def _code(texts: Iterable[str]) -> str:
    return "<br>".join("`{}`".format(text.replace("|", r"\|")) for text in texts)


def _table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return ""
    lines = [header, ["---"] * len(header), *rows]
    return f"\n## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _source_of_table(name: str, sources: Mapping[str, Any]) -> Any:
    """Return the source of a table: the first input of its topic, or else the notebook that it is named after."""
    topic = topic_of(f"{name} table")
    return sources.get(TOPICS[topic].inputs[0] if topic else f"notebook {name.partition(' ')[0]}")


def write_map(folder: Path, setting: Mapping[str, Any], sources: Mapping[str, Any], output: str) -> None:
    """Write the referee's map as Markdown.

    `folder` is where the paper was typeset, and `sources` has the rule and the data of each kind of number.
    """

    def command(*targets: str) -> str:
        return _code([f"{setting['command']} {shlex.join(targets)} {setting['flags']}".strip()])

    def made(source: Mapping[str, Any]) -> list[str]:
        if source["rule"] is None:
            return ["stored", _code(source["data"]), _code([source["command"]])]
        return [_code([source["rule"]]), _code(source["data"]), command(*source["data"])]

    drawn = {Path(file).stem: (file, figure) for file, figure in setting["figures"].items()}
    figures = []
    tables = []
    for label, name in floats(folder):
        if label.startswith("Figure") and name in drawn:
            file, figure = drawn[name]
            notebook = _code(filter(None, [figure["notebook"]]))
            figures.append(
                [
                    label,
                    notebook,
                    _code([figure["rule"]]),
                    _code(figure["data"]),
                    _code(filter(None, [figure["numbers"]])),
                    command(file),
                ]
            )
        elif label.startswith("Table") and (source := _source_of_table(name, sources)):
            tables.append([label, *made(source)])
    claims = read_table(sources["claims"]["data"][0])[0].itertuples() if "claims" in sources else ()
    corrections = read_table(sources["corrections"]["data"][0])[1]["facts"] if "corrections" in sources else {}
    verdicts = [
        [
            re.sub(r"[\\${}]", "", row.statement),
            _code([row.claim]),
            f"{row.passed} of {row.tested}",
            *made(sources["claims"]),
        ]
        for row in claims
    ]
    checks = [
        [_code([name]), "confirmed" if fact["confirmed"] else "not confirmed", *made(sources["corrections"])]
        for name, fact in corrections.items()
    ]
    subjects = _IN_TEXT | {name: f"the {name}" for name in sources if name.startswith("notebook ")}
    quoted = [[subject, *made(sources[name])] for name, subject in subjects.items() if name in sources]
    stated = [[_code([each.sentence]), _code([each.checks]), _OUTCOMES[each.outcome]] for each in findings(folder)]
    columns = ["rule", "data", "command"]
    write_text(
        output,
        f"# Where each result of the paper comes from\n\nBuilt from {setting['commit']}. Our rules are in "
        "aopt's `workflow/rules`. A command remakes only what is out of date; add `--force` to run its last rule "
        "again.\n"
        + _table("Figures", ["figure", "notebook", "rule", "data", "numbers drawn", "command"], figures)
        + _table("Tables", ["table", *columns], tables)
        + _table("Findings", ["sentence", "checks", "outcome"], stated)
        + _table("The article's claims", ["claim", "row", "problems that pass", *columns], verdicts)
        + _table("Corrections", ["point", "outcome", *columns], checks)
        + _table("Numbers in the text", ["subject", *columns], quoted),
    )
