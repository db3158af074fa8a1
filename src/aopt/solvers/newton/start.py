"""The first working set, from multiplicative steps and resampling."""

import numpy as np

from aopt.core.information import Subproblem
from aopt.core.problem import Problem
from aopt.linalg import tiled
from aopt.linalg.arrays import Array, Indices, largest, merge, promising, sample_rows
from aopt.linalg.passes import projected_norms
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.spare import SpareRuns
from aopt.solvers.newton.tariff import Tariff


def cold_start(
    problem: Problem,
    anchors: Indices,
    size: int,
    capacity: int,
    all_rows: Array | None,
    settings: Settings,
    spare: SpareRuns | None = None,
) -> tuple[Indices, Array, Indices]:
    """About `size` members, their weights, and a pool. `all_rows` is A whitened, if that is at hand.

    Multiplicative steps on a sample give a rough Y; the rows that it prices highest are then thinned out.
    """
    whitening, m, start = problem.whitening, problem.m, settings.start
    wanted = max(tuning.START_PER_MEMBER * size, min(m // tuning.POOL_FRACTION, capacity))
    sampled = max(tuning.SAMPLE_LEAST, min(wanted, m // tuning.SAMPLE_FRACTION))
    if start is None:
        chosen = sample_rows(m, m if m <= tuning.NOT_WORTH_SAMPLING * wanted else sampled, settings.seed)
    else:
        chosen = largest(start, wanted)
    chosen = merge(chosen, anchors)
    weights = np.ones(len(chosen)) if start is None else start[chosen] + 1e-3 / len(chosen)
    weights /= weights.sum()
    prices = None

    def pose(chosen: Indices, stretch: float) -> tuple[Subproblem, Tariff | None]:
        rows = whitening.rows(chosen)
        if spare is None:
            return whitening.subproblem(rows), None
        return spare.subproblem(rows * np.sqrt(spare.total)), spare.tariff(chosen, stretch)

    if m > len(chosen):
        sample, tariff = pose(chosen, m / len(chosen))
        steps = tuning.SAMPLE_STEPS_LARGE if size > tuning.CHEAP_POINTS else tuning.SAMPLE_STEPS_SMALL
        weights = multiplicative_steps(sample, weights, steps, settings, tariff)
        inverse = sample.invert(weights)
        if inverse is not None:
            rows, Y = (problem.A, whitening.lift(inverse.Y)) if all_rows is None else (all_rows, inverse.Y)
            prices = projected_norms(rows, Y)
            prices = prices if spare is None else spare.worth(prices)
            heavy = merge(largest(weights, wanted // 2), np.searchsorted(chosen, anchors))
            held, masses = chosen[heavy], weights[heavy]
            chosen = merge(promising(prices, wanted), held)
            weights = np.full(len(chosen), (1 - tuning.SAMPLE_WEIGHT) / len(chosen))
            weights[np.searchsorted(chosen, held)] += tuning.SAMPLE_WEIGHT * masses / masses.sum()
    protected = np.searchsorted(chosen, anchors)
    pool, tariff = pose(chosen, 1.0)
    kept, weights = thin_out(pool, weights, protected, size, settings, tariff)
    return chosen[kept], weights, chosen if prices is None or all_rows is not None else promising(prices, capacity)


def perplexity(weights: Array) -> float:
    """The number of equal weights that would be as spread out as these."""
    return float(np.exp(-weights @ np.log(weights)))


def thin_out(
    pool: Subproblem, weights: Array, protected: Indices, size: int, settings: Settings, tariff: Tariff | None = None
) -> tuple[Indices, Array]:
    """A first working set of about `size` points: multiplicative steps, resampling the pool by half each time."""
    kept, generator = np.arange(len(weights)), np.random.default_rng(settings.seed)
    guard = np.zeros(len(weights), dtype=bool)
    guard[protected] = True
    for_rows = 0 if tariff is None else tuning.POINTS_PER_ROW * len(tariff.rows)
    while len(kept) > min(size, tuning.CHEAP_POINTS):
        steps = tuning.HALVING_STEPS if len(kept) > tuning.HALVING_RATIO * size else tuning.LAST_HALVING_STEPS
        on_kept = tariff and tariff.on(kept)
        weights = multiplicative_steps(pool.on(kept), weights, steps, settings, on_kept)
        importance = weights if on_kept is None else on_kept.importance(weights)
        # Once the weights crowd on few points, the support is smaller than its bound suggests.
        size = min(
            size,
            max(
                int(tuning.CROWDING_MARGIN * perplexity(importance)) + for_rows,
                tuning.CHEAP_POINTS,
                2 * len(protected),
            ),
        )
        if len(kept) <= tuning.SIZE_SLACK * size:
            return kept, weights
        # Systematic resampling keeps the information matrix, and with it the spread over a grid.
        wanted = len(kept) // 2 if len(kept) > tuning.HALVING_RATIO * size else size
        chances = np.minimum(importance * wanted, 1.0)
        for _ in range(3):
            chances = np.minimum(chances * (wanted / chances.sum()), 1.0)
        chances[guard[kept]] = 1.0
        drawn = (np.cumsum(chances) + generator.random()) % 1 < chances
        kept, weights = kept[drawn], weights[drawn] / chances[drawn]
        weights /= weights.sum()
        if wanted == size and (size <= 2 * tuning.CHEAP_POINTS or len(kept) > tuning.SIZE_SLACK * size):
            break
    return kept, multiplicative_steps(
        pool.on(kept), weights, tuning.SETTLING_STEPS, settings, tariff and tariff.on(kept)
    )


def multiplicative_steps(
    subproblem: Subproblem, weights: Array, count: int, settings: Settings, tariff: Tariff | None = None
) -> Array:
    """Steps of MUL with momentum that keep every weight positive; plain and damped ones once they fail to descend.

    They only guide the choice of points, so single precision will do, and they end early where it will not.
    """
    criterion, least = subproblem.criterion, tuning.LEAST_SHARE / len(weights)
    value, damped = np.inf, subproblem.K.shape[1] < tuning.DAMPED_TARGETS
    large = subproblem.rows.size * subproblem.dimension > tuning.SHARED_STEP_WORK
    with np.errstate(all="ignore"):
        columns = subproblem.rows.T.astype(np.float32, order="F" if large else "C")
        K = np.asfortranarray(subproblem.K / np.abs(subproblem.K).max(), dtype=np.float32)
        precision, shares = subproblem.precision.astype(np.float32), weights.astype(np.float32)
        pace, strained = np.ones_like(shares), False
        for _ in range(count if settings.affords(3 * count * columns.size * len(K) / 2) else 0):
            M = tiled.gram(columns.T, shares) if large else (columns * shares) @ columns.T
            M += precision
            previous, (value, Y) = value, criterion.rough_certificate(M, K)
            if large:
                prices = projected_norms(columns.T, Y)
            else:
                projected = Y.T @ columns
                prices = np.einsum("ij,ij->j", projected, projected)
            if tariff is not None:
                prices = prices / (charges := tariff.charges(shares))
            damped = damped or (value > previous * tuning.MOMENTUM_SETBACK and not strained)
            pace = np.sqrt(prices) if damped or strained else prices * pace**tuning.START_MOMENTUM
            total = shares @ pace
            if not 1e-30 < total < 1e30:
                break
            pace /= total
            if tariff is not None:
                strained = tariff.steer(shares, pace, charges)
            shares *= pace
            np.maximum(shares, least, out=shares)
    weights = np.maximum(shares, least, dtype=np.float64)
    return weights / weights.sum()
