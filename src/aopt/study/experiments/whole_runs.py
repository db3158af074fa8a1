"""Turn weights into N runs by rounding and by a search, and see what branch and bound proves of the remaining gap."""

import math
from collections.abc import Sequence

import pandas as pd

from aopt.core.certificate import evaluate
from aopt.errors import NotEstimableError
from aopt.exact.apportionment import efficient_rounding
from aopt.exact.plan import find_plan, relax
from aopt.solvers.base import Settings
from aopt.study import store
from aopt.study.experiments.recipes import Recipe, instance_arrays, problem_of

_COLUMNS = ["instance", "m", "n", "runs", "support", "rounded", "searched", "ceiling", "optimal", "value"]


def round_instance(name: str, recipe: Recipe, ratios: Sequence[float], seed: int, output: str) -> None:
    """Store the efficiencies of the rounded and the searched plans, against the best weights.

    A plan that cannot estimate K has efficiency zero. The column `ceiling` is a proven bound on the efficiency of any
    plan.
    """
    arrays = instance_arrays(recipe, seed)
    rows = []
    n = problem_of(arrays, recipe).n
    for runs in sorted({math.ceil(ratio * n) for ratio in ratios}):
        problem = problem_of(arrays, recipe, runs=runs)
        relaxed = relax(problem)
        counts = efficient_rounding(relaxed.weights, runs)
        rounded = relaxed.lower_bound / evaluate(problem, relaxed.support[counts > 0], counts[counts > 0] / runs)[0]
        try:
            plan = find_plan(problem, relaxed, Settings(seed=seed), "brief")
            value = plan.value
            bound = plan.lower_bound
            optimal = plan.optimal
        except NotEstimableError:
            value = math.inf
            bound = relaxed.lower_bound
            optimal = False
        found = (relaxed.lower_bound / value, relaxed.lower_bound / bound, optimal, value)
        rows.append((name, problem.m, n, runs, len(relaxed.support), rounded, *found))
    about = store.record({"name": name, "instance": recipe, "ratios": list(ratios)}, seed)
    store.write_table(output, pd.DataFrame(rows, columns=_COLUMNS), about)
