"""`fit`, against closed forms and dense textbook formulas, and as the middle of a whole job."""

import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection
from scipy import optimize, stats

import aopt
from aopt.cli import main
from aopt.tables import design, fit

EMAX = "y ~ e0 + emax * dose / (ed50 + dose)"

pytestmark = pytest.mark.work_limits(search=1e8, annealing=1e8)


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


@pytest.fixture
def surface():
    a, b = np.repeat([(a, b) for a in (1000, 1001, 1002) for b in (0, 0.5, 1)], 2, axis=0).T
    return pd.DataFrame({"a": a, "b": b, "y": 5 - (a - 1001.3) ** 2 - 3 * (b - 0.4) ** 2 + 0.05 * noise(18)})


def test_least_squares_lack_of_fit_and_the_best_setting(surface):
    """The residuals have 13 degrees of freedom: 9 of pure error, and 4 for the lack of fit."""

    def rows(a, b):
        return np.column_stack([np.ones_like(a), a - 1001, b, (a - 1001) ** 2, b**2])

    found = fit(surface, "y ~ a + a^2 + b + b^2", maximize=True).to_dict()

    X = rows(surface.a, surface.b)
    beta, (squares,), *_ = np.linalg.lstsq(X, surface.y)
    noise_var = squares / 13
    assert found["noise_var"] == pytest.approx(noise_var)

    pure_error = surface.groupby(["a", "b"]).y.var().sum()
    lack_of_fit = squares - pure_error
    assert found["lack_of_fit"]["statistic"] == pytest.approx((lack_of_fit / 4) / (pure_error / 9))

    best_a = 1001 - beta[1] / beta[3] / 2
    best_b = -beta[2] / beta[4] / 2
    assert list(found["best"]["setting"].values()) == pytest.approx([best_a, best_b], abs=1e-4)

    (top,) = rows(best_a, best_b)
    leverage = top @ np.linalg.solve(X.T @ X, top)
    half_width = stats.t.isf(0.025, 13) * np.sqrt(noise_var * (1 + leverage))
    assert found["best"]["low"] == pytest.approx(top @ beta - half_width)
    assert found["best"]["high"] == pytest.approx(top @ beta + half_width)


def test_the_best_setting_under_a_condition_is_on_its_edge(surface):
    result = fit(surface, "y ~ quad(a, b)", maximize=True, where="a + b <= 1001")
    line = pd.DataFrame({"b": np.linspace(0, 1, 2001)}).eval("a = 1001 - b")
    assert result.best["prediction"] == pytest.approx(result.predict(line).prediction.max(), abs=1e-5)
    assert "on the edge" in result.summary()


def test_candidates_factors_and_a_target(surface):
    table = pd.DataFrame({"a": [1000, 1001.2, 1001.5], "b": [0.4, 0.4, 0.4], "cost": [1, 9, 2]})
    model = "y ~ quad(a, b)"
    assert fit(surface, model, maximize=True, candidates=table, where="cost < 5").best["setting"]["a"] == 1001.5
    assert fit(surface, model, minimize=True, factor="b=0.25,0.5").best["setting"] == {"a": 1000, "b": 0.25}
    assert fit(surface, model, target=4).best["prediction"] == pytest.approx(4)


def test_a_categorical_term_against_the_analysis_of_variance():
    runs = pd.DataFrame({"run": range(11), "g": list("aaaabbbbccc"), "y": noise(11) + np.arange(11) / 3})
    expected = stats.f_oneway(*(own for _, own in runs.groupby("g").y))
    result = fit(runs, "y ~ .", maximize=True)
    assert result.tests.p_value.to_dict() == pytest.approx({"g": expected.pvalue})
    assert result.best["setting"] == {"g": runs.groupby("g").y.mean().idxmax()}


def test_the_best_blend():
    sheet = design(None, "0 + (a + b + c)^2", mixture="a,b,c", runs=14).sheet
    sheet["y"] = sheet.eval("3 * a + 5 * b + c + 8 * a * b") + 1e-4 * noise(14)
    setting = fit(sheet, "y ~ 0 + (a + b + c)^2", maximize=True).best["setting"]
    assert setting == pytest.approx({"a": 0.375, "b": 0.625, "c": 0}, abs=1e-3)


