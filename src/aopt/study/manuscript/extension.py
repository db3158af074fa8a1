"""Write the paper's numbers on our additions to the article: sensors, convex forms, regression and exact designs."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from aopt.study.manuscript.latex import MISSING, at_most, number, on_all, on_most, percent, portion, tabular
from aopt.study.store import Record

# Two ways to the same number agree if they differ by at most this fraction.
_AGREEMENT = 1e-6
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
    differences = (frame.minimum / frame.direct - 1).abs()
    header = ["", "Minimum of the form", "Direct solution", "Largest difference in a count"]
    return {f"forms {name}": number(size) for name, size in about["facts"].items()} | {
        "forms table": tabular("lrrr", header, rows),
        "forms difference": at_most(differences),
        "forms: agree": on_all(differences <= _AGREEMENT),
    }


def regression(frame: pd.DataFrame, about: Record) -> dict[str, str]:
    return {f"regression {name}": f"{size:g}" for name, size in about["facts"].items()} | {
        "regression penalties": str(len(frame)),
        "regression fewest": str(frame.features.min()),
        "regression most": str(frame.features.max()),
        "regression gap": at_most(frame.gap),
        "regression sklearn": at_most(frame.from_sklearn),
        "regression design": at_most(frame.from_design),
        "regression: agree": on_all(frame[["from_sklearn", "from_design"]] <= _AGREEMENT),
    }


def rounding(frames: Sequence[pd.DataFrame]) -> dict[str, str]:
    plans = pd.concat(frames)
    losses = (1 - plans.searched[plans.optimal]).clip(lower=0)
    is_improved = plans.searched > plans.rounded * (1 + 1e-9)
    return {
        "plans singular": portion((plans.rounded == 0).sum(), len(plans), "case"),
        "plans improved": str(is_improved.sum() or "none"),
        "plans: improved": portion(is_improved.sum(), len(plans), "case"),
        "plans: mostly improved": on_most(is_improved),
        "plans: proven": portion(len(losses), len(plans), "case"),
        "plans: some proven": str(len(losses) > 0),
        "plans: largest price": percent(losses.max(), upper=True) if len(losses) else MISSING,
    }
