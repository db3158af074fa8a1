import shutil
import subprocess
import unicodedata

import legibility
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

from aopt.errors import InputError
from aopt.study.plots import convergence, style, style_sheets, timing
from aopt.study.plots.build import Build


@pytest.fixture(autouse=True)
def outside_a_build(monkeypatch):
    monkeypatch.setattr(style_sheets.STATE, "is_applied", False)
    monkeypatch.setattr(style_sheets.STATE, "formats", ())
    with mpl.rc_context():
        mpl.rcdefaults()
        yield


@pytest.mark.parametrize(("instances", "cells"), [(3, 3), (5, 6)])
def test_a_free_cell_holds_the_legend(instances, cells):
    frame = pd.DataFrame({"instance": list("abcde"[:instances]), "solver": "mul", "seconds": 1.0, "epsilon": 0.1})
    figure = timing.accuracy(frame.assign(m=9, n=2), style.titled(["mul"], {}))
    assert len(figure.axes) == cells
    assert (len(figure.legends), figure.axes[-1].get_legend() is not None) == (cells == instances, cells > instances)


def test_a_style_that_asks_for_a_tight_layout_does_not_undo_ours(tmp_path):
    figure, axes = style.panels(1, 1, 2)
    figure.colorbar(axes[0, 0].imshow([[0, 1]]))
    mpl.rcParams["figure.autolayout"] = True
    style.save(figure, str(tmp_path / "map"))
    assert figure.get_layout_engine() is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", ["ABCD-cy, $1 (50%)", "_a", "20 °C", "é", "$1 < $2"])
def test_a_label_keeps_its_signs(caplog, label):
    figure, axes = style.panels(1, 1, 2)
    axes[0, 0].plot([style.plain(label)], [1], **style.solver_styles(style.titled([label], {}))[label])
    axes[0, 0].set(title=style.title(label, 3, 2), ylabel=r"$\log_{10}\varepsilon$")
    style.legend(figure)
    style.picture(figure, None, "")
    assert not caplog.records


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs Poppler")
def test_a_figures_text_can_be_copied(tmp_path):
    figure, axes = style.panels(1, 1, 2)
    axes[0, 0].set(xlim=(-2, 0), xticks=[-1], xlabel=r"$\rho - \varepsilon$ at 20 °C")
    style.save(figure, str(tmp_path / "figure"))
    text = subprocess.check_output(["pdftotext", tmp_path / "figure.pdf", "-"], encoding="utf-8")
    plain = unicodedata.normalize("NFKC", text).replace(" ", "")
    assert "\N{MINUS SIGN}1" in plain
    assert "\N{GREEK SMALL LETTER RHO}\N{MINUS SIGN}\N{GREEK SMALL LETTER EPSILON}at20°C" in plain


def test_the_authors_sheet_lies_over_ours_and_the_width_over_both(tmp_path):
    (tmp_path / "mine").write_text("font.size: 11\nfigure.figsize: 5, 4\naxes.prop_cycle: cycler(color=['red'])\n")
    style.use(str(tmp_path / "mine"), width=3.3)
    figure, axes = style.panels(1, 1, 2)
    assert figure.get_figwidth() == 3.3
    assert axes[0, 0].title.get_fontsize() == 11
    assert not axes[0, 0].spines.top.get_visible()
    assert style.solver_styles(style.titled(["mul"], {}))["mul"]["color"] == "#ff0000"


def test_what_a_notebook_sets_wins_in_a_build_even_if_it_is_matplotlibs_default():
    style.use()
    mpl.rcParams["font.size"] = 10
    assert style.panels(1, 1, 2)[1][0, 0].title.get_fontsize() == 10


def test_what_a_notebook_sets_wins_outside_a_build():
    mpl.rcParams["font.size"] = 14
    panel = style.panels(1, 1, 2)[1][0, 0]
    assert panel.title.get_fontsize() == 14
    assert not panel.spines.top.get_visible()


@pytest.mark.parametrize(("line", "cause"), [("font.sise: 9", "font.sise"), ("font.size: big", "big"), ("9", "colon")])
def test_a_line_that_matplotlib_would_skip_is_refused(tmp_path, line, cause):
    (tmp_path / "mine").write_text(f"{line}\n")
    with pytest.raises(InputError, match=f"^the style sheet is not valid: .*{cause}"):
        style_sheets.require_valid(str(tmp_path / "mine"))


def test_the_numbers_of_a_figure_without_a_table_are_read_from_it(tmp_path):
    figure, (left, right) = style.wrapped_panels(2, 2)
    left.plot([1, 2], [3, 4], label="line")
    left.axhline(9)
    right.barh(["a", "b"], [5, 6], label="bars")
    style.save(figure, str(tmp_path / "figure"))
    assert (tmp_path / "figure.csv").read_text().split() == [
        "panel,series,x,y", "1,line,1.0,3.0", "1,line,2.0,4.0", "2,bars,5.0,a", "2,bars,6.0,b"
    ]  # fmt: skip


@pytest.mark.parametrize("ending", ["svg", "eps", "tiff", "jpg"])
def test_each_format_is_written(tmp_path, ending):
    style.use(formats=[ending])
    style.save(style.panels(1, 1, 1)[0], str(tmp_path / "figure"))
    assert {path.suffix[1:] for path in tmp_path.iterdir()} == {"pdf", "png", "csv", ending}


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("ends", [(1, 300), (35, 100), (343, 500), (0.02, 0.5), (1e-12, 1), (7, 7)])
def test_a_small_panel_has_three_ticks_whatever_it_spans(scale, ends):
    style.use(width=3.3)
    figure, panels = style.wrapped_panels(2, 1)
    for panel in panels:
        panel.plot(ends, ends)
        panel.set(xscale=scale, yscale=scale)
    style.finish(figure)
    assert legibility.faults(figure, 9) == []


@pytest.mark.parametrize(("width", "points"), [(3.3, 9), (None, 9), (None, 11), (3.3, 11)])
def test_four_instances_with_long_names_and_nine_solvers_reflow(width, points):
    style.use(width=width)
    mpl.rcParams["font.size"] = points
    names = [f"correlated candidates, rho=0.{digit}" for digit in range(4)]
    solvers = [f"heavy ball beta=0.{digit}" for digit in range(9)]
    curves = pd.MultiIndex.from_product(
        [names, solvers, range(301)], names=["instance", "solver", "iteration"]
    ).to_frame(index=False)
    for band in ("low", "median", "high"):
        curves[f"inefficiency_{band}"] = curves[f"epsilon_{band}"] = np.exp(-curves.iteration / 20)
        curves[f"support_{band}"] = 100 - curves.iteration / 5
    references = pd.DataFrame({"instance": names, "resolution": 1e-12, "support": 35})
    figure = convergence.convergence(curves, references, names, style.titled(solvers, {}))
    assert legibility.faults(figure, points) == []


def test_the_judge_of_legibility_can_fail():
    style.use(width=2)
    figure, axes = style.panels(1, 2, 1)
    for panel in axes[0]:
        panel.set(title="a title that is far too long", yticks=[0])
    found = " ".join(legibility.faults(figure, 11))
    assert [fault for fault in ("overlaps", "clipped", "1 ticks", "has 9.0 points") if fault not in found] == []


def test_a_notebook_run_by_hand_says_which_results_it_reads(tmp_path, monkeypatch, capsys):
    (tmp_path / "results").mkdir()
    monkeypatch.chdir(tmp_path)
    Build()
    assert capsys.readouterr().out.startswith(f"Reading {tmp_path / 'results'}.")
