"""The seam between solvers and candidates.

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
    """`M^-1 = factor factor'`, with the criterion's `target`, which for A is `factor' K`. Scenarios stack them."""

    factor: Array
    target: Array
    value: float

    @property
    def Y(self) -> Array:
        """The certificate that is exact at a regular optimum; for A it is `M^-1 K`."""
        return tiled.product(self.factor, self.target) if self.factor.ndim == 2 else self.factor @ self.target


class Hessian(ABC):
    """The second derivatives H of the criterion in the weights, at a design with these `sensitivities`."""

    sensitivities: Array
    diagonal: Array

    @abstractmethod
    def on(self, chosen: Indices) -> "Hessian":
        """A principal submatrix."""

    @abstractmethod
    def scaled(self, scaling: Array, dtype: DTypeLike) -> Matrix:
        """The lower triangle of `diag(scaling) H diag(scaling)`, in column-major order."""

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """`H @ vector`, without forming H."""


@dataclass(frozen=True)
class InformationSpan:
    """The matrices `M_i / norms[i]` are combinations of those at `pivots`, whose Gram matrix is `lower lower'`.

    `overlaps()` gives the inner product of each with each pivot's.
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
        """The number of candidates."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """That of K: the numbers of parameters and of targets."""

    @property
    def support_bound(self) -> int:
        """Every M(w) is that of some weights with no more points than this (Caratheodory)."""
        parameters = self.shape[0]
        return parameters * (parameters + 1) // 2

    @abstractmethod
    def on(self, chosen: NDArray[Any]) -> Self:
        """The same problem on some of the candidates."""

    @abstractmethod
    def invert(self, weights: Array) -> Inverse | None:
        """Factor M(w); None if it is singular."""

    @abstractmethod
    def sensitivities(self, Y: Array) -> Array: ...

    @abstractmethod
    def hessian(self, inverse: Inverse) -> Hessian: ...

    @abstractmethod
    def information_span(self, inverse: Inverse | None, tolerance: float, max_rank: float) -> InformationSpan | None:
        """To a squared residual of `tolerance`, in the metric of `inverse`; None if its rank exceeds `max_rank`."""

    @property
    @abstractmethod
    def is_near_singular(self) -> bool:
        """Whether the candidates and the prior are so nearly dependent that their errors could matter."""

    @abstractmethod
    def spanned(self, margin: float = 1.0) -> Self | None:
        """The problem within the span of the candidates and the prior; None if K is not estimable there."""

    @abstractmethod
    def lift(self, Y: Array) -> Array:
        """From the coordinates of `spanned` or `compressed` to those of the whitened problem."""

    @abstractmethod
    def evaluate(self, weights: Array, margin: float = 1.0) -> tuple[float, Array] | None:
        """The value and a lifted solution Y of `M Y = K`, for positive weights; None if K is not estimable."""

    # A kind need have none of the abilities below. They only save time.

    def compressed(self) -> Self:
        """An equivalent problem with fewer parameters."""
        return self

    def rough(self, weights: Matrix) -> tuple[float, Matrix] | None:
        """The value, and the sensitivities over it, to single precision; None if that does not suffice."""
        inverse = self.invert(weights.astype(float))
        if inverse is None:
            return None
        return inverse.value, (self.sensitivities(inverse.Y) / inverse.value).astype(weights.dtype)

    def nearest(self, others: Self, factor: Array) -> Indices | None:
        """For each candidate, the one of `others` whose information is most alike, in the metric `factor factor'`."""
        return None
