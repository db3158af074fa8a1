"""The measurements of docs/benchmarks.md that are not part of the `benchmark` target.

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
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_limits

import aopt
from aopt.examples import gauss, quad
from aopt.study import store
from aopt.study.analysis.aggregate import aggregate
from aopt.study.config import slug
from aopt.study.experiments.timing import median_time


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
        for kind, ratio in limit_ratios(seed):
            ratios[kind].append(ratio)
    for kind, found in ratios.items():
        print(f"{kind}: median {np.median(found):.1f}, worst {max(found):.1f}", np.round(found, 1))


def limit_ratios(seed: int) -> Iterator[tuple[str, float]]:
    """The time of the weights under each kind of limit, over the time without."""

    def seconds(A: np.ndarray, **more: object) -> float:
        return median_time(lambda: aopt.solve(aopt.Problem(A, prior_cov=1.0, runs=100, **more)), 5, 0.5)[0]

    generator = np.random.default_rng(seed)
    random_rows = [gauss(m, n, seed) for m, n in ((10_000, 10), (10_000, 30), (100_000, 20))]
    random_rows += [generator.standard_t(3, (20_000, 20)), 1.0 * (generator.random((10_000, 30)) < 0.15)]
    for A in (*random_rows, quad(3, 23), quad(4, 11), quad(5, 11)):
        kinds = {
            "25 random costs": LinearConstraint(generator.random((25, len(A))), ub=45),
            "10 blocks": LinearConstraint(np.eye(10)[:, generator.integers(10, size=len(A))], 10, 10),
        }
        for name, cost in (("two factors", 1 + np.abs(A[:, 1:3]).sum(axis=1)), ("squared length", (A**2).sum(axis=1))):
            kinds[f"a cost from {name}"] = LinearConstraint(cost / cost.mean(), ub=100)
        for (name, rows), cap in itertools.product(kinds.items(), (None, 1)):
            yield f"{name}, max_counts={cap}", seconds(A, constraints=rows, max_counts=cap) / seconds(A)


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
        names = ("traces", "curves", "runs", "runs_csv", "references", "references_csv")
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
