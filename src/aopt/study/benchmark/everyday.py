"""Time everyday plans as whole programs: at their first use, which compiles, and at a later one."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from aopt.study import store
from aopt.study.benchmark.plans import Case, case_name, peer_commands, peer_plan, plan_value

_USES = ("first", "later")


def _ours(case: Case, seed: int, environment: dict[str, str]) -> tuple[float, float]:
    """Run `aopt design` at its default effort. Return its seconds, and the value that the referee gives its plan."""
    names = [f"x{i}" for i in range(case["factors"])]
    levels = "-1:1"
    if not case["continuous"]:
        levels += ":3" if case["model"] == "quad" else ":2"
    flags: list[tuple[str, object]] = [("--factor", f"{name}={levels}") for name in names]
    flags += [("--model", {"main": ".", "2fi": ".^2", "quad": "quad(.)"}[case["model"]])]
    flags += [("--runs", case["runs"]), ("--criterion", case["criterion"]), ("--seed", seed)]
    if case["plots"]:
        flags += [("--hard-to-change", ",".join(names[: case["hard"]])), ("--whole-plots", case["plots"])]
        flags += [("--variance-ratio", case["ratio"])]
    words = [sys.executable, "-m", "aopt", "design", "--json", *map(str, itertools.chain(*flags))]
    if case["criterion"] == "I":
        words.append("--region")
    started = time.perf_counter()
    printed = json.loads(subprocess.check_output(words, env=environment))
    seconds = time.perf_counter() - started
    sheet = pd.DataFrame(printed["sheet"], columns=printed["columns"])
    return seconds, plan_value(case, np.asarray(sheet[names], dtype=float))


def run_everyday(cases: list[Case], seed: int, scripts: str, output: str) -> None:
    """Each case starts with nothing compiled. pyoptex may search for as long as our whole later use took."""
    rows = []
    for case in cases:
        name = f"{case_name(case)}, continuous" if case["continuous"] else case_name(case)
        with tempfile.TemporaryDirectory(prefix="aopt") as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            for use in _USES:
                seconds, value = _ours(case, seed, environment)
                rows.append((name, "aopt", use, seconds, value))
            commands = [command for peer, command in peer_commands(case, Path(scripts)) if peer == "pyoptex"]
            for command, use in itertools.product(commands, _USES):
                started = time.perf_counter()
                value = peer_plan(case, command, seed, seconds, environment)[1]
                rows.append((name, "pyoptex", use, time.perf_counter() - started, value))
    frame = pd.DataFrame(rows, columns=["problem", "contender", "use", "seconds", "value"])
    store.write_table(output, frame, store.record({"duel": "everyday", "everyday": cases}, seed))
