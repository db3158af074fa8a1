"""Predictions, several responses and profile intervals, against R, closed forms, simulation and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import aopt
from aopt.tables import fit

MODELS = ["Yield (%) ~ (temp + cat + hours)^2 + solvent", "log(Impurity (%)) ~ temp * hours + pH"]


@pytest.fixture
def sheet(root):
    return lambda name: pd.read_csv(root / "tests/cases/fit" / f"{name}.csv")


@pytest.mark.filterwarnings("ignore:the residuals call")
def test_a_prediction_has_rs_interval_for_a_new_run(sheet):
    table = pd.DataFrame({"a": ["q"], "b": ["v"], "x": [30]})
    typed, listed = fit(sheet("unbalanced"), "y ~ a*b + x", at="a=q,b=v,x=30", predict=table).predictions
    assert [typed["prediction"], typed["low"], typed["high"]] == pytest.approx([1.914626, -2.370099, 6.199352])
    assert listed == typed


@pytest.mark.parametrize(
    ("left", "inverse"),
    [("log(y)", np.exp), ("log10(y + 1)", lambda value: 10**value - 1), ("sqrt(y)", np.square)],
)
def test_a_prediction_is_also_in_the_units_of_the_response(sheet, left, inverse):
    result = fit(sheet("level_order"), f"{left} ~ C(dose)", at="dose=20")
    found = result.predictions[0]
    assert found["in_units"]["low"] == pytest.approx(inverse(found["low"]))
    assert f"At dose = 20: y is {inverse(found['prediction']):.4g} (" in result.summary()


@pytest.mark.filterwarnings("ignore:overdispersion")
@pytest.mark.parametrize(
    ("family", "y"),
    [("gamma", [3, 5, 4, 9, 6]), ("poisson", [3, 5, 4, 9, 6]), ("poisson", [30, 55, 41, 90, 16, 62, 70, 25])],
    ids=["gamma", "poisson", "overdispersed"],
)
def test_a_new_run_of_a_family_against_simulation(family, y):
    result = fit(pd.DataFrame({"y": y}), "y ~ 1", family=family, predict=pd.DataFrame({"id": [1]}))
    estimate, error, degrees = result.coefficients.iloc[0, :3]
    generator = np.random.default_rng(0)
    means = np.exp(estimate + error * generator.standard_t(min(degrees, 1e9), 400_000))
    phi = result.noise_var
    if family == "gamma":
        runs = generator.gamma(1 / phi, means * phi)
    else:
        runs = generator.poisson(means if phi == 1 else generator.gamma(means / (phi - 1), phi - 1))
    found = result.predictions[0]
    assert [found["low"], found["high"]] == pytest.approx(np.quantile(runs, [0.025, 0.975]), rel=0.02)


def test_a_prediction_beyond_the_runs_gets_a_warning(sheet):
    with pytest.warns(aopt.AoptWarning, match="dose = 500 lies outside the runs"):
        fit(sheet("level_order"), "y ~ log(dose)", at=["dose=50", "dose=500"])


def test_a_logarithm_is_suggested_and_no_run_is_blamed(sheet):
    with pytest.warns(aopt.AoptWarning) as caught:
        fit(sheet("weld").dropna(subset="pores"), "pores ~ quad(amps, speed, gas)")
    assert ["write log(pores)" in str(warning.message) for warning in caught] == [True]


def impurity_bound(runs, settings, confidence):
    def rows(table):
        return np.column_stack([np.ones(len(table)), table.temp, table.hours, table.temp * table.hours, table.pH])

    X = rows(runs)
    coefficients, squares, *_ = np.linalg.lstsq(X, np.log(runs["Impurity (%)"]))
    degrees = len(X) - X.shape[1]
    variances = squares[0] / degrees * (1 + np.sum((rows(settings) @ np.linalg.pinv(X)) ** 2, axis=1))
    return np.exp(rows(settings) @ coefficients + stats.t.ppf(confidence, degrees) * np.sqrt(variances))


@pytest.mark.filterwarnings("ignore:extrapolation")
@pytest.mark.parametrize(
    ("require", "low", "high"),
    [("Impurity (%) <= 0.7", 0, 0.7), ("0.4 >= impurity (%)", 0, 0.4), ("0.3 <= Impurity (%) <= 0.9", 0.3, 0.9)],
)
def test_the_best_setting_within_a_limit_against_a_grid(sheet, require, low, high):
    runs = sheet("two_responses")
    result = fit(runs, MODELS, maximize=True, require=require, factor="temp=40:80")
    points = itertools.product(np.linspace(40, 80, 81), np.linspace(2, 8, 31), np.linspace(5, 8, 7), [0.5, 2.5])
    grid = pd.DataFrame(points, columns=["temp", "hours", "pH", "cat"]).assign(solvent="EtOH")
    tail = 0.025 if low else 0.05
    meets = (impurity_bound(runs, grid, 1 - tail) <= high) & (impurity_bound(runs, grid, tail) >= low)
    best = pd.DataFrame([result.best["setting"]])
    assert impurity_bound(runs, best, 1 - tail)[0] == pytest.approx(high, rel=1e-6)
    assert result.best["prediction"] >= result.predict(grid[meets]).prediction.max() - 1e-6
    assert result.to_dict()["responses"]["log(Impurity (%))"]["best"]["setting"] == result.best["setting"]
    assert any(drawn.hatches for drawn in result.figure().axes[1].collections if hasattr(drawn, "hatches"))


def test_a_limit_that_cannot_be_met_is_named_with_the_nearest_setting(sheet):
    runs = sheet("two_responses")
    with pytest.warns(aopt.AoptWarning, match=r"meets Impurity \(%\) <= 0.05 with"):
        result = fit(runs, MODELS, maximize=True, require=["Yield (%) >= 60", "Impurity (%) <= 0.05"])
    (fault,) = result.to_dict()["requirements"]
    assert result.best is None
    assert fault["bound"] == pytest.approx(impurity_bound(runs, runs, 0.95).min(), rel=0.01)


def test_limits_that_conflict_are_named_together(sheet):
    with pytest.warns(aopt.AoptWarning, match="no best setting"):
        result = fit(sheet("two_responses"), MODELS, maximize=True, require=["Yield (%) >= 78", "Impurity (%) <= 0.36"])
    assert "Yield (%) >= 78 and Impurity (%) <= 0.36 together" in result.summary()


@pytest.mark.parametrize(
    ("require", "words"),
    [("temp <= 60", "none of the responses"), ("Yield (%) == 3", "cannot be read"), ("Impurity (%) < 0", "undefined")],
)
def test_a_faulty_limit(sheet, require, words):
    with pytest.raises(aopt.InputError, match=words):
        fit(sheet("two_responses"), MODELS, maximize=True, require=require)


def test_a_dot_takes_neither_another_response_nor_a_column_of_notes(sheet):
    runs = sheet("two_responses").assign(notes=["spilt", *[None] * 19])
    with pytest.warns(aopt.AoptWarning, match="leaves out the column 'notes'"):
        result = fit(runs, ["Yield (%) ~ .", "log(Impurity (%)) ~ temp"])
    assert list(result.tests.index) == ["temp", "bar", "cat", "conc", "hours", "rpm", "pH", "solvent"]


def test_a_profile_interval(sheet):
    """R's uniroot finds these ends on the profile, where the other two parameters have a closed form."""
    found = fit(sheet("ec50"), "y ~ c + (d-c)/(1+dose/e)", nonlinear=True, guess="c=0.2,d=1,e=5").coefficients
    assert [found.low["e"], found.high["e"]] == pytest.approx([1.736881, 19.814189], rel=1e-6)


