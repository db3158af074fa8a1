"""Tables on which a rank or a limit is easily misjudged. The right values are from enumeration in exact fractions."""

import shlex
import shutil

import pytest

CUBIC, SQUARE = "--model 'x + I(x**2) + I(x**3)'", "--model 'x + I(x**2)'"


@pytest.fixture
def aopt(root, command, tmp_path):
    shutil.copytree(root / "tests/cases", tmp_path, dirs_exist_ok=True)
    return lambda line: command(*shlex.split(line))


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (f"design doses.csv {CUBIC} --runs 4 --criterion c --at x=1 --done doses_done.csv", 1 / 5),
        (f"design doses.csv {CUBIC} --runs 4 --criterion c --at x=1 --done doses_done.csv --noise-var 3", 3 / 5),
        (
            "design weak.csv --model '(a+b+c)**2+a^2+b^2+c^2' --runs 6 --criterion D --prior-var 1e10 --prove",
            267.400843,
        ),
        (f"design cost.csv {SQUARE} --runs 7 --limit 'sum(material + labour) <= 2.1'", 4 / 9),
        (
            "evaluate years_plan.csv --candidates years.csv --model 'year + I(year**2)' --criterion c --at year=2024",
            1 / 3,
        ),
    ],
)
def test_the_optimum(aopt, line, value):
    result = aopt(line)
    assert result["optimal"]
    assert result["value"] == pytest.approx(value, rel=1e-7)


def test_no_three_runs_estimate_a_cubics_slope(aopt):
    assert "no plan exists" in aopt(f"design slope.csv {CUBIC} --criterion c --contrast x --runs 3")


@pytest.mark.parametrize("price", ["1e15", "999999999"])
@pytest.mark.parametrize("size", ["--runs 10 --limit 'sum(cost) <= 25'", "--limit 'sum(cost) <= 2.5'"])
def test_a_prohibitive_price(aopt, tmp_path, price, size):
    table = tmp_path / "prohibitive.csv"
    table.write_text(table.read_text().replace("1e15", price))
    result = aopt(f"design prohibitive.csv {SQUARE} {size}")
    (limit,) = result["limits"]
    assert result["optimal"]
    assert limit["used"] <= limit["high"] * (1 + 1e-9)
    assert "-0.7" not in str(result["sheet"])


@pytest.mark.parametrize("plan", ["repeats.csv", "ends.csv --done ends_done.csv"])
def test_a_repeat_breaks_no_replicates(aopt, plan):
    result = aopt(f"evaluate {plan} --candidates line.csv --model x --no-replicates")
    assert not result["optimal"]
    assert [(use["label"], use["broken"]) for use in result["limits"]] == [("replicates", True)]
