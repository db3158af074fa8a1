"""Judging the statements about speed, on made-up times."""

from types import SimpleNamespace

import pandas as pd
import pytest

from aopt.study import store
from aopt.study.analysis import speed_findings
from aopt.study.experiments import load

SOLVERS = [{"name": name, "method": name} for name in ("newton", "mul")]


def write(folder, name, newton, busy=False):
    timing = pd.DataFrame({"solver": ["newton", "mul"], "seconds": [newton, 10.0], "epsilon": [1e-7, 1e-3]})
    store.write_table(folder / "timing", timing, store.record({"name": "a", "solvers": SOLVERS}, busy=busy))
    sizes = pd.DataFrame({"axis": "m", "m": [10, 100], "newton": [1.0, 8.0], "one_pass": 2.0})
    store.write_table(folder / "scaling", sizes, store.record({}))
    return speed_findings.write_speed([folder / "timing"], folder / "scaling", folder / name)


@pytest.mark.parametrize(
    ("newton", "busy", "passes", "words"),
    [
        (0.1, False, True, "none of 3"),
        (2.9, False, True, "none of 3"),
        (3.1, False, False, "SPEED NOT REPRODUCED: 1 of 3"),
        (3.1, True, True, "warning: the machine was busy, and 1 of 3"),
    ],
)
def test_only_a_large_loss_on_an_idle_machine_fails(tmp_path, newton, busy, passes, words):
    write(tmp_path, "expected-speed.csv", 1.0)
    assert list(pd.read_csv(tmp_path / "expected-speed.csv").value) == [10, 8, 4, 0]
    assert ("was busy" in write(tmp_path, "built.csv", newton, busy)) == busy
    outcome, text = speed_findings.compare_speed(str(tmp_path / "built.csv"), str(tmp_path / "expected.csv"))
    assert outcome == passes and words in text


@pytest.mark.parametrize(("own", "everyone", "busy"), [(10, 11, False), (10, 30, True), (5, 10, True)])
def test_other_work_or_waiting_is_a_busy_machine(monkeypatch, own, everyone, busy):
    clocks = SimpleNamespace(perf_counter=iter([0, 10]).__next__, process_time=iter([0, own]).__next__)
    monkeypatch.setattr(load, "time", clocks)
    monkeypatch.setattr(load, "_seconds_in_use", iter([0, everyone]).__next__)
    monkeypatch.setattr(load.os, "cpu_count", lambda: 4)
    assert load.Load().facts()["busy"] == busy
