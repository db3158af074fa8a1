"""Write the benchmark's results as Markdown."""

import math
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from aopt.study import store
from aopt.system.files import write_text

# Each contest has a title, and a heading for its first column.
_DUELS = {
    "budgets": ("A budget and caps", "instance"),
    "limits": ("The cost of limits", "limits"),
    "regressions": ("Regression", "samples, features, tasks, correlation"),
    "proofs": ("Proofs", "instance"),
    "matrices": ("Matrix candidates", "candidates, rows of each, parameters"),
    "scenarios": ("Scenarios", "scenarios, candidates, parameters"),
    "plans": ("Plans", "plan"),
    "everyday": ("Everyday plans", "plan"),
    "fields": ("Sites in a random field", "sites in dimensions, kernel and range, noise, runs"),
}
_PEERS = {
    "numpy-mul": "NumPy MUL",
    "qlasso": "qlasso",
    "homotopy": "qlasso homotopy",
    "clarabel": "CVXPY + Clarabel",
}


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _best(settings: pd.DataFrame) -> tuple[float, bool]:
    """Return a peer's best time, and whether that is only a lower bound because no setting was certified."""
    certified = settings[settings.status == "certified"]
    return (settings if certified.empty else certified).seconds.min(), certified.empty


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] + ["---:"] * (len(header) - 1), *rows])


def _times(ratio: float, *, bound: bool) -> str:
    if math.isnan(ratio):
        return "failed"
    return f"> {_rounded(ratio)}x" if bound else f"{_rounded(ratio)}x"


def _against(spent: float, ours: float, *, bound: bool) -> str:
    if math.isnan(spent):
        return "failed"
    text = f"{_rounded(spent)} s ({_times(spent / ours, bound=bound)})"
    return f"> {text}" if bound else text


def _mean(leads: Sequence[float], rival: str) -> str:
    mean = math.prod(leads) ** (1 / len(leads))
    return f"Against {rival}: {_rounded(mean)}x in geometric mean, and {_rounded(min(leads))}x at worst.\n"


def _cases(paths: Sequence[str]) -> list[str]:
    ours = []
    versus = []
    leads = defaultdict(list)
    for frame, about in map(store.read_table, paths):
        name = about["parameters"]["name"].replace("|", r"\|")
        seconds = frame.groupby("contender").seconds.min()
        newton = seconds["newton"]
        cells = {}
        for peer, settings in frame[frame.contender.isin([*_PEERS, "rex"])].groupby("contender"):
            spent, bound = _best(settings)
            cells[peer] = _times(spent / newton, bound=bound) if peer == "rex" else _against(spent, newton, bound=bound)
            leads[peer].append(spent / newton)
        units = [_rounded(newton / seconds[key]) if key in seconds else "" for key in ("mul-iteration", "one-pass")]
        gain = f"{newton / seconds['two-threads']:.2f}x" if "two-threads" in seconds else ""
        costs = [f"{seconds[key] / newton:.2f}" if key in seconds else "" for key in ("D", "limits")]
        support = str(about["facts"]["support"])
        ours.append([name, f"{_rounded(newton)} s", *units, support, gain, *costs, cells.pop("rex", "")])
        if cells:
            versus.append([name, *(cells.get(peer, "") for peer in _PEERS)])
    header = ["Newton", "MUL iterations", "passes", "support", "second thread", "D / A", "limits / none", "REX"]
    parts = ["## Weights\n", _markdown(["instance", *header], ours)]
    if "rex" in leads:
        parts.append(_mean(leads["rex"], "REX"))
    if versus:
        parts += ["## Weights by other tools\n", _markdown(["instance", *_PEERS.values()], versus)]
    if "numpy-mul" in leads:
        parts.append(_mean(leads["numpy-mul"], _PEERS["numpy-mul"]))
    return parts


def _limits(frame: pd.DataFrame, heading: str) -> list[str]:
    """Tabulate the time under each kind of limit divided by the time without: the median and the worst instance."""
    seconds = frame.pivot_table("seconds", "problem", "contender", sort=False)
    ratios = seconds.drop(columns="none").div(seconds["none"], axis=0)
    rows = [[kind, f"{own.median():.1f}", f"{own.max():.1f}", own.idxmax()] for kind, own in ratios.items()]
    return [_markdown([heading, "median", "worst", "worst instance"], rows)]


