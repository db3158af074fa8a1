"""Solvers, families and sweeps that a config takes from anywhere."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml

import aopt
from aopt.examples import gauss
from aopt.study import store
from aopt.study.config import load_study
from aopt.study.experiments import recipes, reference
from aopt.study.experiments.traces import trace
from aopt.study.jobs.executing import read_notebook
from aopt.study.jobs.trials import try_own_code
from aopt.study.plots.style import solver_styles, titled
from aopt.study.runs.supervisor import supervise
from aopt.study.runs.worker import Assignment
from aopt.system.addresses import load_function

CODE = """import numpy as np
from scipy.optimize import LinearConstraint

def even(problem, settings, speed=1):
    yield settings.first_weights(problem)

def returns(problem, settings):
    return settings.first_weights(problem)

def rows(seed, m, scale=1):
    return scale * np.random.default_rng(seed).normal(size=(m, 2))

def whole(seed):
    budget = LinearConstraint([1, 0], ub=2)
    return {"A": np.eye(2), "prior_cov": None, "noise_var": 3, "runs": 10, "constraints": budget}

def misspelt(seed):
    return {"A": np.eye(2), "prior": 1}

def broken(seed):
    return 1 / 0
"""


@pytest.fixture
def study_of(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(CODE)
    default = yaml.safe_load((root / "config/config.yaml").read_text(encoding="utf-8"))

    def build(**change):
        study = load_study(default | change)
        try_own_code(study, is_made=lambda file: False)
        return study

    return build


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"method": "own.py:evan"}, "no function 'evan'; did you mean 'even'?"),
        ({"method": "gone.py:even"}, "there is no file gone.py"),
        ({"method": "no_package.module:even"}, "No module named 'no_package'"),
        ({"method": "own.py:even", "options": {"sped": 2}}, "no option 'sped'; its options are: speed"),
        ({"method": "own.py:returns"}, "must yield its iterates"),
        ({"method": "own.py:even", "files": ["gone.txt"]}, "needs gone.txt, which does not exist"),
        ({"method": "fista", "sweep": {}}, "the sweep is empty"),
        ({"method": "fista", "sweep": {"eta": []}}, "the sweep over 'eta' needs a list"),
        ({"method": "fista", "sweep": {"eta": [2, 0.5]}}, "solvers[0]: eta must exceed 1"),
        ({"method": "fista", "sweep": {"eta": [2, 2]}}, "'a eta=2' is used twice"),
        ({"method": "mul", "command": "true"}, "not both"),
        ({"command": "no-such-program"}, "there is no program no-such-program"),
        ({"command": "sh mine/gone.sh"}, "there is no file mine/gone.sh"),
        ({"command": "sh -c 'echo hello'"}, "line 1 of the program's output should be 8 weights, but is 'hello'"),
    ],
)
def test_a_mistake_in_a_solver_gets_one_line(study_of, solver, message):
    with pytest.raises(aopt.InputError, match=rf"^[^\n]*{re.escape(message)}[^\n]*$"):
        study_of(solvers=[{"name": "a", **solver}])


def test_a_family_that_lacks_an_option_is_refused(study_of):
    with pytest.raises(aopt.InputError, match="needs the option 'm'"):
        study_of(instances=[{"name": "a", "kind": "own.py:rows"}])


@pytest.mark.parametrize(
    ("function", "message"), [("misspelt", "unknown key 'prior'"), ("broken", r"ZeroDivisionError.*own.py, line")]
)
def test_a_family_that_fails_is_named(study_of, function, message):
    (instance,) = study_of(instances=[{"name": "a", "kind": f"own.py:{function}"}]).instances
    with pytest.raises(aopt.InputError, match=message):
        recipes.generate(instance.recipe, 0, "instance.npz")


def test_a_sweep_makes_each_combination_with_a_readable_name(study_of):
    study = study_of(
        solvers=[{"name": "fista", "label": "F", "sweep": {"eta": [1.5, 4], "L0": [1, 2]}}],
        instances=[
            {"name": "ours", "kind": "random", "n": 2, "sweep": {"m": [5, 6]}},
            {"name": "own", "kind": "own.py:rows", "sweep": {"m": [7], "scale": [2], "runs": [3]}},
        ],
        random_seeds=3,
    )
    assert [solver.title for solver in study.solvers][::3] == ["F eta=1.5, L0=1", "F eta=4, L0=2"]
    assert study.solvers[1].options == {"eta": 1.5, "L0": 2}
    assert [entry.name for entry in study.instances] == ["ours m=5", "ours m=6", "own m=7, scale=2, runs=3"]
    assert [(entry.seeds, entry.article) for entry in study.instances] == [(3, True), (3, True), (3, False)]
    recipe = study.instances[2].recipe
    problem = recipes.problem_of(recipes.instance_arrays(recipe, 4), recipe)
    assert pytest.approx(2 * np.random.default_rng(4).normal(size=(7, 2))) == problem.A
    assert problem.runs == 3


@pytest.mark.parametrize(("keys", "rho"), [({}, 3 / 2 + 3 / 8), ({"noise_var": 1, "prior_cov": 1}, 1 / 3 + 1 / 9)])
def test_a_family_sets_whatever_the_config_does_not(study_of, keys, rho):
    """The budget allows two runs of the first candidate, so the counts are 2 and 8."""
    (instance,) = study_of(instances=[{"name": "a", "kind": "own.py:whole", **keys}]).instances
    recipes.generate(instance.recipe, 0, "instance.npz")
    reference.run_reference("instance.npz", {"tol": 1e-10, "max_iterations": 10, "exponent": 1}, "reference.json")
    assert store.read_record("reference.json")["facts"]["upper"] == pytest.approx(rho)


@pytest.mark.skipif(shutil.which("cc") is None, reason="needs a C compiler")
def test_a_program_in_c_has_the_trace_of_the_same_method_in_python(root, tmp_path):
    subprocess.run(["cc", "-o", tmp_path / "mul", root / "docs/example/mul.c", "-lm"], check=True)
    problem = aopt.Problem(gauss(30, 4), K=gauss(4, 2, 1), prior_cov=np.eye(4) + 0.3, runs=7)
    options = {"exponent": 0.7}
    theirs = trace(problem, {"method": None, "command": str(tmp_path / "mul"), "options": options}, 200)
    ours = trace(problem, {"method": "mul", "options": options}, 200)
    assert list(theirs.value) == pytest.approx(list(ours.value), rel=1e-10)


@pytest.mark.parametrize(
    ("script", "status", "reason"),
    [
        ("true", "ok", ""),
        ("echo 1 -1", "diverged", "negative weight"),
        ("echo NaN 1", "diverged", "not finite"),
        ("echo 1 2 3", "error", "should be 2 weights"),
        ("echo out of luck >&2; exit 3", "error", "exit status 3: out of luck"),
        ("sleep 600", "timeout", "run_seconds"),
    ],
)
def test_a_program_ends_with_a_status_and_keeps_its_iterates(script, status, reason):
    solver = {"method": None, "command": f"sh -c 'echo 1, 1; {script}'", "options": {}}
    outcome = supervise(Assignment(aopt.Problem(np.eye(2)), solver, 9), 2)
    assert outcome.ending.status == status
    assert reason in outcome.ending.reason
    assert list(outcome.columns["value"]) == pytest.approx([4])


def test_ten_added_solvers_each_have_a_colour_and_a_marker_of_their_own():
    looks = solver_styles(titled([*"abcdefghij"], {})).values()
    assert len({look["color"] for look in looks}) == 10
    assert len({look["marker"] for look in looks}) == 10


@pytest.mark.parametrize(
    ("file", "code", "name"),
    [
        ("alone/lonely.py", "", "lonely"),
        ("bundle/relative.py", "from . import steps\n", "bundle.relative"),
        ("clashing/random.py", "", "clashing.random"),
    ],
)
def test_a_file_is_imported_under_a_name_that_another_process_can_import(tmp_path, monkeypatch, file, code, name):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).with_name("steps.py").touch()
    (tmp_path / file).write_text(f"{code}def f():\n    return 7\n")
    assert load_function(f"{tmp_path / file}:f").__module__ == name


def test_a_folder_that_can_be_no_package_still_has_relative_imports(tmp_path):
    (tmp_path / "v1.2").mkdir()
    (tmp_path / "v1.2/steps.py").write_text("SIZE = 7\n")
    (tmp_path / "v1.2/dotted.py").write_text("from .steps import SIZE\ndef f():\n    return SIZE\n")
    assert load_function(f"{tmp_path}/v1.2/dotted.py:f")() == 7


@pytest.mark.parametrize("header", ["", "# %%\n"], ids=["plain", "cells"])
def test_only_a_magic_in_a_notebooks_comments_is_run(tmp_path, header):
    comments = "# copy the table first\n# ls is not needed\n# cat names\n# why?\nx = 1\n"
    (tmp_path / "own.py").write_text(f"{header}{comments}# %time x\n# !ls\n")
    (cell,) = read_notebook(str(tmp_path / "own.py")).cells
    assert cell.source == f"{comments}%time x\n!ls"
