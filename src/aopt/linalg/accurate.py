"""Matrix products that survive cancellation, for columns in raw units.

Each factor is split into a head with so few bits that BLAS multiplies heads exactly, and a small tail
(Ozaki, Ogita, Oishi and Rump, Numerical Algorithms 59, 2012). That gains about six digits, on any platform.
"""

import numpy as np

from aopt.linalg import tiled
from aopt.linalg.arrays import Array

# Plain products are trusted while cancellation costs no more than three digits.
TRUSTED_CANCELLATION = 1e3


def power_of_two(values: Array) -> Array:
    """Return a power of two within a factor 2 of each value, or 1 for zero. Scaling by it is exact."""
    return np.ldexp(1.0, np.frexp(values)[1])


def _head(matrix: Array, axis: int, bits: int) -> Array:
    unit = power_of_two(np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)) * 2.0**-bits
    return np.rint(matrix / unit) * unit


def product_parts(left: Array, right: Array) -> tuple[Array, Array]:
    """Return two matrices whose unrounded sum is `left @ right` to about 22 digits."""
    balance = power_of_two(np.abs(left).max(axis=0, initial=0.0))
    right = right * np.where(left.any(axis=0), balance, 0.0)[:, None]
    left = left / balance
    bits = (52 - left.shape[1].bit_length()) // 2
    left_head = _head(left, 1, bits)
    right_head = _head(right, 0, bits)
    tail = tiled.product(left_head, right - right_head) + tiled.product(left - left_head, right)
    return tiled.product(left_head, right_head), tail


def product(left: Array, right: Array) -> Array:
    """Return `left @ right`, computed in extra precision and rounded once at the end."""
    head, tail = product_parts(left, right)
    return head + tail
