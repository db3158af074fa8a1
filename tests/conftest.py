import itertools
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from aopt.cli import main


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run Slurm, interruptions, installing and the long sweeps")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "work_limits(search, annealing): shortens the searches of a test in tests/tables"
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # The workflow's tests share one build, so they go to one worker; they start first, being the longest.
    items.sort(key=lambda item: not item.get_closest_marker("slow"))
    for item in items:
        if "built" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("built"))
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def browser(tmp_path):
    """Headless Chromium, which can resolve no host name."""
    from selenium import webdriver

    driver = shutil.which("chromedriver")
    if driver is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-sync"]
    flags += ["disable-component-update", "host-resolver-rules=MAP * ~NOTFOUND", "window-size=1300,900"]
    flags.append(f"user-data-dir={tmp_path / 'browser'}")
    if os.geteuid() == 0:
        flags.append("no-sandbox")
    for flag in flags:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture
def candidates():
    rows = itertools.product(["water", "éthanol", "None"], [60, 80, 100], [0.25, 0.5, 1.5])
    return pd.DataFrame(rows, columns=["solvent", "Temp (°C)", "conc"])


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `aopt` in a scratch folder with --json: the object printed, or the error line."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([*map(str, arguments), "--json"])
        printed = capsys.readouterr()
        if status == 0:
            return json.loads(printed.out)
        assert (status, printed.out, printed.err.count("\n")) == (2, "", 1)
        return printed.err

    return run
