"""Run TeX on the manuscript."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from aopt.errors import InputError
from aopt.study.manuscript.engine import INSTALL_LINE, tex_command
from aopt.study.manuscript.latex import definitions, escape, sentence_list
from aopt.study.manuscript.tex_logs import first_fault
from aopt.system.files import atomic

PROVENANCE = "provenance.tex"
STYLE = "aopt.sty"
_PLAIN_NAME = re.compile(r"[\w :.-]+", re.ASCII)


@contextmanager
def typeset(manuscript: Sequence[str], generated: Iterable[str], setting: Mapping[str, Any]) -> Iterator[Path]:
    """Build `main.tex` among copies of the files, so that TeX meets no awkward path and no stale auxiliary file.

    `setting` has the `names` of the manuscript's files within its folder, the `commit` and its `date`, the `configs`
    that the workflow names and the `flags` that add others, the `figures` with their notebooks, whether to `credit`
    those, and the study's `features`. The result is the scratch folder.
    """
    with tempfile.TemporaryDirectory(prefix="aopt") as scratch:
        folder = Path(scratch)
        (folder / PROVENANCE).write_text(_provenance(setting), encoding="utf-8")
        for file in generated:
            shutil.copyfile(file, folder / os.path.basename(file))
        for file, name in zip(manuscript, setting["names"], strict=True):
            if (folder / name).exists():
                raise InputError(f"{file} has the name of a file that the build generates; rename or remove it")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / name)
        if not (folder / STYLE).exists():
            shutil.copyfile(Path(__file__).with_name(STYLE), folder / STYLE)
        _run_tex(folder, setting.get("date", 0))
        for path in outside_files(folder):
            path.open("rb").close()  # The build sees only the files that Python opens.
        yield folder


def _provenance(setting: Mapping[str, Any]) -> str:
    parts = filter(None, [*setting.get("configs", ["config/config.yaml"]), setting["flags"]])
    config = sentence_list([rf"\texttt{{{escape(part)}}}" for part in parts])
    notebooks = {
        f"notebook {Path(file).stem}": escape(figure["notebook"])
        for file, figure in setting["figures"].items()
        if figure["notebook"] and setting.get("credit", True)
    }
    features = {f"study {name}": "" for name in setting.get("features", ()) if _PLAIN_NAME.fullmatch(name)}
    return definitions({"commit": escape(setting["commit"]), "config": config} | notebooks | features)


def files_read(folder: Path) -> list[str] | None:
    """Return the paths of the files that TeX read in this folder, or None under Tectonic, which keeps no record."""
    record = folder / "main.fls"
    if not record.exists():
        return None
    lines = record.read_text(encoding="utf-8", errors="replace").splitlines()
    paths = (os.path.normpath(line.removeprefix("INPUT ").strip('"')) for line in lines if line.startswith("INPUT "))
    return list(dict.fromkeys(paths))


def personal_files(folder: Path) -> list[Path]:
    """Return the files that TeX read from the author's own tree, TEXMFHOME."""
    read = files_read(folder)
    if not read:
        return []
    trees = _trees("$TEXMFHOME")
    return [path for path in map(Path, read) if any(map(path.is_relative_to, trees))]


def outside_files(folder: Path) -> list[Path]:
    """Return the files that TeX or BibTeX read outside this folder and TeX's installation, by latexmk's record."""
    record = folder / "main.fdb_latexmk"
    if not record.exists():
        return []
    paths = map(Path, re.findall(r'^  "(/[^"]*)"', record.read_text(encoding="utf-8", errors="replace"), re.MULTILINE))
    known = {str(folder), *_trees("$TEXMF")} - _trees("$TEXMFHOME")
    return [path for path in paths if path.is_file() and not any(map(path.is_relative_to, known))]


def _trees(variable: str) -> set[str]:
    listed = subprocess.check_output(["kpsewhich", "--expand-path", variable], text=True)
    return set(listed.strip().split(os.pathsep)) - {""}


def _run_tex(folder: Path, date: int) -> None:
    command = tex_command()
    if command is None:
        raise InputError(
            f"no TeX with siunitx 3 was found; build the `figures` target instead, or install it: {INSTALL_LINE}"
        )
    environment = os.environ | {"SOURCE_DATE_EPOCH": str(date), "FORCE_SOURCE_DATE": "1", "max_print_line": "10000"}
    finished = subprocess.run(
        [*command, "main.tex"], cwd=folder, env=environment, stdin=subprocess.DEVNULL, check=False
    )
    if (fault := first_fault(folder)) or finished.returncode:
        raise InputError(fault or f"{command[0]} failed with the exit status {finished.returncode}")


def save_pdf(folder: Path, output: str) -> None:
    with atomic(output) as scratch:
        shutil.copyfile(folder / "main.pdf", scratch)
