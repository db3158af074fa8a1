"""The command does what was typed, or says why not. The files are in tests/cases."""

import argparse
import itertools
import json
import shlex
import shutil
import zipfile
from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.spatial import HalfspaceIntersection

from aopt import AoptWarning, InputError, TooLargeError, cli, tables
from aopt.sheets.reading import read_table
from aopt.sheets.table import cell_text
from aopt.study.config import Sheet

FANO = "--factor item=A,B,C,D,E,F,G --factor judge=p,q,r,s,t,u,v --model item+judge"


@pytest.fixture
def case(command, root, tmp_path):
    shutil.copytree(root / "tests/cases", tmp_path, dirs_exist_ok=True)

    def run(line):
        if line.startswith("evaluate"):
            return command(*shlex.split(line))
        return command("design", *shlex.split(line))

    return run


def column(result, name):
    return [row[result["columns"].index(name)] for row in result["sheet"]]


def flags():
    for name, parser in cli.build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            if action.option_strings and not isinstance(action, argparse._HelpAction):
                yield name, action


@pytest.mark.parametrize(("name", "action"), list(flags()), ids=lambda part: getattr(part, "dest", part))
def test_a_flag_given_twice_accumulates_or_is_refused_by_name(name, action):
    flag = action.option_strings[0]
    if action.nargs == 0:
        first, second = [], []
    else:
        values = list(action.choices or ["1", "2"])
        first, second = [values[0]], [values[1]]
    line = [name, "table"]
    if flag != "--model":
        line += ["--model", "x"]
    line += [flag, *first, flag, *second]
    try:
        assert getattr(cli.build_parser().parse_args(line), action.dest) == [*first, *second]
    except InputError as error:
        assert f"{flag} is given twice" in str(error)


def test_the_config_has_every_flag_of_design():
    wanted = {action.dest for name, action in flags() if name == "design"} - {"out", "plot", "report", "json"}
    assert wanted <= set(Sheet.model_fields)


def test_several_blocking_columns(case):
    result = case("samples.csv --model shift+kind --runs 8 --blocks sample --blocks shift --criterion D")
    assert len(set(column(result, "sample"))) == 8
    assert column(result, "shift") == ["am"] * 4 + ["pm"] * 4
    assert (result["value"], result["warnings"]) == (pytest.approx(0.125), [])
    assert "twice" in case("samples.csv --model shift --runs 8 --blocks shift --blocks SHIFT=4,4")


def test_every_done_table_counts(case):
    result = case("--factor x=0,1 --model x --done first.csv --done second.csv --runs 2")
    assert (result["value"], column(result, "run")) == (pytest.approx(1 / 3), [5, 6])
    request = Sheet(name="a", factor="x=0,1", model="x", done=["first.csv", "second.csv"], runs=2)
    assert request.files == ["first.csv", "second.csv"]
    assert tables.design(**request.model_dump(exclude={"name"})).value == pytest.approx(1 / 3)


def test_units_crossed_with_a_factor(case):
    result = case("mice.csv --factor diet=a,b --model diet+grams --runs 6 --blocks unit")
    assert sorted(column(result, "unit")) == ["m1", "m2", "m3", "m4", "m5", "m6"]
    assert result["warnings"] == []

    # Each mouse has two rows, one for each diet.
    candidates = np.column_stack([np.ones(12), np.tile([-1, 1], 6), np.repeat([19, 21, 22, 25, 26, 30], 2)])
    values = []
    for diets in itertools.product([0, 1], repeat=6):
        if len(set(diets)) == 2:
            X = candidates[2 * np.arange(6) + diets]
            values.append(np.trace(candidates @ np.linalg.solve(X.T @ X, candidates.T)) / 12)
    assert result["value"] == pytest.approx(min(values))


def test_a_condition_may_join_a_column_and_a_factor(case):
    assert case("mice.csv --factor dose=0.5,1.250 --where 'dose < 1 or grams > 25' --model dose")["candidates"] == 8


def test_a_factor_with_the_name_of_a_column_is_refused(case):
    assert "both a column of mice.csv and a factor" in case("mice.csv --factor grams=1,2 --model grams")


def test_blocks_within_replicates(case):
    line = "--factor rep=P,Q --factor blk=u,v --factor t=a,b --model rep/blk+t --runs 8 --blocks rep/blk --criterion D"
    result = case(line)
    blocks = list(zip(column(result, "rep"), column(result, "blk"), strict=True))
    assert blocks == sorted(blocks)
    assert set(Counter(blocks).values()) == {2}
    assert result["warnings"] == []


def test_a_balanced_incomplete_block_plan(case):
    assert case(f"evaluate fano.csv {FANO}")["value"] == pytest.approx(0.782313, abs=1e-6)
    assert case(f"{FANO} --runs 21 --blocks judge")["value"] == pytest.approx(0.782313, abs=1e-6)