def test_an_end_that_the_runs_do_not_bound_is_open():
    runs = pd.DataFrame({"x": [1, 2, 3, 4, 5, 6], "y": [1.2, 1.8, 3.2, 3.6, 5.0, 5.4]})
    with pytest.warns(aopt.AoptWarning, match="interval of v, k is open"):
        result = fit(runs, "y ~ v * x / (k + x)", nonlinear=True, guess="v=20,k=20")
    assert result.to_dict()["coefficients"]["k"]["high"] is None
    assert "open above" in result.summary()


def test_a_prediction_from_a_lopsided_profile_gets_a_warning(sheet):
    with pytest.warns(aopt.AoptWarning, match="may be far too narrow"):
        fit(sheet("ec50"), "y ~ c + (d-c)/(1+dose/e)", nonlinear=True, guess="c=0.2,d=1,e=5", at="dose=20")


def test_a_window_that_is_narrower_than_the_noise_is_at_fault_alone(sheet):
    with pytest.warns(aopt.AoptWarning, match="no best setting"):
        result = fit(
            sheet("two_responses"), MODELS, maximize=True, require=["Yield (%) > 50", "1 < Impurity (%) < 1.1"]
        )
    assert [own["require"] for own in result.to_dict()["requirements"]] == ["Impurity (%) > 1", "Impurity (%) < 1.1"]


@pytest.mark.parametrize("second", ["(compound == 'b')", "new"])
def test_each_compound_has_its_curve(sheet, second):
    one = sheet("ec50")
    runs = pd.concat([one.assign(compound="a", new=0), one.assign(compound="b", new=1, dose=2 * one.dose)])
    result = fit(runs, f"y ~ c + (d-c)/(1+dose/(e*r^{second}))", nonlinear=True, guess="c=0.2,d=1,e=5,r=1")
    assert len(result.figure().axes[0].get_legend().get_texts()) == 2


def test_an_everyday_summary_fits_on_one_screen(sheet):
    summary = fit(sheet("composite"), "y ~ quad(a,b,c,d)", at="a=0,b=0,c=0,d=0").summary()
    assert len(summary.splitlines()) <= 30
