"""Multiplicative steps and resampling choose the first working set."""

import math
from dataclasses import dataclass, field

import numpy as np

from aopt.core.feasible import greedy_fill
from aopt.core.information.base import Subproblem
from aopt.linalg.arrays import Array, Indices, largest, merge, promising, sample_rows
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.pool import Pool
from aopt.solvers.newton.standard_form import StandardForm
from aopt.solvers.newton.start.multiplicative import rough_steps
from aopt.solvers.newton.start.rough_constraints import RoughConstraints


@dataclass(frozen=True)
class Start:
    """A first working set.

    `members` lists its candidates in increasing order, and `weights` is proportional to their weights. `multipliers`
    holds the multipliers of the linear limits' rows.
    """

    members: Indices
    weights: Array
    multipliers: Array = field(default_factory=lambda: np.empty(0))

    def including(self, others: Indices, share: float) -> "Start":
        """Return a start that includes `others` too, with `share` of the weight spread evenly over all its members."""
        members = merge(self.members, others)
        weights = np.full(len(members), share / len(members))
        weights[np.searchsorted(members, self.members)] += (1 - share) * self.weights / self.weights.sum()
        return Start(members, weights, self.multipliers)


def expected_support(form: StandardForm) -> int:
    """Return a generous guess at the size of the optimal support, assuming no structure and no limits."""
    coordinates = form.problem.coordinates
    if coordinates.few_targets:
        return min(form.problem.m, tuning.LEAST_ENTERING)
    # Scenarios are alike, and a candidate of several rows does the work of that many candidates of one row.
    points = coordinates.support_bound / form.problem.rows_each
    return min(
        form.problem.m, max(2 * coordinates.shape[0], int(tuning.SUPPORT_SHARE * points) + tuning.LEAST_ENTERING)
    )


def information_rank(form: StandardForm, size: int) -> int | None:
    """Return the number of dimensions that the matrices `M_i` span, or None unless it is far below `size`.

    The number is estimated from a sample. No support needs more points than that.
    """
    if size <= tuning.LOW_RANK_POINTS:
        return None
    sample = form.subproblem(sample_rows(form.problem.m, min(2 * size, tuning.DENSE_POINTS)))
    span = sample.information_span(None, tuning.RANK_RESIDUAL, min(size, sample.size) / tuning.POINTS_TO_SAVE)
    return None if span is None else len(span.pivots)


def perplexity(weights: Array) -> float:
    """Return the number of equal weights that would be as spread out as these weights, which sum to 1."""
    return float(np.exp(-weights @ np.log(weights)))


def crowd(weights: Array) -> int:
    """Return a generous guess at the size of the support towards which these weights are moving."""
    return int(tuning.CROWDING_MARGIN * perplexity(weights))


def first_working_set(form: StandardForm, pool: Pool, size: int, settings: Settings) -> Start:
    """Choose a first working set of about `size` members, and fill the pool on the way."""
    given = settings.start
    m = form.problem.m
    if form.feasible.is_simplex and given is not None and np.count_nonzero(given) <= tuning.POINTS_PER_RANK * size:
        start = Start(np.flatnonzero(given), given[given > 0]).including(form.spanning, 1e-9)
        chosen = sample_rows(m, pool.capacity)
    elif form.coordinates.few_targets:
        sensitivities = form.coordinates.sensitivities(form.coordinates.K)
        start = Start(np.sort(largest(sensitivities, size)), np.ones(size))
        chosen = promising(sensitivities, pool.capacity)
    else:
        start, chosen = _ColdStart(form, pool, settings).run(size)
    pool.fill(merge(chosen, start.members))
    return start


def thinned_start(form: StandardForm, every: Subproblem, weights: Array, size: int, settings: Settings) -> Start:
    """Return a start of about `size` members, given good `weights` on the subproblem of `every` candidate."""
    heavy = merge(largest(weights, tuning.START_PER_MEMBER * size), form.spanning)
    subproblem = every if len(heavy) == every.size else every.on(heavy)
    shares = weights[heavy] / weights[heavy].sum()
    kept, shares = thin_out(subproblem, shares, np.searchsorted(heavy, form.spanning), size, settings)
    return Start(heavy[kept], shares)


