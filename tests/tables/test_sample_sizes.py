"""Sizes for the tests that matter, against closed forms and seeded simulations of the actual tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import aopt
from aopt.tables import design, evaluate, fit

TWO = {"factor": "g=a,b", "power": 0.8}
RATES = {"factor": "new=0,1", "family": "binomial", "link": "identity", "guess": "Intercept=0.10,new=0.03"}

pytestmark = pytest.mark.work_limits(search=1e8, annealing=1e8)


def t_power(shift, degrees):
    return stats.ncf.sf(stats.f.isf(0.05, 1, degrees), 1, degrees, shift**2)


def test_blocks_never_decide_the_size_unless_they_are_named():
    options = {"factor": ["a=-1,1", "b=-1,1", "c=-1,1", "day=p,q,r,s"], "blocks": "day", "effect": 2, "power": 0.8}
    assert design(None, "a + b + c + day", **options).runs == 13
    assert design(None, "a + b + c + day", test="day", **options).runs == 28


def test_under_criterion_c_the_contrast_is_tested():
    result = design(None, "g", factor="g=a,b,c", criterion="c", at="g=a", versus="g=b", effect=1, power=0.8)
    assert result.power["contrast"] == pytest.approx(t_power((17 / 2) ** 0.5, 32))


def test_the_number_of_clusters():
    result = design(None, "g", hard_to_change="g", whole_plot_size=5, variance_ratio=0.1, effect=0.5, **TWO)
    assert result.sheet.whole_plot.nunique() == 40
    assert result.power["g"] == pytest.approx(t_power(0.5 / (0.3 / 10) ** 0.5, 38))


def test_a_paired_comparison():
    result = design(None, "g", factor="g=a,b", effect=0.2, noise_var=0.5, whole_plots=265, runs=530)
    assert result.power["g"] == pytest.approx(t_power(0.2 * 265**0.5, 264))


def test_the_least_effect_has_the_power():
    effect = design(None, "g", runs=20, **TWO).least_effect["g"]
    assert t_power(effect * 5**0.5, 18) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"effect": 0.3, "done": pd.DataFrame({"g": ["a", "b"] * 100})}, 151),
        ({"effect": 1, "limit": "count(g == 'a') >= 100"}, 109),
        ({"effect": 1, "limit": "count(g == 'a') == 2 * count(g == 'b')"}, 39),
        ({"effect": 1, "prior_var": 1e-4}, 34),
        ({"effect": 1, "time_limit": 1e-3}, range(34, 80)),
    ],
)
@pytest.mark.filterwarnings("ignore:the time limit ended")
def test_the_search_does_not_give_up_falsely(options, runs):
    assert design(None, "g", **TWO, **options).runs in np.atleast_1d(runs)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"effect": 0.5, "hard_to_change": "g", "whole_plots": 10, "variance_ratio": 0.1}, "--whole-plot-size"),
        ({"effect": 0.002, "noise_var": 0.0206}, "about 161,700 runs are needed"),
        ({"effect": 1, "limit": "count(g == 'a') <= 5"}, "within the limits on count"),
        ({"effect": 1, "limit": "count() <= 20"}, "about 3[45] runs would be needed"),
        ({"effect": 1, "test": "h"}, "no term of the model"),
    ],
)
def test_the_true_reason_is_given(options, reason):
    with pytest.raises(aopt.InputError, match=reason):
        design(None, "g", **TWO, **options)


def test_runs_made_may_be_enough():
    with pytest.warns(aopt.AoptWarning, match="no more are needed"):
        design(None, "g", effect=1, done=pd.DataFrame({"g": ["a", "b"] * 100}), **TWO)


@pytest.mark.parametrize("options", [{"effect": 2, "alpha": 1e-20}, {"effect": 1e200}])
def test_extreme_requests(options):
    assert design(None, "g", factor="g=a,b", runs=800, **options).power["g"] == pytest.approx(1)


def test_the_prior_does_not_change_the_power():
    plan = pd.DataFrame({"x": [1e-12, 2e-12, 3e-12] * 2})
    assert evaluate(plan, plan, "x", effect=2, prior_var=100).power["x"] == pytest.approx(t_power(2, 4))


def test_each_term_says_what_change_it_stands_for():
    found = design(None, "quad(u, v)", factor=["u=0:4:3", "v=1:3:3"], runs=9, effect=2).to_dict()["response_change"]
    assert [found[term] for term in ("u", "u^2", "u:v")] == [2, 1, 4]


def test_a_component_is_tested_against_the_others():
    result = design(None, "0 + a + b + c", mixture="a,b,c", effect=1, power=0.8)
    assert result.runs == 39
    y = np.random.default_rng(0).normal(np.array([[6], [5], [5]]), 1, (20000, 3, 13))
    t = y.mean(axis=2) @ [1, -0.5, -0.5] / np.sqrt(y.var(axis=2, ddof=1).mean(axis=1) * 1.5 / 13)
    assert result.power["a"] == pytest.approx(np.mean(abs(t) > stats.t.isf(0.025, 36)), abs=0.01)


def test_a_mixture_has_the_power_of_its_pseudo_components():
    pseudo = design(None, "0 + (a + b + c)^2", mixture="a,b,c", mixture_steps=2, runs=12, effect=2)
    plan = 0.35 * pseudo.sheet[["a", "b", "c"]] + [0.5, 0.1, 0.05]
    assert evaluate(plan, plan, "0 + (a + b + c)^2", effect=2).power == pytest.approx(pseudo.power)


def test_satterthwaites_degrees_of_freedom_across_two_strata():
    """The variance of A:oven is a sixth of the plots' mean square, on 2 df, and a third of the runs', on 16."""
    options = {"mixture": "A,B,C", "mixture_steps": 2, "factor": "oven=-1,1", "hard_to_change": "oven"}
    model = "0+(A+B+C)+(A+B+C):oven"
    plan = design(None, model, whole_plots=4, runs=24, variance_ratio=4, **options)
    del options["hard_to_change"]
    result = evaluate(plan.sheet, None, model, criterion="c", contrast="A:oven", effect=4, variance_ratio=4, **options)
    assert result.to_dict()["test_df"]["contrast"] == pytest.approx(4.5**2 / ((25 / 6) ** 2 / 2 + (1 / 3) ** 2 / 16))


def test_ten_against_thirteen_per_cent():
    result = design(None, "new", power=0.8, **RATES)
    n = np.bincount(result.sheet.new)
    error = np.sqrt(0.09 / n[0] + 0.1131 / n[1])
    assert result.to_dict()["std_errors"]["new"] == pytest.approx(error)
    assert f"{n[0]} at new = 0; {n[1]} at new = 1" in result.summary()
    p = np.random.default_rng(0).binomial(n, [0.10, 0.13], (40000, 2)) / n
    z = (p[:, 1] - p[:, 0]) / np.sqrt((p * (1 - p) / n).sum(axis=1))
    assert np.mean(abs(z) > 1.96) == pytest.approx(0.8, abs=0.01)


def test_counts_against_a_simulation():
    result = design(None, "x", factor="x=0,1", family="poisson", guess="Intercept=1,x=0.3", runs=80, criterion="D")
    totals = np.random.default_rng(0).poisson(40 * np.exp([1, 1.3]), (40000, 2))
    z = np.log(totals[:, 1] / totals[:, 0]) / np.sqrt((1 / totals).sum(axis=1))
    assert result.power["x"] == pytest.approx(np.mean(abs(z) > 1.96), abs=0.015)


def test_a_nonlinear_model_against_a_simulation():
    t = np.repeat([0.0, 1, 2], 8)
    plan = pd.DataFrame({"t": t})
    power = evaluate(plan, plan, "a * exp(-k * t)", nonlinear=True, guess="a=10,k=0.07").power["k"]
    rejected = []
    for y in np.random.default_rng(0).normal(10 * np.exp(-0.07 * t), 1, (1500, 24)):
        (_, k), covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y, [10, 0.07])
        rejected.append(abs(k) / covariance[1, 1] ** 0.5 > stats.t.isf(0.025, 22))
    assert power == pytest.approx(np.mean(rejected), abs=0.03)


def test_the_mean_and_the_least_power_over_a_range():
    def power(d):
        return stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, d**2 * 500 / (0.09 + (0.1 + d) * (0.9 - d)))

    plan = pd.DataFrame({"new": [0, 1], "n": 500})
    found = evaluate(plan, None, "new", counts="n", **(RATES | {"guess": "Intercept=0.1,new=0.03:0.09"})).to_dict()
    assert found["power"]["new"] == pytest.approx(power(np.linspace(0.03, 0.09, 20001)).mean(), abs=1e-4)
    assert found["least_power"]["new"] == pytest.approx(power(0.03))


def test_few_events_are_pointed_out():
    assert "events are expected" in design(None, "new", runs=40, **RATES).summary()


def test_the_mixed_model_in_the_json_is_the_planned_one():
    factors = ["y=0,1", "repeat=1,2", "C:N ratio=1,2"]
    found = design(None, "y + C(repeat) + `C:N ratio`", factor=factors, runs=8, whole_plots=2).to_dict()
    assert found["random_effect"]["model"] == "y_measured ~ y + factor(`repeat`) + `C:N ratio` + (1 | whole_plot)"


@pytest.mark.thorough
@pytest.mark.lengthy
@pytest.mark.filterwarnings("ignore::aopt.AoptWarning")
def test_an_unbalanced_split_plot_against_a_simulation_of_reml():
    options = {"factor": ["w=0,1", "s=0,1"], "hard_to_change": "w", "whole_plots": "2,2,3,3,4,4,5,5,6,6"}
    result = design(None, "w + s", effect=2, **options)
    sheet = result.sheet
    generator = np.random.default_rng(0)
    results = 2 * sheet.w.to_numpy() + generator.normal(size=(300, 40))
    results += generator.normal(size=(300, 10))[:, sheet.whole_plot - 1]
    rejected = [fit(sheet.assign(y=y), "y ~ w + s").tests.p_value["w"] < 0.05 for y in results]
    assert result.power["w"] == pytest.approx(np.mean(rejected), abs=0.06)
