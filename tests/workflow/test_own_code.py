"""The paper stays right when someone adds their own solvers, helpers and notebooks."""

import numpy as np
import pytest
from checkout import TINY, pdf_text, snakemake

import aopt
from aopt.study import store
from aopt.study.experiments import recipes

pytestmark = [pytest.mark.slow, pytest.mark.thorough]

FAULTY = """import itertools
import time


def negative(problem, settings):
    weights = settings.first_weights(problem)
    for count in itertools.count():
        yield weights - (count == 5)


def raising(problem, settings):
    while True:
        yield settings.first_weights(problem)
        assert problem.m != 25, "not on a grid"


def hanging(problem, settings):
    yield settings.first_weights(problem)
    time.sleep(600 * (problem.m == 25))
"""
RELATIVE = """import importlib
from pathlib import Path

from .steps import SHRINK


def mine(problem, settings):
    shift = importlib.import_module("other" + ".shift").SHIFT + float(Path("table.txt").read_text())
    yield SHRINK * settings.first_weights(problem) + shift
"""
COMPILED = """import numba
import numpy as np
from helper import tilt


@numba.njit(cache=True)
def step(weights):
    return weights + tilt() * np.arange(len(weights))


def solver(problem, settings):
    yield step(settings.first_weights(problem))
"""
PARALLEL = """import joblib


def share(m):
    from helper import tilt

    return [1 + tilt() * i for i in range(m)]


def solver(problem, settings):
    yield joblib.Parallel(2)(joblib.delayed(share)(problem.m) for _ in range(2))[0]
"""
READING = """from pathlib import Path


def solver(problem, settings):
    tilt = float(Path("~/.cache/mine/tilt").expanduser().read_text())
    yield [1 + tilt * i for i in range(problem.m)]
"""
HELPER = "import numba\n\n\n@numba.njit(cache=True)\ndef tilt():\n    return 0.1\n"
TRACE = "results/tiny/traces/plain/seed-0/mine.parquet"


def register(checkout, module, *names):
    lines = "".join(f'    "{name}": "aopt.solvers.{module}:{name}",\n' for name in names)
    checkout.replace("src/aopt/solvers/registry.py", "METHODS = {\n", f"METHODS = {{\n{lines}")
    checkout.replace("config/tiny.yaml", "extensions:\n", "extensions:\n" + "".join(f"  - {name}\n" for name in names))


def test_failed_runs_are_marked_and_named_and_fail_verify(rebuilt):
    rebuilt.write("src/aopt/solvers/faulty.py", FAULTY)
    register(rebuilt, "faulty", "negative", "raising", "hanging")
    rebuilt.append("config/tiny.yaml", "run_seconds: 3\n")
    last_lines = rebuilt.run("paper", *TINY).splitlines()[-8:]

    runs = store.read_table(rebuilt.results / "tables/runs.parquet")[0]
    on_grid = runs[runs.instance == "quad(2, 5)"].set_index("solver").loc[["negative", "raising", "hanging"]]
    assert list(on_grid.status) == ["diverged", "error", "timeout"]
    assert list(on_grid.iterations) == [4, 0, 0]
    assert any("raising on quad(2, 5)" in line and "not on a grid" in line for line in last_lines)
    assert any("negative on the timed instance" in line for line in last_lines)
    text = pdf_text(rebuilt.results / "paper.pdf")
    assert "Some runs failed: those of negative on both problems" in text
    assert "diverged" in text.partition("Milliseconds to a duality bound")[2]
    assert "NOT REPRODUCED: these runs failed" in rebuilt.run("verify", *TINY, fails=True)
    assert rebuilt.planned("--config", "run_seconds=60")["run_solver"] == 1


def test_whatever_a_solver_imports_or_opens_is_recorded(fresh):
    fresh.write("src/aopt/solvers/mine.py", RELATIVE)
    fresh.write("src/aopt/solvers/steps.py", "SHRINK = 1\n")
    fresh.write("src/other/shift.py", "SHIFT = 1\n")
    fresh.write("table.txt", "1")
    register(fresh, "mine", "mine")
    target = "results/tiny/traces/plain/seed-0/mine.parquet"
    fresh.append("config/tiny.yaml", "more_instances: [{name: plain, kind: random, m: 9, n: 2}]\n")
    assert "out of date" not in fresh.run("paper", target, *TINY)

    files = ["src/aopt/solvers/steps.py", "src/other/shift.py", "table.txt"]
    for file in files:
        fresh.replace(file, "1", "2")
    (reason,) = fresh.reasons(target)
    assert [file for file in files if file in reason] == files


def test_comments_docstrings_and_unused_pins_rerun_nothing(rebuilt):
    rebuilt.append("src/aopt/core/problem.py", "# A comment.\n")
    rebuilt.append("workflow/scripts/run_solver.py", "# A comment.\n")
    rebuilt.replace("src/aopt/errors.py", "def suggestion(", "\n\ndef suggestion(")
    rebuilt.write(
        "src/aopt/solvers/mul.py", '"""Reworded. ' + (rebuilt.path / "src/aopt/solvers/mul.py").read_text()[3:]
    )
    rebuilt.append("requirements/workflow.txt", "unheard-of==1.0\n")
    assert rebuilt.planned() == {}


