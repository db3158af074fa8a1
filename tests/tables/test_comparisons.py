"""Adjusted means, comparisons and tests. The results are simulated, and the right values are from R and emmeans."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aopt
from aopt.tables import design, fit
from aopt.tables.fitting.multiplicity import LargestStatistic

BLOCKS = "t_ha ~ variety + (1|block)"


@pytest.fixture
def sheet(root):
    return lambda name: pd.read_csv(root / "tests/cases/fit" / f"{name}.csv")


def pair(result, level, versus):
    return result.comparisons.set_index(["level", "versus"]).loc[level, versus]


@pytest.mark.filterwarnings("ignore:the residuals call", "ignore:possible outlier", "ignore:the dispersion")
@pytest.mark.parametrize(
    ("model", "family", "mean", "difference"),
    [
        pytest.param("y ~ a*b + x", None, [2.005520, 0.5280943], [-2.799314, -4.899280, 0.004754783], id="covariate"),
        pytest.param(
            "y ~ a*log(x) + a*log(two)", None, [2.394339, 0.4851559], [-2.441584, -4.483237, 0.01320853], id="slopes"
        ),
        pytest.param(
            "log(y) ~ a + b + x + (1|day)", None, [0.689293, 0.1705642], [-0.794065, -1.087742, 2.3253e-8], id="mixed"
        ),
        pytest.param(
            "k ~ a + b + x + offset(log(two))",
            "poisson",
            [1.758845, 0.2249381],
            [-0.9366225, -1.361639, 8.990807e-8],
            id="offset",
        ),
        pytest.param(
            "hit/n ~ a + b + x", "binomial", [0.3674208, 0.0275468], [-0.603742, -1.060709, 0.00384186], id="binomial"
        ),
        pytest.param("y ~ a + b + x", "gamma", [2.062723, 0.2478851], [-0.892742, -1.37602, 5.472427e-5], id="gamma"),
    ],
)
def test_means_and_tukeys_method_on_unbalanced_runs(sheet, model, family, mean, difference):
    result = fit(sheet("unbalanced"), model, family=family)
    assert list(result.means["a"].loc["p", ["estimate", "std_error"]]) == pytest.approx(mean, rel=1e-5)
    assert list(pair(result, "p", "r")[["estimate", "low", "p_value"]]) == pytest.approx(difference, rel=2e-4)


@pytest.mark.filterwarnings("ignore:the residuals call")
def test_dunnetts_method_on_unbalanced_runs(sheet):
    found = fit(sheet("unbalanced"), "y ~ a + b + x", control="a=P").comparisons.query("term == 'a'")
    assert list(found.versus) == ["p"] * 3
    assert list(found.p_value) == pytest.approx([0.99694, 0.00053, 0.06813], abs=2e-4)
    assert list(found.low) == pytest.approx([-1.53898, 1.20815, -0.10013], abs=1e-3)


def test_varieties_in_incomplete_blocks(sheet):
    result = fit(sheet("varieties"), BLOCKS)
    assert list(result.means["variety"].loc["Gleam", ["estimate", "std_error", "df"]]) == pytest.approx(
        [9.8961, 0.27354, 17.59], rel=2e-4
    )
    assert pair(result, "Crusoe", "Graham").p_value == pytest.approx(0.0349, abs=5e-5)
    assert "Graham: 9.61 (9.034 to 10.185), higher than Crusoe (p = 0.035)" in result.summary()
    assert "contrast" not in result.summary()
    assert "variety[contrast Gleam]" in result.to_dict()["coefficients"]


def test_varieties_against_a_control(sheet):
    result = fit(sheet("varieties"), BLOCKS, control={"variety": "Skyfall"})
    assert pair(result, "Crusoe", "Skyfall").p_value == pytest.approx(0.079, abs=0.002)
    assert "variety, by Dunnett's method, with 95% intervals" in [panel.get_title() for panel in result.figure().axes]


@pytest.mark.parametrize(("levels", "degrees"), list(itertools.product([3, 50], [1, 2.5, 15, 400, np.inf])))
def test_the_studentised_range(levels, degrees):
    t = np.array([0.5, 2.5, 4.5])
    found = LargestStatistic.of_all_pairs(levels).p_values(t, np.full(3, degrees))
    assert found == pytest.approx(stats.studentized_range.sf(t * 2**0.5, levels, degrees), rel=1e-4)


@pytest.mark.parametrize("count", [2, 8, 49])
def test_the_largest_of_correlated_statistics(count):
    """Comparisons with one control are independent given the control's error z, so the chance is an integral."""
    errors = np.random.default_rng(count).uniform(0.5, 2, count)
    z = stats.norm.ppf((np.arange(4000)[:, None] + 0.5) / 4000)
    limits = 2.5 * np.hypot(1, errors)
    inside = np.prod(stats.norm.cdf(z + limits, scale=errors) - stats.norm.cdf(z - limits, scale=errors), axis=1)
    largest = LargestStatistic.of_correlated(np.column_stack([np.ones(count), np.diag(errors)]))
    assert largest.p_values(np.array([2.5]), np.array([np.inf]))[0] == pytest.approx(1 - inside.mean(), abs=1e-3)


