"""Plans on factors that are never listed: values against plain algebra, and bounds against a list's."""

import itertools

import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.exact.proof import largest_sensitivity
from aopt.exact.search.hadamard import hadamard
from aopt.solvers.base import Settings
from aopt.study.benchmark.plans import plan_value
from aopt.tables import design, evaluate, grid
from aopt.tables.models.experiment import load_sample
from aopt.tables.options import Options
from aopt.tables.planning import task_for
from aopt.tables.searches import lattices
from aopt.tables.searches.outcome import Outcome

pytestmark = pytest.mark.work_limits(annealing=5e7)


def factors(count, levels):
    return [f"x{i}={levels}" for i in range(count)]


def joined(count, separator=" + "):
    return separator.join(f"x{i}" for i in range(count))


def settings(result, count):
    return result.sheet[[f"x{i}" for i in range(count)]].to_numpy(float)


@pytest.mark.parametrize("order", [order for order in range(4, 105, 4) if order != 92])
def test_hadamard_matrices(order):
    H = hadamard(order)
    assert np.array_equal(H.T @ H, order * np.eye(order))
    assert (H[:, 0] == 1).all()


@pytest.mark.parametrize(("count", "runs"), [(19, 20), (23, 24), (30, 36), (100, 104)])
def test_orthogonal_plans_are_proven(count, runs):
    result = design(None, joined(count), runs=runs, factor=factors(count, "-1,1"), criterion="D")
    X = np.column_stack([np.ones(runs), settings(result, count)])
    assert result.optimal
    assert result.value == pytest.approx(1 / runs)
    assert np.array_equal(X.T @ X, runs * np.eye(count + 1))
    assert result.candidates == 2**count


@pytest.mark.parametrize(("criterion", "weights", "goal"), [("I", 35.108846, 0.4352), ("D", 1.5453234, 0.01392)])
def test_a_quadratic_in_14_factors(criterion, weights, goal):
    """The goals are what pyoptex reached in 10 s."""
    options = {"factor": factors(14, "-1:1:3"), "criterion": criterion, "region": criterion == "I" or None}
    result = design(None, "quad(.)", runs=140, **options)
    case = {"factors": 14, "model": "quad", "criterion": criterion, "plots": 0}
    assert result.value == pytest.approx(plan_value(case, settings(result, 14)), rel=1e-9)
    assert result.value < goal
    assert result.lower_bound == pytest.approx(weights / 140, rel=1e-6)
    scored = evaluate(result.sheet, None, "quad(.)", **options)
    assert (scored.value, scored.lower_bound) == pytest.approx((result.value, result.lower_bound))
    assert "not listed" in scored.summary()
    assert scored.to_dict()["max_prediction_variance"] is None


SMALL = [
    (factors(4, "-1:1:3"), "quad(.)", {}, True),
    (["a=60:100:5", "b=1:2:5", "c=p,q,r", "d=0,1"], "quad(a, b, d) + c * a", {"criterion": "D"}, False),
    (["a=0,1", "b=p,q,r", "c=p,q,r,s"], "(a + b + c)^2", {}, True),
    (["a=1,2,4,9", "b=1:3:3", "c=0,1"], "log(a) * c + quad(b)", {}, False),
    (factors(3, "-1:1:3"), "quad(.)", {"criterion": "c", "at": "x0=2,x1=0,x2=1"}, False),
    (factors(4, "-1:1:3"), "quad(.)", {"where": "x0 + x1 <= 1", "prior_var": 0.5, "criterion": "A"}, False),
    (factors(4, "-1:1:3"), "quad(x0, x2, x3)", {"where": "x0 + x1 < 0", "region": False}, False),
]


@pytest.mark.parametrize("lookups", [10**9, 300])
@pytest.mark.parametrize(("declared", "model", "options", "tight"), SMALL)
def test_the_bound_is_true_on_small_spaces(declared, model, options, tight, lookups, monkeypatch):
    """With few lookups allowed, nothing is enumerated, as on a large space."""
    monkeypatch.setattr(largest_sensitivity, "_MOST_LOOKUPS", lookups)
    # The tail bound holds for whole runs alone, so it may exceed the value of the best weights.
    monkeypatch.setattr(lattices, "tail_bound", lambda problem: 0.0)
    listed = design(None, model, factor=declared, **options)
    task = task_for(load_sample(model, Options(factor=declared, **options)), 1, set())
    bound = lattices.bound(Outcome.of_runs(task, task.information.candidates, None), Settings()).lower_bound
    assert 0 < bound <= listed.value * (1 + 1e-9)
    assert aopt.solve(task.problem, tol=1e-9).value == pytest.approx(listed.value)
    if tight and lookups > 300:
        assert bound == pytest.approx(listed.value, rel=1e-6)


