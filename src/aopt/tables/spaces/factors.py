"""Factors and mixtures as the user declares them, and the levels that aopt picks for a range."""

import csv
import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from aopt.core.arguments import whole_number
from aopt.errors import InputError, TooLargeError
from aopt.linalg.arrays import Array
from aopt.sheets.columns import Column
from aopt.sheets.spelling import is_numeric, parse_number
from aopt.sheets.table import Table, cell_text, comparable
from aopt.system.quoting import shell_word
from aopt.tables.expressions import Expression, column_for_expression
from aopt.tables.names import as_texts, read_pairs
from aopt.tables.sizes import MAX_CANDIDATES

_USAGE = "write NAME=LOW:HIGH, NAME=LOW:HIGH:LEVELS as in temp=60:100:5, or NAME=A,B,C"
# Continuous factors get as many intervals as keep the grid near this size, where a plan takes a second or two.
_GRID_SIZE = 20_000
_INTERVALS = (20, 10, 4, 2)
_ROUND_STEPS = (1, 2, 2.5, 5)
_NARROW_LEVELS = 5
_DETAILED_LEVELS = 60  # roughly how many levels each of two detailed ranges gets
_DECADES = 5


@dataclass(frozen=True)
class Axis:
    """An axis holds one factor's levels as text.

    A factor that was given as a range has a `span`, and is `continuous` if no number of levels was given. A range that
    `is_log` is uniform in its logarithm. A range with a `step` takes only multiples of that step.
    """

    name: str
    labels: list[str]
    span: tuple[float, float] | None = None
    continuous: bool = False
    is_log: bool = False
    step: float | None = None

    @property
    def ends(self) -> tuple[float, float]:
        assert self.span is not None
        return self.span

    def on_scale(self, shares: Array) -> Array:
        """Return the settings that lie these shares of the way along the range."""
        low, high = self.ends
        settings = low * (high / low) ** shares if self.is_log else low + (high - low) * shares
        return np.where(shares == 1, high, settings)

    def shares_of(self, settings: Array) -> Array:
        """Return how far along the range these settings lie."""
        low, high = self.ends
        return np.log(settings / low) / np.log(high / low) if self.is_log else (settings - low) / (high - low)

    def _end_multiples(self, step: float) -> tuple[int, int]:
        """Return the least and the most that the step can be multiplied by within the range."""
        low, high = self.ends
        return math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)

    def multiples(self, most: int) -> Array:
        """Return the multiples of the step within the range, or none if there are more than `most`."""
        assert self.step is not None
        first, last = self._end_multiples(self.step)
        if last - first >= most:
            return np.empty(0)
        return np.array(_labels(self.step * np.arange(first, last + 1.0)), dtype=float)

    def with_round_levels(self, intervals: int) -> "Axis":
        """Return the range with further round levels, which cut it into at most about so many intervals."""
        levels = _log_levels(*self.ends, intervals) if self.is_log else _round_levels(*self.ends, intervals)
        return replace(self, labels=list({*self.labels, *levels})).in_order()

    def stepped(self) -> "Axis":
        """Return the range with each level moved to the nearest multiple of its step within the range."""
        if self.step is None or self.span is None:
            return self
        first, last = self._end_multiples(self.step)
        if last <= first:
            raise InputError(
                f"--step {self.name}={self.step:g} leaves fewer than two settings in its range; make it smaller"
            )
        multiples = np.clip(np.rint(np.array(self.labels, dtype=float) / self.step), first, last)
        return replace(self, labels=_labels(self.step * np.unique(multiples)))

    @property
    def table(self) -> Table:
        return Table(
            pd.DataFrame({self.name: self.labels}, dtype=object),
            np.arange(len(self.labels)),
            "the factors",
            decimal=".",
        )

    def values(self, column: Column) -> Array:
        """Return the levels as this column reads them."""
        return column.read(self.table).to_numpy()

    def in_order(self) -> "Axis":
        """Return the axis with its levels in increasing order, if they are all numbers."""
        numbers = [parse_number(label, ".") for label in self.labels]
        if None in numbers:
            return self
        return replace(self, labels=[self.labels[i] for i in np.argsort(np.array(numbers))])

    def including(self, values: Array) -> "Axis":
        """Return the range with more levels: its two ends, and those of the `values` that lie between them."""
        low, high = self.ends
        inside = values[(values >= low) & (values <= high)]
        return replace(self, labels=list({*self.labels, *_labels(np.append(inside, self.ends))})).in_order()


@dataclass(frozen=True)
class Component:
    """A share of a mixture, with its bounds and the levels tried within them."""

    name: str
    low: float
    high: float
    levels: Array


