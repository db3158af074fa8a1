"""Set how the workflow and its jobs find Python, its packages and this checkout's sources.

The Snakefile calls this before NumPy is imported, so it uses the standard library alone.
"""

import contextlib
import importlib.util
import os
import py_compile
import shlex
import site
import sys
from pathlib import Path

from aopt.study.tracking.hook.sitecustomize import is_checked_by_content


def prepare_interpreter(sources: str, started_in: str = ".") -> None:
    _use_own_packages(sources, started_in)
    _check_bytecode_by_content(sources)
    # Snakemake puts the interpreter's path into commands unquoted, so one with a space is found through PATH instead.
    if shlex.quote(sys.executable) != sys.executable:
        os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
        sys.executable = os.path.basename(sys.executable)


def _use_own_packages(sources: str, started_in: str) -> None:
    """Drop PYTHONPATH and the user's packages, unless Snakemake itself comes from there, as under Spack or Nix."""
    given = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path and path != sources]
    own = site.getsitepackages()
    if any(Path(folder, "snakemake").is_dir() for folder in own):
        foreign = set(map(os.path.abspath, [*given, site.getusersitepackages()])) - {sources, *own}
        sys.path[:] = [path for path in sys.path if path not in foreign]
        os.environ |= {"PYTHONPATH": sources, "PYTHONNOUSERSITE": "1"}
        # Snakemake's Slurm plugin imports pandas before the Snakefile is read, and only a new start undoes that.
        loaded = (getattr(sys.modules.get(name), "__file__", None) for name in ("numpy", "pandas"))
        if any(str(Path(file).parents[1]) in foreign for file in loaded if file):
            os.chdir(started_in)
            os.execv(sys.executable, sys.orig_argv)
    else:
        os.environ["PYTHONPATH"] = os.pathsep.join([sources, *given])


def _check_bytecode_by_content(sources: str) -> None:
    """Compile the sources to bytecode that holds a hash of their text.

    Without a hash, Python trusts any bytecode whose source has the same date and size.
    """
    for source in Path(sources).rglob("*.py"):
        with contextlib.suppress(OSError):  # Where no bytecode can be written, none can go stale.
            if not is_checked_by_content(importlib.util.cache_from_source(str(source))):
                py_compile.compile(str(source), quiet=2, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
