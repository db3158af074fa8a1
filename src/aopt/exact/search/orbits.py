"""Search among the plans that a symmetry maps to themselves.

Orthogonal arrays and their like are needles that single swaps seldom find, but they are symmetric. Under a symmetry
of prime order p, a plan is `runs / p` orbits, and the best orbit to add follows from p-point Fourier transforms.
For p = 2 there is a tabu search instead (`mirror.py`). Single swaps then improve a promising plan.
"""

from dataclasses import dataclass, field

import numpy as np

from aopt.core.problem import Problem
from aopt.exact import tuning
from aopt.exact.incumbent import OPTIMAL, Incumbent
from aopt.exact.search.cycles import SymmetryGroup
from aopt.exact.search.mirror import Mirror
from aopt.exact.search.tabu import tabu_search
from aopt.exact.subproblem import PlanSubproblem
from aopt.linalg.arrays import Array, Indices, Matrix
from aopt.linalg.passes import squared_norms
from aopt.solvers.base import Settings


@dataclass
class _Cycle:
    """One symmetry, given by its `orbits`. It has led to `tries` plans, whose values sum to `total`."""

    orbits: Indices
    total: float = 0.0
    tries: int = 0

    @property
    def mean(self) -> float:
        return self.total / max(self.tries, 1)


@dataclass
class _Family:
    """The symmetries whose order is `prime`, and the `work` charged to them.

    Different orders are searched in different ways, so the families take turns according to their work.
    """

    prime: int
    cycles: list[_Cycle] = field(default_factory=list)
    work: float = 0.0


