"""What a job used, taken from its record, and whether any of that has changed since."""

import os
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from aopt.study.tracking import packages
from aopt.study.tracking.digests import code_digest, listing_digest
from aopt.study.tracking.hook import sitecustomize
from aopt.study.tracking.recording import Event

# Libraries read fonts, settings and caches from these places. They differ between machines, and are no part of a study.
_SYSTEM = ("/proc", "/sys", "/dev", "/run/user", "/var/cache", "/System", "/Library", "/private/etc")
_IN_EACH_PREFIX = ("bin", "etc", "lib", "lib64", "share")
_IN_HOME = (".cache", ".config", ".local", ".fonts", ".ipython", ".jupyter", ".matplotlib", "Library/Caches")
_CACHE_VARIABLES = ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
_SCRATCH = {".snakemake", "__pycache__"}
_RESULTS = "{results}/"


class Places:
    """A naming of files under which a stamp still holds when the checkout moves, or its results go to another clone."""

    def __init__(self, checkout: str, work: str, results: str) -> None:
        self._folders = {"{work}/": work, "": checkout, _RESULTS: os.path.join(work, results)}
        prefixes = ("/", "/usr", "/usr/local", sys.prefix, sys.base_prefix)
        ignored = [
            *_SYSTEM,
            *(os.path.join(prefix, name) for prefix in prefixes for name in _IN_EACH_PREFIX),
            *(os.path.expanduser(f"~/{name}") for name in _IN_HOME),
            *filter(None, map(os.environ.get, _CACHE_VARIABLES)),
            os.path.dirname(sitecustomize.__file__),
        ]
        labelled = [*((None, folder) for folder in ignored), *self._folders.items()]
        self._labels = {
            spelling(folder): label for label, folder in labelled for spelling in (os.path.abspath, os.path.realpath)
        }

    def name(self, path: str) -> str | None:
        """Return the name of an absolute path, by the nearest folder that we know. None says to ignore the file."""
        folder = next((folder for folder in (Path(path), *Path(path).parents) if str(folder) in self._labels), None)
        within = Path(path) if folder is None else Path(path).relative_to(folder)
        label = "" if folder is None else self._labels[str(folder)]
        return None if label is None or _SCRATCH.intersection(within.parts) else f"{label}{within}"

    def path(self, name: str) -> str:
        label = next((label for label in self._folders if label and name.startswith(label)), "")
        return os.path.abspath(os.path.join(self._folders[label], name.removeprefix(label)))

    def shown(self, name: str) -> str:
        """Return the name as the user would type it in the working folder."""
        return name if os.path.isabs(name) else os.path.relpath(self.path(name), self._folders["{work}/"])


@dataclass
class Usage:
    """The digests of what a job used beyond its declared inputs, by the names that `Places` gives."""

    code: dict[str, str | None] = field(default_factory=dict)
    data: dict[str, str | None] = field(default_factory=dict)  # None for a file that the job looked for in vain
    folders: dict[str, str | None] = field(default_factory=dict)  # the folders that the job listed
    pins: dict[str, list[str]] = field(default_factory=dict)  # the pinned versions of the distributions that it loaded
    unpinned: dict[str, str] = field(default_factory=dict)  # the digests of the other distributions that it loaded
    floors: dict[str, float] = field(default_factory=dict)  # a parameter gives the same result from this value up
    notes: list[str] = field(default_factory=list)  # every build that holds the result repeats these at its end
    again: list[str] = field(default_factory=list)  # the job's own reasons why the next build should rerun it


class ChangedMeanwhileError(Exception):
    """A file changed after the job had read it, so its digest would not describe the result."""


class Inspection:
    """One look at the files and packages that jobs may use. Take a new look to see later edits."""

    def __init__(self, places: Places, pins: str, content: Callable[[str], str | None]) -> None:
        self._places = places
        self._pins = packages.read_pins(pins)
        self._readers = {"code": code_digest, "data": content, "folder": listing_digest}
        self._digests: dict[tuple[str, str], str | None] = {}

    def _digest(self, kind: str, name: str) -> str | None:
        if (kind, name) not in self._digests:
            self._digests[kind, name] = self._readers[kind](self._places.path(name))
        return self._digests[kind, name]

    def usage(self, events: Iterable[Event], declared: Collection[str]) -> Usage:
        """Turn a job's record into digests. `declared` has the absolute paths of its inputs, outputs and logs."""
        subjects: dict[str, dict[str, object]] = {}
        for kind, subject, detail in events:
            subjects.setdefault(kind, {}).setdefault(subject, detail)
        known = {*declared, *subjects.get("wrote", ())}
        code = self._files("code", subjects.get("code", {}), known)
        # Python reads the source of a module again to show a traceback, which does not make it data.
        data = self._files("data", subjects.get("data", {}), {*known, *subjects.get("code", ())})
        usage = Usage(code, data, self._files("folder", subjects.get("folder", {}), known))
        usage.floors = {name: float(str(least)) for name, least in subjects.get("floor", {}).items()}
        usage.notes = list(subjects.get("note", ()))
        usage.again = list(subjects.get("again", ()))
        self._add_packages(usage, list(filter(packages.is_ours, subjects.get("package", ()))))
        return usage

    def _files(self, kind: str, versions: Mapping[str, object], known: set[str]) -> dict[str, str | None]:
        digests = {}
        for path, version in sorted(versions.items()):
            name = self._places.name(path)
            if name is None or not known.isdisjoint(map(str, (path, *Path(path).parents))):
                continue
            if kind == "folder":
                if os.path.isdir(path) and not name.startswith(_RESULTS):  # other jobs fill the results meanwhile
                    digests[name] = self._digest(kind, name)
            elif os.path.isfile(path):
                digests[name] = self._digest(kind, name)
                if sitecustomize.version_of(path) != version:
                    raise ChangedMeanwhileError(self._places.shown(name))
            elif version is None and not name.startswith(tempfile.gettempdir()):
                digests[name] = None
        return digests

    def _add_packages(self, usage: Usage, folders: list[str]) -> None:
        owners = packages.owners(map(os.path.basename, folders))
        for owner in owners:
            if pinned := self._pins.get(owner.name):
                usage.pins[owner.name] = [owner.version] if owner.version in pinned else pinned
            else:
                usage.unpinned[owner.name] = owner.digest
        # A package that was copied into site-packages by hand has no distribution, so it counts by its content.
        owned = {"__pycache__"}.union(*(owner.tops for owner in owners))
        for folder in folders:
            if os.path.basename(folder) not in owned and not folder.endswith("-info") and os.path.exists(folder):
                usage.data[folder] = self._digest("data", folder)

    def changes(self, usage: Usage) -> Iterator[str]:
        """Say what differs now from what the job used."""
        for kind, digests, wording in (
            ("code", usage.code, "the code in {} has changed"),
            ("data", usage.data, "{}, which it reads, has changed"),
            ("folder", usage.folders, "the folder {} holds other files"),
        ):
            changed = (name for name, digest in digests.items() if self._digest(kind, name) != digest)
            for shown in map(self._places.shown, changed):  # a module is named as Python imports it
                yield wording.format(shown.removeprefix("src/") if kind == "code" else shown)
        for name, versions in usage.pins.items():
            if not set(versions) <= set(self._pins.get(name, ())):
                yield f"the pin of {name} has changed"
        for name, digest in usage.unpinned.items():
            if name not in packages.installed() or packages.installed()[name].digest != digest:
                yield f"the installed package {name} has changed"
