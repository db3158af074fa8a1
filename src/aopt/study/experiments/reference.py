"""Bracket each instance's optimal value rho by a long MUL run, and check that bracket with the Newton method."""

import contextlib
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from aopt.core.certificate import all_sensitivities, estimable_score
from aopt.core.lasso_form import LassoForm, estimator_blocks
from aopt.core.problem import Problem
from aopt.criterion import support_size
from aopt.errors import ConvergenceWarning, InputError, NotApplicableError
from aopt.solvers.driver import Design, solve
from aopt.study import store
from aopt.study.experiments import recipes
from aopt.system.files import PathLike

# Two brackets may miss each other by this much through rounding alone.
ROUNDING = 5e-13
# We name the methods by address, so that these long jobs do not load the registry, and stay current when a method joins
# it.
_MUL = "aopt.solvers.mul:multiplicative"
_NEWTON = "aopt.solvers.newton.method:newton"


def quiet_solve(problem: Problem, **options: Any) -> Design:
    """Call `solve` without its convergence warning, for callers that report a missed tolerance themselves."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solve(problem, **options)


def _bracket(design: Design) -> dict[str, Any]:
    return {"lower": design.value * design.efficiency_bound, "upper": design.value, "iterations": design.iterations}


def run_reference(instance: PathLike, settings: Mapping[str, Any], output: PathLike) -> None:
    problem, about = recipes.load(instance)
    options = {"tol": settings["tol"], "max_iter": settings["max_iterations"], "exponent": settings["exponent"]}
    # MUL cannot keep to limits on the counts, which a user's family may set.
    by_mul = problem.limits.is_simplex
    design = solve(problem, method=_MUL, **options) if by_mul else solve(problem, method=_NEWTON, tol=options["tol"])
    facts = (
        about["facts"] | _bracket(design) | {"capped": not design.converged, "support": support_size(design.weights)}
    )
    facts["method"] = "mul" if by_mul else "newton"
    with contextlib.suppress(NotApplicableError):  # only the squared group lasso has the constants of the proven rates
        form = LassoForm.of(problem, any_kind=True)
        facts["lipschitz"] = form.lipschitz()
        facts["printed_lipschitz"] = float(np.sum(form.B**2))  # This is the article's trace of A Sigma A'.
        estimator = estimator_blocks(problem, estimable_score(problem, design.weights))
        facts["estimator_norm2"] = float(np.sum(estimator**2))
    record = store.record({"instance": about["parameters"], **settings}, about["seed"], **facts)
    store.write_record(output, record | {"design": store.sparse_design(design.weights)})


def cross_check(instance: PathLike, reference: PathLike, output: PathLike) -> None:
    """Fail unless the Newton method's bracket for rho meets MUL's."""
    problem, about = recipes.load(instance)
    stored = store.read_record(reference)
    design = quiet_solve(problem, method=_NEWTON, tol=stored["parameters"]["tol"])
    ours = _bracket(design)
    theirs = stored["facts"]
    if not max(ours["lower"], theirs["lower"]) <= min(ours["upper"], theirs["upper"]) * (1 + ROUNDING):
        raise InputError(
            f"rho disagrees for {instance}: MUL certifies [{theirs['lower']!r}, {theirs['upper']!r}] "
            f"but Newton [{ours['lower']!r}, {ours['upper']!r}]"
        )
    sizes = {"support": len(design.support), "eligible": _eligible(problem, design, stored["parameters"]["tol"])}
    store.write_record(output, store.record(stored["parameters"], about["seed"], **ours, **sizes))


def _eligible(problem: Problem, design: Design, tol: float) -> int:
    """Count the candidates that an optimal design may use: those with the largest sensitivity at the optimum.

    Optimal designs may differ in their supports, but they share these sensitivities, so no method sets this yardstick.
    """
    if not problem.limits.is_simplex:
        return len(design.support)
    sensitivities = all_sensitivities(problem, design.certificate)[1]
    is_largest = sensitivities >= sensitivities.max() * (1 - math.sqrt(tol))
    return max(int(is_largest.sum()), len(design.support))
