"""Analyses at the edges, on simulated results. The right values are R's, from lm, glm, nls and lmerTest."""

import itertools
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.cli import main
from aopt.tables import design, fit

KD = "--nonlinear --model 'signal ~ bottom + span*conc/(Kd+conc)' --guess bottom=2e5,span=1.5e6,Kd=2e-9"
LD50 = "--nonlinear --model 'dead/n ~ 1/(1+(dose/e)^b)' --guess b=-1,e=150 --family binomial --link identity"
PROBIT = "--model 'dead/n ~ log(dose)' --family binomial --link probit"
WELD = "weld.csv --model 'log(pores) ~ quad(amps,speed,gas)'"
BLEND = "0+(resin+hardener+filler+diluent)^2+(resin+hardener+filler+diluent):cure + I(cure^2)"


@pytest.fixture
def run(command, root, tmp_path):
    shutil.copytree(root / "tests/cases/fit", tmp_path, dirs_exist_ok=True)
    return lambda line: command(*shlex.split(line))


@pytest.fixture
def summary(run, capsys):
    def printed(line):
        assert main(shlex.split(line)) == 0
        return capsys.readouterr().out

    return printed


@pytest.mark.parametrize(
    ("line", "keys", "value", "tolerance"),
    [
        ("digits.csv --model 'hz ~ oven'", "tests oven statistic", 46.5, 1e-3),
        (f"kd_molar.csv {KD}", "coefficients bottom std_error", 25399, 1e-4),
        (f"kd_molar.csv {KD}", "coefficients span std_error", 34540, 1e-4),
        (f"kd_molar.csv {KD}", "coefficients Kd std_error", 1.6757e-10, 1e-4),
        (f"controls.csv {LD50} --exclude 'dose == 0 and dead > 0'", "coefficients e estimate", 149.34, 1e-4),
        ("whole_plot_words.csv --model 'gloss ~ solvent + temp'", "tests temp p_value", 0.0015, 0.03),
        ("numbered_blocks.csv --model 'y ~ C(block) + diet'", "tests diet p_value", 2.5e-7, 0.03),
        ("watering.csv --model 'y ~ water*seed + (1|block/water)'", "tests water p_value", 0.2195, 1e-3),
        ("dispersion.csv --model 'up/n ~ g' --family binomial", "dispersion", 2.0, 0.01),
        ("best_10factors.csv --model 'y ~ quad(.)' --maximize", "best prediction", 88.551, 1e-5),
        ("composite.csv --model 'y ~ quad(a,b,c,d)' --maximize", "best prediction", 68.07, 1e-3),
        (f"dose0.csv {PROBIT} --exclude 'dose == 0'", "coefficients Intercept estimate", -1.1285, 1e-4),
        (f"dose0.csv {PROBIT} --exclude 'dose == 0'", "coefficients log(dose) estimate", 1.1434, 1e-4),
    ],
)
def test_right_values(run, line, keys, value, tolerance):
    found = run(f"fit {line}")
    for key in keys.split():
        found = found[key]
    assert found == pytest.approx(value, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit numbered_blocks.csv --model 'y ~ block + diet'", "write C(block)"),
        ("fit composite.csv --model 'y ~ quad(a,b,c,d)' --maximize", "extrapolation: the model predicts 83.04"),
        ("fit composite.csv --model 'y ~ quad(a,b,c,d)' --maximize --factor a=-2:2", "within the runs, the best is 68"),
        ("fit two_responses.csv --model 'Yield (%) + Impurity (%) ~ temp'", "fitted as one sum"),
        ("fit two_responses.csv --model 'Yield (%) ~ .'", "takes 'Impurity (%)' for a factor"),
        ("fit dispersion.csv --model 'up/n ~ g' --family binomial", "g has p = 0.086"),
        (f"fit {WELD}", "weld.csv, run 10; its log(pores) is 5.1761, and the fit has 3.3093"),
        (f"fit {WELD}", "no result left out: run(s) 3, 15"),
        (f"fit weld.csv {WELD}", "each run counts twice"),
        (f"fit {WELD} --target 10", "out of reach"),
        (f"fit {WELD} --where 'amps <= 200'", "still fitted (weld.csv, run 6)"),
        (f"fit {WELD} --where 'run != 6' --minimize", "names no column of a model, so it limits nothing"),
        (f"fit {WELD} --factor ampere=150:160 --minimize", "--factor ampere is ignored"),
        (f"fit {WELD} --exclude 'run == 99'", "no run meets --exclude"),
        ("design --done weld.csv --model amps --factor amps=120:230 --runs 2", "row(s) 4, 16 have no pores"),
    ],
)
def test_warnings(run, line, words):
    assert words in " ".join(run(line)["warnings"])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (
            "identity_zero.csv --model 'y ~ x' --family poisson --link identity",
            "bound: its mean for identity_zero.csv, row 2",
        ),
        ("no_within.csv --model 'y ~ h'", "within each whole_plot agree"),
        ("exact.csv --model 'y ~ x'", "exactly"),
        ("all_zero.csv --model 'y ~ x' --family poisson", "separation"),
    ],
)
def test_a_fit_that_supports_no_interval_gives_none_and_no_next_batch(run, summary, line, words):
    found = run(f"fit {line} --report fit.html")
    assert words in " ".join(found["warnings"])
    assert {each["std_error"] for each in found["coefficients"].values()} == {None}
    assert "aopt design" not in summary(f"fit {line}")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"controls.csv {LD50}", "row 2 has dead/n = 0.08, which the model calls impossible"),
        (
            "watering.csv --model 'y ~ water*seed + Error(block/water)'",
            "add (1|block/water) in its place\n",
        ),
        (f"dose0.csv {PROBIT} --where 'dose > 0'", "leave the row out with --exclude"),
        (f"{WELD} --where 'pores < 9' --minimize", "pores is a result; --require limits"),
        (f"{WELD} --where 'amps == 171.3' --minimize", "--factor NAME=VALUE"),
        (f"{WELD} --exclude 'run > 0'", "leaves no run"),
    ],
)
def test_refusals(run, line, words):
    assert words in run(f"fit {line}")


