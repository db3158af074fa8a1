"""A user's notebook needs no rule: the manuscript asks for it, by `\\result{NAME key}` or `\\plot{NAME}`."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from aopt.study.needs.scan import Needs

# A notebook waits for each table that its text names, in a comment too.
_TABLE = re.compile(r"\b(?:tables|experiments)/[\w-]+")
_EXPERIMENT = re.compile(r"""\bexperiment\(\s*\\?["']([\w-]+)""")


@dataclass(frozen=True)
class OwnNotebook:
    """A notebook, with the stems of the figures that it must draw and the names of the tables that it reads."""

    path: Path
    figures: list[str]
    is_quoted: bool
    tables: set[str]

    def reads(self, result: str) -> bool:
        """Tell whether it reads this result, whose path is given within the results folder."""
        return any(result.startswith((f"{table}.", f"{table}/")) for table in self.tables)


def own_notebooks(
    needs: Needs, folders: Iterable[Path], claimed: Collection[Path], drawn: Collection[str]
) -> dict[str, OwnNotebook]:
    """Find the user's notebooks that the manuscript asks for.

    Leave out the notebooks that a rule has already `claimed`, and the figures that a rule has already `drawn`.
    """
    paths: dict[str, Path] = {}
    for path in (path for folder in folders for path in [*sorted(folder.glob("*.py")), *folder.glob("*.ipynb")]):
        paths.setdefault(path.stem, path)
    stems = {name.removesuffix(".pdf") for name in needs.plots | needs.images}.difference(drawn)
    taken = {path.resolve() for path in claimed}
    found = {}
    for name in sorted(paths, key=len, reverse=True):  # the figure a-b belongs to a-b.py before it does to a.py
        figures = sorted(stem for stem in stems if re.fullmatch(rf"{re.escape(name)}(-[\w-]+)?", stem))
        is_quoted = any(f"{key} ".startswith(f"{name} ") for key in needs.keys)
        if paths[name].resolve() not in taken and (figures or is_quoted):
            stems.difference_update(figures)
            text = paths[name].read_text(encoding="utf-8", errors="replace")
            tables = {*_TABLE.findall(text), *(f"experiments/{each}" for each in _EXPERIMENT.findall(text))}
            found[name] = OwnNotebook(paths[name], figures, is_quoted, tables)
    return found
