"""Round the weights of a design to whole numbers of runs."""

import heapq

import numpy as np

from aopt.linalg.arrays import Array, Counts


def efficient_rounding(weights: Array, runs: int) -> Counts:
    """Round positive weights that sum to 1 by the apportionment of Pukelsheim and Rieder (Biometrika 79, 1992).

    With fewer runs than points, the heaviest points get one run each.
    """
    if runs <= len(weights):
        return heaviest(weights, runs)
    counts = np.ceil((runs - len(weights) / 2) * weights).astype(np.int64)
    change = 1 if counts.sum() < runs else -1

    def priority(i: int) -> tuple[float, int]:
        return (counts[i] if change > 0 else 1 - counts[i]) / weights[i], i

    queue = sorted(map(priority, range(len(weights))))
    for _ in range(abs(runs - int(counts.sum()))):
        i = queue[0][1]
        counts[i] += change
        heapq.heapreplace(queue, priority(i))
    return counts


def heaviest(weights: Array, runs: int) -> Counts:
    """Return counts that give one run to each of the `runs` points with the largest weights."""
    counts = np.zeros(len(weights), dtype=np.int64)
    counts[np.argsort(-weights, kind="stable")[:runs]] = 1
    return counts


def nearest_rounding(amounts: Array, runs: int) -> Counts:
    """Round each amount down, and give the remaining runs to the amounts with the largest remainders.

    No amount moves past a whole number, so the counts meet any whole bounds that the amounts meet.
    """
    counts = np.floor(amounts + 1e-9).astype(np.int64)
    return counts + heaviest(amounts - counts, runs - int(counts.sum()))


def random_rounding(amounts: Array, runs: int, generator: np.random.Generator) -> Counts:
    """Round each amount up or down at random, so that the counts sum to `runs` and equal the amounts on average."""
    order = generator.permutation(len(amounts))
    marks = np.minimum(np.floor(np.cumsum(amounts[order]) + generator.uniform(1e-6, 1 - 1e-6)), runs)
    marks[-1] = runs
    counts = np.empty(len(amounts), dtype=np.int64)
    counts[order] = np.diff(marks, prepend=0)
    return counts
