"""Tell Snakemake which results are out of date by their stamps, through one more input file for each job.

A result's stamp (`stamps.py`) records what made it. The job's trigger is dated long ago while that record still holds,
and is newer than the result once it does not.
"""

import atexit
import inspect
import os
import re
import socket
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from aopt.errors import listing
from aopt.study.tracking.dates import LONG_AGO, TICK, date_of, set_date, settle_dates
from aopt.study.tracking.digests import digest
from aopt.study.tracking.inspection import Inspection
from aopt.study.tracking.places import RESULTS_VARIABLE, WORK_VARIABLE
from aopt.study.tracking.stamps import Stamp, Usage, versions_used
from aopt.study.versions import versions

# This variable names the process that plans the build. The Snakemake within a cluster job inherits it.
PLANNER_VARIABLE = "AOPT_PLANNER"

_FOLDER = ".snakemake/triggers/"
_WILDCARD = re.compile(r"\{(\w+)(,(?:[^{}]|\{[^{}]*\})*)?\}")  # Its constraint may have braces, as in `{n,\d{3}}`.
_PRODUCTS = ("paper.pdf", "benchmark.md", "arxiv.tar.gz", "archive.tar.gz", "explore.html")
# These reasons usually hold for a whole build, so each is given once.
_NO_STAMP = (
    "no stamp shows what made them. They are from an earlier release or an interrupted job, or were copied without the "
    "folder `stamps`"
)
_OLD_STAMP = (
    "an earlier release made them, and its stamps cannot be compared with ours. This happens once. Until then the "
    "results still open, so copy the folder if you want to keep them"
)


def start_tracking(results: str, is_made: Callable[[str], bool]) -> None:
    """Prepare the build of this folder of results. The Snakefile calls this once, before Snakemake reads any date.

    `is_made` tells whether a rule makes a file.
    """
    os.environ[WORK_VARIABLE] = os.getcwd()
    os.environ[RESULTS_VARIABLE] = os.path.abspath(results)
    # A job in this folder inherits its planner. A build that a job starts in another folder plans for itself.
    if not os.environ.get(PLANNER_VARIABLE, "").endswith(f" in {os.getcwd()}"):
        os.environ[PLANNER_VARIABLE] = _this_process()
    if is_planner():
        _plan.cache_clear()
        _plan().is_made = is_made
        settle_dates(_plan().inspection)
        if "--touch" in sys.argv:
            print("warning: --touch has no effect on results that are judged by their stamps.", file=sys.stderr)


def is_planner() -> bool:
    """Tell whether this Snakemake decides what to run. The one within a job reads the rules again, but is told."""
    return os.environ[PLANNER_VARIABLE] == _this_process()


def _this_process() -> str:
    return f"{os.getpid()} on {socket.gethostname()} in {os.getcwd()}"


def trigger(rule: Any, wildcards: Any) -> str:
    """Return the path of a job's trigger file, for `input: lambda wildcards: trigger(rules.NAME, wildcards)`.

    The file is newer than the job's results if their stamps are out of date, and is otherwise very old.
    """
    outputs = _concrete(list(rule.output), wildcards)
    # Each trigger has a folder of its own, since Snakemake lists a folder once and would miss the files added later.
    path = f"{_FOLDER}{outputs[0].replace('../', '_parent/').lstrip('/')}/trigger"
    if is_planner():
        try:
            _plan().judge(rule, wildcards, outputs, Path(path))
        except Exception as error:
            # Snakemake would take a failed input function for a rule that does not apply, and keep the old result.
            sys.exit(f"error: cannot tell whether {outputs[0]} is current: {type(error).__name__}: {error}")
    return path


def is_trigger(file: str) -> bool:
    return _FOLDER in str(file)


def named(parameters: Any) -> dict[str, Any]:
    """Return a rule's parameters by name. Those without a name come first, and go by their position."""
    unnamed = list(parameters)[: len(parameters) - len(parameters.keys())]
    return {str(position): value for position, value in enumerate(unnamed)} | dict(parameters.items())


def _concrete(value: Any, wildcards: Any) -> Any:
    """Return the value that an output, input or parameter of a rule has in one job."""
    if callable(value):
        return value(wildcards)
    if isinstance(value, list):
        return [_concrete(item, wildcards) for item in value]
    if isinstance(value, str):
        return _WILDCARD.sub(lambda found: wildcards.get(found[1], found[0]), value)
    return value


def _files(value: Any) -> list[str]:
    if isinstance(value, str | os.PathLike):
        return [str(value)]
    return [file for item in (value.values() if isinstance(value, dict) else value) for file in _files(item)]


def _changed_parameters(used: Usage, parameters: dict[str, Any], wildcards: Any) -> Iterator[str]:
    yield from (f"the parameter {name} is gone" for name in used.parameters if name not in parameters)
    for name, declared in parameters.items():
        arguments = inspect.signature(declared).parameters if callable(declared) else {}
        # As in Snakemake, a function of the job's files or resources is no parameter of its own.
        if not {"input", "output", "threads", "resources"}.isdisjoint(_required(arguments)):
            continue
        value = _concrete(declared, wildcards)
        # A cap on time that the job did not reach may rise without changing the result.
        is_harmless = name in used.floors and value >= used.floors[name]
        if digest(value) != used.parameters.get(name) and not is_harmless:
            yield f"the parameter {name} has changed"


