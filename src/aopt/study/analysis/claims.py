"""Test the article's empirical claims. Each has a stated test, and a verdict for every setting of its thresholds."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from aopt.study import store
from aopt.study.analysis.metrics import RISE, RUN_SHARES, SPARSE_FACTOR, SPARSE_FACTORS, TARGET, TARGETS
from aopt.study.runs.status import successful

ABCD = ["abcd-cy", "abcd-rp"]
ARTICLE = ["fb", "fista", *ABCD, "vdm", "mul"]


@dataclass(frozen=True)
class Threshold:
    """A number on which a claim's test depends.

    `symbol` stands for it in the test's wording, `usual` is its usual value, and `values` are all that are tried.
    """

    symbol: str
    usual: float
    values: Sequence[float]


@dataclass(frozen=True)
class Claim:
    """One of the article's claims, with the test that we put it to.

    The `statement` is our paraphrase, which keeps the article's hedges. `test` describes the test in LaTeX, and `holds`
    applies it. That function gets one problem's runs of the `methods`, indexed by method, and a value for each
    threshold. `quantifier` says how many of the problems must pass.
    """

    key: str
    statement: str
    test: str
    methods: Sequence[str]
    quantifier: Literal["all", "most", "many", "some"]
    thresholds: Sequence[Threshold]
    holds: Callable[..., bool]


_WHEN = Threshold("t", 1, RUN_SHARES)
_SOON = Threshold("t", 0.2, (0.1, 0.2, 0.5))
_SMALL = Threshold("c", SPARSE_FACTOR, SPARSE_FACTORS)
_GOAL = Threshold(r"\tau", TARGET, TARGETS)


def _standing(runs: pd.DataFrame, share: float) -> pd.Series:
    return runs[f"inefficiency_at_{share:g}"]


def _is_best(runs: pd.DataFrame, share: float, target: float) -> bool:
    ranks = dict(zip(runs.index, zip(_standing(runs, share), runs[f"to_{target:g}"], strict=True), strict=True))
    return all(ranks["mul"] < rank for other, rank in ranks.items() if other != "mul")


def _lead_together(runs: pd.DataFrame, share: float) -> bool:
    standing = _standing(runs, share)
    return bool(max(standing["mul"], standing[ABCD].min()) <= standing[["fb", "fista", "vdm"]].min())


def _is_close(runs: pd.DataFrame, target: float, factor: float) -> bool:
    needed = runs[f"to_{target:g}"][ABCD].min()
    allowed = factor * max(runs[f"to_{target:g}"]["mul"], 1)
    return bool(needed < math.inf and needed <= allowed)


def _is_linear(runs: pd.DataFrame, fit: float) -> bool:
    return bool(((runs.geometric_fit >= fit) & (runs.geometric_fit > runs.power_fit) & (runs.decades >= 1)).any())


def _quickly_sparse(runs: pd.DataFrame, share: float, factor: float) -> bool:
    return bool((runs[f"to_sparse_{factor:g}"] <= share * runs.iterations).any())


def _sparse_claim(key: str, subject: str, test: str, methods: Sequence[str]) -> Claim:
    return Claim(key, f"{subject} becomes sparse quickly", test, methods, "most", [_SOON, _SMALL], _quickly_sparse)


CLAIMS = [
    Claim(
        "fista-beats-vdm",
        "FISTA always beats VDM",
        "After the share $t$ of the run, FISTA has the smaller inefficiency",
        ["fista", "vdm"],
        "all",
        [_WHEN],
        lambda runs, share: _standing(runs, share)["fista"] < _standing(runs, share)["vdm"],
    ),
    Claim(
        "fb-outperformed",
        "FB is typically outperformed",
        "After the share $t$, FB is behind at least $j$ of the five others",
        ARTICLE,
        "most",
        [_WHEN, Threshold("j", 4, (3, 4))],
        lambda runs, share, others: (_standing(runs, share) < _standing(runs, share)["fb"]).sum() >= others,
    ),
    Claim(
        "fista-not-monotone",
        "FISTA is not a descent method",
        r"Its objective $F$ rises in some step, by more than $\tau$ of itself, which rounding cannot explain",
        ["fista"],
        "some",
        [Threshold(r"\tau", RISE, (1e-12, RISE))],
        lambda runs, rise: runs.largest_objective_rise["fista"] > rise,
    ),
    Claim(
        "mul-best",
        "MUL is in general better than the others",
        r"After the share $t$, MUL has the least inefficiency (in a tie, it reaches $\tau$ first)",
        ARTICLE,
        "most",
        [_WHEN, _GOAL],
        _is_best,
    ),
    Claim(
        "abcd-second",
        "MUL and ABCD are the best performers",
        "After the share $t$, none of FB, FISTA and VDM is ahead of MUL, or of both variants of ABCD",
        ARTICLE,
        "most",
        [_WHEN],
        _lead_together,
    ),
    Claim(
        "abcd-close",
        "ABCD in general follows MUL closely",
        r"A variant reaches inefficiency $\tau$ in its run, and within $c$ times MUL's iterations",
        [*ABCD, "mul"],
        "most",
        [_GOAL, Threshold("c", 10, (3, 10, 30))],
        _is_close,
    ),
    Claim(
        "abcd-linear",
        "ABCD converges linearly on many instances",
        "Over the last three quarters of a variant's descent, log inefficiency falls by at least 1 and "
        r"fits a line in $k$, with $R^2 \geq q$, better than one in $\log k$",
        ABCD,
        "many",
        [Threshold("q", 0.98, (0.95, 0.98, 0.99))],
        _is_linear,
    ),
    _sparse_claim("fista-sparse", "FISTA", "From the share $t$ on, its support is at most $c\\,m^*$", ["fista"]),
    _sparse_claim("abcd-sparse", "ABCD", "The same, for a variant of ABCD", ABCD),
    _sparse_claim("mul-sparse", "MUL", "The same, for MUL", ["mul"]),
    Claim(
        "fb-support",
        "FB's iterates are sparse (an expectation, not an observation)",
        r"By the end of its run, its support is at most $c\,m^*$",
        ["fb"],
        "most",
        [_SMALL],
        lambda runs, factor: _quickly_sparse(runs, 1, factor),
    ),
    Claim(
        "vdm-dense",
        "VDM always fails to find a small support",
        r"Its support always exceeds $c\,m^*$",
        ["vdm"],
        "all",
        [_SMALL],
        lambda runs, factor: runs.least_support_ratio["vdm"] > factor,
    ),
]


def _tally(claim: Claim, problems: Sequence[pd.DataFrame], setting: Sequence[float]) -> dict[str, Any]:
    outcomes = [bool(claim.holds(runs, *setting)) for runs in problems]
    passed = sum(outcomes)
    tested = len(outcomes)
    needed = {"all": tested, "most": tested // 2 + 1, "many": tested / 3, "some": 1}[claim.quantifier]
    verdict = "holds" if passed >= needed else "fails"
    return {"passed": passed, "tested": tested, "verdict": verdict if tested else "not tested"}


def by_problem(runs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]]) -> dict[tuple[str, int], pd.DataFrame]:
    """Return the successful runs on each instance and seed, indexed by method.

    A solver with options is left out. So is one of the article's methods with a number of iterations of its own, since
    the claims compare runs of one length. Of several runs of another method, the longest counts.
    """
    plain = [solver for solver in solvers if not solver["options"]]
    plain = [solver for solver in plain if not (solver["method"] in ARTICLE and solver.get("iterations"))]
    runs = successful(runs)
    runs = runs.assign(method=runs["solver"].map({solver["name"]: solver["method"] for solver in plain}))
    runs = runs.dropna(subset="method").reset_index(drop=True)
    longest = runs.sort_values("iterations").drop_duplicates(["instance", "seed", "method"], keep="last").sort_index()
    return {problem: group.set_index("method") for problem, group in longest.groupby(["instance", "seed"], sort=False)}


def tallies(runs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Count the problems that pass, with one row for each claim and each setting of its thresholds.

    Only a solver that runs as the article prints it stands for one of the article's methods.
    """
    problems = list(by_problem(runs, solvers).values())
    rows = []
    for claim in CLAIMS:
        relevant = [runs.loc[list(claim.methods)] for runs in problems if set(claim.methods) <= set(runs.index)]
        for setting in itertools.product(*(threshold.values for threshold in claim.thresholds)):
            first, second = (*setting, math.nan)[:2]
            usual = list(setting) == [threshold.usual for threshold in claim.thresholds]
            keys = {"claim": claim.key, "first_threshold": first, "second_threshold": second, "usual": usual}
            rows.append(keys | _tally(claim, relevant, setting))
    return pd.DataFrame(rows)


