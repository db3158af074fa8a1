"""This compiled branch and bound searches `lower <= counts <= upper` depth first, and can resume after any node.

`rules.py` prunes, tightens and splits a node. Symmetries and linear limits tighten it further, here.
"""

import math
from typing import NamedTuple

from aopt.exact import tuning
from aopt.exact.proof import rules
from aopt.exact.proof.node import (
    AMOUNT,
    LOWER,
    SENSITIVITY,
    UPPER,
    D,
    Data,
    NodeLimits,
    Scratch,
    exchange,
    fill,
    reduce_sensitivities,
    refresh,
)
from aopt.linalg.arrays import Array, Indices
from aopt.system.compiled import entry, inlined

# The first line names the rows of a box, and the second names the entries of `Stack.state`.
BOX_LOWER, BOX_UPPER, COUNTS = range(3)
DEPTH, DECISIONS, NODES, WORK, FOUND = range(5)
_PRUNED = -1
_AGAIN = -2
_INTEGRAL = rules.INTEGRAL

_slack = inlined(rules.slack)
_tightened = inlined(rules.tightened)
_branching_score = inlined(rules.branching_score)
_split_at = inlined(rules.split_at)


class Stack(NamedTuple):
    """The open nodes of a tree, each with one of the `boxes` and one row of the limits' `multipliers`.

    The stack grows only when a lower bound on a count rises, so it is hardly deeper than there are free runs. `path`
    lists the decisions that lead to the top node. Each is a candidate, a count, and 1 for "at least that count" or 0
    for "below it". `marks` says where in the path each node's decisions end. `plan` receives an integer solution that
    beats the cutoff.
    """

    boxes: Array
    multipliers: Array
    path: Indices
    marks: Indices
    plan: Array
    state: Array


@inlined
def _break_symmetry(box: Array, path: Indices, decisions: int, symmetries: Indices) -> None:
    """Tighten the box by symmetry (Gent and Smith's symmetry breaking during search, ECAI 2000).

    The child "at least" is searched first. So when the path takes "below c at j", every plan has been searched that
    has c or more at j and meets the decisions "at least" before it; and so, in effect, has each image of such a plan.
    If the box implies the images of all but one of those conditions, the last is barred. `wanting` is the one that it
    does not imply yet, at the count `wanted`.
    """
    for image in range(len(symmetries)):
        wanting = -1
        wanted = 0
        for step in range(decisions):
            j = symmetries[image, path[step, 0]]
            count = path[step, 1]
            if path[step, 2] and box[BOX_LOWER, j] < count:
                if wanting >= 0 or box[BOX_UPPER, j] < count:
                    break
                wanting = j
                wanted = count
            elif not path[step, 2] and wanting < 0:
                box[BOX_UPPER, j] = min(box[BOX_UPPER, j], count - 1.0)
            elif not path[step, 2] and box[BOX_LOWER, j] >= count:
                box[BOX_UPPER, wanting] = min(box[BOX_UPPER, wanting], wanted - 1.0)
                break


@inlined
def _respect_limits(box: Array, limits: NodeLimits, runs: float) -> None:
    """Tighten the box by each limit, using `upper_j <= lower_j + slack / (cost_j - least cost)`.

    The slack is what the limit has left if all free runs go to the candidate that costs least.
    """
    m = box.shape[1]
    for side in range(2 * len(limits.low)):
        row = side // 2
        sign = -1.0 if side % 2 else 1.0
        slack = limits.high[row] if sign > 0 else -limits.low[row]
        free_runs = runs
        cheapest = math.inf
        for j in range(m):
            slack = slack - sign * limits.matrix[row, j] * box[BOX_LOWER, j]
            free_runs = free_runs - box[BOX_LOWER, j]
            if box[BOX_UPPER, j] > box[BOX_LOWER, j]:
                cheapest = min(cheapest, sign * limits.matrix[row, j])
        if free_runs > 0 and cheapest < math.inf:
            slack -= free_runs * cheapest
        for j in range(m):
            extra = sign * limits.matrix[row, j] - cheapest
            if slack < 0:
                box[BOX_UPPER, j] = -1.0
            elif box[BOX_UPPER, j] > box[BOX_LOWER, j] and extra * (box[BOX_UPPER, j] - box[BOX_LOWER, j]) > slack:
                box[BOX_UPPER, j] = box[BOX_LOWER, j] + math.floor(slack / extra)