@dataclass(frozen=True)
class Space:
    """The factors, the mixture in multiples of `1 / steps`, and the filters on them."""

    axes: list[Axis]
    components: list[Component]
    steps: int
    filters: list[Expression]

    @property
    def has_ranges(self) -> bool:
        return bool(self.components) or any(axis.span for axis in self.axes)

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes] + [component.name for component in self.components]

    @property
    def filtered(self) -> dict[str, Column]:
        """Return the columns that the filters name."""
        return {name: column for condition in self.filters for name, column in condition.columns.items()}

    @property
    def combinations(self) -> int:
        """Return the number of combinations of the factors' levels, before any filter is applied."""
        return math.prod(len(axis.labels) for axis in self.axes)

    def expression(self, text: str) -> Expression:
        axes = {axis.name: axis for axis in self.axes}
        return Expression(
            text,
            Table(pd.DataFrame(columns=self.names), np.arange(0), "the factors"),
            lambda name: column_for_expression(axes[name].table, name) if name in axes else Column(name, "number"),
        )


def declared(factors: Any, mixture: Any, steps: int, where: Any, step: Any = ()) -> dict[str, Any]:
    """Return the arguments of `grid` as plain data, which a DataFrame can carry in its attributes."""
    if isinstance(factors, Mapping):
        factors = [
            [str(name), _levels(name, levels)]
            if not isinstance(levels, str)
            else f"{_written_name(str(name))}={levels}"
            for name, levels in factors.items()
        ]
    if isinstance(mixture, Mapping):
        mixture = [
            name if ends is None else f"{name}={ends if isinstance(ends, str) else ':'.join(map(str, ends))}"
            for name, ends in mixture.items()
        ]
    if isinstance(step, Mapping):
        step = [f"{name}={each}" for name, each in step.items()]
    return {
        "factors": as_texts(factors),
        "mixture": mixture.split(",") if isinstance(mixture, str) else list(mixture),
        "steps": whole_number("mixture_steps", steps, 1),
        "where": as_texts(where),
        "step": as_texts(step),
    }


def _levels(name: str, levels: Any) -> list[str]:
    if not hasattr(levels, "__iter__"):
        raise InputError(f"factor {name!r} needs a list of levels or a text like '60:100', not {levels!r}")
    return [cell_text(level) for level in levels]


def read_space(
    factors: Sequence[Any],
    mixture: Sequence[str],
    steps: int,
    where: Sequence[str],
    detailed: bool = False,
    step: Sequence[str] = (),
) -> Space:
    """Read the declared factors, mixture and filters into a space, and choose levels for each continuous range.

    With `detailed`, up to two ranges get more levels, for a model that may change quickly.
    """
    if steps > MAX_CANDIDATES:
        raise TooLargeError(
            f"mixture_steps={steps:,} is past the limit of {MAX_CANDIDATES:,} candidates; use fewer steps"
        )
    _refuse_amounts(mixture)
    axes = list(map(_axis, factors))
    components = [_component(text, steps) for text in mixture]
    names = [axis.name for axis in axes] + [component.name for component in components]
    if not names:
        raise InputError("a grid needs at least one factor or a mixture")
    if len(components) == 1 or not all(component.name for component in components):
        raise InputError("a mixture needs at least two named components, as in water,oil,soap")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"factor {repeated[0]!r} is given twice; give all its levels in one --factor")
    least = sum(part.low for part in components)
    most = sum(part.high for part in components)
    if components and not (least < 1 - 1e-12 and most > 1 + 1e-12):
        raise InputError(
            f"the mixture's bounds leave no room to sum to 1: they add up to {least:g} and to {most:g}; widen them"
        )

    ranges = sum(axis.continuous for axis in axes)
    others = math.prod(len(axis.labels) for axis in axes if not axis.continuous) * max(len(components), 1) ** 3
    intervals = next((count for count in _INTERVALS if others * (count + 1) ** ranges <= _GRID_SIZE), _INTERVALS[-1])
    axes = [axis.with_round_levels(intervals) if axis.continuous else axis for axis in axes]
    if detailed and others * _DETAILED_LEVELS**ranges <= _GRID_SIZE:
        axes = [_detailed(axis, ranges) if axis.continuous else axis for axis in axes]
    space = Space(_with_steps(axes, step), components, steps, [])
    space.filters.extend(map(space.expression, where))
    return space


