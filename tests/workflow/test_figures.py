"""The figures follow the config's style and width, and each has its numbers beside it."""

import shutil
import tarfile

import legibility
import matplotlib as mpl
import pandas as pd
import pypdf
import pytest
from checkout import TINY, job_counts, pdf_text

from aopt.study.analysis.costs import write_costs
from aopt.study.plots import style, style_sheets

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("width", "points"), [(3.3, 9), (None, 9), (None, 11)])
def test_every_figure_is_legible(built, tmp_path, monkeypatch, width, points):
    tables = shutil.copytree(built.results, tmp_path / "results") / "tables"
    write_costs(*(tables / f"{name}.parquet" for name in ("traces", "runs", "references", "costs")), tmp_path / "csv")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(style_sheets.STATE, "is_applied", False)
    with mpl.rc_context():
        style.use(width=width)
        mpl.rcParams["font.size"] = points
        figures = {name: legibility.figures_of(built.path / f"notebooks/{name}.py") for name in legibility.NOTEBOOKS}
        faults = {name: legibility.faults(figure, points) for name, (figure,) in figures.items()}
    assert {name: found for name, found in faults.items() if found} == {}


def test_a_figures_numbers_are_those_of_the_traces(built):
    drawn = pd.read_csv(built.results / "figures/convergence-random.csv")
    curve = drawn.query("solver == 'fista' and measure == 'inefficiency'").set_index("iteration")["median"]
    trace = pd.read_parquet(built.results / "tables/traces.parquet").query(
        "solver == 'fista' and instance == 'gauss(30, 4)'"
    )
    assert curve.to_dict() == pytest.approx(trace.set_index("iteration").inefficiency.to_dict(), rel=1e-12)


@pytest.mark.thorough
def test_the_settings_reach_the_paper_and_rerun_no_solver(rebuilt):
    rebuilt.write("mine.mplstyle", "font.size: 11\n")
    rebuilt.append("config/tiny.yaml", "figures: {style: mine.mplstyle, width: 3.3, formats: [svg], credit: false}\n")
    rebuilt.replace(
        "notebooks/sensors.py",
        "# %%\nfrom",
        "# %%\nimport matplotlib\nmatplotlib.rcParams['text.color'] = '#123456'\nfrom",
    )
    rules = job_counts(rebuilt.run("paper", "paper", "arxiv", *TINY))
    assert [rule for rule in rules if not rule.startswith("plot_")] == sorted(
        {"arxiv", "build_paper", "pack_arxiv", "paper"}, key=list(rules).index
    )
    assert float(pypdf.PdfReader(rebuilt.results / "figures/timing.pdf").pages[0].mediabox.width) == pytest.approx(
        3.3 * 72
    )
    assert "#123456" in (rebuilt.results / "figures/sensors.svg").read_text()
    assert "notebooks/" not in pdf_text(rebuilt.results / "paper.pdf")
    assert "`results/tiny/figures/sensors.csv`" in (rebuilt.results / "map.md").read_text()
    with tarfile.open(rebuilt.results / "arxiv.tar.gz") as package:
        assert "anc/figures/sensors.csv" in package.getnames()
    rebuilt.replace("mine.mplstyle", "11", "10")
    assert set(rebuilt.planned()) == set(rules) - {"arxiv", "pack_arxiv"}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("style: absent.mplstyle", "figures.style: there is no style sheet absent.mplstyle"),
        ("style: README.md", "the style sheet is not valid"),
        ("formats: [gif]", "figures.formats[0]: Input should be 'pdf', 'png', 'svg'"),
        ("width: 84", "figures.width: Input should be less than or equal to 20"),
    ],
)
def test_a_wrong_setting_gets_one_line_before_any_job(fresh, setting, cause):
    fresh.append("config/tiny.yaml", f"figures: {{{setting}}}\n")
    assert cause in fresh.run("paper", *TINY, fails=True).splitlines()[-1]
    assert not fresh.traces()
