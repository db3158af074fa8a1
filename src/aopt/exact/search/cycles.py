"""Draw random symmetries of prime order, and describe each by its orbits."""

import numpy as np

from aopt.exact import tuning
from aopt.exact.proof.symmetry import symmetries
from aopt.exact.subproblem import PlanSubproblem
from aopt.linalg.arrays import Indices


class SymmetryGroup:
    """A subproblem's group of symmetries, represented by a few of them, whose products stand for the whole group."""

    def __init__(self, subproblem: PlanSubproblem, runs: int, generator: np.random.Generator) -> None:
        self._subproblem = subproblem
        self._runs = runs
        self._generator = generator
        self._elements: list[Indices] = []

    def draw_cycles(self, primes: list[int]) -> list[Indices]:
        """Draw symmetries whose orders are among the `primes`, and return their orbits, the most promising first.

        Each symmetry gives one array, whose row t holds the t-th images of one candidate from each orbit.
        """
        subproblem = self._subproblem
        generator = self._generator
        elements = self._elements
        if len(elements) < tuning.ORBIT_SYMMETRIES:  # One search often gives only a small subgroup.
            found = symmetries(subproblem, self._runs, tuning.ORBIT_SYMMETRIES, generator)
            elements.extend(found[: tuning.ORBIT_SYMMETRIES // 4])
        cycles = []
        for _ in range(tuning.ORBIT_TRIALS if elements else 0):
            first, second = generator.integers(len(elements), size=2)
            if first != second:  # Multiplying one element by another does not change the group that they generate.
                elements[first] = elements[first][elements[second]]
            order = _order(elements[first], generator)
            for prime in (prime for prime in primes if order % prime == 0):
                step = _power(elements[first], order // prime)
                if (orbits := _orbits(step, prime)) is not None:
                    # A symmetry that turns few directions constrains the plan in the others, and helps little.
                    cycles.append((abs(np.vdot(subproblem.rows, subproblem.rows[step])), orbits))
        return [orbits for _, orbits in sorted(cycles, key=lambda cycle: cycle[0])]


def _orbits(step: Indices, prime: int) -> Indices | None:
    """Return the orbits of the permutation `step`, one in each column, or None if its order does not divide `prime`."""
    powers = [np.arange(len(step))]
    for _ in range(prime - 1):
        powers.append(step[powers[-1]])
    if not np.array_equal(step[powers[-1]], powers[0]):
        return None
    return np.array(powers)[:, np.min(powers, axis=0) == powers[0]]


def _order(element: Indices, generator: np.random.Generator) -> int:
    """Return the order of a permutation on a few random points, which is nearly always its order on all points."""
    points = generator.integers(len(element), size=tuning.ORBIT_SYMMETRIES)
    order = 1
    moved = element[points]
    while not np.array_equal(moved, points) and order < len(element):
        moved = element[moved]
        order = order + 1
    return order


def _power(element: Indices, exponent: int) -> Indices:
    result = np.arange(len(element))
    while exponent:
        result = element[result] if exponent % 2 else result
        element = element[element]
        exponent = exponent // 2
    return result