def test_exclude_reads_any_column_of_any_sheet(run):
    whole = pd.read_csv("weld.csv")
    whole[:11].to_csv("first.csv", index=False)
    whole[11:].drop(columns="notes").to_csv("second.csv", index=False, sep=";", decimal=",")
    flags = "--model 'log(pores) ~ amps' --exclude \"notes == 'dial wrong'\" --exclude 'pores < 5'"
    found = run(f"fit first.csv second.csv {flags}")
    kept = whole[(whole.run != 6) & (whole.pores >= 5)]
    assert found["excluded"] == ["first.csv, run 6", "second.csv, run 21"]
    assert found["coefficients"]["amps"]["estimate"] == pytest.approx(np.polyfit(kept.amps, np.log(kept.pores), 1)[0])


def test_effects_are_over_the_declared_range(run, summary):
    runs = pd.read_csv("weld.csv").dropna(subset="pores")
    slope = np.polyfit(runs.amps, np.log(runs.pores), 1)[0]
    printed = summary("fit weld.csv --model 'log(pores) ~ amps' --factor amps=120:200")
    assert f"a change of {80 * slope:.3g} (" in printed
    assert "from 120 to 200" in printed


@pytest.mark.filterwarnings("ignore::aopt.AoptWarning")
def test_the_plot_has_a_run_at_its_own_number(run):
    points = fit("weld.csv", "log(pores) ~ quad(amps,speed,gas)").figure().axes[-1].lines[1]
    assert points.get_xdata()[points.get_ydata().argmax()] == 10


