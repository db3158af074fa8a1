"""The feasible set: the counts, `runs * w`, that a design or a plan may have."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from aopt.linalg.arrays import Array, Indices, Mask, Matrix, largest

# A limit is met if it is missed by no more than this share of the numbers added up. The share is larger for weights,
# which come from a solver, than for a plan, in which only the costs and their sum are rounded.
ROUNDING = 1e-9
PLAN_ROUNDING = 2e-12
_MULTIPLIER_ERROR = 1e-15
# A row is scaled by the spread of its entries. Entries count only if they lie near the mean entry that the row's limit
# allows: within this many times the distance from that mean to the nearer extreme entry.
_WIDEST_SPREAD = 1e3


def allowed_miss(entries: Array, counts: Array, *, integer: bool) -> Array:
    """Return how far `entries @ counts` may pass a limit, in the user's units. Every limit is judged by this."""
    sizes = np.abs(entries)
    if integer:
        return np.asarray(PLAN_ROUNDING * (sizes @ counts))
    # Weights that should be zero are not quite zero. The sum then gives no scale, so the smallest entry adds one.
    smallest = np.min(sizes, axis=-1, initial=math.inf, where=sizes > 0)
    return np.asarray(ROUNDING * (sizes @ counts + 1e-3 * np.where(np.isfinite(smallest), smallest, 0.0)))


@dataclass(frozen=True)
class Slivers:
    """The `candidates` that presolving closed because the limits leave them almost no weight.

    Together they could hold this `share` of the weight. `columns` are their true columns in the limits' matrix.
    """

    candidates: Indices
    columns: Array
    share: float


