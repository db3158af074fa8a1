import json
import re

import numpy as np
import oracles
import pandas as pd
import pytest

import aopt
from aopt.examples import gauss
from aopt.study import store
from aopt.study.analysis import claims, metrics, verify
from aopt.study.benchmark import duels, everyday, limit_costs, markdown, peers, referee, runner, sensor_sites
from aopt.study.config import Instance
from aopt.study.config.benchmark import EverydayCase
from aopt.study.experiments import recipes, reference, traces
from aopt.study.experiments.matrix_files import read_matrix
from aopt.study.runs.supervisor import COLUMNS

SETTINGS = {"tol": 1e-12, "max_iterations": 10**5, "exponent": 1.0}


@pytest.fixture
def instance(tmp_path):
    recipes.generate(Instance(name="x", kind="random", m=100, n=10).recipe, 0, tmp_path / "i.npz")
    return tmp_path / "i.npz"


def test_the_reference_brackets_rho_and_the_cross_check_can_fail(instance, tmp_path):
    reference.run_reference(instance, SETTINGS, tmp_path / "r.json")
    about = store.read_record(tmp_path / "r.json")
    assert about["facts"]["lower"] < 0.08699241440838 < about["facts"]["upper"] * (1 + 1e-13)
    assert about["facts"]["iterations"] == pytest.approx(5901, abs=5)
    reference.cross_check(instance, tmp_path / "r.json", tmp_path / "c.json")
    for factor in (1 + 1e-11, 1 - 1e-11):
        wrong = {end: about["facts"][end] * factor for end in ("lower", "upper")}
        store.write_record(tmp_path / "r.json", about | {"facts": wrong})
        with pytest.raises(aopt.InputError, match="rho disagrees"):
            reference.cross_check(instance, tmp_path / "r.json", tmp_path / "c.json")


def test_a_capped_reference_is_reported(instance, tmp_path):
    with pytest.warns(aopt.ConvergenceWarning):
        reference.run_reference(instance, SETTINGS | {"max_iterations": 10}, tmp_path / "r.json")
    assert store.read_record(tmp_path / "r.json")["facts"]["capped"] is True


def test_a_trace_scores_each_iterate_and_says_what_made_it(instance, tmp_path):
    traces.run_solver(instance, {"method": "fista", "options": {}}, 40, tmp_path / "t.parquet")
    frame, about = store.read_table(tmp_path / "t.parquet")
    weights = aopt.solve(recipes.load(instance)[0], method="fista", tol=0, max_iter=40).weights
    plain = (gauss(100, 10), weights, np.eye(10), np.eye(10), 0.01)
    assert list(frame.iteration) == list(range(1, 41)) and frame.seconds.is_monotonic_increasing
    assert list(frame.iloc[-1][["value", "epsilon", "support"]]) == pytest.approx(
        [oracles.value(*plain), oracles.epsilon(*plain), np.sum(weights > 1e-4)]
    )
    assert (about["format_version"], about["seed"], about["parameters"]["instance"]["m"]) == (1, 0, 100)
    assert about["versions"]["numpy"] == np.__version__


def test_version_1_files_open_and_newer_ones_are_refused(root, tmp_path):
    folder = root / "tests/released/format-1"
    problem, _ = recipes.load(folder / "instance.npz")
    rho = store.read_record(folder / "reference.json")["facts"]["upper"]
    assert rho == pytest.approx(aopt.solve(problem, tol=1e-10).value)
    assert list(store.read_table(folder / "trace.parquet")[0].columns) == list(COLUMNS)
    (tmp_path / "new.json").write_text(json.dumps({"format_version": store.FORMAT_VERSION + 1}))
    with pytest.raises(aopt.InputError, match="needs a newer aopt"):
        store.read_record(tmp_path / "new.json")


def summary(inefficiency, support):
    k = np.arange(1, 101)
    facts = {"lower": 1 - 1e-12, "upper": 1.0, "support": 10}
    trace = pd.DataFrame({"iteration": k, "value": 1 / (1 - inefficiency(k)), "support": support(k)})
    return metrics.summarise(
        metrics.with_inefficiency(trace.assign(seconds=0, epsilon=0, objective=trace.value), facts), facts
    )


def verdicts(curves):
    runs = pd.DataFrame(
        {"instance": "x", "seed": 0, "solver": name} | summary(*curve) for name, curve in curves.items()
    )
    return (
        claims.judge(runs, [{"name": name, "method": name, "options": {}} for name in curves])
        .set_index("claim")
        .verdict
    )


