"""Record a solver's trace. One evaluator scores every iterate, with the clock paused."""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from aopt.core.problem import Problem
from aopt.errors import InputError
from aopt.study import store
from aopt.study.experiments import recipes
from aopt.study.experiments.load import Load
from aopt.study.jobs.logs import same_result_from
from aopt.study.runs.status import OK, TIMEOUT
from aopt.study.runs.supervisor import supervise
from aopt.study.runs.worker import Assignment, Solver
from aopt.system.files import PathLike

if TYPE_CHECKING:  # loading pandas would take longer than many a solver's job
    import pandas as pd


def trace(problem: Problem, solver: Solver, iterations: int, seed: int = 0, **options: Any) -> "pd.DataFrame":
    """Return the scored iterates of a run that must succeed. The options are those of `Assignment`.

    The columns `objective` (F) and `curvature` (L) are NaN for a method that has no such thing.
    """
    import pandas as pd

    outcome = supervise(Assignment(problem, solver, iterations, seed, **options))
    if outcome.ending.status != OK:
        raise InputError(outcome.ending.sentence(solver["method"] or solver["command"]))
    return pd.DataFrame(outcome.columns)


def run_solver(
    instance: PathLike, solver: Solver, iterations: int, output: PathLike, run_seconds: float = math.inf
) -> str:
    """Store a solver's trace, with its status among the facts and its last design in the record.

    Return a warning if the run failed.
    """
    problem, about = recipes.load(instance)
    load = Load()
    outcome = supervise(Assignment(problem, solver, iterations, about["seed"]), run_seconds)
    facts = asdict(outcome.ending) | {"shared": load.was_shared()}
    if outcome.ending.status != TIMEOUT:
        same_result_from("run_seconds", outcome.seconds)
    parameters = {"instance": about["parameters"], "solver": dict(solver), "iterations": iterations}
    record = store.record(parameters, about["seed"], **facts)
    if outcome.last_masses is not None:
        record["design"] = store.sparse_design(outcome.last_masses)
    store.write_columns(output, outcome.columns, record)
    if outcome.ending.failed:
        return f"warning: {outcome.ending.sentence(str(output))}\n"
    return ""
