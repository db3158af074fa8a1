"""The paper's examples of true groups, against published values and enumeration."""

import itertools

import numpy as np
import pytest

from aopt.study import store
from aopt.study.benchmark.plans import plan_value
from aopt.study.experiments.groups import kinetics, published_plans


def test_the_design_for_the_area_under_the_curve_is_the_published_one(tmp_path):
    kinetics.sample_kinetics(tmp_path / "kinetics.parquet")
    frame, about = store.read_table(tmp_path / "kinetics.parquet")
    ours = frame[frame.design == "ours"]
    assert list(ours.time) == pytest.approx([0.2449, 1.495, 18.49], rel=2e-3)
    assert list(ours.weight) == pytest.approx([0.0129, 0.0387, 0.9484], abs=1e-4)
    assert [about["facts"][key] for key in ("value", "published")] == pytest.approx([2463.3] * 2, abs=0.05)


@pytest.mark.parametrize("case", published_plans.PUBLISHED)
def test_no_bound_passes_a_published_plan(case):
    found = published_plans.bounds(case)
    assert 0.7 * case.value < found["one_pass"] <= found["listed"] < case.value


@pytest.mark.parametrize("criterion", ["I", "D"])
def test_no_bound_passes_the_best_of_all_plans(criterion):
    case = {"model": "quad", "factors": 2, "hard": 1, "plots": 3, "ratio": 1.0, "criterion": criterion}
    within = list(itertools.combinations_with_replacement((-1, 0, 1), 3))
    hard = np.repeat([-1.0, 0, 1], 3)  # three plots estimate its square only if they differ
    best = min(
        plan_value(case, np.column_stack([hard, np.ravel(easy)])) for easy in itertools.product(within, repeat=3)
    )
    found = published_plans.bounds(published_plans.Published(1, 3, 3, criterion, best, ""))
    assert 0.8 * best < found["one_pass"] <= found["listed"] <= best


def test_our_stored_plan_beats_the_published_one_by_the_benchmarks_referee():
    published = published_plans.PUBLISHED[-1]
    runs = np.array([["-0+".index(sign) - 1 for sign in run] for run in published.our_plan.split()], dtype=float)
    case = {"model": "quad", "factors": 5, "hard": 1, "plots": 21, "ratio": 1.0, "criterion": "D"}
    assert list(runs[::2, 0]) == list(runs[1::2, 0])
    assert published_plans.value_of_our_plan(published) == pytest.approx(plan_value(case, runs))
    assert plan_value(case, runs) < published.value
