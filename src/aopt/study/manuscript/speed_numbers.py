"""Write the paper's numbers on speed: the timed instances, scaling, and the benchmark's stored times for regression."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from aopt.solvers.registry import METHODS
from aopt.study.analysis import speed_findings
from aopt.study.analysis.speed_findings import Lead, median_seconds, seconds_to, was_busy
from aopt.study.config import Study
from aopt.study.experiments.time_study import LOOSE_TOL, REPETITIONS, TOL
from aopt.study.manuscript.latex import (
    bound,
    escape,
    number,
    on_all,
    on_most,
    portion,
    sentence_list,
    solver_title,
    span,
    tabular,
    wide_tabular,
)
from aopt.study.runs.status import failures, successful
from aopt.study.store import Record

_INSTANCES = {
    "digits": "The digits instance is real data: the images of handwritten digits of Alpaydin and Kaynak, as bundled "
    r"with scikit-learn \citep{pedregosa2011}, each scaled to unit length.",
    "field": r"In field$(\ell, n)$ the candidates are the sites of Figure~\ref{fig:sensors}, on a grid of side $\ell$, "
    "for a field of $n$ modes.",
    "sphere": "In sphere$(m, n)$ the rows are random unit vectors, so that almost every candidate is in some optimal "
    "design and a working set saves little.",
}
_PRECISION = 1e-13
# Times within this factor are a tie: they vary about that much, and iterates are recorded up to 15% apart.
_TIE = 1.25
_NONE = Lead(math.nan)
_ROUGH = "Other programs were using the machine, so this build's times are rough."
_STORED = "The leads and the verdicts on speed are therefore stored ones, from the default study on a quiet machine."


def _standing(topic: str, leads: Collection[Lead], noun: str) -> dict[str, str]:
    """Return the range of our leads, and how many of them are clear. A clear lead holds in every repetition."""
    is_clear = [(lead.spread or [lead.ratio])[0] >= _TIE for lead in leads]
    return {
        f"{topic}: leads": span([lead.ratio for lead in leads if math.isfinite(lead.ratio)]),
        f"{topic}: clear leads": portion(sum(is_clear), len(is_clear), noun),
        f"{topic}: mostly first": on_most(is_clear),
    }


def _ratio(lead: Lead) -> str:
    ratio = f"$>$\\,{bound(lead.ratio, upper=False)}" if lead.is_bound else number(lead.ratio)
    return ratio if lead.spread is None else rf"{ratio}\,{{\scriptsize({'--'.join(map(number, lead.spread))})}}"


def _timing_rows(study: Study, frame: pd.DataFrame, about: Record, lead: Lead) -> list[list[str]]:
    """Return an instance's rows of the timing table: each method's milliseconds to reach each tolerance.

    A method that fell short of the tighter tolerance shows log10 of the best epsilon that it reached.
    """
    best = successful(frame).groupby("solver").epsilon.min().clip(_PRECISION)
    names = [solver.name for solver in study.timed_solvers]
    rows = []
    for tol in (LOOSE_TOL, TOL):
        cells = {key: rf"{{\scriptsize$({np.log10(best[key]):.1f})$}}" if tol == TOL else "--" for key in best.index}
        times = median_seconds(frame, about) if tol == TOL else seconds_to(frame, tol)
        cells |= {key: number(1e3 * seconds) for key, seconds in times.items()}
        cells |= {run.solver: rf"\textbf{{{run.status}}}" for run in failures(frame).itertuples()}
        rows.append([rf"\num{{{tol:.0e}}}", *(cells.get(key, "") for key in names)])
    return [[escape(about["parameters"]["name"]), *rows[0], ""], ["", *rows[1], _ratio(lead)]]


def timing(study: Study, results: Sequence[tuple[pd.DataFrame, Record]], stored: str, stars: bool) -> dict[str, str]:
    """Return the table of times, and our leads. If the machine was busy, the leads are those in the file `stored`.

    Those say nothing of another instance or of a user's solver, so a study that times one then gets no leads.
    """
    is_busy = any(was_busy(about) for _, about in results)
    origin = ""
    if is_busy:
        names = [about["parameters"]["name"] for _, about in results]
        orders = speed_findings.read_speed(stored)
        are_ours = all(solver.method in METHODS for solver in study.timed_solvers)
        is_covered = are_ours and set(names) <= set(orders[speed_findings.LEAD].index)
        orders = orders[orders.index.get_level_values("subject").isin(names if is_covered else [])]
        leads = {name: Lead(ratio) for name, ratio in orders.get(speed_findings.LEAD, {}).items()}
        origin = f"{_ROUGH} {_STORED}" if is_covered else _ROUGH
    else:
        orders = pd.Series({key: first for result in results for key, first in speed_findings.orders(*result).items()})
        # An instance on which the Newton method falls short counts against it.
        leads = {
            about["parameters"]["name"]: speed_findings.newton_lead(frame, about) or _NONE for frame, about in results
        }
    has_newton = any(solver.method == "newton" for solver in study.timed_solvers)
    header = ["Instance", r"$\varepsilon$", *(solver_title(solver, stars) for solver in study.timed_solvers)]
    if has_newton:
        header.append("Stored lead" if is_busy else "Lead")
    rows = [
        row[: len(header)]
        for frame, about in results
        for row in _timing_rows(study, frame, about, leads.get(about["parameters"]["name"], _NONE))
    ]
    admm_first = np.asarray(orders.get(speed_findings.ADMM_BEFORE_MUL, []), dtype=bool)
    return _standing("timing", list(leads.values()) if has_newton else [], "instance") | {
        "timing table": wide_tabular(header, rows, labels=2),
        "timing: origin": origin,
        "timing: newton beats admm": on_all(orders.get(speed_findings.NEWTON_BEFORE_ADMM, [])),
        "timing: admm wins": portion(admm_first.sum(), len(admm_first), "instance"),
        "timing: admm sometimes loses": str(not admm_first.all() if len(admm_first) else None),
    }


def settings(study: Study) -> dict[str, str]:
    kinds = dict.fromkeys(instance.kind for instance in study.timing.instances)
    return {
        "timing seconds": f"{study.timing.seconds:g}",
        "timing repetitions": str(REPETITIONS),
        "timing instances": " ".join(_INSTANCES[kind] for kind in kinds if kind in _INSTANCES),
    }


def scaling(frame: pd.DataFrame) -> dict[str, str]:
    text: dict[str, str] = {}
    powers = {}
    for axis in ("m", "n"):
        last = frame[frame.axis == axis].tail(2)
        growth = np.log(last[[axis, "newton"]]).diff().iloc[-1]
        largest = last.iloc[-1]
        powers[axis] = growth.newton / growth[axis] if growth[axis] else math.nan
        text |= {
            f"{axis} exponent": number(powers[axis]),
            f"{axis} largest": number(largest[axis]),
            f"{axis} seconds": number(largest.newton),
            f"{axis} passes": number(largest.newton / largest.one_pass),
            f"{axis} support": number(largest.support),
        }
    # A power of up to 1.2 counts as linear growth, since times vary and large arrays leave the processor's caches.
    text["scaling: grows slowly"] = str(bool(powers["m"] <= 1.2) if math.isfinite(powers["m"]) else None)
    return text


def scaling_lead(frame: pd.DataFrame, about: Record) -> dict[str, str]:
    """Return the Newton method's leads over REX as the size grows. A busy machine gives none."""
    theirs = frame.rex.fillna(about["parameters"]["seconds"])
    leads = [Lead(ratio) for ratio in theirs / frame.newton]
    return _standing("scaling lead", [] if was_busy(about) else leads, "size")


