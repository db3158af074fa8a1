"""The numbers and checks that the paper quotes are right for a win, a tie and a loss."""

import math

import pandas as pd
import pytest
import yaml

from aopt.study import store
from aopt.study.analysis.claims import CLAIMS
from aopt.study.analysis.verify import write_results
from aopt.study.benchmark.markdown import write_markdown
from aopt.study.config import load_study
from aopt.study.manuscript import beside_mul, extension, speed_numbers, verdicts
from aopt.study.manuscript.latex import portion
from aopt.study.manuscript.released import released_sentences


@pytest.mark.parametrize(
    ("count", "total", "words"),
    [
        (1, 1, "the one case"),
        (0, 1, "no case"),
        (0, 2, "neither case"),
        (1, 2, "1 of the 2 cases"),
        (2, 2, "both cases"),
        (0, 5, "none of the 5 cases"),
        (3, 5, "3 of the 5 cases"),
        (5, 5, "all 5 cases"),
    ],
)
def test_a_count_in_words(count, total, words):
    assert portion(count, total, "case") == words


@pytest.fixture
def timed(root, tmp_path):
    """The results and the table's row for 1e-6, if the Newton method takes 0.1 s and its one rival is ADMM."""
    study = load_study(yaml.safe_load((root / "config/config.yaml").read_text(encoding="utf-8")))
    solvers = [{"name": name, "method": name} for name in ("newton", "admm")]
    write_results(tmp_path / "stored.csv", [("lead of Newton", "a", 7.5), ("Newton before ADMM", "a", 1)])

    def text(seconds, epsilon, ours=1e-7, name="a", cap=0.5, **facts):
        frame = pd.DataFrame({"solver": ["newton", "admm"], "seconds": [0.1, seconds], "epsilon": [ours, epsilon]})
        about = store.record({"name": name, "solvers": solvers, "seconds": cap}, **facts)
        results = speed_numbers.timing(study, [(frame, about)], str(tmp_path / "stored.csv"), stars=False)
        return results, next(row for row in results["timing table"].splitlines() if "1e-06" in row)

    return text


@pytest.mark.parametrize(
    ("seconds", "epsilon", "is_clear", "is_ahead", "cells"),
    [
        (0.399, 1e-7, True, True, [r"\num{4.0}"]),
        (0.5, 1e-3, True, True, ["$(-3.0)$", r"$>$\,\num{5}"]),
        (0.104, 1e-7, False, True, [r"\num{104}"]),
        (0.09, 1e-7, False, False, [r"\num{90}", r"\num{0.90}"]),
        (0.04, 1e-7, False, False, [r"\num{0.40}"]),
    ],
)
def test_the_checks_and_the_table_give_the_same_standing(timed, seconds, epsilon, is_clear, is_ahead, cells):
    results, row = timed(seconds, epsilon)
    assert results["timing: mostly first"] == str(is_clear)
    assert results["timing: newton beats admm"] == str(is_ahead)
    assert [cell for cell in [r"\num{100}", *cells] if cell not in row] == []


def test_a_newton_method_that_falls_short_is_not_passed_over(timed):
    results, _ = timed(0.2, 1e-7, ours=1e-4)
    assert results["timing: clear leads"] == "no instance"
    assert results["timing: newton beats admm"] == "False"


def test_a_rival_that_was_stopped_before_newton_ended_is_not_beaten(timed):
    results, _ = timed(0.05, 2e-6, cap=0.05)
    assert results["timing: newton beats admm"] == "False"


def test_the_stored_leads_say_nothing_of_another_instance(timed):
    results, _ = timed(0.04, 1e-7, name="b", busy=True)
    assert (results["timing: newton beats admm"], results["timing: mostly first"]) == ("None", "None")


def test_a_busy_machine_gives_the_stored_leads_and_says_so(timed):
    results, row = timed(0.04, 1e-7, busy=True)
    assert row.endswith(r"\num{7.5} \\")
    assert "Stored lead" in results["timing table"]
    assert "stored ones" in results["timing: origin"]
    assert results["timing: newton beats admm"] == "True"


def test_a_check_on_a_method_that_was_not_timed_cannot_be_made(timed):
    assert timed(0.2, 1e-7)[0]["timing: admm sometimes loses"] == "None"


def test_a_lead_must_hold_in_every_repetition(timed):
    results, row = timed(0.2, 1e-7, repeats={"newton": [0.1, 0.1, 0.1], "admm": [0.2, 0.11, 0.3]})
    assert results["timing: mostly first"] == "False"
    assert r"\num{2}\,{\scriptsize(\num{1.1}--\num{3.0})}" in row


def test_the_released_sentence_on_scaling_shows_where_rex_is_ahead():
    sizes = pd.DataFrame({"m": 100, "n": [2, 9], "newton": 0.1, "rex": [0.05, float("nan")]})
    text = released_sentences(speed_numbers.scaling_lead(sizes, store.record({"seconds": 0.5})))["scaling lead"]
    assert text.endswith(r"the faster on 1 of the 2 sizes. Its lead runs from \num{0.50} to \num{5}.")


