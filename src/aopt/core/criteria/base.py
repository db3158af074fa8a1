"""What the certificate, the Newton method and the exchange search ask of a criterion.

A criterion is a convex function of `C = K' M^-1 K` that halves when M doubles. Near any design it agrees to
first order with a trace, `|target|^2`, so sensitivities, passes and pools are the same for all.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from aopt.linalg.arrays import Array, Matrix


class Criterion(ABC):
    name: ClassVar[str]
    # This says whether the value is a quadratic form in K, as the squared group lasso and VDM's line search need.
    quadratic: ClassVar[bool]

    def check(self, K: Array) -> None:  # noqa: B027
        """Refuse a K for which the criterion means nothing."""

    @abstractmethod
    def target(self, factor_K: Array) -> Array:
        """Return the matrix T for which the value is `|T|^2` and a candidate a has the sensitivity `|T'H'a|^2`.

        The argument is `H'K`, where `M^-1 = H H'`.
        """

    @abstractmethod
    def targets(self, factor_K: Array) -> Array:
        """Return the `target` of each matrix in a stack."""

    @abstractmethod
    def mean(self, values: Array, shares: Array) -> Array:
        """Average the values over the scenarios, which lie along the last axis and have the weights `shares`."""

    @abstractmethod
    def mean_slopes(self, values: Array, shares: Array) -> Array:
        """Return the derivative of `mean` in each scenario's value, divided by that scenario's share."""

    @abstractmethod
    def rough_certificate(self, M: Matrix, K: Matrix) -> tuple[float, Matrix]:
        """Return the value at M and its certificate Y, in single precision. The value is NaN on failure."""

    @abstractmethod
    def hessian_rows(self, left: Array, target: Array) -> Array:
        """Return the L for which Newton's matrix is `2 (L L') * (R R')`, where `left = A H` and `R = left @ target`."""

    @abstractmethod
    def overlap(self, K: Array, Y: Array) -> float:
        """Return the square root of the lower bound's numerator. For every M, `overlap^2 <= value * trace Y'MY`."""

    @abstractmethod
    def gradient_in_K(self, K: Array, Y: Array, value: float) -> Array:
        """Return the gradient of the value with respect to K, given the design's own Y."""

    @abstractmethod
    def compress(self, K: Array) -> tuple[Array, Array | None]:
        """Return an equivalent K that is cheaper or safer to work with, and a matrix S or None.

        If Y is a certificate for the new K, then `Y @ S` is one for the original. With None, Y itself serves.
        """

    @abstractmethod
    def exchange_form(self, inverse_factor: Array, target: Array) -> Array:
        """Return the matrix that, together with `M^-1`, gives the effect of moving weight between two candidates."""
