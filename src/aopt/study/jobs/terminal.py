"""Keep a build's output on a terminal to one line of progress, any trouble, and where the result is."""

import logging
import sys
from collections.abc import Callable, Iterable, Sequence

from aopt.errors import listing

_ERASE_LINE = "\r\x1b[K"
_ASKS_FOR_MORE = {"--verbose", "-p", "--printshellcmds"}
_SHOWN_EVENTS = {"job_error", "group_error", "error"}


class _Brief(logging.Filter):
    def __init__(self, building: Callable[[], bool]) -> None:
        super().__init__()
        self._building = building

    def filter(self, record: logging.LogRecord) -> bool:
        event = str(getattr(record, "event", ""))
        if not self._building() or str(record.msg).startswith("Nothing to be done"):
            return event != "workflow_started"  # This banner comes before Snakemake knows what will be done.
        if event == "progress":
            done = vars(record)["done"]
            total = vars(record)["total"]
            sys.stderr.write(f"{_ERASE_LINE}{done} of {total} jobs done" + "\n" * (done == total))
            sys.stderr.flush()
            return False
        shown = record.levelno >= logging.WARNING or event in _SHOWN_EVENTS
        sys.stderr.write(_ERASE_LINE * shown)
        return shown


def show_progress_briefly(logger: logging.Logger, building: Callable[[], bool]) -> None:
    """Replace Snakemake's messages by one line of progress, for as long as `building` returns True.

    Warnings and errors still show. Snakemake's own log file, and output that is not a terminal, keep every line.
    """
    if sys.stderr.isatty() and not _ASKS_FOR_MORE.intersection(sys.argv):
        for handler in logger.handlers:
            if getattr(handler, "stream", None) in (sys.stderr, sys.stdout):
                handler.addFilter(_Brief(building))


def say_where(products: Iterable[str], outputs: Iterable[str], overtaken: Sequence[str]) -> None:
    """Print the paths of the `products` that are among the build's `outputs`.

    If any results are `overtaken`, which means out of date already, print a warning instead.
    """
    if overtaken:
        print(f"warning: the build is already out of date, so run it again: {listing(overtaken, 2)}", file=sys.stderr)
        return
    for path in sorted(set(products) & set(map(str, outputs))):
        print(f"Built {path}", file=sys.stderr)
