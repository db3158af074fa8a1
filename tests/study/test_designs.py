"""A build keeps each run's last design, and the numbers that its solver logs."""

import math
import sys

import numpy as np
import oracles
import pandas as pd
import pytest

import aopt
from aopt.examples import gauss
from aopt.study import store
from aopt.study.analysis import aggregate, iteration_ratios, s2_sweep
from aopt.study.analysis.claims import by_problem
from aopt.study.config import Instance
from aopt.study.experiments import recipes, reference, traces
from aopt.study.runs.supervisor import supervise
from aopt.study.runs.worker import Assignment

A = gauss(12, 3)
PROBLEM = aopt.Problem(A, prior_cov=1.0, runs=100)
TABLES = ("traces", "designs", "curves", "runs", "runs_csv", "references", "references_csv")
REFERENCE = {"tol": 1e-10, "max_iterations": 10**5, "exponent": 1.0}


def tilting(problem, settings):
    for count in range(1000):
        logged = {"step": count / 2}
        if count % 2:
            logged["odd"] = np.True_
        yield count * np.arange(problem.m) + (count == 0), logged


def run(solver, iterations=200):
    return supervise(Assignment(PROBLEM, {"method": None, "options": {}} | solver, iterations))


def solved(folder, solvers, **keys):
    """Run the jobs of one instance. Each solver is a name, a method and a number of iterations."""
    folder.mkdir(exist_ok=True)
    recipes.generate(Instance(name="x", kind="random", m=12, n=3, **keys).recipe, 0, folder / "instance")
    reference.run_reference(folder / "instance", REFERENCE, folder / "reference")
    for name, method, iterations in solvers:
        traces.run_solver(folder / "instance", {"method": method, "options": {}}, iterations, folder / name)


def aggregated(folder, solvers, files):
    reference.cross_check(folder / "instance", folder / "reference", folder / "check")
    described = [
        {"name": name, "method": method, "iterations": count, "options": {}} for name, method, count in solvers
    ]
    layout = {"instances": [{"name": "x", "seeds": [0]}], "solvers": described, "iterations": 20}
    inputs = {"references": [folder / "reference"], "checks": [folder / "check"], "traces": files}
    aggregate.aggregate(layout, inputs, {name: folder / f"{name}.out" for name in TABLES})
    return {name: store.read_table(folder / f"{name}.out")[0] for name in TABLES if "csv" not in name}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    solvers = [("fista", "fista", 20), ("own", f"{__file__}:tilting", 35)]
    solved(folder, solvers)
    return aggregated(folder, solvers, [folder / "fista", folder / "own"])


def weights_of(tables, solver):
    rows = tables["designs"][tables["designs"].solver == solver]
    return np.bincount(rows.candidate, rows.weight, len(A))


def test_the_stored_design_is_the_last_iterate(tables):
    assert weights_of(tables, "own") == pytest.approx(np.arange(12) / 66)


def test_only_positive_weights_are_stored(tables):
    assert tables["designs"].weight.min() > 0


def test_the_reference_design_has_the_value_rho(tables):
    value = oracles.value(A, weights_of(tables, "reference"), np.eye(3), np.eye(3), 0.01)
    assert value == pytest.approx(tables["references"].upper[0], rel=1e-12)


def test_a_logged_number_is_a_column_that_other_solvers_leave_empty(tables):
    steps = tables["traces"].groupby("solver").step
    assert list(steps.get_group("own")) == [count / 2 for count in range(36)]
    assert steps.get_group("fista").isna().all()


def test_a_solver_has_curves_for_its_own_number_of_iterations(tables):
    assert tables["curves"].groupby("solver").iteration.max().to_dict() == {"fista": 20, "own": 35}


def test_a_trace_of_the_first_release_opens_without_a_design(root, tmp_path):
    old = root / "tests/released/format-1"
    (tmp_path / "instance").write_bytes((old / "instance.npz").read_bytes())
    (tmp_path / "reference").write_bytes((old / "reference.json").read_bytes())
    tables = aggregated(tmp_path, [("mul", "mul", None)], [old / "trace.parquet"])
    assert len(tables["traces"]) == len(store.read_table(old / "trace.parquet")[0])
    assert tables["designs"].empty


