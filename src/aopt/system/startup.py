"""Settings for the processes of the command and of short jobs, which spend most of their time loading libraries."""

import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# An idle OpenBLAS thread spins for 2 to this power cycles before it sleeps. We hold BLAS to one thread, so longer
# spinning by its other threads would only slow the imports.
_BLAS_SPIN = "4"
# SciPy and Formulaic import these, and nothing here calls them.
_SELDOM_USED = ("numpy.f2py", "numpy.testing", "asyncio")


class _LoadOnFirstUse:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec is not None and spec.loader is not None:
            spec.loader = LazyLoader(spec.loader)
        return spec


def shorten_startup() -> None:
    """Make imports quicker, by collecting garbage less often, stilling idle BLAS threads and deferring some modules.

    Call this before NumPy is imported. It affects the whole process, so the library never calls it.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN)
    sys.meta_path.insert(0, _LoadOnFirstUse())


@contextmanager
def quick_imports() -> Iterator[None]:
    """Shorten the imports in this block. Afterwards garbage is collected as usual, since a job may run for long."""
    usual = gc.get_threshold()
    shorten_startup()
    yield
    gc.freeze()
    gc.set_threshold(*usual)
