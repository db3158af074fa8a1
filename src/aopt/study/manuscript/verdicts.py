"""Write the paper's tables and checks on the article's claims, for this build and for the stored large study."""

from collections.abc import Mapping

import pandas as pd

from aopt.study.analysis.claims import CLAIMS, Threshold
from aopt.study.analysis.metrics import SPARSE_FACTOR
from aopt.study.analysis.verify import TOLERANCES, read_results
from aopt.study.config import Study
from aopt.study.manuscript import beside_mul
from aopt.study.manuscript.latex import counted, number, on_most, portion, tabular
from aopt.study.runs.status import successful

_RAGGED = r">{\raggedright\arraybackslash}p"
_UNTESTED = "not tested"
_IN_PROSE = {
    "holds": "holds at every threshold",
    "depends": "depends on the threshold",
    "fails": "fails at every threshold",
    _UNTESTED: "is not tested in this build",
}
_CLOSE = next(claim for claim in CLAIMS if claim.key == "abcd-close")


def _short(value: float) -> str:
    return number(value, 1) if value < 0.01 else f"{value:g}"


def _range(threshold: Threshold) -> str:
    low = min(threshold.values)
    high = max(threshold.values)
    return rf"\mbox{{${threshold.symbol}$ = {_short(threshold.usual)} ({_short(low)}--{_short(high)})}}"


def _word(*, holds: bool, robust: bool) -> str:
    if not robust:
        return "depends"
    return "holds" if holds else "fails"


def _words(verdicts: pd.DataFrame) -> dict[str, str]:
    """Return each claim's verdict over all settings of its thresholds: holds, fails, depends or not tested."""
    return {
        row.claim: _word(holds=row.holding > 0, robust=row.robust) if row.settings else _UNTESTED
        for row in verdicts.itertuples()
    }


def _checks(topic: str, words: Mapping[str, str]) -> dict[str, str]:
    """Return a check for each claim and each verdict that it might have, such as "claims: mul-best holds"."""
    return {
        f"{topic}: {claim} {verdict}": str(None if word == _UNTESTED else word == verdict)
        for claim, word in words.items()
        for verdict in ("holds", "depends", "fails")
    }


def claims(verdicts: pd.DataFrame) -> dict[str, str]:
    ranges = {claim.key: r"\newline ".join(map(_range, claim.thresholds)) for claim in CLAIMS}
    words = _words(verdicts)
    found = [word for word in words.values() if word != _UNTESTED]
    passes = {row.claim: portion(row.passed, row.tested, "problem") for row in verdicts.itertuples()}
    sparse = [words[f"{method}-sparse"] for method in ("abcd", "mul", "fista")]
    goal, factor = (threshold.usual for threshold in _CLOSE.thresholds)
    rows = [
        [
            row.statement,
            row.test,
            ranges[row.claim],
            row.needs,
            f"{row.passed}/{row.tested}",
            f"{row.holding}/{row.settings}",
            rf"\textbf{{{words[row.claim]}}}",
        ]
        for row in verdicts.itertuples()
    ]
    header = ["Claim", "Test on one problem", "Thresholds", "Needs", "Problems", "Settings", "Verdict"]
    return _checks("claims", words) | {
        "claims table": tabular(f"{_RAGGED}{{3.2cm}}{_RAGGED}{{5.6cm}}{_RAGGED}{{3.5cm}}crrl", header, rows),
        "claims problems": counted(verdicts.tested.max(), "problem"),
        "claims: confirmed": portion(found.count("holds"), len(found), "claim"),
        "claims: mixed": portion(found.count("depends"), len(found), "claim"),
        "claims: refuted": portion(found.count("fails"), len(found), "claim"),
        **{f"verdict {key}": _IN_PROSE[word] for key, word in words.items()},
        "verdict sparse": portion(sparse.count("holds"), len(sparse), "method"),
        "close passes": passes["abcd-close"],
        "close test": rf"an efficiency of {100 * (1 - goal):g}\% within {factor:g} times as many iterations",
    }


def step_rule(study: Study, runs: pd.DataFrame) -> dict[str, str]:
    """Return how often the support stays large under VDM's adaptive step, the variant that converges."""
    adaptive = [each.name for each in study.all_solvers if (each.method, each.options) == ("vdm", {"step": "adaptive"})]
    counting = [entry.name for entry in study.instances if entry.article]
    runs = successful(runs[runs.instance.isin(counting) & runs.solver.isin(adaptive[:1])])
    is_dense = runs.least_support_ratio > SPARSE_FACTOR
    return {
        "step rule: dense": portion(is_dense.sum(), len(is_dense), "problem"),
        "step rule: mostly dense": on_most(is_dense),
    }


def large_study(path: str, verdicts: pd.DataFrame) -> dict[str, str]:
    """Return the results of the large study, stored at `path`, and set them beside the `verdicts` of this build."""
    stored = read_results(path, TOLERANCES)
    seeds = stored["rho"].index.str.rsplit(", seed ", n=1).str[0].value_counts()
    problems = int(seeds.sum())
    ours = _words(verdicts)
    theirs = dict.fromkeys(ours, _UNTESTED)
    for key, holds in stored["claim holds"].items():
        theirs[key] = _word(holds=bool(holds), robust=bool(stored["claim robust", key]))
    passed = {key: round(problems * share) for key, share in stored["share that passes"].items()}
    rows = [
        [
            row.statement,
            row.needs,
            f"{row.passed}/{row.tested}",
            ours[row.claim],
            f"{passed[row.claim]}/{problems}" if row.claim in passed else "--",
            theirs[row.claim],
        ]
        for row in verdicts.itertuples()
    ]
    header = ["Claim", "Needs", "This build", "Verdict", "Large study", "Verdict"]
    both = [(ours[key], theirs[key]) for key in ours if _UNTESTED not in (ours[key], theirs[key])]
    text = {
        "large study table": tabular(r"lcrl@{\qquad}rl", header, rows),
        "large problems": str(problems),
        "large seeds": str(seeds.max()),
        "large random": str((seeds > 1).sum()),
        "large grids": str((seeds == 1).sum()),
        "large lead passes": portion(passed.get("abcd-second", 0), problems, "problem"),
        "large close passes": portion(passed.get("abcd-close", 0), problems, "problem"),
        "large study: fista passes": portion(passed.get("fista-beats-vdm", 0), problems, "problem"),
        "large study: agreeing": portion(sum(one == other for one, other in both), len(both), "claim"),
        "large study: confirmed in both": portion(both.count(("holds", "holds")), len(both), "claim"),
    }
    numbers = beside_mul.stored(stored, random=seeds.index[seeds > 1])
    return text | _checks("large study", theirs) | {f"large study: {key}": value for key, value in numbers.items()}
