"""The random terms of a request: each run's group under each, their variances, and the factors hard to change."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.arguments import number
from aopt.errors import InputError, listing, suggestion
from aopt.linalg.arrays import Array, Indices
from aopt.linalg.random_effects import RandomTerm, indicators
from aopt.sheets.spelling import parse_number
from aopt.tables.limits.blocks import Blocks
from aopt.tables.models.experiment import Experiment
from aopt.tables.models.outside import Runs, first_rows, numbered
from aopt.tables.names import read_pairs, split_value
from aopt.tables.options import Options

WHOLE_PLOT = "whole_plot"
WHOLE_PLOT_HEADER = re.compile(r"(aopt_)*whole[ _.-]?plots?([ _.-]?(no\.?|number|id|#))?", re.IGNORECASE)


@dataclass(frozen=True)
class Grouping:
    """A grouping holds the random terms of a request. `ratios` has each term's variance divided by that of a run.

    There are two kinds of term. Random `blocks` are levels of the candidates. Each level is a parameter, and
    `widths` counts them. Such a parameter has a prior and is no target. The other terms are the plan's *own*, and
    their groups have the given `sizes`. The first own term is the whole plots, within which the `hard` columns and
    the blockings named `outer` are constant.

    `made` holds the batches of runs already made, with their groups.
    """

    ratios: dict[str, float]
    blocks: dict[str, Blocks]
    widths: dict[str, int]
    sizes: dict[str, Indices]
    hard: list[str]
    outer: list[str]
    made: list[Runs]

    @classmethod
    def of(
        cls, experiment: Experiment, blockings: list[Blocks], sizes: dict[str, Indices], outer: list[str]
    ) -> "Grouping":
        terms = _blocked_terms(experiment, blockings)
        blocks = {term: Blocks(columns, experiment.candidates) for term, columns in terms.items()}
        made = [_with_plots(batch) if WHOLE_PLOT in sizes else batch for batch in experiment.batches]
        widths = {}
        for term, own in blocks.items():
            numbers = own.numbered([batch.table for batch in made])
            made = [batch.grouped(term, labels) for batch, labels in zip(made, numbers, strict=True)]
            widths[term] = max([len(own.labels), *(int(labels.max()) + 1 for labels in numbers)])
        ratios = _ratios(experiment.options.variance_ratio, [*sizes, *blocks])
        return cls(ratios, blocks, widths, sizes, _hard_columns(experiment), outer, made)

    @classmethod
    def to_plan(cls, experiment: Experiment, blockings: list[Blocks], runs: int | None) -> "Grouping":
        """Return the grouping that `design` is asked for."""
        options = experiment.options
        sizes = {WHOLE_PLOT: _asked_sizes(options, runs)} if options.is_split_plot and runs else {}
        for term, columns in _own_terms(experiment, blockings).items():
            if term not in sizes:
                raise InputError(
                    f"(1|{term}) needs --blocks {'/'.join(columns)}, for a column of the candidates or a --factor; "
                    "for blocks with no column, give --whole-plots"
                )
        return cls.of(experiment, blockings, sizes, [blocks.name for blocks in blockings])

    @classmethod
    def of_plan(
        cls, experiment: Experiment, blockings: list[Blocks], plan: Runs, counts: Array
    ) -> tuple["Grouping", Runs]:
        """Return the grouping of a given plan, and the plan with its groups.

        The whole plots are the first of these that exists: the plan's column of them, even if no option asks for it;
        the own term with the most groups; stretches of runs, of the sizes that the options give.
        """
        options = experiment.options
        source = plan.table.source
        asked = _asked_sizes(options, round(counts.sum())) if options.whole_plots or options.whole_plot_size else None
        groups = {
            term: plan.labels(own) for term, own in _own_terms(experiment, blockings).items() if term != WHOLE_PLOT
        }
        groups = dict(sorted(groups.items(), key=lambda item: -item[1].max()))
        used = {*experiment.model.columns, *(name for blocks in blockings for name in blocks.names)}
        if (column := plot_column(plan)) is not None and column not in used:
            if not any(np.array_equal(plan.labels([column]), labels) for labels in groups.values()):
                groups = {WHOLE_PLOT: plan.labels([column])} | groups
        elif not groups and (options.is_split_plot or WHOLE_PLOT in _own_terms(experiment, blockings)):
            if asked is None or (counts != 1).any():
                raise InputError(
                    f"{source} has no column {WHOLE_PLOT!r}; add it, or list each run and give --whole-plots"
                )
            groups = {WHOLE_PLOT: np.repeat(np.arange(len(asked)), asked)}
        sizes = {term: np.bincount(labels, counts).astype(np.intp) for term, labels in groups.items()}
        plots = next(iter(groups.values()), np.arange(len(plan)))
        if asked is not None and sorted(asked) != sorted(found := np.bincount(plots, counts).astype(np.intp)):
            raise InputError(
                f"{source} has whole plots of {listing(found, 20)} runs, unlike those asked; leave out --whole-plots "
                "and --whole-plot-size"
            )
        outer = [blocks.name for blocks in blockings if not _changes(blocks.of(plan.table), plots).any()]
        grouping = cls.of(experiment, blockings, sizes, outer)
        for name in grouping.hard:
            if (changed := _changes(plan.values[name], plots)).any():
                raise InputError(
                    f"{plan.table.locate(int(changed.argmax()), name)} changes within its whole plot, but is hard to "
                    "change; check the plots and the order of the runs"
                )
        return grouping, grouping.in_blocks(replace(plan, groups=groups))

    @property
    def plots(self) -> Indices | None:
        """Return the sizes of the whole plots, if there are any."""
        return next(iter(self.sizes.values()), None)

    def in_blocks(self, runs: Runs) -> Runs:
        """Return the runs grouped into the random blocks that their cells name."""
        for term, blocks in self.blocks.items():
            labels = blocks.numbered([runs.table, *(batch.table for batch in self.made)])[0]
            if labels.max(initial=0) >= self.widths[term]:
                raise InputError(f"{runs.table.source} has a level of {term!r} that no candidate has; add it to them")
            runs = runs.grouped(term, labels)
        return runs

    def in_plots(self, runs: Runs) -> Runs:
        """Return the runs with their whole plots, given that they come plot by plot."""
        sizes = self.sizes[WHOLE_PLOT]
        return runs.grouped(WHOLE_PLOT, np.repeat(np.arange(len(sizes)), sizes))

    def block_columns(self, runs: Runs) -> Array:
        """Return the runs' entries for the random blocks, scaled so that each block's prior is worth one run."""
        columns = (
            self.ratios[term] ** 0.5 * indicators(runs.groups[term], width) for term, width in self.widths.items()
        )
        return np.hstack([np.empty((len(runs), 0)), *columns])

    def own_terms(self, runs: Runs, roots: Array) -> list[RandomTerm]:
        """Return the terms that are no random blocks, for runs whose weights have these roots.

        Several equal plots have the information of one that holds all their runs, with the variance divided among them.
        """
        copies = 1.0 if runs.copies is None else runs.copies
        terms = (term for term in self.sizes if term in runs.groups)
        return [(runs.groups[term], roots * np.sqrt(self.ratios[term] / copies)) for term in terms]

    def condensed(self, runs: Runs, counts: Array) -> tuple[Runs, Array, Indices]:
        """Merge equal runs and equal whole plots. Return what is left, its counts, and each run's place in it."""
        columns = [column for _, column in runs.values.items()]
        own = [term for term in self.sizes if term in runs.groups]
        if len(own) == 1:
            plots = runs.groups[own[0]]
            settings = numbered(len(runs), [*columns, *(runs.groups[term] for term in self.blocks)])
            # Plots are equal if the hashes of their runs have the same sum, which wraps around at 64 bits.
            keys = np.zeros(plots.max() + 1, dtype=np.uint64)
            np.add.at(keys, plots, pd.util.hash_array(settings + 1) * counts.astype(np.uint64))
            kinds = pd.factorize(keys)[0]
            runs = replace(runs.grouped(own[0], kinds[plots]), copies=np.bincount(kinds)[kinds[plots]].astype(float))
        places = numbered(len(runs), [*columns, *runs.groups.values()])
        return runs.take(first_rows(places)), np.bincount(places, counts).astype(float), places


