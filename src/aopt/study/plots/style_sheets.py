"""Apply the style sheets: ours first, and then the author's. Whatever a notebook sets afterwards wins."""

import logging
import logging.handlers
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import matplotlib.style

from aopt.errors import InputError

_OURS = Path(__file__).with_name("aopt.mplstyle")


@dataclass
class _State:
    """Whether this process has applied the sheets, and the formats in which it saves figures besides PDF and PNG."""

    is_applied: bool = False
    formats: Sequence[str] = ()


STATE = _State()


def use(style: str | None = None, width: float | None = None, formats: Sequence[str] = ()) -> None:
    """Start afresh with the settings of the config's `figures`. The build calls this before a notebook's first cell."""
    mpl.rcdefaults()
    mpl.style.use(_OURS)
    if style is not None:
        mpl.style.use(Path(style).resolve())  # A bare name could be taken for one of Matplotlib's own sheets.
    if width is not None:
        mpl.rcParams["figure.figsize"] = [width, mpl.rcParams["figure.figsize"][1]]
    STATE.is_applied = True
    STATE.formats = formats


def use_ours_once() -> None:
    """Outside a build, apply our sheet to each setting that still has Matplotlib's default."""
    if STATE.is_applied:
        return
    ours = mpl.rc_params_from_file(_OURS, use_default_template=False)
    mpl.rcParams.update({key: value for key, value in ours.items() if mpl.rcParams[key] == mpl.rcParamsDefault[key]})
    STATE.is_applied = True


def require_valid(style: str) -> None:
    """Raise an error at the first line of a style sheet that Matplotlib would skip with a warning."""
    complaints = logging.handlers.BufferingHandler(capacity=1000)
    logger = logging.getLogger("matplotlib")
    logger.addHandler(complaints)
    try:
        mpl.rc_params_from_file(style, use_default_template=False)
    except UnicodeDecodeError:
        raise InputError(f"the style sheet {style} is not UTF-8") from None
    finally:
        logger.removeHandler(complaints)
    faults = [record.getMessage().strip() for record in complaints.buffer]
    if faults := [fault for fault in faults if not fault.startswith("Duplicate key")]:
        raise InputError(f"the style sheet is not valid: {faults[0].splitlines()[0]}")
