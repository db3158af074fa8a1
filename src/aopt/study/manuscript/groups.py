"""Write the paper's text on true groups: the nonlinear example, and the bounds for split plots."""

import math

import pandas as pd

from aopt.study.manuscript.latex import at_most, number, percent, sentence_list, tabular
from aopt.study.store import Record


def kinetics(frame: pd.DataFrame, about: Record) -> dict[str, str]:
    facts = about["facts"]
    text = {f"kinetics {name}": number(facts[name], 5) for name in ("scenarios", "times", "value", "published")}
    for name, design in frame.groupby("design"):
        text[f"kinetics {name} times"] = sentence_list([number(time, 4) for time in design.time])
        text[f"kinetics {name} weights"] = sentence_list([f"{weight:.4f}" for weight in design.weight])
    return text | {"kinetics epsilon": at_most(facts["epsilon"])}


def _lower(value: float) -> str:
    return f"{math.floor(1e5 * value) / 1e5:.5f}"


def split_plots(frame: pd.DataFrame) -> dict[str, str]:
    efficiencies = frame[["one_pass", "listed"]].max(axis=1) / frame.value
    rows = [
        [
            rf"\citet{{{row.source}}}",
            f"$1 + {row.easy}$",
            rf"${row.plots} \times {row.size}$",
            f"${row.criterion}$",
            f"{row.value:.5f}",
            _lower(row.one_pass),
            _lower(row.listed),
            number(row.possible),
            percent(efficiency),
        ]
        for row, efficiency in zip(frame.itertuples(), efficiencies, strict=True)
    ]
    header = ["Plan", "Factors", "Plots", "", "Value", "One pass", "Listed", "Possible plots", "Efficiency"]
    return {
        "split plots table": tabular("lcccrrrrr", header, rows),
        "split plots least": percent(efficiencies.min()),
    }
