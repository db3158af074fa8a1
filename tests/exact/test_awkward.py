"""Raw units, priors from runs made, singular plans and decimal costs, against enumeration in exact fractions."""

import awkward
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import aopt
from aopt.exact import integer_program, tuning
from aopt.examples import quad


@pytest.mark.parametrize(
    "first", [100, *(pytest.param(first, marks=pytest.mark.thorough) for first in (0, 200, 300, 400))]
)
def test_no_false_claim_and_no_broken_limit(first, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_RESTARTS", 20)
    outcomes = {seed: awkward.outcome(seed) for seed in range(first, first + 100)}
    assert {seed: found for seed, found in outcomes.items() if found not in awkward.RIGHT} == {}
    assert list(outcomes.values()).count("said to be undecided") <= 3


@pytest.mark.parametrize("seed", [463, 106751, 107217, 114798, 116804, 119684])
def test_rounded_and_faint_priors_give_no_false_value_or_refusal(seed):
    assert awkward.outcome(seed) in awkward.RIGHT


@pytest.mark.parametrize(
    ("name", "best"),
    [
        ("done_prior", 1 / 2),
        ("done_prior_plan", 1 / 5),
        ("done_prior_too_low", 5.292308),
        ("done_prior_refused", 4.761671),
        ("done_prior_digits", 1.18410e11),
    ],
)
def test_a_prior_from_runs_made(root, name, best):
    case = {key: value[()] for key, value in np.load(root / f"tests/cases/{name}.npz").items()}
    case["prior_precision"] = case.pop("P")
    plan = aopt.solve_exact(aopt.Problem(**case), prove=True)
    assert plan.optimal
    assert plan.value == pytest.approx(best, rel=5e-6)


def test_a_rounded_prior_with_too_few_digits_says_so(root):
    case = np.load(root / "tests/cases/done_prior_digits.npz")
    problem = aopt.Problem(case["A"], K=case["K"], prior_precision=case["P"] / 7, runs=6)
    with pytest.warns(aopt.AoptWarning, match="too few digits"):
        assert not aopt.solve_exact(problem, prove=True).optimal


@pytest.mark.parametrize("prove", [False, True])
def test_a_singular_plan_among_equal_rows(root, prove):
    problem = aopt.Problem(
        **{key: value[()] for key, value in np.load(root / "tests/cases/missed_singular.npz").items()}
    )
    plan = aopt.solve_exact(problem, replicates=False, prove=prove)
    assert list(plan.counts) == [1, 0, 1, 1, 1]
    assert plan.value == pytest.approx(2)
    assert aopt.value(problem, plan.counts / 4) == pytest.approx(2)


def test_a_miss_at_the_edge_of_rounding_is_left_undecided():
    A = [[1.0, 0.1], [0.0, 1.0], [1.0, 0.0]]
    with pytest.warns(aopt.AoptWarning, match="cannot decide whether a better plan"):
        plan = aopt.solve_exact(aopt.Problem(A, K=[1.0, 0.1 + 1e-11], runs=2), prove=True)
    assert not plan.optimal
    assert plan.lower_bound <= 0.5 * (1 + 1e-9)


def test_a_budget_that_is_met_to_the_cent():
    cost = [12345678.91] * 3
    plan = aopt.solve_exact(aopt.Problem(quad(1, 3), runs=3, constraints=LinearConstraint(cost, ub=37037036.73)))
    assert plan.value == pytest.approx(3)
    with pytest.raises(aopt.InfeasibleError):
        aopt.solve_exact(aopt.Problem(quad(1, 3), runs=3, constraints=LinearConstraint(cost, ub=37037036.72)))


@pytest.mark.parametrize("limit", [1e20, 1e30])
def test_a_huge_limit_is_no_limit(limit):
    A = quad(2, 5)
    design = aopt.solve(aopt.Problem(A, runs=9, constraints=LinearConstraint(A[:, 1], -limit, limit)))
    assert design.value == aopt.solve(aopt.Problem(A, runs=9)).value


def test_none_for_a_limit_is_an_input_error():
    with pytest.raises(aopt.InputError, match="None or NaN for lb or ub") as caught:
        aopt.Problem(quad(1, 3), constraints=LinearConstraint([1, 2, 3], lb=None, ub=5))
    assert not isinstance(caught.value, aopt.InfeasibleError)


@pytest.mark.parametrize("price", 10.0 ** np.array([4, 6, 7, 8, 9, 10, 12, 15, 30]))
@pytest.mark.parametrize("budget", [25, 49])
def test_weights_beside_a_prohibitive_price(price, budget):
    """Against the same problem without that candidate, which can gain only by the little that it can afford."""
    A, cost = np.vander([-1, -0.7, -0.5, 0, 0.5, 1], 3), np.array([5, price, 3, 1, 3, 5])
    design = aopt.solve(aopt.Problem(A, runs=10, constraints=LinearConstraint(cost, ub=budget)))
    kept = cost < 10
    without = aopt.solve(aopt.Problem(A[kept], runs=10, constraints=LinearConstraint(cost[kept], ub=budget)), tol=1e-9)
    assert 10 * cost @ design.weights <= budget * (1 + 1e-9)
    assert design.value * design.efficiency_bound <= without.value <= design.value * (1 + 1e-8)


def test_an_answer_that_breaks_a_limit_is_an_error(monkeypatch):
    problem = aopt.Problem(quad(1, 3), runs=4, constraints=LinearConstraint([5, 1, 5], ub=11))
    monkeypatch.setattr(
        aopt.core.problem, "presolve", lambda limits: limits.only([], with_lower=False, with_upper=False)
    )
    with pytest.raises(aopt.InputError, match="would break constraints"):
        aopt.solve(problem)


def test_a_model_that_highs_rejects_is_not_called_infeasible():
    limits = aopt.Problem(quad(1, 3), runs=4, constraints=LinearConstraint([1e40, -1e40, 1], 4, 4)).limits
    vars(limits)["row_ranges"] = np.zeros(1), np.ones(1)
    assert integer_program.integer_counts(limits, np.ones(3), 1.0) is None
