import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import manual
import pytest

FACTORS = "--factor 'Temp (°C)=60:100:3' --factor solvent=a,b,c"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--model 'Temp (°C) + solvant'", "did you mean 'solvent'?"),
        ("--model '`Temp (C)`'", "did you mean 'Temp (°C)'?"),
        ("--model 'Temp (C) + solvent'", "did you mean 'Temp (°C)'?"),
        ("--model 'qaud(Temp (°C))'", "did you mean 'quad'?"),
        ("--model 'Temp (°C) * Temp (°C)'", "write I(Temp (°C)*Temp (°C))"),
        ("--model 'solvent +'", "cannot be evaluated"),
        ("--model '(solvent'", "unbalanced"),
        ("--model 'log(solvent)'", "cannot be evaluated"),
        ("--model 'log(Temp (°C) - 60)'", "row 0: the term log(Temp (°C) - 60) is not finite"),
        ("--model solvent --runs 2", "at least 3 runs are needed"),
        ("--model solvent --runs 0", "runs must be an integer of at least 1"),
        ("--model solvent --runs many", "invalid int value"),
        ("--model solvent --runs 10 --no-replicates", "exceeds the 9 distinct candidates"),
        ("--model solvent --no-replicates", "needs --runs"),
        ("--model solvent --criterion c", "needs either --contrast"),
        ("--model solvent --criterion c --contrast 0,1,0", "compare levels with --at and --versus"),
        ("--model solvent --criterion c --at solvent=d", "'d' is not a level"),
        ("--model solvent --where 'solvent == \"d\"'", "the level 'd', which no row has"),
        ("--model solvent --where 'Temp (°C) > 100'", "leaves no candidate"),
        ("--model solvent --where 'print(1)'", "neither a function nor a column"),
        ("--model solvent --where 'solvent + 1 > 0'", "cannot be read"),
        ("--model solvent --prior-var -1", "prior_var must be one positive number"),
        ("--model solvent --done nowhere.csv", "cannot read nowhere.csv"),
        ("--model solvent --out nowhere/s.csv", "its folder does not exist"),
        ("--model solvent --out s.doc", "must end in .csv, .tsv or .xlsx"),
        ("--model solvent t.csv", "cannot read t.csv"),
        ("--model solvent --factor x=2:1", "needs low < high"),
        ("--model solvent --factor x=0:1:1e9", "past the limit of 2,000,000"),
        ("--model 'C(x)' --factor x=0:1:900", "column 'x' has 900 levels), past the limit of 500"),
        ("", "required: --model"),
    ],
)
def test_a_mistake_gives_one_line(command, arguments, message):
    assert message in command("design", *shlex.split(f"{FACTORS} {arguments}"))
    assert os.listdir() == []


@pytest.mark.parametrize("model", ["1", "solvent", "Temp (°C)", "solvent * Temp (°C)"])
@pytest.mark.parametrize("runs", [[], ["--runs", 7]])
def test_plots(command, model, runs):
    command("design", *shlex.split(FACTORS), "--model", model, *runs, "--plot", "p.pdf")
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "page",
    [
        *(
            f"docs/guides/{name}.md"
            for name in ("tutorial", "treatments", "process", "mixture", "assay", "sample-size", "sensors")
        ),
        "docs/command.md",
        "docs/nonlinear.md",
        "docs/split-plots.md",
        "docs/power.md",
        "docs/fit.md",
        "README.md",
    ],
)
@pytest.mark.thorough
def test_the_manual_prints_what_it_shows(root, tmp_path, page):
    shutil.copytree(root / "docs/example", tmp_path / "docs/example")
    for shown, printed in manual.console(root / page, tmp_path):
        for text in shown:
            assert text.removesuffix("...") in printed


@pytest.mark.parametrize("page", ["docs/api.md", "README.md"])
def test_the_manuals_python_runs(root, tmp_path, monkeypatch, page):
    shutil.copytree(root / "docs/example", tmp_path / "docs/example")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in manual.blocks(root / page, "python"):
        exec(block, names)
    assert names["design"].converged


@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
def test_output_that_cannot_be_written_gives_one_line(redirection):
    line = f"{shlex.quote(sys.executable)} -m aopt design --factor x=1,2 --model x {redirection}"
    done = subprocess.run(line, shell=True, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "standard output" in done.stderr


def test_ctrl_c_during_start_up_gives_one_line():
    code = (
        "import sys, signal\n"
        "sys.addaudithook(lambda event, facts: event == 'import' and facts[0] == 'numpy' and signal.raise_signal(2))\n"
        "signal.signal(2, signal.default_int_handler)\n"
        "from aopt.cli import main\n"
        "sys.exit(main(['design', '--factor', 'x=1,2', '--model', 'x']))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (130, "aopt: interrupted\n")
