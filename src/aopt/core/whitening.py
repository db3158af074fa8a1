"""Whitening: coordinates in which an evenly spread design has the identity for its information.

Solvers work in whitened coordinates, so their answers do not depend on the units of the columns. Dependent columns are
dropped on the way in, which is where a K that cannot be estimated is found.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from aopt.core.criteria.base import Criterion
from aopt.core.estimability import Estimability, InputErrors
from aopt.core.information.one_row import OneRow
from aopt.core.prior import Prior
from aopt.errors import InputError, NotEstimableError, listing
from aopt.linalg import accurate, tiled
from aopt.linalg.arrays import Array, Indices, sample_rows
from aopt.linalg.passes import projected_norms, take_rows
from aopt.linalg.roundoff import COMPUTED_ROW_ERROR, EPS, entry_errors, is_exact, product_errors
from aopt.linalg.span import (
    COMPUTED_TARGET_ERROR,
    RANK_TOLERANCE,
    ColumnSpan,
    column_span,
    common_error,
    gram_root,
    independent_rows,
    is_noise,
    unit_rows,
)
from aopt.linalg.triangular import inverse_cholesky, orthonormaliser
from aopt.system.memory import require_doubles

_WIDE = 96
_FEW_TARGETS = 8
_BLOCK_ROWS = 4096
# This bounds the whitened K. The value is about the square of K's size, and the solvers need some room above it.
_LARGEST_TARGET = 1e140


@dataclass(frozen=True)
class UnwhitenedInputs:
    """The prior and K in the user's coordinates.

    `scales` are the sizes of A's columns, as powers of two. `errors` are those that the inputs already had when they
    reached the problem.
    """

    prior: Prior
    K: Array
    scales: Array
    errors: InputErrors


@dataclass(frozen=True)
class Whitening:
    """A change of coordinates in which a candidate a becomes `transform' a / sqrt(s2)`, and the problem in them.

    `transform` is n x k, or a vector if it is diagonal. `A` and `given` stay in the user's coordinates, while `K` and
    `root` are whitened. `root` is the prior's root, or None where the prior alone sets the coordinates, so that P is
    the identity. A wide K is compressed, and `K @ spread` is then the original.

    `sample` lists rows of A that, with the prior, span the coordinates. `order` is set when the columns are so
    collinear that products need extra precision: `transform[order]` is then upper triangular.
    """

    A: NDArray[Any]
    criterion: Criterion
    transform: Array
    K: Array
    spread: Array | None
    root: Array | None
    s2: float
    sample: Indices
    order: Indices | None
    given: UnwhitenedInputs

    @property
    def dimension(self) -> int:
        return len(self.K)

    @property
    def few_targets(self) -> bool:
        return self.root is None and _FEW_TARGETS * self.K.shape[1] <= self.dimension

    @property
    def support_bound(self) -> int:
        """Return a number of support points that some optimal design does not exceed."""
        k, r = self.K.shape
        return k * r - r * (r - 1) // 2

    @cached_property
    def precision(self) -> Array:
        return np.eye(self.dimension) if self.root is None else tiled.gram(self.root)

    @cached_property
    def estimability(self) -> Estimability:
        """Return the test of whether K is estimable, with the inputs' errors carried into these coordinates."""
        prior = self.given.prior
        K = self.given.K.T
        lost = self.given.errors
        rows = take_rows(self.A, self.sample)
        lengths = np.linalg.norm(self.apply(rows), axis=1) * np.sqrt(self.s2)
        errors = self._errors(rows, lost.rows * np.linalg.norm(rows, axis=1))
        row_error = (errors[lengths > 0] / lengths[lengths > 0]).max(initial=0.0)
        row_error += 2 * EPS if lost.rows or is_exact(rows).all() else COMPUTED_ROW_ERROR

        root = np.eye(self.dimension) if self.root is None else self.root
        root_errors = self._errors(prior.rows(), 0.0) + 2 * EPS * np.linalg.norm(root, axis=1)
        if prior.errors is not None:
            root_errors += product_errors(prior.errors, self.transform)

        K = np.where(is_noise(K.T / self.given.scales[:, None])[:, None], 0.0, K)
        targets = _transformed(K, self.transform, self.order is not None)
        share = np.where(is_exact(K).all(axis=1) | (np.asarray(lost.targets) > 0), 2 * EPS, COMPUTED_TARGET_ERROR)
        target_errors = self._errors(K, lost.targets) + share * np.linalg.norm(targets, axis=1)
        return Estimability(root, root_errors, targets.T, target_errors, float(row_error))

    def _errors(self, rows: Array, lost: Array | float) -> Array:
        """Return the length of each row's error after the transform, given an earlier error of length `lost`."""
        own = EPS * np.abs(rows) if self.order is None else entry_errors(rows)
        return product_errors(own + np.reshape(lost, (-1, 1)) / np.sqrt(rows.shape[1]), self.transform)

    @cached_property
    def prior_doubt(self) -> float:
        """Return the uncertainty that rounding leaves in a given P, as a share of an even design's information."""
        rounding = self.given.prior.rounding
        return 0.0 if rounding is None else float(product_errors(rounding[None], self.transform)[0]) ** 2

    def rows(self, indices: Indices | None = None) -> Array:
        """Return the rows of A at these indices, or all of them, in whitened coordinates."""
        return self.apply(np.asarray(self.A, dtype=np.float64) if indices is None else take_rows(self.A, indices))

    def apply(self, rows: Array) -> Array:
        """Return these rows in whitened coordinates. They must lie in the span of the candidates and the prior."""
        if self.order is None:
            return _transformed(rows, self.transform / np.sqrt(self.s2), False)
        rows = _transformed(rows, self.transform, True)
        rows /= np.sqrt(self.s2)
        return rows

    def candidates(self, indices: Indices | None = None) -> OneRow:
        """Return the whitened problem on the candidates at these indices, or on all of them."""
        return self._on_rows(self.rows(indices))

    def subproblem(self, rows: Array) -> OneRow:
        """Return the problem on some whitened rows, with its dimension reduced where that is cheap."""
        return self._on_rows(rows).compressed()

    def _on_rows(self, rows: Array) -> OneRow:
        if self.root is None:
            return OneRow(self.criterion, rows, self.K, self.precision, self.precision)
        return OneRow(self.criterion, rows, self.K, self.root, self.precision, lambda: self.estimability)

    def sensitivities(self, Y: Array) -> Array:
        """Return the sensitivity of every candidate at a whitened Y, by one pass over A."""
        return projected_norms(self.A, self.unwhitened(Y)) / self.s2

    def spanning_rows(self) -> Indices:
        """Return the indices of a few rows that, with the prior, span the coordinates."""
        sample = self.sample
        if len(sample) <= self.dimension:
            return sample
        if self.given.prior.definite:  # any rows would do, so a few are tried
            sample = sample[:: max(1, len(sample) // (4 * self.dimension))]
        return np.sort(sample[independent_rows(self.rows(sample))])

    def after(self, weights: Array) -> "Whitening":
        """Return the same coordinates, with the information of these weights on the candidates added to the prior."""
        given = self.estimability
        root = given.root
        spanning = root[:0]
        held = np.flatnonzero(weights)
        for block in np.array_split(held, 1 + len(held) // _BLOCK_ROWS):
            rows = self.rows(block)
            root = gram_root(np.vstack([root, rows * np.sqrt(weights[block])[:, None]])).T
            spanning = np.vstack([spanning, rows])
            spanning = spanning[independent_rows(spanning)]
        _, sizes, directions = np.linalg.svd(root, full_matrices=False)
        root = (sizes[:, None] * directions)[: len(given.span(spanning).basic)]
        error = np.linalg.norm(given.root_errors) + given.row_error * sizes[0]
        informed = replace(self, root=root)
        vars(informed)["estimability"] = replace(given, root=root, root_errors=np.full(len(root), error))
        return informed

    def unwhitened(self, directions: Array) -> Array:
        """Map whitened directions to the user's coordinates.

        A times the result equals the whitened rows times the `directions`, multiplied by `sqrt(s2)`.
        """
        return (
            self.transform[:, None] * directions
            if self.transform.ndim == 1
            else tiled.product(self.transform, directions)
        )

    def lift(self, Y: Array) -> Array:
        """Map a whitened certificate to the user's coordinates."""
        if self.spread is not None:
            Y = Y @ self.spread
        if self.order is None:
            return self.unwhitened(Y)
        # Round row by row, so that each row makes up for the errors of those before it (Babai's nearest plane).
        triangle = self.transform[self.order]
        metric = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
        head, tail = accurate.product_parts(triangle, Y)
        lifted = np.zeros((len(self.transform), Y.shape[1]))
        errors = np.zeros_like(Y)
        for j in reversed(range(len(Y))):
            lifted[self.order[j]] = head[j] + (tail[j] - metric[j] @ errors / metric[j, j])
            errors[j] = (lifted[self.order[j]] - head[j]) - tail[j]
        return lifted


def _transformed(rows: Array, transform: Array, careful: bool) -> Array:
    if transform.ndim == 1:
        return rows * transform
    return accurate.product(rows, transform) if careful else tiled.product(rows, transform)


def whiten(
    A: NDArray[Any],
    scales: Array,
    K: Array,
    prior: Prior,
    s2: float,
    criterion: Criterion,
    errors: InputErrors,
    *,
    limited: bool,
) -> Whitening:
    """Choose the whitening of a problem, given the root mean square of each column of A."""
    m, n = A.shape
    given = UnwhitenedInputs(prior, K, accurate.power_of_two(scales), errors)
    if prior.definite and not limited and n >= _WIDE and (_FEW_TARGETS * K.shape[1] <= n or m <= n):
        # With few targets or rows the support is small, and an n x n factorisation would cost as much as a solve.
        transform = prior.covariance_root()
        variances = transform**2 if transform.ndim == 1 else np.sum(transform**2, axis=1)
        if (
            variances @ scales**2 / s2 < 1e8
            and 1 / _LARGEST_TARGET < np.abs(K).max() * variances.max() < _LARGEST_TARGET
        ):
            target, spread = criterion.compress(_transformed(K.T, transform, False).T)
            return Whitening(A, criterion, transform, target, spread, None, s2, np.arange(0), None, given)

    sample = sample_rows(m, max(512, 8 * n))
    require_doubles(4 * len(sample) * n + 8 * n * n, f"preconditioning A of {m:,} x {n:,}")
    root = prior.rows()
    rows = take_rows(A, sample)
    size = accurate.power_of_two(np.sqrt(scales**2 / s2 + np.sum(root**2, axis=0)))
    information = (tiled.gram(root) + tiled.gram(rows) / (len(rows) * s2)) / np.outer(size, size)
    inverse_factor = inverse_cholesky(information)
    order = None
    if inverse_factor is not None:
        transform = inverse_factor / size[:, None]
    else:
        basic = np.arange(n)
        if not prior.definite:
            unit = column_units(scales, root, s2)
            span, sample = spanning_sample(A, unit, sample, *prior.directions(unit))
            _require_estimable(span, K, unit)
            basic = span.basic
            rows = take_rows(A, sample)
        transform, order = orthonormaliser(np.vstack([root, rows / np.sqrt(len(rows) * s2)]), size, basic)

    target, spread = criterion.compress(_transformed(K.T, transform, order is not None).T)
    if not 1 / _LARGEST_TARGET < np.abs(target).max() < _LARGEST_TARGET:
        raise InputError("the value is beyond the range of double precision; rescale K, A or noise_var")
    root = _transformed(root, transform, order is not None)
    return Whitening(A, criterion, transform, np.ascontiguousarray(target), spread, root, s2, sample, order, given)


def column_units(scales: Array, root: Array, s2: float) -> Array:
    """Return the size of each column, by which it is divided before rank is judged.

    A column that is negligible beside its prior takes the prior's size, so that it is not magnified.
    """
    prior = np.linalg.norm(root, axis=0) * np.sqrt(s2)
    return accurate.power_of_two(np.where(scales > 1e-13 * prior, scales, prior))


def spanning_sample(
    A: NDArray[Any], unit: Array, sample: Indices, known: Array, error: float = 0.0
) -> tuple[ColumnSpan, Indices]:
    """Return the span of all rows of A and the `known` directions, and a sample of rows that gives the same span.

    The given `sample` grows until it misses no direction. The span is that of the columns divided by `unit`.
    """
    n = A.shape[1]
    rank = -1
    while True:
        stack = np.vstack([known, take_rows(A, sample) / (unit * np.sqrt(len(sample)))])
        errors = np.full(len(stack), common_error(stack))
        errors[: len(known)] += error * np.sqrt(n / len(stack))
        span = column_span(stack, errors)
        if len(span.basic) in (n, rank) or len(sample) == len(A):
            return span, sample
        rank = len(span.basic)
        outside = projected_norms(A, unit_rows(span.null.T).T / unit[:, None])
        missed = np.flatnonzero(outside > n * max(RANK_TOLERANCE, error) ** 2 * len(sample))
        if len(missed) == 0:
            return span, sample
        sample = np.union1d(sample, np.append(missed[sample_rows(len(missed), 8 * n)], outside.argmax()))


def _require_estimable(span: ColumnSpan, K: Array, unit: Array) -> None:
    missed = span.misses_in_any_units(K, unit)
    if len(missed) == 0:
        return
    reach = np.abs(span.null.T @ unit_rows((K / unit[:, None]).T).T).max(axis=1)
    relations = []
    for direction in span.null.T[
        np.argsort(-reach, kind="stable")[: np.clip(np.count_nonzero(reach > span.noise), 1, 3)]
    ]:
        involved = np.flatnonzero(np.abs(direction) > 1e-8 * np.abs(direction).max())
        relations.append(
            f"column {involved[0]} of A is zero"
            if len(involved) == 1
            else f"columns {listing(involved, 12)} of A are linearly dependent"
        )
    raise NotEstimableError(
        f"K is not estimable: no design on these candidates can estimate column(s) {listing(missed, 12)} of K, "
        f"because {'; '.join(relations)} (rank {len(span.basic)} of {len(unit)}). "
        "Add candidates or a prior, or drop the dependent columns"
    )