@inlined
def _enter(data: Data, scratch: Scratch, box: Array) -> tuple[int, float]:
    """Move the counts into the box, and gather the free candidates in `scratch`.

    Return the number of free candidates, or -1 if the box holds no plan, and the number of free runs.
    """
    m = box.shape[1]
    free_runs = data.runs
    width = 0.0
    excess = -data.runs
    vectors = scratch.vectors
    for j in range(m):
        if box[BOX_UPPER, j] < box[BOX_LOWER, j]:
            return -1, 0.0
        free_runs = free_runs - box[BOX_LOWER, j]
        width = width + box[BOX_UPPER, j] - box[BOX_LOWER, j]
    if free_runs < 0 or width < free_runs:
        return -1, 0.0
    # These add up how far the counts could fall, could rise without leaving the support, and could rise at all.
    above = 0.0
    near = 0.0
    far = 0.0
    for j in range(m):
        if width == free_runs:
            box[BOX_LOWER, j] = box[BOX_UPPER, j]
        box[BOX_UPPER, j] = min(box[BOX_UPPER, j], box[BOX_LOWER, j] + free_runs)
        box[COUNTS, j] = count = min(max(box[COUNTS, j], box[BOX_LOWER, j]), box[BOX_UPPER, j])
        excess = excess + count
        above = above + count - box[BOX_LOWER, j]
        far = far + box[BOX_UPPER, j] - count
        near += min(box[BOX_UPPER, j] - count, count - box[BOX_LOWER, j])
    size = 0
    for j in range(m):
        if box[BOX_UPPER, j] > box[BOX_LOWER, j]:
            # The sum is restored on the present support where its bounds allow.
            over = box[COUNTS, j] - box[BOX_LOWER, j]
            under = box[BOX_UPPER, j] - box[COUNTS, j]
            if excess > 1e-13:
                box[COUNTS, j] -= excess * (over / above)
            elif excess < -1e-13 and near >= -excess:
                box[COUNTS, j] -= excess * (min(over, under) / near)
            elif excess < -1e-13:
                box[COUNTS, j] -= excess * (under / far)
            scratch.free[size] = j
            vectors[AMOUNT, size] = box[COUNTS, j]
            vectors[LOWER, size] = box[BOX_LOWER, j]
            vectors[UPPER, size] = box[BOX_UPPER, j]
            for x in range(len(data.K)):
                scratch.columns[x, size] = data.rows[j, x]
            size += 1
    return size, free_runs if size else 0.0


