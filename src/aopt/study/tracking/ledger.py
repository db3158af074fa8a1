"""Stamping each job's results, and judging by the stamps whether they are still current."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from aopt.study import store
from aopt.study.tracking.digests import content_digest
from aopt.study.tracking.origins import differences, origin_of
from aopt.study.tracking.recording import Event, recording
from aopt.study.tracking.stamps import Stamp, Stamps
from aopt.study.tracking.usage import ChangedMeanwhileError, Inspection, Places, Usage

NO_STAMP = "no stamp shows what made it"
OLD_STAMP = "an earlier release made it"

_EMPTY_FILE = hashlib.sha256().hexdigest()


class Ledger:
    """The stamps of one build. Create it in the working folder. Its jobs are Snakemake's."""

    def __init__(self, checkout: str, results: str, pins: str) -> None:
        self._work = os.getcwd()
        self._pins = os.path.abspath(pins)
        self._places = Places(checkout, self._work, results)
        self.stamps = Stamps(results)

    def _absolute(self, file: str) -> str:
        return os.path.normpath(os.path.join(self._work, file))

    def _content(self, file: str) -> str | None:
        """Return a file's digest. A result that was deleted to save space is known by its stamp."""
        if os.path.exists(self._absolute(file)):
            return content_digest(self._absolute(file))
        stamp = self.stamps.read(file)
        return None if stamp is None else stamp.sha256

    def look(self) -> Callable[[Any], list[str]]:
        """Return a function that lists the reasons to rerun a job. It reads each file once, so it sees no later edit.

        A job that has never run has no reason here, since Snakemake sees for itself that its output is missing.
        """
        content = cache(self._content)
        inspection = Inspection(self._places, self._pins, content)

        def reasons(job: Any) -> list[str]:
            found = []
            origin = cache(lambda: origin_of(job, content))
            for output in map(str, job.output if has_action(job.rule) else ()):
                stamp = self.stamps.read(output)
                if stamp is None:
                    found += [NO_STAMP] * os.path.exists(self._absolute(output))
                elif stamp.origin is None or stamp.usage is None:
                    found.append(OLD_STAMP)
                elif stamp.sha256 != content(output):
                    found.append(f"{output} was altered after it was made")
                else:
                    found += differences(job, stamp.origin, origin(), stamp.usage.floors)
                    found += inspection.changes(stamp.usage)
            return list(dict.fromkeys(found))

        return reasons

    def usages(self, job: Any) -> list[Usage]:
        stamps = (self.stamps.read(output) for output in job.output[:1])
        return [stamp.usage for stamp in stamps if stamp and stamp.usage]

    def files_read(self, job: Any) -> set[str]:
        """Return the absolute paths of the files that the job read last time without declaring them."""
        return {self._places.path(name) for usage in self.usages(job) for name in usage.data}

    @contextmanager
    def stamping(self, job: Any, warn: Callable[[str], None]) -> Iterator[None]:
        """Record the job that runs within this block, and stamp its outputs if it succeeds."""
        for output in job.output:
            self.stamps.remove(output)
        origin = origin_of(job, self._content)
        with recording(os.path.join(self._work, ".snakemake/records"), in_process=job.rule.is_run) as events:
            yield
        try:
            if origin != origin_of(job, self._content):
                raise ChangedMeanwhileError("Its script or an input")
            usage = self._usage(job, events)
        except ChangedMeanwhileError as error:
            warn(f"{job.output[0]} is out of date. {error} changed while it was made, so build again.")
            return
        made_from = [self.stamps.name(file) for file in job.input if self.stamps.path(file).exists()]
        for output in job.output:
            path = self._absolute(job.shadowed_path(output))
            # Snakemake creates an output marked `touch` only after the job.
            sha256 = content_digest(path) if os.path.exists(path) else _EMPTY_FILE
            self.stamps.write(output, Stamp(sha256, made_from, store.versions(), origin, usage))

    def _usage(self, job: Any, events: Iterable[Event]) -> Usage:
        if job.shadow_dir:  # its links and copies stand for the files of the working folder
            events = [_unshadowed(event, job.shadow_dir, self._work) for event in events]
        declared = {self._absolute(file) for file in (*job.input, *job.output, *job.log)}
        usage = Inspection(self._places, self._pins, self._content).usage(events, declared)
        usage.notes += [
            f"rule {job.rule.name} reads {file}, which another rule makes. Add it to the rule's inputs"
            for file in self._undeclared_results(job, usage)
        ]
        return usage

    def _undeclared_results(self, job: Any, usage: Usage) -> list[str]:
        """Return the results that the job read, although no job that it waits for makes them."""
        read = {name: stamp for name in usage.data if (stamp := self.stamps.read(self._places.path(name)))}
        awaited = [stamp.origin for stamp in self.stamps.ancestry(job.input).values()] if read else []
        return [self._places.shown(name) for name, stamp in read.items() if stamp.origin not in awaited]


def has_action(rule: Any) -> bool:
    return bool(rule.output) and not rule.norun


def _unshadowed(event: Event, shadow: str, work: str) -> Event:
    kind, path, detail = event
    return (kind, work + path.removeprefix(shadow), detail) if path.startswith(shadow + os.sep) else event
