"""The test of each term, and what the term does to the response in the user's units.

The terms are tested in the coding of the power analysis, so the test that is made is the one that was planned for.
"""

from typing import NamedTuple

import numpy as np

from aopt.linalg.arrays import Array
from aopt.tables.analysis.coding import CodedTerm, Coding
from aopt.tables.analysis.strata import covariance_roots
from aopt.tables.fitting.estimates import FittedModel, FTest, Interval
from aopt.tables.fitting.measurements import Measurements
from aopt.tables.models.nonlinear import NonlinearModel

_MOST_LEVELS = 8


class Change(NamedTuple):
    """A change in the predictor.

    The `label` names it in a figure, and `meaning` describes it, with `{}` for its size.
    """

    label: str
    meaning: str
    interval: Interval


class Effect(NamedTuple):
    test: FTest
    changes: list[Change]


def effects(data: Measurements, solution: FittedModel, alpha: float) -> dict[str, Effect]:
    """Return the effect of each term, or of each parameter of a nonlinear model."""
    model = data.model
    if isinstance(model, NonlinearModel):
        units = zip(model.names, np.eye(len(model.names)), strict=True)
        return {
            name: Effect(solution.test(unit[None]), [Change(name, "{}", solution.interval(unit, alpha))])
            for name, unit in units
        }
    distinct = model.values.drop_duplicates() if len(model.values.columns) else model.values[:1]
    coding = Coding(model, distinct, data.candidates.mixture)
    # Both codings give the same fitted values, so the coded coefficients are `pinv(coded) @ own` times the model's.
    coded = coding.columns
    root, missed = covariance_roots(coded)
    from_own = root @ (coded @ root).T @ model.matrix[distinct.index]
    found = {}
    for term, L in coding.hypotheses():
        if term.name == "Intercept":
            continue
        found[term.name] = Effect(FTest(), [])
        if np.linalg.norm(L @ missed) < 1e-6 * np.linalg.norm(L):
            rows = L @ from_own
            changes = [
                Change(label, meaning, solution.interval(c @ rows, alpha))
                for label, meaning, c in _contrasts(term, data)
            ]
            found[term.name] = Effect(solution.test(rows), changes)
    return found


def _contrasts(term: CodedTerm, data: Measurements) -> list[tuple[str, str, Array]]:
    """Return the label, the meaning and the combination of the term's coefficients for each change worth stating."""
    width = term.columns.shape[1]
    if 1 < len(term.labels) <= _MOST_LEVELS:
        first, *others = term.labels
        return [
            (f"{term.name}: {level} - {first}", f"{{}} at {_plain(level)} against {_plain(first)}", unit + 1)
            for level, unit in zip(others, np.eye(width), strict=True)
        ]
    if width > 1:
        return []
    meaning = term.meaning
    values = data.model.values
    if term.name in values and meaning.endswith("over its range"):
        meaning = f"a change of {{}} from {values[term.name].min():.6g} to {values[term.name].max():.6g}"
    return [(term.name, meaning, np.array([2 * term.change]))]


def _plain(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")