class _ColdStart:
    """The choice of a first working set when no warm start can serve as one.

    Multiplicative steps on a sample give a rough certificate Y. The candidates that are most sensitive at Y are then
    thinned out.
    """

    def __init__(self, form: StandardForm, pool: Pool, settings: Settings) -> None:
        self._form = form
        self._pool = pool
        self._settings = settings
        self._y = np.append(np.zeros(len(form.equal)), 1.0).astype(np.float32)

    def run(self, size: int) -> tuple[Start, Indices]:
        """Return a start of about `size` members, and the candidates with which to fill the pool."""
        form = self._form
        given = self._settings.start
        m = self._form.problem.m
        wanted = max(tuning.START_PER_MEMBER * size, min(m // tuning.POOL_FRACTION, self._pool.capacity))
        if given is not None:
            heaviest = np.sort(largest(given, wanted))
            start = Start(heaviest, given[heaviest])
        else:
            sampled = max(tuning.SAMPLE_LEAST, min(wanted, m // tuning.SAMPLE_FRACTION))
            sample = sample_rows(m, m if m <= 1.5 * wanted else sampled, self._settings.seed)
            start = Start(sample, np.ones(len(sample)))
        start = start.including(form.spanning, 1e-3)

        for_pool = start.members
        if len(start.members) < m:
            subproblem = form.subproblem(start.members).compressed()
            constraints = self._constraints(start.members, m / len(start.members))
            weights = rough_steps(
                subproblem, start.weights, tuning.ROUGH_STEPS, self._settings, constraints, total=form.total
            )
            if (inverse := subproblem.invert(form.total * weights)) is not None:
                merits = self._merits(subproblem.lift(inverse.Y))
                heavy = start.members[largest(weights, wanted // 2)]
                members = merge(heavy, promising(merits, wanted), form.spanning)
                start = Start(members, np.full(len(members), 1 / len(members)))
                for_pool = for_pool if self._pool.complete else promising(merits, self._pool.capacity)

        subproblem = form.subproblem(start.members).compressed()
        constraints = self._constraints(start.members, 1.0)
        protected = np.searchsorted(start.members, form.spanning)
        kept, weights = thin_out(subproblem, start.weights, protected, size, self._settings, constraints, form.total)
        start = Start(start.members[kept], weights)
        return (start if constraints is None else self._within_limits(start, constraints.on(kept))), for_pool

    def _constraints(self, members: Indices, stands_for: float) -> RoughConstraints | None:
        if self._form.feasible.is_simplex:
            return None
        return RoughConstraints.of(self._form.constraints(members), self._y, stands_for)

    def _merits(self, Y: Array) -> Array:
        """Return every candidate's sensitivity at Y divided by its cost, or zero if it can take no weight."""
        form = self._form
        merits = self._pool.subproblem.sensitivities(Y) if self._pool.complete else form.coordinates.sensitivities(Y)
        if form.feasible.is_simplex:
            return merits
        costs = np.maximum(1 + form.products(self._y[:-1]), tuning.LEAST_COST)
        return np.where(form.feasible.width > 0, merits / costs, 0.0)

    def _within_limits(self, start: Start, constraints: RoughConstraints) -> Start:
        """Adapt a start to the limits.

        Give it multipliers, add enough members to hold the free runs, and drop the members that can take no weight.
        """
        form = self._form
        feasible = self._form.feasible
        subproblem = form.subproblem(start.members)
        _, Y = subproblem.evaluate(form.total * start.weights) or (math.inf, np.zeros_like(form.coordinates.K))
        multipliers = constraints.multipliers(start.weights, subproblem.sensitivities(Y))
        others = form.spanning
        if feasible.width[start.members].sum() < tuning.SPARE_WIDTH * feasible.free_runs:
            runs = tuning.SPARE_WIDTH**2 * feasible.free_runs
            others = merge(others, greedy_fill(self._merits(Y), feasible.width, runs, feasible.fewest_points)[0])
        start = start.including(others, tuning.LOOSEST_ACCURACY)
        is_open = feasible.width[start.members] > 0
        return Start(start.members[is_open], start.weights[is_open], multipliers)


def thin_out(
    subproblem: Subproblem,
    weights: Array,
    protected: Indices,
    size: int,
    settings: Settings,
    constraints: RoughConstraints | None = None,
    total: float = 1.0,
) -> tuple[Indices, Array]:
    """Thin the candidates out to about `size` points, and return the positions and weights of those that remain.

    Multiplicative steps alternate with resampling, which drops up to half of the points at a time. The `protected`
    points always remain.
    """
    kept = np.arange(len(weights))
    generator = np.random.default_rng(settings.seed)
    is_protected = np.zeros(len(weights), dtype=bool)
    is_protected[protected] = True
    for_rows = 0 if constraints is None else 2 * len(constraints.y)
    while True:
        count = tuning.HALVING_STEPS if len(kept) > 2 * size else tuning.ROUGH_STEPS
        weights = rough_steps(subproblem, weights, count, settings, constraints, total=total)
        # A cheap candidate may hold much weight, but little of the information.
        importance = weights if constraints is None else weights * (1 + 4 * constraints.costs(weights))
        importance = importance / importance.sum()
        # Once the weights crowd on few points, the support is smaller than its bound suggests.
        crowded = crowd(importance) + for_rows
        size = min(size, max(crowded, 2 * len(protected)))
        if len(kept) <= 1.1 * size + len(protected):
            return kept, weights

        # Systematic resampling keeps the information matrix, and with it the spread over a grid.
        wanted = max(len(kept) // 2, size)
        chances = importance
        for _ in range(4):
            chances = np.minimum(chances * (wanted / chances.sum()), 1.0)
        chances[is_protected[kept]] = 1.0
        drawn = np.flatnonzero((np.cumsum(chances) + generator.random()) % 1 < chances)
        kept = kept[drawn]
        weights = weights[drawn] / chances[drawn]
        weights /= weights.sum()
        subproblem = subproblem.on(drawn)
        constraints = constraints and constraints.on(drawn)
