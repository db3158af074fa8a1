"""The checks that the public functions apply to their arguments."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aopt.errors import InputError
from aopt.linalg.arrays import Array, require_finite


def real_array(name: str, given: ArrayLike) -> NDArray[Any]:
    """View `given` as an array of real numbers, without copying one that already is."""
    if hasattr(given, "toarray"):
        raise InputError(f"{name} is a sparse matrix; pass {name}.toarray()")
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; remove or fill them")
    try:
        array = np.asarray(given)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers ({error})") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name}")
    return array


def finite_array(name: str, given: ArrayLike, shape: tuple[int | None, ...] | None = None) -> Array:
    """Copy `given` to double precision, and check that it is finite and has the `shape`, if one is given.

    None within the shape allows any length along that axis.
    """
    array = real_array(name, given).astype(np.float64)
    if shape is not None and (
        array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True))
    ):
        wanted = ", ".join("any" if length is None else str(length) for length in shape)
        raise InputError(f"{name} must have shape ({wanted}), but has shape {array.shape}")
    require_finite(name, array)
    return array


def proportions(name: str, given: ArrayLike, length: int, *, normalise: bool = False) -> Array:
    """Check non-negative weights, and return them rescaled to sum to 1.

    Unless `normalise` is set, they must already sum to nearly 1.
    """
    weights = finite_array(name, given, (length,))
    if weights.min() < 0:
        raise InputError(f"{name} must not be negative, but {name}[{weights.argmin()}] is {weights.min():g}")
    total = weights.sum()
    if total == 0 or (not normalise and abs(total - 1) > 1e-6):
        raise InputError(f"{name} must {'not be all zero' if normalise else f'sum to 1, not {total:.9g}'}")
    return weights / total


def number(name: str, given: object, *, zero: bool = False) -> float:
    """Return `given` as a float. Raise an error unless it is finite and positive, or zero where `zero` is set."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        result = float(given)
        if math.isfinite(result) and (result > 0 or (zero and result == 0)):
            return result
    raise InputError(f"{name} must be a finite {'non-negative' if zero else 'positive'} number, not {given!r}")


def whole_number(name: str, given: object, least: int) -> int:
    """Return `given` as an integer. Raise an error unless it is a whole number of at least `least`."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        result = float(given)
        if result.is_integer() and result >= least:
            return int(given) if isinstance(given, numbers.Integral) else int(result)
    raise InputError(f"{name} must be an integer of at least {least}, not {given!r}")


def one_of(name: str, given: object, allowed: tuple[str, ...]) -> None:
    """Raise an error unless `given` is one of the `allowed` names."""
    if not isinstance(given, str) or given not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {given!r}")