def test_a_balanced_split_plot_has_the_exact_tests():
    plots = np.repeat(np.arange(6), 4)
    runs = pd.DataFrame(
        {"whole_plot": plots, "w": plots % 2, "s": [0, 1] * 12, "y": noise(24) + 2 * noise(6, 1)[plots]}
    )
    means = runs.groupby("whole_plot").y.mean()
    expected = stats.ttest_ind(means[1::2], means[::2])
    found = fit(runs, "y ~ w + s").coefficients
    assert found.p_value["w"] == pytest.approx(expected.pvalue, rel=1e-4)
    assert list(found.df[1:]) == pytest.approx([4, 17], rel=1e-4)
    halves = [runs[:12], runs[12:].assign(whole_plot=plots[:12])]
    assert fit(halves, "y ~ w + s").coefficients.p_value["w"] == pytest.approx(expected.pvalue, rel=1e-4)


def test_crossed_random_terms_against_the_dense_likelihood():
    day, cook = np.random.default_rng(2).integers([7, 5], size=(45, 2)).T
    y = noise(45) + noise(7, 4)[day] + noise(5, 5)[cook]
    runs = pd.DataFrame({"day": day, "cook": cook, "x": noise(45, 3), "y": y})
    X = np.column_stack([np.ones(45), runs.x])
    patterns = [np.eye(45), day[:, None] == day, cook[:, None] == cook]  # Each is scaled by one of the three variances.

    def precision_and_covariance(variances):
        """Return the precision of the responses, and the covariance of the estimates."""
        precision = np.linalg.inv(np.tensordot(variances, patterns, 1))
        return precision, np.linalg.inv(X.T @ precision @ X)

    def loss(variances):
        """Return minus the restricted log-likelihood."""
        precision, covariance = precision_and_covariance(variances)
        residuals = runs.y - X @ covariance @ X.T @ precision @ runs.y
        squares = residuals @ precision @ residuals
        return (squares - np.linalg.slogdet(precision)[1] - np.linalg.slogdet(covariance)[1]) / 2

    def intercept_variance(variances):
        _, covariance = precision_and_covariance(variances)
        return covariance[0, 0]

    best = np.exp(optimize.minimize(lambda logs: loss(np.exp(logs)), np.zeros(3), jac="3-point", tol=1e-9).x)
    found = fit(runs, "y ~ x + (1|day) + (1|cook)").to_dict()
    assert list(found["variance_ratio"].values()) == pytest.approx(best[1:] / best[0], rel=1e-4)

    # Satterthwaite's degrees of freedom come from central differences, in which the lengths of the steps cancel.
    steps = 1e-3 * np.diag(best)

    def differences(function, at):
        return np.array([function(at + step) - function(at - step) for step in steps]) / 2

    gradient = differences(intercept_variance, best)
    hessian = differences(lambda variances: differences(loss, variances), best)
    degrees = 2 * intercept_variance(best) ** 2 / (gradient @ np.linalg.solve(hessian, gradient))
    assert found["coefficients"]["Intercept"]["df"] == pytest.approx(degrees, rel=1e-3)


@pytest.mark.parametrize("response", ["s / n", "cbind(s, n - s)", "answer"])
def test_the_log_odds_ratio(response):
    runs = pd.DataFrame({"x": [0, 1], "s": [7, 15], "n": [20, 25]})
    if response == "answer":
        runs = pd.DataFrame({"x": np.repeat([0, 1], [20, 25]), "answer": np.repeat(["yes", "no"] * 2, [7, 13, 15, 10])})
    found = fit(runs, f"{response} ~ x", family="binomial").coefficients.loc["x"]
    assert found.estimate == pytest.approx(np.log(15 / 10 * 13 / 7))
    assert found.std_error == pytest.approx(np.sqrt(1 / 7 + 1 / 13 + 1 / 15 + 1 / 10))


@pytest.mark.parametrize(
    ("family", "link", "estimate", "variance"),
    [
        ("poisson", None, np.log(2), 1 / 15 + 1 / 30),
        ("poisson", "identity", 5, 5),
        ("gamma", None, np.log(2), (2 / 25 + 8 / 100) / 4 * 2 / 3),
    ],
)
def test_two_groups_in_other_families(family, link, estimate, variance):
    runs = pd.DataFrame({"x": [0, 0, 0, 1, 1, 1], "y": [4, 5, 6, 8, 10, 12]})
    found = fit(runs, "y ~ x", family=family, link=link).coefficients.loc["x"]
    assert [found.estimate, found.std_error**2] == pytest.approx([estimate, variance])


