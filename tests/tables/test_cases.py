"""Inputs like those that users of design tools report, each with its right result. The files are in tests/cases."""

import shlex
import shutil

import openpyxl
import pytest

SQUARE = "--factor a=-1:1:3 --factor b=-1:1:3 --model 'quad(a,b)'"
SURFACE = "--model 's+quad(temp,time)'"
# Five shares of at most 0.05 in steps of 0.01 have 6**5 combinations. The centres of that cube's 80 edges, its 10
# facets and itself lie between those steps.
NARROW = " ".join(f"--where '{name} <= 0.05'" for name in "abdef")


@pytest.fixture
def case(command, root, tmp_path):
    shutil.copytree(root / "tests/cases", tmp_path, dirs_exist_ok=True)

    def run(line):
        if line.startswith("evaluate"):
            return command(*shlex.split(line))
        return command("design", *shlex.split(line))

    return run


@pytest.mark.parametrize(
    ("line", "expected", "warning"),
    [
        ("--factor x=1,2,4,8,16 --model 'log(x) + log(x)^2' --runs 6", {"value": 0.44375}, None),
        ("--factor T=1:5:5 --model 'I(1/T)' --runs 4", {"value": 0.413628}, None),
        ("--factor a=1:5:5 --factor b=1:5:5 --model a/b", {"parameters": 3}, "means nesting"),
        ("evaluate plan3.csv --factor x=0:4:5 --model 'x + I((x-np.mean(x))**2)'", {"value": 26.2}, None),
        ("evaluate plan3.csv --factor x=0:4:5 --model 'x + I(center(x)*center(x))'", {"value": 26.2}, None),
        ("evaluate plan3.csv --factor x=0:4:5 --model 'x + I(((x - min(x)) / sd(x))^2)'", {"value": 26.2}, None),
        ("total_id.csv --model 'quad(temp,time)' --runs 7", {"candidates": 9}, "row(s) 11 left out as a total"),
        ("mean.csv --model s+temp+time", {"candidates": 18}, "row(s) 20 left out"),
        ("footnote_cat.csv --model s", {"candidates": 3}, "row(s) 6 left out as a note"),
        ("evaluate plan_total.csv --candidates base.csv --model temp+time", {"runs": 4, "value": 7 / 12}, "row(s) 6"),
        ("evaluate plan_typo.csv --candidates base.csv --model temp+time", {"outside": 1}, "row 2, temp = 6000"),
        ("--factor t=60:100:5 --model t --done coded.csv --runs 2", {}, "row 2, t = -1 (60 to 100)"),
        (f"evaluate ccd.csv {SQUARE}", {"outside": 4}, "outside the candidates' range"),
        (
            "evaluate forbidden.csv --factor a=0:1:3 --factor b=0:1:3 --where 'a+b<=1' --model a+b",
            {"outside": 1},
            "row(s) 5 break the filter",
        ),
        ("durations.xlsx --model 'quad(t)'", {"parameters": 3}, None),
        ("times.csv --model 'quad(t)'", {"parameters": 3}, None),
        ("dates.csv --model 'quad(day)' --where \"day > '2026-03-01'\"", {"parameters": 3, "candidates": 6}, None),
        ("dates.csv --model day", {"parameters": 7}, None),
        ("base.csv --model 'y ~ s+temp+time' --done failed.csv --runs 1", {"value": 0.625}, "row(s) 4 have no result"),
        ("--factor 'x=1 2 3' --factor z=0,1 --model x+z", {"candidates": 6}, None),
        ("--factor 'x=a b' --factor z=0,1 --model x+z", {"candidates": 2}, "has the one level 'a b'"),
        ("evaluate proportion.csv --factor x=-1:1:21 --model 'quad(x)'", {"runs": 3}, "column 'Proportion'"),
        ("missing.csv --model kind+size+grade", {"candidates": 5}, "2 row(s) left out"),
        ("capitals.csv --model solvent+temp", {"parameters": 3}, None),
        ("bool.csv --model stir+x --done bool_done.csv", {"parameters": 3}, None),
        ("bool.csv --model x --where 'stir == True'", {"candidates": 3}, None),
        ("bool.csv --model x --where '!stir && x > 1'", {"candidates": 2}, None),
        ("percent.csv --model 'quad(conc)' --where 'conc <= 20%'", {"parameters": 3, "candidates": 4}, None),
        ("evaluate rtable.txt --factor x=-1:1:3 --factor s=u,v --model x+s", {"runs": 4}, None),
        ("r_table.tsv --model '~ .^2'", {"parameters": 7}, None),
        ("base.csv --model 'time ~ .'", {"parameters": 3}, None),
        ("base.csv --model 'quad(.)'", {"parameters": 9}, None),
        ("base.csv --model 'factor(temp) + as.factor(time)'", {"parameters": 5}, None),
        ("--factor a=1,2 --factor b=0:1:3 --model 'quad(a,b)' --criterion A", {"parameters": 5}, None),
        ("--factor a=1,2 --factor b=0:1:3 --model 'a*b + quad(b)' --criterion A", {"parameters": 5}, None),
        ("base.csv --model 'quad(temp) + s*temp + temp^2'", {"parameters": 5}, None),
        ("shelf.csv --model p+q --done shelf_done.csv --runs 2", {"runs": 2}, None),
        (f"--mixture a,b,c,d,e,f --mixture-steps 100 {NARROW} --model 0+.", {"candidates": 6**5 + 80 + 10 + 1}, None),
        ("rounded.csv --model a+b+c --runs 3", {"parameters": 3}, "aliased"),
        ("rounded.csv --model 0+a+b+c --runs 3", {"parameters": 3}, None),
        (
            "coating_gbk.csv --model 'Primer + quad(Cure temp (°C), Cure time (min))' --encoding gbk",
            {"candidates": 37},
            None,
        ),
    ],
)
def test_right_results(case, line, expected, warning):
    found = case(line)
    assert isinstance(found, dict), found
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=2e-6)
    warnings = [text for text in found["warnings"] if not (line.startswith("evaluate") and "criterion A" in text)]
    if warning:
        assert len(warnings) == 1, warnings
        assert warning in warnings[0]
    else:
        assert warnings == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("thousands_one.csv --model rpm", "--decimal"),
        ("--factor x=0:4:5 --model 'bs(x,df=3)' --done wide.csv", "wide.csv, row 2, column 'x' is -1"),
        ("--factor a=1,2,3 --factor c=1,2 --where 'a %in% c(1,3)' --model a", "a in [1, 3]"),
        ("coating_gbk.csv --model Temperature", "--encoding"),
        ("--factor x=0:4:5 --model 'x + np.cumsum(x)'", "depend on the other rows"),
        ("--factor x=0:4:5 --model 'I(x - np.nanmean(x))'", "depend on the other rows"),
        ("--factor x=60-100 --model x", "looks like a range"),
        ("base.csv --model temp --region", "--region needs"),
    ],
)
def test_refusals(case, line, message):
    assert message in case(line)


