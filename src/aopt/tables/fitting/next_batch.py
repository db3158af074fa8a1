"""The command that plans a further batch like the last one, in the same space, if the fit supports one."""

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing
from aopt.sheets.spelling import is_numeric
from aopt.sheets.table import cell_text
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.space import read_declared
from aopt.tables.inputs import Inputs
from aopt.tables.limits.grouping import WHOLE_PLOT
from aopt.tables.models.candidates import read_candidates
from aopt.tables.models.experiment import load_experiment, model_of
from aopt.tables.models.model import Model
from aopt.tables.models.outside import numbered
from aopt.tables.options import Options
from aopt.tables.planning import task_for
from aopt.tables.reports.commands import command_line
from aopt.tables.spaces.factors import Axis, written_factor

_MOST_NEW_BLOCKS = 12  # for each column


@dataclass(frozen=True)
class NextBatch:
    """What follows an analysis that was asked for with these `arguments`."""

    analysis: Analysis
    arguments: Mapping[str, Any]
    inputs: Inputs

    def lines(self, draws: str | None) -> list[str]:
        """Return the words, and then the command if there is one. `draws` is the file of the draws, if any."""
        try:
            command = command_line("design", self._flags(draws))
        except InputError as error:
            return [f"No further batch is proposed, since {error}."]
        sentence = "To plan a further batch, choose its --runs in:"
        if self._needs_guess and draws is None:
            sentence = (
                "To plan a further batch at the estimates (--draws allows for their errors), choose its --runs in:"
            )
        return ["\n".join([*self._remarks(), sentence]), command]

    def _remarks(self) -> list[str]:
        """Return what the command assumes but does not show."""
        data = self.analysis.data
        table = self.analysis.space.table
        remarks = []
        if data.trials.max() > 1:
            remarks.append(f"In the command below, --noise-var stands for {data.trials.mean():.0f} trials in each run.")
        for term, names in data.model.formula.random.items():
            if table is not None and table.find(names[-1]):
                remarks.append(
                    f"The command below takes the groups of {term} from {table.source}. If the next runs are made in "
                    "new groups, give those new labels there."
                )
        return remarks

    def draws(self) -> pd.DataFrame:
        return self.analysis.predictions.draws(self.arguments["seed"], self._coding)

    @property
    def _needs_guess(self) -> bool:
        return bool(self.arguments["family"] or self.arguments["nonlinear"])

    @cached_property
    def _coding(self) -> Model:
        """Return the model as the next plan will code it. A formula's coefficients depend on the candidates."""
        data = self.analysis.data
        space = self.analysis.space
        if self.arguments["family"] is None or self.arguments["nonlinear"]:
            return data.model
        # Over the runs' own ranges, only a function such as `poly` would be coded otherwise on a grid.
        is_plain = all(factor.base or factor.categorical for term in data.model.terms for factor in term)
        if is_plain and not (space.given or space.conditions):
            return data.model
        options = Options.of(space.flags | {"family": self.arguments["family"], "guess": {}})
        with warnings.catch_warnings(action="ignore"):
            candidates = read_candidates(self.inputs, space.table, self._model, options, [])
        return model_of(candidates, data.model.values, options, None)[0]

    @property
    def _model(self) -> str:
        """Return the formula with `.` spelled out if need be, since the next candidates may have other columns."""
        formula = self.analysis.data.model.formula
        if self.analysis.space.given | set(self.analysis.space.axes) <= {*formula.columns, *formula.random}:
            return formula.text
        return formula.without_dot()

    def _require_support(self) -> None:
        """Raise an error that completes the sentence "No further batch is proposed, since", if there is a reason."""
        analysis = self.analysis
        if analysis.is_by_lenth:
            raise InputError("the noise is not known yet; fit a smaller model first")
        if analysis.solution.doubt:
            raise InputError("this fit cannot be relied on")
        if analysis.lacks_fit:
            raise InputError("the model lacks fit; plan it with aopt design --done, for a model with more terms")
        if others := [name for name in analysis.space.columns if name not in analysis.data.model.columns]:
            raise InputError(f"design plans for one model, and only the other responses' models have {listing(others)}")
        if analysis.linked and analysis.space.table is None:
            raise InputError("not all levels go together; list the settings that are possible in --candidates")
        if analysis.data.excluded:
            raise InputError("design would count the excluded runs as made; empty their results in the sheet instead")
        if analysis.space.total != 1 and analysis.space.flags["mixture"]:
            raise InputError(
                f"design takes a mixture as shares from 0 to 1, and these sum to {analysis.space.total:g}; divide them "
                "by that, or give a table of blends as --candidates"
            )
        if self._needs_guess and any(own.estimate is None for own in analysis.coefficients.values()):
            raise InputError("it needs a guess of each parameter, and some have no estimate")

    def _flags(self, draws: str | None) -> dict[str, Any]:
        self._require_support()
        data = self.analysis.data
        solution = self.analysis.solution
        flags = self.analysis.space.flags | {"model": self._model}
        flags |= {name: self.arguments[name] for name in ("family", "link", "nonlinear")}
        if self._needs_guess:
            estimates = self.analysis.predictions.recoded(solution.coefficients[None], self._coding).iloc[0]
            flags["guess"] = draws or {str(name): f"{value:.6g}" for name, value in estimates.items()}
        flags["done"] = self.arguments["sheets"]
        flags |= {name: self.arguments[name] for name in ("encoding", "decimal")}
        flags["runs"] = len(data.batches[-1])
        flags["noise_var"] = float(f"{solution.dispersion / data.trials.mean():.3g}")
        return self._in_groups(flags) if data.groups else flags

    def _in_groups(self, flags: dict[str, Any]) -> dict[str, Any]:
        """Add whole plots of the same size, new random blocks, and the variance ratios that were found."""
        data = self.analysis.data
        values = data.model.values
        terms = {term: names for term, names in data.model.formula.random.items() if term != WHOLE_PLOT}
        declared = [axis.name.casefold() for axis in read_declared(flags).axes]
        factors = dict(zip(declared, flags["factor"], strict=True))
        table = self.analysis.space.table
        for names in terms.values():
            if names[-1] not in data.model.columns and (table is None or not table.find(names[-1])):
                made = self._blocks_made(names)
                count = min(made, _MOST_NEW_BLOCKS)
                factors[names[-1].casefold()] = written_factor(self._new_blocks(names[-1], count))
                flags["runs"] = math.ceil(flags["runs"] * count / made)  # The blocks keep their size.
        for term, labels in data.groups.items():
            constant = [str(name) for name in values if values[name].groupby(labels).nunique().max() == 1]
            if term == WHOLE_PLOT:
                size = int(np.bincount(labels).max())
                runs = size * math.ceil(flags["runs"] / size)
                flags |= {"runs": runs, "hard_to_change": constant or None, "whole_plot_size": size}
            elif held := [name for name in constant if name not in data.model.formula.random[term]]:
                raise InputError(f"{listing(held)} must stay constant within each {term}; plan that with --whole-plots")
        flags["factor"] = list(factors.values())
        flags["blocks"] = ["/".join(names) for names in terms.values()]
        # An estimate of 0 is no reason to plan as if the groups did not differ, so that term keeps the default.
        ratios = {term: float(f"{ratio:.3g}") for term, ratio in self.analysis.solution.ratios.items() if ratio > 0}
        flags["variance_ratio"] = ratios or None
        self._require_plannable(flags)
        return flags

    def _blocks_made(self, names: list[str]) -> int:
        """Count the labels of the last of these nested columns that the last batch had within one block."""
        last = self.analysis.data.batches[-1]
        inner = pd.Series(last.labels(names[-1:]))
        return int(inner.groupby(last.labels(names[:-1]) if names[:-1] else numbered(len(last), [])).nunique().max())

    def _new_blocks(self, name: str, count: int) -> Axis:
        """Return so many labels for this column that no batch has used."""
        used = {cell_text(cell) for batch in self.analysis.data.batches for cell in batch.table.column(name)}
        prefix = "" if all(map(is_numeric, used)) else "new"
        labels = (label for number in itertools.count(1) if (label := f"{prefix}{number}") not in used)
        return Axis(name, list(itertools.islice(labels, count)))

    def _require_plannable(self, flags: dict[str, Any]) -> None:
        """Set the plan up as `design` would, without the search. Not every structure of groups can be planned."""
        options = Options.of(flags | {"done": [batch.table for batch in self.analysis.data.batches]})
        try:
            with warnings.catch_warnings(action="ignore"):
                experiment = load_experiment(self.analysis.space.table, flags["model"], options)
                task_for(experiment, flags["runs"], options.features)
        except InputError as error:
            raise InputError(f"design cannot plan these groups: {error}") from None
