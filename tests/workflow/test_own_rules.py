"""A user's rule is a plain Snakemake rule, and a user's workflow can use ours."""

import json
import re
import shutil
import subprocess
import sys

import manual
import pytest
from checkout import TINY, job_counts, pdf_text, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.thorough]

RULES = """
rule folder:
    output: directory(f"{OUT}/own/folder")
    shell: "mkdir -p {output}; echo 1 > {output}/x"

rule flag:
    output: touch(f"{OUT}/own/flag")
    shell: "true"

rule noted:
    output: f"{OUT}/own/noted"
    notebook: "own.py.ipynb"

rule inline:
    input: "table.txt", rules.place_sensors.output
    output: f"{OUT}/own/inline"
    run:
        Path(output[0]).write_text(Path(input[0]).read_text())
"""
OWN_RULES = ["folder", "flag", "noted", "inline"]
SHADOWED = """
rule shadowed:
    input: "table.txt", lambda wildcards: trigger(rules.shadowed, wildcards)
    output: directory(f"{OUT}/own/{{name}}"), touch(f"{OUT}/own/{{name}}.done")
    params: "{name}.txt", size=config["seed"], place=lambda wildcards, output: output[0]
    shadow: "shallow"
    wildcard_constraints: name="[a-z]+"
    script: "own.py"
"""
SCRIPT = """from aopt.study.tracking import tracked

with tracked(snakemake):
    import os
    from beside import TEXT

    os.mkdir(snakemake.params.place)
    open(f"{snakemake.params.place}/{snakemake.params[0]}", "w").write(TEXT + open("other.txt").read())
"""


def notebook_of(code):
    cell = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None, "source": code}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata = {"language_info": {"name": "python"}, "kernelspec": kernel}
    return json.dumps({"nbformat": 4, "nbformat_minor": 4, "metadata": metadata, "cells": [cell]})


def test_rules_at_the_end_of_the_snakefile_are_plain(fresh):
    fresh.write("own.py.ipynb", notebook_of("open(snakemake.output[0], 'w').write('first')"))
    fresh.write("table.txt", "first")
    fresh.append("Snakefile", RULES)
    fresh.run("paper", *OWN_RULES, *TINY)
    assert fresh.planned(*OWN_RULES) == {}
    fresh.write("table.txt", "other")
    assert fresh.planned(*OWN_RULES) == {"inline": 1}


def test_a_notebook_waits_for_a_table_from_a_later_rule(fresh):
    fresh.append("Snakefile", 'rule mine:\n    output: f"{OUT}/tables/mine.csv"\n    shell: "touch {output}"\n')
    fresh.write("notebooks/gain.py", "# It reads tables/mine, and feeds tables/numbers.\n")
    fresh.append("paper/noise.tex", "\\result{gain factor}")
    assert "mine" in fresh.planned()


def test_a_figure_whose_notebook_is_gone_is_not_kept(fresh):
    figure = "results/tiny/figures/s2_sweep.pdf"
    fresh.run("paper", figure, *TINY)
    (fresh.path / "notebooks/s2_sweep.py").unlink()
    assert "notebooks/s2_sweep.py, which is missing" in fresh.run("paper", figure, *TINY, fails=True)


def test_a_tracked_rule_may_have_a_shadow_a_folder_and_any_parameters(fresh):
    for file, text in {"own.py": SCRIPT, "beside.py": "TEXT = 'a'", "table.txt": "a", "other.txt": "a"}.items():
        fresh.write(file, text)
    fresh.append("Snakefile", SHADOWED)
    target = "results/tiny/own/mine.done"
    fresh.run("paper", target, *TINY)
    shutil.rmtree(fresh.path / ".snakemake")
    assert fresh.planned(target) == {}
    assert fresh.reasons(target, "--config", "seed=5") == ["the parameter size has changed."]
    fresh.replace("beside.py", "a", "b")
    fresh.replace("other.txt", "a", "b")
    assert fresh.reasons(target) == ["the code in beside.py has changed; other.txt, which it reads, has changed."]
    fresh.run("paper", target, *TINY)
    assert (fresh.results / "own/mine/mine.txt").read_text() == "bb"


def test_a_fault_in_judging_a_stamp_stops_the_build(rebuilt):
    """Snakemake itself passes over a failed input function if the result exists."""
    rebuilt.replace("workflow/rules/solve.smk", "STUDY.reference.model_dump()", "lambda wildcards: {}['gone']")
    assert "cannot tell whether results/tiny/references/" in rebuilt.run("paper", *TINY, "-n", fails=True)


def test_the_manuals_rule_is_tracked(root, rebuilt):
    page = root / "docs/own-workflow.md"
    rebuilt.append("Snakefile", "\n" + manual.blocks(page, "snakemake")[0])
    rebuilt.write("mine/count.py", manual.blocks(page, "python")[0])
    rebuilt.run("paper", "count_runs", *TINY)
    assert (rebuilt.results / "count.txt").read_text() == "14\n"
    rebuilt.append("mine/count.py", "# A comment.\n")
    assert rebuilt.planned("count_runs") == {}
    rebuilt.replace("mine/count.py", "len(runs)", "len(runs) + 1")
    assert rebuilt.planned("count_runs") == {"count_runs": 1}