@pytest.mark.filterwarnings("ignore::aopt.AoptWarning")
@pytest.mark.parametrize("most", [(0.1, 0.15, 0.22), (0.004, 0.4, 0.5)], ids=["a corner", "a trace"])
def test_a_mixture_is_drawn_where_its_slice_is_thin(most):
    runs = pd.DataFrame(itertools.product(*((0, share / 2, share) for share in most)), columns=["a", "b", "c"])
    runs["filler"] = 1 - runs.sum(axis=1)
    runs["y"] = 900 * runs.a + 50 * runs.b + 40 * runs.c + np.random.default_rng(0).normal(0, 0.1, len(runs))
    figure = fit(runs, "y ~ 0 + a + b + c + filler", maximize=True).figure()
    assert any(panel.get_title().startswith("Fitted y") and panel.collections for panel in figure.axes)


@pytest.mark.parametrize("file", ["resin.csv", "resin_percent.csv"])
def test_a_shares_effect_is_the_change_between_two_blends(run, summary, file):
    """R's predictions at the two ends of the path, with the cure at 110, differ by 12.479."""
    line = f"fit {file} --model 'MPa ~ {BLEND}'"
    assert run(line)["tests"]["hardener"]["p_value"] < 1e-10
    assert "hardener (p < 0.0001): a change of 12.47" in summary(line)


def test_a_shares_power_is_that_of_the_change_between_two_blends():
    from scipy import stats

    plan = design(None, "0 + (a + b + c)^2", mixture="a=0.2:0.6,b=0.1:0.5,c=0.1:0.5", runs=14, effect=3)

    def rows(blends):
        a, b, c = np.transpose(blends)
        return np.column_stack([a, b, c, a * b, a * c, b * c])

    X = rows(plan.sheet[["a", "b", "c"]].to_numpy())
    change = np.subtract(*rows([(0.6, 0.2, 0.2), (0.2, 0.4, 0.4)]))
    noncentrality = 9 / (change @ np.linalg.solve(X.T @ X, change))
    assert plan.power["a"] == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 1, 8), 1, 8, noncentrality))


def blends_in_two_ovens():
    """Return runs in which the hot oven adds 5 + 4 a. The noise is small enough to leave three digits alone."""
    shares = [(a / 10, b / 10, (10 - a - b) / 10) for a in range(1, 9) for b in range(1, 10 - a)]
    runs = pd.DataFrame([(*blend, oven) for blend in shares for oven in (150, 200)], columns=["a", "b", "c", "oven"])
    runs["kiln"] = runs.oven.map({150: "cool", 200: "hot"})
    noise = 1e-5 * np.random.default_rng(0).standard_normal(len(runs))
    gain = np.where(runs.oven == 200, 5 + 4 * runs.a, 0)
    runs["y"] = 10 * runs.a + 15 * runs.b + 12 * runs.c + gain + noise
    runs.to_csv("ovens.csv", index=False)


@pytest.mark.parametrize(
    ("terms", "term", "change"),
    [
        ("(a+b+c):oven", "oven", 19 / 3),  # At the centroid, a is 1/3.
        ("oven + (a+b):oven", "oven", 19 / 3),
        ("(a+b+c):kiln", "kiln", 19 / 3),
        ("(a+b+c):oven", "a:oven", 2.8),  # The path of a runs from 0.1 to 0.8.
        ("(a+b+c):oven", "b:oven", -1.4),  # Along that of b, a falls by 0.35.
    ],
)
def test_a_factor_that_is_crossed_with_the_shares_has_its_effects_at_real_blends(summary, terms, term, change):
    blends_in_two_ovens()
    printed = summary(f"fit ovens.csv --model 'y ~ 0 + a + b + c + {terms}'")
    stated = re.search(rf"  {term} \(p < 0.0001\): [a-z ]*(\S+)", printed)[1]
    assert float(stated) == pytest.approx(change, abs=1e-3)


