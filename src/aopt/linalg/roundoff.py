"""The rounding errors that numbers carry into a computation."""

import numpy as np

from aopt.linalg.arrays import Array, Mask
from aopt.linalg.passes import squared_norms

EPS = float(np.finfo(float).eps)
# A rounded number ends in this many zero bits only by a chance of one in a million.
_SPARE_BITS = 20
# This is the relative error of `accurate.product`, before its last rounding.
ACCURATE_EPS = 1e-22
# A row that is not exact may come from a few steps of arithmetic, such as coding a factor.
COMPUTED_ROW_ERROR = 1e-14


def is_exact(numbers: Array) -> Mask:
    """Mark the whole numbers and short binary fractions, which we take to be free of rounding."""
    whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < 2.0**52)
    shifted = np.ldexp(np.frexp(numbers)[0], 53 - _SPARE_BITS)
    return np.asarray(whole | (shifted == np.rint(shifted)))


def entry_errors(numbers: Array) -> Array:
    return np.abs(numbers) * np.where(is_exact(numbers), ACCURATE_EPS, EPS)


def product_errors(errors: Array, transform: Array) -> Array:
    """Return the length of the error in each row of `rows @ transform`, given the `errors` of the rows' entries.

    The entries are taken to err independently.
    """
    lengths = np.abs(transform) if transform.ndim == 1 else np.sqrt(squared_norms(transform))
    return np.sqrt(squared_norms(errors * lengths))