@dataclass(frozen=True)
class FeasibleSet:
    """The counts that sum to `runs`, lie between `lower` and `upper`, and have `low <= matrix @ counts <= high`.

    `lower` and `upper` have one entry for each candidate, but may be broadcast. The matrix is dense, or sparse by
    column. For messages, `names` holds the names of its rows, and `bound_names` those of `lower` and `upper`. `integer`
    says that the counts must be whole numbers.

    A presolved set keeps the original set as `given`, the positions of the original rows that are left as `rows`, and
    any candidates that it closed for their tiny weight as `slivers`.
    """

    runs: int
    lower: Array
    upper: Array
    matrix: Any
    low: Array
    high: Array
    names: list[str] = field(default_factory=list)
    bound_names: tuple[str, str] = ("min_counts", "max_counts")
    integer: bool = False
    given: "FeasibleSet | None" = None
    rows: Indices | None = None
    slivers: Slivers | None = None

    @classmethod
    def simplex(cls, m: int, runs: int) -> "FeasibleSet":
        return cls(
            runs, np.broadcast_to(0.0, m), np.broadcast_to(math.inf, m), np.empty((0, m)), np.empty(0), np.empty(0)
        )

    @cached_property
    def has_lower(self) -> bool:
        return bool(_stored(self.lower).max() > 0)

    @cached_property
    def has_upper(self) -> bool:
        return bool(_stored(self.upper).min() < self.runs)

    @cached_property
    def is_simplex(self) -> bool:
        return not (self.has_lower or self.has_upper or len(self.low))

    @cached_property
    def free_runs(self) -> float:
        """Return the number of runs that are left once every candidate has its lower bound."""
        return max(self.runs - float(self.lower.sum()), 0.0) if self.has_lower else float(self.runs)

    @cached_property
    def width(self) -> Array:
        """Return how many of the free runs each candidate can take."""
        if not (self.has_lower or self.has_upper):
            return np.broadcast_to(self.free_runs, len(self.lower))
        return np.minimum(self.upper - self.lower, self.free_runs)

    @cached_property
    def fewest_points(self) -> int:
        """Estimate how many candidates it takes to hold the free runs."""
        return (
            math.ceil(self.free_runs / np.median(self.width[self.width > 0]))
            if self.has_upper and self.width.any()
            else 1
        )

    @property
    def bounds_too_tight(self) -> bool:
        return bool(self.has_upper and self.width.sum() < self.free_runs * (1 - ROUNDING))

    @property
    def is_one_point(self) -> bool:
        """Return whether the bounds leave no choice of counts."""
        if self.is_simplex:
            return False
        return bool(self.free_runs == 0 or self.width.sum() <= self.free_runs * (1 + 1e-14))

    @cached_property
    def row_ranges(self) -> tuple[Array, Array]:
        """Return the middle and the spread of each row's entries, leaving out any prohibitively large ones.

        A constant row has the spread 1, and a row whose range ends at zero has the middle 0.
        """
        ends = [self.matrix.min(axis=1), self.matrix.max(axis=1)]
        low, high = (np.ravel(end.toarray()) if hasattr(end, "toarray") else end for end in ends)
        used = self.matrix @ self.lower if self.has_lower else 0.0
        means = (np.array([self.low, self.high]) - used) / max(self.free_runs, 1.0)
        width = np.minimum(means - low, high - means)
        widest = _WIDEST_SPREAD * np.max(width, axis=0, initial=0.0, where=np.isfinite(means))
        centre = np.where(width[0] > width[1], *means)
        narrow = (widest > 0) & (widest < high - low)
        low, high = np.where(narrow, np.clip([low, high], centre - widest, centre + widest), [low, high])
        return np.where((low == 0) | (high == 0), 0.0, (low + high) / 2), np.where(high > low, high - low, 1.0)

    def row(self, position: int) -> Array:
        return np.ravel(self.matrix[[position]].toarray()) if hasattr(self.matrix, "toarray") else self.matrix[position]

    def columns(self, candidates: Indices) -> Array:
        chosen = self.matrix[:, candidates]
        return np.asarray(chosen.toarray() if hasattr(chosen, "toarray") else chosen)

    def integral(self) -> "FeasibleSet":
        """Return the set for plans, whose bounds are rounded inwards to whole numbers."""
        lower = np.ceil(self.lower - ROUNDING) + 0.0
        upper = np.floor(self.upper + ROUNDING)
        lower = lower if self.has_lower else self.lower
        upper = upper if self.has_upper else self.upper
        return replace(self, lower=lower, upper=upper, integer=True)

    def only(self, rows: list[int], *, with_lower: bool, with_upper: bool) -> "FeasibleSet":
        """Return the set with only these rows, and with its lower and upper bounds only where asked."""
        free = FeasibleSet.simplex(len(self.lower), self.runs)
        return replace(
            self,
            lower=self.lower if with_lower else free.lower,
            upper=self.upper if with_upper else free.upper,
            matrix=self.matrix[rows],
            low=self.low[rows],
            high=self.high[rows],
            names=[self.names[row] for row in rows],
            given=None,
            rows=None,
            slivers=None,
        )

    def broken_rows(self, support: Indices, counts: Matrix) -> Mask:
        """Mark the rows whose limits the counts break. Counts of an integer type get a plan's tighter tolerance."""
        columns = self.columns(support)
        activity = columns @ counts
        slack = allowed_miss(columns, counts, integer=counts.dtype.kind == "i")
        return np.asarray((activity < self.low - slack) | (activity > self.high + slack))

    def contains(self, support: Indices, counts: Matrix) -> bool:
        """Return whether the counts meet the limits as they were given, before any presolving."""
        if self.given is not None:
            return self.given.contains(support, counts)
        if self.is_simplex:
            return True
        slack = ROUNDING * np.maximum(counts, 1)
        within = (counts <= self.upper[support] + slack).all() and (counts >= self.lower[support] - slack).all()
        covered = not self.has_lower or np.count_nonzero(self.lower) == np.count_nonzero(self.lower[support])
        return bool(within and covered and not self.broken_rows(support, counts).any())

    def reduced(self, sensitivities: Array, multipliers: Array) -> Array:
        """Return `sensitivities - matrix' multipliers`. A positive multiplier belongs to a row's upper limit."""
        return sensitivities - multipliers @ self.matrix if multipliers.any() else sensitivities

    def dual_offset(self, multipliers: Array) -> float:
        """Return the bound that the rows' limits put on `multipliers' matrix w`, for any design w that meets them."""
        used = multipliers != 0
        return float(multipliers[used] @ np.where(multipliers > 0, self.high, self.low)[used]) / self.runs

    def multiplier_error(self, multipliers: Array) -> float:
        """Estimate the rounding error of `multipliers' matrix w`.

        It matters because limits with no interior can have huge multipliers.
        """
        middle, spread = self.row_ranges
        return _MULTIPLIER_ERROR * float(np.abs(multipliers) @ (np.abs(middle) + spread))

    def fill(self, sensitivities: Array) -> tuple[Indices, Array]:
        """Give the free runs to the most sensitive candidates, within their bounds but ignoring the linear limits.

        Return those candidates, the most sensitive first, and the runs that each takes.
        """
        return greedy_fill(sensitivities, self.width, self.free_runs, self.fewest_points)

    def dual_bound(self, sensitivities: Array, multipliers: Array) -> float:
        """Return an upper bound on `w' sensitivities` over the set. With the best multipliers it is the maximum."""
        if self.is_simplex:
            return float(sensitivities.max())
        reduced = self.reduced(sensitivities, multipliers)
        chosen, amounts = self.fill(reduced)
        at_lower = float(self.lower @ reduced) if self.has_lower else 0.0
        offset = self.dual_offset(multipliers) + self.multiplier_error(multipliers)
        if self.slivers is not None and len(chosen):
            highest = (sensitivities[self.slivers.candidates] - multipliers @ self.slivers.columns).max()
            offset += self.slivers.share * max(float(highest - reduced[chosen[-1]]), 0.0)
        return (float(amounts @ reduced[chosen]) + at_lower) / self.runs + offset

    def given_multipliers(self, multipliers: Array) -> Array:
        """Return one multiplier for each row of the set as it was given, with zero for a row that was dropped."""
        if self.given is None or self.rows is None:
            return multipliers
        return np.bincount(self.rows[: len(multipliers)], multipliers, len(self.given.low)).astype(np.float64)


def greedy_fill(sensitivities: Array, width: Array, total: float, guess: int = 1) -> tuple[Indices, Array]:
    """Share out the total to the largest sensitivities first, giving no position more than its width.

    Return the positions that get some, in that order, and their amounts. `guess` is about how many there will be.
    """
    if guess == 1 and width[top := sensitivities.argmax()] >= total > 0:
        return np.array([top]), np.array([total])
    count = 2 * guess
    while width[chosen := largest(sensitivities, count)].sum() < total and count < len(sensitivities):
        count *= 4
    chosen = chosen[np.argsort(-sensitivities[chosen], kind="stable")]
    amounts = np.minimum(width[chosen].cumsum(), total)
    amounts[1:] = amounts[1:] - amounts[:-1]
    return chosen[taken := amounts > 0], amounts[taken]


def _stored(bound: Array) -> Array:
    return bound[:1] if bound.strides == (0,) else bound
