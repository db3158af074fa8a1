"""The array types, the check for finite entries, and selections of positions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aopt.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Counts = NDArray[np.int64]
Matrix = NDArray[Any]  # in single or double precision
Mask = NDArray[np.bool_]


def require_finite(name: str, array: NDArray[Any], first_row: int = 0) -> None:
    """Refuse NaN and infinity, naming the first entry at fault."""
    finite = np.isfinite(array)
    if finite.all():
        return
    if array.ndim == 0:
        raise InputError(f"{name} must be finite, but is {'NaN' if np.isnan(array) else array}")
    where = np.argwhere(~finite)[0]
    entry = array[tuple(where)]
    where[0] += first_row
    position = ", ".join(map(str, where))
    raise InputError(f"{name} must be finite, but {name}[{position}] is {'NaN' if np.isnan(entry) else entry}")


def largest(values: Array, count: int) -> Indices:
    """Return the positions of the `count` largest values, in no particular order."""
    if len(values) <= count:
        return np.arange(len(values))
    stride = len(values) // (count * 8)
    if stride > 4 and count >= 64:
        # A threshold read off a thinned copy spares a selection over millions of values.
        thinned = values[:: min(stride, count // 32) | 1]
        rank = 2 * count * len(thinned) // len(values) + 1
        above = np.flatnonzero(values >= np.partition(thinned, -rank)[-rank])
        if len(above) >= count:
            return above[np.argpartition(values[above], -count)[-count:]]
    return np.argpartition(values, -count)[-count:]


def promising(values: Array, count: int) -> Indices:
    """Return about `count` positions: those of the largest values overall, and of the largest in each stretch.

    On a fine grid the largest values all crowd around one local maximum. The stretches bring in the other maxima.
    """
    if len(values) <= 2 * count:
        return np.sort(largest(values, count))
    length = -(-len(values) // (count // 2))
    stretches = values[: len(values) // length * length].reshape(-1, length)
    spread = stretches.argmax(axis=1) + length * np.arange(len(stretches))
    return merge(largest(values, count // 2), spread)


def merge(*groups: Indices) -> Indices:
    """Return the sorted union of some groups of indices."""
    joined = np.sort(np.concatenate(groups))
    first = np.ones(len(joined), dtype=bool)
    first[1:] = joined[1:] != joined[:-1]
    return joined[first]


def sample_rows(m: int, size: int, seed: int = 0) -> Indices:
    """Return `size` sorted row numbers, one drawn from each of `size` equal stretches, or all m if m is no larger."""
    if m <= size:
        return np.arange(m)
    edges = np.arange(size + 1) * m // size
    return edges[:-1] + (np.random.default_rng(seed).random(size) * (edges[1:] - edges[:-1])).astype(np.intp)
