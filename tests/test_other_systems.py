"""Windows and Apple silicon cannot run here, so each test imitates the one way in which they differ."""

import errno
import io
import shlex
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest

from aopt import cli
from aopt.errors import InputError
from aopt.sheets.writing import check_outputs
from aopt.system import kernel_cache, threads
from aopt.system.compiled import compiled
from aopt.system.quoting import shell_word
from aopt.tables import design


@pytest.mark.parametrize("hill", [0.7, 2, 5, 15])
def test_a_hill_curve_at_dose_zero_needs_no_long_double(monkeypatch, hill):
    options = {"factor": "dose=0:100:11", "nonlinear": True, "guess": f"e0=0,emax=1,ed50=30,h={hill}", "criterion": "D"}
    expected = design(None, "e0 + emax * dose^h / (dose^h + ed50^h)", **options).value
    monkeypatch.setattr(np, "longdouble", np.float64)
    assert design(None, "e0 + emax / (1 + (ed50 / dose)^h)", **options).value == pytest.approx(expected, rel=1e-7)


@pytest.fixture
def forbidden(monkeypatch):
    """An access list forbids every new file, and `tempfile` would retry almost for ever."""
    usual = Path.open

    def refusing(path, mode="r", *rest, **options):
        if "x" in mode:
            raise PermissionError(errno.EACCES, "Permission denied")
        return usual(path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", refusing)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("tempfile would hang"))


@pytest.mark.usefixtures("forbidden")
def test_a_forbidden_folder_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="Permission denied"):
        check_outputs(tmp_path / "runs.csv", None, [])


def doubled(x):
    return 2 * x


@pytest.mark.usefixtures("forbidden")
def test_code_compiles_without_a_cache_if_every_folder_is_forbidden():
    assert compiled(doubled)(2) == 4


def test_a_terminal_hears_once_that_code_is_compiled(monkeypatch, tmp_path):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    kernel_cache._announce_compiling.cache_clear()
    kernel = compiled(doubled)
    kernel(2)
    kernel(2.0)
    assert terminal.getvalue().count("only once") == 1


@pytest.mark.parametrize("word", ["y ~ quad(a, b)", "drug == 'A'", "x^2<3", "Temp (°C)", "50%", 'a"b', "$x `y`", ""])
def test_a_posix_shell_reads_back_what_we_print(word):
    assert shlex.split(shell_word(word)) == [word]


@pytest.mark.parametrize(
    ("word", "quoted"),
    [("a + b^2", '"a + b^2"'), ("`a`<3", '"`a`<3"'), (r"C:\my runs\a.csv", r'"C:\my runs\a.csv"'), ('"A"', r'"\"A\""')],
)
def test_windows_gets_double_quotes(monkeypatch, word, quoted):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_word(word) == quoted


@pytest.mark.parametrize("command", ["design", "evaluate", "fit"])
def test_the_help_shows_no_single_quotes_around_a_formula(capsys, command):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    assert "as '" not in " ".join(capsys.readouterr().out.split())


def test_a_closed_pipe_on_windows_is_no_error(monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(InputError):
        cli._print("text")
    monkeypatch.setattr(sys, "platform", "win32")
    cli._print("text")


def test_the_wait_for_a_linear_program_has_a_timeout_so_that_ctrl_c_acts(monkeypatch):
    timeouts = []
    may_end = threading.Event()
    usual = threading.Thread.join

    def join(thread, timeout=None):
        timeouts.append(timeout)
        may_end.set()
        usual(thread, timeout)

    monkeypatch.setattr(threading.Thread, "join", join)
    threads.in_fresh_thread(may_end.wait)
    assert timeouts
    assert None not in timeouts
