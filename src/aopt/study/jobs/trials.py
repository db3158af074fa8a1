"""Try the user's own solvers and families before any job starts, so that a mistake costs seconds and not hours.

Their code runs in a child process. A hang or a crash there is no refusal, since it may befall only the toy problem.
"""

import contextlib
import itertools
import os
import shlex
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

from aopt.errors import DivergedError, InputError, NotApplicableError
from aopt.solvers.base import Settings, require_generator
from aopt.study.config import Instance, Solver, Study
from aopt.study.experiments.recipes import load_family
from aopt.study.runs import worker
from aopt.study.runs.processes import CrashedError, KilledError, child_process
from aopt.study.runs.program import UnusableProgramError

_SECONDS = 5


def try_own_code(study: Study, is_made: Callable[[str], bool]) -> None:
    """Raise an error of one line at the first mistake. `is_made` tells whether a rule makes a file."""
    for entry in study.entries:
        subject = f"the {'solver' if isinstance(entry, Solver) else 'instance'} {entry.name!r}"
        for file in entry.inputs:
            if not (os.path.exists(file) or is_made(file)):
                raise InputError(f"{subject} needs {file}, which does not exist")
        if (trial := _trial_of(entry, is_made)) and (fault := _fault_of(trial, min(_SECONDS, study.run_limit))):
            raise InputError(f"{subject} cannot be used: {fault}")


def _trial_of(entry: Solver | Instance, is_made: Callable[[str], bool]) -> Callable[[], object] | None:
    if isinstance(entry, Instance):
        return partial(load_family, entry.recipe, 0) if ":" in entry.kind else None
    is_own = entry.method is None or ":" in entry.method
    return partial(_take_two_steps, entry) if is_own and not any(map(is_made, entry.inputs)) else None


def _take_two_steps(solver: Solver) -> None:
    for word in shlex.split(solver.command or "")[:2]:  # These words name a program, or an interpreter and its script.
        if "/" in word and not word.startswith("-") and not os.path.exists(word):
            raise InputError(f"there is no file {word}")
    start = worker.load_solver(solver.recipe)
    iterates = require_generator(start(worker.toy_problem(), Settings(worker.TOL)))
    try:
        list(itertools.islice(iterates, 2))
    except (DivergedError, NotApplicableError):
        return
    except InputError as error:
        if solver.command is None or isinstance(error, UnusableProgramError):
            raise


def _fault_of(trial: Callable[[], object], seconds: float) -> str:
    def attempt(parent: Connection) -> None:
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            trial()
        except InputError as error:
            parent.send(" ".join(str(error).split()))
        except (Exception, SystemExit):
            parent.send("")
        else:
            parent.send("")

    with child_process(attempt) as child, contextlib.suppress(TimeoutError, CrashedError, KilledError):
        return str(child.receive(seconds))
    return ""
