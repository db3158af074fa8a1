"""Nonlinear and generalised linear models: published optima, and values against gradients written out by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import aopt
from aopt.tables import design, evaluate

COMPARTMENTS = "s * (exp(-e*t) - exp(-a*t))"
EMAX = "e0 + emax * dose / (ed50 + dose)"

pytestmark = pytest.mark.work_limits(search=2e8)


def column(result, name):
    return result.sheet[name].to_numpy(float)


def emax_rows(dose, emax, ed50):
    return np.column_stack([dose**0, dose / (ed50 + dose), -emax * dose / (ed50 + dose) ** 2])


def test_the_compartmental_model_at_one_guess():
    """Atkinson, Chaloner, Herzberg and Juritz, Biometrics 49, 1993; as are the next."""
    options = {"factor": "t=0:48", "nonlinear": True, "guess": "s=21.8,a=4.298,e=0.05884", "criterion": "D"}
    result = design(None, COMPARTMENTS, **options)
    assert column(result, "t") == pytest.approx([0.2288, 1.3886, 18.417], rel=2e-4)
    assert result.optimal
    assert column(result, "weight") == pytest.approx(1 / 3, rel=1e-5)
    assert -3 * np.log(result.value) == pytest.approx(7.3887, abs=1e-4)
    assert len(result.figure().axes[1].lines) == 2


def test_the_area_under_the_curve_over_ranges():
    guess = {"s": 21.8, "a": (3.298, 5.298), "e": "0.04884:0.06884"}
    options = {"factor": "t=0:48", "nonlinear": True, "criterion": "c", "contrast": "s * (1/e - 1/a)"}
    result = design(None, COMPARTMENTS, guess=guess, **options)
    assert column(result, "t") == pytest.approx([0.2449, 1.495, 18.49], rel=2e-3)
    assert column(result, "weight") == pytest.approx([0.0129, 0.0387, 0.9484], abs=2e-4)
    assert result.value == pytest.approx(2463.3, abs=0.1)
    assert result.efficiency_bound > 0.9999


def test_eighteen_samples_over_wide_ranges():
    """The plans stored in acebayes reach 15.769, and none can pass 15.778."""
    options = {"factor": "t=0:24", "nonlinear": True, "criterion": "D"}
    ranges = "s=21.8,a=0.298:8.298,e=0.01884:0.09884"
    absorption, elimination = (0.298, 8.298), (0.01884, 0.09884)
    result = design(None, COMPARTMENTS, runs=18, guess=ranges, **options)
    t = column(result, "t")

    def log_det(e, a):
        jacobian = np.column_stack(
            [np.exp(-e * t) - np.exp(-a * t), 21.8 * t * np.exp(-a * t), 21.8 * t * np.exp(-e * t)]
        )
        return np.linalg.slogdet(jacobian.T @ jacobian)[1]

    # With three parameters, the mean log-determinant over the ranges is -3 log(value).
    area = 8 * 0.08
    mean = integrate.dblquad(log_det, *absorption, *elimination, epsabs=1e-6)[0] / area
    assert -3 * np.log(result.value) == pytest.approx(mean, abs=1e-5)
    assert mean > 15.769
    assert mean < -3 * np.log(result.lower_bound) < 15.779

    # The worst guess is about as bad as the worst corner of the ranges.
    worst = result.to_dict()["worst_guess"]
    worst_log_det = log_det(worst["guess"]["e"], worst["guess"]["a"])
    assert worst["value"] == pytest.approx(np.exp(-worst_log_det / 3))
    at_corners = []
    for e, a in itertools.product(elimination, absorption):
        local = evaluate(result.sheet, None, COMPARTMENTS, guess={"s": 21.8, "e": e, "a": a}, **options)
        at_corners.append(local.efficiency_bound)
    assert worst["efficiency_bound"] == pytest.approx(min(at_corners), rel=0.01)

    # Evaluating the sheet gives the same findings.
    again = evaluate(result.sheet, None, COMPARTMENTS, guess=ranges, **options)
    assert again.value == pytest.approx(result.value)
    assert again.to_dict()["outside"] == 0
    assert again.lower_bound == pytest.approx(result.lower_bound, rel=1e-4)
    assert "At the worst guess" in again.summary()


@pytest.mark.thorough
def test_logistic_regression_in_four_factors():
    """Woods et al., Technometrics 48, 2006. The best plan of 16 runs stored in acebayes has -2.998."""
    ends = {"Intercept": (-3, 3), "a": (4, 10), "b": (5, 11), "c": (-6, 0), "d": (-2.5, 3.5)}
    options = {"factor": [f"{name}=-1:1" for name in "abcd"], "family": "binomial", "criterion": "D"}
    result = design(None, "a + b + c + d", runs=16, guess=ends, **options)
    nodes, masses = np.polynomial.legendre.leggauss(7)
    positions = np.indices([7] * 5).reshape(5, -1).T
    F = np.column_stack([np.ones(16), result.sheet[list("abcd")].to_numpy(float)])
    weights = stats.logistic.pdf((np.mean(list(ends.values()), axis=1) + 3 * nodes[positions]) @ F.T)
    mean = (masses[positions] / 2).prod(axis=1) @ np.linalg.slogdet(np.einsum("si,ia,ib->sab", weights, F, F))[1]
    assert -2.998 < mean < -5 * np.log(result.lower_bound)
    assert -5 * np.log(result.value) == pytest.approx(mean, abs=0.01)


def test_closed_forms(command):
    common = ["--criterion", "D", "--factor"]
    found = command(
        "design", *common, "dose=0:150", "--model", EMAX, "--nonlinear", "--guess", "e0=0,emax=1,ed50=25", "--runs", 6
    )
    assert sorted(float(row[1]) for row in found["sheet"]) == [0, 0, 18.75, 18.75, 150, 150]
    assert found["optimal"]
    for span in ("-5:5", "-1000:1000"):
        found = command(
            "design", *common, f"x={span}", "--model", "x", "--family", "binomial", "--guess", "Intercept=0,x=1"
        )
        assert np.array(found["sheet"], float).ravel() == pytest.approx([-1.5434046, 0.5, 1.5434046, 0.5], abs=1e-4)
        assert -2 * np.log(found["value"]) == pytest.approx(-2.9933652, abs=1e-6)


def test_a_curve_that_is_steeper_than_the_grid():
    """The grid's levels are 50 apart. Runs spread evenly over the guess are far better than any on those."""
    options = {"factor": "x=0:10000", "nonlinear": True, "guess": "m=4000:4100,s=3", "criterion": "D"}
    model = "1 / (1 + exp((m - x) / s))"
    even = evaluate(pd.DataFrame({"x": np.linspace(4000, 4100, 20)}), None, model, **options)
    result = design(None, model, runs=20, **options)
    assert 0.8 * even.value < result.lower_bound < result.value < 1.01 * even.value


