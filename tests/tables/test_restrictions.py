"""Criterion D, limits, blocks and proofs through `design` and `evaluate`, against enumeration."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.cli import main
from aopt.tables import design, evaluate, grid

LINE = pd.DataFrame(
    {
        "x": [-1, -0.5, 0, 0.5, 1] * 2,
        "day": ["Tue"] * 5 + ["Mon"] * 5,
        "cost": [9, 4, 2, 5, 12, 7, 3, 1, 6, 11],
        "stock": [1, 2, 3, 1, 0, 2, 1, 1, 2, 1],
    }
)
MODEL = "x + x^2"
pytestmark = pytest.mark.filterwarnings("ignore:--blocks day. these blocks are not in the model")
X = np.vander(LINE.x, 3)
MONDAY, COST = (LINE.day == "Mon").to_numpy(), LINE.cost.to_numpy()


def value_of(counts, criterion):
    M = X.T * counts @ X
    if np.linalg.matrix_rank(M) < 3:
        return np.inf
    V = np.linalg.inv(M)
    return {"I": np.trace(X @ V @ X.T) / len(X), "A": V.trace(), "D": np.linalg.det(V) ** (1 / 3)}[criterion]


def best(sizes, allowed, criterion="I", made=0):
    plans = (
        np.bincount(rows, minlength=10)
        for size in sizes
        for rows in itertools.combinations_with_replacement(range(10), size)
    )
    return min(value_of(counts + made, criterion) for counts in plans if allowed(counts))


@pytest.mark.parametrize("criterion", "IAD")
@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({"runs": 5}, lambda c: True),
        ({"runs": 5, "limit": "sum(cost) <= 24"}, lambda c: c @ COST <= 24),
        (
            {"runs": 5, "limit": "30 >= 2 + sum(cost * (x > -1)) * 2"},
            lambda c: c @ np.where(LINE.x > -1, COST, 0) <= 14,
        ),
        (
            {"runs": 5, "limit": ["count(x == 0) == 3", "sum(cost) >= 26"]},
            lambda c: c[2] + c[7] == 3 and c @ COST >= 26,
        ),
        ({"runs": 5, "limit": "2 <= count(x == 0.5) <= 3"}, lambda c: 2 <= c[3] + c[8] <= 3),
        ({"runs": 5, "limit": "count(x < 0) >= 3 * count(x > 0)"}, lambda c: c @ (LINE.x < 0) >= 3 * c @ (LINE.x > 0)),
        ({"runs": 5, "max_replicates": "stock"}, lambda c: (c <= LINE.stock).all()),
        ({"runs": 5, "max_replicates": 1, "blocks": "day=4,1"}, lambda c: c.max() == 1 and c @ MONDAY == 1),
        ({"runs": 5, "blocks": "day", "limit": "sum(cost) <= 20"}, lambda c: c @ MONDAY in (2, 3) and c @ COST <= 20),
        ({"max_runs": 6, "limit": "sum(cost) <= 19"}, lambda c: c @ COST <= 19),
        (
            {"max_runs": 6, "limit": "sum(cost) <= 21", "blocks": "day"},
            lambda c: c @ COST <= 21 and abs(c @ MONDAY - c @ ~MONDAY) <= 1,
        ),
    ],
)
def test_a_limited_plan_equals_enumeration(options, allowed, criterion):
    result = design(LINE, MODEL, criterion=criterion, **options)
    counts = np.bincount(result.sheet.merge(LINE.reset_index())["index"], minlength=10)
    assert allowed(counts)
    assert counts.sum() == result.runs
    assert result.value == pytest.approx(value_of(counts, criterion), rel=1e-9)
    assert result.value == pytest.approx(best([5] if "runs" in options else range(3, 7), allowed, criterion), rel=1e-7)
    assert result.optimal
    assert "is optimal" in result.summary()
    shared = {name: given for name, given in options.items() if name != "runs"}
    again = evaluate(result.sheet, LINE, MODEL, criterion=criterion, **shared)
    assert again.optimal
    assert again.value == pytest.approx(result.value, rel=1e-9)


def test_limits_apply_to_the_new_runs_and_caps_count_the_old():
    old_rows = [0, 0, 2]
    done = LINE.iloc[old_rows]
    with pytest.warns(aopt.AoptWarning, match="several candidates agree in x"):
        result = design(LINE, MODEL, runs=4, done=done, max_replicates=2, limit="sum(cost) <= 20", where="cost < 12")
    assert "Limits, on the new runs:" in result.summary()

    # A run made counts against both days' rows with its x, and the condition removes row 4.
    room = np.array([0, 2, 1, 2, 0, 0, 2, 1, 2, 2])
    chosen = np.bincount(result.sheet.merge(LINE.reset_index())["index"], minlength=10)
    assert (chosen <= room).all()

    made = np.bincount(old_rows, minlength=10)
    targets = np.delete(X, 4, axis=0)

    def mean_variance(counts):
        information = X.T * (counts + made) @ X + 1e-12 * np.eye(3)
        return np.trace(targets @ np.linalg.inv(information) @ targets.T) / len(targets)

    choices = [range(most + 1) for most in room]
    plans = [np.array(counts) for counts in itertools.product(*choices) if sum(counts) == 4]
    best = min(mean_variance(counts) for counts in plans if counts @ COST <= 20)
    assert result.value == pytest.approx(best, rel=1e-7)


def test_two_days_as_blocks_reach_the_enumerated_value_and_go_day_by_day():
    candidates = grid(["a=-1:1:3", "b=-1:1:3", "day=Tue,Mon"])
    result = design(candidates, "quad(a, b) + day", runs=10, blocks="day")
    assert result.value == pytest.approx(0.7555285868, rel=1e-9)
    assert result.optimal
    assert result.sheet.day.tolist() == ["Tue"] * 5 + ["Mon"] * 5
    other = design(candidates, "quad(a, b) + day", runs=10, blocks="day", seed=1)
    assert other.sheet.a.tolist() != result.sheet.a.tolist()


def test_a_block_for_each_unit_uses_each_once():
    animals = pd.DataFrame(
        [(f"n{kg}", kg, dose) for kg in (11, 14, 22, 31) for dose in ("none", "some")], columns=["unit", "kg", "dose"]
    )
    assert design(animals, "kg + dose", runs=4, blocks="unit").sheet.unit.tolist() == ["n11", "n14", "n22", "n31"]


def test_block_shares_for_weights_reach_the_published_determinant():
    candidates = grid(["a=-2:2:5", "b=-2:2:5", "c=-1:1:3"])
    result = design(candidates, "(a + b + c)^2 + a^2 + b^2 + c^2", criterion="D", blocks="c=1,2,1")
    assert 1 / result.value == pytest.approx(1.73944249, rel=1e-8)
    assert result.sheet.groupby("c").weight.sum().tolist() == pytest.approx([0.25, 0.5, 0.25])


def test_limits_combine_with_a_region():
    candidates = grid(["a=-1:1:3", "b=-1:1:3"])
    free = design(candidates, "quad(a, b)", runs=12, region=True, limit="count(a == 0 and b == 0) <= 4")
    held = design(candidates, "quad(a, b)", runs=12, region=True, limit="count(a == 0 and b == 0) <= 1")
    assert free.value == pytest.approx(0.30277778)
    assert held.value > 1.05 * free.value


def test_the_summary_shows_each_use_and_whether_it_binds():
    result = design(LINE, MODEL, runs=5, limit=["sum(cost) <= 23.5", "count(day == 'Tue') <= 4"])
    cost = result.sheet.cost.sum()
    assert f"  cost {cost} of 23.5 (binds)" in result.summary()
    assert "  count(day == 'Tue') 0 of 4 (does not bind)" in result.summary()
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))["limits"][0]
    assert record == {"label": "cost", "used": cost, "low": None, "high": 23.5, "binds": True, "broken": False}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limit": "sum(cost) <= 30"}, "cost 39 of 30"),
        ({"max_replicates": 1}, "replicates 2 of 1"),
        ({"blocks": "day"}, "block day = Tue: 4, from 2 to 3"),
        ({"max_runs": 4}, "runs 5 of 4"),
        ({"limit": "sum(cost) <= 3"}, "cost 39 of 3"),
    ],
)
def test_evaluate_says_when_a_plan_breaks_a_limit(options, words):
    with pytest.warns(aopt.AoptWarning) as caught:
        result = evaluate(LINE.iloc[[0, 2, 4, 2 + 5, 4]].assign(cost=[9, 2, 12, 4, 12]), LINE, MODEL, **options)
        summary = result.summary()
    assert any(words in str(warning.message) for warning in caught)
    assert f"{words} (BROKEN)" in summary
    assert not result.optimal
    assert "but it breaks" in summary


def test_evaluate_puts_the_three_criteria_side_by_side():
    rows = [0, 1, 2, 3, 4]
    result, counts = evaluate(LINE.iloc[rows], LINE, MODEL), np.bincount(rows, minlength=10)
    for criterion, entry in result.efficiencies.items():
        assert entry["value"] == pytest.approx(value_of(counts, criterion))
        assert entry["efficiency_bound"] == pytest.approx(best([5], lambda c: True, criterion) / entry["value"])
    largest = np.diag(X @ np.linalg.inv(X.T * counts @ X) @ X.T).max()
    assert list(result.efficiencies) == ["I", "A", "D"]
    assert f"Largest prediction variance over the candidates: {largest:.6g}." in result.summary()
    with pytest.warns(aopt.AoptWarning, match="told apart"):
        assert "A undefined, D undefined" in evaluate(LINE.iloc[rows], LINE, "x + I(2 * x)").summary()


def test_d_is_not_troubled_by_raw_units():
    result = design(grid(["year=2000:2020:21"]), "year + year^2 + year^3", criterion="D", runs=4)
    years = np.sort(result.sheet.year.astype(float))
    spread = np.prod([b - a for a, b in itertools.combinations(years, 2)])
    assert result.value == pytest.approx(spread**-0.5, rel=1e-6)
    assert years[[0, 3]].tolist() == [2000, 2020]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"limit": ["count(x > 0) >= 4", "sum(cost) <= 20", "count() >= 1"]}, "4' and the limit 'sum.cost. <= 20' can"),
        ({"limit": "count(x != 0) == 0"}, r"count\(x != 0\) == 0' rule"),
        ({"limit": "sum(2 * cost) == 51"}, "no plan exists"),
        ({"limit": "cost <= 5"}, "cannot be read; write .*sum"),
        ({"limit": "sum(cost) != 50"}, "with <=, >= or =="),
        ({"limit": "sum(cost) * sum(x) <= 5"}, "cannot be read"),
        ({"limit": "sum(day) <= 5"}, "cannot be read"),
        ({"limit": "count(cost) <= 5"}, "cannot be read"),
        ({"limit": "sum(cots) <= 5"}, "not a column"),
        ({"limit": "sum(1 / x) <= 5"}, "not finite in row"),
        ({"limit": "count(day == 'Wed') <= 1"}, "no row has"),
        ({"blocks": "day=3,3"}, "add up to 6"),
        ({"blocks": "day=5"}, "one whole size for each of its 2 levels"),
        ({"blocks": "week"}, "no column 'week'"),
        ({"max_replicates": "x"}, "must be a whole number"),
        ({"max_replicates": "stock", "where": "stock < 2 and x != 0"}, "--max-replicates allows 4 runs"),
        ({"max_runs": 5}, "not both"),
    ],
)
def test_a_bad_limit_is_named(options, words):
    with pytest.raises(aopt.InputError, match=words):
        design(LINE, MODEL, runs=5, **options)


def test_a_missing_cost_is_not_taken_for_zero():
    with pytest.raises(aopt.InputError, match=r"column 'cost'.* has no value"):
        design(LINE.assign(cost=LINE.cost.where(LINE.x != 0)), MODEL, runs=5, limit="sum(cost) <= 30")


@pytest.mark.parametrize("term", ["(1|day)", "(1 + x | day)", "(x || day)", "Error(day)"])
def test_a_random_effect_points_to_blocks(term):
    with pytest.raises(aopt.InputError, match="--blocks day"):
        design(LINE, f"x + {term}", runs=5)


def test_the_flags_reach_the_plan(tmp_path, capsys):
    LINE.to_csv(path := tmp_path / "line.csv", index=False)
    flags = ["--max-runs", "6", "--limit", "sum(cost) <= 25", "--max-replicates", "stock", "--blocks", "day"]
    assert main(["design", str(path), "--model", MODEL, "--criterion", "D", "--prove", "--json", *flags]) == 0
    optimum = best(
        range(3, 7), lambda c: c @ COST <= 25 and (c <= LINE.stock).all() and abs(c @ MONDAY - c @ ~MONDAY) <= 1, "D"
    )
    printed = json.loads(capsys.readouterr().out)
    assert printed["optimal"]
    assert printed["value"] == pytest.approx(optimum)
