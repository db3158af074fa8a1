"""Run a peer in a process of its own, which is killed if it passes a time cap."""

import importlib
import importlib.util
import multiprocessing
import sys
import time
from collections.abc import Callable
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, cast

import numpy as np

from aopt.errors import InputError
from aopt.study.runs.processes import kill_descendants
from aopt.system.memory import available_bytes, limit_address_space

Timed = Callable[[], tuple[float, Any]]

_MOST_REPEATS = 7
_REPEAT_SECONDS = 1.5
_START_SECONDS = 2
_PACKAGES = ("qlasso", "cvxpy", "clarabel", "pyscipopt", "scikit-learn", "celer", "skglm", "adelie")


def require_peer(module: str) -> None:
    package = module.split(".")[0]
    if importlib.util.find_spec(package) is None:
        raise InputError(f"the benchmark needs {package}; use `./run benchmark`, or install the `benchmark` extra")
    importlib.import_module(module)


def peer_versions() -> dict[str, str]:
    """Return the version of each peer package that is installed."""
    places = [*sys.path, *map(str, Path(sys.prefix).glob("adelie/lib/*/site-packages"))]
    return {name: found.version for name in _PACKAGES for found in metadata.distributions(name=name, path=places)}


def _contend(action: Timed, pipe: Connection) -> None:
    limit_address_space(available_bytes() * 3 // 4)
    # The repeats go by the clock, since a peer in another environment spends far longer on starting than it reports.
    end = time.perf_counter() + _REPEAT_SECONDS
    runs = [action()]
    while len(runs) < _MOST_REPEATS and time.perf_counter() < end:
        runs.append(action())
    pipe.send((float(np.median([seconds for seconds, _ in runs])), runs[-1][1]))


def capped(action: Timed, cap: float, grace: float = 1.0) -> tuple[float, Any, str]:
    """Repeat a timed action in a child process.

    Return its median seconds, its answer and a status. The status is "finished", "capped" or "failed". The child is
    killed a little after `grace * cap` seconds.
    """
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_contend, args=(action, sender))
    process.start()
    sender.close()
    try:
        if not receiver.poll(grace * cap + _REPEAT_SECONDS + _START_SECONDS):
            return cap, None, "capped"
        seconds, answer = receiver.recv()
    except EOFError:
        return np.nan, None, "failed"
    finally:
        kill_descendants(cast(int, process.pid))
        process.kill()
        process.join()
    return seconds, answer, "finished"
