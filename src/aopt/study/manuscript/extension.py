"""Write the paper's text on our additions to the article: sensors, convex forms, regression and exact designs."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from aopt.study.manuscript.latex import at_most, number, percent, portion, tabular
from aopt.study.store import Record

_FORMS = {
    "determinant": "Criterion $D$",
    "budget": "A budget",
    "caps": "Caps",
    "matrices": "Matrix candidates",
    "scenarios": "Scenarios",
}


def sensors(facts: Mapping[str, Any]) -> dict[str, str]:
    text = {f"sensors {name}": number(value) for name, value in facts.items()}
    return text | {"sensors sites": number(facts["side"] ** 2)}


def forms(frame: pd.DataFrame, about: Record) -> dict[str, str]:
    rows = [
        [_FORMS[row.form], f"{row.minimum:#.11g}", f"{row.direct:#.11g}", at_most(row.count_difference)]
        for row in frame.itertuples()
    ]
    header = ["", "Minimum of the form", "Direct solution", "Largest difference in a count"]
    return {f"forms {name}": number(size) for name, size in about["facts"].items()} | {
        "forms table": tabular("lrrr", header, rows),
        "forms difference": at_most((frame.minimum / frame.direct - 1).abs()),
    }


def regression(frame: pd.DataFrame, about: Record) -> dict[str, str]:
    return {f"regression {name}": f"{size:g}" for name, size in about["facts"].items()} | {
        "regression penalties": str(len(frame)),
        "regression fewest": str(frame.features.min()),
        "regression most": str(frame.features.max()),
        "regression gap": at_most(frame.gap),
        "regression sklearn": at_most(frame.from_sklearn),
        "regression design": at_most(frame.from_design),
    }


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def rounding(frames: Sequence[pd.DataFrame]) -> dict[str, str]:
    plans = pd.concat(frames)
    proven = plans[plans.optimal]
    unproven = plans[~plans.optimal & (plans.searched > 0)]
    price = "No plan was proven optimal within that work."
    if len(proven):
        losses = (1 - proven.searched).clip(lower=0)
        price = (
            f"The plan is proven optimal in {portion(len(proven), len(plans), 'case')}. There its gap to the best "
            f"weights, {_span(percent(losses.min()), percent(losses.max(), upper=True))}, "
            "is wholly the price of whole numbers."
        )
    if len(unproven):
        explained = (1 - unproven.ceiling) / (1 - unproven.searched)
        price += (
            f" Where the proof is unfinished, it shows that at least {percent(max(explained.min(), 0))} of the gap "
            f"is that price, and that the plan is at least {percent((unproven.searched / unproven.ceiling).min())} "
            "as efficient as the best."
        )
    improved = plans.searched > plans.rounded * (1 + 1e-9)
    return {
        "plans singular": portion((plans.rounded == 0).sum(), len(plans), "case"),
        "plans improved": str(improved.sum() or "none"),
        "plans price": price,
    }