@pytest.mark.parametrize(
    ("line", "expected", "warning"),
    [
        ("--factor x=-1,0,1 --factor day=1,2,3,4 --model day+quad(x) --runs 12 --blocks day", {}, "write C(day)"),
        ("--factor x=-1,0,1 --factor day=1,2,3,4 --model C(day)+quad(x) --runs 12 --blocks day", {}, None),
        ("--factor p=lo,hi --factor lot=L1,L2 --model p --runs 8 --blocks lot", {}, "not in the model"),
        ("nested.csv --model blk+trt --runs 8 --blocks rep --blocks blk", {}, None),
        ("solvents.csv --model solvent+temp --runs 2 --done centre.csv", {"value": 0.5}, None),
        ("--mixture a,b,c --where 'c <= 0.05*b' --model 0+a+b+c --runs 6 --criterion D", {"value": 3.80583}, None),
        ("--mixture a,b,c --where 'c/b <= 0.05' --where 'b > 0' --model 0+a+b+c", {}, None),
        ("evaluate single.csv --mixture a=0.2:0.7,b=0.2:0.7,c=0.1:0.6 --model 0+a+b+c", {"outside": 0}, None),
        ("near_level.csv --model solvent+temp", {}, "'water' and 'water.'"),
        ("--factor 's=a b,\uff41\uff42,A+,A-' --model s", {}, "kept apart: 'a b' and '\uff41\uff42';"),
        ("--factor x=1,2 --model x --limit 'sum(x) <= 500'", {}, "--max-runs N"),
        ("hidden_rows.xlsx --model temp+time", {"candidates": 12}, "3 row(s) are hidden"),
        ("long_hours.ods --model temp+quad(hold)", {"parameters": 4}, None),
        ("strict.xlsx --model temp+conc", {"candidates": 9}, None),
        ("odd_font.xlsx --model temp+conc", {"candidates": 9}, None),
        ("whole_sheet.xlsx --model temp+time", {"candidates": 12}, None),
        ("single.parquet --model temp+x --where 'x<=0.3'", {"candidates": 12}, None),
        ("indexed.parquet --model temp+time", {"candidates": 12}, None),
        ("lists.parquet --model temp+time --runs 4 --no-replicates --out s.xlsx", {"candidates": 12}, None),
    ],
)
def test_results_and_warnings(case, line, expected, warning):
    result = case(line)
    assert {key: result[key] for key in expected} == pytest.approx(expected, rel=2e-6)
    if warning:
        assert len(result["warnings"]) == 1
        assert warning in result["warnings"][0]
    else:
        assert result["warnings"] == []


def test_error_cells_in_the_runs_made(case):
    no_setting, no_result = case("--factor x=0,1,2,3 --model x --runs 2 --done error_row.xlsx")["warnings"]
    assert "1 row(s) left out for a missing value" in no_setting
    assert "row(s) 3 have no y, but count as made" in no_result


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--factor a=0:30 --factor b=0:30 --factor c=3:30 --where a+b+c==30 --model 0+a+b+c", "--mixture a,b,c=0.1:1"),
        ("--mixture a=10:60,b=20:70,c=5:20 --model 0+a+b+c", "--mixture a=0.1:0.6,b=0.2:0.7,c=0.05:0.2"),
        ("evaluate square.csv --model a+b", "--candidates"),
        ("nested.csv --model rep/blk+trt --runs 8 --blocks blk --criterion D", "write blk alone"),
        ("--factor x=1:3:3 --model quad(x) --runs 2", "--prior-var"),
        (
            "evaluate ends.csv --factor x=-1:1:3 --model quad(x)",
            "has 2 distinct setting(s), and this model needs at least 3",
        ),
        ("--factor x=0.5,2 --model x --runs 4 --limit 'sum(x) < 7'", "write <= or >="),
        ("--factor x=1,2 --model x --limit 'sum(x) >= 50'", "--max-runs"),
        ("hidden_sheet.xlsx --model temp+time", "not a column of hidden_sheet.xlsx#cands"),
    ],
)
def test_messages(case, line, message):
    assert message in case(line)


def test_strict_comparisons_of_counts(case):
    line = "--factor x=-1,0,1 --model x --runs 8 --limit"
    assert case(f"{line} 'count(x > 0) < 3'")["sheet"] == case(f"{line} 'count(x > 0) <= 2'")["sheet"]
    assert column(case(f"{line} '4 < count(x == 0)'"), "x").count("0") == 5


def test_summaries_read_well():
    blocks = tables.design(None, "C(day) + x", factor=["day=1:30:30", "x=0,1"], runs=60, blocks="day").summary()
    assert "blocks of day: 2 in each of 30, as asked" in blocks
    assert "binds" not in blocks
    assert "--region" not in blocks
    assert "x -1, at most 0" in tables.design(None, "x", factor="x=-1,1", runs=3, limit="sum(x) <= 0").summary()
    assert "use shares in steps of 1/10." in tables.design(None, "0+a+b", mixture="a,b", region=True).summary()


