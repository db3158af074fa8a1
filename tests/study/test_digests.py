"""What counts as a change of code, for a job's stamp and for the cache of machine code."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from aopt.study.tracking.digests import source_digest
from aopt.study.tracking.triggers import trigger
from aopt.system.fingerprint import fingerprint

SOURCE = '''"""A module."""
RATE = 0.5


def step(w, name="w"):
    """Take a step."""
    return f"{name!r:>{RATE}} {w * RATE}"  # a remark
'''


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("a remark", "another remark", True),
        ("Take a step.", "Take one\n    more step.", True),
        ('"""A module."""\n', "# Now a comment.\n\n", True),
        ('(w, name="w")', "(\n    w,\n    name='w',\n)", True),
        ("0.5", "0.25", False),
        ('name="w"', 'name="v"', False),
        ('name="w"', 'name=""', False),
        ("{w * RATE}", "{w / RATE}", False),
        ("    return", "    w = 0\n    return", False),
    ],
)
def test_only_what_code_does_is_digested(old, new, same):
    assert (source_digest(SOURCE.replace(old, new)) == source_digest(SOURCE)) == same


@pytest.mark.parametrize(("first", "second"), [("0", "0.0"), ("0", "False"), ("None", "0"), ("''", "b''")])
def test_constants_that_compare_equal_are_told_apart(first, second):
    assert source_digest(f"x = {first}") != source_digest(f"x = {second}")


def test_the_digest_of_code_is_the_same_in_every_python():
    assert source_digest(SOURCE) == "f1c934c7050737f4"


KERNEL = """
import types
from collections import namedtuple
import numpy as np
tuning = types.ModuleType("tuning")
tuning.USED, tuning.UNUSED = 1.0, 7.0
TABLE = np.arange(2000.0)
Pair = namedtuple("Pair", "low high")
def helper(x, shift=3):
    return Pair(x, shift).low * tuning.USED
def kernel(x):
    return sum([helper(y) for y in x]) + TABLE[5]
def other():
    return 11
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("7.0", "8.0", True),
        ("11", "12", True),
        ("1.0", "2.0", False),
        ("shift=3", "shift=4", False),
        ("low high", "high low", False),
        ("arange(2000.0)", "arange(2000.0); TABLE[1000] = 0", False),
        ("* tuning", "+ tuning", False),
    ],
)
def test_a_fingerprint_follows_all_that_a_kernel_uses(old, new, same):
    def of(source):
        names = {"__name__": "mine"}
        exec(source, names)
        return fingerprint(names["kernel"])

    assert (of(KERNEL.replace(old, new)) == of(KERNEL)) == same


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.caching.CompileResultCacheImpl",
        "numba.core.caching.CompileResultCacheImpl.rebuild = numba.core.caching.CompileResultCacheImpl.reduce = None",
    ],
)
def test_other_internals_in_numba_cost_only_speed(tmp_path, change):
    (tmp_path / "mine.py").write_text(
        "from aopt.system.compiled import compiled\n@compiled\ndef f(x):\n    return x + 1"
    )
    code = f"import numba.core.caching; {change}; import mine; print(mine.f(1))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "2\n"


@pytest.mark.parametrize("output", ["out/{n}.txt", "out/{n,\\d+}.txt", "out/{n,\\d{3}}.txt"])
def test_a_trigger_belongs_to_the_output_whatever_its_constraint(monkeypatch, output):
    monkeypatch.setenv("AOPT_PLANNER", "another process")
    assert "out/123.txt" in trigger(SimpleNamespace(output=[output]), {"n": "123"})
