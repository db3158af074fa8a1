"""Prove a lower bound on the value of every plan on a lattice. Any Y proves

    value >= overlap(K, Y)^2 / (trace Y'PY + runs * largest sensitivity),

so only the bound's strength depends on the choice of Y. It is taken from the best design that treats alike what a
symmetry would: a factor with curvature is at its middle or its ends, and every other is spread evenly.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from aopt.core.certificate import bound_from
from aopt.core.information.base import Inverse
from aopt.exact.lattice import Lattice, LatticeFactor, LatticeProblem
from aopt.exact.proof.largest_sensitivity import largest_sensitivity
from aopt.linalg.arrays import Array

_MOST_ENTRIES = 2**24  # This caps the entries of all the classes' information matrices together.
_RIDGE = 1e-13


def lattice_bound(problem: LatticeProblem, certificates: Iterable[Array] = ()) -> float:
    """Return the best bound that the symmetric designs or the other `certificates` prove, or 0 if they prove none."""
    classes = problem.runs * _class_information(problem.lattice)
    designs = [_best_design(problem, classes)]
    # Runs already made break the symmetry, so we also try as many symmetric runs in their place.
    if problem.prior.any():
        share = 1 + np.trace(problem.prior) / np.trace(classes.mean(axis=0))
        designs.append(_best_design(replace(problem, prior=0 * problem.prior), share * classes))
    found = [*certificates, *(design.Y for design in designs if design is not None)]
    return max((_proven(problem, Y) for Y in found), default=0.0)


def is_as_tight_as_a_list(problem: LatticeProblem) -> bool:
    """Return whether the symmetric design proves itself optimal among all weights on the lattice."""
    design = _best_design(problem, problem.runs * _class_information(problem.lattice))
    return design is not None and _proven(problem, design.Y) > design.value * (1 - 1e-6)


def _proven(problem: LatticeProblem, Y: Array) -> float:
    denominator = np.vdot(Y, problem.prior @ Y) + problem.runs * largest_sensitivity(problem.lattice, Y)
    return bound_from(problem.criterion.overlap(problem.K, Y), float(denominator))


def _mean_products(functions: Array) -> Array:
    return np.asarray(functions @ functions.T / functions.shape[1])


def _class_information(lattice: Lattice) -> Array:
    """Return the mean of `a a'` over each class of candidates.

    A class fixes how many of the curved factors of each kind are at their middle.
    """
    p = len(lattice.terms)
    common = np.ones((p, p))
    kinds: dict[tuple[int, int], list[int]] = {}
    for f, factor in enumerate(lattice.factors):
        if factor.numeric and len(factor.functions) == 3 and factor.levels > 2:
            kinds.setdefault((factor.levels, int(np.count_nonzero(lattice.terms[:, f]))), []).append(f)
        else:
            common *= lattice.moments(f, _mean_products(_ends(factor) if factor.degree == 1 else factor.functions))
    groups = list(kinds.values())
    if math.prod(len(group) + 1 for group in groups) > min(200, _MOST_ENTRIES / p**2):
        groups = [list(itertools.chain(*groups))]
    classes = common[None]
    for group in groups:
        classes = (classes[:, None] * _by_number_at_middle(lattice, group)).reshape(-1, p, p)
    return classes


def _ends(factor: LatticeFactor) -> Array:
    return factor.functions[:, [0, -1]]


def _middle(factor: LatticeFactor) -> Array:
    if factor.quarters is not None:
        return factor.quarters[:, [2]]
    return factor.functions[:, [(factor.levels - 1) // 2, factor.levels // 2]]


def _by_number_at_middle(lattice: Lattice, group: list[int]) -> Array:
    """Return, for each z, the group's part in the mean of `a a'` when z of its factors are at their middle.

    That is the coefficient of `t^z` in `prod (ends + t middle)`, divided by the number of ways to choose z factors.
    """
    p = len(lattice.terms)
    sums = np.zeros((len(group) + 1, p, p))
    sums[0] = 1.0
    for count, f in enumerate(group, 1):
        factor = lattice.factors[f]
        at_middle = sums[:count] * lattice.moments(f, _mean_products(_middle(factor)))
        sums[:count] *= lattice.moments(f, _mean_products(_ends(factor)))
        sums[1 : count + 1] += at_middle
    return sums / np.array([float(math.comb(len(group), z)) for z in range(len(sums))])[:, None, None]


def _best_design(problem: LatticeProblem, classes: Array) -> Inverse | None:
    """Find the best weights on the classes, and return the inverse of their M, or None if it is singular."""
    count = len(classes)
    flat = classes.reshape(count, -1)

    def logarithm(weights: Array) -> tuple[float, Array]:
        inverse = problem.invert((weights @ flat).reshape(classes.shape[1:]), _RIDGE)
        if inverse is None:
            return 1e3, np.zeros(count)
        return math.log(inverse.value), -flat @ (inverse.Y @ inverse.Y.T).ravel() / inverse.value

    weights = np.full(count, 1 / count)
    if count > 1:
        from scipy.optimize import LinearConstraint, minimize

        weights = minimize(
            logarithm,
            weights,
            jac=True,
            method="SLSQP",
            bounds=[(1e-12, 1)] * count,
            constraints=LinearConstraint(np.ones(count), 1, 1),
            options={"ftol": 1e-15, "maxiter": 200},
        ).x
    return problem.invert((weights @ flat).reshape(classes.shape[1:]), _RIDGE)
