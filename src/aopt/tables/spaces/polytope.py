"""The corners of a mixture's region under bounds and linear filters, and the centres of its edges and faces."""

import ast
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from aopt.errors import InputError, warn
from aopt.linalg.arrays import Array, Mask
from aopt.tables.expressions import Expression, required_parts
from aopt.tables.spaces.factors import Component

_ON_BOUNDARY = 1e-12
_MOST_VERTICES = 2000
_DECIMALS = 14


def required_comparisons(condition: Expression) -> list[ast.Compare]:
    """Return the comparisons that must all hold if the condition does."""
    return [part for part in required_parts(condition.tree) if isinstance(part, ast.Compare)]


def linear_form(condition: Expression, node: ast.expr, names: Sequence[str]) -> Array | None:
    """Return the coefficients of the named columns in a part of the condition, followed by its constant.

    Return None if that part is not linear in these columns.
    """
    count = len(names)
    probes = np.vstack([np.eye(count), np.zeros(count), np.random.default_rng(0).uniform(0, 1, (8, count))])
    try:
        values = np.broadcast_to(condition.numbers(dict(zip(names, probes.T, strict=True)), node), len(probes))
    except InputError:  # the part names other columns, or is not a number
        return None
    if not np.isfinite(values).all():
        return None
    form = np.append(values[:count] - values[count], values[count])
    return form if np.allclose(probes @ form[:-1] + form[-1], values, 0, 1e-12 * np.abs(values).max()) else None


def _without_ratio(left: ast.expr, right: ast.expr) -> ast.expr:
    """Return the tree of `left - right`, with a ratio of shares such as `c / b <= 0.05` multiplied out."""
    for side, other, sign in ((left, right, 1), (right, left, -1)):
        if isinstance(side, ast.BinOp) and isinstance(side.op, ast.Div) and "_" in ast.unparse(side.right):
            difference = ast.BinOp(side.left, ast.Sub(), ast.BinOp(other, ast.Mult(), side.right))
            return ast.BinOp(ast.Constant(sign), ast.Mult(), difference)
    return ast.BinOp(left, ast.Sub(), right)


def _halfspaces(parts: Sequence[Component], filters: Sequence[Expression]) -> list[Array]:
    """Return the bounds and the linear filters as vectors h, each of which requires `h @ shares <= 0`.

    No constant term is needed: the shares sum to 1, so a constant is a multiple of their sum.
    """
    found = []
    for part, axis in zip(parts, np.eye(len(parts)), strict=True):
        if part.low > 0:
            found.append(part.low - axis)
        if part.high < 1:
            found.append(axis - part.high)
    for condition in filters:
        for link in required_comparisons(condition):
            relation = link.ops[0]
            form = linear_form(condition, _without_ratio(link.left, link.comparators[0]), [part.name for part in parts])
            if form is not None and (normal := form[:-1] + form[-1]).any():
                normal /= np.abs(normal).max()
                if isinstance(relation, ast.Lt | ast.LtE | ast.Eq):
                    found.append(normal)
                if isinstance(relation, ast.Gt | ast.GtE | ast.Eq):
                    found.append(-normal)
    return found


def _edges(tight: Mask, first: Mask, second: Mask, components: int) -> Iterator[tuple[int, int]]:
    """Yield the edges that join a vertex in `first` to one in `second`.

    Two vertices form an edge if no third vertex lies on every boundary that they share.
    """
    shared = tight.astype(float) @ tight.T
    for i, j in np.argwhere((shared >= components - 2) & first[:, None] & second):
        if i != j and np.count_nonzero(tight[:, tight[i] & tight[j]].all(axis=1)) == 2:
            yield i, j


def landmarks(parts: Sequence[Component], filters: Sequence[Expression]) -> Array:
    """Return, one in each row, the region's vertices, its edges' midpoints, its facets' centroids and its centroid.

    The simplex is cut by one boundary after another (Motzkin's double description). If no boundary cuts it, the result
    is empty.
    """
    count = len(parts)
    vertices = np.eye(count)
    boundaries = -np.eye(count)
    for normal in _halfspaces(parts, filters):
        heights = vertices @ normal
        inside = heights < -_ON_BOUNDARY
        outside = heights > _ON_BOUNDARY
        if not outside.any():
            continue
        tight = np.abs(vertices @ boundaries.T) <= _ON_BOUNDARY
        crossings = [
            (heights[j] * vertices[i] - heights[i] * vertices[j]) / (heights[j] - heights[i])
            for i, j in _edges(tight, inside, outside, count)
        ]
        vertices = np.vstack([vertices[~outside], *crossings])
        boundaries = np.vstack([boundaries, normal])
        if len(vertices) > _MOST_VERTICES:
            warn(f"the mixture has over {_MOST_VERTICES:,} vertices, so only its lattice and bounds are candidates")
            return np.empty((0, count))
    if len(boundaries) == count or len(vertices) == 0:
        return np.empty((0, count))
    tight = np.abs(vertices @ boundaries.T) <= _ON_BOUNDARY
    every = np.ones(len(vertices), dtype=bool)
    edges = ([i, j] for i, j in _edges(tight, every, every, count) if i < j)
    faces = (face for face in (*tight.T, every) if face.any())
    centres = [vertices[face].mean(axis=0) for face in itertools.chain(edges, faces)]
    return np.unique(np.vstack([vertices, *centres]).round(_DECIMALS) + 0.0, axis=0)
