"""Warnings about a model that can be planned for, but may not be what was meant."""

import itertools
import re
import unicodedata

import numpy as np
import pandas as pd

from aopt.errors import listing, warn
from aopt.linalg.arrays import Array
from aopt.sheets.spelling import is_missing, is_numeric
from aopt.sheets.table import cell_text
from aopt.tables.models.candidates import Candidates
from aopt.tables.models.model import Model
from aopt.tables.models.outside import Runs
from aopt.tables.options import Options


def warn_of_raw_scales(model: Model) -> None:
    scales = {name: scale for name, scale in model.raw_scales().items() if scale > 0}
    sizes = [*scales.values(), *([1.0] if len(scales) < len(model.names) else [])]
    if scales and max(sizes) > 4 * min(sizes):
        name = max(scales, key=lambda name: abs(np.log(scales[name])))
        warn(
            f"criterion A adds the variances of coefficients in their raw units, so the scale of the columns decides "
            f"the result ({name} reaches {scales[name]:.3g}); code the factors with quad(...) or "
            f"coded(...), or use criterion I"
        )


def warn_of_near_dependence(values: pd.DataFrame) -> None:
    """Warn of columns that are almost linearly dependent, since rounding errors would pass for a factor."""
    numeric = values.select_dtypes(float)
    numeric = numeric.loc[:, numeric.max() > numeric.min()]
    if numeric.shape[1] < 2 or len(numeric) <= numeric.shape[1] + 1:
        return
    spectrum, vectors = np.linalg.eigh(np.corrcoef(numeric.to_numpy(), rowvar=False))
    if 1e-13 < spectrum[0] < 1e-4:
        names = listing(map(repr, numeric.columns[np.abs(vectors[:, 0]) > 0.05]))
        warn(
            f"columns {names} are almost, but not exactly, linearly dependent; if one is computed from the others "
            "and rounded, leave it out"
        )


def warn_of_levels(model: Model) -> None:
    for name, levels in model.levels.items():
        if len(levels) == 1:
            warn(f"column {name!r} has the one level {levels[0]!r}, so it adds no term to the model")
        spellings: dict[str, list[str]] = {}
        for level in levels:
            spellings.setdefault(_plainly_spelt(level), []).append(level)
        if clashes := [group for group in spellings.values() if len(group) > 1]:
            only_case = all(len({level.casefold() for level in group}) == 1 for group in clashes)
            difference = "letter case" if only_case else "case, width or punctuation"
            warn(
                f"column {name!r} has levels that differ only by {difference}, "
                f"and are kept apart: {listing((' and '.join(map(repr, group)) for group in clashes), 4)}; "
                "spell them alike if they are one"
            )


def _plainly_spelt(level: str) -> str:
    """Return a level without the differences of case, width and punctuation that typing slips cause.

    Signs and brackets stay, since they tell A+ from A-, and one isomer from another.
    """
    plain = unicodedata.normalize("NFKC", level).casefold().strip(' .,;:!?"`\u3002')
    return re.sub(r"(?<=[^\W\d_])[ _-](?=[^\W\d_])", "", plain)


def nesting(model: Model) -> str | None:
    """Return advice if one categorical column is nested in another, which it then aliases; otherwise return None."""
    for outer, inner in itertools.permutations(model.levels, 2):
        finer = 1 < len(model.levels[outer]) < len(model.levels[inner])
        if finer and len(model.values[[outer, inner]].drop_duplicates()) == model.values[inner].nunique():
            return (
                f"each level of {inner!r} lies within one level of {outer!r}, so {inner} already holds the effects "
                f"of {outer}; write {inner} alone in place of {outer}/{inner} or {outer} + {inner}"
            )
    return None


def warn_of_new_levels(done: Runs, candidates: Candidates) -> None:
    for name, column in candidates.columns.items():
        if not column.numeric and (new := sorted(set(done.values[name]) - set(candidates.values[name].unique()))):
            warn(
                f"{done.table.source}, column {name!r}: {listing(map(repr, new))} not among the "
                "candidates' levels, so counted as new"
                "; correct the spelling if that is a slip"
            )


def warn_of_gaps(done: Runs, candidates: Candidates) -> None:
    """Warn if the model names no response, and runs that count as made have a gap in what looks like their results."""
    table = done.table
    if candidates.formula.responses(table):
        return
    for name, column in table.cells.items():
        cells = list(map(cell_text, column))
        gaps = np.array([is_missing(cell) for cell in cells], dtype=bool)
        is_measured = 2 * sum(map(is_numeric, cells)) > np.sum(~gaps)
        if gaps.any() and is_measured and not candidates.listed.find(str(name)):
            warn(
                f"{table.source}: row(s) {listing(table.lines[gaps])} have no {name}, but count as made; if {name} is "
                f'the result, start the model with "{name} ~" to leave them out'
            )


def warn_of_a_mean(predictors: Array, options: Options) -> None:
    """Warn if a nonlinear model has only values that the family's mean could have, and no link was chosen."""
    highest = 1 if options.family == "binomial" else np.inf
    if (
        options.nonlinear
        and options.family
        and options.link is None
        and 0 <= predictors.min() <= predictors.max() <= highest
    ):
        link = "logit" if options.family == "binomial" else "log"
        warn(
            f"the model looks like the mean response, but --family {options.family} applies the {link} link "
            "on top of it; "
            f"if it is the mean, add --link identity, and otherwise --link {link}"
        )
