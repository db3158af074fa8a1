"""Pack the files for arXiv: those that TeX read, the bibliography that it made, and the key tables."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from aopt.errors import InputError, listing
from aopt.study.manuscript.build import PROVENANCE, STYLE
from aopt.study.publishing.packing import write_tarball

_IMAGES = (".pdf", ".png", ".jpg", ".jpeg", ".eps")
_READ_BY_BIBTEX = (".bib", ".bst")
_ALLOWED_NAME = re.compile(r"[a-zA-Z0-9_+\-.,=/]+")


def _used(folder: Path, names: Iterable[str]) -> list[str]:
    """Return the names of the files that TeX read. arXiv publishes its sources, so drafts and notes stay out."""
    record = folder / "main.fls"
    if record.exists():
        lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
        read = {os.path.normpath(line.removeprefix("INPUT ").strip('"')) for line in lines if line.startswith("INPUT ")}
        return [name for name in names if name in read or name.endswith(_READ_BY_BIBTEX)]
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
    members = {name: folder / name for name in [*used, "main.bbl"] if (folder / name).exists()}
    write_tarball(output, members | {f"anc/{os.path.basename(table)}": Path(table) for table in tables})
