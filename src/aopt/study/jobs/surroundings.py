"""Keep a user's settings from breaking or changing a build.

`./run` loads this file before anything is installed, so it uses the standard library alone.
"""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

# Each of these changes what Python, Numba, Matplotlib or TeX loads or does.
_DROPPED = (
    *("PYTHONHOME", "PYTHONOPTIMIZE", "PYTHONWARNINGS", "PYTHONINSPECT", "PYTHONIOENCODING", "PYTHONSTARTUP"),
    *("MPLBACKEND", "MATPLOTLIBRC"),
    *("TEXINPUTS", "BIBINPUTS", "BSTINPUTS", "SOURCE_DATE_EPOCH"),
)
_THREADED = ("OMP", "OPENBLAS", "GOTO", "MKL", "BLIS", "NUMEXPR", "NUMBA", "JULIA", "RAYON")


def drop_user_settings() -> None:
    for name in list(os.environ):
        if name in _DROPPED or name.startswith("NUMBA_"):
            del os.environ[name]
    os.environ["PYTHONUTF8"] = "1"


def use_one_thread() -> None:
    """Give one thread to each library of this job, and to each program that it starts. Call this before NumPy loads."""
    for library in _THREADED:
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"


def ensure_cache() -> None:
    """Move the tools' caches from the home folder into the working one, if they cannot be written there."""
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = os.path.abspath(".snakemake/cache")


def require_utf8(configs: Iterable[str]) -> None:
    """Exit with a clear message if a config is not UTF-8.

    Snakemake would give a traceback that does not name the file.
    """
    for config in filter(os.path.isfile, configs):
        data = Path(config).read_bytes()
        try:
            data.decode("utf-8")
        except UnicodeDecodeError as error:
            likely = "UTF-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "Windows-1252"
            line = data.count(b"\n", 0, error.start) + 1
            raise SystemExit(
                f"error: {config} is not UTF-8: line {line} looks like {likely}. Save the file as UTF-8"
            ) from None
