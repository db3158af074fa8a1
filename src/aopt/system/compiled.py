"""Compilation with Numba, cached where some folder can be written."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; infinity and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}


# A helper left as a call rounds one way when just compiled and another way from the cache, and a search then diverges.
_HELPER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
# Code that allocates nothing needs no reference counts. This private option of Numba's drops them, which makes a long
# proof 10% to 25% faster.
_NO_ALLOCATION = {"_nrt": False}


def _jit(function: Function, options: dict[str, Any], *, cache: bool) -> Function:
    kernel = numba.njit(**_OPTIONS, **options)(function)
    if cache:
        # We go without a cache if there is no folder to write to, or if Numba's internals have changed.
        with contextlib.suppress(Exception):
            from aopt.system.kernel_cache import KernelCache

            kernel._cache = KernelCache(kernel)  # Numba has no public way to choose a cache.
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and cache its machine code."""
    return _jit(function, {"no_cfunc_wrapper": True}, cache=True)


def entry(function: Function) -> Function:
    """Compile and cache a function that Python calls, and that allocates no arrays."""
    return _jit(function, {"no_cfunc_wrapper": True} | _NO_ALLOCATION, cache=True)


def embedded(function: Function) -> Function:
    """Compile a helper that only compiled functions call. It needs no wrapper and no cache of its own."""
    return _jit(function, _HELPER, cache=False)


def inlined(function: Function) -> Function:
    """Compile a helper that only compiled functions call, and that allocates no arrays."""
    return _jit(function, _HELPER | _NO_ALLOCATION, cache=False)
