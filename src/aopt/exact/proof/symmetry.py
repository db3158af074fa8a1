"""Find symmetries: permutations of the candidates that change neither a plan's value nor whether it meets the limits.

Such a permutation comes from an orthogonal map, in coordinates where the even design has identity information. The
map is fixed by the images of a basis of candidates, which must keep their inner products. Those are matched by
hashing, so some symmetries may be missed; but every one returned has been checked on all that defines the problem.
"""

import numpy as np
from numpy.typing import NDArray

from aopt.core.estimability import LENIENCE
from aopt.exact.subproblem import PlanSubproblem
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.linalg.span import SAFETY, column_span
from aopt.linalg.triangular import inverse_cholesky

# This tolerance is far below the margin by which the proof prunes.
_TOLERANCE = 1e-10
# The step is irrational, so that round numbers do not sit on the edge between two hashes.
_STEP = np.pi * 1e-7
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_CHECKED_ENTRIES = 2**20

Hashes = NDArray[np.uint64]


def _mixed(hashes: Hashes, numbers: Array) -> Hashes:
    mixed = (hashes ^ np.rint(numbers / _STEP).astype(np.int64).view(np.uint64)) * _MIXER
    return mixed ^ (mixed >> np.uint64(29))


def symmetries(subproblem: PlanSubproblem, runs: int, most: int, generator: np.random.Generator) -> Indices:
    """Return up to `most` symmetries, one in each row, drawn at random if there are more. The identity is left out."""
    m, k = subproblem.rows.shape
    none = np.empty((0, m), dtype=np.intp)
    if (
        inverse_factor := inverse_cholesky(subproblem.fixed + subproblem.rows.T @ subproblem.rows * (runs / m))
    ) is None:
        return none
    target = subproblem.target(inverse_factor)
    length = np.sqrt(squared_norms(subproblem.rows @ inverse_factor).max()) or 1.0
    rows = subproblem.rows @ inverse_factor / length
    form = target @ target.T / np.vdot(target, target)
    colours = np.zeros(m, dtype=np.uint64)
    for numbers in (squared_norms(rows), np.sum(rows @ form * rows, axis=1), subproblem.lower, subproblem.upper):
        colours = _mixed(colours, numbers)
    if len(np.unique(colours)) == m:
        return none
    base, images = _base_images(rows, form, colours, most, generator)
    dual = np.linalg.pinv(rows[base])
    chunks = np.array_split(images, 1 + len(images) * m * k // _CHECKED_ENTRIES)
    maps = (np.eye(k) + dual @ (rows[chunk] - rows[base]) for chunk in chunks)
    factors = [subproblem.root @ inverse_factor, _independent(target.T, subproblem.error)]
    found = np.vstack([_permutations(subproblem, rows, factors, some, generator) for some in maps])
    return np.ascontiguousarray(found[(found != np.arange(m)).any(axis=1)])


def _base_images(
    rows: Array, form: Array, colours: Hashes, most: int, generator: np.random.Generator
) -> tuple[list[int], Indices]:
    """Return a base of candidates that span the others, and the lists of candidates to which a symmetry may map it.

    Each list has the same hashed inner products with the candidates as the base has.
    """
    metric = np.eye(len(form)) + np.e * form
    base: list[int] = []
    images = np.empty((1, 0), dtype=np.intp)
    views = colours[None]
    left = rows
    while (outside := np.flatnonzero(squared_norms(left) > _STEP)).size:
        # A point with few lookalikes leaves few ways to go wrong.
        _, kinds, counts = np.unique(colours[outside], return_inverse=True, return_counts=True)
        base.append(point := int(outside[counts[kinds].argmin()]))
        pairs = np.argwhere(views == colours[point])
        if len(pairs) > most:
            pairs = generator.choice(pairs, most, replace=False)
        views = _mixed(views[pairs[:, 0]], rows[pairs[:, 1]] @ metric @ rows.T)
        colours = _mixed(colours, rows @ metric @ rows[point])
        alike = views.sum(axis=1) == colours.sum()
        images = np.column_stack([images[pairs[:, 0]], pairs[:, 1]])[alike]
        views = views[alike]
        left = left - np.outer(left @ left[point], left[point] / (left[point] @ left[point]))
    return base, images


def _independent(rows: Array, error: float) -> Array:
    """Return independent rows with the same `rows' rows`. The rank is judged on each row's own scale."""
    rank = len(column_span(rows, error * np.linalg.norm(rows, axis=1)).basic)
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return np.asarray((sizes[:, None] * directions)[:rank])


def _relative_changes(factor: Array, maps: Array) -> list[Array]:
    """Return arrays that measure how much each of the maps Q changes `F'F`, where F is the `factor`.

    The change is measured in the metric of `F'F` itself, so that a weak prior counts as much as a strong one. With
    `F = U S V'`, Q keeps `F'F` if `S V'Q V S^-1` is orthogonal and `V'Q` stays within the span of V.
    """
    _, sizes, V = np.linalg.svd(factor, full_matrices=False)
    sizes, V = sizes[sizes > 0], V[sizes > 0]
    within = V @ maps @ V.T
    scaled = within * sizes[:, None] / sizes
    return [scaled @ scaled.transpose(0, 2, 1) - np.eye(len(sizes)), V @ maps - within @ V]


def _permutations(
    subproblem: PlanSubproblem, rows: Array, factors: list[Array], maps: Array, generator: np.random.Generator
) -> Indices:
    """Return the permutation of the candidates for each of the linear `maps` that is a symmetry.

    `factors` holds the roots of the prior and of `K K'`, both of which a symmetry must keep.
    """
    probe = generator.standard_normal(rows.shape[1])
    found = np.empty((len(maps), len(rows)), dtype=np.intp)
    keys = np.rint(maps @ probe @ rows.T / _STEP)
    np.put_along_axis(
        found,
        np.argsort(keys, axis=1, kind="stable"),
        np.argsort(np.rint(rows @ probe / _STEP), kind="stable")[None],
        axis=1,
    )
    errors = [rows @ maps - rows[found], maps @ maps.transpose(0, 2, 1) - np.eye(rows.shape[1])]
    errors += [error for factor in factors for error in _relative_changes(factor, maps)]
    # Whether a singular plan estimates K may turn on any difference beyond the rows' own errors.
    tolerance = _TOLERANCE if subproblem.needs_full_rank else min(_TOLERANCE, LENIENCE * SAFETY * subproblem.error)
    valid = np.all([np.abs(error).max(axis=(1, 2), initial=0.0) < tolerance for error in errors], axis=0)
    valid &= ((subproblem.lower[found] == subproblem.lower) & (subproblem.upper[found] == subproblem.upper)).all(axis=1)
    if len(subproblem.low):
        limits = np.column_stack([subproblem.low, subproblem.high])

        def as_set(matrix: Array) -> set[bytes]:
            return {row.tobytes() for row in np.hstack([matrix, limits]).round(12) + 0.0}

        own = as_set(subproblem.matrix)
        valid[valid] = [as_set(subproblem.matrix[:, order]) == own for order in found[valid]]
    return found[valid]
