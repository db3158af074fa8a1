"""The design problem, whose arguments are checked once, when it is built."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import finite_array, number, one_of, proportions, real_array, whole_number
from aopt.core.coordinates import Coordinates, ScenarioCoordinates
from aopt.core.count_bounds import read_limits
from aopt.core.criteria import CRITERIA
from aopt.core.estimability import InputErrors
from aopt.core.feasible import FeasibleSet
from aopt.core.presolve import presolve
from aopt.core.prior import Prior, read_prior
from aopt.core.whitening import Whitening, whiten
from aopt.errors import InputError, NotEstimableError
from aopt.linalg.arrays import Array, Matrix, require_finite
from aopt.linalg.passes import column_scales
from aopt.system.memory import require_doubles


@dataclass(frozen=True)
class Scenario:
    """The data of one scenario whose weight, `share`, is positive. A problem without scenarios has a single one.

    `number` is its position among all the scenarios. `rows` stacks the rows of all its candidates in one matrix, and
    `scales` holds the root mean square of each column of that matrix.
    """

    number: int
    share: float
    rows: Matrix
    scales: Array
    K: Array
    prior: Prior


class Problem:
    """Minimise a criterion of `K' M(w)^-1 K` over weights w, where `M(w) = P + sum_i w_i a_i a_i' / s2`.

    Parameters
    ----------
    A : (m, n) or (m, l, n) array
        The candidates. Each is one row, or a matrix of l rows that adds `A[i].T @ A[i]` in place of `a_i a_i'`.
        A float32 or memory-mapped array is used in place, so leave it unchanged while the problem is in use.
    K : (n, r) or (n,) array, optional
        What to estimate: `K' theta`. The default is the identity (A-optimality).
    prior_cov, prior_precision : scalar, (n,) or (n, n) array, optional
        The prior, as Sigma (definite) or as P (semidefinite). Give at most one; neither means no prior.
    noise_var : float
        The variance of one observation.
    runs : int
        The number of observations; `s2` is `noise_var / runs`.
    criterion : {"A", "D"}
        "A" minimises the trace, and "D" the r-th root of the determinant.
    min_counts, max_counts : scalar or (m,) array, optional
        Bounds on the counts, `runs * w`.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
        Linear limits on the counts, dense or sparse.
    scenarios : (S,) array, optional
        The scenarios' weights, which are rescaled to sum to 1. A then has a first axis for the scenarios, and so may
        K, as (S, n, r). The value is the weighted mean of the scenarios' values; for D, that mean is geometric.

    Notes
    -----
    The attributes and methods that docs/api.md does not list, such as `feasible` and `whitening`, serve the solvers.
    They are not part of the public interface.

    References
    ----------
    Sagnol and Pauwels, Statistical Papers 60(2), 2019, problem (1).
    """

    def __init__(
        self,
        A: ArrayLike,
        *,
        K: ArrayLike | None = None,
        prior_cov: ArrayLike | None = None,
        prior_precision: ArrayLike | None = None,
        noise_var: float = 1.0,
        runs: int = 1,
        criterion: str = "A",
        min_counts: ArrayLike | None = None,
        max_counts: ArrayLike | None = None,
        constraints: Any = None,
        scenarios: ArrayLike | None = None,
    ) -> None:
        self._A = real_array("A", A).view()
        self._A.flags.writeable = False
        self.blocks = _as_blocks(self._A, with_scenarios=scenarios is not None)
        count, m, _, n = self.blocks.shape
        self._shares = None if scenarios is None else proportions("scenarios", scenarios, count, normalise=True)
        self._noise_var = number("noise_var", noise_var)
        self._runs = whole_number("runs", runs, 1)
        if not 1e-100 < self.s2 < 1e100:
            raise InputError(f"noise_var / runs must lie between 1e-100 and 1e100, not {self.s2:g}")
        require_doubles(4 * m + count * (8 * n * n if K is None else n), f"a problem with A of {self.sizes}")
        self._K = _read_target(K, n) if scenarios is None else _read_targets(K, count, n)
        self._K.flags.writeable = False
        self.prior = read_prior(prior_cov, prior_precision, n)
        self.parts = self._read_parts()
        one_of("criterion", criterion, tuple(CRITERIA))
        self.criterion_function = CRITERIA[criterion]
        for target in self._K.reshape(-1, n, self.r):
            self.criterion_function.check(target)
        self.limits = read_limits(m, self._runs, min_counts, max_counts, constraints)
        self.input_errors = InputErrors()

    def _read_parts(self) -> list[Scenario]:
        parts = []
        for s, share in enumerate([1.0] if self._shares is None else self._shares.tolist()):
            if share > 0:
                rows = self.blocks[s].reshape(-1, self.n)
                K = self._K[s] if self._K.ndim == 3 else self._K
                parts.append(Scenario(s, share, rows, column_scales(rows), K, self.prior))
        return parts

    @property
    def scenarios(self) -> Array | None:
        """Return the scenarios' weights, which sum to 1, or None if the problem has no scenarios."""
        return None if self._shares is None else self._shares.copy()

    @property
    def is_one_row(self) -> bool:
        return self._A.ndim == 2

    @property
    def sizes(self) -> str:
        return " x ".join(f"{size:,}" for size in self._A.shape)

    @property
    def rows_each(self) -> int:
        """Return the number of rows that one candidate has, in all scenarios together."""
        return int(self.blocks.shape[0] * self.blocks.shape[2])

    @property
    def certificate_shape(self) -> tuple[int, ...]:
        return (self.n, self.r) if self._shares is None else (len(self._shares), self.n, self.r)

    @property
    def A(self) -> Array:
        """Return the candidates, as a read-only view in the dtype that was given."""
        return self._A

    @property
    def K(self) -> Array:
        """Return the n x r matrix that says what to estimate, or a stack with one such matrix for each scenario."""
        return self._K

    @property
    def criterion(self) -> str:
        return self.criterion_function.name

    @property
    def noise_var(self) -> float:
        return self._noise_var

    @property
    def runs(self) -> int:
        return self._runs

    @property
    def s2(self) -> float:
        """Return `noise_var / runs`, which is the article's sigma_N^2."""
        return self._noise_var / self._runs

    @property
    def m(self) -> int:
        return int(self.blocks.shape[1])

    @property
    def n(self) -> int:
        return int(self._A.shape[-1])

    @property
    def r(self) -> int:
        return int(self._K.shape[-1])

    @property
    def prior_precision(self) -> Array:
        """Return the prior precision P as an n x n matrix, which is zero if there is no prior."""
        root = self.prior.rows()
        return root.T @ root

    @cached_property
    def feasible(self) -> FeasibleSet:
        """Return the set that the `limits` allow, simplified for the solvers."""
        return presolve(self.limits)

    @cached_property
    def coordinates(self) -> Coordinates:
        parts = [self._whitened(part) for part in self.parts]
        each = self.blocks.shape[2]
        return (
            Coordinates(parts, each)
            if self._shares is None
            else ScenarioCoordinates(parts, each, self.blocks, self._shares)
        )

    def _whitened(self, part: Scenario) -> Whitening:
        limited = not self.limits.is_simplex or self._shares is not None
        criterion = self.criterion_function
        try:
            return whiten(
                part.rows, part.scales, part.K, part.prior, self.s2, criterion, self.input_errors, limited=limited
            )
        except NotEstimableError as error:
            if self._shares is None:
                raise
            raise NotEstimableError(f"in scenario {part.number}, {error}") from None

    @property
    def whitening(self) -> Whitening:
        """Return the problem's only whitening. This serves the methods that take only candidates of one row."""
        assert self.is_one_row
        return self.coordinates.parts[0]

    def informed(self, priors: Sequence[Prior], input_errors: InputErrors) -> "Problem":
        """Return a copy of the problem with these priors, one for each scenario, and these errors in its inputs."""
        other = copy.copy(self)
        other.prior = priors[0]
        other.parts = [replace(part, prior=priors[part.number]) for part in self.parts]
        other.input_errors = input_errors
        vars(other).pop("coordinates", None)
        return other

    def on(self, A: Array, runs: int | None = None) -> "Problem":
        """Return the problem with the same targets, prior and noise on other candidates, with no limits."""
        other = Problem(
            A,
            K=self.K,
            noise_var=self.noise_var,
            runs=runs or self.runs,
            criterion=self.criterion,
            scenarios=self.scenarios,
        )
        return other.informed([part.prior for part in self.parts], self.input_errors)

    def within(self, limits: FeasibleSet) -> "Problem":
        """Return a copy of the problem with other limits."""
        other = copy.copy(self)
        other.limits = limits
        vars(other).pop("feasible", None)
        # Coordinates that the prior alone sets suit only a small support, and the new limits may need a large one.
        if "coordinates" in vars(other) and other.coordinates.parts[0].root is None:
            del other.coordinates
        return other

    def __repr__(self) -> str:
        return (
            f"Problem(m={self.m}, n={self.n}, r={self.r}, {'' if self.is_one_row else f'A of {self.sizes}, '}"
            f"prior rank {self.prior.rank}, "
            f"noise_var={self.noise_var:g}, runs={self.runs}, criterion={self.criterion!r}"
            f"{'' if self.limits.is_simplex else ', with limits'})"
        )


