"""Split plots and random blocks: values against generalised least squares, and bounds against enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.study.benchmark.plans import plan_value
from aopt.tables import design, evaluate
from aopt.tables.searches import whole_plots as split_plots

SQUARE = {"factor": ["w=-1:1:3", "s=-1:1:3"], "region": True, "hard_to_change": "w"}

pytestmark = pytest.mark.work_limits(search=1e8, annealing=1e8)


def information(X, plots, ratio):
    plots = np.asarray(plots)
    shared = np.where(plots[:, None] == plots, ratio, 0)
    return X.T @ np.linalg.solve(np.eye(len(X)) + shared, X)


@pytest.mark.parametrize(("ratio", "value"), [(0.1, 0.2374444), (1, 0.7174444), (10, 5.5174444)])
def test_the_plan_of_jones_and_goos(ratio, value):
    """J. Qual. Technol. 44, 2012."""
    result = design(None, "quad(w, s)", runs=20, whole_plots=4, variance_ratio=ratio, **SQUARE)
    assert result.value == pytest.approx(value, abs=1e-7)
    assert result.optimal
    sheet = result.sheet
    assert list(sheet.whole_plot) == [1] * 5 + [2] * 5 + [3] * 5 + [4] * 5
    assert sheet.groupby("whole_plot").w.nunique().max() == 1
    assert result.to_dict()["random_effect"]["model"] == "y ~ w + s + I(w^2) + I(s^2) + w:s + (1 | whole_plot)"
    assert 'aopt fit SHEET --model "y ~ ' in result.summary()
    for plan, more in ((sheet, {}), (sheet[["w", "s"]], {"whole_plots": 4})):
        scored = evaluate(plan, None, "quad(w, s)", variance_ratio=ratio, **SQUARE, **more)
        assert scored.value == pytest.approx(value, abs=1e-7)
        assert scored.optimal


def test_plots_and_their_runs_are_randomised():
    sheets = [design(None, "w + s", runs=12, whole_plots=4, seed=seed, **SQUARE).sheet for seed in range(5)]
    assert len({tuple(sheet.w) for sheet in sheets}) > 1
    assert len({tuple(sheet.s[:3]) for sheet in sheets}) > 1


def test_more_factors_against_the_published_bound():
    options = {"factor": [f"x{i}=-1:1:3" for i in range(4)], "region": True}
    result = design(None, "quad(.)", runs=30, hard_to_change="x0,x1", whole_plots=10, **options)
    case = {"factors": 4, "model": "quad", "criterion": "I", "plots": 10, "hard": 2, "ratio": 1}
    assert result.value == pytest.approx(plan_value(case, result.sheet.iloc[:, 2:].to_numpy(float)))
    assert 0.599757 <= result.lower_bound < 0.6184075
    assert result.value < 0.64


@pytest.mark.parametrize("listed", [True, False], ids=["listed", "unlisted"])
@pytest.mark.parametrize("criterion", "AIDc")
def test_a_ragged_table_with_unequal_plots_against_enumeration(criterion, listed, monkeypatch):
    """Without the list of plots, the search and the one-pass bound stand alone."""
    monkeypatch.setattr(split_plots, "_MOST_ENTRIES", 10**6 if listed else 0)
    table = pd.DataFrame({"oven": [1, 1, 1, 2, 2, 4, 4, 4], "mix": [0, 1, 3, 0.5, 2, 0.2, 1.5, 2.5]})
    X = np.column_stack([np.ones(8), table.oven, table.mix, np.sqrt(table.oven + table.mix**2)])

    def value(rows, plots):
        covariance = np.linalg.inv(information(X[list(rows)], plots, 2.5) / 3 + np.eye(4) / 50)
        values = {
            "A": np.trace(covariance),
            "I": np.trace(covariance @ X.T @ X) / 8,
            "D": np.linalg.det(covariance) ** 0.25,
            "c": covariance[2, 2],
        }
        return values[criterion]

    def plots_of(size):
        """Return every choice of this many rows that share an oven."""
        plots = []
        for rows in table.groupby("oven").indices.values():
            plots.extend(itertools.combinations_with_replacement(rows, size))
        return plots

    best = np.inf
    large_plots = plots_of(3)
    for first, second in itertools.combinations_with_replacement(plots_of(2), 2):
        for third in large_plots:
            best = min(best, value(first + second + third, [0, 0, 1, 1, 2, 2, 2]))

    options = {"criterion": criterion, "contrast": "mix" if criterion == "c" else None, "prior_var": 50, "noise_var": 3}
    options |= {"hard_to_change": "oven", "whole_plots": "2,3,2", "variance_ratio": 2.5, "prove": listed}
    result = design(table.assign(row=range(8)), "oven + mix + sqrt(oven + mix^2)", **options)
    assert result.value == pytest.approx(value(result.sheet.row, result.sheet.whole_plot))
    assert result.value == pytest.approx(best)
    assert 0.5 * best < result.lower_bound <= best * (1 + 1e-9)
    if listed:
        assert result.optimal


def test_random_blocks_with_runs_made_and_a_limit_against_enumeration():
    done = pd.DataFrame({"x": [-1, 1, 0], "day": ["mon", "mon", "sun"]})
    options = {"factor": ["x=-1:1:3", "day=mon,tue"], "blocks": "day=2,3", "done": done, "limit": "count(x > 0) <= 1"}
    options |= {"variance_ratio": 3, "criterion": "D"}
    result = design(None, "x + I(x^2) + (1|day)", runs=5, **options)

    def value(x):
        X = np.vander([-1, 1, 0, *x], 3)
        return np.linalg.det(information(X, [0, 0, 2, 0, 0, 1, 1, 1], 3)) ** (-1 / 3)

    best = min(value(x) for x in itertools.product([-1, 0, 1], repeat=5) if x.count(1) <= 1)
    assert result.value == pytest.approx(best)
    assert value(result.sheet.x.astype(int)) == pytest.approx(best)
    assert result.optimal
    assert evaluate(result.sheet, None, "x + I(x^2) + (1|day)", **options).optimal
    assert result.to_dict()["random_effect"]["degrees_of_freedom"] == {"between": 2, "within": 3}


def test_a_column_of_the_plan_as_random_blocks():
    plan = pd.DataFrame({"x": [-1, 1, 1, 0, -1, 0, 1], "batch": list("aabbccc")})
    result = evaluate(plan, None, "x + (1|batch)", factor="x=-1:1:3", criterion="A")
    assert result.value == pytest.approx(np.trace(np.linalg.inv(information(np.vander(plan.x, 2), plan.batch, 1))))
    assert 0.5 < result.efficiency_bound < 1


def test_a_second_batch_of_whole_plots():
    def quadratic(w, s):
        return np.column_stack([np.ones(len(w)), w, s, w * s, w**2, s**2])

    first = design(None, "w * s", runs=8, whole_plots=4, **SQUARE).sheet
    result = design(None, "quad(w, s)", runs=6, whole_plots=2, done=first, **SQUARE)
    assert set(result.sheet.whole_plot) == {5, 6}

    both = pd.concat([first, result.sheet]).astype(float)
    covariance = np.linalg.inv(information(quadratic(both.w, both.s), both.whole_plot, 1))
    candidates = quadratic(w=np.repeat([-1, 0, 1], 3), s=np.tile([-1, 0, 1], 3))
    assert result.prediction_variance == pytest.approx(np.diag(candidates @ covariance @ candidates.T))


def test_a_grid_too_large_to_list():
    options = {"factor": [f"x{i}=-1,1" for i in range(24)], "criterion": "D", "where": "x0 + x5 < 2"}
    result = design(None, ".", runs=32, hard_to_change=["x0", "x1"], whole_plots=8, **options)
    case = {"factors": 24, "model": "main", "criterion": "D", "plots": 8, "hard": 2, "ratio": 1}
    plan = result.sheet.iloc[:, 2:].to_numpy(float)
    assert result.value == pytest.approx(plan_value(case, plan))
    assert (plan[:, 0] + plan[:, 5] < 2).all()
    assert 0.6 < result.efficiency_bound < 1


def test_no_degrees_of_freedom_for_the_plots():
    with pytest.warns(aopt.AoptWarning, match="no degrees of freedom are left for the variance of whole_plot"):
        design(None, "quad(w, s)", runs=9, whole_plots=3, **SQUARE)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--runs 12 --whole-plots 2", "at least 3 are needed"),
        ("--runs 12 --whole-plots 5", "as in 3,3,2,2,2"),
        ("--runs 12 --whole-plots 5,5,4", "add up to 14"),
        ("--runs 12 --whole-plots x", "needs their number"),
        ("--runs 12", "needs --whole-plots"),
        ("--whole-plots 4", "needs --runs"),
        ("--runs 12 --whole-plots 4 --no-replicates", "exceeds the 9 distinct candidates"),
        ("--runs 12 --whole-plots 4 --limit sum(s)<=-13", "cannot be met"),
        ("--max-runs 12 --whole-plots 4", "--max-runs does not work"),
        ("--runs 12 --whole-plots 4 --variance-ratio -1", "variance_ratio must be"),
    ],
)
def test_refusals(command, flags, message):
    common = ["--factor", "w=-1:1:3", "--factor", "s=-1:1:3", "--model", "quad(w, s)", "--hard-to-change", "w"]
    assert message in command("design", *common, *flags.split())


def test_a_plan_that_changes_a_hard_factor_is_refused():
    plan = pd.DataFrame({"w": [-1, -1, 1, 0], "s": [1, -1, 1, -1]})
    with pytest.raises(aopt.InputError, match="row 3, column 'w' changes within its whole plot"):
        evaluate(plan, None, "w + s", whole_plots=2, **SQUARE)