def test_a_notebook_with_magics_follows_its_code_and_data(rebuilt):
    rebuilt.write("table.txt", "1")
    rebuilt.append(
        "notebooks/sensors.py", '\n# %%\n# %matplotlib inline\n# copy the table first\nopen("table.txt").read()\n'
    )
    target = "results/tiny/figures/sensors.pdf"
    rebuilt.run("paper", target, *TINY)
    rebuilt.replace("table.txt", "1", "2")
    rebuilt.append("src/aopt/study/plots/layout.py", "EDITED = True\n")
    (reason,) = rebuilt.reasons(target)
    assert "table.txt" in reason
    assert "plots/layout.py" in reason


def use(checkout, solver):
    checkout.replace("config/tiny.yaml", "extensions:\n", f"extensions:\n  - {{name: mine, {solver}}}\n")
    checkout.append("config/tiny.yaml", "more_instances: [{name: plain, kind: random, m: 9, n: 2}]\n")


def value_with_tilt(checkout, tilt):
    problem = recipes.load(checkout.results / "instances/plain/seed-0.npz")[0]
    return aopt.value(problem, (weights := 1 + tilt * np.arange(9)) / weights.sum())


@pytest.mark.parametrize(("code", "scale"), [(COMPILED, 9), (PARALLEL, 1)], ids=["numba", "joblib"])
def test_an_edit_to_a_helper_gives_the_new_numbers(fresh, code, scale):
    fresh.write("mine/own.py", code)
    fresh.write("mine/helper.py", HELPER)
    use(fresh, "method: 'mine/own.py:solver'")
    fresh.run("paper", TRACE, *TINY)
    fresh.replace("mine/helper.py", "0.1", "0.7")
    fresh.run("paper", TRACE, *TINY)
    assert store.read_table(fresh.path / TRACE)[0].value[0] == pytest.approx(value_with_tilt(fresh, 0.7 * scale))


def test_data_in_the_home_folders_cache_is_seen(fresh):
    fresh.environment["HOME"] = str(fresh.path.parent)
    fresh.write("../.cache/mine/tilt", "0.1")
    fresh.write("own.py", READING)
    use(fresh, "method: 'own.py:solver'")
    fresh.run("paper", TRACE, *TINY)
    fresh.replace("../.cache/mine/tilt", "0.1", "0.7")
    assert fresh.reasons(TRACE) == [f"{fresh.path.parent}/.cache/mine/tilt, which it reads, has changed."]


def test_a_timed_program_gets_one_thread(fresh):
    fresh.write("own.sh", 'echo "$OMP_NUM_THREADS $VECLIB_MAXIMUM_THREADS $JULIA_NUM_THREADS" > threads.txt\n')
    use(fresh, "command: sh own.sh")
    timed = "timing={seconds: 0.01, instances: [{name: t, kind: random, m: 9, n: 2}]}"
    snakemake(fresh.path, "results/tiny/experiments/timing/t.parquet", *TINY, "--cores", 2, "--config", timed)
    assert (fresh.path / "threads.txt").read_text().split() == ["1", "1", "1"]


@pytest.mark.parametrize("death", ["kill -9 $$", "sh -c 'kill -9 $$'; exit $?"], ids=["itself", "its child"])
def test_a_program_that_the_system_kills_fails_its_job(fresh, death):
    fresh.write("own.sh", f"{death}\n")
    use(fresh, "command: sh own.sh")
    assert "the system killed the solver with SIGKILL" in fresh.run("paper", TRACE, *TINY, fails=True)
    assert not (fresh.path / TRACE).exists()


def test_an_edit_during_a_job_is_not_stamped_as_current(fresh):
    fresh.write("table.txt", "1")
    fresh.write("own.py", "def solver(problem, settings):\n    yield settings.first_weights(problem)\n")
    fresh.append("own.py", "    open('table.txt').read()\n    __import__('os').system('echo 1 >> table.txt')\n")
    use(fresh, "method: 'own.py:solver'")
    assert "already out of date" in fresh.run("paper", TRACE, *TINY).splitlines()[-1]
    assert fresh.planned(TRACE) == {"run_solver": 1}


def test_touch_says_that_it_has_no_effect(rebuilt):
    rebuilt.append("src/aopt/study/plots/layout.py", "EDITED = True\n")
    printed = rebuilt.run("paper", *TINY, "--touch")
    assert "--touch has no effect" in printed
    assert "Built" not in printed
    assert rebuilt.planned()["plot_sensors"] == 1


def test_results_of_an_earlier_release_are_recomputed_once_and_after_the_reason(fresh):
    fresh.run("restore", "tests/released/62e87ee/archive.tar.gz")
    arguments = ("paper", "--configfile", "tests/released/62e87ee/study.yaml")
    before, _, jobs = fresh.run(*arguments).partition("Job stats:")
    assert before.count("an earlier release made them") == 1
    assert "Built results/frozen/paper.pdf" in jobs
    assert "Nothing to be done" in fresh.run(*arguments)


def test_wide_floats_are_in_the_referees_map(rebuilt):
    before = (rebuilt.results / "map.md").read_text()
    for kind, file in (("figure", "paper/introduction.tex"), ("table", "paper/replication.tex")):
        rebuilt.replace(file, f"{{{kind}}}", f"{{{kind}*}}")
    rebuilt.run("paper", *TINY)
    assert (rebuilt.results / "map.md").read_text() == before
