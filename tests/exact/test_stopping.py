"""A search stops early only when that loses nothing."""

import itertools
import math

import numpy as np
import pytest

import aopt
from aopt.exact import tuning
from aopt.exact.search.agreement import Agreement
from aopt.exact.search.restarts import Search
from aopt.examples import quad
from aopt.tables import design


def tally(values, work=math.inf, independent=True):
    agreement = Agreement()
    agreement.work = work
    for value in values:
        agreement.note(value, is_independent=independent)
    return agreement


@pytest.mark.parametrize(
    ("agreement", "lower_bound", "reached"),
    [
        (tally([1.0, 1.0001, 1.3, 1.0]), 0.9, True),
        (tally([1.0, 1.0, 1.0, 0.99]), 0.9, False),
        (tally([1.0, 1.0001, 1.0]), 0.9999, False),
        (tally([1.0] * 9, independent=False), 0.9, False),
        (tally([1.0] * 9, work=0), 0.9, False),
        (tally([math.inf] * 9), 0.9, False),
    ],
)
def test_what_counts_as_agreement(agreement, lower_bound, reached):
    assert agreement.is_reached(lower_bound) == reached


def test_a_small_quadratic_stops_early_with_the_value_of_the_whole_effort(monkeypatch):
    searches = []
    start = Search.__init__
    monkeypatch.setattr(Search, "__init__", lambda self, *rest: searches.append(self) or start(self, *rest))
    problem = aopt.Problem(quad(3, 11), runs=14)
    early = aopt.solve_exact(problem)
    monkeypatch.setattr(tuning, "LEAST_WORK", math.inf)
    whole = aopt.solve_exact(problem)
    assert searches[0].work < searches[1].work / 3
    assert early.value == pytest.approx(whole.value, rel=2e-3)
    assert early.value == pytest.approx(2.3)  # This is the central composite design, which restarts alone miss.


@pytest.mark.thorough
def test_a_large_factorial_keeps_its_effort_and_finds_the_plan_that_restarts_miss():
    result = design(None, ".^2", factor=[f"x{i}=-1,1" for i in range(7)], runs=48, criterion="D")
    levels = result.sheet.drop(columns="run").to_numpy(float)
    X = np.column_stack([np.ones(48), levels, *(a * b for a, b in itertools.combinations(levels.T, 2))])
    assert np.linalg.det(X.T @ X) ** (-1 / 29) < 0.02160  # Restarts alone agree on 0.02169.
