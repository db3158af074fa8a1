"""A digest of everything that Numba turns into a kernel's machine code.

Numba reads a function's bytecode, and freezes the values of the names that it uses. We follow those names, into helpers
and constants in any file. The digest is therefore of the code that this process runs, whatever is on the disk by now.
"""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba supplies its own code for these packages' functions, so Numba's version stands for them.
_KNOWN_TO_NUMBA = ("builtins", "math", "numba", "numpy")


def fingerprint(kernel: object) -> str:
    """Return the digest of a function or compiled function, with all that it refers to."""
    digest = hashlib.sha256()
    for part in _parts(kernel, (), set()):
        digest.update(part.encode() + b"\0")
    return digest.hexdigest()[:16]


def _parts(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """Yield texts that describe a value. For a module, describe only the attributes in `names`, which the code uses."""
    if hasattr(value, "py_func"):
        options = vars(value).get("targetoptions", {})
        yield from _parts(sorted(options.items()), names, seen)
        yield from _parts(value.py_func, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _KNOWN_TO_NUMBA and (value, names) not in seen:
            seen.add((value, names))
            yield from _parts([vars(value)[name] for name in names if name in vars(value)], names, seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value.__module__.partition(".")[0] not in _KNOWN_TO_NUMBA and value not in seen:
            seen.add(value)
            yield from _function_parts(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _parts((value.co_names, value.co_varnames, value.co_consts), names, seen)
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} of {len(value)}: {getattr(value, '_fields', '')}"
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    else:
        # A named tuple's class is told by its fields. An unknown object's address only prevents a hit in the cache.
        yield f"{value!r} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"


def _function_parts(function: FunctionType, seen: set[object]) -> Iterator[str]:
    names = tuple(_names_in(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _parts((function.__code__, function.__defaults__, used, enclosed), names, seen)


def _names_in(code: CodeType) -> Iterator[str]:
    """Give the global and attribute names in some code, and in the functions defined within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)
