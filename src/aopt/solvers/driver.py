"""The driver: it alone decides when to stop, and it certifies every answer."""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import number, proportions, whole_number
from aopt.core.certificate import Score, prior_doubt, require_within_limits, warn_of_rounded_prior
from aopt.core.problem import Problem
from aopt.errors import ConvergenceWarning, InputError
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.base import Iterate, Settings, checked
from aopt.solvers.loading import Method, load_method, name_of
from aopt.system.progress import Progress
from aopt.system.threads import serial_blas

# A call with no limit must still end, although VDM as the article prints it never converges.
DEFAULT_MAX_ITER = 100_000


@dataclass(frozen=True, eq=False)
class Design:
    """An approximate design with its proof of quality.

    Attributes
    ----------
    weights : (m,) array
        The weights are non-negative and sum to 1.
    support : array of int
        The rows whose weight is not zero, in increasing order.
    value : float
        The criterion's value at these weights.
    efficiency_bound : float
        A proven lower bound on `rho / value`, where rho is the optimal value.
    certificate : (n, r) array, or (S, n, r) over scenarios
        The proof: `aopt.lower_bound(problem, certificate)` is `efficiency_bound * value`.
    converged : bool
        Whether `efficiency_bound >= 1 - tol`.
    iterations : int
    method : str
    """

    weights: Array = field(repr=False)
    support: Indices = field(repr=False)
    value: float
    efficiency_bound: float
    certificate: Array = field(repr=False)
    converged: bool
    iterations: int
    method: str


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be an aopt.Problem, not {type(problem).__name__}; use aopt.Problem(A)")


def deadline_after(time_limit: float | None) -> float:
    return math.inf if time_limit is None else time.perf_counter() + number("time_limit", time_limit, zero=True)


def solve(
    problem: Problem,
    *,
    method: str | Method = "newton",
    tol: float = 1e-6,
    max_iter: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    start: Design | ArrayLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Design:
    """Find an optimal approximate design.

    Parameters
    ----------
    method : {"newton", "rex", "admm", "fb", "fista", "abcd-cy", "abcd-rp", "vdm", "mul"}
        "newton" is the fastest, and "rex" is that of Harman, Filová and Richtárik (2020). "admm" splits the squared
        group lasso of Sagnol and Pauwels (2019), and the others are the six methods of that article.
        Only "newton" takes limits, and only it, "rex" and "mul" take criterion D.
        All but "rex" and "vdm" take candidates of several rows, and scenarios.
        A method of your own is a generator function, or its address, such as "mine/afw.py:away_steps".
        If it yields weights that are negative or not finite, the solve raises `DivergedError`.
    tol : float
        Stop once `efficiency_bound >= 1 - tol`. Stopping short of a positive `tol` warns.
    max_iter : int, optional
        Stop after this many iterations. With `tol=0`, return exactly this iterate.
        If there is no `time_limit` either, the default is 100,000.
    time_limit : float, optional
        After this many seconds, certify the current design and return it.
    seed : int
        The random seed of the methods that draw samples or permutations.
    start : Design or (m,) array, optional
        The design or weights from which to start.
    progress : bool, optional
        Show progress on standard error. The default is to do so on a terminal, after a second.
    **options
        The method's own options; see docs/methods.md.
    """
    require_problem(problem)
    tol = number("tol", tol, zero=True)
    if tol >= 1:
        raise InputError(f"tol must be below 1, not {tol:g}")
    if max_iter is not None:
        max_iter = whole_number("max_iter", max_iter, 0)
    elif time_limit is None:
        max_iter = DEFAULT_MAX_ITER
    if start is not None:
        start = proportions("start", start.weights if isinstance(start, Design) else start, problem.m, normalise=True)
    settings = Settings(tol, whole_number("seed", seed, 0), deadline_after(time_limit), start)
    iterates = load_method(method, options)(problem, settings, **options)
    method = name_of(method)
    with serial_blas(), Progress(method, progress) as display:
        score, iterations, reason = drive(problem, iterates, settings, max_iter, display)

    require_within_limits(problem, score.support, problem.runs * score.weights)
    if problem.prior.rounding is not None and prior_doubt(problem) > tol:
        warn_of_rounded_prior(problem)
    converged = score.efficiency_bound >= 1 - tol
    if tol > 0 and not converged:
        warnings.warn(
            f"{method} stopped at a duality gap (epsilon) of {score.epsilon:.3g}, short of tol={tol:g}, after "
            f"{iterations} iterations: {reason}. The design is at least {score.efficiency_bound:.12g} efficient",
            ConvergenceWarning,
            stacklevel=2,
        )
    weights = np.zeros(problem.m)
    weights[score.support] = score.weights
    support = np.sort(score.support)
    return Design(
        weights,
        support,
        score.value,
        score.efficiency_bound,
        score.certificate,
        converged,
        iterations,
        method,
    )


def drive(
    problem: Problem, iterates: Iterator[Iterate], settings: Settings, max_iter: int | None, display: Progress
) -> tuple[Score, int, str]:
    """Advance a method until its design is certified or it must stop.

    Return the score of the last design, the number of iterations, and the reason for stopping.
    """
    reason = "rounding allows no further progress"
    iterate = Iterate(None)
    for count, iterate in enumerate(checked(problem, iterates)):
        if not iterate.has_design:
            if max_iter == 0:
                raise InputError("max_iter must be at least 1 for this method: X_0 = 0 gives no design")
            continue
        epsilon = iterate.estimate
        if settings.tol > 0 and (epsilon is None or epsilon <= settings.tol):
            score = iterate.score(problem)
            if score.efficiency_bound >= 1 - settings.tol:
                return score, count, "converged"
            epsilon = score.epsilon
        if count == max_iter or settings.expired or iterate.out_of_time:
            reason = f"max_iter={max_iter} was reached" if count == max_iter else "time_limit was reached"
            break
        if epsilon is None:
            display.show("iteration {}", count)
        else:
            display.show("iteration {}, epsilon {:.1e} (target {:g})", count, epsilon, settings.tol)
    if not iterate.has_design:
        raise InputError("the method ended without yielding a design")
    return iterate.score(problem), count, reason
