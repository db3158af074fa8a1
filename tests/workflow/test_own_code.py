"""The paper stays right when someone adds their own solvers, helpers, notebooks and rules."""

import json
import re

import pytest
from checkout import TINY, pdf_text

from aopt.study import store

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
RULES = """
rule folder:
    output: directory(f"{OUT}/own/folder")
    shell: "mkdir -p {output}; echo 1 > {output}/x"

rule flag:
    output: touch(f"{OUT}/own/flag")
    shell: "true"

rule shadowed:
    output: f"{OUT}/own/shadowed"
    shadow: "minimal"
    shell: "echo 1 > {output}"

rule scripted:
    output: f"{OUT}/own/scripted"
    script: "../scripts/own.py"

rule noted:
    output: f"{OUT}/own/noted"
    notebook: "../scripts/own.py.ipynb"

rule contained:
    output: f"{OUT}/own/contained"
    conda: "own.yaml"
    container: "docker://debian:12"
    shell: "echo 1 > {output}"

rule inline:
    output: f"{OUT}/own/inline"
    run:
        Path(output[0]).write_text(Path("table.txt").read_text())
"""
OWN_RULES = ["folder", "flag", "shadowed", "scripted", "noted", "contained", "inline"]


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
    assert "The comparison leaves out what failed: negative" in text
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
    first_reasons = re.findall("reason: (.*)", fresh.run("paper", target, *TINY))
    assert all(reason.startswith("Missing output files") and "changed" not in reason for reason in first_reasons)

    files = ["src/aopt/solvers/steps.py", "src/other/shift.py", "table.txt"]
    for file in files:
        fresh.replace(file, "1", "2")
    (reason,) = re.findall("reason: (.*)", fresh.run("paper", target, *TINY, "-n"))
    assert [file for file in files if file.removeprefix("src/") in reason] == files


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
    rebuilt.append("notebooks/sensors.py", '\n# %%\n# %matplotlib inline\nopen("table.txt").read()\n')
    target = "results/tiny/figures/sensors.pdf"
    rebuilt.run("paper", target, *TINY)
    rebuilt.replace("table.txt", "1", "2")
    rebuilt.append("src/aopt/study/plots/sensors.py", "EDITED = True\n")
    (reason,) = re.findall("reason: (.*)", rebuilt.run("paper", target, *TINY, "-n"))
    assert "table.txt" in reason
    assert "plots/sensors.py" in reason


def test_a_users_rules_work_as_in_plain_snakemake(fresh):
    def cell(text):
        return {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None, "source": text}

    notebook = {"nbformat": 4, "nbformat_minor": 4, "metadata": {"language_info": {"name": "python"}}}
    notebook["metadata"]["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook["cells"] = [cell("open(snakemake.output[0], 'w').write('first')")]
    fresh.write("workflow/scripts/own.py.ipynb", json.dumps(notebook))
    fresh.write("workflow/scripts/own.py", "from beside import TEXT\nopen(snakemake.output[0], 'w').write(TEXT)\n")
    fresh.write("workflow/scripts/beside.py", "TEXT = 'first'\n")
    fresh.write("workflow/rules/own.yaml", "dependencies: [first]\n")
    fresh.write("table.txt", "first")
    fresh.append("workflow/rules/experiments.smk", RULES)
    fresh.run("paper", *OWN_RULES, *TINY)
    assert fresh.planned(*OWN_RULES) == {}

    for file in ("workflow/scripts/own.py.ipynb", "workflow/scripts/beside.py", "workflow/rules/own.yaml", "table.txt"):
        fresh.replace(file, "first", "other")
    fresh.write("results/tiny/own/folder/x", "2")
    assert fresh.planned(*OWN_RULES) == dict.fromkeys(["folder", "scripted", "noted", "contained", "inline"], 1)
    fresh.replace("workflow/rules/own.yaml", "other", "first")
    fresh.replace("workflow/rules/experiments.smk", "debian:12", "debian:13")
    assert fresh.planned("contained") == {"contained": 1}


def test_touch_says_that_it_has_no_effect(rebuilt):
    rebuilt.append("src/aopt/study/plots/sensors.py", "EDITED = True\n")
    printed = rebuilt.run("paper", *TINY, "--touch")
    assert "--touch has no effect" in printed
    assert "Built" not in printed
    assert rebuilt.planned()["plot_sensors"] == 1


def test_stamps_of_an_earlier_release_are_explained_first(rebuilt):
    for path in rebuilt.results.glob("stamps/traces/**/*.json"):
        stamp = json.loads(path.read_text())
        del stamp["usage"]
        path.write_text(json.dumps(stamp | {"origin": {"code": "0", "parameters": "0", "inputs": "0", "pins": "0"}}))
    before = rebuilt.run("paper", *TINY, "-n").partition("Job stats:")[0]
    assert "an earlier release made them" in before


def test_wide_floats_are_in_the_referees_map(rebuilt):
    before = (rebuilt.results / "map.md").read_text()
    for kind in ("figure", "table"):
        rebuilt.replace("paper/replication.tex", f"{{{kind}}}", f"{{{kind}*}}")
    rebuilt.run("paper", *TINY)
    assert (rebuilt.results / "map.md").read_text() == before
