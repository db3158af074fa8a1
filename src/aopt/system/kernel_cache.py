"""The cache of machine code, keyed on a kernel's fingerprint.

This is the one file that uses Numba's internals. Numba's own cache loads the whole compiler with each kernel, which
makes an everyday command a quarter slower (2.1 s against 1.7 s). It also goes by the date of a kernel's file, so it
misses an edit to a helper elsewhere. If the internals have changed, the kernel is compiled afresh.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from aopt.system.files import atomic, require_writable
from aopt.system.fingerprint import fingerprint

_DIGEST_BYTES = 32


def _fields(kind: Any) -> list[object]:
    """List the fields of a named tuple's type. The type's repr omits them, but machine code depends on their order."""
    return [getattr(kind, "fields", None), *map(_fields, getattr(kind, "types", ()))]


class _Probing:
    """This part of a locator tests its folder in our way, since Numba's way can hang on Windows."""

    get_cache_path: Callable[[], str]

    def ensure_cache_path(self) -> None:
        job_folder = os.environ.get("AOPT_JOB_FOLDER")
        if job_folder and self.get_cache_path().startswith(job_folder):
            raise OSError("a job of the workflow discards Numba's folder, so our kernels are kept in the next one")
        os.makedirs(self.get_cache_path(), exist_ok=True)
        require_writable(self.get_cache_path())


class _Storage(CompileResultCacheImpl):
    _locator_classes: list[Any] = [  # noqa: RUF012  (Numba declares it as a list)
        type(locator.__name__, (_Probing, locator), {}) for locator in CompileResultCacheImpl._locator_classes
    ]


@cache
def _announce_compiling() -> None:
    """Tell a user at a terminal, once, why the program pauses."""
    if sys.stderr is not None and sys.stderr.isatty():
        print("\raopt: compiling code for this kind of request; this happens only once", file=sys.stderr, flush=True)


class KernelCache(NullCache):
    """A cache that keeps one file for each compiled signature of a kernel. Each file starts with its checksum.

    There is no index, so writers cannot disagree. We extend the cache that stores nothing, so no method that a later
    Numba adds can bring back code by its date.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._storage: Any = _Storage(kernel.py_func)
        self._folder = Path(self._storage.locator.get_cache_path())
        self._name = f"{Path(kernel.py_func.__code__.co_filename).stem}.{kernel.py_func.__name__}"

    @cached_property
    def _fingerprint(self) -> str:
        """Take the fingerprint at the first call, when all the names that the kernel uses are defined."""
        return fingerprint(self._kernel)

    def _path(self, signature: Any, codegen: Any) -> Path:
        python = self._storage.filename_base.rpartition(".")[2]
        key = repr(
            (signature, list(map(_fields, signature)), codegen.magic_tuple(), python, numba.__version__, np.__version__)
        )
        return self._folder / f"{self._name}.{self._fingerprint}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with contextlib.suppress(Exception):
            signature, context = arguments
            # Machine code needs only Numba's runtime, and not the compiler's tables, which take far longer to load.
            rtsys.initialize(context)
            stored = self._path(signature, context.codegen()).read_bytes()
            data = stored[_DIGEST_BYTES:]
            if hashlib.sha256(data).digest() == stored[:_DIGEST_BYTES]:
                return self._storage.rebuild(context, pickle.loads(data))
        _announce_compiling()
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with contextlib.suppress(Exception):
            signature, result = arguments
            if not self._storage.check_cachable(result):
                return
            data = dumps(self._storage.reduce(result))
            for entry in self._folder.glob(f"{self._name}.*.nbc"):
                if self._fingerprint not in entry.name:
                    entry.unlink(missing_ok=True)
            with atomic(self._path(signature, result.codegen)) as scratch:
                scratch.write_bytes(hashlib.sha256(data).digest() + data)
