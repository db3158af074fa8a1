"""Describe what a copy of the paper is built from: its files, the commit and the config."""

import calendar
import datetime
import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

# TeX and editors leave these in paper/ when it is compiled by hand. A stale .bbl or .aux would change the build.
_LEFTOVERS = re.compile(r"\.(aux|bbl|blg|fls|fdb_latexmk|log|out|toc|xdv|synctex\.gz)$|~$|^main\.(pdf|map)$")
# A new file in one of these can change the paper before it is committed.
_SOURCE_FOLDERS = ("src", "paper", "notebooks", "workflow", "config")


def manuscript_files(folder: Path) -> dict[str, str]:
    """Return the path of each file in the manuscript's folder and below, keyed by its name within that folder."""
    files = {}
    for place, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(place, name) for name in names if not name.startswith(".")):
            name = path.relative_to(folder).as_posix()
            if not _LEFTOVERS.search(name):
                files[name] = str(path)
    return dict(sorted(files.items()))


def _git(root: Path, *arguments: str) -> str | None:
    environment = {name: value for name, value in os.environ.items() if name not in ("GIT_DIR", "GIT_WORK_TREE")}
    command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
    try:
        return subprocess.check_output(command, env=environment, stderr=subprocess.DEVNULL, errors="replace").strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def sources(root: Path, workflow: Path, own_files: tuple[str, ...]) -> str:
    """Describe our checkout at `root`, and the folder of the `workflow` if that uses ours as a module."""
    if root.samefile(workflow):
        return commit(root, own_files)
    return f"{commit(workflow, (*own_files, str(workflow / 'Snakefile')))}, and from aopt's {commit(root)}"


@cache
def commit(root: Path, own_files: tuple[str, ...] = ()) -> str:
    """Describe the checkout's commit and its state. The `own_files` are those that the config names."""
    # The prefix is empty only at the top of a repository; a ZIP may have been unpacked inside another one.
    head = _git(root, "rev-parse", "HEAD") if _git(root, "rev-parse", "--show-prefix") == "" else None
    if head is not None:
        edited = _git(root, "status", "--porcelain", "--untracked-files=no")
        paths = [Path(file).resolve() for file in own_files if os.path.exists(file)]
        within = [str(path) for path in paths if path.is_relative_to(root.resolve())]
        added = _git(root, "ls-files", "--others", "--exclude-standard", "--", *_SOURCE_FOLDERS, *within)
        state = "unchanged" if edited == added == "" else "with uncommitted changes"
        if len(within) < len(paths):
            state += ", and from files outside the repository"
        return f"commit {head[:12]}, {state}"
    exported = root / "paper/.commit"  # `git archive` writes the commit there
    if exported.exists() and re.fullmatch(r"[0-9a-f]{40,}", written := exported.read_text().strip()):
        return f"an export of commit {written[:12]}, in which changes cannot be told"
    return "sources outside git, of an unknown commit"


def date(workflow: Path) -> int:
    """Return the time of the workflow's commit, for TeX's `\\today`. Without a commit, return the start of this day."""
    if _git(workflow, "rev-parse", "--show-prefix") == "" and (
        committed := _git(workflow, "log", "-1", "--format=%ct")
    ):
        return int(committed)
    return calendar.timegm(datetime.date.today().timetuple())


def uncommitted(files: Iterable[Path], repositories: Iterable[Path]) -> list[Path]:
    """Return those of the files that the commit of none of these repositories holds as they are."""
    held: set[Path] = set()
    for root in repositories:
        if _git(root, "rev-parse", "--show-prefix") == "":
            tracked = _git(root, "ls-tree", "-r", "-z", "--name-only", "HEAD") or ""
            edited = _git(root, "diff", "-z", "--name-only", "HEAD") or ""
            held.update(root.absolute() / name for name in set(tracked.split("\0")) - set(edited.split("\0")))
    held = set(map(Path.resolve, held))
    return [file for file in files if file.resolve() not in held]


def config_flags(root: Path, files: Iterable[os.PathLike[str]], overrides: Sequence[str]) -> str:
    """Return the flags that choose this config. A file outside the checkout is named without its folder."""
    paths = [Path(file).resolve() for file in files]
    names = [
        str(path.relative_to(root.resolve())) if path.is_relative_to(root.resolve()) else path.name for path in paths
    ]
    flags = ["--configfile", *names] if names else []
    if overrides:
        flags += ["--config", *overrides]
    return shlex.join(flags)