def test_a_number_may_be_logged_with_some_iterates_only():
    odd = run({"method": tilting}).columns["odd"]
    assert odd[:4] == pytest.approx([math.nan, 1, math.nan, 1], nan_ok=True)


def test_solve_takes_a_solver_that_logs():
    assert aopt.solve(PROBLEM, method=tilting, tol=0, max_iter=3).weights == pytest.approx(np.arange(12) / 66)


def test_a_program_logs_too():
    command = f"{sys.executable} -c \"print('1 ' * 12, 'step=0.25')\""
    assert list(run({"command": command}).columns["step"]) == [0.25]


@pytest.mark.parametrize(
    ("logged", "reason"),
    [
        ({"value": 1}, "it logs a number as 'value'"),
        ({"step": "long"}, "it logs 'step' as a str"),
        ({"step": np.ones(2)}, "it logs 'step' as a ndarray"),
        ({f"x{count}": 1 for count in range(65)}, "a solver may log at most 64"),
    ],
)
def test_what_cannot_be_logged_ends_the_run_with_its_cause(logged, reason):
    def solver(problem, settings):
        yield np.ones(problem.m), logged

    assert run({"method": solver}).ending.reason.startswith(reason)


def test_the_sweep_counts_the_iterations_to_an_efficiency_of_999_in_1000(tmp_path):
    solved(tmp_path, [("long", "mul", 500), ("short", "mul", 1)], noise_var=10)
    solvers = [{"name": name, "method": "mul"} for name in ("long", "short")]
    layout = {"problems": [{"group": "g", "instance": "x", "seed": 0}], "solvers": solvers}
    s2_sweep.tabulate_sweep(layout, [tmp_path / "reference"], [tmp_path / "long", tmp_path / "short"], tmp_path / "out")
    long, short = store.read_table(tmp_path / "out")[0].iterations
    problem = aopt.Problem(A, prior_cov=1.0, noise_var=0.1)
    rho = aopt.solve(problem, tol=1e-10).value
    before, after = (aopt.solve(problem, method="mul", tol=0, max_iter=int(long) + k).value for k in (-1, 0))
    assert rho / before < 0.999 <= rho / after
    assert short == math.inf


def test_a_variant_does_not_stand_for_its_method_in_the_sweep(tmp_path):
    solved(tmp_path, [("mul", "mul", 5)])
    solvers = [{"name": "half", "method": "mul", "options": {"exponent": 0.5}}]
    layout = {"problems": [{"group": "g", "instance": "x", "seed": 0}], "solvers": solvers}
    s2_sweep.tabulate_sweep(layout, [tmp_path / "reference"], [tmp_path / "mul"], tmp_path / "out")
    assert s2_sweep.growth_powers(store.read_table(tmp_path / "out")[0], "mul").empty


def admm_ratio(tables, solvers, iterations, needed):
    runs = pd.concat([tables["runs"][:1]] * len(solvers)).assign(solver=solvers, iterations=iterations)
    described = [{"name": name, "method": name.partition("-")[0], "options": {}} for name in solvers]
    ratios = iteration_ratios.ratios_to_mul(by_problem(runs.assign(to_certified=needed), described))
    return ratios.set_index("comparison").ratio.get("admm certified")


def test_a_short_run_of_mul_is_not_charged_for_a_rivals_longer_one(tables):
    assert admm_ratio(tables, ["mul", "admm"], [300, 1000], [math.inf, 50]) == 50 / 300


def test_a_rival_that_arrives_after_mul_was_cut_off_has_no_ratio(tables):
    assert admm_ratio(tables, ["mul", "admm"], [500, 1000], [math.inf, 563]) is None


def test_the_longest_run_of_a_method_stands_for_it(tables):
    assert admm_ratio(tables, ["mul", "admm", "admm-short"], [5000, 1000, 50], [400, 100, math.inf]) == 100 / 400


def test_a_rival_that_falls_short_is_never_counted_as_ahead(tables):
    assert admm_ratio(tables, ["mul", "admm"], [5000, 1000], [3000, math.inf]) == 5000 / 3000