def test_a_singular_optimum_over_a_range():
    result = design(
        None, EMAX, factor="dose=0:150:4", nonlinear=True, guess="e0=0,emax=1,ed50=10:50", criterion="c", at="dose=50"
    )
    assert result.value == pytest.approx(1)
    assert result.optimal


LINKS = {
    ("binomial", "logit"): stats.logistic,
    ("binomial", "probit"): stats.norm,
    ("binomial", "cloglog"): stats.gumbel_l,
    ("binomial", "log"): None,
    ("poisson", "log"): None,
    ("gamma", "log"): None,
}


@pytest.mark.parametrize(("family", "link"), LINKS)
def test_families_with_draws_runs_made_a_prior_and_a_budget_against_enumeration(family, link):
    table = pd.DataFrame({"x": [100.0, 110, 130, 160, 200], "cost": [1, 1, 2, 3, 4]})
    draws = pd.DataFrame({"Intercept": [-4, -3, -5], "x": [0.015, 0.01, 0.02], "weight": [1, 2, 3]})
    made = np.array([0, 1, 0, 0, 0])
    X = np.column_stack([np.ones(5), table.x])

    # These arrays have a row for each draw, and a column for each candidate.
    predictor = draws[["Intercept", "x"]].to_numpy() @ X.T
    law = LINKS[family, link]
    if law is None:
        mean = slope = np.exp(predictor)
    else:
        mean, slope = law.cdf(predictor), law.pdf(predictor)
    variance = {"binomial": mean * (1 - mean), "poisson": mean, "gamma": mean**2}[family]
    weights = slope**2 / variance

    def value(counts):
        """Return the variance of the predicted mean, averaged over the candidates and then over the draws."""
        information = np.einsum("si,ia,ib->sab", weights * (counts + made) / 2, X, X) + np.eye(2) / 100
        predictor_variance = np.einsum("ia,sab,ib->si", X, np.linalg.inv(information), X)
        for_each_draw = np.mean(slope**2 * predictor_variance, axis=1)
        return np.average(for_each_draw, weights=draws.weight)

    plans = [np.bincount(rows, minlength=5) for rows in itertools.combinations_with_replacement(range(5), 5)]
    best = min(value(counts) for counts in plans if counts @ table.cost <= 11)
    options = {"family": family, "link": link, "guess": draws, "done": table[1:2], "prior_var": 100, "noise_var": 2}
    result = design(table, "x", runs=5, limit="sum(cost) <= 11", prove=True, **options)
    assert result.value == pytest.approx(best)
    assert result.optimal


def test_criterion_i_over_a_range_with_many_draws():
    draws = pd.DataFrame({"e0": 0, "emax": 2.0, "ed50": np.random.default_rng(0).lognormal(3, 0.4, 600)})
    result = design(None, EMAX, runs=7, factor="dose=0:150", nonlinear=True, guess=draws)
    nodes, masses = np.polynomial.legendre.leggauss(200)
    values = []
    for ed50 in draws.ed50:
        J, G = emax_rows(column(result, "dose"), 2, ed50), emax_rows(75 + 75 * nodes, 2, ed50)
        values.append(np.trace(np.linalg.solve(J.T @ J, (G.T * masses / 2) @ G)))
    assert result.value == pytest.approx(np.mean(values))
    assert 0.95 < result.efficiency_bound < 1
    worst = result.to_dict()["worst_guess"]
    assert worst["guess"]["ed50"] in (draws.ed50.min(), draws.ed50.max())
    assert worst["value"] == pytest.approx(values[list(draws.ed50).index(worst["guess"]["ed50"])])


