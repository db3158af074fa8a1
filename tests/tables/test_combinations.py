"""Features combine, or are refused in the one table that the manual shows."""

import itertools
import re

import combined
import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.tables import design, evaluate, grid
from aopt.tables.combinations import REFUSED

EMAX = "e0 + emax * dose / (ed50 + dose)"
SCREENING = {"factor": [f"x{i}=-1,1" for i in range(25)], "criterion": "D"}

pytestmark = pytest.mark.work_limits(search=1e8, annealing=1e8)


def pairs_of_features():
    """Give the seed of each pair under the pair's name. Only every fourth pair runs without `--all`."""
    marks = itertools.cycle([(), pytest.mark.thorough, pytest.mark.thorough, pytest.mark.thorough])
    for seed, pair in enumerate(combined.PAIRS):
        yield pytest.param(seed, id=" with ".join(pair), marks=next(marks))


@pytest.mark.parametrize("seed", list(pairs_of_features()))
def test_each_pair_of_features_against_enumeration(seed):
    assert combined.check(seed) != "a plan was missed"


def test_the_manual_lists_exactly_what_is_refused(root):
    section = (root / "docs/command.md").read_text(encoding="utf-8").partition("## What does not combine")[2]
    rows = re.findall(r"^\| (.+) \| (.+) \|$", section.partition("\n## ")[0].replace("`", ""), re.MULTILINE)[2:]
    shown = {(first, second) for second, firsts in rows for first in firsts.split("; ")}
    assert shown == {(first, second) for first, second, _ in REFUSED}


def test_a_singular_split_plot_in_raw_units():
    options = {"factor": "t=150,170,190", "criterion": "c", "at": "t=190", "hard_to_change": "t", "whole_plots": "3,4"}
    assert design(None, "t + t^2", **options).value == pytest.approx(1 / (3 / 4 + 4 / 5))


def test_a_split_plot_in_blocks_goes_block_by_block():
    factors = ["rep=R1,R2,R3,R4,R5,R6", "inoc=no,yes", "gap=4,6,12,18"]
    options = {"blocks": "rep", "hard_to_change": "inoc", "whole_plots": 12}
    result = design(None, "rep + inoc*C(gap)", runs=48, factor=factors, **options)
    assert result.value == pytest.approx(41 / 48)
    assert result.sheet.rep.is_monotonic_increasing
    assert list(result.sheet.whole_plot) == list(np.repeat(range(1, 13), 4))


def test_the_plots_of_a_sheet_count_unasked_and_ours_win_over_the_users():
    factors = ["w=-1,1", "s=-1,1"]
    result = design(None, "w + s", runs=16, factor=factors, hard_to_change="w", whole_plots=4)
    assert evaluate(result.sheet, None, "w + s", factor=factors).value == pytest.approx(result.value)
    both = result.sheet.assign(aopt_whole_plot=result.sheet.whole_plot, whole_plot=range(16))
    assert evaluate(both, None, "w + s", factor=factors).value == pytest.approx(result.value)


def test_two_random_columns_of_a_given_plan():
    plan = pd.DataFrame({"x": [-1, 1, 1, 0, -1, 0, 1], "day": list("aabbccc"), "cook": list("pqpqpqq")})
    options = {"factor": "x=-1:1:3", "criterion": "A", "variance_ratio": "day=2,cook=0.5"}
    result = evaluate(plan, None, "x + (1|day) + (1|cook)", **options)
    day, cook = (np.equal.outer(*[plan[name].to_numpy(str)] * 2) for name in ("day", "cook"))
    X = np.vander(plan.x, 2)
    assert result.value == pytest.approx(
        np.trace(np.linalg.inv(X.T @ np.linalg.solve(np.eye(7) + 2 * day + cook / 2, X)))
    )
    assert 0.5 < result.efficiency_bound < 1
    with pytest.raises(aopt.InputError, match="names 'dya', which is no random term; did you mean 'day'"):
        evaluate(plan, None, "x + (1|day) + (1|cook)", **options | {"variance_ratio": "dya=2"})


def test_a_condition_that_excludes_nothing_changes_nothing():
    options = {"factor": ["t=0:48", "d=0:100", "z=0:100"], "nonlinear": True, "guess": "a=1,k=1,e=1,m=1"}
    result = design(None, "a*exp(-k*t)*d/(e+d)*exp(-m*z)", runs=8, criterion="D", where="d+z <= 200", **options)
    assert result.value == pytest.approx(2.787, abs=5e-4)