class OrbitSearch:
    def __init__(self, problem: Problem, generator: np.random.Generator, settings: Settings) -> None:
        self._problem = problem
        self._generator = generator
        self._settings = settings
        self._work = 0.0
        # The order must divide the number of runs, except that a plan of pairs may have one run left over.
        primes = [prime for prime in (2, 3, 5, 7) if problem.runs % prime <= (prime == 2)]
        self._families = [_Family(prime) for prime in primes if prime < problem.runs]
        k, r = problem.whitening.K.shape
        suitable = problem.feasible.is_simplex and k == r and problem.runs <= tuning.ORBIT_RUNS_PER_PARAMETER * k
        worthwhile = suitable and self._families and problem.m * k <= tuning.SYMMETRY_ENTRIES
        self._seek_at = tuning.ORBIT_DELAY if worthwhile else np.inf
        self._drawn_at = 0.0
        self._group: SymmetryGroup | None = None

    def try_once(self, best: Incumbent, spent: float) -> float:
        """Search from random orbits until this search has had its share of all the work `spent`.

        Return the work done in this call.
        """
        before = self._work
        if spent > self._seek_at and not any(family.cycles for family in self._families):
            self._renew()
            # The search for symmetries is random and may miss them, so it is tried again later.
            self._seek_at = spent + tuning.ORBIT_DELAY / 2
        found = [family for family in self._families if family.cycles]
        while found and self._work < tuning.ORBIT_SHARE * spent and not (best.optimal or self._settings.expired):
            family = min(found, key=lambda family: family.work)
            started = self._work
            promising = self._try(family, best)
            family.work += (self._work - started) * (1 if promising else tuning.ORBIT_PENALTY)
            if self._work > self._drawn_at + tuning.ORBIT_DELAY:
                self._renew()
        return self._work - before

    def _try(self, family: _Family, best: Incumbent) -> bool:
        """Find one symmetric plan, and return whether it came near the best. If so, improve it and offer it."""
        subproblem = self._subproblem
        generator = self._generator
        rivals = [family.cycles[rival] for rival in generator.integers(len(family.cycles), size=tuning.ORBIT_RIVALS)]
        cycle = min(rivals, key=lambda cycle: cycle.mean)
        runs = self._symmetric_runs(cycle.orbits)
        value = subproblem.value(runs)
        cycle.total = cycle.total + value
        cycle.tries = cycle.tries + 1
        if promising := value < best.value * (1 + tuning.ORBIT_PROMISE):
            goal = best.lower_bound * (1 + OPTIMAL)
            runs, work = tabu_search(subproblem, runs, goal, tuning.SLICE_WORK, generator, self._settings)
            self._work += work
            best.offer(runs, np.ones(len(runs), dtype=np.int64))
        return promising

    def _renew(self) -> None:
        """Keep the symmetries that have done best, and draw others."""
        problem = self._problem
        m = self._problem.m
        if self._group is None:
            self._subproblem = PlanSubproblem.of(problem, np.arange(m), np.full(m, 1 / m))
            self._group = SymmetryGroup(self._subproblem, problem.runs, self._generator)
        drawn = self._group.draw_cycles([family.prime for family in self._families])
        self._drawn_at = self._work
        for family in self._families:
            tried = sorted((cycle for cycle in family.cycles if cycle.tries), key=lambda cycle: cycle.mean)
            fresh = [_Cycle(orbits) for orbits in drawn if len(orbits) == family.prime]
            family.cycles = (tried[: tuning.ORBIT_KEPT // 2] + fresh)[: tuning.ORBIT_KEPT] or family.cycles

    def _symmetric_runs(self, orbits: Indices) -> Indices:
        subproblem = self._subproblem
        (slots, odd) = divmod(self._problem.runs, len(orbits))
        if len(orbits) == 2 and (mirror := Mirror(subproblem, orbits)).splits:
            runs, work = mirror.search(slots, self._generator)
            self._work += work
        else:
            runs = self._descend(orbits).ravel()
        if odd and (inverse_factor := subproblem.inverse_factor(runs)) is not None:
            left = subproblem.rows @ inverse_factor
            gains = squared_norms(left @ subproblem.target(inverse_factor)) / (1 + squared_norms(left))
            return np.append(runs, gains.argmax())
        return np.append(runs, runs[:odd])

    def _descend(self, orbits: Indices) -> Indices:
        """Replace each orbit of a random plan in turn by the best, until none changes."""
        subproblem = self._subproblem
        (size, count) = orbits.shape
        # An orbit's circulant matrix is symmetric, so half of its members give all of it.
        members = np.ascontiguousarray(subproblem.rows[orbits[: size // 2 + 1]].transpose(0, 2, 1))
        chosen = self._generator.integers(count, size=self._problem.runs // size)
        prior = subproblem.fixed + tuning.ORBIT_RIDGE * np.eye(len(subproblem.K))
        shifts = np.arange(size)
        cosines = (
            np.cos(2 * np.pi * np.outer(shifts, shifts) / size)
            @ np.eye(len(members))[np.minimum(shifts, size - shifts)]
        )
        unchanged = 0
        for step in range(tuning.PATIENCE_PER_RUN * len(chosen)):
            slot = step % len(chosen)
            others = subproblem.rows[orbits[:, np.delete(chosen, slot)].ravel()]
            V = np.linalg.inv(prior + others.T @ others)
            growth = 1 + _spectra(members, V, cosines)
            if subproblem.criterion.quadratic:
                gains = (_spectra(members, V @ subproblem.K @ subproblem.K.T @ V, cosines) / growth).sum(axis=0)
            else:
                gains = growth.prod(axis=0)
            self._work += tuning.CALL_WORK / 4 + count * len(V) * (len(V) / 10 + size / 2)
            stays = gains[chosen[slot]] >= gains.max() * (1 - tuning.REAL_GAIN)
            chosen[slot], unchanged = (chosen[slot], unchanged + 1) if stays else (gains.argmax(), 1)
            if unchanged == len(chosen):
                break
        return orbits[:, chosen]


def _spectra(members: Array, form: Matrix, cosines: Array) -> Array:
    """Return the eigenvalues of an invariant form on each orbit. On an orbit, the form is a circulant matrix."""
    return cosines @ np.einsum("ko,tko->to", form @ members[0], members)
