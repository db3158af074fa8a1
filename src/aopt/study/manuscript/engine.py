"""Find a TeX that can build the paper. `./run` loads this file too, so it uses the standard library alone."""

import re
import shutil
import subprocess
from pathlib import Path

APT_PACKAGES = ["texlive-latex-base", "texlive-latex-recommended", "texlive-science", "latexmk"]
INSTALL_LINE = f"sudo apt-get install --no-install-recommends {' '.join(APT_PACKAGES)}"

_STYLES = ["siunitx.sty", "booktabs.sty", "natbib.sty", "caption.sty"]
_SIUNITX = 3


def _has_styles() -> bool:
    found = subprocess.run(["kpsewhich", *_STYLES], capture_output=True, text=True, check=False)
    if found.returncode:
        return False
    siunitx = Path(found.stdout.splitlines()[0]).read_text(errors="replace")
    versions = re.findall(r"\\ProvidesExplPackage\s*\{siunitx\}\s*\{[^}]*\}\s*\{v?(\d+)", siunitx)
    return max(map(int, versions), default=0) >= _SIUNITX


def tex_command() -> list[str] | None:
    """Return the command that typesets the paper, or None if there is none.

    We use latexmk if its TeX has the packages that the paper needs, and otherwise Tectonic.
    """
    tools = all(shutil.which(tool) for tool in ("latexmk", "pdflatex", "bibtex", "kpsewhich"))
    if tools and _has_styles():
        stop_at_errors = ["-interaction=nonstopmode", "-halt-on-error", "-file-line-error"]
        return ["latexmk", "-norc", "-pdf", *stop_at_errors, "-no-shell-escape"]
    return ["tectonic", "--keep-logs", "--keep-intermediates"] if shutil.which("tectonic") else None