def _plans(frame: pd.DataFrame, heading: str) -> list[str]:
    """Tabulate each contender's best value, and the seconds that it took."""
    peers = ["pyoptex", "AlgDesign"]
    rows = []
    for problem, entries in frame.groupby("problem", sort=False):
        best = entries.sort_values("value").drop_duplicates("contender").set_index("contender")
        cells = {
            name: f"{'no plan' if math.isinf(entry.value) else f'{entry.value:.6g}'} ({entry.seconds:.0f} s)"
            for name, entry in best.iterrows()
        }
        proven = _proven(best.efficiency_bound["aopt"])
        rows.append([problem, cells["aopt"], proven, *(cells.get(peer, "not run") for peer in peers)])
    return [_markdown([heading, "aopt", "proven efficiency", *peers], rows)]


def _everyday(frame: pd.DataFrame, heading: str) -> list[str]:
    """Tabulate each contender's seconds at the first use and at a later one, and the value of its later plan."""
    contenders = frame.contender.unique()
    rows = []
    for problem, entries in frame.groupby("problem", sort=False):
        cells = []
        for contender in contenders:
            first, later = entries[entries.contender == contender].itertuples()
            cells += [f"{first.seconds:.1f} s", f"{later.seconds:.1f} s", f"{later.value:.6g}"]
        rows.append([problem, *cells])
    header = [f"{contender}: {what}" for contender in contenders for what in ("first use", "later", "value")]
    return [_markdown([heading, *header], rows)]


def _fields(frame: pd.DataFrame, heading: str) -> list[str]:
    """Tabulate our value and that of greedy placement, with the seconds that each took."""
    rows = []
    for problem, entries in frame.groupby("problem", sort=False):
        ours, greedy = entries.itertuples()
        cells = [f"{entry.value:.6g} ({entry.seconds:.1f} s)" for entry in (ours, greedy)]
        rows.append([problem, cells[0], _proven(ours.efficiency_bound), cells[1], f"{ours.value / greedy.value:.3f}"])
    return [_markdown([heading, "aopt", "proven efficiency", "greedy", "aopt / greedy"], rows)]


def _proven(efficiency: float) -> str:
    return f"{math.floor(1000 * efficiency + 1e-4) / 10:.1f}%"


def _contest(frame: pd.DataFrame, heading: str) -> list[str]:
    peers = [name for name in frame.contender.unique() if name != "aopt"]
    rivals = [name for name in peers if not name.startswith("aopt")]
    rows = []
    leads = []
    for problem, entries in frame.set_index("contender").groupby("problem", sort=False):
        ours = entries.seconds["aopt"]
        cells = [_against(entries.seconds[peer], ours, bound=not entries.finished[peer]) for peer in peers]
        rows.append([problem, f"{_rounded(ours)} s", *cells])
        leads.append(entries.seconds[rivals].min() / ours)
    parts = [_markdown([heading, "aopt", *peers], rows)]
    # If no rival finished, the caps alone would set the mean.
    if len(leads) > 1 and frame.finished[frame.contender.isin(rivals)].any():
        parts.append(_mean(leads, "the best peer" if len(rivals) > 1 else rivals[0]))
    return parts


def _duel(path: str) -> list[str]:
    frame, about = store.read_table(path)
    duel = about["parameters"]["duel"]
    title, heading = _DUELS[duel]
    tabulate = {"plans": _plans, "everyday": _everyday, "fields": _fields, "limits": _limits}.get(duel, _contest)
    return [f"## {title}\n", *tabulate(frame, heading)]


def write_markdown(cases: Sequence[str], duels: Sequence[str], output: str) -> None:
    parts = []
    if paths := [*cases, *duels]:
        about = store.read_table(paths[0])[1]
        versions = ", ".join(f"{library} {about['versions'][library]}" for library in ("python", "numpy", "scipy"))
        parts.append(
            f"{about['machine']['cpu']}, {about['machine']['cores']} cores; {versions}; seed {about['seed']}.\n"
        )
    if cases:
        parts += _cases(cases)
    for duel in duels:
        parts += _duel(duel)
    write_text(output, "\n".join(parts))