def test_numbered_levels_keep_their_order(sheet):
    assert list(fit(sheet("level_order"), "y ~ C(dose)").means["dose"].index) == ["5", "10", "20", "100"]


@pytest.mark.parametrize(
    ("name", "model", "term", "statistic", "degrees"),
    [
        ("nested", "y ~ supplier/lot", "supplier:lot", 4.55, (4, 12)),
        ("untreated", "y ~ product*rate", "product:rate", 49.5, (1, 15)),
    ],
)
def test_levels_that_never_meet(sheet, name, model, term, statistic, degrees):
    runs = sheet(name)
    result = fit(runs, model, maximize=True)
    first, second = term.split(":")
    assert result.tests.statistic[term] == pytest.approx(statistic, rel=2e-3)
    assert result.tests.df[term] == degrees
    assert list(result.means[first].estimate) == pytest.approx(list(runs.groupby(first).y.mean()))
    assert result.best["prediction"] == pytest.approx(runs.groupby([first, second]).y.mean().max())


@pytest.mark.filterwarnings("ignore:the residuals call")
def test_an_empty_cell_withholds_only_what_needs_it(sheet):
    with pytest.warns(aopt.AoptWarning, match="no run has a:b = q:v"):
        result = fit(sheet("unbalanced").query("a != 'q' or b != 'v'"), "y ~ a*b")
    assert list(result.tests.p_value) == pytest.approx([0.06306981, 0.21957131, 0.78323011])
    assert list(result.means["a"].estimate.isna()) == [False, True, False, False]
    assert pair(result, "p", "r").p_value == pytest.approx(0.0498989, rel=1e-4)


def test_varieties_in_blocks_that_never_meet_are_not_compared():
    runs = pd.DataFrame({"variety": list("ababcdcd"), "block": list("ppqqrrss"), "y": [1, 2, 2, 4, 9, 8, 7, 5]})
    with pytest.warns(aopt.AoptWarning, match="cannot tell"):
        found = fit(runs, "y ~ variety + block").comparisons.query("term == 'variety'")
    assert list(found.level + found.versus) == ["ab", "cd"]


def test_separation_gets_the_likelihood_ratio(sheet):
    with pytest.warns(aopt.AoptWarning, match="separation"):
        result = fit(sheet("ab_zero"), "orders / visitors ~ page", family="binomial")
    assert result.tests.p_value["page"] == pytest.approx(3.969e-05, rel=2e-4)
    assert pair(result, "B", "C").estimate == pytest.approx(np.log(9 / 191 / (14 / 186)))
    assert "higher than A" in result.summary()