def test_a_shares_effect_stays_within_the_conditions(summary):
    blends_in_two_ovens()
    printed = summary("fit ovens.csv --model 'y ~ 0 + a + b + c' --mixture a=0.1:1,b=0.1:1,c --where 'a + b <= 0.9'")
    assert printed.count("from 0.1 to 0.8, as the other") == 3


def test_a_best_blend_on_the_edge_of_the_runs_is_not_said_to_lie_outside_them(summary):
    blends_in_two_ovens()
    flags = "--mixture a=0.1:1,b=0.1:1,c --where 'a + b <= 0.9' --maximize"
    assert "lies outside" not in summary(f"fit ovens.csv --model 'y ~ 0 + a + b + c + (a+b+c):oven' {flags}")


def test_blocks_that_two_sheets_share_are_named(run):
    runs = pd.read_csv("watering.csv")
    runs.assign(y=runs.y[::-1].to_numpy()).to_csv("again.csv", index=False)
    found = run("fit watering.csv again.csv --model 'y ~ water + (1|block)'")
    assert f"the sheets share {runs.block.nunique()} labels of block" in " ".join(found["warnings"])


def test_the_next_batch_says_that_it_reuses_the_blocks_of_a_table(summary):
    pd.read_csv("watering.csv")[["block", "water", "seed"]].to_csv("plots.csv", index=False)
    printed = summary("fit watering.csv --model 'y ~ water*seed + (1|block)' --candidates plots.csv")
    assert "takes the groups of block from plots.csv" in printed


def test_a_start_that_would_fail_is_not_proposed(run):
    conc = np.repeat([2e-8, 1e-6], 6)
    y = 3e9 * conc / (2e-8 + conc) + 5e7 * np.random.default_rng(0).standard_normal(12)
    pd.DataFrame({"conc": conc, "y": y}).to_csv("enzyme.csv", index=False)
    found = run("fit enzyme.csv --nonlinear --model 'y ~ Vmax*conc/(Km+conc)' --guess Vmax=1,Km=1")
    assert "change --guess" in " ".join(found["warnings"])


def test_runs_of_many_trials_expect_many_events(summary):
    flags = "--model 'sales/visits ~ page' --family binomial --guess page[A]=0.05,page[B]=0.06 --runs 20"
    assert "events are expected" not in summary(f"design --factor page=A,B {flags} --noise-var 0.0005")


def test_an_arm_with_few_events_is_named(summary):
    """The plan has 11 runs in arm C, whose mean is 0.1. In simulation its power is 0.66, and not Wald's 0.81."""
    flags = "--model arm --family poisson --guess arm[A]=2,arm[B]=2,arm[C]=0.1 --power 0.8"
    assert "Only about 1.1 events are expected at arm = C" in summary(f"design --factor arm=A,B,C {flags}")


def test_terms_that_cannot_be_tested_are_not_said_to_be_idle(summary):
    runs = pd.DataFrame(list(itertools.product("pqr", "uvw", range(2)))[:-2], columns=["A", "B", "repeat"])
    runs.assign(y=np.arange(16)).to_csv("cells.csv", index=False)
    printed = summary("""fit cells.csv --model 'y ~ A*B' --maximize --where "not (A == 'r' and B == 'w')" """)
    assert "The predicted y is highest" in printed
    assert "No term is shown to matter" not in printed


def test_each_row_of_statistics_under_a_mean_is_named(run):
    runs = pd.DataFrame({"trial": range(1, 9), "x": [1, 2, 4, 9] * 2, "y": [3, 5, 9, 20, 4, 6, 8, 18]})
    statistics = runs[["x", "y"]].agg(["mean", "std", "min", "max"]).reset_index(names="trial")
    pd.concat([runs, statistics]).to_csv("summed.csv", index=False)
    assert "row(s) 11, 12, 13 kept as runs" in " ".join(run("fit summed.csv --model 'y ~ x'")["warnings"])


