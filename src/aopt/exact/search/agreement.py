"""Tell when a search may stop before its work is spent, because independent tries keep finding the same best value."""

import math

from aopt.exact import tuning


class Agreement:
    """The results of all searches on one problem so far, and the `work` that they took."""

    def __init__(self) -> None:
        self._best = math.inf
        self._independent: list[float] = []
        self.work = 0.0

    def note(self, value: float, *, is_independent: bool) -> None:
        """Record the value of a plan. It `is_independent` if its search did not start from the best plan."""
        self._best = min(self._best, value)
        if is_independent:
            self._independent.append(value)

    def is_reached(self, lower_bound: float, quorum: tuning.Quorum = tuning.QUORUM) -> bool:
        """Tell whether enough independent tries have matched the best value, and the least work has been done.

        A match must also be close beside the gap to the bound, so that a search that may yet meet the bound goes on.
        """
        if self.work < tuning.LEAST_WORK or math.isinf(self._best):
            return False
        tolerance = min(quorum.tolerance * self._best, tuning.SAME_GAP * (self._best - lower_bound))
        return sum(value <= self._best + tolerance for value in self._independent) >= quorum.tries
