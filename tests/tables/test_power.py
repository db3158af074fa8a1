"""Power, the number of runs, and the report."""

import base64
import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader
from scipy import stats

import aopt
from aopt.tables import design, evaluate

CUPS = "80JM 100JL 100JS 80JL 80KM 80KS 100KS 100KM 80KL 100JM 100KL 80JS"
COFFEE = pd.DataFrame([(run[:-2], run[-2], run[-1]) for run in CUPS.split()], columns=["temp", "kind", "cup"])

pytestmark = pytest.mark.work_limits(search=1e8, annealing=1e8)


def power_of(plan, model, **options):
    return evaluate(plan, plan, model, **({"effect": 2} | options)).power


def test_the_example_of_skpr():
    power = power_of(COFFEE, "temp + kind + cup")
    assert [power["temp"], power["kind"], power["cup"]] == pytest.approx([0.8424665, 0.8424665, 0.5165386], abs=1e-7)


@pytest.fixture
def uneven():
    generator = np.random.default_rng(3)
    return pd.DataFrame({"x": generator.choice([10.0, 14, 30], 26), "g": generator.choice(list("abc"), 26)})


def test_units_coding_and_the_order_of_levels_do_not_matter(uneven):
    expected = list(power_of(uneven, "x * g + x^2").values())
    other = uneven.assign(x=2000 - uneven.x / 7, g=uneven.g.map({"a": "z", "b": "m", "c": "a"}))
    for model in ("x * g + I(x**2)", "coded(x) * C(g, contr.treatment) + x^2"):
        assert list(power_of(other, model, effect=6, noise_var=9).values()) == pytest.approx(expected)
    assert power_of(uneven, "0 + g + x")["g"] == pytest.approx(power_of(uneven, "g + x")["g"])


def rejections(X, tested, mean, generator, alpha):
    """Of the F test that drops these columns."""
    Y = mean[:, None] + generator.standard_normal((len(X), 20000))
    full, reduced = (np.sum((Y - Z @ np.linalg.lstsq(Z, Y)[0]) ** 2, axis=0) for Z in (X, np.delete(X, tested, 1)))
    degrees = len(X) - X.shape[1]
    return np.mean((reduced - full) / len(tested) / (full / degrees) > stats.f.isf(alpha, len(tested), degrees))


def test_against_a_simulation_with_runs_made(uneven):
    power = evaluate(uneven[:14], uneven, "x + g", done=uneven[14:], effect=1.2, alpha=0.1).power
    generator = np.random.default_rng(0)
    levels = pd.get_dummies(uneven.g).to_numpy(float)
    X = np.column_stack([np.ones(26), uneven.x, levels[:, 1:]])

    # The mean changes by the effect over the range of x.
    mean = 1.2 * uneven.x.to_numpy() / 20
    assert power["x"] == pytest.approx(rejections(X, [1], mean, generator, 0.1), abs=0.01)

    # Two levels of g differ by the effect, and the third lies where the test is least likely to notice them.
    def squares_left_without_g(level_means):
        return np.linalg.lstsq(X[:, :2], levels @ level_means)[1][0]

    patterns = []
    for third in np.linspace(0, 1.2, 7):
        patterns.extend(itertools.permutations([0, 1.2, third]))
    hardest = min(patterns, key=squares_left_without_g)
    assert power["g"] == pytest.approx(rejections(X, [2, 3], levels @ hardest, generator, 0.1), abs=0.01)


def test_a_split_plot_against_a_simulation():
    options = {"factor": ["w=0,1", "s=0,1"], "hard_to_change": "w", "whole_plots": 6, "variance_ratio": 0.5}
    result = design(None, "w * s", runs=24, effect=1.5, **options)
    w = result.sheet.w.to_numpy(float)[::4]
    generator = np.random.default_rng(0)
    means = (
        1.5 * w
        + np.sqrt(0.5) * generator.standard_normal((20000, 6))
        + generator.standard_normal((20000, 6, 4)).mean(2)
    )
    rejected = stats.ttest_ind(means[:, w == 0], means[:, w == 1], axis=1).pvalue < 0.05
    assert result.power["w"] == pytest.approx(rejected.mean(), abs=0.01)
    assert result.power["s"] == pytest.approx(stats.ncf.sf(stats.f.isf(0.05, 1, 16), 1, 16, 24 * 0.75**2))


