"""The result of `fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from aopt.sheets.reading import Source
from aopt.sheets.writing import check_outputs, write_files, write_table_and_files
from aopt.system.files import PathLike
from aopt.tables.fitting.analysis import Analysis
from aopt.tables.fitting.answer import Answer, settings_in
from aopt.tables.fitting.next_batch import NextBatch
from aopt.tables.fitting.reports import facts, words
from aopt.tables.inputs import Inputs
from aopt.tables.options import DEFAULT_ALPHA
from aopt.tables.reports.commands import command_line
from aopt.tables.reports.result import figure_bytes, finite


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult:
    """A fitted model: its estimates and tests, its predictions, and any best setting.

    A number that the runs cannot support is NaN in the tables, and None in `to_dict()`. `warnings` says why.
    With several models, this is the result of the first, and `responses` has them all.
    """

    warnings: list[str]
    _analysis: Analysis = field(repr=False)
    _answer: Answer = field(repr=False)
    _inputs: Inputs = field(repr=False)
    _arguments: Mapping[str, Any] = field(repr=False)

    @cached_property
    def _next_batch(self) -> NextBatch:
        return NextBatch(self._analysis, self._arguments, self._inputs)

    @property
    def responses(self) -> dict[str, "FitResult"]:
        """This has the result of each model, by its left-hand side."""
        return {own.data.response: replace(self, _analysis=own) for own in self._answer.analyses}

    @property
    def coefficients(self) -> pd.DataFrame:
        """This table has each coefficient's `estimate`, `std_error`, `df`, `p_value`, `low` and `high`."""
        found = self._analysis.coefficients
        return pd.DataFrame([own.as_dict() for own in found.values()], list(found), dtype=float)

    @property
    def tests(self) -> pd.DataFrame:
        """This table has each term's `statistic`, its pair of `df`, and its `p_value`."""
        found = self._analysis.effects
        return pd.DataFrame([effect.test for effect in found.values()], list(found), ["statistic", "df", "p_value"])

    @property
    def means(self) -> dict[str, pd.DataFrame]:
        """For each categorical term, a table has each level's adjusted mean: `estimate`, `std_error`, `low`, `high`."""
        found = facts.means(self._analysis)
        return {
            term: pd.json_normalize(list(own.values())).set_axis(list(own)).astype(float) for term, own in found.items()
        }

    @property
    def comparisons(self) -> pd.DataFrame:
        """This table has `term`, `level`, `versus`, and their difference's `estimate`, `low`, `high` and `p_value`."""
        return pd.json_normalize(facts.comparisons(self._analysis))

    @property
    def noise_var(self) -> float | None:
        """This is the variance of a run, or for a `family` its dispersion."""
        return facts.noise_var(self._analysis)

    @property
    def best(self) -> dict[str, Any] | None:
        """Given a goal, this has the best `setting`, its `prediction`, and `low` and `high` for one new run there."""
        best = facts.best(self._analysis, self._answer)
        return None if best is None else dict(finite(best))

    @property
    def predictions(self) -> list[dict[str, Any]]:
        """This has each `setting` of `at` and `predict`, its `prediction`, and `low` and `high` for one new run."""
        return list(finite(facts.predictions(self._analysis, self._answer.asked)))

    def predict(self, table: Source) -> pd.DataFrame:
        """Return the mean response at each row of a table as `prediction`, with its interval from `low` to `high`.

        For `log(y)` or `sqrt(y)`, three more columns, such as `in_units.prediction`, are in the units of y.
        """
        data = self._analysis.data
        given = self._inputs.generated(table, "table") if isinstance(table, pd.DataFrame) else table
        settings = settings_in(self._inputs.read(given, "table"), [self._analysis], self._inputs)
        predictions = self._analysis.predictions.with_intervals(settings)
        if data.scale is not None:
            predictions = predictions.join(predictions.apply(data.in_units).add_prefix("in_units."))
        return predictions.set_axis(table.index) if isinstance(table, pd.DataFrame) else predictions

    def draws(self) -> pd.DataFrame:
        """Return seeded draws of the parameters, which `design` takes as its `guess`."""
        return self._next_batch.draws()

    def summary(self, draws: PathLike | None = None) -> str:
        """Return the answer in plain words, and the command that plans the next batch, with this file of `draws`."""
        advice, *command = self._next_batch.lines(None if draws is None else str(draws))
        return "\n".join([*words.lines(self._analysis, self._answer), advice, *(f"  {line}" for line in command)])

    def _repr_html_(self) -> str:
        """Return what a notebook shows, which is the summary."""
        return f"<pre>{escape(self.summary())}</pre>"

    def report(self, draws: PathLike | None = None) -> str:
        """Return one self-contained HTML page on the fit."""
        from aopt.tables.fitting.reports.document import report

        arguments = self._arguments
        alpha = None if arguments["alpha"] == DEFAULT_ALPHA else arguments["alpha"]
        command = command_line("fit", {**arguments, "alpha": alpha, "seed": arguments["seed"] or None})
        return report(
            self._answer, self.warnings, command, self._next_batch.lines(None if draws is None else str(draws))
        )

    def figure(self) -> Any:
        """Return a Matplotlib figure of the effects, the fitted response, any comparisons, and the residuals."""
        from aopt.tables.fitting.reports.pictures import figure

        return figure(self._analysis, self._answer)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        answer = self._answer
        found = facts.of_response(self._analysis, answer)
        if len(answer.analyses) > 1:
            found["responses"] = {own.data.response: facts.of_response(own, answer) for own in answer.analyses}
        return dict(finite(found | {"warnings": self.warnings}))

    def save(
        self, draws: PathLike | None = None, *, plot: PathLike | None = None, report: PathLike | None = None
    ) -> None:
        """Write the draws (.csv, .tsv or .xlsx), the plot (.png, .pdf or .svg) and the report (.html), as asked."""
        check_outputs(draws, plot, self._inputs.sources, report)
        contents = {}
        if plot is not None:
            contents[Path(plot)] = figure_bytes(self.figure(), plot)
        if report is not None:
            contents[Path(report)] = self.report(draws).encode(errors="replace")
        if draws is None:
            write_files(contents)
            return
        drawn = self.draws()
        write_table_and_files(draws, drawn, list(drawn), self._analysis.data.batches[0].table, contents)