def _with_steps(axes: list[Axis], given: Sequence[str]) -> list[Axis]:
    ranges = [axis.name for axis in axes if axis.continuous]
    steps = read_pairs(",".join(given), ranges, "--step") if given else {}
    for name, text in steps.items():
        if name not in ranges:
            raise InputError(f"--step names {name!r}, which is no continuous factor; give its range as {name}=LOW:HIGH")
        steps[name] = parse_number(text.strip(), ".")
        if not 0 < (steps[name] or 0) < math.inf:
            raise InputError(f"--step needs a positive number for {name}, not {text!r}")
    return [replace(axis, step=steps.get(axis.name)).stepped() for axis in axes]


def _log_levels(low: float, high: float, intervals: int) -> list[str]:
    """Return levels in nearly equal ratios, each with the fewest digits that keep it near its place."""
    levels = np.geomspace(low, high, intervals + 1)
    digits = max(math.ceil(1 - math.log10(2 * math.log(high / low) / intervals)), 1)
    inner = [float(f"{level:.{digits}g}") for level in levels[1:-1]]
    return [f"{level:.12g}" for level in np.unique(np.clip([low, *inner, high], low, high))]


def _detailed(axis: Axis, ranges: int) -> Axis:
    """Return the range with finer levels.

    A range that starts near zero, as times and doses do, also gets levels in geometric steps.
    """
    low, high = axis.ends
    axis = axis.with_round_levels(200 if ranges == 1 else 40)
    if axis.is_log or not 0 <= low < high / 10:
        return axis
    mantissas = [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8] if ranges == 1 else [1, 2, 5]
    decades = np.arange(-_DECADES, 0) + math.floor(math.log10(high))
    levels = np.outer(10.0**decades, mantissas).ravel()
    return axis.including(levels)


@functools.lru_cache(maxsize=1)  # a grid's declaration is read again when it is used
def _even_levels(low: float, high: float, count: int) -> list[str]:
    return _labels(np.linspace(low, high, count))


def _labels(values: Array) -> list[str]:
    values = np.where(np.abs(values) < 1e-14 * np.ptp(values), 0.0, values)
    return [f"{value:.12g}" for value in values.tolist()]


def _round_levels(low: float, high: float, intervals: int) -> list[str]:
    """Return round levels that cut a range into at most about `intervals` parts, including its ends and middle."""
    least = (high - low) / intervals
    unit = 10.0 ** math.floor(math.log10(least))
    steps = [step * scale for scale in (unit, 10 * unit) for step in _ROUND_STEPS if step * scale >= least * (1 - 1e-9)]
    tried = [step for step in steps if step <= 1.6 * least]
    if float(f"{least:.2g}") == float(f"{least:.12g}"):  # The least step has only two digits, so it is round too.
        tried.append(least)
    for step in tried:
        halves = (high - low) / step / 2
        if abs(halves - round(halves)) < 1e-9:
            return _labels(np.linspace(low, high, 2 * round(halves) + 1))
    fixed = np.array([low, (low + high) / 2, high])
    if intervals <= 4:
        step = 10.0 ** math.floor(math.log10(least / 2))
        inner = np.rint(np.linspace(low, high, intervals + 1) / step) * step
    else:
        step = steps[0]
        inner = np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=np.float64) * step
    apart = np.abs(inner[:, None] - fixed).min(axis=1) > max(least, step) / 3
    return _labels(np.sort(np.concatenate([fixed, inner[apart]])))


def _range(text: str) -> list[float | None]:
    return [None if "," in part else parse_number(part, ".") for part in text.split(":")]


