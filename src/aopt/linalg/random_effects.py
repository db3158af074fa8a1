"""Rows of runs that share random effects, as those in a whole plot or a random block do.

A random term is a pair `(groups, loadings)`. It stands for the matrix Z with `Z[i, groups[i]] = loadings[i]`, and adds
`Z Z'` to the runs' covariance, which is otherwise the identity. Rows and loadings may be stacked by scenario.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from aopt.linalg.arrays import Array, Indices

_DENSE_WORK = 100_000

RandomTerm = tuple[Indices, Array]


def group_sums(rows: Array, groups: Indices) -> Array:
    """Add up the rows of each group. The rows lie along the last axis but one."""
    count = groups.max() + 1
    if count * rows.size <= _DENSE_WORK:  # Building a sparse matrix would take longer than the whole product.
        return np.asarray((groups == np.arange(count)[:, None]).astype(np.float64) @ rows)
    members = scipy.sparse.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups)))
    flat = np.moveaxis(rows, -2, 0)
    sums = members @ flat.reshape(len(groups), -1)
    return np.moveaxis(sums.reshape(len(sums), *flat.shape[1:]), 0, -2)


def within_groups(rows: Array, groups: Indices, counts: Array) -> Array:
    """Subtract from each row the mean of its group, in which the rows are weighted by their `counts`."""
    totals = np.maximum(np.bincount(groups, counts), 1e-300)
    return rows - (group_sums(rows * counts[:, None], groups) / totals[:, None])[groups]


def indicators(groups: Indices, count: int | None = None) -> Array:
    """Return a column of zeros and ones for each group."""
    return (groups[:, None] == np.arange(groups.max() + 1 if count is None else count)).astype(np.float64)


def fitted_effects(rows: Array, term: RandomTerm) -> Array:
    """Return `(I + Z'Z)^-1 Z' rows`, the best prediction of each group's effect if the rows were residuals."""
    groups, loadings = term
    u = loadings[..., None]
    return group_sums(u * rows, groups) / (1 + group_sums(u * u, groups))


def decorrelated(rows: Array, terms: Sequence[RandomTerm]) -> Array:
    """Return rows of independent runs that have the same information, `rows' V^-1 rows`, for the covariance V.

    Within one group, `(I + u u')^(-1/2) = I - u u' / (t + t^2)`, with `t^2 = 1 + u'u`. That serves the term with the
    most groups. The others are dense, and a singular value decomposition gives the same root for them.
    """
    if not terms:
        return rows
    (groups, loadings), *others = sorted(terms, key=lambda term: -term[0].max())
    u = loadings[..., None]
    columns = np.concatenate([rows, *(own[..., None] * indicators(labels) for labels, own in others)], axis=-1)
    t = np.sqrt(1 + group_sums(u * u, groups))
    columns = columns - u * (group_sums(u * columns, groups) / (t + t * t))[..., groups, :]
    rows, Z = np.split(columns, [rows.shape[-1]], axis=-1)
    if not others:
        return rows
    U, sizes, _ = np.linalg.svd(Z, full_matrices=False)
    return np.asarray(rows - U @ ((1 - 1 / np.sqrt(1 + sizes**2))[..., None] * (U.mT @ rows)))
