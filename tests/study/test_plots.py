import shutil
import subprocess
import unicodedata

import pandas as pd
import pytest

from aopt.study.plots import style, timing


@pytest.mark.parametrize(("instances", "cells"), [(3, 3), (5, 6)])
def test_a_free_cell_holds_the_legend(instances, cells):
    frame = pd.DataFrame({"instance": list("abcde"[:instances]), "solver": "mul", "seconds": 1.0, "epsilon": 0.1})
    figure = timing.accuracy(frame.assign(m=9, n=2), style.titled(["mul"], {}))
    assert len(figure.axes) == cells
    assert (len(figure.legends), figure.axes[-1].get_legend() is not None) == (cells == instances, cells > instances)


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
