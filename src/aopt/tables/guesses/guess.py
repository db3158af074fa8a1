"""`--guess`: a value or a range for each parameter, or a table of draws; and rules that average over it."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aopt.errors import InputError, listing, warn
from aopt.linalg.arrays import Array
from aopt.linalg.quadrature import interval_rule
from aopt.sheets.spelling import parse_number
from aopt.sheets.table import Table, is_number, is_unnamed
from aopt.sheets.values import read_numbers
from aopt.tables.inputs import Inputs
from aopt.tables.names import named_values, read_pairs, split_value

_LEAST_GAUSS_POINTS = 4  # per range; if fewer would fit, Sobol points do better
_MOST_CORNERS = 256


@dataclass(frozen=True)
class Rule:
    """A rule averages over scenarios: each has a row of parameter `values`, and their `shares` sum to 1.

    The rule is `exact` if it is the guess itself rather than an approximation of it.
    """

    values: Array
    shares: Array
    exact: bool

    def __len__(self) -> int:
        return len(self.shares)


@dataclass(frozen=True)
class Guess:
    """A guess says which values the parameters may have.

    Unless there are `draws`, each parameter is uniform from `low` to `high`, on the logarithmic scale if it is among
    `logs`. A guess that was converted from other quantities has those in words, `as_given`.
    """

    names: list[str]
    low: Array
    high: Array
    draws: Rule | None = None
    logs: tuple[str, ...] = ()
    as_given: str = ""

    def _at(self, shares: Array) -> Array:
        """Return the values that lie these shares of the way along the ranges."""
        is_log = np.isin(self.names, self.logs)
        ratios = np.divide(self.high, self.low, out=np.ones(len(self.names)), where=is_log)
        return np.where(is_log, self.low * ratios**shares, self.low + (self.high - self.low) * shares)

    @property
    def typical(self) -> Array:
        """Return parameter values near the middle of the guess.

        We avoid the exact middle, where a parameter is often zero and so takes others out of the model.
        """
        if self.draws is None:
            return self._at(np.linspace(0.54, 0.58, len(self.names)))
        return self.draws.values[np.argmin(np.sum(np.abs(self._coded(self.draws.values) - 0.55), axis=1))]

    def _coded(self, values: Array) -> Array:
        return (values - self.low) / np.where(self.high > self.low, self.high - self.low, 1.0)

    def rule(self, size: int) -> Rule:
        """Return a rule that averages over the guess with at most `size` scenarios."""
        if self.draws is not None:
            return self.draws if len(self.draws) <= size else _resampled(self.draws, size)
        ranges = np.flatnonzero(self.high > self.low)
        cube, shares = _cube_rule(len(ranges), size)
        places = np.zeros((len(shares), len(self.names)))
        places[:, ranges] = cube
        return Rule(self._at(places), shares, len(ranges) == 0)

    def corners(self) -> Array:
        """Return the corners of the parameters' ranges, or no rows if there are too many or the guess has draws.

        The rules for averaging omit the corners, yet the worst case is often at one.
        """
        ends = [sorted({low, high}) for low, high in zip(self.low, self.high, strict=True)]
        few = self.draws is None and math.prod(map(len, ends)) <= _MOST_CORNERS
        return np.reshape(list(itertools.product(*ends)) if few else [], (-1, len(self.names)))

    def written(self, values: Iterable[float]) -> str:
        return listing((f"{name} = {value:.5g}" for name, value in zip(self.names, values, strict=True)), 12)

    @property
    def words(self) -> str:
        if self.as_given:
            return self.as_given
        if self.draws is not None:
            return f"{len(self.draws):,} draws of {listing(self.names, 12)}"
        parts = []
        for name, low, high in zip(self.names, self.low, self.high, strict=True):
            scale = " on a logarithmic scale" if name in self.logs else ""
            parts.append(f"{name} = {low:g} to {high:g}{scale}" if high > low else f"{name} = {low:g}")
        return listing(parts, 12)


def _cube_rule(dimension: int, size: int) -> tuple[Array, Array]:
    if dimension == 0:
        return np.empty((1, 0)), np.ones(1)
    count = int(min(size ** (1 / dimension), 2 * math.sqrt(size)) + 1e-9)
    if count >= _LEAST_GAUSS_POINTS:
        nodes, weights = interval_rule(0, 1, 2 * count - 1)
        positions = np.indices([count] * dimension).reshape(dimension, -1).T
        return nodes[positions, 0], weights[positions].prod(axis=1)
    from scipy.stats import qmc

    cube = qmc.Sobol(dimension, seed=size).random_base2(int(math.log2(size)))
    return cube, np.full(len(cube), 1 / len(cube))


def _resampled(draws: Rule, size: int) -> Rule:
    """Return at most `size` of the draws, chosen by systematic resampling.

    The draws are first put in a fixed random order, so that a sorted or periodic file does no harm.
    """
    order = np.random.default_rng(0).permutation(len(draws))
    chosen = order[np.searchsorted(np.cumsum(draws.shares[order]), (np.arange(size) + 0.5) / size)]
    kept, counts = np.unique(chosen, return_counts=True)
    return Rule(draws.values[kept], counts / size, False)


class GivenGuess:
    """Holds the guess as the user gave it, before the model's parameters are known."""

    def __init__(self, inputs: Inputs, given: Any) -> None:
        as_pairs = isinstance(given, Mapping) or (isinstance(given, str) and "=" in given and not os.path.exists(given))
        self._pairs = given if as_pairs else None
        self._table = None if as_pairs else inputs.read(given, "guess")

    @property
    def names(self) -> list[str]:
        if self._table is not None:
            return [name for name in self._table.columns if not is_unnamed(name)]
        return list(map(str, read_pairs(self._pairs or {}, [], "--guess")))

    def names_among(self, known: Sequence[str]) -> list[str]:
        """Return those of the known names that the guess gives a value for, however it spells their case."""
        given = self.names if self._table is not None else read_pairs(self._pairs or {}, known, "--guess")
        folded = {str(name).casefold() for name in given}
        return [name for name in known if name.casefold() in folded]

    def of(self, parameters: list[str], terms: Mapping[str, Sequence[str]]) -> Guess:
        """Return the guess for these parameters. `terms` maps further names to the parameters they stand for."""
        meanings = {**terms, **{name: [name] for name in parameters}}
        if self._table is not None:
            return _from_draws(self._table, parameters, meanings)
        pairs = named_values(self._pairs or {}, list(meanings), "--guess")
        # A value given for one parameter overrides a value given for its whole term.
        by_breadth = sorted(pairs, key=lambda name: -len(meanings[name]))
        ends = {parameter: _range(name, pairs[name]) for name in by_breadth for parameter in meanings[name]}
        _require_all(parameters, ends, "--guess")
        low, high = np.transpose([ends[name][:2] for name in parameters])
        return Guess(parameters, low, high, logs=tuple(name for name in parameters if ends[name][2]))


