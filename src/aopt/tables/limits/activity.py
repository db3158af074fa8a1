"""How much of each limit a plan takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from aopt.core.feasible import allowed_miss
from aopt.linalg.arrays import Array
from aopt.tables.limits.limits import Limits
from aopt.tables.models.outside import Runs

# Weights meet a limit to about this share of it, and a multiplier below this share of the value is noise.
_TOUCHING = 1e-6


@dataclass(frozen=True)
class Activity:
    """Records how much of one limit a plan uses. For the size of a block, `blocking` names the blocks' column."""

    label: str
    used: float
    low: float
    high: float
    binds: bool
    broken: bool
    blocking: str | None = None

    @classmethod
    def of(cls, label: str, used: float, low: float, high: float, margin: float = 0.0) -> "Activity":
        slack = min(used - low if low or high == math.inf else math.inf, high - used)
        return cls(label, used, low, high, slack <= margin, not low - margin <= used <= high + margin)


def activities(limits: Limits, plan: Runs, counts: Array) -> list[Activity]:
    """Return how much of each limit the plan uses, starting with the limits on totals.

    Here a limit binds if the plan reaches it. `with_multipliers` may mark further limits as binding.
    """
    found = []
    for total in limits.totals:
        per_run = total.per_run(plan.table)
        margin = allowed_miss(per_run, counts, integer=True) if limits.runs else _TOUCHING * np.abs(per_run) @ counts
        found.append(Activity.of(total.label, float(per_run @ counts), total.low, total.high, float(margin)))
    if limits.options.max_runs is not None:
        found.append(Activity.of("runs", counts.sum(), -math.inf, limits.options.max_runs))
    found += _of_blocks(limits, plan, counts)
    if (repeats := limits.options.pure_error) and limits.runs:
        found.append(Activity.of("repeated runs", limits.repeats(plan, counts), repeats, math.inf))
    if (centres := limits.options.center_points) and limits.runs and limits.fixed is None:
        is_central = limits.is_at_centre(plan)
        found.append(Activity.of("centre points", float(counts @ is_central), centres, math.inf))
        plan, counts = plan.take(~is_central), counts[~is_central]  # centre points are exempt from caps
    if limits.options.has_caps and limits.runs and len(plan):
        setting = limits.settings_of(plan)
        caps = limits.caps_of(plan)
        made = np.bincount(setting, counts)[setting]
        tightest = np.argmax(made - caps)
        if limits.options.max_replicates is not None or made[tightest] > caps[tightest]:
            found.append(Activity.of("replicates", made[tightest], -math.inf, caps[tightest]))
    return found


def _of_blocks(limits: Limits, plan: Runs, counts: Array) -> Iterator[Activity]:
    margin = 0.0 if limits.runs else _TOUCHING
    for blocks in limits.blockings:
        outside, *sizes = np.bincount(blocks.of(plan.table) + 1, counts, len(blocks.labels) + 1)
        at_most = limits.optional and blocks.total is not None
        ranges = limits.ranges(blocks, limits.runs and round(counts.sum()), at_most=at_most)
        for label, size, (low, high) in zip(blocks.labels, sizes, ranges, strict=True):
            yield replace(Activity.of(f"block {label}:", size, low, high, margin), blocking=blocks.name)
        if outside:
            yield Activity.of("runs in no block of the candidates:", outside, 0, 0)


def with_multipliers(found: list[Activity], limits: Limits, plan: Runs, multipliers: Array) -> list[Activity]:
    """Return the activities with each total also marked as binding if it holds back the best weights.

    A total's multiplier, given as a share of the value of those weights, shows whether it does.
    """
    marked = list(found)
    for row, (total, multiplier) in enumerate(zip(limits.totals, multipliers, strict=False)):
        per_run = total.per_run(plan.table)
        if abs(multiplier) * max(np.abs(per_run).mean(), np.ptp(per_run)) > _TOUCHING:
            marked[row] = replace(found[row], binds=True)
    if limits.options.max_runs is not None:  # the limit on the number of runs is shown first
        marked.insert(0, marked.pop(len(limits.totals)))
    return marked
