"""Choose the plans from which the restarts of an exchange search begin."""

import numpy as np

from aopt.exact import tuning
from aopt.exact.apportionment import random_rounding
from aopt.exact.incumbent import Incumbent
from aopt.linalg.arrays import Counts, Indices


def starting_counts(best: Incumbent, pool: Indices, number: int, generator: np.random.Generator) -> Counts:
    """Return the counts on the `pool` from which the restart with this `number` begins.

    Restart 0 begins at the best plan itself. After that, one restart in every few begins at a random rounding of the
    relaxed design, and the others at a perturbation of the best plan. A rounding is also used whenever the pool does
    not hold a best plan.
    """
    runs = best.problem.runs
    lower = best.problem.feasible.lower[pool]
    upper = np.minimum(best.problem.feasible.upper[pool], runs)
    if number % tuning.ROUNDING_EVERY == 1 or len(best.support) == 0 or not np.isin(best.support, pool).all():
        # Blend in a random share of an even design, because distant starts reach other local optima.
        spread = generator.random() ** 2 if runs <= tuning.MOVABLE and number else 0.0
        return random_counts(best, pool, spread, generator)
    counts = np.zeros(len(pool), dtype=np.int64)
    counts[np.searchsorted(pool, best.support)] = best.counts
    if number == 0:
        return counts
    perturbed = min(runs // tuning.TENURE_FRACTION, tuning.MOST_PERTURBED)
    for _ in range(generator.integers(2, 3 + perturbed)):
        counts[generator.choice(np.flatnonzero(counts > lower))] -= 1
        counts[generator.choice(np.flatnonzero(counts < upper))] += 1
    return counts


def random_counts(best: Incumbent, pool: Indices, spread: float, generator: np.random.Generator) -> Counts:
    """Round at random a blend of the relaxed design with an even one on the `pool`, which has the share `spread`."""
    runs = best.problem.runs
    lower = best.problem.feasible.lower[pool]
    upper = np.minimum(best.problem.feasible.upper[pool], runs)
    even = lower + (runs - lower.sum()) * (upper - lower) / max((upper - lower).sum(), 1)
    amounts = np.clip((1 - spread) * runs * best.relaxed_weights(pool) + spread * even, lower, upper)
    return random_rounding(amounts, runs, generator)


def is_independent(best: Incumbent, number: int) -> bool:
    """Tell whether the restart with this `number` begins at a random plan, and may move all of its runs."""
    return number % tuning.ROUNDING_EVERY == 1 and best.problem.runs <= tuning.MOVABLE
