"""The result of `design` or `evaluate`: the sheet, its quality, and its files."""

import io
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array
from aopt.sheets.table import Percent, cell_text, is_number
from aopt.sheets.values import converted, with_numbers
from aopt.sheets.writing import check_outputs, write_files, write_table_and_files
from aopt.system.files import PathLike
from aopt.tables.analysis.hypotheses import TermPower
from aopt.tables.models.experiment import Experiment
from aopt.tables.names import unused_name
from aopt.tables.reports import power_words, summary, understanding
from aopt.tables.reports.commands import command_line, fit_command
from aopt.tables.reports.doubts import warn_of_doubts
from aopt.tables.reports.findings import Findings

_MOST_SHOWN_ROWS = 60
_LIMIT_KEYS = ("label", "used", "low", "high", "binds", "broken")


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A plan and how good it is.

    Attributes
    ----------
    sheet : DataFrame
        One row a run, in random order after a `run` column; or one row a setting, with a `weight` column.
        Columns of numbers have a numeric type.
    value : float
        The criterion, in the units of `noise_var`.
    lower_bound : float
        No plan of this size on the candidates, within the limits, has a smaller value.
    runs : int or None
        None for weights.
    """

    sheet: pd.DataFrame = field(repr=False)
    value: float
    lower_bound: float
    runs: int | None
    _findings: Findings = field(repr=False)
    _command: str = field(repr=False)
    _arguments: Mapping[str, Any] = field(repr=False)
    _cells: pd.DataFrame = field(repr=False)

    @classmethod
    def of(cls, findings: Findings, sheet: pd.DataFrame, command: str, arguments: Mapping[str, Any]) -> "Result":
        """Return the result of a command with these arguments, and warn of anything in it that may mislead."""
        warn_of_doubts(findings)
        return cls(
            sheet=with_numbers(replace(findings.source, cells=sheet)),
            value=findings.outcome.value,
            lower_bound=findings.outcome.lower_bound or 0.0,
            runs=findings.runs,
            _cells=sheet,
            _findings=findings,
            _command=command_line(command, arguments),
            _arguments=arguments,
        )

    @property
    def bound_method(self) -> str:
        """This says what proved `lower_bound`: "relaxation", "tail", "envelope" or "branch and bound"."""
        return self._findings.outcome.bound_method

    @property
    def _experiment(self) -> Experiment:
        return self._findings.experiment

    @property
    def cells(self) -> pd.DataFrame:
        """This is the sheet as files hold it, with unchanged numbers spelled as in the candidates."""
        typed = with_numbers(replace(self._findings.source, cells=self._cells))
        if self.sheet.equals(typed):
            return self._cells
        kept = [name for name in self.sheet if name in typed and self.sheet[name].equals(typed[name])]
        return self.sheet.assign(**{str(name): self._cells[name] for name in kept})

    @property
    def efficiency_bound(self) -> float:
        """The plan is at least this efficient against any plan of its size on the candidates."""
        return min(1.0, self._findings.outcome.efficiency)

    @property
    def optimal(self) -> bool:
        """This is True if the plan keeps to the candidates and the limits, and is proven to be the best that does."""
        return self._findings.is_optimal

    @property
    def efficiencies(self) -> dict[str, dict[str, float]]:
        """For `evaluate`, this has `value`, `lower_bound` and `efficiency_bound` under each of I, A and D."""
        return {
            criterion: {
                "value": own.value,
                "lower_bound": own.lower_bound or 0.0,
                "efficiency_bound": min(1.0, own.efficiency),
            }
            for criterion, own in self._findings.comparison.items()
        }

    @property
    def candidates(self) -> int:
        """This is the number of candidates. For a grid that is not listed, it ignores any filter."""
        return self._findings.candidates

    @property
    def parameters(self) -> int:
        """This is the rank of the model."""
        return self._experiment.rank

    @property
    def prediction_variance(self) -> Array:
        """This is the variance of the prediction at each candidate, which is infinite where the plan cannot predict.

        For a grid too large to list, it is at a sample of the candidates.
        """
        return self._findings.variances[0]

    @property
    def tests(self) -> dict[str, TermPower]:
        """This is not part of the public interface; see `power`."""
        return self._findings.tests

    @property
    def power(self) -> dict[str, float | None]:
        """Given an `effect` or a `guess`, this has each term's power, or None for a term that cannot be tested."""
        return dict(power_words.facts(self._findings).get("power", {}))

    @property
    def least_effect(self) -> dict[str, float | None]:
        """Given a `power`, this has the least effect of each term that the plan detects with that power."""
        return dict(power_words.facts(self._findings).get("least_effect", {}))

    def summary(self, sheet: PathLike | None = None) -> str:
        """Return the plan's quality in plain words, how the request was understood, and how to analyse this `sheet`."""
        return "\n".join([*summary.lines(self._findings), *self._afterwards(sheet)])

    def _afterwards(self, sheet: PathLike | None) -> list[str]:
        experiment = self._experiment
        if self.runs is None or "plan" in self._arguments:
            return []
        if experiment.has_field:
            return ["Afterwards, predict by kriging with the same field. aopt fit does not offer that."]
        if experiment.guess is not None and self._findings.task.grouping.ratios:
            return ["Afterwards, this needs a generalised or nonlinear mixed model, which aopt fit does not offer."]
        command = fit_command(experiment, self._arguments, str(sheet or "SHEET"))
        response = experiment.model.formula.left.strip() or unused_name("y", experiment.model.table)
        place = f"as {response}"
        if re.match(r"\w+\(|[\w ]+/", response):  # The sheet holds the columns of log(y) or of sales/visits.
            place = f"in the columns that {response} names"
        return [f"Afterwards, add the results to the sheet {place}, and run:", f"  {command}"]

    def _repr_html_(self) -> str:
        """Return what a notebook shows: the verdict, the value and the sheet."""
        verdict = f"<p><strong>{escape(summary.verdict(self._findings))}</strong></p>"
        headline = "".join(f"<p>{escape(line)}</p>" for line in summary.headline(self._findings))
        return verdict + headline + self.sheet.to_html(index=False, max_rows=_MOST_SHOWN_ROWS)

    def report(self) -> str:
        """Return one self-contained HTML page on the plan."""
        from aopt.tables.reports.views import report

        return report(self._findings, self.cells, self._command)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        findings = self._findings
        experiment = self._experiment
        return {
            "format_version": 1,
            "criterion": experiment.options.criterion,
            "value": self.value,
            "efficiency_bound": self.efficiency_bound,
            "lower_bound": self.lower_bound,
            "bound_method": self.bound_method,
            "candidates": self.candidates,
            "parameters": self.parameters,
            "runs": self.runs,
            "terms": experiment.model.names,
            "factors": understanding.factors(experiment.model),
            "region": experiment.options.criterion == "I" and experiment.candidates.averaged,
            "outside": findings.outside,
            "optimal": self.optimal,
            "limits": [
                {key: finite(getattr(activity, key)) for key in _LIMIT_KEYS} for activity in findings.activities
            ],
            "efficiencies": self.efficiencies,
            "max_prediction_variance": finite(self.prediction_variance.max()) if findings.variances[1] else None,
            "implied_means": finite(understanding.implied_means(experiment)) or None,
            "notes": understanding.notes(findings),
            "aliased": experiment.aliases,
            **dict(zip(("error_df", "pure_error_df"), findings.degrees or (None, None), strict=True)),
            "largest_alias": findings.aliasing and findings.aliasing.largest,
            **finite(findings.facts),
            **finite(power_words.facts(findings)),
            "columns": list(self.sheet.columns),
            "sheet": list(map(list, zip(*converted(self.cells, _json_cell), strict=True))),
        }

    def save(
        self, sheet: PathLike | None = None, *, plot: PathLike | None = None, report: PathLike | None = None
    ) -> None:
        """Write the sheet (.csv, .tsv or .xlsx), the plot (.png, .pdf or .svg) and the report (.html), as asked.

        No input is replaced, and a table that may hold results is first kept under another name.
        """
        check_outputs(sheet, plot, self._experiment.inputs.sources, report)
        contents = {}
        if plot is not None:
            contents[Path(plot)] = figure_bytes(self.figure(), plot)
        if report is not None:
            contents[Path(report)] = self.report().encode(errors="replace")
        if sheet is None:
            write_files(contents)
            return
        origin = self._findings.source
        # Our own columns, and the settings of a range, may hold numbers that no candidate has.
        computed = [name for name in self.cells if name not in origin.columns or self._is_from_a_range(name)]
        write_table_and_files(sheet, self.cells, computed, origin, contents)

    def _is_from_a_range(self, name: str) -> bool:
        space = self._experiment.candidates.space
        if space is None:
            return False
        return name not in [axis.name for axis in space.axes if not axis.continuous]

    def figure(self) -> Any:
        """Return a Matplotlib figure of the plan and of the prediction variance."""
        from aopt.tables.reports.views import plan_figure

        return plan_figure(self._findings, with_variance=True)


def figure_bytes(figure: Any, path: PathLike) -> bytes:
    """Return a figure in the format that the name of its file asks for."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(picture, format=Path(path).suffix[1:].lower(), dpi=130)
    return picture.getvalue()


def finite(entry: Any) -> Any:
    """Replace infinity, which JSON lacks, by None."""
    if isinstance(entry, dict):
        return {key: finite(each) for key, each in entry.items()}
    if isinstance(entry, tuple | list):
        return list(map(finite, entry))
    plain = entry.item() if isinstance(entry, np.generic) else entry
    return None if isinstance(plain, float) and not math.isfinite(plain) else plain


def _json_cell(cell: Any) -> str | int | float:
    if is_number(cell) and not isinstance(cell, Percent) and math.isfinite(cell):
        return int(cell) if isinstance(cell, int | np.integer) else float(cell)
    return cell_text(cell)
