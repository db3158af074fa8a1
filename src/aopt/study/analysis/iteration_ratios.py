"""Compare block descent and ADMM with MUL, by the iterations that each needs to reach an accuracy."""

import math
from collections.abc import Mapping

import pandas as pd

from aopt.study.analysis.claims import ABCD
from aopt.study.analysis.metrics import FINE_TARGET, TARGET

# Each comparison has its methods, of which the best counts, and a column of the runs.
COMPARISONS = {
    "abcd": (ABCD, f"to_{TARGET:g}"),
    "admm": (["admm"], f"to_{FINE_TARGET:g}"),
    "admm certified": (["admm"], "to_certified"),
}


def ratios_to_mul(problems: Mapping[tuple[str, int], pd.DataFrame]) -> pd.DataFrame:
    """Return a method's iterations divided by MUL's, with one row for each problem and comparison.

    The `problems` come from `by_problem`. If MUL falls short of the accuracy, it counts with the length of its own run.
    A rival that falls short counts with that of the longest run in the comparison, so it is never ahead.
    """
    rows = []
    for (instance, seed), methods in problems.items():
        for name, (rivals, goal) in COMPARISONS.items():
            if {*rivals, "mul"} <= set(methods.index):
                needed = methods[goal].clip(lower=1)
                mul_length = methods.iterations["mul"]
                longest = methods.iterations[[*rivals, "mul"]].max()
                rival = min(needed[rivals].min(), longest)
                if needed["mul"] == math.inf and rival > mul_length:
                    continue  # MUL was cut off before the rival arrived, so either might have been first.
                rows.append((instance, seed, name, rival / min(needed["mul"], mul_length)))
    return pd.DataFrame(rows, columns=["instance", "seed", "comparison", "ratio"])
