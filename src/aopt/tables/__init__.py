"""From a table of candidate settings and a formula to a run sheet, and from its results to a fit."""

from aopt.tables.evaluation import evaluate
from aopt.tables.fitting.fit_result import FitResult
from aopt.tables.fitting.request import fit
from aopt.tables.planning import design
from aopt.tables.reports.result import Result
from aopt.tables.spaces.grids import grid

__all__ = ["FitResult", "Result", "design", "evaluate", "fit", "grid"]