def test_a_narrow_component_has_a_middle_level(case):
    result = case("--mixture a=0.2:0.6,b=0.3:0.75,c=0.05:0.11 --model '0+(a+b+c)^2' --runs 8 --criterion D")
    assert result["value"] < 1.02 * 253.64


@pytest.mark.parametrize("seed", range(10))
def test_a_mixtures_candidates_hold_the_vertices_that_qhull_finds(seed):
    # Random ranges and three random conditions all leave room around one blend.
    rng = np.random.default_rng(seed)
    inside = rng.dirichlet(np.full(4, 9))
    low = (inside - 0.1).clip(0).round(3)
    high = (inside + 0.2).round(3)
    normals = rng.integers(-3, 4, (3, 4))
    bounds = (normals @ inside + 0.1).round(2)

    ranges = {name: (low[i], high[i]) for i, name in enumerate("abcd")}
    where = []
    for (a, b, c, d), bound in zip(normals, bounds, strict=True):
        where.append(f"{a}*a + {b}*b + {c}*c + {d}*d <= {bound}")
    candidates = tables.grid(mixture=ranges, where=where).to_numpy(float)

    # The region is G x <= h.
    G = np.vstack([normals, np.eye(4), -np.eye(4)])
    h = np.concatenate([bounds, high, -low])
    assert (candidates @ G.T <= h + 1e-9).all()

    # Qhull gets the region in the first three shares, with d = 1 - a - b - c.
    halfspaces = np.column_stack([G[:, :3] - G[:, 3:], G[:, 3] - h])
    for vertex in HalfspaceIntersection(halfspaces, inside[:3]).intersections:
        distances = np.abs(candidates[:, :3] - vertex).max(axis=1)
        assert distances.min() < 1e-9


def test_a_hidden_sheet_is_read_only_when_named(case):
    assert case("hidden_sheet.xlsx#old --model temp+time")["notes"] == ["Read the sheet 'old' of hidden_sheet.xlsx."]
    assert case("hidden_sheet.xlsx --model temp")["notes"] == ["Read the sheet 'cands' of hidden_sheet.xlsx."]


def test_single_precision_and_percentages_are_shown_as_meant(case):
    assert set(column(case("single.parquet --model temp+x --runs 4"), "x")) == {0.1, 0.3}
    assert set(column(case("strict.xlsx --model temp+conc --runs 4"), "conc")) == {"10%", "30%"}


def test_a_value_far_out_on_a_sheet_is_refused_whatever_the_file_declares(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFC1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    assert b"XFC1000000" in zipfile.ZipFile(tmp_path / "far.xlsx").read("xl/worksheets/sheet1.xml")
    with pytest.raises(TooLargeError, match="cells"):
        read_table(tmp_path / "far.xlsx", "table")


@pytest.mark.parametrize("suffix", ["xlsx", "csv", "tsv"])
@pytest.mark.parametrize("source", ["long_ids.parquet", "escapes.csv", "awkward.parquet"])
def test_what_is_written_reads_back_unchanged(case, source, suffix):
    texts = ["_x005F_x0041_", "_X000D_", "a\tb", 'say "x"', "007", "1e5", "a,b;c", "x\ny", "'q", "é", "TRUE ish", "#1"]
    ids = pd.array([*range(2**60, 2**60 + 11), None], dtype="Int64")
    pd.DataFrame({"temp": range(12), "time": [1, 5, 2] * 4, "_x0041_": texts, "id": ids}).to_parquet("awkward.parquet")
    result = case(f"{source} --model temp+time --runs 12 --no-replicates --out s.{suffix}")
    given, written = (read_table(path, "table").cells.map(cell_text) for path in (source, f"s.{suffix}"))
    assert sorted(map(tuple, written[given.columns].to_numpy())) == sorted(map(tuple, given.to_numpy()))
    assert json.dumps(result["warnings"]) == "[]"


@pytest.mark.parametrize(
    "text",
    ["+".join(["x"] * 20_000), "+".join(["x"] * 300), "(" * 60 + "x" + ")" * 60, "-" * 9000 + "x", "x" * 200_000],
    ids=["terms", "chain", "brackets", "signs", "characters"],
)
@pytest.mark.parametrize("place", ["--limit 'sum({}) <= 5' --model x", "--where '{} > 0' --model x", "--model 'I({})'"])
def test_a_text_past_the_limits_is_refused_by_its_start(command, text, place):
    message = command("design", "--factor", "x=1,2", "--runs", 2, *(word.format(text) for word in shlex.split(place)))
    assert "limit of" in message
    assert len(message) < 250


def test_texts_within_the_limits_work():
    total = "+".join(["x"] * 240)
    assert tables.design(
        None, f"I({total})", factor="x=1:3", where=f"{total} > 0", limit=f"sum({total}) <= 2e3", runs=3
    ).runs
    with pytest.warns(AoptWarning, match="more than once"):
        tables.design(
            None, "x", factor="x=0,1", done=[__file__.replace("tables/test_as_typed.py", "cases/first.csv")] * 2
        )
