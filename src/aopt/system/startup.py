"""Settings for the command's own process, where most of a small call is loading libraries."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# As a power of two, in cycles. BLAS is held to one thread, so its others would only spin against the imports.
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
    """Call before NumPy is imported. It affects the whole process, so the library never does."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPIN)
    sys.meta_path.insert(0, _LoadOnFirstUse())
