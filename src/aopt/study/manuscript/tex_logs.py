"""Reduce TeX's logs to one line that gives the file, the line and the cause of a fault."""

import re
from collections.abc import Iterator
from pathlib import Path

# With -file-line-error an error starts with its place. Without that flag, and for some of LaTeX's, it starts with "!".
_ERROR = re.compile(r"^(?:! |(?P<file>[^\n:]+\.\w+):(?P<line>\d+): )(?P<cause>.+)$", re.MULTILINE)
_CONTEXT = re.compile(r"^l\.(\d+) (?:\.\.\.)?(.*)$", re.MULTILINE)
_UNDEFINED = re.compile(r"Warning: (Citation|Reference) [`'](.+?)' .*undefined on input line (\d+)")
_ANY_UNDEFINED = re.compile(r"Warning: There were undefined (references|citations)")
_BIBTEX = re.compile(r"^(.*?)\n?---line (\d+) of file (\S+)", re.MULTILINE)


def first_fault(folder: Path) -> str | None:
    """Describe the first fault of the TeX run in this folder, or return None if it had none.

    An error comes before any warning, since a run that stops early leaves all its citations undefined.
    """
    log, bibliography = (text_of(folder / name) for name in ("main.log", "main.blg"))
    if error := _ERROR.search(log):
        return _described(folder, log, error)
    if (found := _BIBTEX.search(bibliography)) and not found[3].endswith(".aux"):
        return f"{found[3]}, line {found[2]}: BibTeX says: {found[1].strip()}"
    if found:
        return f"BibTeX says: {found[1].strip()}"
    if found := _UNDEFINED.search(log):
        kind, key, line = found.groups()
        return f"{_place(folder, None, int(line), key)}{kind} '{key}' is undefined"
    # LaTeX only warns of these, but the paper would show question marks. No other warning is a fault.
    return next((line for line in log.splitlines() if _ANY_UNDEFINED.search(line)), None)


def text_of(path: Path) -> str:
    """Return the text of a file that TeX may have written, or none if it did not."""
    return path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""


def _described(folder: Path, log: str, error: re.Match[str]) -> str:
    cause = error["cause"].strip().rstrip(".")
    rest = log[error.end() :]
    # LaTeX reports a missing file with no place, and the stop that follows has one.
    located = error if error["file"] else next((found for found in _ERROR.finditer(rest) if found["file"]), None)
    context = _CONTEXT.search(rest)
    culprit = context[2].strip()[-25:] if context else ""
    if cause == "Undefined control sequence" and (names := re.findall(r"\\[a-zA-Z@]+|\\.", rest.split("\n")[1])):
        culprit = names[-1]
        cause = f"{cause} {culprit}"
    elif quoted := re.search(r"[`'](.+?)'", cause):
        culprit = quoted[1].removesuffix(".tex").removesuffix(".sty")
    elif culprit:
        cause = f"{cause}, at: {culprit}"
    if located:
        return _place(folder, located["file"].removeprefix("./"), int(located["line"]), culprit) + cause
    return (_place(folder, None, int(context[1]), culprit) if context else "") + cause


def _place(folder: Path, file: str | None, line: int, culprit: str) -> str:
    """Name the place of a fault that TeX noticed at this line, which may be the end of a long argument.

    If TeX names no file, we take the one that has the `culprit` text nearest above that line.
    """
    files = [file] if file else [path.relative_to(folder).as_posix() for path in sorted(folder.rglob("*.tex"))]
    places = [(line - number, name, number) for name in files for number in _lines_with(folder / name, culprit)]
    if above := [place for place in places if place[0] >= 0]:
        _, file, line = min(above)
    return f"{file}, line {line}: " if file else ""


def _lines_with(path: Path, text: str) -> Iterator[int]:
    whole = re.compile(re.escape(text) + r"(?![a-zA-Z])")
    for number, line in enumerate(text_of(path).splitlines(), 1):
        if text and whole.search(line):
            yield number