def test_no_degrees_of_freedom():
    result = design(None, "a * b", runs=4, factor=["a=0,1", "b=0,1"], effect=1)
    assert set(result.to_dict()["power"].values()) == {None}
    assert "no degrees of freedom for error" in result.summary()


def test_the_fewest_runs_for_two_groups(command):
    """The textbook has 17 in each group for a difference of one standard deviation; 33 in all just fall short."""
    found = command("design", "--factor", "g=a,b", "--model", "g", "--effect", 1, "--power", 0.8)
    assert found["runs"] == 34
    assert list(found["power_by_runs"]) == ["32", "33", "34", "35", "36"]
    assert found["power_by_runs"]["33"] < 0.8 < found["power"]["g"] == pytest.approx(0.8070367)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--power 0.8", "--power needs --effect"),
        ("--effect 1", "--effect needs --runs"),
        ("--alpha 0.1 --runs 8", "--alpha needs --effect"),
        ("--effect 1 --power 80", "between 0 and 1"),
        ("--effect 1 --power 0.8 --max-runs 8", "does not work with --max-runs"),
        ("--effect 1 --power 0.8 --no-replicates", "exceeds the 10 distinct candidates"),
        ("--effect 1 --power 0.8 --hard-to-change w --whole-plots 4", "add whole plots"),
        ("--effect 0.001 --power 0.8", "the limit on runs"),
        ("--runs 8 --report page.pdf", "must end in .html"),
    ],
)
def test_refusals(command, flags, message):
    assert message in command("design", "--factor", "w=0,1", "--factor", "s=0:1:5", "--model", "w + s", *flags.split())


def test_the_aliasing_of_plackett_and_burmans_plan():
    result = design(None, ".", runs=12, factor=[f"x{i}=10,20" for i in range(11)])
    page = result.report()
    assert "495 of the 605 shares are not zero" in page
    assert set(re.findall(r"<td>[-+](0\.\d+)</td>", page)) == {"0.333"}
    assert "No two terms are correlated" in page


def test_the_page_in_a_browser(browser, command, tmp_path):
    hostile = "<img src=x onerror=document.title=1>$a"
    rows = itertools.product([hostile, "</table><script>"], [1, 2, 3])
    pd.DataFrame(rows, columns=["<b>kind</b>", "cost"]).to_csv("table.csv", index=False)
    arguments = ["design", "table.csv", "--model", "`<b>kind</b>` + cost", "--runs", "8", "--limit", "sum(cost) <= 14"]
    found = command(*arguments, "--effect", 2, "--report", "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    text = browser.find_element("tag name", "body").text
    assert browser.title == "Experimental plan"
    assert browser.get_log("browser") == []
    assert browser.execute_script("return document.querySelectorAll('script, b').length") == 0
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    for part in (hostile, "This plan is optimal", "cost 14 of 14", f"{found['power']['cost']:.3f}"):
        assert part in text
    assert command(*shlex.split(browser.find_element("tag name", "pre").text)[1:])["sheet"] == found["sheet"]
    (tmp_path / "page.pdf").write_bytes(base64.b64decode(browser.print_page()))
    assert "Run sheet" in "".join(page.extract_text() for page in PdfReader(tmp_path / "page.pdf").pages)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("0 + (a + b + c)^2", {"mixture": "a,b,c", "runs": 9, "effect": 3, "region": True}),
        ("a * exp(-k * t)", {"factor": "t=0:9", "nonlinear": True, "guess": "a=1,k=1:2"}),
        ("quad(x)", {"factor": "x=0:1:5", "criterion": "c", "at": "x=0.5", "runs": 3, "effect": 1}),
        ("1", {"factor": "x=0,1", "runs": 2}),
    ],
)
def test_a_page_for_other_kinds_of_plan(model, options):
    result = design(None, model, **options)
    assert result.summary().splitlines()[2] in result.report()
    assert result.report() == result.report()
    with pytest.raises(aopt.InputError, match="folder does not exist"):
        result.save(report="nowhere/page.html")
