"""Store the paper's statements about speed as ratios of times within one job, and compare them with those expected."""

import itertools
import math
import os
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from aopt.study import store
from aopt.study.analysis.verify import FAILED_RUN, failed_runs, read_results, write_results
from aopt.study.experiments.time_study import TOL
from aopt.study.runs.status import failures, successful

# Ratios move this much between processors. Only a change for the worse counts.
FACTOR = 3.0
LEAD = "lead of Newton"
# The paper quotes these two on a busy machine. Each is 1 or 0 for an instance, and neither is judged.
NEWTON_BEFORE_ADMM = "Newton before ADMM"
ADMM_BEFORE_MUL = "ADMM before MUL"
_PAIRS = {NEWTON_BEFORE_ADMM: ("newton", "admm"), ADMM_BEFORE_MUL: ("admm", "mul")}
_MORE_IS_BETTER = {LEAD: True, "gradient passes": False, "growth in time": False}
_BUSY = "machine was busy"


@dataclass(frozen=True)
class Lead:
    """Our lead over a rival: `ratio` is the rival's time divided by ours.

    `is_bound` says that the rival was stopped before it finished, so the ratio is only a lower bound. If the times
    were repeated, the ratio is of their medians, and `spread` holds the least and the largest ratio of one repetition.
    """

    ratio: float
    is_bound: bool = False
    spread: tuple[float, float] | None = None


def seconds_to(frame: pd.DataFrame, tol: float) -> pd.Series:
    frame = successful(frame)
    return frame[frame.epsilon <= tol].groupby("solver").seconds.min()


def median_seconds(frame: pd.DataFrame, about: store.Record) -> pd.Series:
    """Return each method's seconds to reach `TOL`, as a median where they were repeated."""
    repeats = about["facts"].get("repeats", {})
    medians = pd.Series({name: statistics.median(times) for name, times in repeats.items()}, dtype=float)
    return medians.combine_first(seconds_to(frame, TOL))


def newton_lead(frame: pd.DataFrame, about: store.Record) -> Lead | None:
    """Return the best other method's time to reach `TOL`, divided by the Newton method's.

    A method that the time cap stopped before `TOL` counts with its whole run. One that gave up or failed does not
    count.
    """
    newton = next((solver["name"] for solver in about["parameters"]["solvers"] if solver["method"] == "newton"), None)
    reached = median_seconds(frame, about)
    spent = successful(frame).groupby("solver").seconds.max()
    spent = spent[spent.index.isin(reached.index) | (spent >= about["parameters"].get("seconds", 0))]
    if newton not in reached or len(spent) < 2:
        return None
    others = reached.combine_first(spent).drop(newton)
    rival = others.idxmin()
    repeats = about["facts"].get("repeats", {})
    pairs = zip(repeats.get(rival) or itertools.repeat(others[rival]), repeats.get(newton, ()), strict=False)
    ratios = [float(theirs / ours) for theirs, ours in pairs]
    spread = (min(ratios), max(ratios)) if ratios else None
    return Lead(float(others[rival] / reached[newton]), rival not in reached, spread)


def orders(frame: pd.DataFrame, about: store.Record) -> dict[tuple[str, str], float]:
    """Tell for each pair of methods on this instance whether the first reached `TOL` before the second.

    If neither reached it, the one with the smaller epsilon counts as the first. The Newton method has no cap on its
    time, so a rival that the cap stopped earlier counts as the first.
    """
    names = {each["method"]: each["name"] for each in about["parameters"]["solvers"] if not each.get("options")}
    seconds = median_seconds(frame, about)
    best = successful(frame).groupby("solver").epsilon.min()
    cap = about["parameters"].get("seconds", math.inf)
    newton_seconds = seconds.get(names.get("newton"), 0.0)
    if newton_seconds > cap:
        seconds = seconds.reindex(best.index, fill_value=cap)  # A method that the cap stopped counts with that time.
    ranks = {method: (seconds.get(name, math.inf), best[name]) for method, name in names.items() if name in best}
    return {
        (quantity, about["parameters"]["name"]): float(ranks[first] < ranks[second])
        for quantity, (first, second) in _PAIRS.items()
        if first in ranks and second in ranks
    }


def read_speed(path: str) -> pd.Series:
    return read_results(path, [*_MORE_IS_BETTER, *_PAIRS, _BUSY, FAILED_RUN])


def was_busy(about: store.Record) -> bool:
    return bool(about["facts"].get("busy"))


def write_speed(timings: Sequence[str], scaling: str, output: str) -> str:
    """Store the ratios of times. Return a warning if the machine was busy, and otherwise an empty string."""
    rows = []
    busy = 0
    for path in timings:
        frame, about = store.read_table(path)
        busy += was_busy(about)
        if lead := newton_lead(frame, about):
            rows.append((LEAD, about["parameters"]["name"], lead.ratio))
        rows += [(*key, is_first) for key, is_first in orders(frame, about).items()]
        for run in failures(frame).drop_duplicates("solver").itertuples():
            rows.append((FAILED_RUN, f"timed {run.instance}, {run.solver}: {run.status}", 1))
    sizes, about = store.read_table(scaling)
    busy += was_busy(about)
    for axis, rising in sizes.groupby("axis"):
        smaller = rising.iloc[-2]
        largest = rising.iloc[-1]
        rows.append(
            ("growth in time", f"{axis} from {smaller[axis]} to {largest[axis]}", largest.newton / smaller.newton)
        )
        if axis == "m":
            rows.append(("gradient passes", f"m = {largest.m}", largest.newton / largest.one_pass))
    write_results(output, [*(row for row in rows if pd.notna(row[2])), (_BUSY, "timed jobs", busy)])
    if not busy:
        return ""
    return (
        f"warning: the machine was busy during {busy} timed jobs, so the paper's times are rough. "
        "Take them again with: ./run paper --forcerun time_solvers time_scaling\n"
    )


def compare_speed(built: str, key_results: str) -> tuple[bool, str]:
    """Return whether the speed of a build passes, and a message that says why.

    It passes if no run failed, and either no ratio is worse than expected by more than `FACTOR` or the machine was
    busy. The expected ratios lie beside the expected `key_results`: `NAME-speed.csv` for `NAME.csv`.
    """
    found = read_speed(built)
    if failed := failed_runs(found):
        return False, "\n".join(failed)
    expected = f"{os.path.splitext(key_results)[0]}-speed.csv"
    if not os.path.exists(expected):
        return True, f"Speed was not judged, since there is no {expected}."
    wanted = read_speed(expected).drop([*_PAIRS, _BUSY, FAILED_RUN], level="quantity", errors="ignore")
    faults = []
    for (quantity, subject), value in wanted.items():
        ours = found.get((quantity, subject), float("nan"))
        if not (value / ours if _MORE_IS_BETTER[quantity] else ours / value) <= FACTOR:
            got = f"got {ours:.3g}" if pd.notna(ours) else "not reached"
            faults.append(f"  {quantity}, {subject}: expected about {value:.3g}, {got}")
    busy = bool(found.get((_BUSY, "timed jobs")))
    if not faults:
        note = ", although the machine was busy" if busy else ""
        return True, f"Speed: none of {len(wanted)} ratios is over {FACTOR:g} times worse than expected{note}."
    verdict = "warning: the machine was busy, and" if busy else "SPEED NOT REPRODUCED:"
    headline = f"{verdict} {len(faults)} of {len(wanted)} ratios are over {FACTOR:g} times worse than in {expected}"
    return busy, "\n".join([headline, *faults])
