"""Requests to `fit` that are easy to misread: gaps, several sheets, look-alike names, and the next batch."""

import shlex

import numpy as np
import pandas as pd
import pytest

import aopt
from aopt.cli import main
from aopt.tables import design, fit, grid

pytestmark = pytest.mark.filterwarnings("ignore::aopt.AoptWarning")


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, count)


@pytest.fixture
def runs():
    doses = np.array([0, 10, 20, 40, 70, 100] * 2)
    return pd.DataFrame({"run": range(1, 13), "dose": doses, "y": doses / 10 + noise(12)})


@pytest.fixture
def next_flags(tmp_path, monkeypatch, capsys):
    """Fit some runs, and return the flags of the command that is printed for the next batch."""
    monkeypatch.chdir(tmp_path)

    def flags(runs, *arguments):
        runs.to_csv("runs.csv", index=False)
        main(["fit", "runs.csv", *arguments])
        words = shlex.split(capsys.readouterr().out.rpartition("aopt design")[2].replace("\\\n", " "))
        return dict(zip(words[::2], words[1::2], strict=True))

    return flags


@pytest.mark.parametrize(
    ("condition", "labels"), [("run == 7 or leak == 1", [3, 7]), ("leak != 0", [3]), ("run < 5 and leak > 0", [3])]
)
def test_an_empty_cell_fails_only_its_own_comparison(runs, condition, labels):
    runs.loc[2, "leak"] = 1
    assert fit(runs, "y ~ dose", exclude=condition).to_dict()["excluded"] == [f"sheet, run {own}" for own in labels]


def test_a_factor_whose_name_is_part_of_a_responses_stays_in_the_dot(runs):
    runs["final dose"] = runs.dose / 2 + noise(12, 1)
    assert "dose" in fit(runs, ["y ~ .", "`final dose` ~ ."]).to_dict()["tests"]


@pytest.mark.parametrize("response", ["`final dose`", "final dose", "dose (found)"])
def test_a_plan_keeps_a_factor_whose_name_is_part_of_the_responses(response):
    assert design(grid(["dose=0,1", "pH=6,7"]), f"{response} ~ .", runs=4).parameters == 3


def test_categories_stay_categories_in_two_sheets(runs):
    runs["dose"] = runs.dose.astype("category")
    assert len(fit([runs[:6], runs[6:]], "y ~ dose").to_dict()["coefficients"]) == 6


def test_a_sheet_that_lacks_a_column_does_not_borrow_it_in_silence(runs):
    second = runs.assign(y=runs.y + 1).rename(columns={"dose": "Dose (mg)"})
    with pytest.warns(aopt.AoptWarning, match="has no column 'dose'"):
        fit([runs, second], "y ~ dose")


def test_a_larger_area_does_not_make_a_candidate_worse():
    runs = pd.DataFrame({"coat": ["old", "new"] * 4, "area": [1, 10, 2, 5] * 2, "flaws": [5, 20, 10, 10, 6, 19, 9, 11]})
    found = fit(runs, "flaws ~ coat + offset(log(area))", family="poisson", minimize=True, candidates=runs[:2])
    assert found.best["setting"]["coat"] == "new"


@pytest.mark.parametrize(
    ("model", "words"), [("temp*time", "holds at the middle"), ("temp + temp:time", "leaves out its products")]
)
def test_the_summary_says_where_a_main_effect_holds(model, words):
    runs = grid(["temp=140,180", "time=20,30,40"])
    assert words in " ".join(fit(runs.assign(y=runs.temp * runs.time + noise(6)), f"y ~ {model}").summary().split())


def test_a_treatment_called_group_has_its_means_in_the_summary():
    runs = pd.concat([grid(["group=placebo,drug", "sex=f,m"])] * 3, ignore_index=True)
    runs["y"] = np.where(runs.group == "drug", 3, 0) + noise(12)
    assert "placebo" in fit(runs, "y ~ group + sex").summary().partition("Adjusted means")[2].partition("noise")[0]


def test_the_next_batch_keeps_the_size_of_many_blocks(next_flags):
    runs = grid(["subject=1:24:24", "diet=a,b"])
    runs["y"] = noise(48) + 10 * noise(24, 1)[runs.subject.astype(int) - 1]
    flags = next_flags(runs, "--model", "y ~ diet + (1|subject)")
    assert int(flags["--runs"]) == 2 * 12


def test_the_next_batch_has_one_guess_whether_or_not_the_range_is_declared(runs, next_flags):
    runs["y"] = np.rint(np.exp(2 + runs.dose / 50))
    arguments = ["--model", "y ~ poly(dose, 2)", "--family", "poisson"]
    assert next_flags(runs, *arguments)["--guess"] == next_flags(runs, *arguments, "--factor", "dose=0:100")["--guess"]