@pytest.fixture
def doses():
    dose = np.repeat([0, 5, 20, 60, 150], 4)
    return pd.DataFrame({"dose": dose, "y": 1 + 3 * dose / (25 + dose) + 0.1 * noise(20)})


def test_a_nonlinear_model_and_its_draws(doses):
    best, covariance = optimize.curve_fit(lambda x, a, b, c: a + b * x / (c + x), doses.dose, doses.y, [1, 3, 25])
    result = fit(doses, EMAX, nonlinear=True, guess="e0=0,emax=1,ed50=100")
    assert list(result.coefficients.estimate) == pytest.approx(best, rel=1e-5)
    assert list(result.coefficients.std_error) == pytest.approx(covariance.diagonal() ** 0.5, rel=1e-4)
    assert list(result.draws().std()) == pytest.approx(covariance.diagonal() ** 0.5, rel=0.2)


def test_draws_follow_the_coding_of_the_next_candidates():
    runs = pd.DataFrame({"x": [0, 1], "s": [700, 1500], "n": [2000, 2500]})
    draws = fit(runs, "s / n ~ coded(x)", family="binomial", factor="x=0:3").draws()
    assert draws["x"].mean() == pytest.approx(1.5 * np.log(15 / 10 * 13 / 7), rel=0.02)