def _as_blocks(A: Matrix, *, with_scenarios: bool) -> Matrix:
    """Check A, and return it with four axes: scenarios, candidates, the rows of a candidate, and parameters."""
    if with_scenarios and (A.ndim not in (3, 4) or A.size == 0):
        raise InputError(f"with scenarios, A must be a non-empty array of (S, m, n) or (S, m, l, n), not {A.shape}")
    if not with_scenarios and (A.ndim not in (2, 3) or A.size == 0):
        advice = "; for scenarios, give their weights" if A.ndim == 4 else ""
        raise InputError(
            "A must be a non-empty 2-D array, one candidate a row, or 3-D, one candidate a matrix, "
            f"but has shape {A.shape}{advice}"
        )
    if A.ndim > 2:  # check before reshaping, so that an error gives the position in the user's own array
        require_finite("A", A)
    blocks = A if with_scenarios else A[None]
    return blocks if blocks.ndim == 4 else blocks[:, :, None]


def _read_targets(K: ArrayLike | None, count: int, n: int) -> Array:
    if K is None or real_array("K", K).ndim < 3:
        return _read_target(K, n)
    return np.array([_read_target(own, n) for own in finite_array("K", K, (count, n, None))])


def _read_target(K: ArrayLike | None, n: int) -> Array:
    if K is None:
        return np.eye(n)
    target = finite_array("K", K)
    if target.ndim not in (1, 2) or len(target) != n or target.size == 0:
        raise InputError(
            f"K must be a vector of length {n} or a matrix with {n} rows, one for each column of A, "
            f"but has shape {target.shape}"
        )
    if not target.any():
        raise InputError("K is zero, so there is nothing to estimate")
    if not 1e-100 < np.abs(target).max() < 1e100:
        raise InputError("the largest entry of K must lie between 1e-100 and 1e100; rescale it")
    return target.reshape(n, -1)
