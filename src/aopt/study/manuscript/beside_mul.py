"""Write the paper's numbers and checks on block descent and ADMM: their iterations beside MUL's, and over s2."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from aopt.study.analysis.claims import by_problem, of_article
from aopt.study.analysis.iteration_ratios import COMPARISONS, ratios_to_mul
from aopt.study.analysis.metrics import FINE_TARGET
from aopt.study.analysis.s2_sweep import growth_powers
from aopt.study.analysis.verify import stored_powers, stored_ratios
from aopt.study.config import Study
from aopt.study.manuscript.latex import MISSING, escape, number, on_all, on_most, portion, span
from aopt.study.store import Record

# The prose says "several times" for a factor of at least this.
_SEVERAL = 3
# It says "in proportion to 1 / s2" for a power this near to 1, and "hardly change" for one this near to 0.
_NEAR = 0.2
_SWEPT = ("abcd-cy", "mul", "admm")


def with_mul(study: Study, runs: pd.DataFrame, about: Record) -> dict[str, str]:
    """Return this build's comparison with MUL, on the instances of the article's families."""
    layout = about["parameters"]
    problems = by_problem(of_article(runs, layout), layout["solvers"])
    problems = {key: each for key, each in problems.items() if _is_resolved(each)}
    text = _ratios(ratios_to_mul(problems), random=[entry.name for entry in study.instances if entry.is_random])
    pairs = [each for each in problems.values() if {"admm", "mul"} <= set(each.index)]
    text["admm sparse sooner"] = on_most([each.to_sparse["admm"] < each.to_sparse["mul"] for each in pairs])
    return {f"comparison: {key}": value for key, value in text.items()}


def _is_resolved(runs: pd.DataFrame) -> bool:
    """Tell whether rho is known finely enough. If it is not, runs count as having arrived before they have."""
    has_arrived = runs[f"to_{FINE_TARGET:g}"] < math.inf
    return bool((runs.best_inefficiency[has_arrived] <= FINE_TARGET).all())


def stored(results: pd.Series, random: Collection[str]) -> dict[str, str]:
    """Return the same comparisons from stored key `results`, in which the instances named in `random` are random."""
    powers = [stored_powers(results, method) for method in _SWEPT]
    return _ratios(stored_ratios(results), random) | _powers(powers)


def _ratios(ratios: pd.DataFrame, random: Collection[str]) -> dict[str, str]:
    """A lag is a method's iterations over MUL's, and a gain is MUL's iterations over the method's."""
    ratios = ratios.assign(is_random=ratios.instance.isin(random)).astype({"ratio": float})
    abcd, admm, certified = (ratios[ratios.comparison == name] for name in COMPARISONS)
    text = {
        "abcd lag": span(abcd.ratio),
        "abcd lag if random": span(abcd.ratio[abcd.is_random]),
        "abcd lag on grids": span(abcd.ratio[~abcd.is_random]),
        "abcd trails": on_all(abcd.ratio >= _SEVERAL),
    }
    for name, rows in (("admm", admm), ("certified", certified)):
        gains = 1 / rows.ratio
        text |= {
            f"{name} gain": number(np.exp(np.log(gains).mean())),
            f"{name} gain if random": span(gains[rows.is_random]),
            f"{name} gain on grids": span(gains[~rows.is_random]),
            f"{name} wins": portion((gains > 1).sum(), len(gains), "problem"),
            f"{name} mostly wins": on_most(gains > 1),
            f"{name} wins if random": on_all(gains[rows.is_random] > 1),
            f"{name} mostly loses on grids": on_most(gains[~rows.is_random] < 1),
        }
    return text


def _powers(powers: Sequence[ArrayLike]) -> dict[str, str]:
    abcd, mul, admm = (np.asarray(each, dtype=float) for each in powers)
    return {
        "swept instances": number(len(abcd)),
        "abcd power": span(abcd),
        "abcd grows": on_all(abs(abcd - 1) <= _NEAR),
        "mul is flat": on_all(abs(mul) <= _NEAR),
        "admm is flat": on_all(abs(admm) <= _NEAR),
    }


def over_s2(sweep: pd.DataFrame) -> dict[str, str]:
    """Return the numbers and checks of the sweep. The counts are those of its first group of instances."""
    first = sweep[sweep.group.isin(sweep.group.head(1))]
    powers = [growth_powers(sweep, method).dropna() for method in _SWEPT]
    # The text names the first group, so the other groups cannot bear it out alone.
    text = _powers([each if each.index.isin(first.group).any() else [] for each in powers])
    text["instance"] = escape(first.group.iloc[0]) if len(first) else MISSING
    counts = first.groupby(["method", "s2"]).iterations.median()
    for end, level in (("least", first.s2.min()), ("largest", first.s2.max())):
        text[end] = f"{level:g}" if len(first) else MISSING
        text |= {f"{method} at {end}": number(counts.get((method, level), math.nan)) for method in _SWEPT}
    abcd, mul = (counts.get((method, first.s2.max()), math.nan) for method in ("abcd-cy", "mul"))
    text["abcd overtakes"] = str(bool(abcd < mul) if math.isfinite(abcd + mul) else None)
    return {f"s2 sweep: {key}": value for key, value in text.items()}