def _changes(column: Any, plots: Indices) -> Array:
    """Tell for each run whether it differs from the first of its plot."""
    cells = np.asarray(column)
    return np.asarray(cells != cells[first_rows(plots)][plots])


def _blocked_terms(experiment: Experiment, blockings: list[Blocks]) -> dict[str, list[str]]:
    named = {name for blocks in blockings for name in blocks.names}
    return {term: columns for term, columns in experiment.model.formula.random.items() if named.issuperset(columns)}


def _own_terms(experiment: Experiment, blockings: list[Blocks]) -> dict[str, list[str]]:
    blocked = _blocked_terms(experiment, blockings)
    return {term: columns for term, columns in experiment.model.formula.random.items() if term not in blocked}


def plot_column(runs: Runs) -> str | None:
    """Return the name of the column of whole plots, or None.

    If several names match, we take ours, which gets the prefix `aopt_` when the user has taken the name.
    """
    names = list(filter(WHOLE_PLOT_HEADER.fullmatch, runs.table.columns))
    return max(names, key=lambda name: (name.count("aopt_"), name.endswith(WHOLE_PLOT)), default=None)


def _with_plots(batch: Runs) -> Runs:
    if (column := plot_column(batch)) is not None:
        return batch.grouped(WHOLE_PLOT, batch.labels([column]))
    raise InputError(f"--done needs a column {WHOLE_PLOT!r} in {batch.table.source}, since this is a split plot")


