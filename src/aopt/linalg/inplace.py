"""SciPy's BLAS and LAPACK on parts of column-major arrays, in place and without Python's lock.

SciPy's own wrappers copy such parts and mostly hold the lock, so two threads could not share a factorisation.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cython_blas, cython_lapack

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> Any:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    return ctypes.CFUNCTYPE(None)(_capsule_pointer(capsule, _capsule_name(capsule)))


def _call(name: str, dtype: np.dtype[Any], *arguments: Any) -> None:
    """Call a BLAS or LAPACK routine. Each matrix is passed as two arguments: its address and leading dimension."""
    real = ctypes.c_float if dtype == np.float32 else ctypes.c_double
    passed: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            rows, columns = argument.shape
            if argument.dtype != dtype or (rows > 1 and argument.strides[0] != dtype.itemsize):
                raise TypeError(f"{name} needs column-major arrays of {dtype}")
            leading = argument.strides[1] // dtype.itemsize if columns > 1 else rows
            passed += [ctypes.c_void_p(argument.ctypes.data), ctypes.byref(ctypes.c_int(max(leading, 1)))]
        elif isinstance(argument, int | float):
            passed.append(ctypes.byref(ctypes.c_int(argument) if isinstance(argument, int) else real(argument)))
        else:
            passed.append(argument)
    _routine("s" + name if dtype == np.float32 else "d" + name)(*passed)


def subtract_product(target: NDArray[Any], left: NDArray[Any], right: NDArray[Any]) -> None:
    """Subtract `left @ right.T` from `target`, in place."""
    _call("gemm", target.dtype, b"N", b"T", *target.shape, left.shape[1], -1.0, left, right, 1.0, target)


def subtract_square(target: NDArray[Any], rows: NDArray[Any]) -> None:
    """Subtract `rows @ rows.T` from the lower triangle of `target`, in place."""
    _call("syrk", target.dtype, b"L", b"N", *rows.shape, -1.0, rows, 1.0, target)


def divide(target: NDArray[Any], lower: NDArray[Any], *, transposed: bool) -> None:
    """Overwrite `target` with `target @ inv(lower)`, or with `target @ inv(lower.T)` if `transposed` is set."""
    _call("trsm", target.dtype, b"R", b"L", b"T" if transposed else b"N", b"N", *target.shape, 1.0, lower, target)


def factor(target: NDArray[Any]) -> bool:
    """Replace the lower triangle by its Cholesky factor, and return whether the matrix is positive definite."""
    status = ctypes.c_int(0)
    _call("potrf", target.dtype, b"L", len(target), target, ctypes.byref(status))
    return status.value == 0
