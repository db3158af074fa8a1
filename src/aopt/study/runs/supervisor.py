"""The supervisor runs a solver and does not trust it: it keeps the time, and scores on its own copy of the problem."""

import math
import time
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from aopt.errors import DivergedError
from aopt.linalg.arrays import Array
from aopt.study.runs import worker
from aopt.study.runs.evaluator import BatchEvaluator, Measures, measure
from aopt.study.runs.mailbox import FACTS, MOST_LOGGED, Mailbox
from aopt.study.runs.processes import Child, CrashedError, child_process
from aopt.study.runs.status import DIVERGED, ERROR, TIMEOUT, Ending
from aopt.study.runs.worker import Assignment
from aopt.system.threads import serial_blas

COLUMNS = {
    "iteration": "int64",
    "seconds": "float64",
    "value": "float64",
    "epsilon": "float64",
    "support": "int64",
    "objective": "float64",
    "curvature": "float64",
}
# Importing a solver and warming it up do not count towards its limit. Each report that it is still compiling renews the
# time allowed for warming up.
_LOADING_SECONDS = 120
_WARMING_SECONDS = 5


@dataclass(frozen=True)
class ScoredRun:
    """A run's scored iterates, how it ended, and the seconds that counted towards its limit.

    The `columns` include what the solver logged. `last_masses` belong to the last iterate that was scored, if any was.
    """

    columns: dict[str, Array]
    ending: Ending
    seconds: float
    last_masses: Array | None


class _FailedOnToyError(Exception):
    """The solver hung or crashed while it warmed up, which says nothing about the real problem."""


def supervise(assignment: Assignment, limit: float = math.inf) -> ScoredRun:
    """Run a solver for at most `limit` seconds. The iterates before any failure are kept."""
    with serial_blas():
        try:
            return _Supervision(assignment, limit).run(warm=True)
        except _FailedOnToyError:
            return _Supervision(assignment, limit).run(warm=False)


class _Supervision:
    def __init__(self, assignment: Assignment, limit: float) -> None:
        self._assignment = assignment
        self._limit = limit
        self._is_timed = assignment.seconds < math.inf
        self._mailbox = Mailbox(assignment.problem, one_at_a_time=self._is_timed)
        self._facts: list[Array] = []
        self._measures: list[Measures] = []
        self._seconds = 0.0
        self._logged_names: list[str] = []
        self._last_masses: Array | None = None

    def run(self, *, warm: bool) -> ScoredRun:
        try:
            with child_process(partial(worker.work, self._assignment, self._mailbox, warm=warm)) as child:
                ending = self._await_start(child) or self._follow(child)
            self._score()
        except DivergedError as error:
            ending = Ending(DIVERGED, str(error))
        facts, logged = np.split(np.array(self._facts).reshape(-1, len(FACTS) + MOST_LOGGED).T, [len(FACTS)])
        measures = np.array(self._measures, dtype=float).reshape(-1, 3).T
        found = dict(zip((*FACTS, "value", "epsilon", "support"), (*facts, *measures), strict=True))
        columns = {name: found[name].astype(kind) for name, kind in COLUMNS.items()}
        columns |= {name: logged[place].copy() for place, name in enumerate(self._logged_names)}
        return ScoredRun(columns, ending, self._seconds, self._last_masses)

    def _await_start(self, child: Child) -> Ending | None:
        """Wait until the solver starts on the real problem. Return its ending if it does not get that far."""
        allowed: dict[object, float] = {
            None: max(self._limit, _LOADING_SECONDS),
            worker.WARMING: min(self._limit, _WARMING_SECONDS),
            worker.COMPILING: _WARMING_SECONDS,
        }
        stage = None
        while stage in allowed:
            try:
                stage = child.receive(allowed[stage])
            except (TimeoutError, CrashedError) as error:
                if stage is not None:
                    raise _FailedOnToyError from None
                return _failure(error, f"importing it took over {allowed[None]:g} s")
        return None if stage == worker.SOLVING else _ending(stage)

    def _follow(self, child: Child) -> Ending:
        """Score each batch while the solver waits, until the run ends. Only the solver's turns count as its time."""
        while True:
            started = time.monotonic()
            try:
                message = child.receive(self._limit - self._seconds)
            except (TimeoutError, CrashedError) as error:
                return _failure(error, f"it was stopped after run_seconds = {self._limit:g}")
            finally:
                self._seconds += time.monotonic() - started
            if isinstance(message, list):
                self._logged_names = message
                continue
            if message != worker.FULL:
                return _ending(message)
            self._score()
            # A run against the clock also ends once it has nothing left to gain.
            child.connection.send(not (self._is_timed and self._measures[-1][1] <= worker.TOL))

    @cached_property
    def _batch(self) -> BatchEvaluator:
        return BatchEvaluator(self._assignment.problem)

    def _score(self) -> None:
        problem = self._assignment.problem
        masses, facts, certificate = self._mailbox.take()
        batched = 0
        if self._assignment.wanted is None and BatchEvaluator.suits(problem):
            batched = len(masses) if certificate is None else len(masses) - 1
        if batched:
            self._measures += self._batch(masses[:batched])
            self._facts += list(facts[:batched])
            self._last_masses = masses[batched - 1].copy()
        for place in range(batched, len(masses)):
            own = certificate if place == len(masses) - 1 else None
            _require_within_limits(self._assignment, masses[place], int(facts[place, 0]))
            self._measures.append(measure(problem, masses[place], own))
            self._facts.append(facts[place])
            self._last_masses = masses[place].copy()


def _require_within_limits(assignment: Assignment, masses: Array, count: int) -> None:
    problem = assignment.problem
    support = np.flatnonzero(masses)
    if not problem.limits.contains(support, problem.runs * masses[support] / masses[support].sum()):
        raise DivergedError(f"iteration {count} breaks the instance's limits on the counts")


def _failure(error: Exception, too_slow: str) -> Ending:
    return Ending(TIMEOUT, too_slow) if isinstance(error, TimeoutError) else Ending(ERROR, str(error))


def _ending(message: object) -> Ending:
    """Return the worker's last message, or raise it if it is an error that must fail the job."""
    if isinstance(message, Exception):
        raise message
    assert isinstance(message, Ending)
    return message
