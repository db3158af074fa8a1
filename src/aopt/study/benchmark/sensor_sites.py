"""Compare our sites for sensors with greedy placement. A referee computes both values from the whole covariance."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from aopt.errors import InputError
from aopt.linalg.arrays import Array
from aopt.study import store
from aopt.tables import design
from aopt.tables.formulas.field import KERNELS

Case = Mapping[str, Any]

_ROUNDING = 1e-12  # This much noise keeps exact readings of a smooth field independent.


def kriging_variance(covariance: Array, chosen: list[int], noise_var: float) -> float:
    """Return the mean variance that readings at the chosen sites leave, for a known mean."""
    readings = covariance[np.ix_(chosen, chosen)] + noise_var * np.eye(len(chosen))
    explained = np.sum(covariance[chosen] * np.linalg.solve(readings, covariance[chosen]), axis=0)
    return float(np.mean(covariance.diagonal() - explained))


def greedy_sites(covariance: Array, runs: int, noise_var: float) -> list[int]:
    """Add one site at a time, always the one that removes the most variance."""
    left = covariance.copy()
    chosen = []
    for _ in range(runs):
        spreads = left.diagonal() + noise_var + _ROUNDING
        site = int(np.argmax(np.einsum("ij,ij->i", left, left) / spreads))
        left -= np.outer(left[site] / spreads[site], left[site])
        chosen.append(site)
    return chosen


def _compared(case: Case, seed: int) -> list[tuple[str, float, float, float]]:
    """Return each contender's name, seconds, value and proven efficiency, on random sites in the unit cube."""
    sites = np.random.default_rng(seed).random((case["sites"], case["dimensions"]))
    table = pd.DataFrame(sites).add_prefix("x")
    model = f"0 + gp({', '.join(table)}, range={case['range']}, kernel={case['kernel']!r})"
    started = time.perf_counter()
    result = design(
        table.assign(site=range(len(sites))), model, runs=case["runs"], noise_var=case["noise_var"], seed=seed
    )
    between = time.perf_counter()
    covariance = KERNELS[case["kernel"]](cdist(sites, sites) / case["range"])
    greedy = greedy_sites(covariance, case["runs"], case["noise_var"])
    ended = time.perf_counter()
    ours = kriging_variance(covariance, list(result.sheet["site"]), case["noise_var"])
    if not math.isclose(ours, result.value, rel_tol=1e-6):
        raise InputError(f"the referee gives {ours} for sites that aopt values at {result.value}")
    theirs = kriging_variance(covariance, greedy, case["noise_var"])
    return [("aopt", between - started, ours, result.efficiency_bound), ("greedy", ended - between, theirs, math.nan)]


def run_fields(cases: list[Case], seed: int, output: str) -> None:
    rows = []
    with threadpool_limits(1):
        _compared({**cases[0], "sites": min(cases[0]["sites"], 2000)}, seed)  # Our search compiles here.
        for case in cases:
            name = "{sites} in {dimensions}, {kernel} {range:g}, {noise_var:g}, {runs}".format(**case)
            rows += [(name, *row) for row in _compared(case, seed)]
        about = store.record({"duel": "fields", "fields": cases}, seed)
    frame = pd.DataFrame(rows, columns=["problem", "contender", "seconds", "value", "efficiency_bound"])
    store.write_table(output, frame, about)
