"""The textbook plans: full factorials, regular fractions, foldovers and other orthogonal arrays.

A plan is an array with a row for each run, and the number of a level for each factor.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from aopt.exact.search.hadamard import doubled_at_random, hadamard, least_aliased_columns
from aopt.linalg.arrays import Indices

_MOST_RUNS = 2**12
_MOST_CHOSEN = 128  # in a larger Hadamard matrix, we take the first columns
_SHUFFLE_WORK = 2e7  # shared among random matrices, each of which costs the fourth power of its order
_MOST_SHUFFLES = 200
_LARGEST_FIELD = 32


def _field(size: int) -> tuple[Indices, Indices] | None:
    """Return the tables of addition and multiplication in the field of this size, or None if it is no prime power.

    An element's digits are a polynomial's coefficients. We try each modulus until no product of two elements is zero.
    """
    prime = next(divisor for divisor in range(2, size + 1) if size % divisor == 0)
    places = prime ** np.arange(round(math.log(size, prime)))
    if prime * places[-1] != size:
        return None
    digits = np.arange(size)[:, None] // places % prime
    for modulus in digits:
        shifted = [digits]  # each element times 1, x, x^2 and so on
        for _ in places[1:]:
            shifted.append((np.pad(shifted[-1][:, :-1], ((0, 0), (1, 0))) + shifted[-1][:, -1:] * modulus) % prime)
        products = np.einsum("bp,pad->abd", digits, np.array(shifted)) % prime @ places
        if products[1:, 1:].all():
            return (digits[:, None] + digits) % prime @ places, products
    return None


def rao_hamming(levels: int, dimension: int) -> Indices | None:
    """Return the orthogonal array of `levels^dimension` runs, whose columns are all the linear forms on the field.

    The full factorial's columns come first, and then the forms with the most terms, which alias the least.
    """
    if (tables := _field(levels)) is None:
        return None
    sums, products = tables
    points = np.indices([levels] * dimension).reshape(dimension, -1).T
    forms = points[points[np.arange(len(points)), (points > 0).argmax(axis=1)] == 1]
    terms = np.count_nonzero(forms, axis=1)
    array = np.zeros((len(points), len(forms)), dtype=np.intp)
    for point, form in zip(points.T, forms[np.lexsort([-terms, terms > 1])].T, strict=True):
        array = sums[array, products[point[:, None], form]]
    return array


def _regular_fraction(dimension: int, count: int) -> Indices:
    """Return a two-level fraction of `2^dimension` runs. Each column in turn makes the fewest short defining words."""
    size = 2**dimension
    ways = np.zeros((6, size))  # `ways[j, v]` counts the sets of j columns whose product is v
    ways[0, 0] = 1
    columns = []
    for number in range(count):
        column = 2**number if number < dimension else int(np.lexsort(ways[::-1])[0])
        ways[1:] += ways[:-1, np.arange(size) ^ column]
        columns.append(column)
    return np.bitwise_count(np.arange(size)[:, None] & columns).astype(np.intp) % 2


def _best_columns(runs: int, count: int, generator: np.random.Generator) -> Iterator[Indices]:
    if (H := hadamard(runs)) is None or count >= runs:
        return
    if runs > _MOST_CHOSEN:
        yield H[:, 1 : count + 1]
        return
    tries = min(int(_SHUFFLE_WORK / runs**4), _MOST_SHUFFLES) if 2 * count > runs else 0
    matrices = [H, *(each for _ in range(tries) if (each := doubled_at_random(runs, generator)) is not None)]
    yield min((least_aliased_columns(each, count) for each in matrices), key=lambda found: found[1])[0]


def textbook_plans(levels: Sequence[int], runs: int, generator: np.random.Generator) -> Iterator[Indices]:
    """Give orthogonal plans of exactly so many runs for factors with these numbers of levels, the best known first."""
    count = len(levels)
    most = max(levels, default=0)
    if most < 2:
        return
    if runs % math.prod(levels) == 0:
        yield np.resize(np.indices(levels).reshape(count, -1).T, (runs, count))
        return
    if runs > _MOST_RUNS or most > _LARGEST_FIELD or any(most % own for own in levels):
        return
    dimension = next(power for power in itertools.count() if runs % most ** (power + 1))
    is_roomy = count <= (most**dimension - 1) // (most - 1)
    if most > 2:
        if is_roomy and (array := rao_hamming(most, dimension)) is not None:
            yield np.resize(array[:, :count] % levels, (runs, count))
        return
    if is_roomy:
        yield np.resize(_regular_fraction(dimension, count), (runs, count)) % levels
    # A plan and its mirror image keep all main effects clear of the products of two factors.
    if runs % 2 == 0 and count <= runs // 2 and (H := hadamard(runs // 2)) is not None:
        yield (np.vstack([H, -H])[:, -count:] > 0) % np.array(levels)
    else:
        yield from ((signs > 0) % np.array(levels) for signs in _best_columns(runs, count, generator))


def nearly_orthogonal_plans(count: int, runs: int, generator: np.random.Generator) -> Iterator[Indices]:
    """Give two-level plans from the Hadamard matrices of the nearest orders, with runs repeated or left out."""
    if runs > _MOST_RUNS:
        return
    below = range(runs // 4 * 4, count, -4)
    above = itertools.count(max(runs + 3, count + 4) // 4 * 4, 4)
    for orders in (below, above):
        H = next((H for H in map(hadamard, orders) if H is not None), None)
        if H is not None:
            yield (H[np.resize(generator.permutation(len(H)), runs), 1 : count + 1] > 0).astype(np.intp)
