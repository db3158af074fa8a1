"""Everyday requests get the best known plan, whatever the seed."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process.kernels import Matern

from aopt.study.benchmark.sensor_sites import greedy_sites
from aopt.tables import design, evaluate

CUBE = [f"{name}=-1:1" for name in "abc"]


@pytest.mark.parametrize("seed", range(3))
def test_three_factors_in_15_runs_do_as_well_as_the_face_centred_composite_design(seed):
    assert design(None, "quad(.)", factor=CUBE, runs=15, seed=seed).value <= 0.367593


@pytest.mark.thorough
def test_a_grid_too_fine_to_list_reaches_the_value_of_a_coarser_one():
    plan = design(None, "quad(.)", factor=[f"{factor}:151" for factor in CUBE], runs=10, criterion="D")
    assert 10 / plan.value >= 42.3


@pytest.mark.thorough
def test_potential_terms_alone_move_no_setting_for_a_small_gain():
    ranges = [f"{name}=0:10" for name in "abcdefg"]
    plan = design(None, ".", factor=[*ranges, "h=0,1"], potential="quad(.)", runs=18)
    assert [name for name in "abcdefg" if plan.sheet[name].nunique() > 3] == []


@pytest.mark.parametrize("seed", range(3))
def test_repeated_runs_under_a_budget_reach_the_best_of_all_plans(seed):
    table = pd.DataFrame(
        {"a": [-1, -1, -1, 0, 0, 0, 1, 1], "b": [-1, 0, 1, -1, 0, 1, 0, 1], "cost": [2, 3, 4, 1, 2, 1, 4, 3]}
    )
    options = {"potential": "quad(a,b)", "potential_var": 10, "limit": "sum(cost)<=12", "pure_error": 2}
    assert design(table, "a+b", runs=5, seed=seed, **options).value == pytest.approx(23.082, abs=1e-3)


def test_a_field_in_no_time_at_all_is_about_as_good_as_greedy_placement():
    sites = pd.DataFrame(np.random.default_rng(0).random((1500, 2)), columns=["x", "y"])
    model = "0 + gp(x, y, range=0.25)"
    greedy = greedy_sites(Matern(0.25, nu=2.5)(sites), 30, 0.1)
    hasty = design(sites, model, runs=30, noise_var=0.1, time_limit=1e-3)
    assert hasty.value <= 1.03 * evaluate(sites.iloc[greedy], sites, model, noise_var=0.1).value


@pytest.mark.parametrize(("blocks", "is_balanced"), [(7, True), (6, False)])
def test_a_balanced_incomplete_block_design_is_named(blocks, is_balanced):
    factors = {"variety": list("abcdefg"), "block": [f"B{number}" for number in range(blocks)]}
    plan = design(None, "variety + block", factor=factors, blocks="block", runs=3 * blocks)
    assert (
        "each pair of levels of variety shares one block" in plan.summary().replace("1 block", "one block")
    ) == is_balanced


def test_blocks_that_a_nonlinear_model_allows_for_get_no_warning():
    model = "(top + shift*(plate=='P2')) * dose / (e + dose)"
    options = {"nonlinear": True, "guess": "top=1,shift=0.1,e=2", "blocks": "plate", "runs": 8}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design(None, model, factor=["dose=0:10:6", "plate=P1,P2"], **options)
    assert caught == []
