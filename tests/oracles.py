"""Independent answers: the formulas written plainly, in floating point and in exact arithmetic."""

import itertools
from fractions import Fraction

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def information(A, w, P, s2):
    return P + (A.T * w) @ A / s2


def value(A, w, K, P, s2):
    """With a pseudo-inverse; infinite if K is outside the range of M."""
    M = information(A, w, P, s2)
    Y = np.linalg.pinv(M, rtol=1e-12, hermitian=True) @ K
    return float(np.vdot(K, Y)) if np.allclose(M @ Y, K, atol=1e-7 * np.abs(K).max()) else np.inf


def epsilon(A, w, K, P, s2):
    Y = np.linalg.solve(information(A, w, P, s2), K)
    d = np.sum((A @ Y) ** 2, axis=1) / s2
    gap = d.max() - w @ d
    return gap / (np.vdot(K, Y) + gap)


def bound(A, Y, K, P, s2):
    """The certificate's lower bound, for floats or fractions."""
    return (K * Y).sum() ** 2 / ((Y * (P @ Y)).sum() + ((A @ Y) ** 2).sum(axis=1).max() / s2)


def central_differences(function, point):
    """Return the gradient of a function, from steps of a millionth to each side."""
    steps = 1e-6 * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]) / 2e-6


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, dtype=float))


def exact_value(A, w, K, P, s2):
    """By elimination in fractions. A direction with no information must hold no more of K than rounding."""
    used = w > 0
    M, K = information(exact(A[used]), exact(w[used]), exact(P), Fraction(s2)), exact(K)
    size = np.abs(K).max(axis=1)
    total = Fraction(0)
    for j in range(len(M)):
        if M[j, j] == 0:
            assert np.abs(K[j]).max() <= 1e-9 * size[j]
            continue
        total += (K[j] ** 2).sum() / M[j, j]
        factors = M[j + 1 :, j] / M[j, j]
        size[j + 1 :] += np.abs(factors) * size[j]
        K[j + 1 :] -= np.outer(factors, K[j])
        M[j + 1 :] -= np.outer(factors, M[j])
    return float(total)


def exact_rank(rows):
    rows, rank = exact(rows), 0
    for column in range(rows.shape[1]):
        pivot = next((i for i in range(rank, len(rows)) if rows[i, column] != 0), None)
        if pivot is not None:
            rows[[rank, pivot]] = rows[[pivot, rank]]
            rows[rank + 1 :] -= np.outer(rows[rank + 1 :, column] / rows[rank, column], rows[rank])
            rank += 1
    return rank


def best_plan(A, K, P, runs, replicates):
    """The least value over all plans, by enumeration."""
    choose = itertools.combinations_with_replacement if replicates else itertools.combinations
    return min(value(A, np.bincount(rows, minlength=len(A)), K, P, 1.0) for rows in choose(range(len(A)), runs))


def in_turn(count, *choices):
    """Return a case for each of `count` seeds: the seed, and then the next item from each list of choices.

    A list starts again when it runs out, so lists of different lengths mix without the cost of every combination.
    """
    return list(zip(range(count), *map(itertools.cycle, choices), strict=False))


def general_case(seed, m=12, n=4, r=3):
    """A, K, Sigma and s2 with no special structure."""
    generator = np.random.default_rng(seed)
    root = generator.standard_normal((n, n))
    A, K = generator.standard_normal((m, n)), generator.standard_normal((n, r))
    return A, K, root @ root.T / n + 0.2 * np.eye(n), float(generator.uniform(0.05, 0.5))


def criterion_value(A, w, K, P, s2, criterion):
    if criterion == "A" or np.isinf(value(A, w, K, P, s2)):
        return value(A, w, K, P, s2)
    C = K.T @ np.linalg.pinv(information(A, w, P, s2), rtol=1e-12, hermitian=True) @ K
    return float(np.exp(np.linalg.slogdet(C)[1] / len(C)))


def checked_bound(A, Y, K, P, runs, criterion, min_counts=0, max_counts=np.inf, constraints=None):
    """What a certificate proves for a noise variance of 1, with its maximum from a linear program on all candidates."""
    rows = [LinearConstraint(np.ones(len(A)), runs, runs), *([constraints] if constraints else [])]
    sensitivities = np.sum((A @ Y) ** 2, axis=1)
    unit = sensitivities.max() / 1e3 or 1.0
    maximum = -unit * milp(-sensitivities / unit, constraints=rows, bounds=Bounds(min_counts, max_counts)).fun
    r = K.shape[1]
    top = np.vdot(K, Y) ** 2 if criterion == "A" else r * np.exp(2 * np.linalg.slogdet(K.T @ Y)[1] / r)
    return top / (np.vdot(Y, P @ Y) + maximum)


def limits_around(generator, counts, whole=False):
    """Seeded limits of every kind that these counts meet, some of them tightly."""
    m, limits = len(counts), {}
    if generator.random() < 0.5:
        limits["max_counts"] = (
            np.ceil(counts) + generator.integers(0, 2, m) if whole or generator.random() < 0.5 else counts.max()
        )
    if generator.random() < 0.3:
        limits["min_counts"] = np.floor(counts * generator.random(m) * 1.3).clip(0, counts)
    if rows := generator.integers(0, 4):
        kinds = [
            generator.integers(0, 2, m),
            generator.integers(1, 9, m),
            generator.integers(-3, 4, m),
            50 + generator.random(m),
        ]
        G = np.array([kinds[kind] for kind in generator.permutation(4)[:rows]], dtype=float)
        slack = generator.choice([0.0, 0.0, 1.0, np.inf], (2, rows))
        limits["constraints"] = LinearConstraint(G, G @ counts - slack[0], G @ counts + slack[1])
    return limits


def meets(counts, min_counts=0, max_counts=np.inf, constraints=None, slack=1e-9):
    use = np.zeros(0) if constraints is None else constraints.A @ counts
    low, high = (use, use) if constraints is None else (constraints.lb, constraints.ub)
    rows = (use >= low - slack * (1 + np.abs(use))).all() and (use <= high + slack * (1 + np.abs(use))).all()
    return rows and (counts >= min_counts - slack).all() and (counts <= max_counts + slack).all()


def all_plans(A, K, P, runs, criterion, **limits):
    """Every plan within the limits, and its value."""
    rows = np.array(list(itertools.combinations_with_replacement(range(len(A)), runs)))
    counts = (rows[:, :, None] == np.arange(len(A))).sum(axis=1)
    kept = ((counts >= limits.get("min_counts", 0)) & (counts <= limits.get("max_counts", runs))).all(axis=1)
    if constraints := limits.get("constraints"):
        use = counts @ constraints.A.T
        kept &= ((use >= constraints.lb - 1e-9) & (use <= constraints.ub + 1e-9)).all(axis=1)
    spectra, vectors = np.linalg.eigh(P + np.einsum("pi,ij,ik->pjk", counts[kept], A, A))
    seen, parts = spectra > 1e-11 * (spectra[:, -1:] + 1e-100), vectors.transpose(0, 2, 1) @ K
    scales = np.zeros_like(spectra)
    scales[seen] = 1 / np.sqrt(spectra[seen])
    roots = parts * scales[:, :, None]
    C = roots.transpose(0, 2, 1) @ roots
    values = np.trace(C, axis1=1, axis2=2) if criterion == "A" else np.abs(np.linalg.det(C)) ** (1 / K.shape[1])
    missed = np.abs(parts).max(axis=(1, 2), where=~seen[:, :, None], initial=0)
    return counts[kept], np.where(missed < 1e-7, values, np.inf)
