"""Simplifying the limits in the user's units, before any scaling can hide a cost behind a prohibitive one."""

import math
from dataclasses import replace

import numpy as np

from aopt.core.feasible import PLAN_ROUNDING, FeasibleSet, Slivers
from aopt.linalg.arrays import Array, Indices

# A design leaves out any candidate that could hold at most this share of the runs. The lower bound still allows for it.
_SLIVER = 1e-8
_MOST_PASSES = 10
# A row whose entries agree to this share of their size has its limits widened by the rounding of its sum.
_NEARLY_CONSTANT = 1e-3
_SUM_ROUNDING = 1e-15


def presolve(given: FeasibleSet) -> FeasibleSet:
    """Return the set without the limits that always hold, and with the unaffordable candidates closed.

    A closed candidate can take no runs beyond its lower bound. A limit that can never hold closes every candidate.
    """
    if len(given.low) == 0 or given.width.sum() < given.free_runs * (1 - PLAN_ROUNDING):
        return given
    feasible = replace(given, low=given.low.copy(), high=given.high.copy(), given=given)
    sliver_share = 0.0
    for _ in range(_MOST_PASSES):
        before = feasible
        for row in range(len(feasible.low)):
            entries = given.row(row)
            for sign, limits in ((1.0, feasible.high), (-1.0, feasible.low)):
                if math.isinf(limits[row]):
                    continue
                costs = sign * entries
                budget = sign * limits[row]
                if _slack(feasible, costs, budget, costliest=True)[0] >= 0:
                    limits[row] = sign * math.inf
                    continue
                closed, runs = _unaffordable(feasible, costs, budget)
                if len(closed):
                    upper = np.array(feasible.upper)
                    upper[closed] = feasible.lower[closed]
                    feasible = replace(feasible, upper=upper)
                    sliver_share += 0.0 if given.integer else runs / given.runs
                if feasible.width.sum() < feasible.free_runs * (1 - PLAN_ROUNDING):
                    return replace(given, upper=given.lower, given=given)
        if feasible is before:
            break
    return _without_idle_rows(feasible, given, sliver_share)


def _slack(feasible: FeasibleSet, costs: Array, budget: float, *, costliest: bool) -> tuple[float, float, float]:
    """Return what the cheapest or the costliest counts leave of the budget, with an allowance for rounding added.

    Also return that allowance, and the cost of the last run that those counts take.
    """
    merits = costs if costliest else -costs
    chosen, amounts = feasible.fill(np.where(feasible.width > 0, merits, -math.inf) if feasible.has_upper else merits)
    held = np.flatnonzero(feasible.lower) if feasible.has_lower else chosen[:0]
    terms = np.append(costs[chosen] * amounts, costs[held] * feasible.lower[held])
    rounding = PLAN_ROUNDING * float(np.abs(terms).sum())
    return budget - math.fsum(terms) + rounding, rounding, float(costs[chosen[-1]]) if len(chosen) else math.inf


def _unaffordable(feasible: FeasibleSet, costs: Array, budget: float) -> tuple[Indices, float]:
    """Return the open candidates that the budget rules out, and the most runs that they could hold together.

    A run at candidate j displaces one that costs `marginal` or less, so `count_j <= slack / (cost_j - marginal)`.
    """
    slack, rounding, marginal = _slack(feasible, costs, budget, costliest=False)
    if slack < 0:
        return np.flatnonzero(feasible.width > 0), 0.0
    least_count = 1.0 if feasible.integer else _SLIVER * feasible.runs
    # For weights, a cost that differs from the marginal one by rounding alone is the same cost.
    slack = slack if feasible.integer else max(slack - rounding, 0.0)
    premium = costs - marginal
    # A plan that uses the candidate is also allowed the rounding of that candidate's own cost.
    dearer = premium * least_count > slack + PLAN_ROUNDING * np.abs(costs) * least_count
    closed = np.flatnonzero(dearer & (premium > rounding) & (feasible.width > 0))
    return closed, slack / premium[closed].min(initial=math.inf)


def _without_idle_rows(feasible: FeasibleSet, given: FeasibleSet, sliver_share: float) -> FeasibleSet:
    """Drop the rows that have no limit left, and give each closed candidate the entries of an open one.

    A closed candidate's own entries could be large enough to upset the scaling of the rows.
    """
    rows = np.flatnonzero(np.isfinite(feasible.low) | np.isfinite(feasible.high))
    matrix = given.matrix if len(rows) == len(given.low) else given.matrix[rows]
    low = feasible.low[rows]
    high = feasible.high[rows]
    closed = np.flatnonzero(feasible.upper <= feasible.lower)
    slivers = None
    if sliver_share:
        removed = closed[given.width[closed] > 0]
        slivers = Slivers(removed, given.columns(removed)[rows], sliver_share)
    if 0 < len(closed) < len(feasible.lower):
        columns = np.arange(len(feasible.lower))
        columns[closed] = (feasible.width > 0).argmax()
        held = closed[feasible.lower[closed] > 0]
        shift = (given.columns(columns[held]) - given.columns(held))[rows] @ feasible.lower[held]
        matrix = matrix[:, columns]
        low = low + shift
        high = high + shift
    names = [given.names[row] for row in rows]
    return _widened(replace(feasible, matrix=matrix, low=low, high=high, names=names, rows=rows, slivers=slivers))


def _widened(feasible: FeasibleSet) -> FeasibleSet:
    """Widen the limits of each nearly constant row by the rounding error of its sum.

    Centring a row such as 12345678.91, 12345678.92 magnifies the rounding of its limit, which could otherwise cut off
    much of the feasible set.
    """
    if len(feasible.low) == 0:
        return feasible
    middle, spread = feasible.row_ranges
    padding = np.where(spread < _NEARLY_CONSTANT * np.abs(middle), _SUM_ROUNDING * feasible.runs * np.abs(middle), 0.0)
    return replace(feasible, low=feasible.low - padding, high=feasible.high + padding) if padding.any() else feasible
