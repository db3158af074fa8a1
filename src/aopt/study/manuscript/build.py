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
from aopt.study.manuscript.errors import first_fault
from aopt.study.manuscript.latex import definitions, escape
from aopt.system.files import atomic

PROVENANCE = "provenance.tex"
STYLE = "aopt.sty"
_PLAIN_NAME = re.compile(r"[\w :.-]+", re.ASCII)


@contextmanager
def typeset(manuscript: Sequence[str], generated: Iterable[str], setting: Mapping[str, Any]) -> Iterator[Path]:
    """Build `main.tex` among copies of the files, so that TeX meets no awkward path and no stale auxiliary file.

    `setting` has the `names` of the manuscript's files within its folder, the `commit`, the config's `flags`, the
    `figures` with their notebooks, and the study's `features`. The result is the scratch folder.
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
        _run_tex(folder)
        yield folder


def _provenance(setting: Mapping[str, Any]) -> str:
    config = rf"\texttt{{config/config.yaml}}{' and ' * bool(setting['flags'])}\texttt{{{escape(setting['flags'])}}}"
    notebooks = {
        f"notebook {Path(file).stem}": escape(figure["notebook"])
        for file, figure in setting["figures"].items()
        if figure["notebook"]
    }
    features = {f"study {name}": "" for name in setting.get("features", ()) if _PLAIN_NAME.fullmatch(name)}
    return definitions({"commit": escape(setting["commit"]), "config": config} | notebooks | features)


def _run_tex(folder: Path) -> None:
    command = tex_command()
    if command is None:
        raise InputError(
            f"no TeX with siunitx 3 was found; build the `figures` target instead, or install it: {INSTALL_LINE}"
        )
    environment = os.environ | {"SOURCE_DATE_EPOCH": "0", "FORCE_SOURCE_DATE": "1", "max_print_line": "10000"}
    finished = subprocess.run(
        [*command, "main.tex"], cwd=folder, env=environment, stdin=subprocess.DEVNULL, check=False
    )
    if (fault := first_fault(folder)) or finished.returncode:
        raise InputError(fault or f"{command[0]} failed with the exit status {finished.returncode}")


def save_pdf(folder: Path, output: str) -> None:
    with atomic(output) as scratch:
        shutil.copyfile(folder / "main.pdf", scratch)


def build_paper(files: Iterable[str], output: str) -> None:
    """Build the PDF from a flat list of files, with no account of where they came from."""
    setting = {"names": [], "commit": "unrecorded sources", "flags": "", "figures": {}}
    with typeset([], files, setting) as folder:
        save_pdf(folder, output)
