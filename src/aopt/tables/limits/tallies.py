"""Limits on factors that are never listed, as the tables that a compiled search can look up."""

import ast
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aopt.errors import InfeasibleError, InputError, NoLatticeError
from aopt.linalg.arrays import Array
from aopt.tables.limits.limits import Limits
from aopt.tables.limits.totals import Summand
from aopt.tables.spaces.factors import Axis
from aopt.tables.spaces.filters import LARGEST_TABLE, combinations_of


def _split(summand: Summand) -> Iterator[Summand]:
    """Yield the parts of a sum separately, so that each needs a table of only its own factors."""
    match summand.node:
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right) if not summand.counts:
            yield from _split(replace(summand, node=left))
            yield from _split(Summand(summand.factor * (1 if isinstance(sign, ast.Add) else -1), right, False))
        case ast.BinOp(ast.Constant(int() | float() as number), ast.Mult(), part) | ast.BinOp(
            part, ast.Mult(), ast.Constant(int() | float() as number)
        ):
            yield from _split(Summand(summand.factor * number, part, summand.counts))
        case ast.BinOp(part, ast.Div(), ast.Constant(int() | float() as number)) if number:
            yield from _split(Summand(summand.factor / number, part, summand.counts))
        case _:
            yield summand


def tallies_on(
    axes: Sequence[Axis], limits: Limits
) -> tuple[list[tuple[int, Sequence[int], Array]], list[tuple[float, float]], float]:
    """Return the tables, the ends of each limit, and the cap on replicates, as `Tallies.of` takes them."""
    options = limits.options
    assert not isinstance(options.max_replicates, str)
    tables: list[tuple[int, Sequence[int], Array]] = []
    for number, total in enumerate(limits.totals):
        for summand in (part for whole in total.summands for part in _split(whole)):
            factors, values = combinations_of(axes, total.expression, summand.node)
            shape = [len(axes[f].labels) for f in factors]
            if math.prod(shape) > LARGEST_TABLE:
                raise NoLatticeError(
                    f"the grid is too large to list, and then each term that {total.name} adds up may join only a "
                    "few factors; write it as a sum of such terms"
                )
            table = np.broadcast_to(summand.at(total.expression, values()), math.prod(shape)).reshape(shape)
            if not np.isfinite(table).all():
                raise InputError(f"{total.name} is not finite at some of the factors' levels")
            tables.append((number, factors, table))
        least, most = (
            (limits.runs or 1) * sum(end(table) for own, _, table in tables if own == number)
            for end in (np.min, np.max)
        )
        if not limits.optional and (least - total.high > 1e-9 * abs(least) or total.low - most > 1e-9 * abs(most)):
            raise InfeasibleError(f"no plan exists: {total.name} cannot be met with runs={limits.runs}; relax it")
    if limits.optional:  # a last factor tells whether the run is made
        tables = [(number, [*own, len(axes)], np.multiply.outer(table, [0.0, 1.0])) for number, own, table in tables]
    cap = min(options.max_replicates or math.inf, math.inf if options.replicates else 1)
    return tables, [(total.low, total.high) for total in limits.totals], float(cap)