def judge(runs: pd.DataFrame, solvers: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return one row for each claim, with its verdict at the usual thresholds.

    `settings` counts the settings of the thresholds that were tested, and `holding` those at which the claim holds.
    """
    rows = []
    counted = tallies(runs, solvers)
    for claim in CLAIMS:
        own = counted[counted.claim == claim.key]
        usual = own[own.usual].iloc[0]
        verdicts = own.verdict[own.tested > 0]
        facts = (usual.passed, usual.tested, usual.verdict, (verdicts == "holds").sum(), len(verdicts))
        rows.append((claim.key, claim.statement, claim.test, claim.quantifier, *facts, verdicts.nunique() == 1))
    columns = ["claim", "statement", "test", "needs", "passed", "tested", "verdict", "holding", "settings", "robust"]
    return pd.DataFrame(rows, columns=columns)


def of_article(runs: pd.DataFrame, layout: Mapping[str, Any]) -> pd.DataFrame:
    """Return the runs on the instances of the article's families. Only those count in a verdict."""
    return runs[runs.instance.isin([entry["name"] for entry in layout["instances"] if entry.get("article", True)])]


def write_claims(runs: str, table: str, csv: str, thresholds: str) -> None:
    frame, about = store.read_table(runs)
    frame = of_article(frame, about["parameters"])
    solvers = about["parameters"]["solvers"]
    about = store.record(about["parameters"], about["seed"])
    store.write_table(table, judge(frame, solvers), about, csv=csv)
    store.write_table(thresholds, tallies(frame, solvers), about)
