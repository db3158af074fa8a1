"""Every example, name and stored file of the first release still works."""

import importlib
import inspect
import json
import re
import shutil
from pathlib import Path

import manual
import pytest
import yaml

import aopt
from aopt import cli, tables
from aopt.solvers.registry import METHODS, load_method
from aopt.study.config import load_study, schema

RELEASE = Path(__file__).parent / "0.1.0"
EXAMPLES = RELEASE / "examples.md"
PROMISED = yaml.safe_load((RELEASE / "names.yaml").read_text())
COATING = "Primer + quad(Cure temp (°C), Cure time (min))"


def config(name):
    return yaml.safe_load((RELEASE / name).read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", PROMISED["names"])
def test_names_keep_their_arguments(path):
    module, name = path.split(":")
    found, promised = getattr(importlib.import_module(module), name), PROMISED["names"][path]
    if promised is None:
        return
    parameters = [p for p in inspect.signature(found).parameters.values() if p.kind != p.VAR_KEYWORD]
    spelled = [
        "*" * (p.kind == p.KEYWORD_ONLY) + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    ]
    positional = [argument for argument in promised if not argument.startswith("*")]
    assert spelled[: len(positional)] == positional and set(promised) <= set(spelled)
    assert all("=" in argument for argument in set(spelled) - set(promised))


def test_attributes_options_flags_keys_and_targets_remain(root, command):
    problem = aopt.Problem([[1.0]])
    for found in (problem, aopt.solve(problem), aopt.solve_exact(problem), tables.design(tables.grid("x=1,2"), "x")):
        assert set(PROMISED["attributes"][type(found).__name__]) <= set(dir(found))
    for method, options in PROMISED["methods"].items():
        assert load_method(method, dict.fromkeys(options))
    parsers = cli.build_parser()._subparsers._group_actions[0].choices
    for name, flags in PROMISED["flags"].items():
        assert set(flags) <= set(parsers[name]._option_string_actions)
    assert set(PROMISED["json"]) <= set(command("design", "--factor", "x=1,2", "--model", "x"))
    sections = json.loads(schema())
    for section, keys in PROMISED["config"].items():
        assert set(keys) <= set(sections["$defs"].get(section, sections)["properties"])
    rules = "".join(path.read_text() for path in [root / "Snakefile", *root.glob("workflow/rules/*.smk")])
    assert set(PROMISED["targets"]) <= set(re.findall(r"^rule (\w+):", rules, re.MULTILINE))


def test_the_commands_print_what_they_did_or_a_stronger_bound(root, tmp_path):
    shutil.copytree(root / "docs/example", tmp_path / "docs/example")
    for shown, printed in manual.console(EXAMPLES, tmp_path):
        for text in shown:
            if bound := re.match(r"This plan is at least ([\d.]+)%", text):
                assert float(re.search(r"([\d.]+)% as efficient", printed)[1]) >= float(bound[1])
            else:
                assert text in printed


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in manual.blocks(EXAMPLES, "python"):
        exec(block, names)
    assert names["design"].converged and names["plan"].counts.sum() == 12

    monkeypatch.setattr(aopt.solvers, "harmonic", names["harmonic"], raising=False)
    monkeypatch.setitem(METHODS, "harmonic", "aopt.solvers:harmonic")
    design = aopt.solve(aopt.Problem(aopt.examples.quad(1, 5)), method="harmonic", tol=0.01)
    assert design.value == pytest.approx(8, rel=0.01)


def test_configs_open():
    (example,) = manual.blocks(EXAMPLES, "yaml")
    for override, instances in (
        ({}, 8),
        (config("tiny.yaml"), 2),
        (config("large.yaml"), 12),
        (yaml.safe_load(example), 3),
    ):
        assert len(load_study(config("config.yaml") | override).instances) == instances


@pytest.mark.parametrize("sheet", ["sheet.csv", "sheet.xlsx"])
def test_run_sheets_open(root, sheet):
    result = tables.evaluate(RELEASE / sheet, root / "docs/example/coating.csv", COATING)
    assert (result.runs, result.value) == (12, pytest.approx(0.647499, abs=1e-6))
