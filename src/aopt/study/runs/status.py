"""Every run ends with one of these statuses."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

OK = "ok"
DIVERGED = "diverged"  # it yielded weights that are no design, or that beat the proven optimum
ERROR = "error"
TIMEOUT = "timeout"
SKIPPED = "skipped"  # the method does not apply to the instance
FAILURES = (DIVERGED, ERROR, TIMEOUT)


@dataclass(frozen=True)
class Ending:
    """A run's status, and unless that is `ok`, the reason in one line."""

    status: str = OK
    reason: str = ""

    @classmethod
    def of(cls, facts: Mapping[str, Any]) -> "Ending":
        """Read the ending from a stored trace's facts. Earlier releases recorded only why a run was skipped."""
        if "status" in facts:
            return cls(facts["status"], facts["reason"])
        return cls(SKIPPED, facts["skipped"]) if "skipped" in facts else cls()

    @property
    def failed(self) -> bool:
        return self.status in FAILURES

    def sentence(self, run: str) -> str:
        return f"the run of {run} has the status {self.status}: {self.reason}"


def failure_words(statuses: Sequence[str]) -> str:
    """Say how one solver failed on one instance's seeds, as in "diverged" or "timeout in 1 of 3"; or return ""."""
    counts = Counter(status for status in statuses if status in FAILURES)
    return ", ".join(
        status if count == len(statuses) else f"{status} in {count} of {len(statuses)}"
        for status, count in counts.items()
    )


def successful(runs: "pd.DataFrame") -> "pd.DataFrame":
    """Return the rows of the runs that ended well. The tables of earlier releases have no others, and no status."""
    return runs[runs["status"] == OK] if "status" in runs else runs


def failures(runs: "pd.DataFrame") -> "pd.DataFrame":
    """Return the rows of the runs that failed."""
    return runs[runs["status"].isin(FAILURES)] if "status" in runs else runs.iloc[:0]
