"""The searches on a lattice: constructions, and then annealing.

Numba is loaded only when a construction does not settle the problem.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aopt.exact.incumbent import OPTIMAL
from aopt.exact.lattice import LatticeProblem
from aopt.exact.search.agreement import Agreement
from aopt.exact.search.textbook import nearly_orthogonal_plans, textbook_plans
from aopt.linalg.arrays import Indices
from aopt.solvers.base import Settings
from aopt.system.progress import Progress


@dataclass(frozen=True)
class ListedLattice:
    """Listed candidates that form a lattice. `positions[levels]` is each combination's place in the list."""

    problem: LatticeProblem
    positions: Indices

    def candidates(self, plan: Indices) -> Indices:
        return self.positions[tuple(plan.T[: self.positions.ndim])]


def constructed(problem: LatticeProblem, seed: int) -> list[Indices]:
    """Return the orthogonal plans that suit a model of main effects, spread evenly over each factor's levels."""
    terms = problem.lattice.terms > 0
    if terms.sum(axis=1).max() > 1:
        return []
    needed = np.maximum(terms.sum(axis=0) + 1, 2)
    generator = np.random.default_rng(seed)
    if needed.max() == 2:
        arrays = nearly_orthogonal_plans(len(needed), problem.runs, generator)
    else:
        arrays = textbook_plans(needed.tolist(), problem.runs, generator)
    plans = (array * (problem.lattice.levels - 1) // (needed - 1) for array in arrays)
    return list(filter(problem.admits, plans))


def factorial_plans(candidates: int, runs: int, seed: int) -> Iterator[Indices]:
    """Yield the rows of the textbook plans, supposing that the candidates are a full factorial in the usual order.

    A bare matrix does not name its factors. If the supposition is wrong, these are merely poor plans.
    """
    for factors in range(2, int(math.log2(candidates)) + 1):
        levels = round(candidates ** (1 / factors))
        if levels**factors == candidates:
            for plan in textbook_plans([levels] * factors, runs, np.random.default_rng(seed)):
                yield np.asarray(plan @ levels ** np.arange(factors), dtype=np.intp)


def best_plan(
    problem: LatticeProblem,
    lower_bound: float,
    settings: Settings,
    display: Progress,
    share: float = 1.0,
    agreement: Agreement | None = None,
) -> Indices:
    """Return the best plan found by the deadline, or with no deadline, within this share of the effort.

    The `agreement` holds any earlier tries on the same problem, and gains the annealings.
    """
    goal = lower_bound * (1 + OPTIMAL)
    starts = constructed(problem, settings.seed)
    for plan in starts:
        if problem.value(plan) <= goal:
            return plan

    from aopt.exact.annealing.lattice_annealer import LatticeAnnealing

    annealing = LatticeAnnealing(problem, settings)
    for plan in starts:
        annealing.descend(plan)
    return annealing.search(share, goal, display, agreement)
