"""The errors and warnings of the package, and helpers for their wording."""

import difflib
import warnings
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """An argument, file or option cannot be used. The message names it and the cause."""


class NotEstimableError(InputError):
    """The candidates, or the runs allowed, cannot estimate what K asks for."""


class TooFewRunsError(NotEstimableError):
    """The number of `runs` is too small to estimate the `subject`.

    A plan of `enough` runs would estimate it, and `least` says whether that number is proven to be the smallest.
    `remedy` is appended to the message.
    """

    def __init__(self, runs: int, enough: int, least: bool, subject: str = "K", remedy: str = "") -> None:
        super().__init__(runs, enough, least, subject, remedy)
        self.runs = runs
        self.enough = enough
        self.least = least
        self.subject = subject
        self.remedy = remedy

    def __str__(self) -> str:
        advice = "at least {} runs are needed" if self.least else "{} runs would do, and no smaller plan was found"
        return f"runs={self.runs} is too few to estimate {self.subject}: {advice.format(self.enough)}{self.remedy}"


class InfeasibleError(InputError):
    """No design, or no plan, meets the limits. The message names those at fault."""


class NoPlanFoundError(InputError):
    """The search found no plan within the limits, but did not prove that there is none."""


class NoLatticeError(InputError):
    """The request cannot be searched one factor at a time, so its candidates must be listed."""


class DivergedError(InputError):
    """A method yielded weights that are no design, such as negative or infinite ones."""


class NotApplicableError(InputError):
    """The method cannot work on this kind of problem. The study skips such a run."""


class NeedsPriorError(NotApplicableError):
    """The method works on the squared group lasso, which exists only with a positive definite prior."""


class PlanningAdviceError(InputError):
    """An error whose advice names a flag of `design`. `fit` has other flags, so it says `in_fit` instead."""

    def __init__(self, message: str, in_fit: str = "") -> None:
        super().__init__(message)
        self.in_fit = in_fit or message.replace("--where", "--exclude")


class TooLargeError(InputError):
    """The problem exceeds the available memory or a stated size limit."""


class AoptWarning(UserWarning):
    """An answer was computed, but something about it deserves a look."""


class ConvergenceWarning(AoptWarning):
    """A solver stopped before it reached the tolerance."""


def warn(message: str) -> None:
    warnings.warn(message, AoptWarning, stacklevel=3)


def listing(items: Iterable[object], most: int = 8, separator: str = ", ") -> str:
    """Join the first few items for a message, and say how many more there are."""
    texts = [str(item) for item in items]
    return separator.join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def suggestion(spellings: Iterable[str], known: Sequence[str]) -> str:
    """Return the end of a message about an unknown name: it offers the nearest known name, or else lists the names."""
    folded = {name.casefold(): name for name in known}
    for spelling in spellings:
        near = difflib.get_close_matches(spelling.casefold(), folded, n=1, cutoff=0.6)
        near = near or [name for name in folded if len(spelling) > 2 and name.startswith(spelling.casefold())]
        if near:
            return f"; did you mean {folded[near[0]]!r}?"
    return f"; there are: {listing(map(repr, known), 12)}"


def counted(count: int, noun: str) -> str:
    """Return words such as "1 run" or "1,200 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
