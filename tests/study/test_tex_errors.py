"""A TeX error names its file, its line and its cause."""

import pytest

from aopt.errors import InputError
from aopt.study.manuscript.engine import tex_command
from aopt.study.manuscript.typesetting import typeset

pytestmark = pytest.mark.skipif(tex_command() is None, reason="needs TeX")

MAIN = r"""\documentclass{article}
\newcommand{\result}[1]{\errmessage{No result named '#1'}}
\begin{document}
\cite{known}
\input{parts/intro}
\bibliographystyle{plain}\bibliography{references}
\end{document}
"""
ENTRY = "@misc{known,\n  title = {A title},\n  year = {2000}\n}\n"


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        ("one\n\\emhp{x}", ENTRY, r"parts/intro.tex, line 2: Undefined control sequence \emhp"),
        ("\\textbf{one\n\\emhp{x}\nthree}", ENTRY, r"parts/intro.tex, line 2: Undefined control sequence \emhp"),
        ("one\ntwo \\result{gian}", ENTRY, "parts/intro.tex, line 2: No result named 'gian'"),
        ("one\ntwo\na_b", ENTRY, "parts/intro.tex, line 3: Missing $ inserted, at: a_"),
        ("one\n\\input{absent}", ENTRY, "parts/intro.tex, line 2: LaTeX Error: File `absent.tex' not found"),
        ("one\n\\ref{sec:gone}", ENTRY, "parts/intro.tex, line 2: Reference 'sec:gone' is undefined"),
        ("one\n\\cite{unknown}", ENTRY, "parts/intro.tex, line 2: Citation 'unknown' is undefined"),
        ("one", ENTRY.replace("title},", "title}"), "references.bib, line 3: BibTeX says: I was expecting"),
    ],
)
def test_the_first_fault_is_named(tmp_path, text, entry, message):
    files = {"main.tex": MAIN, "parts/intro.tex": f"{text}\n", "references.bib": entry}
    (tmp_path / "parts").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    setting = {"names": list(files), "commit": "", "flags": "", "figures": {}}
    with pytest.raises(InputError) as error, typeset([tmp_path / name for name in files], [], setting):
        pass
    assert str(error.value).startswith(message)
