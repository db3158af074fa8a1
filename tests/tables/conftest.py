import pytest

from aopt.exact import tuning


@pytest.fixture(autouse=True)
def work_limits(request, monkeypatch):
    """Shorten the searches of a test that has the mark `work_limits(search=..., annealing=...)`.

    `aopt.tables` and the command take no `effort`, so the mark replaces the constants that set their work. A limit that
    it leaves out keeps its usual value. A test's own mark replaces that of its module, so `work_limits()` on a test
    gives it the full search.
    """
    mark = request.node.get_closest_marker("work_limits")
    if mark is None:
        return
    constants = {"search": "WORK_BUDGET", "annealing": "ANNEALING_WORK"}
    for name, work in mark.kwargs.items():
        monkeypatch.setattr(tuning, constants[name], work)
