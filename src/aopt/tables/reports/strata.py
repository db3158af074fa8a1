"""The runs as the analysis will see them: old and new together, with their random terms and degrees of freedom."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, Indices
from aopt.linalg.plots import decorrelated, indicators, within_groups
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import Runs, numbered
from aopt.tables.task import Task


@dataclass(frozen=True)
class Strata:
    """Settings that are each run `counts` times, with their `groups` and the variance `ratios` of each random term."""

    experiment: Experiment
    values: pd.DataFrame
    counts: Array
    groups: dict[str, Indices]
    ratios: dict[str, float]

    @classmethod
    def of(cls, task: Task, runs: Runs, counts: Array) -> "Strata":
        grouping = task.grouping
        batches = [runs, *grouping.made]
        groups = {}
        for term in grouping.ratios:
            own = [batch.groups[term] for batch in batches]
            # A block keeps its number from batch to batch, but every whole plot is a new one.
            firsts = np.cumsum([0, *(labels.max() + 1 for labels in own[:-1])]) * (term in grouping.sizes)
            groups[term] = pd.factorize(np.concatenate(list(map(np.add, own, firsts))))[0]
        values = pd.concat([batch.values for batch in batches], ignore_index=True)
        places = numbered(len(values), [*(column for _, column in values.items()), *groups.values()])
        first = np.unique(places, return_index=True)[1]
        counts = np.bincount(places, np.pad(counts, (0, len(values) - len(runs)), constant_values=1)).astype(float)
        groups = {term: labels[first] for term, labels in groups.items()}
        return cls(task.experiment, values.iloc[first].reset_index(drop=True), counts, groups, grouping.ratios)

    def independent_rows(self, columns: Array) -> Array:
        """Return rows whose Gram matrix is the information of these columns."""
        roots = np.sqrt(self.counts)
        terms = [(labels, roots * self.ratios[term] ** 0.5) for term, labels in self.groups.items()]
        return decorrelated(columns * roots[:, None], terms)

    def is_constant_within(self, columns: Array, term: str) -> bool:
        return bool(np.abs(within_groups(columns, self.groups[term], self.counts)).max() < 1e-9)

    @cached_property
    def _rows(self) -> Array:
        basis = self.experiment.basis
        rows = self.experiment.model.evaluate(self.values)
        return np.hstack([basis(rows), basis.outside(rows)]) if basis.span.null.size else basis(rows)

    def _rank_with(self, terms: list[str]) -> int:
        """Return the rank of the model together with a fixed effect for each group of these terms."""
        groups = sorted((self.groups[term] for term in terms), key=np.max)
        columns = np.hstack([self._rows, *map(indicators, groups[:-1])])
        tolerance = 1e-9 * np.linalg.norm(columns)
        if not groups:
            return int(np.linalg.matrix_rank(columns, tolerance))
        return int(
            groups[-1].max() + 1 + np.linalg.matrix_rank(within_groups(columns, groups[-1], self.counts), tolerance)
        )

    @cached_property
    def within(self) -> int:
        """Return the degrees of freedom for the variance of a run."""
        return round(self.counts.sum()) - self._rank_with(list(self.groups))

    @cached_property
    def between(self) -> dict[str, int]:
        """Return those for each term's variance: what its groups add to all but the terms nested within them."""
        degrees = {}
        for term, labels in self.groups.items():
            is_inner = {
                other: numbered(len(own), [own, labels]).max() == own.max() > labels.max()
                for other, own in self.groups.items()
            }
            others = [other for other in self.groups if other != term and not is_inner[other]]
            degrees[term] = self._rank_with([*others, term]) - self._rank_with(others)
        return degrees

    def facts(self) -> list[dict[str, Any]]:
        """Describe each random term, for the JSON."""
        model = self.experiment.model
        terms = [_in_r(name, list(model.columns)) for name in model.term_columns]
        terms = terms[1:] if terms[0] == "Intercept" else ["0", *terms]
        terms += [f"(1 | {_in_r(term, term.split(':'))})" for term in self.groups]
        return [
            {
                "column": term,
                "variance_ratio": ratio,
                "model": f"y ~ {' + '.join(terms)}",
                "degrees_of_freedom": {"between": self.between[term], "within": self.within},
            }
            for term, ratio in self.ratios.items()
        ]


def _in_r(term: str, columns: list[str]) -> str:
    for name in sorted((name for name in columns if not name.isidentifier()), key=len, reverse=True):
        term = re.sub(rf"(?<!`){re.escape(name)}(?!`)", lambda match: f"`{match[0]}`", term)
    return ":".join(f"I({factor})" if factor.endswith("^2") else factor for factor in term.split(":")).replace(
        "**", "^"
    )