def test_lenths_method(sheet):
    with pytest.warns(aopt.AoptWarning, match="Lenth"):
        result = fit(sheet("unreplicated"), "y ~ A*B*C*D")
    effect = result.to_dict()["effects"]["A:C"]
    assert list(result.tests.query("p_value < 0.05").index) == ["A", "C", "A:C"]
    assert effect["std_error"] == pytest.approx(0.54375)
    assert effect["high"] - effect["estimate"] == pytest.approx(1.3978, abs=1e-4)
    assert "Half-normal plot of the effects" in [panel.get_title() for panel in result.figure().axes]


@pytest.mark.filterwarnings("ignore:there are no degrees")
def test_a_half_fraction_in_raw_units_has_clear_main_effects_and_sums_of_aliases(sheet):
    half = sheet("unreplicated").query("A * B * C * D == -1")
    with pytest.warns(aopt.AoptWarning, match="B:C is aliased with A:D(;|$)"):
        effects = fit(half.assign(A=80 + 20 * half.A, D=3 + half.D), "y ~ (A + B + C + D)^2").to_dict()["effects"]
    assert effects["A"]["estimate"] == pytest.approx(half.A @ half.y / 4)
    assert effects["A:C - B:D"]["estimate"] == pytest.approx((half.A * half.C) @ half.y / 4)


def test_a_factor_with_a_slope_for_each_level_is_tested_amid_the_runs(sheet):
    runs = sheet("unbalanced")
    raw, centred = (fit(runs.assign(x=runs.x - shift), "log(y) ~ a/x").tests.p_value["a"] for shift in (0, 50))
    assert raw == pytest.approx(centred)


def test_a_control_with_no_dose_gets_a_warning(sheet):
    runs = sheet("untreated").replace({"zero": "0", "low": "1", "high": "2"})
    with pytest.warns(aopt.AoptWarning) as caught:
        fit(runs, "y ~ product + rate")
    assert any("write product*C(rate)" in str(warning.message) for warning in caught)


def test_the_best_setting_holds_an_exposure_at_its_mean(sheet):
    best = fit(sheet("offset"), "flaws ~ coat + offset(log(area))", family="poisson", minimize=True).best
    assert best["setting"] == {"coat": "new", "area": 4.75}


def test_an_offset_in_a_fit(sheet):
    found = pair(fit(sheet("offset"), "flaws ~ coat + offset(log(area))", family="poisson"), "new", "old")
    assert [found.estimate, found.std_error] == pytest.approx([-0.88120, 0.19298], rel=1e-4)


def test_an_offset_in_a_linear_model_is_taken_off_the_response(sheet):
    runs = sheet("offset")
    expected = np.polyfit(runs.coat == "old", runs.flaws - 2 * runs.area, 1)
    result = fit(runs, "flaws ~ coat + offset(2 * area)", at="coat=old,area=3")
    assert result.predictions[0]["prediction"] == pytest.approx(expected.sum() + 6)


def test_an_offset_in_a_plan():
    """The logarithm of a Poisson count has the variance 1 / mean, and the larger area has the larger mean."""
    plan = design(
        None,
        "0 + coat + offset(log(area))",
        factor=["coat=old,new", "area=1,4"],
        family="poisson",
        guess="coat=0",
        criterion="A",
        runs=10,
    )
    assert plan.value == pytest.approx(2 / (5 * 4))


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("y ~ a", {"control": "a=z"}, "a = z, which no run has"),
        ("y ~ two", {"control": "two=5"}, r"write C\(two\)"),
        ("y ~ a:offset(x)", {}, "term of its own"),
        ("y ~ a + offset(log(k))", {}, r"offset\(...\) is not finite"),
        (["y ~ a", "log(y) ~ b"], {}, "does not select among models.*step in R"),
        ("y ~ x + (x|day)", {}, "lmer"),
        ("k ~ x + (1|day)", {"family": "poisson"}, "glmer"),
        ("y ~ s * x + (1|day)", {"nonlinear": True, "guess": "s=1"}, "nlme"),
        ("y ~ gp(x, range=3)", {}, "gstat"),
    ],
)
def test_refusals(sheet, model, options, words):
    with pytest.raises(aopt.InputError, match=words):
        fit(sheet("unbalanced"), model, **options)
