"""What aopt.sty and the build do with an author's manuscript, from TeX to the package for arXiv."""

import tarfile
from contextlib import contextmanager

import pypdf
import pytest

from aopt.errors import InputError
from aopt.study.manuscript import records
from aopt.study.manuscript.engine import tex_command
from aopt.study.manuscript.typesetting import outside_files, typeset
from aopt.study.plots import style
from aopt.study.publishing.arxiv import pack_arxiv

pytestmark = pytest.mark.skipif(tex_command() is None, reason="needs TeX")
NUMBERS = r"\setresult{a: yes}{True}\setresult{no}{False}\setresult{unknown}{None}"


@contextmanager
def typesetting(tmp_path, body, preamble="", files=None, generated=(), **setting):
    main = rf"\documentclass{{article}}\usepackage{{aopt}}{preamble}\begin{{document}}{body}\end{{document}}"
    files = {"main.tex": main, **(files or {})}
    for name, content in (files | {"numbers.tex": NUMBERS}).items():
        (tmp_path / name).write_text(content)
    setting |= {"names": list(files), "commit": "", "flags": "", "figures": {}}
    with typeset([tmp_path / name for name in files], [tmp_path / "numbers.tex", *generated], setting) as folder:
        yield folder


def text_of(folder):
    return " ".join(pypdf.PdfReader(folder / "main.pdf").pages[0].extract_text().replace("\ufb01", "fi").split())


def test_a_finding_is_marked_and_listed_unless_all_its_checks_hold(tmp_path):
    body = "\\finding{a: yes}{One.} \\finding{a: yes,\n unknown}{Two.} \\finding{no, unknown}{Three.}"
    with typesetting(tmp_path, body) as folder:
        text = text_of(folder).replace(" ", "")
        warnings = list(records.warnings(folder))
    assert text.startswith("One.[Thisbuildcannotcheckthis:Two.][Thisbuilddoesnotfindthis:Three.]")
    assert warnings == [
        'the paper marks a sentence that this build cannot check: "Two." (a: yes, unknown)',
        'the paper marks a sentence that this build does not find: "Three." (no, unknown)',
    ]


def test_a_check_that_does_not_exist_is_an_error(tmp_path):
    with pytest.raises(InputError, match="No result named 'yes'"), typesetting(tmp_path, r"\finding{yes}{One.}"):
        pass


def test_a_substituted_font_is_no_error_and_the_date_is_that_of_the_commit(tmp_path):
    with typesetting(tmp_path, r"\today \section{The \textsc{Fista} method}", date=1_700_000_000) as folder:
        assert "November 14, 2023" in text_of(folder)


@pytest.mark.parametrize(("width", "warnings"), [(3.3, 0), (6.45, 1)])
def test_a_figure_that_must_shrink_a_lot_gets_a_warning(tmp_path, width, warnings):
    figure, _ = style.panels(1, 1, 1)
    figure.set_figwidth(width)
    style.save(figure, str(tmp_path / "mine"))
    with typesetting(tmp_path, r"\noindent\plot{mine}", generated=[tmp_path / "mine.pdf"]) as folder:
        assert len(list(records.warnings(folder))) == warnings


def test_files_named_by_an_absolute_path_are_among_those_read(tmp_path, tmp_path_factory):
    outside = tmp_path_factory.mktemp("outside")
    (outside / "library.bib").write_text("@misc{known, title = {A title}}")
    (outside / "part.tex").write_text(r"\cite{known}")
    body = rf"\input{{{outside}/part}}\bibliographystyle{{plain}}\bibliography{{{outside}/library}}"
    with typesetting(tmp_path, body) as folder:
        assert set(outside_files(folder)) == set(outside.iterdir())


def test_the_package_for_arxiv_has_the_index_and_a_personal_style_but_no_unused_bibliography(tmp_path, monkeypatch):
    (tmp_path / "texmf/tex/latex").mkdir(parents=True)
    (tmp_path / "texmf/tex/latex/personal.sty").write_text("")
    monkeypatch.setenv("TEXMFHOME", str(tmp_path / "texmf"))
    files = dict.fromkeys(("used.bib", "notes.bib"), "@misc{known, title = {A title}}")
    body = r"\cite{known}\index{word}\printindex\bibliographystyle{plain}\bibliography{used}"
    with typesetting(tmp_path, body, r"\usepackage{personal,makeidx}\makeindex", files) as folder:
        pack_arxiv(folder, ["main.tex", *files], ["numbers.tex"], [], tmp_path / "arxiv.tar.gz")
    with tarfile.open(tmp_path / "arxiv.tar.gz") as package:
        names = set(package.getnames()) - {"aopt.sty", "numbers.tex", "provenance.tex"}
    assert names == {"main.tex", "main.bbl", "main.ind", "personal.sty", "used.bib"}