def regression_times(frame: pd.DataFrame, about: Record) -> dict[str, str]:
    """Return the table and text for the benchmark's stored regression times.

    The problems in the frame are in the order of the benchmark's settings.
    """
    settings = about["parameters"]
    cases = [(case, share) for case in settings["regressions"] for share in case["alphas"]]
    contests = frame.set_index("contender").groupby("problem", sort=False)
    peers = [name for name in frame.contender.unique() if name != "aopt"]
    rows = []
    leads = []
    for index, ((case, share), (_, times)) in enumerate(zip(cases, contests, strict=True), 1):
        ours = times.seconds["aopt"]
        each = [Lead(times.seconds[peer] / ours, not times.finished[peer]) for peer in peers]
        leads.append(min(each, key=lambda lead: lead.ratio))
        sizes = [number(case[key]) for key in ("samples", "features", "tasks", "correlation")]
        rows.append([str(index), *sizes, number(share), number(1e3 * ours), *map(_ratio, each)])
    header = ["", "Samples", "Features", "Tasks", "Correlation", r"$\lambda/\lambda_{\max}$", "Ours, ms", *peers]
    versions = sentence_list([f"{peer} {about['facts']['peers'][peer]}" for peer in peers])
    return _standing("regression times", leads, "problem") | {
        "regression times table": tabular("l" + "r" * (len(header) - 1), header, rows),
        "regression times tol": number(settings["tol"], 1),
        "regression times cap": f"{settings['seconds']:g}",
        "regression times origin": escape(f"seed {about['seed']}, {about['machine']['cpu']}, {versions}"),
    }