@pytest.mark.parametrize(("option", "largest"), [({"where": "3 * x <= 7"}, 7 / 3), ({"limit": "sum(x) <= 7.77"}, 7.77)])
def test_refinement_goes_up_to_a_condition_or_a_limit(option, largest):
    """Two runs estimate a slope best if they are as far apart as they may be."""
    result = design(None, "x", runs=2, factor="x=0:10", criterion="c", contrast="x", **option)
    assert 2 / largest**2 * (1 - 1e-12) <= result.value < 2 / largest**2 * 1.001


def test_limits_on_a_grid_that_is_not_listed():
    limits = ["sum(x0 + 2 * x1) <= -30", "count(x5 > 0) == 10"]
    sheet = design(None, ".", runs=32, limit=limits, hard_to_change="x0", whole_plots=8, **SCREENING).sheet.astype(
        float
    )
    assert (sheet.x0 + 2 * sheet.x1).sum() <= -30
    assert (sheet.x5 > 0).sum() == 10
    budgeted = design(None, ".", max_runs=60, limit="sum(3 + x0) <= 100", replicates=False, **SCREENING).sheet
    assert (3 + budgeted.x0.astype(float)).sum() <= 100
    assert 34 <= len(budgeted.drop(columns="run").drop_duplicates()) == len(budgeted)


def test_ten_thousand_whole_plots():
    """Each plot of two has both levels of s, so the variances are `(1/2 + 1) / plots`, twice, and `1 / runs`."""
    options = {"factor": ["w=-1,1", "s=-1,1"], "criterion": "A", "hard_to_change": "w", "whole_plots": 10_000}
    assert design(None, "w + s", runs=20_000, **options).value == pytest.approx(3 / 10_000 + 1 / 20_000)


def test_many_runs_under_a_guess_need_little_memory():
    options = {"factor": "x=0:150:31", "nonlinear": True, "guess": "e0=0,em=1,k=10:50,h=1:2", "criterion": "D"}
    assert design(None, "e0+em*x^h/(k^h+x^h)", runs=40_000, **options).efficiency_bound > 0.999


def test_a_short_time_limit_is_no_refusal():
    options = {"family": "binomial", "guess": "Intercept=0,a=0:1,b=0:1,c=0:1", "criterion": "D", "time_limit": 1e-3}
    assert design(None, ".", runs=4, factor=["a=-1,1", "b=-1,1", "c=-1,1"], **options).runs == 4
    options = {"hard_to_change": "w", "whole_plots": "4,2,4,1,2", "criterion": "D", "prove": True, "time_limit": 1e-3}
    with pytest.warns(aopt.AoptWarning, match="--prove"):
        assert design(None, "w + x + w^2", factor=["w=2000,2010,2020", "x=1e-9,5e-9"], **options).runs == 13


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("b+a*exp(-((dose-523)/s)^2)", {"factor": "dose=0:1000", "guess": "b=0,a=1,s=0.5"}, "region is not accurate"),
        (
            EMAX,
            {"factor": "dose=0:150", "guess": "e0=0,emax=-1:2,ed50=25", "criterion": "c", "contrast": "ed50"},
            "settle",
        ),
    ],
)
def test_a_mean_that_two_rules_disagree_on_gets_a_warning(model, options, words):
    with pytest.warns(aopt.AoptWarning, match=words):
        design(None, model, runs=10, nonlinear=True, **options)


@pytest.mark.parametrize("row", range(5))
def test_a_change_to_any_row_of_a_grid_is_noticed(row):
    changed = grid(["x=0:1:5"])
    changed.iloc[row, 0] = 7
    with pytest.raises(aopt.InputError, match="the grid was changed"):
        design(changed, "x", region=True)


@pytest.mark.work_limits()  # The effort is an argument here.
def test_an_equality_on_rounded_costs_closes_no_candidate():
    from scipy.optimize import LinearConstraint

    A = [(2, -2), (2, 2), (-1, -2), (0, -1), (-1, 2), (-1, 1), (1, 0)]
    costs = LinearConstraint([1.1 - 1, 0.4 - 0.3, 0, 0, 0.1, 0, 1 - 0.9], 0.1, 0.1)
    problem = aopt.Problem(A, K=[1, 0], prior_precision=2, runs=3, constraints=costs)
    plan = aopt.solve_exact(problem, prove=True, effort=0.03)
    assert plan.value == pytest.approx(0.125)
