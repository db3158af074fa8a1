"""Plans that a statistician would sign: ties, textbook plans, safeguards, and words that cannot mislead."""

import itertools

import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.tables import design, evaluate, grid

LOGISTIC = {"factor": "dose=0:10", "family": "binomial", "nonlinear": True, "guess": "s=1,m=5", "criterion": "D"}
HILL = "bot + (top-bot)/(1+(ec50/dose)^h)"

pytestmark = pytest.mark.work_limits(search=1e9)


def planned(count, levels, runs, **options):
    result = design(None, ".", runs=runs, factor=[f"x{i}={levels}" for i in range(count)], **options)
    return result, result.sheet.drop(columns="run").to_numpy()


def largest_moment(X, order):
    return max(abs(X[:, list(own)].prod(axis=1).mean()) for own in itertools.combinations(range(X.shape[1]), order))


@pytest.mark.parametrize("criterion", "IAD")
def test_the_full_factorial_comes_out_when_it_fits(criterion):
    assert len(np.unique(planned(3, "-1,1", 8, criterion=criterion)[1], axis=0)) == 8


def test_five_factors_in_16_runs_have_resolution_five():
    X = planned(5, "-1,1", 16)[1]
    assert [largest_moment(X, order) for order in range(1, 5)] == [0] * 4


@pytest.mark.parametrize(("count", "runs"), [(4, 8), (8, 16), (12, 24), (20, 40)])
def test_main_effects_are_clear_whenever_a_folded_plan_exists(count, runs):
    result, X = planned(count, "-1,1", runs, criterion="D")
    assert result.value == pytest.approx(1 / runs)
    assert largest_moment(X, 3) == 0


def test_eleven_factors_in_16_runs_have_no_complete_alias():
    result, X = planned(11, "-1,1", 16, criterion="D")
    assert result.value == pytest.approx(1 / 16)
    assert largest_moment(X, 3) == result.to_dict()["largest_alias"] == 0.5


def test_a_complete_alias_is_named():
    assert "x0 with x1:x2" in planned(3, "-1,1", 4)[0].summary()


@pytest.mark.parametrize(
    ("count", "levels", "runs"), [(4, 3, 9), (5, 4, 16), (6, 5, 25), (13, 3, 27), (21, 4, 64), (40, 3, 81)]
)
def test_orthogonal_arrays_are_found_and_proven(count, levels, runs):
    result, X = planned(count, ",".join("abcde"[:levels]), runs, criterion="D")
    assert result.optimal
    assert {len(set(zip(*pair, strict=True))) for pair in itertools.combinations(X.T, 2)} == {levels**2}
    assert result.value == pytest.approx(1 / runs)


@pytest.mark.thorough
@pytest.mark.work_limits()  # This plan needs the full search.
def test_potential_terms_give_a_definitive_screening_design():
    X = planned(6, "-1,0,1", 13, potential="quad(.)", criterion="D")[1]
    assert sorted(map(tuple, X)) == sorted(map(tuple, -X))
    assert np.array_equal(X.T @ X, 10 * np.eye(6))


def test_the_value_and_the_bound_with_a_potential_term_against_enumeration():
    def value(x):
        F = np.column_stack([np.ones(5), x, 2 * np.square(x) - 1])
        return np.trace(np.linalg.pinv(F.T @ F + np.diag([0, 0, 1 / 4]))[:2, :2]) if len(set(x)) > 1 else np.inf

    result = design(None, "x", factor="x=-1:1:5", runs=5, criterion="A", potential="x^2", potential_var=4)
    best = min(map(value, itertools.combinations_with_replacement(np.linspace(-1, 1, 5), 5)))
    assert result.value == pytest.approx(best)
    assert result.lower_bound <= best * (1 + 1e-9)


def test_centre_points():
    result, X = planned(3, "10:30", 11, center_points=3)
    assert np.sum((X == 20).all(axis=1)) == 3
    assert [result.to_dict()[key] for key in ("error_df", "pure_error_df")] == [7, 2]


def test_pure_error():
    options = {"factor": ["a=-1:1:3", "b=-1:1:3"], "runs": 9}
    sheet = design(None, "quad(a, b)", pure_error=3, **options).sheet
    assert sheet.duplicated(["a", "b"]).sum() == 3


def test_settings_keep_to_the_instruments_steps():
    sheet = design(None, "poly(t, 3)", factor="t=60:100", step="t=0.5", runs=4, criterion="D").sheet
    assert sorted(sheet.t) == [60, 71, 89, 100]


def test_a_logarithmic_range_has_its_middle_at_the_geometric_mean():
    sheet = design(None, "quad(log(dose))", factor="dose=0.01:100:log", runs=3).sheet
    assert sorted(sheet.dose) == pytest.approx([0.01, 1, 100])


def test_a_model_typed_as_a_mean():
    result = design(None, "1/(1+exp(-s*(dose-m)))", link="identity", runs=2, **LOGISTIC)
    assert sorted(result.sheet.dose) == pytest.approx([3.4566, 6.5434], abs=1e-3)
    assert result.value == pytest.approx(2.23342, abs=1e-5)
    assert "no proof for every point" in result.summary()


def test_a_link_on_top_of_a_mean_is_warned_of():
    with pytest.warns(aopt.AoptWarning, match="--link identity"):
        design(None, "1/(1+exp(-s*(dose-m)))", runs=2, **LOGISTIC)


def test_the_worst_guess_has_the_least_efficiency_and_the_axis_is_logarithmic():
    guess = "bot=0.1,top=2,ec50=0.3:30,h=0.8:1.5"
    result = design(None, HILL, factor="dose=0.01:1000", nonlinear=True, guess=guess, runs=24, criterion="D")
    worst = result.to_dict()["worst_guess"]
    assert (worst["guess"]["ec50"], worst["guess"]["h"]) == (0.3, 1.5)
    assert 0.3 < worst["efficiency_bound"] < 0.45
    assert result.figure().axes[0].get_xscale() == "log"


def test_a_percentage_in_a_count_is_a_share_of_the_runs():
    sheet = design(None, "dose", factor="dose=0:10:6", runs=100, limit="count(dose == 4) >= 20%").sheet
    assert np.sum(sheet.dose == 4) == 20


def test_numeric_columns_are_numbers():
    assert design(grid(["temp=60:100:5"]), "quad(temp)", runs=6).sheet.temp.sum() == 480


def test_letter_case_tells_parameters_apart():
    with pytest.raises(aopt.InputError, match="'K'"):
        design(None, "K*x/(k+x)", factor="x=0:10:6", nonlinear=True, guess="k=1", runs=4)


def test_a_word_among_the_draws_is_named():
    draws = pd.DataFrame({"a": ["about 1", 1, 2], "k": [2.0, 1, 3]})
    with pytest.raises(aopt.InputError, match="about 1"):
        design(None, "a*x/(k+x)", factor="x=0:10:6", nonlinear=True, guess=draws, runs=4)


def test_runs_between_the_levels_are_within_the_range():
    assert evaluate(pd.DataFrame({"x": [-1, -0.37, 0.52, 1]}), None, "x", factor="x=-1:1").to_dict()["outside"] == 0


def test_evaluate_warns_of_raw_scales():
    plan = pd.DataFrame({"temp": [60, 60, 100, 100], "time": [1, 2, 1, 2]})
    with pytest.warns(aopt.AoptWarning, match="criterion A"):
        evaluate(plan, plan, "temp + time").summary()
