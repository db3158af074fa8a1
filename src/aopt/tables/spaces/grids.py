"""Candidate tables made from factors and mixtures, filtered while they are generated."""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aopt.errors import InputError, listing
from aopt.linalg.arrays import Array
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Table
from aopt.sheets.values import with_numbers
from aopt.tables.sizes import MAX_CANDIDATES, TooManyCandidatesError, quoted
from aopt.tables.spaces.factors import Axis, Component, Space, declared, read_space
from aopt.tables.spaces.intervals import Range, may_hold
from aopt.tables.spaces.polytope import landmarks

# In a block, a factor's column holds positions among its levels, and a mixture component's column holds shares.
Block = dict[str, Array]

DEFAULT_STEPS = 10
_ATTRIBUTE = "aopt"
_CHUNK = 2**16
# After trying this many cells of unfinished rows (about a second's work), we give up on filtering an oversized grid.
_MOST_TRIED = 250_000_000
_ROUNDING = 1e-12
_SAME_SHARE = 10  # shares that agree to this many decimals are the same


def grid(
    factors: Sequence[str] | Mapping[str, Any] = (),
    *,
    mixture: Sequence[str] | Mapping[str, Any] = (),
    mixture_steps: int = DEFAULT_STEPS,
    where: str | Sequence[str] = (),
    step: str | Sequence[str] | Mapping[str, float] = (),
) -> pd.DataFrame:
    """Return every combination of the factors' levels that meets the conditions `where`, as a table.

    A factor is `"temp=60:100"` (a continuous range), `"temp=60:100:5"` (low, high, number of levels) or
    `"solvent=water,ethanol"`; or `factors` maps names to lists of levels. The `mixture` components, such as
    `"water"` or `"oil=0:0.05"`, take the multiples of `1 / mixture_steps` that sum to 1. Under bounds or linear
    conditions, the region's vertices and the centres of its edges and facets are added.
    """
    frame = declared_grid(declared(factors, mixture, mixture_steps, where, step))
    return with_numbers(Table(frame, np.arange(len(frame)), "the factors", decimal="."))


def as_declared(candidates: Any) -> pd.DataFrame:
    """Return an unchanged table from `grid` with its levels spelled as they were declared."""
    declaration = dict(candidates.attrs[_ATTRIBUTE])
    del declaration["digest"]
    spelled = {
        name: pd.Series(column.to_numpy(), candidates.index, object)
        for name, column in declared_grid(declaration).items()
    }
    return pd.DataFrame(candidates.assign(**spelled))


def declared_grid(declaration: dict[str, Any]) -> pd.DataFrame:
    """Return the grid as a table of text. The `declaration` holds the arguments of `read_space`."""
    space = read_space(**declaration)
    filtered = space.filtered
    free = [axis for axis in space.axes if axis.name not in filtered]
    copies = math.prod(len(axis.labels) for axis in free)
    bound, count = _Search(space, [axis for axis in space.axes if axis.name in filtered], copies).run()
    if count == 0:
        raise InputError(
            f"the filter {listing(quoted(condition.text) for condition in space.filters)} leaves no candidate; widen it"
        )

    *positions, rows = np.unravel_index(np.arange(copies * count), [len(axis.labels) for axis in free] + [count])
    block = dict(zip((axis.name for axis in free), positions, strict=True)) | {
        name: bound[name][rows] for name in bound
    }
    order = (
        np.lexsort([rows, *(block[axis.name] for axis in reversed(space.axes))])
        if bound and space.filters
        else slice(None)
    )
    columns = {
        axis.name: np.array(axis.labels, dtype=object)[block[axis.name][order].astype(np.intp)] for axis in space.axes
    }
    for component in space.components:
        codes, shares = pd.factorize(block[component.name][order])
        columns[component.name] = np.array([repr(share).removesuffix(".0") for share in shares.tolist()], dtype=object)[
            codes
        ]
    frame = pd.DataFrame(columns, dtype=object)
    frame.attrs[_ATTRIBUTE] = declaration | {"digest": _digest(frame)}
    return frame


def space_of(candidates: object) -> tuple[Space, bool] | None:
    """Return the space of a table that `grid` made and whether its rows are unchanged, or None for other tables."""
    if not isinstance(candidates, pd.DataFrame) or _ATTRIBUTE not in candidates.attrs:
        return None
    declaration = dict(candidates.attrs[_ATTRIBUTE])
    digest = declaration.pop("digest")
    space = read_space(**declaration)
    return space, set(space.names) <= set(candidates.columns) and _digest(candidates[space.names]) == digest


def _digest(frame: pd.DataFrame) -> list[Any]:
    """Return a checksum for each column, which stays the same if its cells are turned from text into numbers."""
    sums = []
    for _, column in frame.items():
        codes, cells = pd.factorize(column, use_na_sentinel=False)
        texts = [cell if (number := parse_number(cell, ".")) is None else number for cell in map(str, cells)]
        sums.append(zlib.crc32(codes.astype(np.int64).tobytes(), zlib.crc32(repr(texts).encode())))
    return [len(frame), *sums]


