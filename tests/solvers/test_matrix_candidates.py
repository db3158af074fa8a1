"""Candidates of several rows, and scenarios: against a conic solver, enumeration, and certificates checked plainly."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from oracles import in_turn, limits_around, meets
from scipy.optimize import Bounds, LinearConstraint, milp

import aopt
from aopt.exact import tuning
from aopt.study.benchmark import duels

KINDS = {"matrices": (None, 3), "scenarios": (4, None), "both": (3, 2)}


class Case:
    """Seeded arrays with all their axes, and the problem on them with only those of its kind."""

    def __init__(self, seed, kind, m=12, n=4, r=None, prior=None, runs=5, criterion="A", limited=False):
        count, each = KINDS[kind]
        generator = np.random.default_rng(seed)
        self.A = generator.standard_normal((count or 1, m, each or 1, n))
        self.K = generator.standard_normal((count or 1, n, r or n))
        self.p = generator.uniform(1, 3, count or 1)
        root = generator.standard_normal((n if prior is None else prior, n))
        self.P = root.T @ root / n
        self.runs, self.criterion, self.kind = runs, criterion, kind
        counts = generator.multinomial(runs, np.ones(m) / m)
        self.limits = limits_around(generator, counts, whole=True) if limited else {}

    def problem(self):
        count, each = KINDS[self.kind]
        A = self.A if each else self.A[:, :, 0]
        given = {"A": A, "K": self.K, "scenarios": self.p} if count else {"A": A[0], "K": self.K[0]}
        return aopt.Problem(**given, prior_precision=self.P, runs=self.runs, criterion=self.criterion, **self.limits)

    def value(self, counts):
        M = self.P + np.einsum("i,sila,silb->sab", counts, self.A, self.A)
        Y = np.linalg.pinv(M, rtol=1e-13, hermitian=True) @ self.K
        if not np.allclose(M @ Y, self.K, atol=1e-6):
            return np.inf
        C = self.K.mT @ Y
        if self.criterion == "A":
            return np.average(np.trace(C, axis1=1, axis2=2), weights=self.p)
        return np.exp(np.average(np.linalg.slogdet(C)[1], weights=self.p) / C.shape[1])

    def bound(self, certificate):
        p, r = self.p / self.p.sum(), self.K.shape[2]
        Y = certificate.reshape(self.K.shape)
        d = np.einsum("s,silr->i", p, (self.A @ Y[:, None]) ** 2)
        rows = [LinearConstraint(np.ones(len(d)), self.runs, self.runs)]
        rows += [self.limits["constraints"]] if "constraints" in self.limits else []
        box = Bounds(self.limits.get("min_counts", 0), self.limits.get("max_counts", np.inf))
        top = -milp(-1e3 * d / d.max(), constraints=rows, bounds=box).fun * d.max() / 1e3
        crossed = self.K.mT @ Y
        trace = (p @ np.trace(crossed, axis1=1, axis2=2)) ** 2
        numerator = trace if self.criterion == "A" else r * np.exp(2 * p @ np.linalg.slogdet(crossed)[1] / r)
        return numerator / (p @ np.sum(Y * (self.P @ Y), axis=(1, 2)) + top)

    def conic(self):
        counts = cp.Variable(self.A.shape[1], nonneg=True)
        costs = []
        for A, K in zip(self.A, self.K, strict=True):
            M = self.P + sum(count * (rows.T @ rows) for count, rows in zip(counts, A, strict=True))
            volume = 2 * np.linalg.slogdet(K)[1] if self.criterion == "D" else 0
            costs.append(cp.matrix_frac(K, M) if self.criterion == "A" else (volume - cp.log_det(M)) / len(K))
        cost = cp.hstack(costs) @ (self.p / self.p.sum())
        found = cp.Problem(cp.Minimize(cost), [cp.sum(counts) == self.runs]).solve(solver="CLARABEL")
        return found if self.criterion == "A" else np.exp(found)


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize("kind", KINDS)
def test_against_a_conic_solver(kind, criterion):
    case = Case(1, kind, criterion=criterion, runs=1)
    case.P = case.P + 3 * np.eye(4)
    best = case.conic()
    methods = ["newton", "mul"]
    if criterion == "A":
        methods += ["admm", "fb", "fista", "abcd-cy", "abcd-rp"]
    for method in methods:
        design = aopt.solve(case.problem(), method=method, tol=1e-5, max_iter=3000)
        assert design.value == pytest.approx(best, rel=2e-5)
        assert case.bound(design.certificate) >= design.value * (1 - 1.1e-5)
        warm = aopt.solve(case.problem(), method=method, start=design, tol=0, max_iter=1)
        assert warm.value == pytest.approx(best, rel=1e-4)


# These give the columns of K and the rank of the prior. None stands for as many as there are parameters.
TARGETS = {"square K": None, "one target": 1, "two targets": 2, "three targets": 3}
PRIORS = {"no prior": 0, "singular prior": 2, "full prior": None}
MIXED = in_turn(
    36,
    KINDS,
    "AAADDD",
    TARGETS,
    ["no prior", "singular prior", "full prior", "no prior", "no prior"],
    ["limited"] * 4 + ["free"] * 3,
)
SIZES = [(12, 4)] * 12 + [(300, 6)] * 12 + [(40, 9)] * 12


@pytest.mark.parametrize(
    ("seed", "kind", "criterion", "target", "prior", "limits", "m", "n"),
    [(*case, *size) for case, size in zip(MIXED, SIZES, strict=True)],
)
def test_certificates_under_priors_targets_and_limits(seed, kind, criterion, target, prior, limits, m, n):
    case = Case(
        seed, kind, m, n, TARGETS[target], PRIORS[prior], runs=3 * n, criterion=criterion, limited=limits == "limited"
    )
    problem = case.problem()
    design = aopt.solve(problem)
    counts = case.runs * design.weights
    assert meets(counts, **case.limits)
    assert design.value == pytest.approx(case.value(counts), rel=1e-7)
    assert design.certificate.shape == (case.K.shape[1:] if kind == "matrices" else case.K.shape)
    assert case.bound(design.certificate) >= design.value * (1 - 2e-6)
    assert aopt.lower_bound(problem, design.certificate) == pytest.approx(design.value, rel=2e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_squared_lasso_with_true_groups_has_the_same_optimum(kind):
    A = Case(2, kind).A
    problem = aopt.Problem(A, scenarios=np.ones(len(A)), prior_cov=1, runs=100)
    assert aopt.solve(problem, tol=1e-9).value == pytest.approx(duels._group_lasso(A, 1e-9), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_wide_rows(kind):
    case = Case(0, kind, 150, 20 if kind == "scenarios" else 40, runs=60, prior=0)
    case.A = case.A[:, :, :2]
    design = aopt.solve(case.problem())
    assert case.bound(design.certificate) >= case.value(60 * design.weights) * (1 - 2e-6)


@pytest.mark.parametrize(("seed", "kind", "criterion", "target", "prior", "limits"), MIXED)
def test_proofs_against_enumeration(seed, kind, criterion, target, prior, limits):
    case = Case(
        seed, kind, 7, 4, TARGETS[target], PRIORS[prior], runs=4, criterion=criterion, limited=limits == "limited"
    )
    case.A[:, ::3, :, 0] = 0  # Every third candidate misses the first parameter, so some plans are singular.
    plans = [np.bincount(rows, minlength=7) for rows in itertools.combinations_with_replacement(range(7), 4)]
    best = min(case.value(counts) for counts in plans if meets(counts, **case.limits))
    if np.isinf(best):
        with pytest.raises(aopt.NotEstimableError):
            aopt.solve_exact(case.problem(), prove=True)
        return
    plan = aopt.solve_exact(case.problem(), prove=True)
    assert plan.optimal
    assert meets(plan.counts, **case.limits)
    assert plan.lower_bound <= best * (1 + 1e-9)
    assert plan.value == pytest.approx(best)
    assert case.value(plan.counts) == pytest.approx(best)


def test_the_search_alone_finds_the_proven_plan(monkeypatch):
    monkeypatch.setattr(tuning, "SMALL_TREE", 0)
    monkeypatch.setattr(tuning, "MAX_RESTARTS", 1)
    for kind, criterion in itertools.product(KINDS, "AD"):
        problem = Case(5, kind, 16, 4, 3, 0, 6, criterion).problem()
        assert aopt.solve_exact(problem).value == pytest.approx(aopt.solve_exact(problem, prove=True).value)


def test_scenarios_of_other_ranks_in_raw_units_and_of_no_weight():
    """The slope of a quadratic in years, and of a line whose third column is idle: both want the ends."""
    year = np.arange(2000.0, 2011)
    A = np.array(
        [np.column_stack([year**0, year, year**2]), np.column_stack([year**0, year, 2 * year]), np.zeros((11, 3))]
    )
    K = np.array([[0, 1, 4010], [0, 1, 2], [1, 1, 1]])[:, :, None]
    problem = aopt.Problem(A, K=K, scenarios=[1, 3, 0], runs=4)
    plan = aopt.solve_exact(problem, prove=True)
    assert plan.counts.tolist() == [2, *[0] * 9, 2]
    assert plan.value == pytest.approx(1 / 100)
    assert plan.optimal
    assert aopt.solve(problem).value == pytest.approx(1 / 100, rel=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aopt.solve(Case(0, "matrices").problem(), method="rex"), "'rex' is for candidates of one row"),
        (lambda: aopt.solve(Case(0, "scenarios").problem(), method="vdm"), "'vdm' is for candidates of one row"),
        (lambda: aopt.lasso.lipschitz(Case(0, "both").problem()), "for candidates of one row"),
        (lambda: aopt.Problem(np.ones((2, 3, 1, 2))), "give their weights"),
        (lambda: aopt.Problem(np.ones((3, 2)), scenarios=[1]), "with scenarios, A must be"),
        (lambda: aopt.Problem(np.ones((2, 3, 2)), scenarios=[1]), r"scenarios must have shape \(2\)"),
        (lambda: aopt.Problem(np.ones((2, 3, 2)), scenarios=[1, -1]), "must not be negative"),
        (lambda: aopt.Problem(np.ones((2, 3, 2)), scenarios=[1, 1], K=np.ones((3, 2, 1))), "K must have shape"),
        (lambda: aopt.Problem(np.full((2, 3, 2), np.nan)), r"A\[0, 0, 0\] is NaN"),
        (lambda: aopt.solve(aopt.Problem([np.eye(2), np.ones((2, 2))], scenarios=[1, 1])), "in scenario 1"),
        (lambda: aopt.solve_exact(Case(0, "matrices", n=7, prior=0, runs=2).problem()), "at least 3 runs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(aopt.InputError, match=message):
        call()
