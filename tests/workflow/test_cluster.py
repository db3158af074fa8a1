"""Both cluster profiles on a real Slurm, which listens on a private loopback only."""

import os
import shutil
import subprocess
import tempfile

import pandas as pd
import pytest
from checkout import TINY, assert_same_results, follow_the_manual, wait_until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.thorough,
    pytest.mark.skipif(os.geteuid() != 0, reason="starting a local Slurm needs root"),
]

# The executor lengthens its pause after every quiet poll, so a short job is best met by a later first one.
SLURM = ("--profile", "workflow/profiles/slurm", "--slurm-init-seconds-before-status-checks", "5")
GENERIC = ("--profile", "workflow/profiles/generic", "--seconds-between-status-checks", "2")


@pytest.fixture(scope="module")
def slurm(root):
    tool = str(root / "tools/local-slurm")
    if not shutil.which("sbatch") and not os.environ.get("CI"):
        pytest.skip("Slurm is not installed; run tools/local-slurm install")
    with tempfile.TemporaryDirectory(prefix="slurm") as state:
        subprocess.run([tool, "start", state], check=True)
        yield [tool, "exec", state]
        subprocess.run([tool, "stop", state], check=True)


def jobs(slurm, *options):
    listed = subprocess.run([*slurm, "squeue", "--noheader", *options], capture_output=True, text=True, check=True)
    return listed.stdout.splitlines()


def cancel_one(slurm):
    running = wait_until(lambda: jobs(slurm, "--states", "running", "--format", "%i"))[0]
    subprocess.run([*slurm, "scancel", running], check=True)
    return running


def test_slurm_gives_the_local_numbers_despite_a_cancelled_job(slurm, built, fresh):
    fresh.prefix = slurm
    fresh.environment["XDG_CACHE_HOME"] = f"{os.devnull}/cache"  # not even root can write there
    build = fresh.start("paper", *TINY, *SLURM, "--config", "max_minutes=24", log="build.log")
    cancelled = cancel_one(slurm)
    assert build.wait(timeout=600) == 0, (fresh.path / "build.log").read_text()[-6000:]
    assert jobs(slurm, "--states", "all", "--jobs", cancelled, "--format", "%T") == ["CANCELLED"]
    assert_same_results(built, fresh)
    minutes = [int(limit.split(":")[0]) for limit in jobs(slurm, "--states", "all", "--format", "%l")]
    assert 10 <= max(minutes) <= 24
    submissions = [line.split() for line in jobs(slurm, "--states", "all", "--format", "%C %k")]
    assert [cpus for cpus, comment in submissions if "run_solver" in comment] == ["1"] * 16


@pytest.mark.parametrize("profile", [SLURM, GENERIC], ids=["slurm", "generic"])
def test_the_oldest_snakemake_runs_on_the_cluster(oldest, slurm, built, fresh, profile):
    fresh.prefix = slurm
    fresh.environment["AOPT_VENV"] = str(oldest)
    trace = next(built.results.glob("traces/gauss*/seed-0/mul.parquet")).relative_to(built.path)
    fresh.run("paper", str(trace), *TINY, *profile)
    assert list(pd.read_parquet(fresh.path / trace).value) == list(pd.read_parquet(built.path / trace).value)
    assert fresh.planned(str(trace)) == {}


def test_generic_retries_and_reports_a_job_that_keeps_failing(slurm, built, fresh):
    fresh.prefix = slurm
    trace = next(built.results.glob("traces/gauss*/seed-0/mul.parquet")).relative_to(built.path)
    build = fresh.start("paper", str(trace), *TINY, *GENERIC, log="build.log")
    cancelled = cancel_one(slurm)
    assert build.wait(timeout=600) == 0, (fresh.path / "build.log").read_text()[-6000:]
    assert (fresh.path / trace).exists()
    requests = dict(line.split() for line in jobs(slurm, "--states", "all", "--format", "%i %m"))
    assert int(requests[str(int(cancelled) + 1)][:-1]) == 2 * int(requests[cancelled][:-1])

    fresh.append("src/aopt/study/experiments/errata.py", "EXPERIMENTS.insert(0, lambda: 1 / 0)\n")
    output = fresh.run("paper", "results/tiny/experiments/corrections.parquet", *TINY, *GENERIC, fails=True)
    assert output.count("Submitted job") == 3
    assert "results/tiny/logs/run_corrections.log" in output.partition("Error in rule run_corrections")[2]
    assert "ZeroDivisionError" in (fresh.results / "logs/run_corrections.log").read_text()


def test_a_users_solvers_run_on_the_cluster_and_one_that_hangs_times_out(slurm, fresh):
    follow_the_manual(fresh)
    fresh.append("mine/study.yaml", "run_seconds: 2\n")
    fresh.replace("mine/study.yaml", "extensions: []", "extensions: [{name: hang, command: sh -c 'sleep 600'}]")
    fresh.replace("mine/study.yaml", "name: correlated", "name: a\n    seeds: 1")
    fresh.replace("mine/study.yaml", "[0.5, 0.9]", "[0.5]")
    fresh.prefix = slurm
    fresh.run("paper", "results/mine/tables/runs.csv", "--configfile", "mine/study.yaml", *GENERIC)
    runs = pd.read_csv(fresh.path / "results/mine/tables/runs.csv")
    assert list(runs.status) == ["ok", "ok", "ok", "ok", "timeout"] * 2
