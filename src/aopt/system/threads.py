"""BLAS runs on one thread, and large work is cut into pieces that do not depend on the number of workers."""

import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.1

_lock = threading.Lock()
_local = threading.local()


class _Limit:
    """A limit that keeps some libraries to one thread while anyone holds it, and then restores their `counts`."""

    def __init__(self, libraries: list[Any]) -> None:
        self._libraries = libraries
        self._holders = 0
        self.counts: list[int] = []

    def enter(self) -> None:
        if self._holders == 0:
            self.counts = [library.num_threads for library in self._libraries]
            for library in self._libraries:
                _setter(library)(1)
        self._holders += 1

    def leave(self, remaining: int | None = None) -> None:
        """Release one holder, or all but the `remaining` ones. Restore the thread counts when no holder is left."""
        held = self._holders > 0
        self._holders = self._holders - 1 if remaining is None else remaining
        if held and self._holders == 0:
            for library, count in zip(self._libraries, self.counts, strict=True):
                _setter(library)(count)


def _is_per_thread(library: Any) -> bool:
    """Return whether threadpoolctl's limit on this library holds only for the thread that sets it."""
    return library.internal_api == "mkl" or (library.internal_api == "openblas" and library.threading_layer == "openmp")


@cache
def _setter(library: Any) -> Callable[[int], object]:
    """Return the function that sets a library's thread count.

    Where all threads share OpenBLAS's limit, we use OpenBLAS's own function, since threadpoolctl lets one thread set
    that limit and ignores the others.
    """
    if library.internal_api == "openblas" and not _is_per_thread(library):
        for prefix, suffix in itertools.product(("", "scipy_"), ("", "64_", "_64")):
            if function := getattr(library.dynlib, f"{prefix}openblas_set_num_threads{suffix}", None):
                return function
    return library.set_num_threads


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def _shared_limit() -> _Limit:
    return _Limit([library for library in _libraries() if not _is_per_thread(library)])


@contextmanager
def serial_blas() -> Iterator[int]:
    """Hold BLAS to one thread, and yield the thread count that the user had set. Uses may nest, also across threads.

    NumPy and SciPy each ship a BLAS, and the idle threads of one spin against the work of the other.
    One thread also makes every result independent of the thread count.
    """
    with _lock:
        if not hasattr(_local, "limit"):
            _local.limit = _Limit(list(filter(_is_per_thread, _libraries())))
            _local.depth = 0
        limits = _shared_limit(), _local.limit
        for limit in limits:
            limit.enter()
        _local.depth += 1
    try:
        yield min((count for limit in limits for count in limit.counts), default=1)
    finally:
        with _lock:
            _local.depth -= 1
            for limit in limits:
                limit.leave()


def _after_fork_in_child() -> None:
    """End the other threads' holds on the limit, since only the thread that forked lives on in the child."""
    _lock.release()
    if _shared_limit.cache_info().currsize:
        _shared_limit().leave(remaining=getattr(_local, "depth", 0))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork_in_child)


def in_fresh_thread(function: Callable[[], Result]) -> Result:
    """Call a function in a new thread, and return its result.

    HiGHS needs this. It keeps a pool of workers for each thread that calls it, and a forked child would wait on workers
    that it does not have.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="aopt-highs", daemon=True)
    thread.start()
    while thread.is_alive():  # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
        thread.join(_POLL_SECONDS)
    return outcome.result()


@cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Return the pool of `count` helper threads for this process.

    The threads outlive a call, since starting one costs as much as a small task. A forked process needs its own pool,
    so the process id is part of the cache's key.
    """
    return ThreadPoolExecutor(count, thread_name_prefix="aopt")


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply a function to each item, on as many threads as the user gave BLAS, and return the results in order.

    The calling thread works too, so maps may nest.
    """
    if len(items) < 2:
        return [function(item) for item in items]
    with serial_blas() as workers:
        results: dict[int, Result] = {}
        queue = list(enumerate(items))[::-1]
        errors = np.geterr()

        def work() -> None:
            try:
                with serial_blas(), np.errstate(**errors):
                    while queue:
                        try:
                            position, item = queue.pop()
                        except IndexError:
                            break
                        results[position] = function(item)
            finally:
                queue.clear()

        helping = [_helpers(os.getpid(), workers - 1).submit(work) for _ in range(min(workers, len(items)) - 1)]
        try:
            work()
        finally:
            wait([helper for helper in helping if not helper.cancel()])
        for helper in helping:
            if not helper.cancelled():
                helper.result()
    return [results[position] for position in range(len(items))]
