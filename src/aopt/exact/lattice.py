"""A lattice is a set of candidates that needs no list: every combination of levels that passes the filters.

Each entry of a candidate's row is a product of functions of single factors. A plan is an array of levels, with one
row a run and one column a factor.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aopt.core.criteria.base import Criterion
from aopt.core.information.base import Inverse
from aopt.linalg import tiled, triangular
from aopt.linalg.arrays import Array, Indices, Mask
from aopt.linalg.passes import projected_norms

_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True)
class LatticeFactor:
    """One factor of a lattice, with the functions of it that the model uses.

    Row i of `functions` holds the values of function i at each level, and row 0 is all ones. If the factor is
    `numeric`, its levels are in order.

    `degree` is the degree of the functions as polynomials in a numeric factor, if that is at most 2. If a factor of
    degree 2 stands for a continuous range, `quarters` holds the functions at five evenly spaced points: the range's
    ends, its middle, and half way between.
    """

    functions: Array
    degree: int | None = None
    numeric: bool = False
    quarters: Array | None = None

    @property
    def levels(self) -> int:
        return int(self.functions.shape[1])


class Filters(NamedTuple):
    """The conditions that a combination of levels must pass to be a candidate.

    Filter c adds up `scores[c, first[f] + level]` over the factors f, and the sum must lie in `[low[c], high[c]]`. If
    `table[c]` is not negative, the sum is the number of a combination, and `passes[table[c] + sum]` must hold too.
    """

    first: Indices
    scores: Array
    low: Array
    high: Array
    table: Indices
    passes: Mask


class Tallies(NamedTuple):
    """The limits on a plan on a lattice, with tables that say how much of each limit a run uses.

    For each run, table t adds `values[first[t] + strides[t] @ levels]` to the use of the limit `limits[t]`. A plan's
    total use of each limit must lie between `low` and `high`.

    No setting may be run more than `cap` times, counting the runs `made` before. `made` has a column for each factor
    that tells settings apart, in which -1 stands for any level.
    """

    limits: Indices
    first: Indices
    strides: Indices
    values: Array
    low: Array
    high: Array
    cap: float
    made: Indices

    @classmethod
    def of(
        cls,
        tables: Sequence[tuple[int, Sequence[int], Array]],
        ends: Sequence[tuple[float, float]],
        cap: float,
        made: Indices,
    ) -> "Tallies":
        """Build the tallies from some `tables`, and from the lower and upper `ends` of each limit.

        Each table is the number of its limit, a list of factors, and an array with an axis for each of those factors.
        """
        # A problem may add two factors of its own, so the strides have two spare columns.
        strides = np.zeros((len(tables), made.shape[1] + 2), dtype=np.intp)
        for own, (_, factors, table) in zip(strides, tables, strict=True):
            own[list(factors)] = [math.prod(table.shape[axis + 1 :]) for axis in range(table.ndim)]
        first = np.cumsum([0, *(table.size for *_, table in tables)])
        values = np.concatenate([np.empty(0), *(table.ravel() for *_, table in tables)])
        low, high = np.reshape(np.array(ends, dtype=float), (-1, 2)).T.copy()
        return cls(
            np.array([limit for limit, *_ in tables], dtype=np.intp), first, strides, values, low, high, cap, made
        )

    def spreads(self) -> Array:
        """Return for each limit about how much one move can change a run's use of it."""
        spreads = np.zeros(len(self.low))
        np.maximum.at(spreads, self.limits, [np.ptp(table) for table in np.split(self.values, self.first[1:])[:-1]])
        return spreads

    def used(self, plan: Indices) -> Array:
        """Return a plan's use of each limit, followed by the number of its runs that exceed the cap."""
        width = min(plan.shape[1], self.strides.shape[1])
        entries = self.values[self.first[:-1] + plan[:, :width] @ self.strides[:, :width].T]
        excess = 0.0
        if self.cap < math.inf:
            settings, counts = np.unique(plan[:, : self.made.shape[1]], axis=0, return_counts=True)
            before = ((settings[:, None] == self.made) | (self.made < 0)).all(axis=2).sum(axis=1)
            excess = np.maximum(counts - np.maximum(self.cap - before, 0), 0).sum()
        return np.append(np.bincount(self.limits, entries.sum(axis=0), len(self.low)), excess)


NO_TALLIES = Tallies.of([], [], math.inf, np.empty((0, 0), dtype=np.intp))


