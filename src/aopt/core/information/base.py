"""The interface through which solvers reach the candidates.

Candidate i adds a matrix `M_i` to `M(w) = P + sum_i w_i M_i`, in well-scaled coordinates where `s2 = 1`. Its
sensitivity at a certificate Y is `d_i = trace Y'M_i Y`; at the design's own Y that is minus the criterion's gradient.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import DTypeLike, NDArray

from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices, Matrix


@dataclass(slots=True)
class Inverse:
    """The inverse of a design's information matrix, as `M^-1 = factor factor'`, and the criterion's `value` there.

    `target` comes from `Criterion.target`, and for A it is `factor' K`. With scenarios, both arrays have a first axis
    for them.
    """

    factor: Array
    target: Array
    value: float

    @property
    def Y(self) -> Array:
        """Return the design's own certificate, which is exact at a nonsingular optimum. For A it is `M^-1 K`."""
        return tiled.product(self.factor, self.target) if self.factor.ndim == 2 else self.factor @ self.target


class Hessian(ABC):
    """The second derivatives H of the criterion in the weights, at a design with these `sensitivities`."""

    sensitivities: Array
    diagonal: Array

    @abstractmethod
    def on(self, chosen: Indices) -> "Hessian":
        """Return the principal submatrix of H on the chosen candidates."""

    @abstractmethod
    def scaled(self, scaling: Array, dtype: DTypeLike) -> Matrix:
        """Return the lower triangle of `diag(scaling) H diag(scaling)`, in column-major order."""

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """Return `H @ vector`, without forming H."""


@dataclass(frozen=True)
class InformationSpan:
    """A basis for the span of the candidates' information matrices.

    Every matrix `M_i / norms[i]` is a combination of those at `pivots`, whose Gram matrix is `lower lower'`.
    `overlaps()` gives the inner product of each of these matrices with each pivot's matrix.
    """

    norms: Array
    pivots: Indices
    lower: Array
    overlaps: Callable[[], Array]


class Subproblem(ABC):
    """The criterion as a function of the weights on some candidates."""

    @property
    @abstractmethod
    def size(self) -> int:
        """Return the number of candidates."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """Return the shape of K: the number of parameters and the number of targets."""

    @property
    def support_bound(self) -> int:
        """Return a number of support points that is enough to reproduce any M(w), by Caratheodory's theorem."""
        parameters = self.shape[0]
        return parameters * (parameters + 1) // 2

    @abstractmethod
    def on(self, chosen: NDArray[Any]) -> Self:
        """Return the same problem on the chosen candidates only."""

    @abstractmethod
    def invert(self, weights: Array) -> Inverse | None:
        """Return the factored inverse of M(w), or None if M(w) is singular."""

    @abstractmethod
    def sensitivities(self, Y: Array) -> Array: ...

    @abstractmethod
    def hessian(self, inverse: Inverse) -> Hessian: ...

    @abstractmethod
    def information_span(self, inverse: Inverse | None, tolerance: float, max_rank: float) -> InformationSpan | None:
        """Return a basis for the span of the matrices `M_i`, or None if its rank exceeds `max_rank`.

        The basis leaves each normalised matrix a squared residual of at most about `tolerance`. Residuals are measured
        in the metric of `inverse`, if one is given.
        """

    @property
    @abstractmethod
    def is_near_singular(self) -> bool:
        """Return whether the candidates and the prior are so nearly dependent that their errors could matter."""

    @abstractmethod
    def spanned(self, margin: float = 1.0) -> Self | None:
        """Restrict the problem to the span of the candidates and the prior. Return None if K is not estimable.

        The errors of the inputs are taken `margin` times as large.
        """

    @abstractmethod
    def lift(self, Y: Array) -> Array:
        """Map Y from the coordinates of `spanned` or `compressed` back to those of the whitened problem."""

    @abstractmethod
    def evaluate(self, weights: Array, margin: float = 1.0) -> tuple[float, Array] | None:
        """Return the value of these positive weights, and a solution Y of `M Y = K` in whitened coordinates.

        Return None if the weights cannot estimate K.
        """

    # A kind of candidate need not override the methods below. They only save time.

    def compressed(self) -> Self:
        """Return an equivalent problem, with fewer parameters if possible."""
        return self

    def rough(self, weights: Matrix) -> tuple[float, Matrix] | None:
        """Return the value, and the sensitivities divided by the value, to single precision.

        Return None if single precision does not suffice.
        """
        inverse = self.invert(weights.astype(float))
        if inverse is None:
            return None
        return inverse.value, (self.sensitivities(inverse.Y) / inverse.value).astype(weights.dtype)

    def nearest(self, others: Self, factor: Array) -> Indices | None:
        """Return, for each candidate, the position in `others` of the one whose information is most like its own.

        Likeness is measured in the metric `factor factor'`. A kind of candidate that cannot measure it returns None.
        """
        return None
