"""The prior precision P, checked once and kept as a root R with P = R'R."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from aopt.core.arguments import finite_array
from aopt.errors import InputError
from aopt.linalg import accurate, triangular
from aopt.linalg.arrays import Array
from aopt.linalg.roundoff import ACCURATE_EPS, EPS, is_exact
from aopt.linalg.span import column_span, echelon, unit_rows
from aopt.linalg.triangular import graded_triangle

# With a larger reciprocal condition number, a plain Cholesky factor keeps ten digits of every eigenvalue.
_PLAINLY_DEFINITE = 1e-6
# These are the least and the largest relative error that we assume for a row of the root, on the correlation scale.
_ROOT_ERROR = 16 * EPS
_WORST_ERROR = 1e-7


@dataclass(frozen=True)
class Prior:
    """A prior precision P, kept as its `root` R, with `P = R'R`.

    The root is a vector for a diagonal P, and otherwise a matrix with as many rows as P has rank. `triangular` says
    that the root is upper triangular. `errors` are the errors of the root's entries, if they exceed the entries' own
    rounding. If P was given as a rounded matrix, the true P lies within `diag(rounding)^2` of it.
    """

    root: Array
    triangular: bool = False
    errors: Array | None = None
    rounding: Array | None = None

    @classmethod
    def of_runs(cls, rows: Array, errors: Array) -> "Prior":
        """Return the prior `P = rows' rows` of runs already made, given the length of each row's error.

        We factor the rows themselves, since forming P would lose half of the digits.
        """
        rank = len(column_span(rows, errors).basic)
        if rank == 0:
            return cls(np.zeros(rows.shape[1]))
        triangle, order = graded_triangle(rows)
        root = triangle[:rank, np.argsort(order)]
        error = (np.linalg.norm(errors) + EPS * np.linalg.norm(rows)) / np.sqrt(rows.shape[1])
        return cls(root, errors=None if rank == rows.shape[1] else np.full(root.shape, error))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.root)) if self.root.ndim == 1 else len(self.root)

    @property
    def definite(self) -> bool:
        return self.rank == self.root.shape[-1]

    def rows(self) -> Array:
        """Return the root as a matrix of full row rank, which is the prior seen as runs already made."""
        if self.root.ndim == 2:
            return self.root
        columns = np.flatnonzero(self.root)
        rows = np.zeros((len(columns), len(self.root)))
        rows[np.arange(len(columns)), columns] = self.root[columns]
        return rows

    def directions(self, unit: Array) -> tuple[Array, float]:
        """Return a well-conditioned basis of the directions that the prior informs, and the error of that basis.

        The basis is for columns that are divided by `unit`.
        """
        if self.errors is None:
            return unit_rows(self.rows()), 0.0
        return echelon(self.root / unit, self.errors / unit)

    def prior_term(self, Y: Array) -> float:
        """Return `trace Y'PY`. For a singular P, add an allowance for what was dropped from it as rounding."""
        image = self.root[:, None] * Y if self.root.ndim == 1 else accurate.product(self.root, Y)
        dropped = 0.0 if self.rounding is None or self.definite else np.sum((self.rounding[:, None] * Y) ** 2)
        return float(np.vdot(image, image) + dropped)

    def covariance_root(self) -> Array:
        """Return S with `Sigma = S S'`, as a vector if Sigma is diagonal. The prior must be definite."""
        if self.triangular:
            return triangular.divided(np.eye(len(self.root)), self.root.T).T
        return 1 / self.root if self.root.ndim == 1 else np.asarray(np.linalg.inv(self.root), dtype=np.float64)


def read_prior(prior_cov: ArrayLike | None, prior_precision: ArrayLike | None, n: int) -> Prior:
    """Check the prior arguments of `Problem`."""
    if prior_cov is not None and prior_precision is not None:
        raise InputError("give prior_cov or prior_precision, not both")
    name, given = ("prior_precision", prior_precision) if prior_cov is None else ("prior_cov", prior_cov)
    if given is None:
        return Prior(np.zeros(n))
    array = finite_array(name, given)
    if array.shape not in ((), (n,), (n, n)):
        raise InputError(
            f"{name} must be a scalar, a diagonal of length {n} or a {n} x {n} matrix, but has shape {array.shape}"
        )
    diagonal = np.diagonal(array) if array.ndim == 2 else np.broadcast_to(array, n)
    if diagonal.min() < 0:
        raise InputError(f"{name} is not positive semidefinite: diagonal entry {diagonal.argmin()} is negative")
    if array.ndim == 2 and np.count_nonzero(array) > np.count_nonzero(diagonal):
        prior = _matrix_root(name, array, single=np.asarray(given).dtype == np.float32)
    else:
        prior = Prior(np.sqrt(diagonal))
    if prior_cov is None:
        return prior
    if not prior.definite:
        raise InputError(
            f"prior_cov must be positive definite, but is singular (rank {prior.rank} of {n}); "
            "a parameter with no prior variance is known, so remove it from the model"
        )
    return Prior(prior.covariance_root().T)


def _matrix_root(name: str, matrix: Array, *, single: bool) -> Prior:
    # We judge the matrix on the correlation scale, so that the verdict does not depend on units.
    scale = np.sqrt(np.diagonal(matrix))
    divisor = accurate.power_of_two(scale)  # dividing by a power of two changes no digit
    scaled = matrix / np.outer(divisor, divisor)
    slack = 1e-5 if single else 1e-9
    skew = np.abs(scaled - scaled.T)
    if skew.max() > slack:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"{name} is not symmetric: entry [{i}, {j}] is {matrix[i, j]:g} and [{j}, {i}] is {matrix[j, i]:g}"
        )
    scaled = (scaled + scaled.T) / 2
    rounding = None if is_exact(matrix).all() else scale * np.sqrt(len(matrix) * EPS)
    lower = triangular.cholesky(np.array(scaled, order="F"))
    if lower is not None and lapack.dpocon(lower, np.abs(scaled).sum(axis=0).max(), uplo="L")[0] > _PLAINLY_DEFINITE:
        return Prior(np.triu(lower.T) * divisor, triangular=True, rounding=rounding)
    spectrum, vectors = scipy.linalg.eigh(scaled)
    coupled_to_nothing = np.abs(matrix[scale == 0]).max(initial=0.0) > 4 * EPS * np.diagonal(matrix).max()
    if spectrum[0] < -slack * spectrum[-1] or coupled_to_nothing:
        raise InputError(f"{name} is not positive semidefinite: it has a negative eigenvalue")
    # This is the error of an eigenvalue. It comes from the rounding of P or, if P is exact, from the products below.
    noise = 4 * len(matrix) * spectrum[-1] * (ACCURATE_EPS if rounding is None else EPS)
    rows = _graded_root(scaled, vectors, noise)
    # A nearly singular direction is known less well, in inverse proportion to its eigenvalue.
    strengths = np.sum(rows**2, axis=1)
    errors = np.sqrt(strengths) * np.clip(noise / strengths, _ROOT_ERROR, _WORST_ERROR)
    unit = np.where(scale > 0, divisor, 0.0)
    return Prior(rows * unit, errors=np.outer(errors, unit) if len(rows) < len(matrix) else None, rounding=rounding)


def _graded_root(matrix: Array, vectors: Array, noise: float) -> Array:
    """Return R with `R'R = matrix` to within `noise`, so that even the small eigenvalues are accurate.

    The `vectors` V are approximate eigenvectors, and `V' matrix V` is computed in extra precision. That product is
    nearly diagonal, so factoring it cancels nothing.
    """
    head, tail = accurate.product_parts(matrix, vectors)
    rotated = accurate.product(vectors.T, head + tail) + vectors.T @ (tail - ((head + tail) - head))
    factor, order, rank, _ = lapack.dpstrf((rotated + rotated.T) / 2, tol=noise)
    return np.asarray(np.triu(factor)[:rank] @ vectors.T[order - 1])