@pytest.mark.parametrize(
    ("columns", "model", "options", "words", "withheld"),
    [
        ({"x": range(6), "y": [0, 0, 0, 1, 1, 1]}, "y ~ x", {"family": "binomial"}, "separation", "x"),
        ({"x": [0, 0, 1, 1], "y": [3, 4, 0, 0]}, "y ~ x", {"family": "poisson"}, "separation", "x"),
        ({"x": range(4), "z": range(0, 8, 2), "y": [1, 3, 2, 5]}, "y ~ x + z", {}, "cannot tell", "x"),
        ({"x": [0, 1], "y": [1, 3]}, "y ~ x", {}, "no degrees of freedom", "x"),
        ({"x": [0, 1, 2], "y": [1, 3, 5]}, "y ~ x", {}, "exactly", "x"),
        ({"x": [0, 0, 1, 1], "whole_plot": [1, 1, 2, 2], "y": [1, 2, 5, 7]}, "y ~ x", {}, "no degrees of freedom", "x"),
        (
            {"x": range(9), "y": np.arange(9) + noise(9) / 9},
            "y ~ a * b * x",
            {"nonlinear": True, "guess": "a=1,b=2"},
            "apart",
            "a",
        ),
        (
            {"x": range(40), "y": np.sin(0.4 * np.arange(40)) + noise(40) / 9},
            "y ~ sin(w * x)",
            {"nonlinear": True, "guess": "w=0.75"},
            "depends on its start",
            "w",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:no best setting")
def test_what_cannot_be_trusted_gets_a_warning_and_no_interval(columns, model, options, words, withheld):
    with pytest.warns(aopt.AoptWarning, match=words):
        result = fit(pd.DataFrame(columns), model, maximize=True, **options)
    assert result.to_dict()["coefficients"][withheld]["std_error"] is None
    assert "Residuals" in result.report()


def test_overdispersion_widens_the_intervals():
    with pytest.warns(aopt.AoptWarning, match="overdispersion"):
        result = fit(pd.DataFrame({"y": [0, 40, 2, 38]}), "y ~ 1", family="poisson")
    assert result.coefficients.std_error["Intercept"] == pytest.approx(np.sqrt((800 + 648) / 20 / 3 / 80))


def test_an_outlier_is_named(surface):
    surface.loc[7, "y"] *= 10
    with pytest.warns(aopt.AoptWarning, match="outlier.*row 7;"):
        fit(surface, "y ~ quad(a, b)")


@pytest.mark.parametrize(
    ("cell", "flags", "message"),
    [
        ("<0.1", "", "row 3, column 'y': '<0.1' is not a number"),
        ("n.d.", "", "row 3, column 'y': 'n.d.' is not a number"),
        ("#DIV/0!", "", "row 3, column 'y'"),
        ("2.5", "--family poisson", "not a count"),
        ("2", "--family binomial", "0 or 1"),
        ("2", "--maximize --target 3", "only one of"),
        ("2", "--nonlinear", "--guess"),
        ("2", "--draws runs.csv", "is an input"),
    ],
)
def test_refusals(command, tmp_path, cell, flags, message):
    (tmp_path / "runs.csv").write_text(f"x,y\n1,1\n2,{cell}\n3,0\n4,1\n")
    assert message in command("fit", "runs.csv", "--model", "y ~ x", *flags.split())


@pytest.mark.parametrize(
    ("flags", "truth"),
    [
        ("--factor w=1:3:3 --factor s=0:1:3 --model quad(w,s) --hard-to-change w --whole-plots 6 --runs 24", "w + s"),
        ("--factor a=0,1 --factor b=0,1 --factor day=p,q,r --blocks day --model .+(1|day) --runs 12", "a + b"),
        ("--factor x=0:9 --nonlinear --model a*x/(k+x) --guess a=9,k=1:3 --runs 16", "30 * x / (2 + x)"),
    ],
)
def test_the_printed_commands_close_the_loop(command, capsys, flags, truth):
    def printed(line, start):
        assert main(shlex.split(line, comments=True)) == 0
        return next(own for own in capsys.readouterr().out.splitlines() if own.startswith(f"  aopt {start}"))[7:]

    analysis = printed(f"design {shlex.join(flags.split())} --out runs.csv", "fit")
    sheet = pd.read_csv("runs.csv")
    sheet.assign(y=(sheet.eval(truth) + noise(len(sheet))).mask(sheet.run == 2)).to_csv("runs.csv", index=False)
    second = command(*shlex.split(printed(f"{analysis} --maximize --draws draws.csv --plot", "design")))
    assert second["sheet"][0][0] == len(sheet) + 1


def test_the_page_in_a_browser(browser, surface, tmp_path):
    runs = surface.assign(kind=["<script>", "{b}"] * 9)
    fit(runs, "y ~ quad(a, b) + kind", maximize=True).save(report=tmp_path / "fit.html")
    browser.get((tmp_path / "fit.html").as_uri())
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
    assert browser.execute_script("return document.querySelectorAll('script').length") == 0
    assert "The predicted y is highest at" in browser.find_element("tag name", "body").text


@pytest.fixture
def centred():
    a, b = np.array([(0, 10), (0, 30), (4, 10), (4, 30), (2, 20), (2, 20), (2, 20)]).T
    return pd.DataFrame({"a": a, "b": b, "y": a - (b - 20) ** 2 / 10 + 0.1 * noise(7)})


@pytest.mark.parametrize("model", ["y ~ quad(a) + b", "y ~ a + b + I(a**2)", "y ~ a + poly(b, 2)"])
def test_centre_points_do_not_say_which_factor_curves(centred, model):
    with pytest.warns(UserWarning, match="cannot tell which of .* makes the response curve"):
        fit(centred, model)


def test_a_curve_that_the_runs_can_place_gets_no_warning(centred):
    runs = pd.concat([centred, pd.DataFrame({"a": [2], "b": [30], "y": [-8.0]})])
    assert fit(runs, "y ~ a + quad(b)").to_dict()["warnings"] == []


def test_coefficients_in_raw_units_come_with_a_note_on_their_p_values(surface):
    assert "Judge the terms by the tests above" in fit(surface, "y ~ a * b").summary()
    assert "Judge the terms by the tests above" not in fit(surface, "y ~ quad(a, b)").summary()


def test_only_the_runs_at_the_drawn_setting_are_coloured(surface):
    runs = pd.concat([surface.assign(s="p"), surface[:6].assign(s="q", y=surface.y[:6] + 9)])
    panel = fit(runs, "y ~ quad(a, b) + s", maximize=True).figure().axes[1]
    coloured = [dots.get_array() for dots in panel.collections if isinstance(dots, PathCollection)][-1]
    assert list(coloured) == pytest.approx(list(surface.y[:6] + 9))