def test_every_claim_can_hold_fail_or_go_untested():
    def sparse(k):
        return np.where(k < 5, 100, 10)

    def dense(k):
        return np.full(len(k), 100)

    as_claimed = {
        "fb": (lambda k: 0.5 / k**0.1, sparse),
        "fista": (lambda k: (0.3 + 0.2 * np.cos(k)) / k**2, sparse),
        "abcd-cy": (lambda k: 0.85**k, sparse),
        "abcd-rp": (lambda k: 0.9**k, sparse),
        "vdm": (lambda k: 0.5 / k, dense),
        "mul": (lambda k: 0.5**k, sparse),
    }
    contrary = dict.fromkeys(as_claimed, (lambda k: 0.5 / k, dense)) | {
        "fb": (lambda k: 0.5**k, dense),
        "vdm": as_claimed["abcd-cy"],
        "mul": (lambda k: 0.5**k, dense),
    }
    assert set(verdicts(as_claimed)) == {"holds"}
    assert set(verdicts(contrary)) == {"fails"}
    assert set(verdicts({"mul": as_claimed["mul"]}).drop("mul-sparse")) == {"not tested"}


def test_a_verdict_that_turns_on_a_threshold_is_not_robust():
    # MUL needs 7, 10, 14, 20, 27 and 34 iterations for the six targets, and this ABCD about 4.3 times as many.
    curves = {"mul": 0.5, "abcd-cy": 0.85, "abcd-rp": 0.9}
    runs = pd.DataFrame(
        {"instance": "x", "seed": 0, "solver": name} | summary(lambda k, rate=rate: rate**k, lambda k: 0 * k + 25)
        for name, rate in curves.items()
    )
    solvers = [{"name": name, "method": name, "options": {}} for name in curves]
    judged = claims.judge(runs, solvers).set_index("claim")[["verdict", "holding", "settings", "robust"]]
    # With the factor 3 it fails, and so it does for the last two targets, which take it over 100 iterations.
    assert judged.loc["abcd-close"].tolist() == ["holds", 8, 18, False]
    assert judged.loc["mul-sparse"].tolist() == ["fails", 6, 12, False]
    assert judged.loc["abcd-linear"].tolist() == ["holds", 3, 3, True]


@pytest.mark.parametrize(
    ("rows", "reproduced"),
    [("rho,a,0.500000000001", True), ("rho,a,0.5000001", False), ("rho,b,0.5", False), ("claim holds,c,0", False)],
)
def test_verify(tmp_path, rows, reproduced):
    (tmp_path / "built.csv").write_text("quantity,subject,value\nrho,a,0.5\nclaim holds,c,1\n")
    (tmp_path / "expected.csv").write_text(f"quantity,subject,value\n{rows}\n")
    outcome, table = verify.compare(str(tmp_path / "built.csv"), str(tmp_path / "expected.csv"))
    assert outcome == reproduced == ("NOT REPRODUCED" not in table)


def test_matrix_files(tmp_path):
    path = tmp_path / "A.csv"
    for content in (b"1,0.5\n2,-3\n", "Title\na;b\n1;0,5\n\n2;-3\n".encode("utf-16"), b"1,0.5,\n2,-3,\n"):
        path.write_bytes(content)
        assert read_matrix(str(path)).tolist() == [[1, 0.5], [2, -3]]
    for text, message in (
        ("1,x\n2,3\n", "row 1, column '2'"),
        ("a,b\n1,\n2,\n", "missing"),
        (",a\n0,5\n1,6\n", "row labels"),
    ):
        path.write_text(text)
        with pytest.raises(aopt.InputError, match=message):
            read_matrix(str(path))


def test_the_benchmark_judges_every_peer_alike():
    task = referee.BenchmarkTask(gauss(30, 3), np.eye(3), 0.01, 1e-6)
    uniform = np.full(30, 1 / 30)
    assert task.epsilon(uniform) == pytest.approx(oracles.epsilon(task.A, uniform, task.K, np.eye(3), 0.01))
    assert task.epsilon(peers.numpy_mul(task)[1]) <= 1e-6
    assert all(task.epsilon(peers.clarabel(task, form, 1e-9)[1]) < 1e-3 for form in ("primal", "dual"))
    assert runner.judge(lambda task: (0.1, uniform), task, 1.0)[2] == "inaccurate"


