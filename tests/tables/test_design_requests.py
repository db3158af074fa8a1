"""Requests to `design` that are easy to misread: named units, shares, centre points and terms taken out."""

import pandas as pd
import pytest

import aopt
from aopt.tables import design

BLENDS = {"model": "0 + (a+b+c)**2", "mixture": "a,b,c", "runs": 6}


def test_a_subject_who_is_done_does_not_use_up_others_in_silence():
    subjects = pd.DataFrame({"id": range(1, 9), "sex": list("mmmmffff")})
    with pytest.warns(aopt.AoptWarning, match="several candidates agree in sex"):
        design(subjects, "sex", runs=4, replicates=False, done=subjects[:2])


@pytest.mark.parametrize(("days", "runs"), [("mon,tue,wed", 9), ("a,b,c,d,e,f", 12)])
def test_no_block_gets_two_centre_points_while_another_has_none(days, runs):
    factors = ["temp=60,80", "time=5,10", f"day={days}"]
    sheet = design(None, "day + temp + time", factor=factors, blocks="day", runs=runs, center_points=3).sheet
    assert sheet[sheet.temp == 70].day.nunique() == 3


def test_the_fewest_runs_for_a_share_that_few_sizes_allow():
    """45% needs a multiple of 20 runs. By the noncentral t, 60 have a power of 0.76, and 80 one of 0.87."""
    assert design(None, "diet", factor="diet=a,b", power=0.8, effect=0.7, limit="count(diet == 'a') == 45%").runs == 80


def test_the_sum_of_a_condition_takes_a_percentage_of_the_runs():
    sheet = design(None, "arm", factor="arm=a,b,c", runs=12, limit="sum(arm == 'a') >= 50%").sheet
    assert (sheet.arm == "a").sum() == 6


@pytest.mark.parametrize(
    "options", [{"criterion": "c", "at": "a=50,b=30,c=20"}, {"predict": pd.DataFrame({"a": [50], "b": 30, "c": 20})}]
)
def test_a_blend_to_predict_must_have_the_mixtures_total(options):
    with pytest.warns(aopt.AoptWarning, match="do not sum to 1"):
        design(None, **BLENDS, **options)


def test_a_column_of_replicates_among_the_runs_made_is_pointed_out():
    with pytest.warns(aopt.AoptWarning, match="if column 'reps' says otherwise"):
        design(None, "x", factor="x=-1,1", runs=2, done=pd.DataFrame({"x": [-1, 1], "reps": [3, 2]}))


@pytest.mark.parametrize("model", ["quad(x, z) - x^2", "quad(x, z) - x:z", "quad(x, z) + x*z - x:z"])
def test_a_term_of_quad_is_taken_out_by_its_plain_name(model):
    assert design(None, model, factor=["x=-1:1:3", "z=-1:1:3"], runs=6).parameters == 5
