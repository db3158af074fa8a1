"""Imports point one way, and no module reaches into another's private names."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import aopt

PACKAGE = Path(aopt.__file__).parent
# From the top down, as in docs/architecture.md. Names on one line are independent of each other.
LAYERS = [
    {"__main__"},
    {"cli", "study"},
    {"__init__"},
    {"tables"},
    {"sheets", "exact", "lasso"},
    {"regression"},
    {"solvers"},
    {"criterion", "penalty", "examples"},
    {"core"},
    {"linalg"},
    {"system"},
    {"errors"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
MODULES = {str(path.relative_to(PACKAGE)): ast.parse(path.read_bytes()) for path in sorted(PACKAGE.rglob("*.py"))}


def imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def faults(file, tree):
    home = Path(file).parts[0].removesuffix(".py")
    for name in imported(tree):
        package, *parts = name.split(".")
        if package != "aopt":
            continue
        layer = parts[0] if parts and parts[0] in DEPTH else "__init__"
        upwards = layer != home and DEPTH[layer] <= DEPTH[home]
        into_newton = name.startswith("aopt.solvers.newton") and home not in ("solvers", "regression")
        if upwards or into_newton or any(part.startswith("_") and not part.startswith("__") for part in parts):
            yield name


# Within tables/, from the last step of a request back to the first. The other modules there serve every step.
STEPS = [
    "__init__",
    "fitting",
    "evaluation",
    "planning",
    "run_count",
    "ties",
    "reports",
    "analysis",
    "searches",
    "task",
    "fields",
    "information",
    "limits",
    "models",
    "formulas",
    "guesses",
    "spaces",
]


def test_a_table_flows_one_way():
    def step(name):
        return STEPS.index(name) if name in STEPS else len(STEPS)

    assert [
        (file, name)
        for file, tree in MODULES.items()
        for name in imported(tree)
        if file.startswith("tables/")
        and name.startswith("aopt.tables.")
        and step(name.split(".")[2]) < step(Path(file).parts[1].removesuffix(".py"))
    ] == []


def test_imports_point_down():
    assert [(file, name) for file, tree in MODULES.items() for name in faults(file, tree)] == []


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("core/x.py", "from aopt.solvers import base"),
        ("sheets/x.py", "import aopt.exact.plan"),
        ("exact/x.py", "from aopt.solvers.newton.method import rounds"),
        ("tables/x.py", "from aopt.core.prior import _EPS"),
        ("linalg/x.py", "import aopt"),
    ],
)
def test_a_wrong_import_is_caught(file, line):
    assert list(faults(file, ast.parse(line)))


def test_private_attributes_are_used_only_by_their_owner():
    used = {
        (file, node.attr)
        for file, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.startswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    # Each of these says in its place why it is needed.
    assert used == {
        ("study/runs/worker.py", "_current_frames"),
        ("system/compiled.py", "_cache"),
        ("system/kernel_cache.py", "_locator_classes"),
    }


def test_the_tables_leave_every_judgement_of_rank_to_one_module():
    assert [
        (file, ast.unparse(node))
        for file, tree in MODULES.items()
        for node in ast.walk(tree)
        if file.startswith("tables/") and isinstance(node, ast.Attribute) and node.attr == "matrix_rank"
    ] == []


def test_the_newton_method_never_sees_a_row():
    assert [
        (file, ast.unparse(node))
        for file, tree in MODULES.items()
        for node in ast.walk(tree)
        if file.startswith("solvers/newton/") and isinstance(node, ast.Attribute) and node.attr in ("A", "rows", "root")
    ] == []


def test_the_index_of_features_names_files_that_exist_and_leaves_out_no_folder(root):
    page = (root / "docs/architecture.md").read_text(encoding="utf-8")
    index = page.partition("## Where each feature is")[2].partition("`tests/` mirrors")[0]
    paths = re.findall(r"`([\w./]+(?:\.py|/))`", index)
    assert [path for path in paths if not ((root if path.startswith("./") else PACKAGE) / path).exists()] == []
    folders = {f"{Path(file).parent}/" for file in MODULES if len(Path(file).parts) in (2, 3)} - {"linalg/"}
    assert [folder for folder in folders if not any(path.startswith(folder) for path in paths)] == []


def test_each_class_has_a_name_of_its_own():
    names = Counter(node.name for tree in MODULES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