def test_the_tail_bound_on_a_lattice_lies_just_below_the_best_single_run():
    options = Options(factor=factors(4, "-1:1:3"), prior_var=0.5, criterion="A")
    task = task_for(load_sample("quad(.)", options), 1, set())
    bound = lattices.bound(Outcome.of_runs(task, task.information.candidates, None), Settings()).lower_bound
    values = []
    for point in itertools.product([-1, 0, 1], repeat=4):
        products = [first * second for first, second in itertools.combinations_with_replacement(point, 2)]
        row = np.array([1, *point, *products])
        values.append(np.trace(np.linalg.inv(np.outer(row, row) + np.eye(15) / 0.5)))
    assert 0.99 * min(values) < bound <= min(values)


def test_filters_blocks_runs_made_and_a_prior_in_raw_units():
    declared = [*factors(22, "10,30"), "day=a,b,c", "temp=60:100:3"]
    done = pd.DataFrame(np.random.default_rng(0).choice([10, 10, 10, 30], (5, 22)), columns=joined(22).split(" + "))
    done = done.assign(day="a", temp=80)
    where = [f"{joined(22)} <= 480", "x0 < 20 or day != 'b'"]
    options = {"factor": declared, "where": where, "blocks": "day=10,12,8", "done": done, "prior_var": 50.0}
    model = f"0 + day + {joined(22)} + temp + I(temp^2)"
    result = design(None, model, runs=30, criterion="D", **options)
    sheet = result.sheet
    assert list(sheet.day) == ["a"] * 10 + ["b"] * 12 + ["c"] * 8
    assert settings(result, 22).sum(axis=1).max() <= 480
    assert not ((sheet.x0 == "30") & (sheet.day == "b")).any()
    both = pd.concat([done, sheet[done.columns]])
    temp = both.temp.to_numpy(float)
    X = np.column_stack([pd.get_dummies(both.day), both.iloc[:, :22].to_numpy(float), temp, temp**2]).astype(float)
    assert result.value == pytest.approx(np.exp(-np.linalg.slogdet(X.T @ X + np.eye(27) / 50)[1] / 27), rel=1e-7)
    assert 0 <= result.lower_bound <= result.value
    assert sheet.equals(design(None, model, runs=30, criterion="D", **options).sheet)
    assert result.figure().axes


def test_one_contrast_needs_few_runs():
    result = design(None, joined(25), runs=28, factor=factors(25, "-1,1"), criterion="c", contrast="x3")
    assert result.value == pytest.approx(1 / 28)
    assert result.optimal


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (["--prove"], "--prove"),
        (["--limit", f"sum(abs({joined(25)})) <= 99"], "may join only a few factors"),
        (["--limit", "sum(x0) <= -29"], "cannot be met"),
        (["--max-replicates", "x0"], "--max-replicates"),
        (["--mixture", "a,b"], "--mixture"),
        (["--where", f"abs({joined(25)}) <= 3"], "--where"),
    ],
)
def test_what_needs_a_list_is_refused_by_name(command, more, named):
    flags = itertools.chain(*(("--factor", factor) for factor in factors(25, "-1,1")))
    assert named in command("design", *flags, "--model", joined(25), "--runs", 28, *more)


def test_too_few_runs_too_many_factors_and_a_term_that_is_no_product():
    with pytest.raises(aopt.NotEstimableError, match="at least 26 runs"):
        design(None, joined(25), runs=20, factor=factors(25, "-1,1"))
    with pytest.raises(aopt.TooLargeError, match="101 factors"):
        design(None, ".", runs=104, factor=factors(101, "-1,1"))
    with pytest.raises(aopt.InputError, match="product of functions"):
        design(None, f"{joined(25)} + I(1 / (x0 + x1 + 3))", runs=30, factor=factors(25, "-1,1"))


@pytest.mark.parametrize(
    ("count", "runs", "published"), [(2, 6, 42.3123), (2, 7, 45.0294), (2, 8, 45.6158), (3, 11, 44.7689)]
)
@pytest.mark.work_limits(search=5e8, annealing=5e7)
def test_borkowskis_plans_between_the_levels(count, runs, published, monkeypatch):
    """Borkowski, J. Probab. Stat. Sci. 1, 2003."""
    usual = design(None, "quad(.)", runs=runs, factor=factors(count, "-1:1"), criterion="D")
    assert 100 / (runs * usual.value) >= published * (1 - 1e-3)
    monkeypatch.setattr("aopt.tables.searches.dispatch._LEAST_GAIN", 0.0)  # The last thousandth is left by default.
    result = design(None, "quad(.)", runs=runs, factor=factors(count, "-1:1"), criterion="D")
    plan = settings(result, count)
    assert 100 / (runs * result.value) >= published - 1e-4
    assert np.array_equal(plan, plan.round(3))
    case = {"factors": count, "model": "quad", "criterion": "D", "plots": 0}
    assert result.value == pytest.approx(plan_value(case, plan))
    weights = design(grid(factors(count, "-1:1:3")), "quad(.)", criterion="D").value
    assert result.lower_bound == pytest.approx(weights / runs, rel=1e-5)
    scored = evaluate(result.sheet, None, "quad(.)", factor=factors(count, "-1:1"), criterion="D")
    assert scored.efficiency_bound == pytest.approx(result.efficiency_bound, rel=1e-5)
    assert "outside" not in scored.summary()
