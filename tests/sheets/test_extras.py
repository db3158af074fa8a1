"""Rows that are not runs, and runs that only look like such rows."""

import warnings

import pandas as pd
import pytest

import aopt
from aopt.sheets import delimited
from aopt.sheets.reading import read_table
from aopt.tables import design

BODY = "s,x,y\na,1,10\na,2,30\na,4,20\nb,1,10\nb,2,40\nb,4,20\n"
NAMED = "name,x,y\nA,1,10\nB,2,30\nC,4,20\nD,1,10\nE,2,40\nF,4,20\n"


def read(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return len(read_table(tmp_path / "t.csv", "candidates", expected="s x y")), len(caught)


@pytest.mark.parametrize(
    "text",
    [
        BODY + "Total,14,130\n",
        BODY + "Summe,,130\n",
        BODY + "\n合計,14,130\n",
        BODY + "Mean,2.33,21.67\n",
        BODY + "Total,14,130\n\nSource: lab book 12\n",
        BODY + "* measured twice, by hand, on Monday, in May\n",
        BODY + "\nchecked,,\n",
        BODY.replace("b,1,10", "a total,7,60\nb,1,10") + "b total,7,70\nGrand total,14,130\n",
        BODY.replace("b,1,10", "Subtotal,7,60\nb,1,10") + "Subtotal,7,70\n",
        BODY.replace("b,1,10", "# second day\nb,1,10"),
        BODY.replace("y\n", "y\nTotal,14,130\n"),
        BODY.replace("y\n", "y\n,Grad,Stunden\n"),
        BODY.replace("y\n", "y\n(type),[mg],[°C]\n"),
        NAMED + "Average,2.333,21.667\n",
        "x;y\n1,5;10\n2;30\n4;20\n1;10\n2;40\n4;20\nSumme;130\n",
        "x\nmg/L\n1\n2\n3\n4\n5\n7\n",
    ],
)
def test_rows_that_are_not_runs_are_left_out_aloud(tmp_path, text):
    rows, warned = read(tmp_path, text)
    assert rows == 6
    assert warned


@pytest.mark.parametrize(
    "text",
    [
        BODY + "Jumla,14,130\n",
        BODY + "Keskiarvo,2.33,21.7\n",
        BODY + ",14,130\n",
        NAMED + "Kokku,14,130\n",
        "x,y\n1,10\n2,30\n4,20\n1,10\n2,40\n4,20\n14,130\n",
        "s\na\nb\nc\nd\ne\nf\nAll of these were bought in May\n",
        BODY + "Total,15,170\n",
        BODY + "Media X,2.33,21.67\n",
        BODY + "Mean,2.33,21.67\nSD,1.37,11.69\n",
    ],
)
def test_a_row_that_only_looks_odd_is_kept_aloud(tmp_path, text):
    rows, warned = read(tmp_path, text)
    assert rows == 7
    assert warned


def test_a_frame_loses_no_row():
    frame = pd.DataFrame({"s": ["a", "b", "c", "Total"], "x": [1, 2, 4, 7]})
    with pytest.warns(aopt.AoptWarning, match="row.s. 3 kept as runs"):
        assert design(frame, "x").candidates == 4


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        BODY + "c,3,25\n",
        NAMED + "G,3,25\n",
        "x,y\n-1,-1\n-1,1\n1,-1\n1,1\n0,0\n",
        "s,x,y\ncorner,1,10\ncorner,1,30\ncorner,3,10\ncorner,3,30\ncentre,2,20\n",
        "s,x,y\nA,1,10\nB,1,30\nC,3,10\nD,3,30\nE,2,20\n",
        "s,x,y\nA,-1,-1\nB,-1,1\nC,1,-1\nD,1,1\nE,0,0\n",
        "x,y\n0,0\n1,0\n0,1\n1,1\n2,2\n",
        "x\n1\n2\n3\n6\n",
        "s,x\nA,0\nB,1\nC,2\nD,3\n",
        "s,x\npoor,1\naverage,2\ngood,4\npoor,2\naverage,1\ngood,3\n",
        "s\nnone\npartial\ntotal\n",
        "s\na\nb\n\nc\nd\n",
        "s\nwater\nethanol\nmethyl ethyl ketone\n",
        "s\nurea\ncompost\nmanure\nno fertiliser at all\n",
        "s,x\ncontrol,none\nurea,10\nlime,20\nash,40\n",
        "x\ncontrol\n10\n20\n30\n",
        "s,x,y\na,1,\nb,2,\nc,3,fragile\nd,4,\n",
    ],
)
def test_runs_are_kept_in_silence(tmp_path, text):
    assert read(tmp_path, text) == (len(text.split()) - 1 - text.count(" "), 0)


@pytest.mark.parametrize("text", ['a,b\r\n"1\n\n2",3\r\n\r\n,\r\n4,5', "a\n\n\nb\n", "é;1\r ; \r2;3\r"])
def test_rows_are_counted_as_they_are_parsed(monkeypatch, text):
    rows, delimiter = delimited.split(text, "t")
    for chunk in (1, 3, 100):
        monkeypatch.setattr(delimited, "_CHUNK", chunk)
        assert delimited.count_rows(text, delimiter) == len(rows)


def test_a_long_file_is_refused_from_its_top(tmp_path, monkeypatch):
    parse = delimited._parse

    def parse_only_the_top(text, *rest):
        if len(text) >= 2**20:
            pytest.fail("more than the top of the file was parsed")
        return parse(text, *rest)

    monkeypatch.setattr(delimited, "_parse", parse_only_the_top)
    (tmp_path / "t.csv").write_text("x\n" + "1\n2\n" * 1_000_000 + "3\n")
    with pytest.raises(aopt.TooLargeError, match="2,000,001 candidates are past the limit of 2,000,000"):
        design(tmp_path / "t.csv", "x")