@pytest.mark.parametrize(
    "model",
    ["top * x^h / (k^h + x^h)", "top / (1 + (k / x)^h)", "top / (1 + exp(-h * (log(x) - log(k))))"],
)
def test_hills_curve_has_a_limit_at_a_dose_of_zero(model):
    plan = pd.DataFrame({"x": [0, 1, 3, 9, 30.0]})
    x = plan.x.to_numpy()[1:]
    share = x**2 / (25 + x**2)
    J = np.column_stack([share, -7 * share * (1 - share) * 2 / 5, 7 * share * (1 - share) * np.log(x / 5)])
    result = evaluate(plan, plan, model, nonlinear=True, guess="top=7,k=5,h=2", criterion="A")
    assert result.value == pytest.approx(np.trace(np.linalg.inv(J.T @ J)), rel=1e-11)


def test_text_columns_blocks_filters_and_a_comparison():
    model = "e0 + (emax + more * (drug == 'B')) * dose / (ed50 + dose)"
    options = {"factor": ["dose=0:100", "drug=A,B"], "nonlinear": True, "guess": "e0=0,emax=1,more=0.5,ed50=10:20"}
    result = design(None, model, runs=8, blocks="drug=5,3", where="dose <= 80", criterion="D", **options)
    assert list(result.sheet.drug) == ["A"] * 5 + ["B"] * 3
    assert column(result, "dose").max() == 80
    options["guess"] = "e0=0,emax=1,more=0.5,ed50=10"
    result = design(None, model, criterion="c", at="dose=50,drug=B", versus="dose=50,drug=A", **options)
    assert 1 < result.value <= 4  # Half of the runs at each of the two settings give 4.
    assert result.optimal


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        (EMAX, "--nonlinear", "needs --guess"),
        (EMAX, "--nonlinear --guess e0=0,emax=1", "'ed50', which is not a column of candidates, nor a parameter"),
        (EMAX, "--nonlinear --guess e0=0,emax=1,ed50=2,h=1", "'h', which is not in the model"),
        (EMAX, "--nonlinear --guess e0=0,emax=1,ed50=9:2", "a number for ed50"),
        (EMAX, "--nonlinear --guess e0=0,emax=0,ed50=2", "ed50 is always zero"),
        (EMAX, "--nonlinear --guess e0=0,emax=1,ed50=2,dose=1", "dose is both"),
        (EMAX, "--nonlinear --guess e0=0,emax=1,ed50=1:2 --runs 4 --prove", "--prove needs"),
        (EMAX, "--nonlinear --guess e0=0,emax=1,ed50=1:2 --runs 2", "at least 3 runs"),
        (EMAX, "--nonlinear --guess e0=0,emax=1,ed50=1 --whole-plots 2", "--whole-plots does not work"),
        ("a * b * dose", "--nonlinear --guess a=1,b=2", "b is aliased with a"),
        ("a + b * log(dose)", "--nonlinear --guess a=1,b=2", "not finite at dose = 0"),
        ("a * sqrt(dose - b)", "--nonlinear --guess a=1,b=0", "derivative in b is not finite at dose = 0"),
        ("a * __import__('os')", "--nonlinear --guess a=1", "neither a function"),
        ("a * [dose][0]", "--nonlinear --guess a=1", "no arithmetic"),
        ("dose", "--guess dose=1", "--guess needs --nonlinear or --family"),
        ("dose", "--family binomial --guess dose=1", "no value for Intercept"),
        ("dose", "--family poisson --link logit --guess dose=1,Intercept=0", "--link logit does not go"),
        ("dose", "--family poisson --guess dose=9,Intercept=0", "not finite at dose = "),
        ("dose", "--family binomial --guess dose=1,Intercept=5000 --criterion D", "cannot be told apart for the guess"),
        ("dose", "--family poisson --guess dose=0,Intercept=0 --runs 4 --effect 1", "--effect does not work"),
    ],
)
def test_refusals(command, model, flags, message):
    assert message in command("design", "--factor", "dose=0:150:16", "--model", model, *flags.split())


@pytest.mark.parametrize("dose", ["0:150", "0:150:7"])
def test_evaluate_under_a_range_of_guesses_drops_limits_that_no_plan_can_meet(dose):
    plan = pd.DataFrame({"dose": [0, 25, 50, 150]})
    options = {"factor": f"dose={dose}", "nonlinear": True, "guess": "e0=0,emax=1,ed50=10:50", "criterion": "D"}
    with pytest.warns(aopt.AoptWarning) as caught:
        result = evaluate(plan, None, EMAX, limit="sum(dose) >= 1000", **options)
    assert any("plans that have no limits" in str(warning.message) for warning in caught)
    free = evaluate(plan, None, EMAX, **options)
    assert result.value == pytest.approx(free.value)
    assert "1000" in result.summary().replace(",", "")
    assert result.lower_bound == pytest.approx(free.lower_bound)
