"""Report what changed between the numbers of an archive and those of this build.

`./run diff` loads this before anything is installed, so it uses the standard library alone.
"""

import re
import tarfile
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from aopt.errors import InputError

_NUMBERS = "/tables/numbers.tex"
_DEFINITION = re.compile(r"^\\setresult\{([^{}]*)\}\{(.*?)\}\n(?=\\setresult|% |\Z)", re.MULTILINE | re.DOTALL)
_TABLE = re.compile(r"\\toprule\n(.*?)\\bottomrule", re.DOTALL)
_MARKUP = re.compile(r"\\(?:num|emph|textbf|texttt|scriptsize|rlap|mbox|midrule)(?![a-zA-Z])|[{}$]")
_ABSENT = "(not there)"


@dataclass(frozen=True)
class Numbers:
    """The numbers of one build's paper: the text of each key, and which keys are `quoted` or are `timings`.

    A build by an earlier release does not record those two sets, so they are empty.
    """

    texts: dict[str, str]
    quoted: set[str]
    timings: set[str]

    @classmethod
    def of(cls, tex: str) -> "Numbers":
        quoted, timings = (set(re.findall(rf"^% {kind}: (.*)$", tex, re.MULTILINE)) for kind in ("quoted", "timing"))
        return cls(dict(_DEFINITION.findall(tex)), quoted, timings)


def archived_numbers(archive: str) -> Numbers:
    """Read the numbers from an archive, without unpacking it."""
    try:
        with tarfile.open(archive, "r:gz") as tar:
            members = [member for member in tar if member.name.endswith(_NUMBERS) and member.isfile()]
            content = tar.extractfile(members[0]) if len(members) == 1 else None
            if content is not None:
                return Numbers.of(content.read().decode())
    except FileNotFoundError:
        raise InputError(f"there is no file {archive}") from None
    except (OSError, EOFError, tarfile.TarError, zlib.error, UnicodeDecodeError) as error:
        raise InputError(f"{archive} is damaged, or is no archive of results ({error})") from None
    raise InputError(f"{archive} holds no paper's numbers; `./run paper archive` makes an archive that does")


def differences(archive: str, numbers: str) -> str:
    """Return a line for each number that either paper quotes and that differs. The timings come last."""
    old = archived_numbers(archive)
    new = Numbers.of(Path(numbers).read_text(encoding="utf-8"))
    results: list[str] = []
    timings: list[str] = []
    for key in {**new.texts, **old.texts}:
        if key in new.quoted | old.quoted:
            lines = timings if key in new.timings | old.timings else results
            lines += _changes(key, old.texts.get(key), new.texts.get(key))
    heading = "Numbers that differ, from old to new:" if results else "No quoted number differs, timings aside."
    apart = ["", "Timings, which vary from run to run:", *timings] if timings else []
    return "\n".join([heading, *results, *apart, ""])


def _changes(key: str, old: str | None, new: str | None) -> Iterator[str]:
    before = _parts(key, old)
    after = _parts(key, new)
    for name in {**after, **before}:
        if before.get(name) != after.get(name):
            yield f"  {name}: {before.get(name, _ABSENT) or '(empty)'} -> {after.get(name, _ABSENT) or '(empty)'}"


def _parts(key: str, tex: str | None) -> dict[str, str]:
    """Return a result's plain text by its key, or a table's cells by their rows and columns."""
    if tex is None:
        return {}
    cells: dict[str, str] = {}
    for table in _TABLE.findall(tex):
        header, *rows = ([_plain(cell) for cell in row.split(" & ")] for row in table.split(" \\\\\n")[:-1])
        columns = _distinct(header)
        for label, row in zip(_distinct([row[0] for row in rows]), rows, strict=True):
            cells |= {f"{key}, {label}, {column}": cell for column, cell in zip(columns[1:], row[1:], strict=False)}
    return cells or {key: _plain(tex)}


def _distinct(labels: list[str]) -> list[str]:
    """Name rows or columns. An empty label continues the one before it, and a repeated one is numbered."""
    seen: Counter[str] = Counter()
    names = []
    last = ""
    for label in labels:
        last = label.removesuffix("*") or last
        seen[last] += 1
        names.append(last if seen[last] == 1 else f"{last} ({seen[last]})")
    return names


def _plain(tex: str) -> str:
    text = re.sub(r"\\char(\d+)", lambda match: chr(int(match[1])), _MARKUP.sub("", tex))
    return " ".join(re.sub(r"\\(?=[%&#])", "", re.sub(r"\\,|\\newline|~", " ", text)).split())
