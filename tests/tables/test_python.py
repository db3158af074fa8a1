"""The command's functions as a user of Python meets them."""

import dataclasses
import doctest
import inspect
import re

import pandas as pd
import pytest

import aopt
from aopt.tables import design, evaluate, fit
from aopt.tables.options import Options

DOSES = pd.DataFrame({"dose": [0, 5, 10]}, pd.Index(["low", "<mid>", "high"], name="vial"))


@pytest.mark.parametrize("function", [design, evaluate, fit])
def test_a_docstring_names_every_option_and_its_example_runs(function):
    words = set(re.findall(r"\w+", function.__doc__))
    assert set(inspect.signature(function).parameters) <= words
    example = doctest.DocTestParser().get_doctest(function.__doc__, {function.__name__: function}, "", "", 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("function", [design, evaluate])
def test_a_signature_has_every_option_with_its_default(function):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in vars(Options())} == dataclasses.asdict(Options())


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(aopt.InputError, match=r"no option 'criterium'.*criterion"):
        design(DOSES, "dose", criterium="D")


def test_completion_finds_the_tables():
    assert "tables" in dir(aopt)


def test_a_result_stands_for_its_sheet():
    first = design(DOSES, "quad(dose)", runs=3)
    assert evaluate(first, DOSES, "quad(dose)").value == pytest.approx(1)
    assert design(DOSES, "quad(dose)", runs=3, done=[first, first]).value == pytest.approx(1 / 3)
    assert design(DOSES, "quad(dose)", runs=3, done=first).sheet.run.tolist() == [4, 5, 6]


def test_weights_can_be_evaluated_but_are_no_runs_made():
    weights = design(DOSES, "quad(dose)")
    assert evaluate(weights, DOSES, "quad(dose)").value == pytest.approx(3)
    with pytest.raises(aopt.InputError, match="holds weights"):
        design(DOSES, "quad(dose)", runs=3, done=weights)


def test_a_notebook_shows_the_verdict_and_the_sheet():
    page = design(DOSES, "quad(dose)", runs=3)._repr_html_()
    assert "This plan is optimal" in page
    assert "<td>&lt;mid&gt;</td>" in page


def test_a_named_index_reaches_the_sheet_but_is_no_factor():
    result = design(DOSES, "quad(.)", runs=6, factor="oven=a,b")
    assert set(zip(result.sheet.vial, result.sheet.dose, strict=True)) == set(DOSES.dose.items())
    assert "vial" not in str(result.to_dict()["terms"])


def test_each_named_level_of_an_index_is_a_column():
    plates = DOSES.set_axis(pd.MultiIndex.from_arrays([[1, 1, 2], ["A", "B", "A"]], names=["plate", "well"]))
    sheet = design(plates, "dose", runs=2).sheet.sort_values("dose")
    assert sheet[["plate", "well", "dose"]].to_numpy().tolist() == [[1, "A", 0], [2, "A", 10]]


def test_a_centre_point_has_its_own_label():
    sheet = design(DOSES, "dose", runs=3, center_points=1).sheet
    assert sheet.sort_values("dose").vial.tolist() == ["low", "<mid>", "high"]