@pytest.mark.parametrize("file", ["merged_down.xlsx", "merged_two_row.xlsx", "units.csv", "r_table.tsv"])
def test_layouts_give_the_plain_result(case, file):
    found, plain = case(f"{file} {SURFACE}"), case(f"base.csv {SURFACE}")
    assert (found["value"], found["candidates"]) == (pytest.approx(plain["value"]), 18)


@pytest.mark.parametrize("out", ["s.csv", "s.xlsx"])
@pytest.mark.parametrize(
    ("file", "model"),
    [
        ("float3.csv", "C(x)"),
        ("durations.xlsx", "quad(t)"),
        ("times.csv", "t"),
        ("dates.csv", "quad(day)"),
        ("percent.xlsx", "quad(conc)"),
        ("percent.csv", "C(conc)"),
        ("bool.csv", "stir * x"),
    ],
)
def test_our_sheets_read_back(case, file, model, out):
    made = case(f"{file} --model '{model}' --runs 8 --out {out}")
    again = case(f"evaluate {out} --candidates {file} --model '{model}'")
    assert (again["value"], again["outside"], again["warnings"]) == (pytest.approx(made["value"]), 0, [])


def test_numbers_match_to_twelve_digits(case):
    case("float3.csv --model 'C(x)' --runs 3 --out s.xlsx")
    assert "exceeds the 0 distinct candidates" in case("float3.csv --model x --runs 1 --no-replicates --done s.xlsx")


def test_a_response_does_not_make_a_row_distinct(case):
    sheet = case("measured.csv --model 'yield ~ x' --runs 4 --no-replicates")["sheet"]
    assert sorted(row[1] for row in sheet) == list("0123")


@pytest.mark.parametrize("file", ["percent.csv", "percent.xlsx"])
def test_sheets_show_percentages(case, file):
    assert "5%" in [row[1] for row in case(f"{file} --model 'quad(conc)' --runs 3 --out s.xlsx")["sheet"]]
    cell = min(openpyxl.load_workbook("s.xlsx").active["B"][1:], key=lambda cell: cell.value)
    assert (cell.value, cell.number_format) == (0.05, "0%")


def test_a_grid_points_to_the_region(case):
    assert "--region" in case(f"{SQUARE} --runs 12")["notes"][0]
    assert case(f"{SQUARE} --runs 12 --region")["value"] == pytest.approx(0.30277778)