@inlined
def _solve(data: Data, limits: NodeLimits | None, scratch: Scratch, stack: Stack, depth: int, cutoff: float) -> int:
    """Bound the top node and tighten its box. Return the candidate to branch on.

    Return `_PRUNED` instead if the node is closed, or `_AGAIN` if the tightened node must be solved again.
    """
    box = stack.boxes[depth]
    multipliers = stack.multipliers[depth]
    vectors = scratch.vectors
    k = len(data.K)
    size, free_runs = _enter(data, scratch, box)
    if size < 0:
        return _PRUNED
    if limits is not None:
        for row in range(len(multipliers)):
            limits.activity[row] = 0.0
            for j in range(box.shape[1]):
                limits.activity[row] += limits.matrix[row, j] * box[COUNTS, j]
    value = 0.0
    factor = 1.0
    stale = True
    steps = 0
    while True:
        if stale:
            for j in range(size):
                box[COUNTS, scratch.free[j]] = vectors[AMOUNT, j]
            value, spread = refresh(data, scratch, size, box[COUNTS])
            # If V is this large, the updates of the next exchange cannot be trusted.
            stale = spread > tuning.CHAINABLE_SPREAD * k
            stack.state[WORK] += tuning.NODE_WORK + k * k * (size + 4 * k) / 2
        offset = reduce_sensitivities(data, limits, scratch, size, value, multipliers)
        stack.state[WORK] += tuning.EXCHANGE_WORK + k * (size + 3 * k)
        if steps % tuning.BOUND_EVERY == 0 or factor == 0:
            gap, last_taken, first_left = fill(vectors, size, free_runs)
            gap += offset
            slack = _slack(value, gap, cutoff) if value > 0 else math.inf
            if slack <= 0:
                return _PRUNED
            # A node that cannot be pruned is solved only until its gap is less than its distance below the cutoff.
            enough = abs(gap) < 1 - value / cutoff and steps >= tuning.BOUND_EVERY
            if factor == 0 or enough or steps > tuning.NODE_STEPS + size:
                break
            if limits is not None:
                for row in range(len(multipliers)):
                    multipliers[row] = limits.effective[row]
        value, factor = exchange(data, limits, scratch, size, value) if value > 0 else (0.0, 0.0)
        steps += 1
        chainable = factor == 0 or tuning.NODE_FACTOR < factor < 1 / tuning.NODE_FACTOR
        stale = stale or not chainable or steps % tuning.REFRESH == 0

    choice = -1
    best = -1.0
    integral = True
    moved = False
    for position in range(size):
        j = scratch.free[position]
        amount = vectors[AMOUNT, position]
        g = vectors[SENSITIVITY, position]
        lower, upper = _tightened(box[BOX_LOWER, j], box[BOX_UPPER, j], g, last_taken, first_left, slack)
        box[BOX_LOWER, j] = lower
        box[BOX_UPPER, j] = upper
        box[COUNTS, j] = amount
        moved = moved or not lower - _INTEGRAL <= amount <= upper + _INTEGRAL
        integral = integral and amount - math.floor(amount + _INTEGRAL) < _INTEGRAL
        score = _branching_score(amount, vectors[D, position])
        if upper > lower and score > best:
            choice = j
            best = score
    if integral and value < cutoff:
        stack.state[FOUND] = 1
        for j in range(box.shape[1]):
            stack.plan[j] = box[COUNTS, j]
    if size == 0:
        return _PRUNED
    return _AGAIN if moved or choice < 0 else choice


@entry
def explore(
    data: Data,
    limits: NodeLimits | None,
    symmetries: Indices,
    scratch: Scratch,
    stack: Stack,
    cutoff: float,
    work: float,
) -> None:
    """Search for a plan below the cutoff, until one is found, the work counter passes `work`, or no node is left.

    When no node is left, the depth in `stack.state` is -1.
    """
    boxes, multipliers, path, marks, _, state = stack
    depth = int(state[DEPTH])
    decisions = int(state[DECISIONS])
    while depth >= 0 and state[WORK] < work and state[FOUND] == 0:
        _break_symmetry(boxes[depth], path, decisions, symmetries)
        state[WORK] += tuning.UPDATE_WORK / 2 * len(symmetries)
        if limits is not None:
            _respect_limits(boxes[depth], limits, data.runs)
        state[NODES] += 1
        j = _solve(data, limits, scratch, stack, depth, cutoff)
        if j == _PRUNED:
            depth -= 1
            if len(symmetries) and depth >= 0:
                path[marks[depth], 2] = 0
                decisions = marks[depth] + 1
        elif j != _AGAIN:
            count = _split_at(boxes[depth, COUNTS, j], boxes[depth, BOX_LOWER, j])
            for part in range(3):
                for y in range(boxes.shape[2]):
                    boxes[depth + 1, part, y] = boxes[depth, part, y]
            for row in range(multipliers.shape[1]):
                multipliers[depth + 1, row] = multipliers[depth, row]
            boxes[depth + 1, BOX_LOWER, j] = count
            boxes[depth, BOX_UPPER, j] = count - 1
            if len(symmetries):
                path[decisions, 0] = j
                path[decisions, 1] = int(count)
                path[decisions, 2] = 1
                marks[depth] = decisions
                decisions = decisions + 1
            depth += 1
    state[DEPTH] = depth
    state[DECISIONS] = decisions
