"""The schedule decides how accurately to solve each round, when a pass is due, and when to give up."""

import math

from aopt.solvers.newton import tuning
from aopt.solvers.newton.round import Round


class RoundSchedule:
    """The Newton method's record of its progress, from which it plans the next round.

    `accuracy` is the relative gap to which the next working set is solved. `stalled` says that rounding allows no more
    progress.
    """

    def __init__(self, tol: float, *, nothing_to_add: bool) -> None:
        self._tol = tol
        self._goal = max(tol / 2, tuning.ROUNDING_ERROR)
        self._pass_epsilon = tuning.FIRST_PASS_EPSILON
        self._least_objective = math.inf
        self._idle_rounds = 0
        self.accuracy = self._goal if nothing_to_add else tuning.LOOSEST_ACCURACY

    @property
    def stalled(self) -> bool:
        return self._idle_rounds >= tuning.PATIENT_STEPS

    @property
    def last_resort(self) -> bool:
        """Say whether the accuracy is already so fine that solving more accurately has stopped helping."""
        return self.accuracy <= max(self._tol / 2000, tuning.ROUNDING_ERROR)

    @property
    def next_pass_may_be_last(self) -> bool:
        return self._pass_epsilon == 0

    def pass_is_due(self, solved: Round) -> bool:
        nothing_to_add = solved.gap <= 1.001 * solved.point.gap + tuning.ROUNDING_ERROR * solved.objective
        return solved.epsilon <= max(self._tol, self._pass_epsilon) or (nothing_to_add and self.accuracy <= self._goal)

    def note_pass(self, solved: Round) -> None:
        """Record a pass over A, and set the epsilon at which the next one is due.

        A pool that was chosen at a small gap is trusted until the tolerance is met. That does not hold under linear
        limits, because their multipliers helped to choose the pool, and they go on changing.
        """
        if len(solved.point.multipliers) or solved.gap > tuning.LAST_PASS_GAP * solved.point.mean:
            self._pass_epsilon = tuning.PASS_REDUCTION * solved.epsilon
        else:
            self._pass_epsilon = 0.0

    def descended(self, solved: Round) -> bool:
        """Say whether this round lowered the objective by more than rounding could.

        A true step gains about epsilon squared, relative to the objective.
        """
        gain = self._least_objective - solved.objective
        return gain > solved.objective * (tuning.ROUNDING_ERROR + 1e-4 * solved.epsilon**2)

    def plan_next(self, solved: Round, entered: int, *, flat: bool) -> None:
        idle = entered == 0 or solved.epsilon < 100 * tuning.ROUNDING_ERROR
        if self.descended(solved):
            self._idle_rounds = 0
        elif idle:
            self._idle_rounds += 1
        self._least_objective = min(self._least_objective, solved.objective)
        if solved.epsilon <= max(self._tol, self._goal):
            # The gap is closed, yet the certified design fell short: the crossover needs a more accurate point.
            self._goal = max(self._goal / 100, tuning.ROUNDING_ERROR)
        accuracy = min(tuning.ACCURACY_PER_GAP * solved.gap / solved.point.mean, tuning.LOOSEST_ACCURACY)
        if entered <= tuning.FEW_ENTERING * len(solved.members):
            accuracy *= tuning.FEW_ENTERING_ACCURACY if entered else 0.0
        self.accuracy = min(self._goal, tuning.FLAT_ACCURACY) if flat else max(accuracy, self._goal)
