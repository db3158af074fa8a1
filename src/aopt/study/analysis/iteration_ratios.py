"""Compare block descent and ADMM with MUL, by the iterations that each needs to reach an accuracy."""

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

    The `problems` come from `by_problem`. A run that falls short of the accuracy counts with the length of the longest
    run in its comparison.
    """
    rows = []
    for (instance, seed), methods in problems.items():
        for name, (rivals, goal) in COMPARISONS.items():
            if {*rivals, "mul"} <= set(methods.index):
                longest = methods.iterations[[*rivals, "mul"]].max()
                spent = methods[goal].clip(1, longest)
                rows.append((instance, seed, name, spent[rivals].min() / spent["mul"]))
    return pd.DataFrame(rows, columns=["instance", "seed", "comparison", "ratio"])
