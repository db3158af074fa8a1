"""Compare the plans found in equal time. The peers run as programs of their own, and one referee scores every plan."""

import io
import itertools
import math
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.study import store
from aopt.tables import design

Case = Mapping[str, Any]

# A peer may always finish the try that it has begun, up to this many times the time allowed.
_OVERTIME = 6
_START_SECONDS = 60
_ALGDESIGN_CANDIDATES = (2_000, 20_000)


def _exponents(case: Case) -> Array:
    """Return the power of each factor in each term of the model, with one row for each term."""
    single = np.eye(case["factors"])
    pairs = [a + b for a, b in itertools.combinations(single, 2) if case["model"] != "main"]
    return np.vstack([0 * single[0], single, *pairs, *(2 * single if case["model"] == "quad" else [])])


def plan_value(case: Case, plan: Array) -> float:
    """Return a plan's criterion value under generalised least squares, computed without aopt's own code.

    The runs of a whole plot must be consecutive.
    """
    exponents = _exponents(case)
    X = np.prod(plan[:, None, :] ** exponents, axis=2)
    covariance = np.eye(len(X))
    if case["plots"]:
        by_plot = plan.reshape(case["plots"], -1, case["factors"])
        if np.ptp(by_plot[:, :, : case["hard"]], axis=1).any():
            raise InputError("a plan changes a hard factor within a whole plot")
        covariance += case["ratio"] * np.kron(np.eye(case["plots"]), np.ones((by_plot.shape[1],) * 2))
    M = X.T @ np.linalg.solve(covariance, X)
    if np.linalg.matrix_rank(M) < len(M):
        return math.inf
    if case["criterion"] == "D":
        return math.exp(-np.linalg.slogdet(M)[1] / len(M))
    powers = exponents[:, None] + exponents
    cube = np.prod(np.where(powers % 2, 0, 1 / (powers + 1)), axis=2)
    return float(np.trace(np.linalg.solve(M, cube if case["criterion"] == "I" else np.eye(len(M)))))


def _ours(case: Case, seed: int, seconds: float) -> tuple[float, float, float]:
    """Find a plan with aopt. Return the seconds taken, the plan's value and its proven efficiency."""
    names = [f"x{i}" for i in range(case["factors"])]
    model = {"main": "{}", "2fi": "({})^2", "quad": "quad({})"}[case["model"]]
    options: dict[str, Any] = {"criterion": case["criterion"], "region": case["criterion"] == "I" or None}
    if case["plots"]:
        options.update(hard_to_change=names[: case["hard"]], whole_plots=case["plots"], variance_ratio=case["ratio"])
    options["factor"] = [f"{name}=-1:1:{3 if case['model'] == 'quad' else 2}" for name in names]
    formula = model.format((", " if case["model"] == "quad" else " + ").join(names))
    started = time.perf_counter()
    result = design(None, formula, runs=case["runs"], seed=seed, time_limit=seconds, **options)
    spent = time.perf_counter() - started
    value = plan_value(case, result.sheet[names].to_numpy(float))
    if not math.isclose(value, result.value, rel_tol=1e-8):
        raise InputError(f"the referee gives {value} for a plan that aopt values at {result.value}")
    return spent, value, result.efficiency_bound


def peer_commands(case: Case, scripts: Path) -> Iterator[tuple[str, list[object]]]:
    """Yield the peer's name and the command, for each setting of each peer that is installed."""
    if (python := Path(sys.prefix, "pyoptex/bin/python")).exists():
        yield "pyoptex", [python, scripts / "pyoptex_plans.py"]
    probe = ["Rscript", "-e", "library(AlgDesign)"]
    if not case["plots"] and shutil.which("Rscript") and subprocess.run(probe, check=False).returncode == 0:
        for size in _ALGDESIGN_CANDIDATES:
            yield "AlgDesign", ["Rscript", scripts / "algdesign_plans.R", size]


def peer_plan(
    case: Case, command: list[object], seed: int, seconds: float, environment: Mapping[str, str] = os.environ
) -> tuple[float, float]:
    """Run a peer's command. Return the seconds taken, and the value of the best plan that it printed."""
    arguments = [*(case[key] for key in ("factors", "model", "runs", "criterion")), seed, seconds]
    arguments += [case[key] for key in ("hard", "plots", "ratio")]
    environment = dict(environment) | dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
    )
    cap = _OVERTIME * seconds + _START_SECONDS
    words = list(map(str, [*command, *arguments]))
    try:
        printed = subprocess.run(words, env=environment, stdout=subprocess.PIPE, timeout=cap, check=True).stdout
    except subprocess.TimeoutExpired as error:
        printed = error.stdout or b""
    parts = re.split(r"# *(\S+) *\n", printed.decode())
    values = [plan_value(case, np.loadtxt(io.StringIO(plan), ndmin=2)) for plan in parts[:-1:2]]
    return (float(parts[-2]), min(values)) if values else (cap, math.inf)


def case_name(case: Case) -> str:
    factors = f"{case['hard']} + {case['factors'] - case['hard']}" if case["plots"] else case["factors"]
    size = f"{case['plots']} x {case['runs'] // case['plots']}" if case["plots"] else case["runs"]
    return f"{case['model']}({factors}), {size} runs, {case['criterion']}"


def run_plans(cases: list[Case], seconds: float, seed: int, scripts: str, output: str) -> None:
    rows = []
    with threadpool_limits(1):
        for case in cases:
            _ours(case, seed, seconds / 10)  # Our search compiles here, before any clock runs.
            rows.append((case_name(case), "aopt", *_ours(case, seed, seconds)))
            for peer, command in peer_commands(case, Path(scripts)):
                rows.append((case_name(case), peer, *peer_plan(case, command, seed, seconds), math.nan))
        about = store.record({"duel": "plans", "plans": cases, "seconds": seconds}, seed)
    frame = pd.DataFrame(rows, columns=["problem", "contender", "seconds", "value", "efficiency_bound"])
    store.write_table(output, frame, about)
