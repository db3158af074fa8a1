"""Send a job's output to its log, point to that log on failure, and pass messages from the job to the build."""

import gc
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from aopt.errors import InputError
from aopt.system.files import PathLike


@contextmanager
def logged(path: PathLike) -> Iterator[TextIO]:
    """Send all output to the log, and give a stream that still writes to the terminal.

    On failure, print the cause and the log's path there, and exit.
    """
    terminal = os.fdopen(os.dup(2), "w")
    with open(path, "w", encoding="utf-8") as log, terminal:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
        started = time.perf_counter()
        try:
            yield terminal
        except Exception as error:
            traceback.print_exc()
            cause = str(error).strip().rpartition("\n")[2]
            print(f"error: {cause if isinstance(error, InputError) else repr(cause)} (log: {path})", file=terminal)
            sys.exit(1)
        print(f"finished in {time.perf_counter() - started:.1f} s")
    gc.freeze()  # the job is over, and tidying its libraries away would take a tenth of a second


def note(text: str) -> None:
    """Have every build that holds this job's result repeat a warning in its last lines."""
    sys.audit("aopt.note", text)


def same_result_from(parameter: str, least: float) -> None:
    """Tell the build that every value of a parameter from `least` up gives this result, so it need not be rerun."""
    sys.audit("aopt.floor", parameter, float(least))


def try_again(reason: str) -> None:
    """Have the next build rerun this job, since it met a trouble whose end the build cannot see."""
    sys.audit("aopt.again", reason)
