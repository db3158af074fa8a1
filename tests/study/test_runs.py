"""Whatever a solver does, its run ends with a status, and the iterates before a failure are kept."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import oracles
import pandas as pd
import psutil
import pytest

import aopt
from aopt.examples import gauss
from aopt.solvers.base import Iterate
from aopt.study import store
from aopt.study.analysis import aggregate, claims, speed_findings, verify
from aopt.study.runs.processes import KilledError
from aopt.study.runs.supervisor import supervise
from aopt.study.runs.worker import Assignment

M = 12
PROBLEM = aopt.Problem(gauss(M, 3), prior_cov=1.0, runs=100)
EVEN = np.full(M, 1 / M)


def after(count, trouble):
    """A solver that yields the even design so many times, and then whatever `trouble` gives."""

    def solver(problem, settings):
        for _ in range(count):
            yield Iterate(np.ones(problem.m))
        while True:
            yield trouble()

    return solver


def run(method, problem=PROBLEM, limit=60.0, iterations=300):
    return supervise(Assignment(problem, {"method": method, "options": {}}, iterations), limit)


def spin():
    while True:
        pass


UNSOUND = [
    (lambda: Iterate(EVEN - np.eye(M)[0] / 5), "negative weight"),
    (lambda: Iterate(EVEN - np.eye(M)[0] * (1 / M + 1e-12)), "negative weight"),
    (lambda: Iterate(EVEN * np.nan), "not finite"),
    (lambda: Iterate(np.r_[np.inf, EVEN[1:]]), "not finite"),
    (lambda: Iterate(0 * EVEN), "no positive weight"),
]


@pytest.mark.parametrize("count", [0, 1, 150])
@pytest.mark.parametrize(
    ("trouble", "status", "reason"),
    [
        *((trouble, "diverged", reason) for trouble, reason in UNSOUND),
        (lambda: 1 / 0, "error", "ZeroDivisionError: division by zero (test_runs.py, line"),
        (sys.exit, "error", "SystemExit"),
        (lambda: os._exit(3), "error", "exit status 3"),
        (lambda: Iterate(np.ones(5)), "error", "needs 12 real weights"),
        (lambda: "weights", "error", "needs 12 real weights"),
    ],
)
def test_a_failure_has_its_status_and_keeps_the_iterates_before_it(count, trouble, status, reason):
    outcome = run(after(count, trouble))
    assert outcome.ending.status == status
    assert reason in outcome.ending.reason
    value = oracles.value(PROBLEM.A, EVEN, np.eye(3), np.eye(3), 0.01)
    assert list(outcome.columns["value"]) == pytest.approx([value] * count)


@pytest.mark.parametrize(("count", "hang"), [(0, spin), (1, lambda: time.sleep(1e6)), (150, lambda: 10**10**10)])
def test_a_solver_that_never_yields_is_stopped(count, hang):
    outcome = run(after(count, hang), limit=1.0)
    assert outcome.ending.status == "timeout"
    assert list(outcome.columns["iteration"]) == list(range(count))


def test_what_a_solver_started_is_stopped_with_it(tmp_path):
    def wait_for_a_program():
        program = subprocess.Popen(["sleep", "1000"])
        (tmp_path / "process").write_text(str(program.pid))
        program.wait()

    run(after(3, wait_for_a_program), limit=1.0)
    process = int((tmp_path / "process").read_text())
    assert not psutil.pid_exists(process) or psutil.Process(process).status() == psutil.STATUS_ZOMBIE


def test_a_solver_that_the_system_kills_fails_its_job():
    with pytest.raises(KilledError, match="SIGKILL"):
        run(after(3, lambda: os.kill(os.getpid(), signal.SIGKILL)))


def test_a_solver_cannot_score_itself_or_alter_the_problem():
    class Boastful(Iterate):
        def score(self, problem):
            honest = super().score(problem)
            return type(honest)(honest.support, honest.weights, 1e-9, honest.certificate, honest.sensitivities, 1e-9)

    def solver(problem, settings):
        problem.blocks.base[:] *= 100
        yield Boastful(np.ones(problem.m))

    plain = (gauss(M, 3), EVEN, np.eye(3), np.eye(3), 0.01)
    columns = run(solver).columns
    assert columns["value"][0] == pytest.approx(oracles.value(*plain))
    assert columns["epsilon"][0] == pytest.approx(oracles.epsilon(*plain), rel=0.5)


def test_weights_outside_the_limits_diverge_and_a_method_without_limits_is_skipped():
    capped = aopt.Problem(gauss(M, 3), prior_cov=1.0, runs=100, max_counts=20)
    outcome = run(after(2, lambda: np.eye(M)[0]), capped)
    assert (outcome.ending.status, len(outcome.columns["value"])) == ("diverged", 2)
    assert run("mul", capped).ending.status == "skipped"
    assert run("newton", capped).ending.status == "ok"


def test_an_overshoot_by_rounding_is_zero():
    assert run(after(0, lambda: np.r_[-1e-18, EVEN[1:]]), iterations=2).ending.status == "ok"


@pytest.mark.parametrize(("trouble", "reason"), UNSOUND)
def test_solve_refuses_unsound_iterates(trouble, reason):
    with pytest.raises(aopt.DivergedError, match=f"iteration 2 has .*{reason}"):
        aopt.solve(PROBLEM, method=after(2, trouble), tol=0, max_iter=5)


@pytest.fixture
def runs_of(tmp_path):
    """The table of runs for made-up values, on a problem whose optimal value is 1."""

    def build(values, facts):
        reference = {"lower": 1 - 1e-12, "upper": 1.0, "support": 3}
        store.write_record(tmp_path / "reference", store.record({}, **reference))
        columns = {"iteration": np.arange(len(values)), "seconds": 1.0, "value": values, "epsilon": 0.1, "support": 3}
        trace = pd.DataFrame(columns).assign(objective=np.nan)
        store.write_table(tmp_path / "trace", trace, store.record({}, **facts))
        solvers = [{"name": "mul", "method": "mul", "options": {}}]
        layout = {"instances": [{"name": "a", "seeds": [0]}], "solvers": solvers, "iterations": 9}
        inputs = {"references": [tmp_path / "reference"], "checks": [tmp_path / "reference"]}
        names = ("traces", "curves", "runs", "designs", "runs_csv", "references", "references_csv")
        aggregate.aggregate(
            layout, inputs | {"traces": [tmp_path / "trace"]}, {name: tmp_path / name for name in names}
        )
        return store.read_table(tmp_path / "runs")[0], solvers

    return build


@pytest.mark.parametrize(
    ("values", "facts", "status", "iterations"),
    [
        ([2.0, 1.5, 1.0], {}, "ok", 2),
        ([2.0, 1.5, 0.999, 1.0], {}, "diverged", 1),
        ([2.0, 1.0], {"status": "timeout", "reason": "late"}, "timeout", 1),
        ([], {"status": "error", "reason": "early"}, "error", 0),
        ([], {"skipped": "as an earlier release said it"}, "skipped", 0),
    ],
)
def test_only_a_run_that_ended_well_reaches_a_target_or_counts_in_a_verdict(runs_of, values, facts, status, iterations):
    runs, solvers = runs_of(np.array(values), facts)
    assert (runs.status[0], runs.iterations[0]) == (status, iterations)
    assert np.isfinite(runs.to_target[0]) == (status == "ok")
    assert claims.judge(runs, solvers).tested.sum() == (status == "ok")


@pytest.mark.parametrize(("status", "seconds"), [("diverged", 0.01), ("ok", 0.001)])
def test_a_rival_that_failed_or_gave_up_gives_no_lead(status, seconds):
    frame = pd.DataFrame(
        [
            ("newton", 0.1, 1e-9, "ok"),
            ("mul", 0.4, 1e-7, "ok"),
            ("mine", seconds, (0.5 if status == "ok" else 0.0), status),
        ],
        columns=["solver", "seconds", "epsilon", "status"],
    )
    about = store.record({"seconds": 1.0, "solvers": [{"name": name, "method": name} for name in frame.solver]})
    assert speed_findings.newton_lead(frame, about) == speed_findings.Lead(4.0, is_bound=False)


def test_no_expected_file_excuses_a_failed_run(tmp_path):
    verify.write_results(tmp_path / "built.csv", [("failed run", "a, seed 0, mine: error", 1)])
    reproduced, text = verify.compare(str(tmp_path / "built.csv"), str(tmp_path / "built.csv"))
    assert not reproduced
    assert "a, seed 0, mine: error" in text
    assert not speed_findings.compare_speed(str(tmp_path / "built.csv"), str(tmp_path / "none.csv"))[0]
