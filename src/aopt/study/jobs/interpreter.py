"""Set how the workflow and its jobs find Python, its packages and this checkout's sources.

The Snakefile calls this before it imports NumPy itself, so it uses the standard library alone.
"""

import contextlib
import importlib.util
import os
import py_compile
import re
import shlex
import site
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from aopt.study.jobs.surroundings import drop_user_settings, ensure_cache, require_utf8
from aopt.study.tracking.hook.sitecustomize import is_checked_by_content
from aopt.study.tracking.places import CHECKOUT


def prepare_build() -> None:
    """Make this process and its jobs use the right packages and current bytecode, or exit if a package is missing."""
    drop_user_settings()
    ensure_cache()
    _use_own_packages(str(CHECKOUT / "src"))
    _require_packages()
    require_utf8([os.path.relpath(CHECKOUT / "config/config.yaml")])
    _check_bytecode_by_content()
    # Snakemake puts the interpreter's path into commands unquoted, so one with a space is found through PATH instead.
    if shlex.quote(sys.executable) != sys.executable:
        os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
        sys.executable = os.path.basename(sys.executable)


def _use_own_packages(sources: str) -> None:
    """Drop PYTHONPATH and the user's packages, unless Snakemake itself comes from there, as under Spack or Nix."""
    given = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path and path != sources]
    own = site.getsitepackages()
    if any(Path(folder, "snakemake").is_dir() for folder in own):
        foreign = set(map(os.path.abspath, [*given, site.getusersitepackages()])) - {sources, *own}
        sys.path[:] = [path for path in sys.path if path not in foreign]
        os.environ |= {"PYTHONPATH": sources, "PYTHONNOUSERSITE": "1"}
        # Snakemake's Slurm plugin has imported NumPy and pandas already. We must not mix foreign ones with our SciPy.
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")  # This does not wake a lazy module.
            if file and name.partition(".")[0] in ("numpy", "pandas") and foreign & set(map(str, Path(file).parents)):
                del sys.modules[name]
    else:
        os.environ["PYTHONPATH"] = os.pathsep.join([sources, *given])


def _require_packages() -> None:
    """Exit with the command that installs what the workflow needs, if some of that is missing."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    required = project["dependencies"] + project["optional-dependencies"]["workflow"]
    names = [re.split(r"[^\w.-]", requirement)[0] for requirement in required]
    # Snakemake is running, and its plugins are needed only on a cluster.
    missing = [name for name in names if not (name.startswith("snakemake") or any(metadata.distributions(name=name)))]
    if missing:
        command = shlex.join([sys.executable, "-m", "pip", "install", "-e", f"{CHECKOUT}[workflow]"])
        sys.exit(f"error: the workflow needs packages that are missing here, such as {missing[0]}; run: {command}")


def _check_bytecode_by_content() -> None:
    """Compile the sources to bytecode that holds a hash of their text.

    Without a hash, Python trusts any bytecode whose source has the same date and size.
    """
    for source in (CHECKOUT / "src").rglob("*.py"):
        with contextlib.suppress(OSError):  # Where no bytecode can be written, none can go stale.
            if not is_checked_by_content(importlib.util.cache_from_source(str(source))):
                py_compile.compile(str(source), quiet=2, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
