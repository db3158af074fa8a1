"""The worker runs in the solver's process.

It times each iterate, checks it, and hands it over with the clock paused.
"""

import contextlib
import itertools
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from aopt.core.lasso_form import LassoForm
from aopt.core.problem import Problem
from aopt.errors import DivergedError, InputError, NotApplicableError, TooLargeError
from aopt.examples import gauss
from aopt.solvers.base import Iterate, Settings, as_iterate, require_generator
from aopt.solvers.loading import load_method
from aopt.study.jobs.logs import try_again
from aopt.study.runs.logbook import Logbook
from aopt.study.runs.mailbox import Mailbox
from aopt.study.runs.processes import KilledError
from aopt.study.runs.program import TimedIterate, run_program
from aopt.study.runs.status import DIVERGED, ERROR, SKIPPED, Ending
from aopt.system.addresses import described

Solver = Mapping[str, Any]
Start = Callable[[Problem, Settings], object]

# Only methods that size their steps by the tolerance use this; the others ignore it.
TOL = 1e-12
# The worker sends these messages to the supervisor, besides the `Ending` and the names in its `Logbook`. The first
# three name the stage that begins.
WARMING = "warming"
COMPILING = "compiling"
SOLVING = "solving"
FULL = "full"
_REPORT_SECONDS = 0.2


@dataclass(frozen=True)
class Assignment:
    """The orders for one run of a solver on a problem.

    The run ends after this many `iterations` or `seconds`. It keeps its last iterate and those whose number `wanted`
    accepts, or all of them if that is None.
    """

    problem: Problem
    solver: Solver
    iterations: int
    seed: int = 0
    seconds: float = math.inf
    wanted: Callable[[int], bool] | None = None


def load_solver(solver: Solver) -> Start:
    """Return the function that starts this solver, with its options, on a problem."""
    if solver.get("command"):
        return partial(run_program, solver["command"], solver["options"])
    return partial(load_method(solver.get("address") or solver["method"], solver["options"]), **solver["options"])


def toy_problem() -> Problem:
    return Problem(gauss(8, 2), prior_cov=1.0)


def warm_up(start: Start) -> None:
    """Take two steps on a toy problem, so that neither compiling nor importing is charged to the method."""
    # The method may be meant for other problems, and is judged on the real one.
    with contextlib.suppress(Exception, SystemExit):
        list(itertools.islice(require_generator(start(toy_problem(), Settings(TOL))), 2))


@contextlib.contextmanager
def _reporting_compilation(supervisor: Connection) -> Iterator[None]:
    """Keep telling the supervisor while Numba is at work, so that it does not take compiling for a hang."""
    solving_thread = threading.get_ident()
    finished = threading.Event()

    def report() -> None:
        while not finished.wait(_REPORT_SECONDS):
            frame = sys._current_frames()[solving_thread]  # Python documents this function, despite its name.
            if any(f"{os.sep}numba{os.sep}" in each.f_code.co_filename for each, _ in traceback.walk_stack(frame)):
                supervisor.send(COMPILING)

    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        finished.set()
        reporter.join()


def work(assignment: Assignment, mailbox: Mailbox, supervisor: Connection, *, warm: bool) -> None:
    """Run the solver to its end, and send that `Ending` to the supervisor."""
    try:
        start = load_solver(assignment.solver)
        if warm and not assignment.solver.get("command"):  # a program starts afresh for each problem
            supervisor.send(WARMING)
            with _reporting_compilation(supervisor):
                warm_up(start)
        supervisor.send(SOLVING)
        _solve(start, assignment, mailbox, supervisor)
    except (TooLargeError, KilledError) as error:  # a cluster may grant more memory when the job is tried again
        supervisor.send(error)
    except NotApplicableError as error:
        supervisor.send(Ending(SKIPPED, str(error)))
    except DivergedError as error:
        supervisor.send(Ending(DIVERGED, str(error)))
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        reason = " ".join(str(error).split()) if isinstance(error, InputError) else described(error)
        if isinstance(error.__cause__ or error, ImportError | MemoryError):  # an installation may cure it unseen
            try_again(f"its last run ended with an error that may have passed: {reason}")
        supervisor.send(Ending(ERROR, reason))
    else:
        supervisor.send(Ending())


def _timed(start: Start, assignment: Assignment) -> Iterator[tuple[int, float, Iterate]]:
    """Give each iterate with its number, and the time spent inside the method so far."""
    seconds = 0.0
    started = time.perf_counter()
    for count, yielded in enumerate(require_generator(start(assignment.problem, Settings(TOL, assignment.seed)))):
        seconds += time.perf_counter() - started
        iterate = as_iterate(assignment.problem, yielded, count)
        yield count, iterate.seconds if isinstance(iterate, TimedIterate) else seconds, iterate
        started = time.perf_counter()


def _solve(start: Start, assignment: Assignment, mailbox: Mailbox, supervisor: Connection) -> None:
    problem = assignment.problem
    form = cache(lambda: LassoForm.of(problem, any_kind=True))
    logbook = Logbook(supervisor)
    has_design = False
    has_draft = False
    for count, seconds, iterate in _timed(start, assignment):
        if iterate.masses is None:
            continue
        has_design = True
        is_last = count >= assignment.iterations or seconds >= assignment.seconds
        has_draft = not (is_last or assignment.wanted is None or assignment.wanted(count))
        logged = logbook.row(iterate.logged)
        if has_draft:  # it is kept in case the method ends here by itself
            masses, _ = _design(problem, iterate, count)
            mailbox.draft(masses, (count, seconds, iterate.objective, iterate.curvature, *logged))
            continue
        objective = iterate.objective
        if objective is None and iterate.blocks is not None:
            objective = form().objective(iterate.blocks)
        masses, certificate = _design(problem, iterate, count)
        mailbox.draft(masses, (count, seconds, objective, iterate.curvature, *logged))
        mailbox.post(certificate)
        if is_last or (mailbox.is_full and not _may_go_on(supervisor)):
            return
    if has_draft:
        mailbox.post()
    if not has_design:
        raise InputError("the method ended without yielding a design")


def _design(problem: Problem, iterate: Iterate, count: int) -> tuple[Any, Any]:
    """Return the iterate's masses and, if it scores itself, its certificate. What it says of its value is ignored."""
    if type(iterate).score is Iterate.score:
        return iterate.masses, None
    own = iterate.score(problem)
    masses = np.bincount(own.support, own.weights, problem.m)
    return as_iterate(problem, masses, count).masses, own.certificate


def _may_go_on(supervisor: Connection) -> bool:
    supervisor.send(FULL)
    return bool(supervisor.recv())
