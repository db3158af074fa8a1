"""Recording what a job uses while it runs. `hook/sitecustomize.py` does the listening."""

import ast
import os
import shlex
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from aopt.study.tracking.hook import sitecustomize

Event = tuple[str, str, Any]

# Snakemake runs each local job in a thread of its own, and all threads share one environment.
_this_job = threading.local()


@contextmanager
def recording(folder: str, *, in_process: bool) -> Iterator[list[Event]]:
    """Give a list that holds the job's events once the block has ended. The record lies in `folder` meanwhile.

    The block of a `run:` rule is `in_process`: Snakemake's own Python runs it.
    """
    events: list[Event] = []
    os.makedirs(folder, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=folder) as record:
        recorder = sitecustomize.Recorder(record.name)
        _this_job.record = record.name
        if in_process:
            _listen_in_this_process()
            _this_job.recorder = recorder
        try:
            yield events
        finally:
            vars(_this_job).clear()
        if in_process:  # the block may use any module that the Snakefile imported before it
            for module in list(sys.modules.values()):
                recorder.add_file("code", getattr(module, "__dict__", {}).get("__file__"))
        events += map(ast.literal_eval, Path(record.name).read_text(encoding="ascii").splitlines())


@cache
def _listen_in_this_process() -> None:
    def hear(event: str, arguments: tuple[object, ...]) -> None:
        if recorder := getattr(_this_job, "recorder", None):
            recorder.hear(event, arguments)

    sys.addaudithook(hear)


def shell_prefix() -> str:
    """Return the shell command that makes every Python after it write to the record of this thread's job."""
    record = getattr(_this_job, "record", None)
    if record is None:
        return ""
    hook = shlex.quote(os.path.dirname(sitecustomize.__file__))
    return f'export {sitecustomize.RECORD}={shlex.quote(record)} PYTHONPATH={hook}"${{PYTHONPATH:+:$PYTHONPATH}}"; '
