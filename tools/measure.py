"""Quick measurements for work on the code. The manual's figures come from `./run benchmark` instead.

usage: python tools/measure.py exact
       python tools/measure.py determinant
       python tools/measure.py limits SEED...
       python tools/measure.py proof FACTORS LEVELS RUNS SECONDS
       python tools/measure.py aggregation COPIES   (after a build of the default study)
"""

import itertools
import resource
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import aopt
from aopt.examples import quad
from aopt.study import store
from aopt.study.analysis.aggregate import aggregate
from aopt.study.benchmark.limit_costs import limit_times
from aopt.study.config import slug


def peak_megabytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def exact() -> None:
    signs, bits = (np.array(list(itertools.product(levels, repeat=k))) for levels, k in (((-1, 1), 11), ((0, 1), 7)))
    cases = {
        "quad(3, 5)": (quad(3, 5), 15),
        "quad(5, 3)": (quad(5, 3), 26),
        "quad(7, 3)": (quad(7, 3), 50),
        "11 two-level factors": (np.column_stack([np.ones(len(signs)), signs]), 12),
        "0/1 vectors": (bits[1:], 7),
        "quad(8, 5)": (quad(8, 5), 400),
    }
    aopt.solve_exact(aopt.Problem(quad(1, 5), runs=5))  # compiles the search
    for name, (A, runs) in cases.items():
        for time_limit in (None, 10):
            started = time.perf_counter()
            plan = aopt.solve_exact(aopt.Problem(A, runs=runs), time_limit=time_limit)
            print(f"{name}, time_limit={time_limit}: {plan}, {time.perf_counter() - started:.1f} s")
    print(f"peak memory {peak_megabytes()} MB")


def determinant() -> None:
    signs = np.array(list(itertools.product((-1, 1), repeat=13)))
    cases = {f"quad({d}, 3)": (quad(d, 3), runs) for d, runs in ((4, 20), (5, 26), (7, 50))}
    cases["13 two-level factors"] = np.column_stack([np.ones(len(signs)), signs]), 14
    for name, (A, runs) in cases.items():
        print(f"{name}: {aopt.solve_exact(aopt.Problem(A, runs=runs, criterion='D'), time_limit=10)}")


def limits(seeds: list[int]) -> None:
    ratios = defaultdict(list)
    for seed in seeds:
        seconds = {(name, kind): spent for name, kind, spent in limit_times(seed, 1e-6)}
        for (name, kind), spent in seconds.items():
            ratios[kind].append(spent / seconds[name, "none"])
    del ratios["none"]
    for kind, found in ratios.items():
        print(f"{kind}: median {np.median(found):.1f}, worst {max(found):.1f}", np.round(found, 1))


def proof(d: int, levels: int, runs: int, seconds: int) -> None:
    aopt.solve_exact(aopt.Problem(quad(2, 4), runs=7), prove=True)  # compiles the tree
    for criterion in "AD":
        started = time.perf_counter()
        problem = aopt.Problem(quad(d, levels), runs=runs, criterion=criterion)
        plan = aopt.solve_exact(problem, prove=True, time_limit=seconds)
        print(f"{criterion}: {plan}, {time.perf_counter() - started:.2f} s, {peak_megabytes()} MB")


def aggregation(copies: int) -> None:
    """Aggregate the default study's files as if each instance had this many seeds."""
    layout = store.read_table("results/tables/runs.parquet")[1]["parameters"]
    inputs: dict[str, list[str]] = {"references": [], "checks": [], "traces": []}
    for instance in layout["instances"]:
        instance["seeds"], stem = list(range(copies)), f"{slug(instance['name'])}/seed-0"
        for folder in ("references", "checks"):
            inputs[folder] += [f"results/{folder}/{stem}.json"] * copies
        inputs["traces"] += [f"results/traces/{stem}/{slug(s['name'])}.parquet" for s in layout["solvers"]] * copies
    with tempfile.TemporaryDirectory() as folder:
        names = ("traces", "designs", "curves", "runs", "runs_csv", "references", "references_csv")
        started = time.perf_counter()
        aggregate(layout, inputs, {name: str(Path(folder, name)) for name in names})
        print(f"{len(inputs['traces'])} traces: {time.perf_counter() - started:.1f} s, {peak_megabytes()} MB")


if __name__ == "__main__":
    with threadpool_limits(1):
        match sys.argv[1:]:
            case ["exact"]:
                exact()
            case ["determinant"]:
                determinant()
            case ["limits", *seeds] if seeds:
                limits([int(seed) for seed in seeds])
            case ["proof", d, levels, runs, seconds]:
                proof(int(d), int(levels), int(runs), int(seconds))
            case ["aggregation", copies]:
                aggregation(int(copies))
            case _:
                sys.exit(__doc__)