def test_a_released_sentence_is_empty_if_its_number_was_not_measured():
    assert released_sentences({"step rule: dense": portion(0, 0, "problem")})["step rule"] == ""


def test_plans_with_no_gap_and_no_gain():
    plans = pd.DataFrame({"rounded": 1.0, "searched": 1.0, "ceiling": 1.0, "optimal": [True, True]})
    text = extension.rounding([plans])
    assert (text["plans singular"], text["plans improved"]) == ("neither case", "none")
    assert (text["plans: proven"], text["plans: largest price"]) == ("both cases", r"0.0\%")
    assert text["plans: mostly improved"] == "False"


@pytest.mark.parametrize(
    ("counts", "outcome"),
    [([9000, 900, 100], "True"), ([900, 300, 100], "False"), ([math.inf, 900, 100], "None")],
    ids=["as 1 / s2", "as its root", "one run falls short"],
)
def test_the_check_on_the_growth_of_block_descent(counts, outcome):
    sweep = pd.DataFrame({"group": "a", "method": "abcd-cy", "s2": [0.001, 0.01, 0.1], "iterations": counts})
    results = beside_mul.over_s2(sweep)
    assert results["s2 sweep: abcd grows"] == outcome
    assert results["s2 sweep: mul is flat"] == "None"


def test_another_group_does_not_bear_out_what_is_said_of_the_first():
    counts = {"group": list("aabb"), "s2": [0.001, 0.01] * 2, "iterations": [math.inf, 900, 9000, 900]}
    assert beside_mul.over_s2(pd.DataFrame(counts).assign(method="abcd-cy"))["s2 sweep: abcd grows"] == "None"


def test_a_run_that_failed_is_not_overtaken():
    sweep = pd.DataFrame({"group": "a", "method": ["abcd-cy", "mul"], "s2": 1.0, "iterations": [17, math.nan]})
    assert beside_mul.over_s2(sweep)["s2 sweep: abcd overtakes"] == "None"


def judged(holding):
    """Verdicts on 8 problems, in which each claim holds at this many of 3 settings."""
    rows = [
        (claim.key, claim.statement, "", "most", 8, 8, "holds" if holding else "fails", holding, 3, holding in (0, 3))
        for claim in CLAIMS
    ]
    columns = ["claim", "statement", "test", "needs", "passed", "tested", "verdict", "holding", "settings", "robust"]
    return pd.DataFrame(rows, columns=columns)


@pytest.mark.parametrize(("holding", "verdict"), [(3, "holds"), (1, "depends"), (0, "fails")])
def test_only_the_check_for_a_claims_verdict_is_true(holding, verdict):
    text = verdicts.claims(judged(holding))
    assert [word for word in ("holds", "depends", "fails") if text[f"claims: mul-best {word}"] == "True"] == [verdict]
    assert text["verdict mul-best"].startswith(verdict)


def test_a_claim_that_is_not_tested_cannot_be_checked():
    text = verdicts.claims(judged(3).assign(settings=0))
    assert {text[f"claims: mul-best {word}"] for word in ("holds", "depends", "fails")} == {"None"}


def test_the_large_study_is_quoted_from_its_file(tmp_path):
    rows = [("rho", name, 1) for name in ("a, b, seed 0", "a, b, seed 1", "a, b, seed 2", "grid, seed 0")]
    for key, holds, share in (("fista-beats-vdm", 0, 0.75), ("mul-best", 1, 1)):
        rows += [("claim holds", key, holds), ("claim robust", key, 1), ("share that passes", key, share)]
    for subject, ratio in (("a, b, seed 0, admm", 1 / 16), ("a, b, seed 1, admm", 1 / 8), ("grid, seed 0, admm", 2)):
        rows.append(("iterations over MUL's", subject, ratio))
    write_results(tmp_path / "large.csv", rows)
    text = verdicts.large_study(str(tmp_path / "large.csv"), judged(3))
    assert [text[f"large {key}"] for key in ("problems", "seeds", "random", "grids")] == ["4", "3", "1", "1"]
    assert "FISTA always beats VDM & most & 8/8 & holds & 3/4 & fails" in text["large study table"]
    assert text["large study: agreeing"] == "1 of the 2 claims"
    assert text["large study: admm gain if random"] == r"\num{8} to \num{16}"
    assert text["large study: admm gain"] in (r"\num{4}", r"\num{4.0}")
    assert text["large study: admm wins"] == "2 of the 3 problems"


def test_the_paper_and_the_manual_quote_one_run_of_the_regression_benchmark(root, tmp_path):
    write_markdown([], [root / "config/expected/regression-times.parquet"], tmp_path / "benchmark.md")
    manual = (root / "docs/benchmarks.md").read_text(encoding="utf-8")
    lines = (tmp_path / "benchmark.md").read_text(encoding="utf-8").splitlines()
    assert len(lines) > 10 and [line for line in lines if line not in manual] == []
