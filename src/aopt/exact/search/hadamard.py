"""The Hadamard matrices of Paley (1933) and Sylvester (1867), whose columns are orthogonal two-level plans."""

import math

import numpy as np

from aopt.linalg.arrays import Indices


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


def _jacobsthal(q: int) -> Indices | None:
    """Return `chi(a - b)` over the field of q elements, an odd prime or its square. chi is 1 on the squares."""
    p = q if _is_prime(q) else math.isqrt(q)
    if p == 2 or not _is_prime(p) or q not in (p, p * p):
        return None
    chi = np.full(p, -1)
    chi[np.arange(p) ** 2 % p] = 1
    chi[0] = 0
    v, u = np.divmod(np.arange(q), p)
    if q == p:
        return chi[(u[:, None] - u) % p]
    # An element is u + v sqrt(n), for a non-square n. It is a square if its norm, u^2 - n v^2, is one modulo p.
    return chi[((u[:, None] - u) ** 2 - chi.argmin() * (v[:, None] - v) ** 2) % p]


def hadamard(order: int) -> Indices | None:
    """Return signs with `H'H = order I` and a first column of ones, or None. The first order missed is 92."""
    if order <= 2:
        return np.array([[1, 1], [1, -1]])[:order, :order]
    if order % 4:
        return None
    if (Q := _jacobsthal(order - 1)) is not None:
        H = np.ones((order, order), dtype=np.intp)
        H[1:, 1:] = Q - np.eye(order - 1, dtype=np.intp)
    elif (order // 2 - 1) % 4 == 1 and (Q := _jacobsthal(order // 2 - 1)) is not None:
        conference = np.pad(Q, (1, 0), constant_values=1)
        conference[0, 0] = 0
        H = np.kron(conference, [[1, 1], [1, -1]]) + np.kron(np.eye(order // 2, dtype=np.intp), [[1, -1], [-1, -1]])
    elif (smaller := hadamard(order // 2)) is not None:
        H = np.kron([[1, 1], [1, -1]], smaller)
    else:
        return None
    return H * H[:, :1]


def doubled_at_random(order: int, generator: np.random.Generator) -> Indices | None:
    """Return a Hadamard matrix `[[H, H], [G, -G]]`, where G is H with its rows and columns shuffled, or its transpose.

    Unlike Sylvester's, most of these have few columns that are products of two others.
    """
    if order % 8 or (H := hadamard(order // 2)) is None:
        return None
    G = generator.permutation(generator.permutation(H), axis=1)
    doubled = np.block([[H, H], [G, -G]])
    doubled = generator.permutation(doubled.T if generator.integers(2) else doubled, axis=1)
    return doubled * doubled[:, :1]


def least_aliased_columns(H: Indices, count: int) -> tuple[Indices, tuple[float, float]]:
    """Keep so many of a Hadamard matrix's columns, by dropping in turn the one that is most aliased with products.

    Return them, with the number of triples that are completely aliased, and the sum of all triples' squared shares.
    """
    columns = H[:, 1:].astype(np.float32)
    shares = np.square((columns[:, :, None] * columns[:, None]).T @ columns / len(H))
    # One complete alias outweighs all partial ones.
    costs = shares + shares.size * (shares > 0.99).astype(float)
    kept = np.ones(columns.shape[1])
    for _ in range(len(kept) - count):
        kept[np.argmax((costs @ kept @ kept + 1) * kept)] = 0
    complete = float((shares > 0.99) @ kept @ kept @ kept)
    return H[:, 1:][:, kept > 0], (complete, float(shares @ kept @ kept @ kept))