@pytest.mark.parametrize("method", ["fb", "fista", "abcd-rp", "vdm", "mul"])
@pytest.mark.parametrize("prior", [1.0, 1e9])
def test_scoring_in_batches_agrees_with_scoring_each_iterate(method, prior):
    problem = aopt.Problem(gauss(150, 6), K=gauss(6, 8, 1), prior_cov=prior, runs=100)
    solver = {"method": method, "options": {}}
    batched, single = (traces.trace(problem, solver, 300, **options) for options in ({}, {"wanted": lambda k: True}))
    assert list(batched.iteration) == list(single.iteration) and list(batched.support) == list(single.support)
    assert np.allclose(batched.value, single.value, rtol=1e-12, atol=0)
    assert np.allclose(batched.epsilon, single.epsilon, rtol=0, atol=1e-12)


def test_the_cost_of_limits_is_a_ratio_within_each_instance(tmp_path, monkeypatch):
    monkeypatch.setattr(
        limit_costs, "_instances", lambda seed: [("a", gauss(400, 3, seed)), ("b", gauss(500, 4, seed))]
    )
    duels.run_duel("limits", {"limits": 1, "tol": 1e-6}, 0, tmp_path / "limits.parquet")
    frame, about = store.read_table(tmp_path / "limits.parquet")
    assert len(frame) == 2 * (1 + 4 * 2)
    made_up = np.repeat([1.0, 10.0], 9) * np.where(frame.contender == "none", 1, np.repeat([2, 4], 9))
    store.write_table(tmp_path / "limits.parquet", frame.assign(seconds=made_up), about)
    markdown.write_markdown([], [tmp_path / "limits.parquet"], tmp_path / "table.md")
    assert "| 10 blocks, and caps | 3.0 | 4.0 | b, seed 0 |" in (tmp_path / "table.md").read_text()


@pytest.mark.parametrize("finished", [True, False])
def test_a_contest_has_a_mean_unless_every_rival_was_stopped(tmp_path, finished):
    rows = [("a", "aopt", 1.0, True), ("a", "SCIP", 2.0, finished), ("b", "aopt", 1.0, True), ("b", "SCIP", 8.0, False)]
    frame = pd.DataFrame(rows, columns=["problem", "contender", "seconds", "finished"])
    store.write_table(tmp_path / "proofs.parquet", frame, store.record({"duel": "proofs"}))
    markdown.write_markdown([], [tmp_path / "proofs.parquet"], tmp_path / "table.md")
    text = (tmp_path / "table.md").read_text()
    assert "| b | 1 s | > 8 s (> 8x) |" in text and ("4x in geometric mean, and 2x at worst" in text) == finished


def test_greedy_placement_stands_beside_ours(tmp_path):
    case = {"sites": 12, "dimensions": 2, "kernel": "matern32", "range": 0.5, "noise_var": 0.1, "runs": 3}
    sensor_sites.run_fields([case], 0, tmp_path / "fields.parquet")
    ours, greedy = store.read_table(tmp_path / "fields.parquet")[0].value
    markdown.write_markdown([], [tmp_path / "fields.parquet"], tmp_path / "table.md")
    assert ours <= greedy
    assert f"| 100.0% | {greedy:.6g} " in (tmp_path / "table.md").read_text()


def test_greedy_placement_takes_the_best_site_at_each_step():
    root = gauss(9, 9)
    covariance = root @ root.T
    chosen = []
    for _ in range(4):
        chosen.append(min(range(9), key=lambda site: sensor_sites.kriging_variance(covariance, [*chosen, site], 0.3)))
    assert sensor_sites.greedy_sites(covariance, 4, 0.3) == chosen


def test_the_yardstick_of_sparsity_counts_every_candidate_that_an_optimum_may_use(tmp_path):
    recipe = Instance(name="a", kind="quadratic", d=4, levels=5).recipe
    recipes.generate(recipe, 0, tmp_path / "instance.npz")
    reference.run_reference(tmp_path / "instance.npz", SETTINGS, tmp_path / "reference.json")
    reference.cross_check(tmp_path / "instance.npz", tmp_path / "reference.json", tmp_path / "check.json")
    facts = store.read_record(tmp_path / "check.json")["facts"]
    assert facts["eligible"] == 3**4  # These are the points whose coordinates are all -1, 0 or 1.
    assert facts["support"] < 3**4


def test_an_everyday_plan_is_timed_at_its_first_use_and_a_later_one(tmp_path, monkeypatch):
    monkeypatch.setattr(everyday, "peer_commands", lambda *_: [])
    case = EverydayCase(model="main", factors=2, runs=4, criterion="D", continuous=True).model_dump()
    everyday.run_everyday([case], 0, "", tmp_path / "everyday.parquet")
    markdown.write_markdown([], [tmp_path / "everyday.parquet"], tmp_path / "table.md")
    assert re.search(r"continuous \| [\d.]+ s \| [\d.]+ s \| 0.25 \|", (tmp_path / "table.md").read_text())
