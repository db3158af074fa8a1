"""The runs as the analysis will see them: old and new together, with their random terms and degrees of freedom."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, Indices
from aopt.linalg.mixed import CrossProducts, MixedModel, Satterthwaite
from aopt.linalg.random_effects import RandomTerm, decorrelated, indicators, within_groups
from aopt.linalg.span import column_lengths, covariance_roots, is_estimable, rank_of
from aopt.tables.guesses.distributions import has_known_noise
from aopt.tables.models.basis import Basis
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import Runs, first_rows, numbered
from aopt.tables.names import unused_name
from aopt.tables.task import Task

_R_WORDS = {"if", "else", "repeat", "while", "function", "for", "in", "next", "break", "TRUE", "FALSE", "NULL", "NA"}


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
            if term in grouping.sizes:  # A block keeps its number from batch to batch, but every whole plot is new.
                firsts = np.cumsum([0, *(labels.max() + 1 for labels in own[:-1])])
                own = list(map(np.add, own, firsts))
            groups[term] = pd.factorize(np.concatenate(own))[0]
        values = pd.concat([batch.values for batch in batches], ignore_index=True)
        places = numbered(len(values), [*(column for _, column in values.items()), *groups.values()])
        counts = np.bincount(places, np.pad(counts, (0, len(values) - len(runs)), constant_values=1)).astype(float)
        first = first_rows(places)[counts > 0]
        groups = {term: pd.factorize(labels[first])[0] for term, labels in groups.items()}
        settings = values.iloc[first].reset_index(drop=True)
        return cls(task.experiment, settings, counts[counts > 0], groups, grouping.ratios)

    def random_terms(self, roots: Array | float = 1.0) -> list[RandomTerm]:
        """Return each random term at a variance ratio of 1, for runs whose weights have these roots."""
        return [(labels, roots * np.sqrt(self.counts)) for labels in self.groups.values()]

    def independent_rows(self, columns: Array, roots: Array | float = 1.0) -> Array:
        """Return rows whose Gram matrix is the information of these columns, which carry any weights already."""
        pairs = zip(self.random_terms(roots), self.groups, strict=True)
        terms = [(labels, loadings * self.ratios[term] ** 0.5) for (labels, loadings), term in pairs]
        return decorrelated(columns * np.sqrt(self.counts)[:, None], terms)

    @cached_property
    def _matrix(self) -> Array:
        return self.experiment.model.evaluate(self.values)

    @cached_property
    def basis(self) -> Basis:
        """Return coordinates for what these runs alone can estimate, without the prior and the other candidates."""
        return Basis.of_rows(self._matrix)

    @cached_property
    def rows(self) -> Array:
        """Return the model's rows in those coordinates."""
        return self.basis(self._matrix)

    def _rank_with(self, terms: list[str]) -> int:
        """Return the rank of the model together with a fixed effect for each group of these terms."""
        groups = sorted((self.groups[term] for term in terms), key=np.max)
        columns = np.hstack([self.rows, *map(indicators, groups[:-1])])
        if not groups:
            return rank_of(columns)
        within = within_groups(columns, groups[-1], self.counts)
        return int(groups[-1].max()) + 1 + rank_of(within, column_lengths(columns))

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
        coded = [name for name, column in model.columns.items() if column.kind == "coded"]
        terms = [_in_r(name, list(model.columns), coded) for name in model.term_columns]
        terms = terms[1:] if terms[0] == "Intercept" else ["0", *terms]
        if model.formula.offset:
            terms.append(f"offset({_in_r(model.formula.readable(model.formula.offset), list(model.columns), [])})")
        terms += [f"(1 | {_in_r(term, term.split(':'), [])})" for term in self.groups]
        response = unused_name("y", model.table)
        return [
            {
                "column": term,
                "variance_ratio": ratio,
                "model": f"{response} ~ {' + '.join(terms)}",
                "degrees_of_freedom": {"between": self.between[term], "within": self.within},
            }
            for term, ratio in self.ratios.items()
        ]


class Estimates:
    """The estimates of the coefficients of some `columns`. `root` is a root of their covariance over the noise's.

    In a generalised linear model, the columns carry the runs' weights, and `roots` has the roots of those.
    """

    def __init__(self, strata: Strata, columns: Array, roots: Array | float = 1.0) -> None:
        self._strata = strata
        self._columns = columns
        self._roots = roots
        root, self._missed = covariance_roots(strata.independent_rows(columns, roots))
        self.root = root[:, root.any(axis=0)]

    def has(self, L: Array) -> bool:
        """Tell whether the runs estimate the combinations `L b`."""
        return bool(is_estimable(L, self._missed))

    @cached_property
    def _satterthwaite(self) -> Satterthwaite:
        strata = self._strata
        X = np.sqrt(strata.counts)[:, None] * self._columns @ self.root
        products = CrossProducts(X, strata.random_terms(self._roots), strata.counts.sum())
        estimated = [not has_known_noise(strata.experiment.options.family), *(True for _ in strata.groups)]
        return MixedModel(products, [strata.ratios[term] for term in strata.groups]).satterthwaite(estimated)

    def degrees(self, L: Array) -> float:
        """Return the degrees of freedom for the error of the test of `L b = 0`, by Satterthwaite's approximation."""
        return self._satterthwaite.of_hypothesis(L @ self.root) if (L @ self.root).any(axis=1).all() else 0.0


def _in_r(term: str, columns: list[str], coded: list[str]) -> str:
    """Write a term as R's lme4 reads it. The `coded` columns hold numbers that stand for categories."""
    hidden = {f"\0{j}\0": name for j, name in enumerate(sorted(columns, key=len, reverse=True))}
    for mark, name in hidden.items():
        term = re.sub(rf"`?(?<![\w\0]){re.escape(name)}(?![\w\0(])`?", mark, term)
    factors = [f"I({factor})" if re.search(r"\^\d+$", factor) else factor for factor in term.split(":")]
    term = re.sub(r"\bC\((\0\d+\0)[^()]*\)", r"\1", ":".join(factors)).replace("**", "^")
    for mark, name in hidden.items():
        is_plain = re.fullmatch(r"[A-Za-z][\w.]*", name) and name not in _R_WORDS
        written = name if is_plain else f"`{name}`"
        term = term.replace(mark, f"factor({written})" if name in coded else written)
    return term