class _Search:
    """Lists the settings of the filtered factors and the mixture that pass the filters.

    The search is depth first, and drops an unfinished row as soon as it must break a filter.
    """

    def __init__(self, space: Space, axes: list[Axis], copies: int) -> None:
        self._space = space
        self._axes = axes
        self._copies = copies
        columns = space.filtered
        self._values = {axis.name: axis.values(columns[axis.name]) for axis in axes}
        self._ranges = {
            name: (levels.min(), levels.max()) for name, levels in self._values.items() if columns[name].numeric
        }
        parts = space.components
        blends = math.comb(space.steps + len(parts) - 1, space.steps) if parts else 1
        self._whole = copies * blends * math.prod(len(axis.labels) for axis in axes)
        self._tried = 0

    def run(self) -> tuple[Block, int]:
        parts = self._space.components
        steps = self._space.steps
        plain = not self._space.filters and all((part.low, part.high) == (0, 1) for part in parts)
        if plain and self._whole > MAX_CANDIDATES:
            self._refuse(f"has {self._whole:,} candidates")
        # The last component takes what the others leave. If a bound is off the lattice, each component must have a turn
        # at being last, or vertices are missed.
        on_lattice = all(np.allclose(part.levels * steps, np.rint(part.levels * steps), 0, 1e-9) for part in parts)
        orders = [parts] if on_lattice else [[*parts[:i], *parts[i + 1 :], part] for i, part in enumerate(parts)]
        names = [axis.name for axis in self._axes] + [part.name for part in parts]
        if not names:
            return {}, int(all(condition.holds({}) for condition in self._space.filters))
        rows = np.vstack(
            [np.column_stack([block[name] for name in names]) for order in orders for block in self._blocks(order)]
            or [np.empty((0, len(names)))]
        )
        extra = self._landmark_rows()
        if len(extra) or not on_lattice:
            rows = np.vstack([rows, extra])
            rows = rows[np.unique(rows.round(_SAME_SHARE), axis=0, return_index=True)[1]]
        if len(rows) * self._copies > MAX_CANDIDATES:
            self._refuse(f"has {len(rows) * self._copies:,} candidates")
        return dict(zip(names, rows.T, strict=True)), len(rows)

    def _landmark_rows(self) -> Array:
        """Return the mixture's vertices and centres, crossed with the filtered factors where the filters allow it."""
        parts = self._space.components
        points = landmarks(parts, self._space.filters) if parts else np.empty((0, 0))
        sizes = [len(points), *(len(axis.labels) for axis in self._axes)]
        if len(points) == 0:
            return np.empty((0, len(self._axes) + len(parts)))
        if math.prod(sizes) > MAX_CANDIDATES:
            self._refuse(f"has {math.prod(sizes):,} candidates at the mixture's vertices and centres")
        point, *positions = np.indices(sizes).reshape(len(sizes), -1)
        block = {axis.name: position.astype(float) for axis, position in zip(self._axes, positions, strict=True)}
        block |= {part.name: shares for part, shares in zip(parts, points[point].T, strict=True)}
        return np.column_stack(list(self._possible(block, [], finished=True).values()))

    def _refuse(self, fact: str, remark: str = "") -> None:
        raise TooManyCandidatesError(f"the grid {fact}, past the limit of {MAX_CANDIDATES:,}{remark}; use fewer levels")

    def _blocks(self, parts: list[Component]) -> list[Block]:
        choices = [(axis.name, np.arange(len(axis.labels), dtype=float)) for axis in self._axes]
        choices += [(part.name, part.levels) for part in parts[:-1]]
        found: list[Block] = []
        pending: list[Block] = [{}]
        count = 0
        while pending:
            block = pending.pop()
            name, levels = choices[len(block)]
            size = _length(block)
            self._tried += size * len(levels) * (len(block) + 4)
            if self._tried > _MOST_TRIED and self._whole > MAX_CANDIDATES:
                self._refuse(
                    f"has {self._whole:,} candidates before the filter", ", and the filter rules out too few early"
                )
            block = {key: np.repeat(column, len(levels)) for key, column in block.items()} | {
                name: np.tile(levels, size)
            }
            finished = len(block) == len(choices)
            block = self._possible(block, parts, finished)
            if finished:
                found.append(block)
                if (count := count + _length(block)) * self._copies > MAX_CANDIDATES:
                    self._refuse(f"has at least {count * self._copies:,} feasible candidates")
                continue
            step = max(1, _CHUNK // len(choices[len(block)][1]))
            starts = reversed(range(0, _length(block), step))
            pending += [{key: column[first : first + step] for key, column in block.items()} for first in starts]
        return found

    def _possible(self, block: Block, parts: list[Component], finished: bool) -> Block:
        ranges: dict[str, Range] = dict(self._ranges)
        if parts:
            rest = [part for part in parts if part.name not in block]
            least = sum(part.low for part in rest)
            most = sum(part.high for part in rest)
            left = 1 - sum((block[part.name] for part in parts if part.name in block), np.zeros(_length(block)))
            fits = (left >= least - _ROUNDING) & (left <= most + _ROUNDING)
            block = _take(block, fits)
            left = left[fits]
            if self._space.filters:  # Only the filters read these ranges.
                for part in rest:
                    ranges[part.name] = (
                        np.maximum(part.low, left - most + part.high),
                        np.minimum(part.high, left - least + part.low),
                    )
            if finished:
                steps = self._space.steps
                lattice = np.rint(left * steps) / steps
                block[parts[-1].name] = np.where(np.abs(left - lattice) < _ROUNDING, lattice, left.round(12)) + 0.0
        for condition in self._space.filters:
            values = {
                name: self._values[name][block[name].astype(np.intp)] if name in self._values else block[name]
                for name in condition.columns
                if name in block
            }
            kept = np.broadcast_to(may_hold(condition, values, ranges), _length(block))
            if not kept.all():
                block = _take(block, kept)
                ranges = {
                    name: (low[kept], high[kept]) if np.ndim(low) else (low, high)
                    for name, (low, high) in ranges.items()
                }
        return block


def _length(block: Block) -> int:
    return len(next(iter(block.values()))) if block else 1


def _take(block: Block, kept: Any) -> Block:
    return {name: column[kept] for name, column in block.items()}
