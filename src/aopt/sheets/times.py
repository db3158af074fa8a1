"""Read dates as days since 1970, and times of day and durations as hours."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from aopt.linalg.arrays import Array

_EPOCH = datetime.datetime(1970, 1, 1)
_DAYS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"),
    *("%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
]
_CLOCK = re.compile(r"-?(?:(\d+) days?,? )?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?([AaPp])[Mm])?")


def _hours(text: str) -> float | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[:4])
    if match[5]:
        hours = hours % 12 + (12 if match[5] in "Pp" else 0)
    sign = -1 if text.startswith("-") else 1
    clock = hours + minutes / 60 + seconds / 3600
    # Python and pandas write minus one hour as "-1 day, 23:00:00", where only the days are negative.
    return sign * 24 * days + clock if days else sign * clock


def _days(text: str, layout: str) -> float | None:
    clock = re.search(r"[ T](\d+:\d\d[\d:.]*(?: ?[AaPp][Mm])?)(?:Z|([-+]\d\d):(\d\d))?$", text)
    hours = _hours(clock[1]) if clock else 0.0
    try:
        day = datetime.datetime.strptime(text[: clock.start()] if clock else text, layout)
    except ValueError:
        return None
    if hours is not None and clock and clock[2]:
        hours -= int(clock[2]) + int(clock[2][0] + clock[3]) / 60
    return None if hours is None else (day - _EPOCH).days + hours / 24


def readings(texts: Sequence[str]) -> dict[str, Array]:
    """Return the texts as numbers, under each layout that fits them all.

    A layout is "clock" for times and durations, or else a date's `strptime` format.
    """
    if not texts or not re.search(r"\d", texts[0]):  # This spares compiling every layout for a column of words.
        return {}
    found = {}
    for layout in ["clock", *_DAYS]:
        numbers = []
        for text in texts:
            if (number := _hours(text) if layout == "clock" else _days(text, layout)) is None:
                break
            numbers.append(number)
        else:
            found[layout] = np.array(numbers)
    return found
