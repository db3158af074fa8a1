"""Running the examples of a Markdown page."""

import os
import re
import subprocess
import sys
from pathlib import Path


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def console(page, folder):
    """Run each `$ command`; give the lines shown under it, and what it printed."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    steps = "".join(blocks(page, "console")).replace("\\\n", "").split("$ ")[1:]
    assert steps
    for step in steps:
        line, *shown = step.splitlines()
        done = subprocess.run(
            line, shell=True, cwd=folder, env=environment, capture_output=True, text=True, check=False
        )
        shows_an_error = any("error:" in text for text in shown)
        assert done.returncode == (2 if shows_an_error else 0), done.stderr
        yield shown, done.stdout + done.stderr
