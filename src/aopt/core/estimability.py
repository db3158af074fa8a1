"""The test of whether some runs and the prior can estimate K, which every search, proof and value uses.

K is estimable if it lies in the span of the rows of the runs and the prior, once each row and each target is moved by
no more than its own error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aopt.linalg.arrays import Array, Indices
from aopt.linalg.passes import squared_norms
from aopt.linalg.span import ColumnSpan, column_span

# A verdict that changes when the errors are taken this many times larger is beyond double precision.
LENIENCE = 100.0
# A verdict is also beyond double precision if it could overlook that this share of K lies outside the span.
_LARGEST_OVERSIGHT = 1e-6


@dataclass(frozen=True)
class InputErrors:
    """The errors that the inputs already had when they reached the problem.

    `rows` is the error of a row of A, as a share of its length. `targets` is the length of the error in each column of
    K.
    """

    rows: float = 0.0
    targets: Array | float = 0.0


@dataclass(frozen=True)
class Estimability:
    """The prior's `root` and the `targets` in whitened coordinates, with the lengths of their errors.

    The targets are the columns of K as it was given. `row_error` is the error of a candidate, as a share of its length.
    """

    root: Array
    root_errors: Array
    targets: Array
    target_errors: Array
    row_error: float

    def span(self, rows: Array, margin: float = 1.0) -> ColumnSpan:
        """Return the span of these rows and the prior, with all errors taken `margin` times as large."""
        errors = np.append(self.root_errors, self.row_error * np.sqrt(squared_norms(rows)))
        return column_span(np.vstack([self.root, rows]), margin * errors)

    def basic_columns(self, rows: Array, margin: float = 1.0) -> Indices | None:
        """Return the coordinates that are independent on these rows and the prior, or None if K is not estimable."""
        span = self.span(rows, margin)
        return None if len(span.misses(self.targets, margin * self.target_errors)) else span.basic

    def could_overlook(self, rows: Array) -> bool:
        """Return whether the errors are so large that these rows could pass the test and yet plainly miss K."""
        allowed = self.span(rows).allowed_misses(self.targets, self.target_errors)
        return bool(allowed.max(initial=0.0) > _LARGEST_OVERSIGHT * np.linalg.norm(self.targets))

    @cached_property
    def largest_error(self) -> float:
        """Return the largest relative error of a candidate, the targets or the prior.

        The targets' error is relative to the size of K, and the prior's to an even design's information.
        """
        targets = np.linalg.norm(self.target_errors) / np.linalg.norm(self.targets)
        return max(self.row_error, float(targets), float(self.root_errors.max(initial=0.0)))

    @cached_property
    def needs_full_rank(self) -> bool:
        """Return whether K spans every direction, so that only a nonsingular M can estimate it."""
        k, r = self.targets.shape
        return r >= k and len(column_span(self.targets.T, LENIENCE * self.target_errors).basic) == k