@dataclass(frozen=True)
class Lattice:
    """All the combinations of the levels of some `factors` that pass the `filters`.

    Entry j of a candidate's row is a product over the factors f, each of which supplies its function `terms[j, f]`.
    """

    factors: Sequence[LatticeFactor]
    terms: Indices
    filters: Filters

    @cached_property
    def levels(self) -> Indices:
        return np.array([factor.levels for factor in self.factors], dtype=np.intp)

    @property
    def combinations(self) -> int:
        return math.prod(self.levels.tolist())

    def rows(self, plan: Indices) -> Array:
        columns = np.ones((len(self.terms), len(plan)))
        for factor, functions, levels in zip(self.factors, self.terms.T, plan.T, strict=True):
            used = np.flatnonzero(functions)
            columns[used] *= factor.functions[:, levels][functions[used]]
        return np.ascontiguousarray(columns.T)

    def allows(self, plan: Indices) -> Mask:
        """Return a mask of the runs that pass the filters."""
        first, scores, low, high, table, passes = self.filters
        allowed = np.ones(len(plan), dtype=bool)
        for c in range(len(scores)):
            sums = scores[c][first + plan].sum(axis=1)
            allowed &= (low[c] <= sums) & (sums <= high[c])
            if table[c] >= 0:
                allowed &= passes[table[c] + sums.astype(np.intp)]
        return allowed

    def sensitivities(self, Y: Array) -> Iterator[Array]:
        """Yield `|Y'a|^2` for every candidate a, a block at a time. The last factor varies fastest."""
        step = _BLOCK_ENTRIES // len(Y)
        for first in range(0, self.combinations, step):
            numbers = np.arange(first, min(first + step, self.combinations))
            points = np.column_stack(np.unravel_index(numbers, self.levels))
            yield projected_norms(self.rows(points[self.allows(points)]), Y)

    def with_indicators(self, factors: Sequence[int], combinations: Indices, scale: float) -> "Lattice":
        """Add an entry for each combination of these factors' levels, which is `scale` there and 0 elsewhere.

        No candidate has the level -1, so the entry of a combination with that level is always 0.
        """
        others = list(self.factors)
        terms = np.pad(self.terms, ((0, len(combinations)), (0, 0)))
        for f, levels in zip(factors, combinations.T, strict=True):
            own = others[f].functions
            count = own.shape[1]
            others[f] = LatticeFactor(np.vstack([own, scale ** (1 / len(factors)) * np.eye(count + 1, count)]))
            terms[len(self.terms) :, f] = len(own) + levels % (count + 1)
        return replace(self, factors=others, terms=terms)

    def moments(self, factor: int, own: Array) -> Array:
        """Return one factor's part in the mean of `a a'`, given the mean products `own` of its functions."""
        return own[np.ix_(self.terms[:, factor], self.terms[:, factor])]


@dataclass(frozen=True)
class LatticeProblem:
    """The problem of choosing runs on a lattice to minimise the criterion of `M = prior + sum of a a'`.

    `sample` holds some candidates from which a search can start. `fixed` has a row for each run, with the run's level
    of each blocking factor, and -1 for the other factors. In a split plot, the last factor is the whole plot, and the
    `hard` factors are constant within each plot.
    """

    lattice: Lattice
    criterion: Criterion
    K: Array
    prior: Array
    sample: Indices
    fixed: Indices
    tallies: Tallies = NO_TALLIES
    hard: tuple[int, ...] = ()

    def _with_factor(self, factor: LatticeFactor, function: int, fixed: Indices) -> "LatticeProblem":
        """Add a last factor, which multiplies every entry by one of its functions."""
        lattice = self.lattice
        first, scores = lattice.filters[:2]
        wider = np.pad(scores, ((0, 0), (0, factor.levels)))
        filters = Filters(np.append(first, scores.shape[1]), wider, *lattice.filters[2:])
        terms, sample = (
            np.pad(each, ((0, 0), (0, 1)), constant_values=function) for each in (lattice.terms, self.sample)
        )
        lattice = Lattice([*lattice.factors, factor], terms, filters)
        return replace(self, lattice=lattice, sample=sample, fixed=np.column_stack([self.fixed, fixed]))

    def with_optional_runs(self) -> "LatticeProblem":
        """Add a last factor that is 1 if the run is made and 0 if it is not. The tallies must allow for it."""
        return self._with_factor(LatticeFactor(np.array([[1.0, 1.0], [0.0, 1.0]])), 1, np.full(self.runs, -1))

    def in_whole_plots(self, plots: Indices, hard: Sequence[int], ratio: float) -> "LatticeProblem":
        """Add a last factor for each run's whole plot, and for each plot a parameter whose prior is worth one run."""
        count = plots[-1] + 1
        problem = self._with_factor(LatticeFactor(np.ones((1, count))), 0, plots)
        lattice = problem.lattice.with_indicators([len(self.lattice.factors)], np.arange(count)[:, None], ratio**0.5)
        prior = np.pad(self.prior, (0, count))
        prior[-count:, -count:] = np.eye(count)
        return replace(problem, lattice=lattice, K=np.pad(self.K, ((0, count), (0, 0))), prior=prior, hard=tuple(hard))

    @property
    def runs(self) -> int:
        return len(self.fixed)

    def invert(self, information: Array, ridge: float) -> Inverse | None:
        """Invert `prior + information` with a ridge added, or return None if that matrix is not positive definite.

        The `ridge` is a share of the information that the plan's runs would have if their entries were about 1.
        """
        M = self.prior + information
        M.reshape(-1)[:: len(M) + 1] += ridge * self.runs
        if (inverse_factor := triangular.inverse_factor(M)) is None:
            return None
        target = self.criterion.target(inverse_factor @ self.K)
        return Inverse(inverse_factor.T, target, float(np.vdot(target, target)))

    def value(self, plan: Indices) -> float:
        """Return a value to rank plans by. A plan that cannot estimate K gets a huge value."""
        inverse = self.invert(tiled.gram(self.lattice.rows(plan)), 1e-12)
        return math.inf if inverse is None else inverse.value

    def admits(self, plan: Indices) -> bool:
        """Tell whether the plan passes the filters, keeps to the limits, and has the blocks' sizes."""
        blocking = (self.fixed >= 0).any(axis=0)
        sizes_agree = np.array_equal(np.sort(plan[:, blocking], axis=0), np.sort(self.fixed[:, blocking], axis=0))
        *used, over_cap = self.tallies.used(plan)
        within = over_cap == 0 and ((self.tallies.low <= used) & (used <= self.tallies.high)).all()
        return bool(sizes_agree and within and self.lattice.allows(plan).all())