@pytest.mark.parametrize("file", ["workflow/rules/figures.smk", "workflow/rules/sheets.smk"])
def test_the_figure_of_an_earlier_manual_follows_its_helpers(root, rebuilt, file):
    page = root / "tests/released/figure-with-a-rule.md"
    rebuilt.write("notebooks/supports.py", manual.blocks(page, "python")[0] + "open('table.txt').read()\n")
    rebuilt.write("table.txt", "1")
    rebuilt.append(file, "\n\n" + manual.blocks(page, "snakemake")[0])
    rebuilt.append("paper/replication.tex", manual.blocks(page, "latex")[0])
    assert job_counts(rebuilt.run("paper", *TINY)) == {"plot_supports": 1, "build_paper": 1, "paper": 1}
    assert rebuilt.planned() == {}
    rebuilt.replace("table.txt", "1", "2")
    assert rebuilt.planned() == {"plot_supports": 1, "build_paper": 1, "paper": 1}


def test_a_figure_that_nothing_draws_any_more_is_refused(rebuilt):
    shutil.copy(rebuilt.results / "figures/sensors.pdf", rebuilt.results / "figures/ratez.pdf")
    rebuilt.append("paper/replication.tex", r"\plot{ratez}")
    assert "makes no figure 'ratez'; did you mean 'rates'?" in rebuilt.run("paper", *TINY, fails=True).splitlines()[-1]


def test_a_workflow_elsewhere_can_include_ours(built, tmp_path):
    (tmp_path / "mine.yaml").write_text("iterations: 7\ninstances: [{name: a, kind: random, m: 9, n: 2}]\n")
    (tmp_path / "Snakefile").write_text(
        f'configfile: "mine.yaml"\ninclude: "{built.path}/Snakefile"\n'
        'rule mine:\n    input: "results/traces/a/seed-0/mul.parquet"\n    output: "mine.txt"\n'
        '    shell: "echo {config[iterations]} > {output}"\n'
    )
    snakemake(tmp_path, "mine", "--cores", 1)
    assert (tmp_path / "mine.txt").read_text() == "7\n"
    assert "Nothing to be done" in snakemake(tmp_path, "mine", "--cores", 1)


@pytest.mark.parametrize("version", ["pinned", "oldest"])
def test_a_follow_up_paper_goes_from_an_empty_folder_to_a_pdf(built, tmp_path, request, version):
    python = request.getfixturevalue("oldest") / "bin/python" if version == "oldest" else sys.executable
    (tmp_path / "aopt").symlink_to(built.path)
    page = built.path / "docs/own-workflow.md"
    guide = built.path / "docs/guides/own-solver.md"
    solver, _, notebook = manual.blocks(guide, "python")
    for block in (manual.blocks(page, "snakemake")[1], *manual.blocks(page, "yaml"), solver, notebook):
        file = tmp_path / block.splitlines()[0].removeprefix("# ")
        file.parent.mkdir(exist_ok=True)
        file.write_text(block)
    manuscript = shutil.copytree(built.path / "docs/example/paper", tmp_path / "paper") / "main.tex"
    heading = "\\section{Results}\n"
    manuscript.write_text(manuscript.read_text().replace(heading, heading + manual.blocks(guide, "latex")[0]))

    assert snakemake(tmp_path, "--cores", 2, python=python).splitlines()[-1] == "Built results/paper.pdf"
    assert re.search(r"falls by a factor of ?\d", pdf_text(tmp_path / "results/paper.pdf"))
    assert re.search(r"config/config.yaml ?and ?config.yaml", pdf_text(tmp_path / "results/paper.pdf"))
    assert "`snakemake --cores all results/figures/profiles.pdf`" in (tmp_path / "results/map.md").read_text()
    shutil.rmtree(tmp_path / ".snakemake")
    assert job_counts(snakemake(tmp_path, "-n", python=python)) == {}
    (tmp_path / "mine/momentum.py").write_text(solver.replace("+ 0.5 *", "+ 0.2 *"))
    assert job_counts(snakemake(tmp_path, "-n", python=python))["run_solver"] == 2


def test_snakemake_alone_gets_the_command_that_installs_the_rest(fresh, tmp_path):
    uv = [sys.executable, "-m", "uv", "--quiet"]
    subprocess.run([*uv, "venv", "--python", sys.executable, tmp_path / "venv"], check=True)
    subprocess.run([*uv, "pip", "install", "--python", tmp_path / "venv", "snakemake"], check=True)
    printed = snakemake(fresh.path, "--cores", 1, python=tmp_path / "venv/bin/python", fails=True)
    assert re.fullmatch(r"error: .* run: .* -m pip install -e .*\[workflow\]'", printed.splitlines()[-1])
    assert "Traceback" not in printed