def _required(arguments: Any) -> list[str]:
    return [name for name, argument in arguments.items() if argument.default is argument.empty]


class _Plan:
    """The results that this build has asked about, and what it tells the user of them."""

    is_made: Callable[[str], bool]  # `start_tracking` sets this before any job is judged.

    def __init__(self) -> None:
        self.inspection = Inspection()
        self._stamps: dict[str, Stamp | None] = {}  # as they were before the build
        self._stamp_dates: dict[str, int] = {}
        self._stale: set[str] = set()
        self._explained: set[str] = set()
        atexit.register(self._conclude)

    def judge(self, rule: Any, wildcards: Any, outputs: list[str], path: Path) -> None:
        """Say why a job is out of date, if it is, and write and date its trigger at `path`."""
        if outputs[0] in self._stamps:
            return
        self._stamps |= {output: self.inspection.stamps.read(output) for output in outputs}
        self._stamp_dates |= {output: self._stamp_date(output) for output in outputs}
        reasons = list(dict.fromkeys(reason for output in outputs for reason in self._reasons(rule, wildcards, output)))
        path.parent.mkdir(parents=True, exist_ok=True)
        if not reasons:
            path.write_text("The stamps give no reason to run this job.\n")
            set_date(str(path), LONG_AGO)
            return
        self._stale.update(outputs)
        self._explain(outputs[0], reasons)
        # Snakemake ignores a newer input whose content is the same, so the text holds the time.
        path.write_text("".join(f"{line}\n" for line in [*reasons, time.time_ns()]), encoding="utf-8")
        for output in outputs:  # The result must be older than its trigger, even on a coarse or a skewed clock.
            if date_of(output) >= date_of(str(path)):
                set_date(output, date_of(str(path)) - TICK)

    def _stamp_date(self, output: str) -> int:
        return date_of(str(self.inspection.stamps.path(output)))

    def _reasons(self, rule: Any, wildcards: Any, output: str) -> Iterator[str]:
        """A job that has never run has no reason here, since Snakemake sees for itself that its output is missing."""
        stamp = self._stamps[output]
        if stamp is None:
            if os.path.exists(output):
                yield _NO_STAMP
        elif stamp.used is None:
            yield _OLD_STAMP
        elif stamp.sha256 not in (None, self.inspection.digest("data", os.path.abspath(output))):
            yield f"{output} was altered after it was made"
        else:
            inputs = [file for file in _files(_concrete(list(rule.input), wildcards)) if not is_trigger(file)]
            self._require_sources(output, stamp.used, inputs)
            yield from _changed_parameters(stamp.used, named(rule.params), wildcards)
            yield from self.inspection.changed_inputs(stamp.used, inputs)
            yield from self.inspection.changes(stamp.used)
            yield from stamp.used.again  # The job itself asked to be run again.

    def _require_sources(self, output: str, used: Usage, inputs: list[str]) -> None:
        """Exit if a source of the result is gone, since Snakemake would keep the result however stale it became."""
        for file in inputs:
            # Snakemake fetches the files in its own folder from storage.
            if os.path.exists(file) or file.startswith(".snakemake") or self.is_made(file):
                continue
            recorded = {self.inspection.places.path(name) for name, _ in used.inputs}
            if os.path.abspath(file) in recorded and os.path.exists(output):
                sys.exit(f"error: {output} was made from {file}, which is missing; restore it, or delete that result")

    def _explain(self, output: str, reasons: list[str]) -> None:
        if reasons[0] not in (_NO_STAMP, _OLD_STAMP):
            print(f"{output} is out of date: {listing(reasons, 3, '; ')}.", file=sys.stderr)
        elif reasons[0] not in self._explained:
            self._explained.add(reasons[0])
            print(f"Results such as {output} are out of date: {reasons[0]}.", file=sys.stderr)

    def _conclude(self) -> None:
        """Print the build's last lines. Snakemake's `onsuccess` runs neither in a module nor if nothing was to do."""
        now = Inspection()
        stamps = {output: stamp for output in self._stamps if (stamp := now.stamps.read(output))}
        made = [output for output in stamps if self._stamp_date(output) != self._stamp_dates[output]]
        kept = [output for output in stamps if output not in made and output not in self._stale]
        usages = {output: used for output in [*kept, *made] if (used := stamps[output].used)}
        lines = [f"warning: {note}" for used in usages.values() for note in used.notes]
        other_versions = [
            f"{library} {version} (here {versions().get(library)})"
            for library, found in versions_used(stamps[output] for output in kept).items()
            for version in found
            if versions().get(library) not in (version, None)
        ]
        if other_versions:
            lines.append(f"Keeping results made with the same pins but other versions: {', '.join(other_versions)}.")
        changed = [f"{output} ({found[0]})" for output, used in usages.items() if (found := now.all_changes(used))]
        if changed:
            lines.append(f"warning: the build is already out of date, so run it again: {listing(changed, 2)}")
        else:
            lines += [f"Built {output}" for output in made if now.stamps.name(output) in _PRODUCTS]
        for line in dict.fromkeys(lines):
            print(line, file=sys.stderr)


@cache
def _plan() -> _Plan:
    return _Plan()
