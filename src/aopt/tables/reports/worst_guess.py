"""The guess at which a plan is least efficient, beside the best plans made for that guess alone."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from aopt.errors import InputError
from aopt.linalg.arrays import Array, sample_rows
from aopt.tables.guesses.guess import Rule
from aopt.tables.information import Information
from aopt.tables.searches.dispatch import quick_bound
from aopt.tables.searches.outcome import Outcome

_SCREENED_PAIRS = 150_000  # of a guess and a candidate
_SCREENED_CANDIDATES = 600
_STEPS = 25
_JUDGED = 5


def worst_guess(outcome: Outcome) -> dict[str, Any]:
    """Screen the scenarios and the corners of the ranges, and prove a bound at the few that look worst."""
    information = outcome.task.information
    guess = information.experiment.guess
    assert guess is not None
    sample = sample_rows(len(information.candidates), _SCREENED_CANDIDATES)
    guesses = [information.coarsened(_SCREENED_PAIRS // len(sample)).rule.values]
    for corner in guess.corners():
        with contextlib.suppress(InputError):  # the model may be undefined at the very end of a range
            information.at(corner).rows(information.candidates)
            guesses.append(corner[None])
    values = np.vstack(guesses)
    every = replace(information, rule=Rule(values, np.full(len(values), 1 / len(values)), True))
    found: list[dict[str, Any]] = []
    for place in np.argsort(_rough_efficiencies(every, outcome, sample))[:_JUDGED]:
        value, bound = math.inf, 0.0
        with contextlib.suppress(InputError):
            value = information.at(values[place]).value(outcome.runs, outcome.counts)
            bound = quick_bound(outcome, values[place]) if value < math.inf else 0.0
        named = dict(zip(guess.names, values[place].tolist(), strict=True))
        found.append({"guess": named, "value": value, "efficiency_bound": min(bound / value, 1.0)})
    return min(found, key=lambda entry: entry["efficiency_bound"])


def _rough_efficiencies(information: Information, outcome: Outcome, sample: np.ndarray) -> Array:
    """Compare the plan in each scenario with the weights that a few multiplicative steps find, ignoring any limits."""
    rows = information.rows(information.candidates.take(sample))[1]
    weights = np.full(rows.shape[:2], information.runs / len(sample))
    for _ in range(_STEPS):
        best, Y = information.ridged(rows * np.sqrt(weights)[:, :, None])
        weights = weights * np.sum((rows @ Y) ** 2, axis=2) ** (0.5 if information.criterion.quadratic else 1) + 1e-300
        weights *= information.runs / weights.sum(axis=1, keepdims=True)
    own = information.ridged(
        information.independent(*information.grouping.condensed(outcome.runs, outcome.counts)[:2])
    )[0]
    return np.asarray(best / own)
