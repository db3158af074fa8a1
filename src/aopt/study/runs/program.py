"""An external program as a solver. It reads the instance from text files, and prints the weights of each iterate."""

import contextlib
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from aopt.core.lasso_form import require_plain
from aopt.core.problem import Problem
from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.solvers.base import Iterate, Settings
from aopt.study.runs.processes import cause_of_end, require_not_killed

_START = "# start"
_QUOTED_CHARACTERS = 60


class UnusableProgramError(InputError):
    """The program cannot be started, or what it prints is no list of weights."""


@dataclass
class TimedIterate(Iterate):
    """An iterate with the seconds that its program has run, which leave out our reading of its numbers."""

    seconds: float = 0.0


def run_program(command: str, options: Mapping[str, Any], problem: Problem, settings: Settings) -> Iterator[Iterate]:
    """Run `COMMAND FOLDER name=value ...`, and yield each line of its output as an iterate."""
    require_plain(problem, "an external program")
    words = shlex.split(command)
    if shutil.which(words[0]) is None:
        raise UnusableProgramError(f"there is no program {words[0]} that can be run")
    with tempfile.TemporaryDirectory(prefix="aopt") as folder, tempfile.TemporaryFile() as complaints:
        _write_instance(Path(folder), problem, settings)
        given = [f"{name}={value if isinstance(value, str) else json.dumps(value)}" for name, value in options.items()]
        with _started([*words, folder, *given], complaints) as process:
            for number, seconds, line in _timed_lines(process):
                weights, logged = _parsed(line, number, problem.m)
                yield TimedIterate(weights, seconds=seconds, logged=logged)
            status = process.wait()
        require_not_killed(status)
        if status:
            complaints.seek(0)
            last_words = " ".join(complaints.read().decode(errors="replace").split())[-3 * _QUOTED_CHARACTERS :]
            raise InputError(f"the program ended with {cause_of_end(status)}: {last_words}".removesuffix(": "))


def _write_instance(folder: Path, problem: Problem, settings: Settings) -> None:
    root = problem.prior.rows()
    for name, matrix in {"A": problem.A, "K": problem.K, "P": root.T @ root}.items():
        np.savetxt(folder / f"{name}.txt", matrix, fmt="%.17g")
    facts = {"m": problem.m, "n": problem.n, "r": problem.r, "s2": problem.s2, "seed": settings.seed}
    (folder / "settings.txt").write_text("".join(f"{name} {value}\n" for name, value in facts.items()))


@contextlib.contextmanager
def _started(arguments: list[str], complaints: IO[bytes]) -> Iterator["subprocess.Popen[bytes]"]:
    """Start the program in a process group of its own, so that a signal also reaches whatever it starts."""
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": complaints}
    try:
        process = subprocess.Popen(arguments, process_group=0, **pipes)
    except OSError as error:
        raise UnusableProgramError(f"the program {arguments[0]} cannot be started: {error.strerror}") from None
    with process:
        try:
            yield process
        finally:
            _signal(process, signal.SIGKILL)
            complaints.seek(0)
            print(complaints.read().decode(errors="replace"), end="", file=sys.stderr, flush=True)


def _signal(process: "subprocess.Popen[bytes]", number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # all its processes have ended
        os.killpg(process.pid, number)


def _timed_lines(process: "subprocess.Popen[bytes]") -> Iterator[tuple[int, float, str]]:
    """Give each line of weights with its number and its time. The program is paused while the clock is."""
    assert process.stdout is not None
    seconds = 0.0
    started = time.perf_counter()
    for number, printed in enumerate(process.stdout, 1):
        seconds += time.perf_counter() - started
        _signal(process, signal.SIGSTOP)
        line = printed.decode(errors="replace").strip()
        if line == _START:
            seconds = 0.0
        elif line and not line.startswith("#"):
            yield number, seconds, line
        started = time.perf_counter()
        _signal(process, signal.SIGCONT)


def _parsed(line: str, number: int, m: int) -> tuple[Array, dict[str, float]]:
    """Return a line's weights, and the numbers that it logs as `name=value`."""
    words = line.replace(",", " ").split()
    pairs = [word.split("=") for word in words if "=" in word]
    with contextlib.suppress(ValueError):
        weights = np.array([word for word in words if "=" not in word], dtype=float)
        if len(weights) == m:
            return weights, {name: float(value) for name, value in pairs}
    shown = f"{line[:_QUOTED_CHARACTERS]}..." if len(line) > _QUOTED_CHARACTERS else line
    raise UnusableProgramError(f"line {number} of the program's output should be {m} weights, but is {shown!r}")