def _require_all(parameters: list[str], found: Mapping[str, Any], source: str) -> None:
    if missing := [name for name in parameters if name not in found]:
        raise InputError(f"{source} has no value for {listing(missing, 20)}; every parameter needs one")


def _range(name: str, given: Any) -> tuple[float, float, bool]:
    """Return the ends of a parameter's range, and whether it is on the logarithmic scale."""
    parts = split_value(given, ":")
    is_log = len(parts) == 3 and str(parts[-1]).strip().casefold() == "log"
    if is_log:
        parts.pop()
    numbers = [parse_number(part.strip(), ".") if isinstance(part, str) else part for part in parts]
    if len(numbers) in (1, 2) and all(map(is_number, numbers)):
        ends = np.array(numbers, dtype=float)
        if np.isfinite(ends).all() and ends[0] <= ends[-1]:
            if is_log and ends[0] <= 0:
                raise InputError(f"--guess needs a range above zero for {name} on the logarithmic scale, not {given!r}")
            return ends[0], ends[-1], is_log
    raise InputError(f"--guess needs a number for {name}, or a range LOW:HIGH with LOW below HIGH, not {given!r}")


def _from_draws(table: Table, parameters: list[str], meanings: Mapping[str, Sequence[str]]) -> Guess:
    columns = {own[0]: column for name, own in meanings.items() if len(own) == 1 and (column := table.find(name))}
    _require_all(parameters, columns, table.source)
    weight = table.find("weight")
    names = [columns[name] for name in parameters]
    if weight and weight not in names:
        names.append(weight)
    if unused := [name for name in table.columns if name not in names and not is_unnamed(name)]:
        warn(f"{table.source}: the column(s) {listing(unused)} are no parameters of the model, and are ignored")
    numbers = np.column_stack([read_numbers(table, name) for name in names])
    if not np.isfinite(numbers).all():
        row, column = np.argwhere(~np.isfinite(numbers))[0]
        raise InputError(f"{table.locate(row, names[column])} has no value; fill it in, or remove the row")
    weights = numbers[:, -1] if len(names) > len(parameters) else np.ones(len(table))
    if weights.min() < 0 or not weights.any():
        raise InputError(f"{table.source}, column {weight!r}, must have weights that are not negative, nor all zero")
    values = numbers[weights > 0, : len(parameters)]
    draws = Rule(values, weights[weights > 0] / weights.sum(), True)
    return Guess(parameters, values.min(axis=0), values.max(axis=0), draws)
