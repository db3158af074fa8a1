"""Which levels differ: the adjusted means of each categorical term, and the comparisons among them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aopt.errors import warn
from aopt.linalg.arrays import Array
from aopt.tables.fitting.averages import Averages
from aopt.tables.fitting.estimates import FittedModel, Interval
from aopt.tables.fitting.multiplicity import SINGLE, LargestStatistic
from aopt.tables.models.model import Model

MOST_LEVELS = 100  # With more, all pairs are too many to list.
_MOST_COLUMNS = 3  # of an interaction whose cells are compared
_MOST_REFITS = 50


class Comparison(NamedTuple):
    """The predictor at `level` less that at `versus`. Under separation it has a p-value, and is infinite."""

    level: str
    versus: str
    interval: Interval


@dataclass(frozen=True)
class LevelMeans:
    """The adjusted `means` of the levels of some `columns`, on the scale of the predictor, and their `comparisons`.

    Each level is compared with the `control` by Dunnett's method, or without one with each other by Tukey's.
    """

    columns: list[str]
    means: dict[str, Interval]
    comparisons: list[Comparison]
    control: str | None

    @property
    def method(self) -> str:
        return "Tukey" if self.control is None else "Dunnett"


def categorical_columns(model: Model, term: str) -> list[str]:
    """Return the columns of a term in the order of its name, or none unless they are all categorical."""
    columns = model.columns_of(term) or {term}  # A factor that is crossed with the shares need not be a term itself.
    if not columns <= set(model.levels):
        return []
    return sorted(columns, key=lambda name: (f":{term}:".find(f":{name}:"), name))


def level_means(
    model: Model, term: str, solution: FittedModel, averages: Averages, controls: Mapping[str, str], alpha: float
) -> LevelMeans | None:
    """Return the means of a term's levels, or None if it is not categorical or has too many cells."""
    columns = categorical_columns(model, term)
    if not 0 < len(columns) <= _MOST_COLUMNS:
        return None
    cells, rows = averages.rows(columns)
    if len(columns) > 1 and len(cells) > MOST_LEVELS:
        return None
    labels = [":".join(cell) for cell in cells]
    estimates = solution.coordinates(rows) @ solution.coefficients + averages.offset
    means = dict(zip(labels, solution.sums(rows, estimates).intervals(alpha), strict=True))
    chosen = tuple(controls.get(name, "") for name in columns)
    control = cells.index(chosen) if chosen in cells else None
    if control is not None:
        pairs = [(level, control) for level in range(len(cells)) if level != control]
    elif len(cells) <= MOST_LEVELS:
        pairs = list(itertools.combinations(range(len(cells)), 2))
    else:
        pairs = []
        warn(f"{term} has over {MOST_LEVELS} levels, so its pairs are not compared; --control compares each with one")
    found = _compared(solution, rows, pairs, control is None, alpha) if pairs else {}
    comparisons = [Comparison(labels[level], labels[versus], own) for (level, versus), own in found.items()]
    return LevelMeans(columns, means, comparisons, None if control is None else labels[control])


def _compared(
    solution: FittedModel, rows: Array, pairs: list[tuple[int, int]], are_all_pairs: bool, alpha: float
) -> dict[tuple[int, int], Interval]:
    """Return the difference of each pair of rows that the runs can judge, adjusted for all those pairs."""
    first, second = np.transpose(pairs)
    differences = rows[first] - rows[second]
    is_known = solution.knows(differences)
    lost = np.flatnonzero(~is_known)
    tests = {}
    if len(lost) <= _MOST_REFITS:  # Under separation, each of these is tested by fitting the model again.
        tests = {int(pair): solution.test(differences[[pair]]) for pair in lost}
    statistics = {pair: test.statistic for pair, test in tests.items() if test.statistic is not None}
    judged = sorted([*np.flatnonzero(is_known), *statistics])
    coordinates = solution.coordinates(differences[judged])
    if len(judged) <= 1 or solution.doubt:
        among = SINGLE
    elif are_all_pairs:
        among = LargestStatistic.of_all_pairs(len({*first[judged], *second[judged]}))
    elif statistics:  # An infinite estimate has no correlations. Taking them as zero is safe, by Sidak's inequality.
        among = LargestStatistic.of_correlated(np.eye(len(judged)))
    else:
        among = LargestStatistic.of_correlated(coordinates @ solution.root)
    intervals = solution.sums(differences).intervals(alpha, among)
    for pair, statistic in statistics.items():
        p_value = among.p_values(np.sqrt([statistic]), np.array([solution.degrees]))[0]
        direction = coordinates[judged.index(pair)] @ solution.coefficients
        intervals[pair] = Interval(math.copysign(math.inf, direction), p_value=float(p_value))
    return {pairs[pair]: intervals[pair] for pair in judged}
