"""Branch and bound against enumeration. The tree starts from the worst plan or from none, and must find the best."""

import copy
import itertools

import numpy as np
import oracles
import pytest
from scipy.optimize import LinearConstraint

import aopt
from aopt.exact import tuning
from aopt.exact.incumbent import Incumbent
from aopt.exact.plan import for_plans, relax
from aopt.exact.proof.batch import batch_proof
from aopt.exact.proof.cutoffs import Proof
from aopt.exact.proof.symmetry import symmetries
from aopt.exact.subproblem import PlanSubproblem
from aopt.examples import gauss, quad
from aopt.solvers.base import Settings
from aopt.system.progress import Progress

CUBE = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
SYMMETRIC = [
    quad(2, 3),
    quad(2, 3)[:, [0, 1, 2, 4]],
    np.column_stack([np.ones(8), CUBE]),
    (CUBE[1:] + 1) / 2,
    quad(1, 7),
]


def small_case(seed):
    generator = np.random.default_rng(seed)

    def pick(*options):
        return options[generator.integers(len(options))]

    m, n = pick(4, 6, 9), pick(2, 3, 4)
    A = pick(gauss(m, n, seed), generator.integers(-1, 2, (m, n)).astype(float), pick(*SYMMETRIC), pick(*SYMMETRIC))
    A = pick(A, A, np.vstack([A[:6], A[:2], -A[2]]), np.vstack([A[:8], 0 * A[0]]))
    (m, n), runs = A.shape, int(generator.integers(1, 8))
    root = pick(np.zeros((1, n)), np.zeros((1, n)), np.eye(n), 0.01 * np.eye(n), generator.integers(-1, 2, (n // 2, n)))
    K = pick(np.eye(n), np.eye(n), np.eye(n)[:, 1:], gauss(n, n // 2, seed + 1), A[[0]].T, A[[1, -2]].T)
    criterion = pick("A", "D") if np.linalg.matrix_rank(K) == K.shape[1] else "A"
    limits = oracles.limits_around(generator, generator.multinomial(runs, np.ones(m) / m), whole=True)
    mirrored = LinearConstraint([A[:, 1] > 0, A[:, 1] < 0], ub=(runs + 1) // 2)
    limits = pick({}, {"max_counts": pick(1, 2) + runs // m}, limits, limits, {"constraints": mirrored})
    if not K.any():
        K = np.ones_like(K)
    return A, K, root.T @ root, runs, criterion, limits


def search_the_tree(seed, start, proofs):
    A, K, P, runs, criterion, limits = small_case(seed)
    plans, values = oracles.all_plans(A, K, P, runs, criterion, **limits)
    try:
        problem = for_plans(aopt.Problem(A, K=K, prior_precision=P, runs=runs, criterion=criterion, **limits))
        best = Incumbent(problem, relax(problem))
    except (aopt.NotEstimableError, aopt.InfeasibleError):
        assert not np.isfinite(values).any()
        return
    optimum = values.min(initial=np.inf)
    if start == "worst plan" and np.isfinite(optimum):
        worst = np.where(np.isfinite(values), values, 0).argmax()
        best.offer(np.arange(len(A)), plans[worst])
    if proofs == "batch and tree":
        quick = copy.copy(best)
        assert batch_proof(quick, Progress("", False)) <= optimum * (1 + 1e-9)
        assert quick.value >= optimum * (1 - 1e-7)
    tree = Proof(best, best.unfixed(), Settings())
    while not (tree.finished or best.optimal):
        tree.advance(Progress("", False), 1)
        assert tree.bound <= optimum * (1 + 1e-9)
    assert best.value == pytest.approx(optimum, rel=1e-7)


@pytest.fixture
def eager(monkeypatch):
    """Symmetries and lower cutoffs from the first node on, in slices of a few nodes."""
    for name, value in {"SYMMETRY_DELAY": -1, "CUTOFF_SHARE": 0.4, "SLICE_WORK": 3e4}.items():
        monkeypatch.setattr(tuning, name, value)


LONG = [pytest.mark.thorough, pytest.mark.lengthy]
TREE_CASES = oracles.in_turn(2000, ["no plan", "worst plan", "worst plan"], ["tree", "batch and tree"])


@pytest.mark.parametrize("proofs", ["tree", "batch and tree"])
@pytest.mark.parametrize("start", ["no plan", "worst plan"])
@pytest.mark.parametrize(
    ("first", "pace"),
    [
        (0, "usual"),
        (200, "eager"),
        *(pytest.param(first, "usual", marks=LONG) for first in (400, 800, 1200, 1600)),
        *(pytest.param(first, "eager", marks=LONG) for first in (600, 1000, 1400, 1800)),
    ],
)
def test_the_tree_finds_the_optimum_and_no_bound_passes_it(first, pace, start, proofs, request):
    if pace == "eager":
        request.getfixturevalue("eager")
    seeds = [seed for seed, *scenario in TREE_CASES[first : first + 200] if scenario == [start, proofs]]
    assert seeds
    for seed in seeds:
        try:
            search_the_tree(seed, start, proofs)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise


@pytest.mark.parametrize("criterion", "AD")
@pytest.mark.parametrize(("A", "runs"), [(quad(2, 4), 7), (quad(4, 2)[:, :5], 6), (quad(2, 4)[:, :3], 7)])
def test_deeper_trees_with_many_symmetries(eager, A, runs, criterion):
    n = A.shape[1]
    plan = aopt.solve_exact(aopt.Problem(A, runs=runs, criterion=criterion), prove=True)
    optimum = oracles.all_plans(A, np.eye(n), np.zeros((n, n)), runs, criterion)[1].min()
    assert plan.optimal
    assert plan.value == pytest.approx(optimum)
    assert plan.lower_bound <= optimum * (1 + 1e-12)


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, 384),
        ({"K": np.eye(15)[1]}, 96),
        ({"prior_cov": np.r_[1, 1, 1, 1, 2, np.ones(10)]}, 96),
        ({"constraints": LinearConstraint(quad(4, 3)[:, 1], ub=1)}, 48),
        ({"max_counts": np.r_[1, np.full(80, 2)]}, 24),
    ],
)
def test_symmetries_respect_the_whole_problem(options, order):
    problem = aopt.Problem(quad(4, 3), runs=20, **options)
    subproblem = PlanSubproblem.of(problem, np.arange(81), np.full(81, 1 / 81))
    found = symmetries(subproblem, 20, 4000, np.random.default_rng(0))
    weights = np.random.default_rng(0).dirichlet(np.ones(81))
    assert len(np.unique(found, axis=0)) == len(found) >= order - 1
    assert [aopt.value(problem, weights[image]) for image in found] == pytest.approx(
        [aopt.value(problem, weights)] * len(found)
    )
    assert "K" in options or len(found) == order - 1


@pytest.mark.parametrize(
    ("A", "runs", "determinant"),
    [
        *((quad(2, 3), *case) for case in zip(range(6, 10), (256, 960, 2304, 5184), strict=True)),
        (quad(3, 3), 14, 131072000),
    ],
)
def test_published_determinants_are_proven(A, runs, determinant):
    plan = aopt.solve_exact(aopt.Problem(A, runs=runs, criterion="D"), prove=True)
    assert plan.optimal
    assert np.linalg.det((A.T * plan.counts) @ A) == pytest.approx(determinant)


def test_without_a_proof_the_bound_is_the_certificates():
    problem = aopt.Problem(quad(2, 3), K=np.eye(6)[:, 1:], runs=7)
    plan = aopt.solve_exact(problem)
    assert not plan.optimal
    assert plan.lower_bound == pytest.approx(aopt.lower_bound(problem, plan.certificate))


def test_ctrl_c_gives_the_best_plan_and_a_bound_that_has_risen(monkeypatch, capsys):
    problem, explore = aopt.Problem(quad(4, 3), runs=20), Proof._explore

    def interrupted(self, *arguments):
        if self.work > 5e8:
            raise KeyboardInterrupt
        return explore(self, *arguments)

    monkeypatch.setattr(Proof, "_explore", interrupted)
    with pytest.warns(aopt.AoptWarning, match="interrupted"):
        plan = aopt.solve_exact(problem, prove=True, progress=True)
    assert not plan.optimal
    assert plan.value > plan.lower_bound > 1.005 * aopt.lower_bound(problem, plan.certificate)
    assert "gap" in capsys.readouterr().err
