"""The searches on a lattice: constructions, and then annealing.

Numba is loaded only when a construction does not settle the problem.
"""

from dataclasses import dataclass

import numpy as np

from aopt.exact.incumbent import OPTIMAL
from aopt.exact.lattice import LatticeProblem
from aopt.exact.search.hadamard import orthogonal_plans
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
    return list(orthogonal_plans(problem, np.random.default_rng(seed)))


def best_plan(
    problem: LatticeProblem, lower_bound: float, settings: Settings, display: Progress, share: float = 1.0
) -> Indices:
    """Search until the deadline, or with none, for this share of the effort."""
    goal = lower_bound * (1 + OPTIMAL)
    starts = constructed(problem, settings.seed)
    for plan in starts:
        if problem.value(plan) <= goal:
            return plan

    from aopt.exact.annealing.lattice import LatticeAnnealing

    annealing = LatticeAnnealing(problem, settings)
    for plan in starts:
        annealing.descend(plan)
    return annealing.search(share, goal, display)
