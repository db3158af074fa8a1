"""`--require`: limits that one new run at the best setting must meet, with a stated confidence."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing
from aopt.linalg.arrays import Array
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import cell_text
from aopt.tables.fitting.predictions import Predictions
from aopt.tables.sizes import quoted


@dataclass(frozen=True)
class Requirement:
    """A `limit` from above or from below on one response, which must hold with the `confidence`.

    The limit is on the scale of the model's left-hand side, and `text` has it as it was asked for.
    """

    predictions: Predictions
    text: str
    limit: float
    is_upper: bool
    confidence: float

    def chances(self, settings: pd.DataFrame) -> Array:
        """Return the confidence that one new run at each setting meets the limit."""
        below = self.predictions.chance_below(settings, self.limit)
        return below if self.is_upper else 1 - below

    def bounds(self, settings: pd.DataFrame) -> Array:
        """Return the tightest limit that each setting meets with the confidence."""
        return self.predictions.quantiles(settings, self.confidence if self.is_upper else 1 - self.confidence)

    def margins(self, settings: pd.DataFrame) -> Array:
        """Return by how much each setting meets the limit, in units of the results' spread or as a normal score."""
        from scipy.special import ndtri

        data = self.predictions.data
        try:
            if data.family.name in ("normal", "binomial"):
                room = (self.limit - self.bounds(settings)) / (data.y.std() or 1.0)
                margins = room if self.is_upper else -room
            else:  # The bounds of counts are whole numbers, so they would give the search no slope.
                margins = ndtri(self.chances(settings).clip(1e-300, 1 - 1e-16)) - ndtri(self.confidence)
        except InputError:  # The model may be undefined between the runs.
            return np.full(len(settings), -np.inf)
        return np.where(np.isnan(margins), -np.inf, margins)


def least_margins(requirements: Sequence[Requirement], settings: pd.DataFrame) -> Array:
    """Return the least margin of these requirements at each setting, which is infinite if there are none."""
    margins = np.reshape([own.margins(settings) for own in requirements], (-1, len(settings)))
    return np.asarray(margins.min(axis=0, initial=np.inf))


def read_requirements(texts: Sequence[str], responses: Sequence[Predictions]) -> list[Requirement]:
    """Read limits such as `impurity <= 0.7` and `6 <= pH <= 8`. Two limits on one response share its alpha."""
    found = [requirement for text in texts for requirement in _read(text, responses)]
    for number, own in enumerate(found):
        sides = {other.is_upper for other in found if other.predictions is own.predictions}
        found[number] = replace(own, confidence=1 - own.predictions.alpha / len(sides))
    return found


def _read(text: str, responses: Sequence[Predictions]) -> list[Requirement]:
    parts = [part.strip() for part in re.split(r"([<>]=?)", str(text))]
    found: list[Requirement] = []
    for left, relation, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        is_upper = relation.startswith("<")
        name, number = left, right
        if parse_number(left, ".") is not None:
            name, number = right, left
            is_upper = not is_upper
        limit = parse_number(number, ".")
        if limit is None:
            found = []
            break
        predictions, scaled = _on_the_scale(name, limit, responses)
        if predictions.data.family.name == "poisson":  # A count can equal its limit, and `chances` takes "above".
            is_below_next = (relation in ("<", ">")) == is_upper
            scaled = np.ceil(scaled) - 1 if is_below_next else np.floor(scaled)
        sign = ("<" if is_upper else ">") + relation[1:]
        found.append(Requirement(predictions, f"{name} {sign} {cell_text(limit)}", scaled, is_upper, 0.0))
    if not found:
        raise InputError(f'--require {quoted(str(text))} cannot be read; write a limit such as "impurity <= 0.7"')
    return found


def _on_the_scale(name: str, limit: float, responses: Sequence[Predictions]) -> tuple[Predictions, float]:
    """Return the response that is named, and the limit on the scale of its left-hand side."""
    for predictions in responses:
        data = predictions.data
        if _plain(name) == _plain(data.response):
            if data.family.name == "binomial" and not 0 < limit < 1:
                raise InputError(f"--require limits the probability {name}, so its limit must lie between 0 and 1")
            return predictions, limit
        if data.scale is not None and _plain(name) == _plain(data.scale.column):
            if not np.isfinite(data.scale.applied(limit)):
                raise InputError(f"--require gives {name} the limit {limit:g}, at which {data.response} is undefined")
            return predictions, data.scale.applied(limit)
    named = listing(own.data.response for own in responses)
    raise InputError(
        f"--require names {name!r}, which is none of the responses ({named}); give it a --model of its own, or use "
        "--where for a condition on the settings"
    )


def _plain(name: str) -> str:
    return re.sub(r"[\s`]", "", name).casefold()
