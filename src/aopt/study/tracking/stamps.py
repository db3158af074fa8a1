"""A stamp says what made a result. Stamps lie in the results folder, so they travel with it."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from aopt.study.store import FORMAT_VERSION
from aopt.study.tracking.origins import Origin
from aopt.study.tracking.usage import Usage
from aopt.system.files import PathLike, write_text


@dataclass(frozen=True)
class Stamp:
    """A record of what made one result: what its rule declared (`origin`) and what its job used (`usage`).

    Both are None in the stamp of an earlier release, which this one cannot compare.
    """

    sha256: str | None  # the digest of the result itself
    made_from: list[str]  # the results among its inputs, relative to the results folder
    versions: dict[str, str | None]
    origin: Origin | None
    usage: Usage | None


class Stamps:
    """The stamps of one results folder: that of `RESULTS/x` is `RESULTS/stamps/x.json`.

    Relative paths start at the folder that was current at first, since a job with `shadow` runs in another.
    """

    def __init__(self, results: PathLike) -> None:
        self._start = Path.cwd()
        self._results = self._start / results

    def name(self, result: PathLike) -> str:
        return os.path.relpath(self._start / result, self._results)

    def path(self, result: PathLike) -> Path:
        name = self.name(result).replace("../", "_parent/")  # a user's rule may write outside the folder
        return self._results / "stamps" / f"{name}.json"

    def read(self, result: PathLike) -> Stamp | None:
        """Return the result's stamp, or None if it has none that this release can read."""
        try:
            stored = json.loads(self.path(result).read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                return None
            origin = Origin(**stored["origin"]) if "usage" in stored else None
            usage = Usage(**stored["usage"]) if "usage" in stored else None
            return Stamp(stored["sha256"], stored["made_from"], stored["versions"], origin, usage)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, result: PathLike, stamp: Stamp) -> None:
        self.path(result).parent.mkdir(parents=True, exist_ok=True)
        write_text(self.path(result), json.dumps({"format_version": FORMAT_VERSION, **asdict(stamp)}, indent=2) + "\n")

    def remove(self, result: PathLike) -> None:
        self.path(result).unlink(missing_ok=True)

    def ancestry(self, results: Iterable[PathLike]) -> dict[str, Stamp]:
        """Return the stamps of these results and of all that they were made from, by path within the results folder."""
        pending = [self.name(result) for result in results if self.path(result).exists()]
        found: dict[str, Stamp] = {}
        while pending:
            name = pending.pop()
            if name not in found and (stamp := self.read(self._results / name)):
                found[name] = stamp
                pending += stamp.made_from
        return dict(sorted(found.items()))

    def files(self, results: Iterable[PathLike]) -> list[str]:
        """List what another clone needs to reuse these results: their ancestry, and its stamps."""
        made = [self._results / name for name in self.ancestry(results)]
        within = [path for result in made if result.is_dir() for path in sorted(result.rglob("*"))]
        return [self.name(path) for path in [*made, *within, *map(self.path, made)] if path.is_file()]


def versions_used(stamps: Iterable[Stamp]) -> dict[str, list[str]]:
    """Return each library's versions among these stamps."""
    used: dict[str, set[str]] = {}
    for stamp in stamps:
        for library, version in stamp.versions.items():
            if version is not None:
                used.setdefault(library, set()).add(version)
    return {library: sorted(found) for library, found in used.items()}