def test_results_that_are_yes_or_no_ask_for_the_binomial_family(run):
    pd.DataFrame({"x": range(6), "y": ["yes", "no"] * 3}).to_csv("answers.csv", index=False)
    assert "give --family binomial" in run("fit answers.csv --model 'y ~ x'")


@pytest.mark.parametrize("flag", ["--mixture a,b,c", ""])
def test_a_model_that_leaves_out_a_share_still_gives_a_blend(run, flag):
    best = run(f"fit slack.csv --model 'y ~ quad(a,b)' {flag} --maximize")["best"]
    assert best["setting"] == pytest.approx({"a": 0, "b": 1, "c": 0})


@pytest.mark.filterwarnings("ignore::aopt.AoptWarning")
@pytest.mark.parametrize("seed", range(4))
def test_the_best_setting_is_the_best_of_all_corners(seed):
    """A response with no squares is highest at a corner, and has many corners that are local optima."""
    generator = np.random.default_rng(seed)
    names = [f"x{number}" for number in range(13)]
    products = np.triu(generator.standard_normal((13, 13)), 1)
    runs = pd.DataFrame(generator.choice([-1.0, 1.0], (200, 13)), columns=names)
    runs["y"] = np.sum(runs.to_numpy() @ products * runs.to_numpy(), axis=1) + 0.1 * generator.standard_normal(200)
    result = fit(runs, "y ~ .^2", maximize=True)
    corners = pd.DataFrame(itertools.product([-1.0, 1.0], repeat=13), columns=names)
    assert result.best["prediction"] == pytest.approx(result.predict(corners).prediction.max())


@pytest.mark.parametrize("link", ["identity", "logit", "probit", "cloglog", "log"])
def test_a_guess_for_each_level_gives_those_means(command, link):
    flags = f"--factor page=A,B,C --factor x=0:2 --model page+x --family binomial --link {link} --runs 9"
    found = command("design", *flags.split(), "--guess", "page[A]=0.2,page[B]=0.3,page[C]=0.25,x=0.05")
    assert found["implied_means"]["page"] == pytest.approx({"A": 0.2, "B": 0.3, "C": 0.25})


def test_the_sample_size_for_two_rates(command, summary):
    """With the best allocation, the size is (z(0.975) + z(0.8))^2 (sd1 + sd2)^2 / 0.15^2 = 297.1."""
    flags = "design --factor new=no,yes --model new --family binomial --link identity --power 0.8 --guess"
    assert command(*flags.split(), "new[no]=0.6,new[yes]=0.75")["runs"] == 298
    printed = summary(f"{flags} Intercept=0.6,new=0.15")
    assert "it implies a mean of 0.45 at new = no, 0.75 at new = yes" in printed
    assert '--guess "new[no]=...,new[yes]=..."' in printed


def test_a_range_for_a_level_is_a_range_of_means():
    plan = design(None, "page", factor="page=A,B", family="binomial", guess="page[A]=0.1,page[B]=0.2:0.6", runs=9)
    assert plan.to_dict()["implied_means"]["page"] == pytest.approx({"A": 0.1, "B": 0.4})


@pytest.mark.parametrize(
    ("guess", "words"),
    [
        ("page[A]=4,page[B]=5", "between 0 and 1"),
        ("page[A]=0.04", "no value for page.B."),
        ("page[A]=0.04,page[B]=0.05,Intercept=1", "settles Intercept too"),
    ],
)
def test_a_faulty_guess_for_each_level(guess, words):
    with pytest.raises(aopt.InputError, match=words):
        design(None, "page", factor="page=A,B", family="binomial", guess=guess, runs=9)


def test_nobody_is_told_that_an_ec50_is_not_zero(summary):
    line = "design --factor dose=0:9 --nonlinear --model top*dose/(ec50+dose) --guess top=9,ec50=2 --runs 8"
    assert "against zero" not in summary(line)
    assert "  ec50: 0." in summary(f"{line} --test ec50")
