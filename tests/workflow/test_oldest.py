"""The workflow under the oldest Snakemake that we support. The other tests use the pinned one."""

import os
import shutil
import time

import numpy as np
import pytest
from checkout import TINY, assert_same_results

pytestmark = [pytest.mark.slow, pytest.mark.thorough]


def test_it_builds_the_same_paper_and_reruns_by_content(built, fresh, oldest):
    fresh.environment["AOPT_VENV"] = str(oldest)
    assert "The paper reproduced" in fresh.run("verify", "paper", *TINY)
    assert_same_results(built, fresh)

    fresh.append("workflow/scripts/run_solver.py", "# A comment.\n")
    rng = np.random.default_rng(0)
    for path in fresh.path.rglob("*"):
        os.utime(path, (0, time.time() + rng.uniform(-1e6, 1e6)))
    assert fresh.planned() == {}
    fresh.replace("src/aopt/solvers/mul.py", "exponent: float = 1.0", "exponent: float = 0.5")
    assert fresh.planned()["run_solver"] == 2
    fresh.append("src/aopt/study/manuscript/results_file.py", "EDITED = True\n")
    assert any("results_file.py" in reason for reason in fresh.reasons())
    shutil.rmtree(fresh.path / ".snakemake")
    assert fresh.planned("--config", "iterations=60")["run_solver"] == 14
