"""These rules prune, tighten and split a node of the branch and bound. Each rule takes numbers or arrays.

A node is a box `lower <= counts <= upper`. Take any counts c in it, whole or not, with the value v, and let g be the
sensitivities there over v, less the limits' multipliers. By the certificate, each plan n in the box has

    value(n) >= v / (1 + g'(n - c) + offset),

where the offset comes from the multipliers. The largest `g'n` gives the free runs to the highest g in turn: the
greedy fill. Write `gap` for that largest `g'(n - c)` plus the offset.
"""

from typing import Any

import numpy as np

INTEGRAL = 1e-9  # A count this near a whole number is treated as whole.


def slack(value: Any, gap: Any, cutoff: float) -> Any:
    """Return the slack for pruning by bound. Unless it is positive, no plan in the box is below the cutoff."""
    return 1 + gap - value / cutoff


def tightened(lower: Any, upper: Any, g: Any, last_taken: Any, first_left: Any, slack: Any) -> tuple[Any, Any]:
    """Return the box's lower and upper bounds, tightened by reduced-cost fixing.

    `last_taken` is the lowest g that the greedy fill takes, and `first_left` is the highest that it does not exhaust.

    Each run at a candidate above its lower bound displaces one of the fill, and costs `last_taken - g` of the gap.
    Each run short of its upper bound goes elsewhere, and costs `g - first_left`. A better plan can afford the slack.
    """
    most_above = np.floor(slack / np.maximum(last_taken - g, 1e-300))
    most_below = np.floor(slack / np.maximum(g - first_left, 1e-300))
    return np.fmax(lower, upper - most_below), np.fmin(upper, lower + most_above)


def branching_score(count: Any, variance: Any) -> Any:
    """Score a candidate by the information in the fractional part of its count. The highest scorer is split on."""
    return np.maximum(count - np.floor(count + INTEGRAL), INTEGRAL) * np.abs(variance)


def split_at(count: Any, lower: Any) -> Any:
    """Return the count to split at: one child has at least this many runs at the candidate, and the other has fewer."""
    return np.maximum(np.ceil(count - INTEGRAL), lower + 1)
