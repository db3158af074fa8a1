"""A one-line progress display on standard error, for long solves."""

import sys
import time

_DELAY = 1.0
_INTERVAL = 0.2


class Progress:
    """A line of progress that is erased when the work ends.

    By default it appears after a second, and only on a terminal. If `enabled` is True it appears at once, and if it is
    False, never.
    """

    def __init__(self, label: str, enabled: bool | None) -> None:
        self._label = label
        self._enabled = (sys.stderr is not None and sys.stderr.isatty()) if enabled is None else enabled
        self._started = time.perf_counter()
        self._due = self._started + (0.0 if enabled else _DELAY)
        self._width = 0

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)

    def show(self, template: str, *values: float) -> None:
        if self._enabled and (now := time.perf_counter()) >= self._due:
            self._due = now + _INTERVAL
            line = f"{self._label}: {template.format(*values)}, {now - self._started:.1f} s"
            self._width = max(self._width, len(line))
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