def _ratios(given: Any, terms: list[str]) -> dict[str, float]:
    """Read one variance ratio for all terms, or one for each by name. A nested term may go by its inner column."""
    if given is None:
        return dict.fromkeys(terms, 1.0)
    if not terms:
        raise InputError("--variance-ratio needs --whole-plots, or a random effect such as (1|day) in the model")
    by_name = isinstance(given, Mapping) or (isinstance(given, str) and "=" in given)
    pairs = read_pairs(given, terms, "--variance-ratio") if by_name else dict.fromkeys(terms, given)
    meanings = {term.rpartition(":")[2]: term for term in terms} | {term.replace(":", "/"): term for term in terms}
    ratios = dict.fromkeys(terms, 1.0)
    for name, ratio in pairs.items():
        if name not in ratios and name not in meanings:
            raise InputError(f"--variance-ratio names {name!r}, which is no random term{suggestion([name], terms)}")
        read = parse_number(ratio.strip(), ".") if isinstance(ratio, str) else None
        ratios[name if name in ratios else meanings[name]] = number(
            "variance_ratio", ratio if read is None else read, zero=True
        )
    return ratios


def plot_numbers(given: Any) -> list[int]:
    """Read the number of whole plots, or their sizes."""
    texts = [str(part).strip() for part in split_value(given, ",")]
    if not texts or not all(re.fullmatch(r"0*[1-9]\d{0,5}", text) for text in texts):
        raise InputError(f"--whole-plots needs their number, or their sizes as in 5,5,4, not {given!r}")
    return list(map(int, texts))


def _asked_sizes(options: Options, runs: int) -> Indices:
    if (size := options.whole_plot_size) is not None:
        if runs % size:
            raise InputError(f"{runs} runs do not make whole plots of {size}; ask for {runs + -runs % size} runs")
        return np.full(runs // size, size)
    sizes = plot_numbers(options.whole_plots)
    if len(sizes) == 1:
        count = sizes[0]
        if runs % count:
            example = listing(((runs + i) // count for i in range(count)[::-1]), 30, ",")
            advice = f"give their sizes, as in {example}" if count < runs else "ask for fewer plots"
            raise InputError(f"{runs} runs do not make {count} whole plots of equal size; {advice}")
        sizes = [runs // count] * count
    if sum(sizes) != runs:
        raise InputError(f"the sizes of --whole-plots add up to {sum(sizes)}, but runs={runs}; make them agree")
    return np.array(sizes)


def _hard_columns(experiment: Experiment) -> list[str]:
    given = experiment.options.hard_to_change
    listed = experiment.candidates.listed
    if isinstance(given, str):
        given = [given] if listed.find(given) else given.split(",")
    names = list(dict.fromkeys(listed.require(str(name).strip().strip("`")) for name in given or ()))
    if unused := [name for name in names if name not in experiment.model.columns]:
        raise InputError(f"--hard-to-change names {unused[0]!r}, which is not in the model; add it, or leave it out")
    return names
