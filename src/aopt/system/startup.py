"""Spare the command and short jobs the garbage collections that their imports would set off.

They spend most of their time loading libraries, and this saves about a tenth of it.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


@contextmanager
def quick_imports() -> Iterator[None]:
    """Shorten the imports in this block. Afterwards garbage is collected as usual, since a job may run for long."""
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    yield
    gc.freeze()
    gc.set_threshold(*usual)
