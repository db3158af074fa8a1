"""A method receives `Settings` from the driver and yields an `Iterate` at each step. Shared checks are here too."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from aopt.core.arguments import number
from aopt.core.certificate import Score, estimable_score, score
from aopt.core.information.one_row import OneRow
from aopt.core.lasso_form import estimator_blocks, require_plain
from aopt.core.problem import Problem
from aopt.errors import DivergedError, InputError
from aopt.linalg.arrays import Array
from aopt.system.clock import seconds_for
from aopt.system.memory import require_doubles

# A step that empties a point may overshoot by rounding. A negative weight counts as zero if its size is within
# this share of the largest weight.
_OVERSHOOT = 1e-15
# All designs are equally good if the even one has a duality bound below this.
_NO_GAP = 1e-12


@dataclass(frozen=True)
class Settings:
    """What the caller asked of one solve.

    `tol` is the epsilon at which to stop, and `deadline` is a time on the clock `time.perf_counter`. Only a method with
    long iterations needs these two. `seed` fixes the random choices, and `start` holds the weights of a warm start.
    `effort` is the work of a search for plans that has no deadline, as a share of the default.
    """

    tol: float = 0.0
    seed: int = 0
    deadline: float = math.inf
    start: Array | None = None
    effort: float = 1.0

    @property
    def seconds_left(self) -> float | None:
        return None if self.deadline == math.inf else max(self.deadline - time.perf_counter(), 0.0)

    @property
    def step_share(self) -> float:
        """Return the share of its usual length that one step of a search may take. Only a very low effort cuts it."""
        return min(1.0, 10 * self.effort)

    @property
    def expired(self) -> bool:
        return time.perf_counter() >= self.deadline

    @property
    def flops_left(self) -> float:
        """Estimate how many floating-point operations can be done before the deadline."""
        if self.deadline == math.inf:
            return math.inf
        return max(self.deadline - time.perf_counter(), 0.0) / seconds_for(1.0)

    def affords(self, flops: float) -> bool:
        return flops < self.flops_left

    def sparing(self, flops: float) -> "Settings":
        """Return settings whose deadline is earlier by the time that `flops` of later work will need."""
        return self if self.deadline == math.inf else replace(self, deadline=self.deadline - seconds_for(flops))

    def first_weights(self, problem: Problem) -> Array:
        """Return the weights of the warm start, or else the uniform design with which the article starts."""
        return np.full(problem.m, 1 / problem.m) if self.start is None else self.start.copy()

    def first_blocks(self, problem: Problem) -> Array:
        """Return the transposed estimator X' of the warm start, or else the article's start, `X_0 = 0`."""
        if self.start is None:
            return np.zeros((problem.m, problem.rows_each * problem.r))
        return estimator_blocks(problem, estimable_score(problem, self.start))


@dataclass
class Iterate:
    """One iterate of a method, valid until the method is advanced. A method yields iteration 0 first.

    `masses` is proportional to the weights, or None if there is no design yet. `estimate` is the method's own epsilon,
    which spares the driver a pass; it never certifies anything. A method that has them at hand also gives the
    transposed estimator X' as `blocks`, the lasso objective F at X as `objective`, and the line search's constant L as
    `curvature`. `out_of_time` says that another iteration would pass the deadline. A study stores the numbers in
    `logged` with the iterate.
    """

    masses: Array | None
    estimate: float | None = None
    blocks: Array | None = None
    curvature: float | None = None
    objective: float | None = None
    out_of_time: bool = False
    logged: Mapping[str, object] = field(default_factory=dict, kw_only=True)

    @property
    def has_design(self) -> bool:
        return self.masses is not None

    def check(self, problem: Problem, count: int) -> None:
        """Raise an error unless the masses of iteration `count` are proportional to a design."""
        if self.masses is None:
            return
        masses = np.asarray(self.masses)
        if masses.shape != (problem.m,) or masses.dtype.kind not in "fiub":
            found = f"shape {masses.shape} and type {masses.dtype}"
            raise InputError(f"iteration {count} needs {problem.m} real weights, but has an array of {found}")
        masses = masses.astype(np.float64, copy=False)
        least = masses.min()
        largest = masses.max()
        if not (math.isfinite(least) and math.isfinite(float(largest) * problem.m)):
            raise DivergedError(f"iteration {count} has weights that are not finite")
        if least < -_OVERSHOOT * largest:
            raise DivergedError(f"iteration {count} has the negative weight {least:.3g}")
        self.masses = masses if least >= 0 else np.maximum(masses, 0.0)
        if largest == 0 and self.score(problem).epsilon > _NO_GAP:
            raise DivergedError(f"iteration {count} has no positive weight")

    def score(self, problem: Problem) -> Score:
        assert self.masses is not None
        total = self.masses.sum()
        # X stays zero only if no candidate informs K, and then all designs are equal.
        return score(problem, self.masses / total if total > 0 else np.full(problem.m, 1 / problem.m))


def as_iterate(problem: Problem, yielded: object, count: int) -> Iterate:
    """Check what a method yielded as iteration `count`, and return it as an `Iterate`.

    A method may yield a plain array of weights, which becomes an iterate with no other fields. It may also yield a
    pair, whose second part is a mapping of the numbers to log.
    """
    if isinstance(yielded, tuple) and len(yielded) == 2 and isinstance(yielded[1], Mapping):
        iterate = as_iterate(problem, yielded[0], count)
        iterate.logged = yielded[1]
        return iterate
    iterate = yielded if isinstance(yielded, Iterate) else Iterate(np.asarray(yielded))
    iterate.check(problem, count)
    return iterate


def require_generator(returned: object) -> Iterator[object]:
    """Return the result of calling a method's function. Raise an error if that result is not an iterator."""
    if not isinstance(returned, Iterator):
        raise InputError(f"a method must yield its iterates, but this one returned {type(returned).__name__}")
    return returned


def checked(problem: Problem, returned: object) -> Iterator[Iterate]:
    """Yield a method's iterates, and raise an error at the first one whose weights are not valid."""
    for count, yielded in enumerate(require_generator(returned)):
        yield as_iterate(problem, yielded, count)


def all_candidates(problem: Problem, method: str, *, any_criterion: bool = True) -> OneRow:
    """Return the subproblem on all candidates, in whitened coordinates, for a method that moves weights directly.

    Raise an error if the method cannot take this problem, or if memory is too short.
    """
    require_plain(problem, f"method {method!r}", any_criterion=any_criterion)
    require_room(problem, method)
    return problem.whitening.subproblem(problem.whitening.rows())


def require_room(problem: Problem, method: str) -> None:
    entries = problem.m * problem.rows_each * (3 * problem.n + problem.r)
    require_doubles(entries, f"method {method!r} on A of {problem.sizes}")


def relative_gap(value: float, gap: float) -> float:
    """Return the article's epsilon, given the criterion's value and the gap `s = max(d) - w'd`."""
    return gap / (value + gap)


def growth_factor(eta: float) -> float:
    """Return eta, the factor by which a line search raises L. Raise an error unless it exceeds 1."""
    if number("eta", eta) <= 1:
        raise InputError(f"eta must exceed 1, not {eta!r}")
    return float(eta)
