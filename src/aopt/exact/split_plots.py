"""Describe a split plot on listed candidates, and restate it as a problem whose candidates are whole plots."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aopt.core.feasible import FeasibleSet
from aopt.core.problem import Problem
from aopt.exact.plan import for_plans
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.random_effects import decorrelated


@dataclass(frozen=True)
class SplitPlots:
    """A `problem` whose runs, within its limits, must be made in whole plots of the given `sizes`.

    All runs of a plot come from one of the candidates' `groups`, which are the settings of the hard factors. A run
    carries its plot's random effect times its loading u, of which `loadings` has a row for each scenario. So a plot of
    runs with the rows a has the information `sum a a' - b b' / h`, where `b = sum u a` and `h = 1 + sum u^2`.
    """

    problem: Problem
    loadings: Array
    groups: Indices
    sizes: Indices

    @cached_property
    def rows(self) -> Array:
        """Return the candidates' rows for each scenario, in units of the noise."""
        return self.problem.blocks[:, :, 0] / math.sqrt(self.problem.noise_var)

    @cached_property
    def precision(self) -> Array:
        roots = (part.prior.rows() for part in self.problem.parts)
        return np.array([root.T @ root for root in roots])

    @cached_property
    def K(self) -> Array:
        return np.array([part.K for part in self.problem.parts])

    @cached_property
    def shares(self) -> Array:
        return np.array([part.share for part in self.problem.parts])

    @cached_property
    def kinds(self) -> tuple[Indices, Indices]:
        """Return the distinct sizes of the plots, and the number of plots of each."""
        return np.unique(self.sizes, return_counts=True)

    def count_plots(self) -> int:
        """Count the different whole plots that could be made."""
        members, groups = np.unique(np.bincount(self.groups), return_counts=True)
        each = itertools.product(zip(members.tolist(), groups.tolist(), strict=True), self.kinds[0].tolist())
        return sum(groups * math.comb(members + size - 1, size) for (members, groups), size in each)

    def all_plots(self) -> list[tuple[int, ...]]:
        """List every possible whole plot as a tuple of its candidates, from the smallest plots to the largest."""
        members = [np.flatnonzero(self.groups == group).tolist() for group in np.unique(self.groups)]
        choices = itertools.product(self.kinds[0].tolist(), members)
        return [plot for size, own in choices for plot in itertools.combinations_with_replacement(own, size)]

    def on_plots(self, plots: Sequence[tuple[int, ...]]) -> Problem:
        """Return the problem of choosing among these whole plots, each of which is a candidate of several rows."""
        problem = self.problem
        sizes = np.array(list(map(len, plots)))
        runs = np.fromiter(itertools.chain.from_iterable(plots), dtype=np.intp)
        labels = np.repeat(np.arange(len(plots)), sizes)
        blocks = np.zeros((len(self.shares), len(plots), sizes.max(), problem.n))
        places = np.arange(len(runs)) - (np.cumsum(sizes) - sizes)[labels]
        blocks[:, labels, places] = decorrelated(problem.blocks[:, runs, 0], [(labels, self.loadings[:, runs])])
        listed = problem.on(blocks if problem.scenarios is not None else blocks[0], runs=len(self.sizes))
        return for_plans(listed.within(self._limits_on(sizes, runs)))

    def _limits_on(self, sizes: Indices, runs: Indices) -> FeasibleSet:
        """Return the limits on the numbers of whole plots. A cap on a candidate becomes a row like any other limit.

        `sizes` has the size of each possible plot, and `runs` lists the candidates of those plots, one plot after
        another.
        """
        limits = self.problem.limits
        capped = np.flatnonzero(limits.upper < limits.runs)
        per_run = np.vstack([limits.matrix[:, runs], capped[:, None] == runs])
        distinct, counts = (each[1:] for each in self.kinds)
        return replace(
            FeasibleSet.simplex(len(sizes), len(self.sizes)),
            matrix=np.vstack([np.add.reduceat(per_run, np.cumsum(sizes) - sizes, axis=1), distinct[:, None] == sizes]),
            low=np.concatenate([limits.low, np.full(len(capped), -math.inf), counts]),
            high=np.concatenate([limits.high, limits.upper[capped], counts]),
            names=[*limits.names, *[limits.bound_names[1]] * len(capped), *["the sizes of the plots"] * len(counts)],
        )
