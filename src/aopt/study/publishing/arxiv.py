"""Pack the files for arXiv: those that TeX read, what its tools made, and the numbers of the tables and figures."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from aopt.errors import InputError, listing
from aopt.study.manuscript.tex_logs import text_of
from aopt.study.manuscript.typesetting import PROVENANCE, STYLE, files_read, personal_files
from aopt.study.publishing.packing import write_tarball

_IMAGES = (".pdf", ".png", ".jpg", ".jpeg", ".eps")
# arXiv runs neither BibTeX nor the programs for an index or a glossary, so it needs what they made.
_MADE_BY_TOOLS = ("main.bbl", "main.ind", "main.gls", "main.acr", "main.nls")
_ALLOWED_NAME = re.compile(r"[a-zA-Z0-9_+\-.,=/]+")


def _is_named(file: str, log: str) -> bool:
    return re.search(rf"[ '](\./)?{re.escape(file)}'?$", log, re.MULTILINE) is not None


def _used(folder: Path, names: Iterable[str]) -> list[str]:
    """Return the names of the files that TeX read. arXiv publishes its sources, so drafts and notes stay out."""
    bibliography = text_of(folder / "main.blg")
    names = [name for name in names if not name.endswith((".bib", ".bst")) or _is_named(name, bibliography)]
    if (read := files_read(folder)) is not None:
        return [name for name in names if name in read or name.endswith((".bib", ".bst"))]
    # Tectonic keeps no such record, but its log names each image.
    log = (folder / "main.log").read_text(errors="replace").replace("\n", "")
    return [name for name in names if f"File: {name} " in log or not name.lower().endswith(_IMAGES)]


def pack_arxiv(
    folder: Path, names: Iterable[str], generated: Iterable[str], tables: Iterable[str], output: str
) -> None:
    """Write the package for arXiv, with the `tables` as ancillary files.

    `folder` is where the paper was typeset, from the manuscript's files with these `names` and the `generated` files.
    """
    used = _used(folder, [*names, *map(os.path.basename, generated), PROVENANCE, STYLE])
    if refused := [repr(name) for name in used if not _ALLOWED_NAME.fullmatch(name)]:
        raise InputError(
            f"arXiv takes only a-z A-Z 0-9 _ + - . , = in the name of a file, so rename {listing(refused)}"
        )
    members = {path.name: path for path in personal_files(folder)}
    members |= {name: folder / name for name in [*used, *_MADE_BY_TOOLS] if (folder / name).exists()}
    for table in map(Path, tables):
        members[f"anc/figures/{table.name}" if table.parent.name == "figures" else f"anc/{table.name}"] = table
    write_tarball(output, members)