def _axis(factor: Any) -> Axis:
    if isinstance(factor, list):
        return _listed(factor[0], factor[1], factor[0])
    if not isinstance(factor, str):
        raise InputError(f"a factor must be text like 'temp=60:100:5', or factors a mapping, not {factor!r}")
    quoted_name = re.fullmatch(r"\s*`([^`]+)`\s*(=)(.*)", factor)
    name, _, levels = map(comparable, quoted_name.groups() if quoted_name else factor.partition("="))
    if not name or not levels:
        raise InputError(f"factor {factor!r} cannot be read; {_USAGE}")
    if re.search(r'(^|,) ?"', levels):
        return _listed(name, next(csv.reader([levels], skipinitialspace=True)), factor)
    if levels.casefold().endswith(":log"):
        axis = _axis(f"{_written_name(name)}={levels[:-4]}")
        if axis.span is None or axis.span[0] <= 0:
            raise InputError(
                f"factor {factor!r} needs a range above zero for a logarithmic scale, as in dose=0.01:1000:log"
            )
        return replace(
            axis, is_log=True, labels=[f"{level:.6g}" for level in np.geomspace(*axis.span, len(axis.labels))]
        )
    if (":" in levels and "," not in levels) or re.fullmatch(r"[-\d.,]+:[-\d.,]+:\d+", levels):
        match _range(levels):
            case [float(low), float(high)] if -math.inf < low < high < math.inf:
                return Axis(name, [], (low, high), continuous=True)
            case [float(low), float(high), float(count)] if low < high < math.inf and count >= 2 and count.is_integer():
                if count > MAX_CANDIDATES:
                    raise TooLargeError(
                        f"factor {name!r} has {count:,.0f} levels, past the limit of {MAX_CANDIDATES:,}; use fewer"
                    )
                return Axis(name, _even_levels(low, high, int(count)), (low, high))
        raise InputError(f"factor {factor!r} needs low < high and a whole number of levels, at least 2; {_USAGE}")
    if re.fullmatch(r"(?:c?\(|[\[{]).*[)\]}]", levels) and not re.search(r"[()\[\]{}]", levels[2:-1]) and "," in levels:
        raise InputError(f"factor {factor!r} has brackets around its levels; {_USAGE}")
    if re.fullmatch(r"-?[\d.]+ ?(?:-|\.\.|to|\u2013) ?-?[\d.]+", levels):
        raise InputError(f"factor {factor!r} looks like a range; {_USAGE}")
    parts = levels.split(";" if ";" in levels and "," not in levels else ",")
    if len(parts) == 1 and all(map(is_numeric, levels.split())):
        parts = levels.split()
    return _listed(name, parts, factor)


def written_factor(axis: Axis) -> str:
    """Return the text that declares a plain range, or a list of levels. A level that needs them gets quotes."""
    if axis.span is not None:
        return f"{_written_name(axis.name)}={':'.join(map(cell_text, axis.span))}"
    is_plain = all(re.fullmatch(r"[\w.]+( [^\W\d]\w*)*|-[\d.]+", label) for label in axis.labels)
    labels = axis.labels if is_plain else ['"{}"'.format(label.replace('"', '""')) for label in axis.labels]
    return f"{_written_name(axis.name)}={','.join(labels)}"


def _written_name(name: str) -> str:
    return f"`{name}`" if "=" in name else name


def _listed(name: str, levels: Sequence[str], shown: str) -> Axis:
    labels = [comparable(level) for level in levels]
    if not labels or not all(labels) or len(set(labels)) < len(labels):
        raise InputError(f"factor {shown!r} has an empty or repeated level; list each level once")
    return Axis(comparable(name), labels)


def as_mixture(bounds: Mapping[str, tuple[float, float]], total: float) -> str:
    """Return the `--mixture` flag for components whose amounts lie within these bounds and add up to `total`."""
    shares = {name: (low / total, min(high / total, 1.0)) for name, (low, high) in bounds.items()}
    parts = (name if ends == (0, 1) else f"{name}={ends[0]:.6g}:{ends[1]:.6g}" for name, ends in shares.items())
    return f"--mixture {shell_word(','.join(parts))}"


def _refuse_amounts(mixture: Sequence[str]) -> None:
    bounds = {}
    for text in mixture:
        name, bounded, ends = map(comparable, text.partition("="))
        match _range(ends) if bounded else [0.0, math.inf]:
            case [float(low), float(high)] if 0 <= low < high:
                bounds[name] = low, high
            case _:
                return
    if not any(1 < high < math.inf for _, high in bounds.values()):
        return
    least, most = map(sum, zip(*bounds.values(), strict=True))
    finite = [high for _, high in bounds.values() if high < math.inf]
    if least < 100 < most and max(finite) <= 100:
        total = 100.0
    elif most < math.inf:
        total = (least + sum(finite)) / 2
    else:
        total = max(finite) + least
    raise InputError(
        f"--mixture takes shares from 0 to 1, so divide amounts by their total; "
        f"if they add up to {total:g}, write {as_mixture(bounds, total)}"
    )


def _component(text: str, steps: int) -> Component:
    name, bounded, bounds = map(comparable, text.partition("="))
    match _range(bounds) if bounded else [0.0, 1.0]:
        case [float(low), float(high)] if 0 <= low < high <= 1:
            lattice = np.arange(steps + 1) / steps
            inner = lattice[(lattice > low + 1e-12) & (lattice < high - 1e-12)]
            if bounded and len(inner) == 0:  # too narrow for the lattice
                inner = np.linspace(low, high, _NARROW_LEVELS)[1:-1].round(12)
            return Component(name, low, high, np.concatenate([[low], inner, [high]]))
    raise InputError(f"component {text!r} needs bounds with 0 <= low < high <= 1, as in oil=0:0.05")
