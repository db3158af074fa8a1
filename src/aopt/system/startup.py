"""Settings for the processes of the command and of short jobs, which spend most of their time loading libraries."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# An idle OpenBLAS thread spins for 2 to this power cycles before it sleeps. We hold BLAS to one thread, so longer
# spinning by its other threads would only slow the imports.
_BLAS_SPIN = "4"


def shorten_startup() -> None:
    """Make imports quicker, by collecting garbage less often and stilling idle BLAS threads.

    Call this before NumPy is imported. It affects the whole process, so the library never calls it.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN)


@contextmanager
def quick_imports() -> Iterator[None]:
    """Shorten the imports in this block. Afterwards garbage is collected as usual, since a job may run for long."""
    usual = gc.get_threshold()
    shorten_startup()
    yield
    gc.freeze()
    gc.set_threshold(*usual)
