"""The interior point method for a working set with caps, linear rows or a cost on the weights.

The rows are elastic: each may be broken at a high price. So every working set has a solution, and its multipliers
show which candidates would mend the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from aopt.core.feasible import greedy_fill
from aopt.core.information import Inverse, Subproblem
from aopt.linalg.arrays import Array, Indices
from aopt.solvers.base import Settings
from aopt.solvers.newton import tuning
from aopt.solvers.newton.barrier import corrector, line_search, off_wall, reach, wall_margin
from aopt.solvers.newton.hessian import Derivatives, NewtonSystem
from aopt.solvers.newton.low_rank import LowRank


@dataclass(frozen=True)
class Walls:
    """`0 <= w <= caps`, `sum w = total`, and `rows @ w + under - over = limits`.

    `over` costs `fine` a unit, and so does `under` in the rows that are `equal`. With no total, each unit of weight
    costs `toll` instead.
    """

    caps: Array
    total: float | None
    rows: Array
    limits: Array
    equal: Array
    fine: float = 0.0
    toll: float = 0.0

    def gap(self, weights: Array, reduced: Array, multipliers: Array) -> float:
        """The most that a design could gain, to first order, given the prices less the rows' charges."""
        if self.total is None:
            return float(max(reduced.max(), 0.0) * weights.sum() - weights @ np.minimum(reduced, 0.0))
        if self.caps.min() < self.total:
            chosen, amounts = greedy_fill(reduced, self.caps, self.total, len(weights))
            top = amounts @ reduced[chosen]
        else:
            top = self.total * reduced.max()
        excess = self.rows @ weights - self.limits
        return float(top - weights @ reduced + self.fine * self.violation(weights) - multipliers @ excess)

    def reserves(self, merits: Array) -> Indices:
        """For each row, the best point that can ease it. With none, caps may leave its multiplier unbounded."""
        easing = np.vstack([self.rows < 0, self.rows[self.equal > 0] > 0])
        return np.where(easing, merits, -np.inf).argmax(axis=1)

    def violation(self, weights: Array) -> float:
        excess = self.rows @ weights - self.limits
        return float(np.maximum(excess, -excess * self.equal).sum())


@dataclass(frozen=True)
class WalledPoint:
    """`activity` is far below 1 for idle points, and `headroom` for those at their caps. `level` is the mean price."""

    weights: Array
    inverse: Inverse
    level: float
    multipliers: Array
    activity: Array
    headroom: Array
    gap: float
    steps: int


def walled_point(
    subproblem: Subproblem,
    walls: Walls,
    weights: Array,
    multipliers: Array,
    accuracy: float,
    settings: Settings,
    low_rank: bool = False,
) -> WalledPoint | None:
    """Minimise from weights inside their bounds until the gap is `accuracy` times the level, or progress ends."""
    if (inverse := subproblem.invert(weights)) is None:
        return None
    weights, mu = _centre(walls, weights, multipliers, Derivatives.at(subproblem, inverse), inverse.value)
    if (inverse := subproblem.invert(weights)) is None:
        return None
    derivatives = Derivatives.at(subproblem, inverse)
    system = NewtonSystem(settings, LowRank.of(derivatives.left) if low_rank else None)
    path = _Path(walls, weights, multipliers, derivatives.prices, inverse.value, mu)
    best: WalledPoint | None = None
    for steps in range(tuning.MAX_STEPS):
        current = path.point(inverse, derivatives.prices, steps)
        gap, level, slacks = current.gap, current.level, path.slacks
        if best is None or gap < best.gap:
            best = current
        idle, barrier = steps > best.steps + tuning.PATIENT_STEPS, slacks @ path.duals
        # While the barrier or a fine accounts for the gap, steps are short for want of room, not of a true Hessian.
        if idle and barrier < tuning.BARRIER_OF_GAP * (gap - walls.fine * walls.violation(current.weights)):
            system.abandon_low_rank()
        stalled = idle and barrier < tuning.STALLED_BARRIER * level
        if gap <= accuracy * level or stalled or not settings.affords(system.work(derivatives)):
            break
        if (direction := path.directions(system, derivatives)) is None:
            break
        target, corrected = corrector(slacks, path.duals, direction(0 * slacks)[0], gap, accuracy * level)
        for pull in (corrected, target / slacks):
            move, change = direction(pull)
            step, charge = move[: len(weights)], path.charge(move, change)
            if (slope := float(derivatives.prices @ step - charge + target * (move / slacks).sum())) > 0:
                break
        margin = wall_margin(gap / level)
        length, relative = reach(slacks, move, margin), move / slacks
        found = line_search(subproblem, current.weights, step, inverse.value, length, relative, target, charge, slope)
        if found is not None:
            path.advance(found[0], move, change, pull, target, margin)
            inverse, derivatives = found[1], Derivatives.at(subproblem, found[1])
        elif not system.abandon_low_rank():
            break
    return best


class _Path:
    """The `slacks` are the weights, the room under the caps, `under` and `over`. The total is a last, rigid row."""

    def __init__(
        self, walls: Walls, weights: Array, multipliers: Array, prices: Array, value: float, mu: float
    ) -> None:
        self._walls, self._size, self._count = walls, len(weights), len(walls.limits)
        self._capped = np.flatnonzero(walls.caps < (walls.total or np.inf))
        self._bounded = self._size + len(self._capped)
        self._rows, self._limits = walls.rows, walls.limits
        if walls.total is not None:
            self._rows, self._limits = (
                np.vstack([walls.rows, np.ones(self._size)]),
                np.append(walls.limits, walls.total),
            )
        unit = np.eye(len(self._rows), self._count)
        self._elastics = np.hstack([unit, -unit])  # what `under` and `over` add to each row
        self._fines = walls.fine * np.append(walls.equal, np.ones(self._count))
        self.slacks, self.duals, self._multipliers = _start(
            walls, weights, self._capped, multipliers, prices, value, mu
        )

    def point(self, inverse: Inverse, prices: Array, steps: int) -> WalledPoint:
        weights, size, multipliers = self.slacks[: self._size], self._size, self._multipliers[: self._count]
        level = max(float(weights @ prices), tuning.LEAST_LEVEL * inverse.value)
        self._reduced = prices - self._walls.toll - self._multipliers @ self._rows
        ratios = (self.slacks / self.duals)[: self._bounded] * (size * level / weights.sum() ** 2)
        headroom = np.full(size, np.inf)
        headroom[self._capped] = ratios[size:]
        gap = self._walls.gap(weights, self._reduced, multipliers)
        return WalledPoint(weights, inverse, level, multipliers, ratios[:size], headroom, gap, steps)

    def directions(
        self, system: NewtonSystem, derivatives: Derivatives
    ) -> Callable[[Array], tuple[Array, Array]] | None:
        """A function from the walls' pulls to the moves of the slacks and of the multipliers."""
        size, bounded, capped, rows, elastics = self._size, self._bounded, self._capped, self._rows, self._elastics
        stiffness = self.duals / self.slacks
        shift, give = stiffness[:size].copy(), 1 / stiffness[bounded:]
        shift[capped] += stiffness[size:bounded]
        if (inverse_times := system.inverse(derivatives, shift)) is None:
            return None
        images = inverse_times(rows.T) if len(rows) else rows.T
        schur = rows @ images
        diagonal = schur.reshape(-1)[:: len(rows) + 1]
        diagonal[: self._count] += give[: self._count] + give[self._count :]
        diagonal *= 1 + tuning.SCHUR_DAMPING
        factor = lapack.dgetrf(schur)[:2] if len(rows) else None
        residual = self._limits - rows @ self.slacks[:size] - elastics @ self.slacks[bounded:]
        charges = self._fines + self._multipliers @ elastics

        def direction(pull: Array) -> tuple[Array, Array]:
            push = self._reduced + pull[:size]
            push[capped] -= pull[size:bounded]
            step, stretch = inverse_times(push), (pull[bounded:] - charges) * give
            excess = rows @ step + elastics @ stretch - residual
            change = excess if factor is None else lapack.dgetrs(*factor, excess)[0]
            step = step - images @ change
            return np.concatenate([step, -step[capped], stretch - give * (change @ elastics)]), change

        return direction

    def charge(self, move: Array, change: Array) -> float:
        """The linear part of the Lagrangian along a move, at the new multipliers."""
        multipliers = self._multipliers + change
        on_weights = (self._walls.toll + multipliers @ self._rows) @ move[: self._size]
        return float(on_weights + (self._fines + multipliers @ self._elastics) @ move[self._bounded :])

    def advance(self, length: float, move: Array, change: Array, pull: Array, target: float, margin: float) -> None:
        dual_move = pull - self.duals * (1 + move / self.slacks)
        dual_length, count, bounded = reach(self.duals, dual_move, margin), self._count, self._bounded
        self.slacks, self.duals = self.slacks + length * move, self.duals + dual_length * dual_move
        self.duals[:bounded] = np.maximum(self.duals[:bounded], tuning.LEAST_DUAL * target / self.slacks[:bounded])
        self._multipliers = self._multipliers + dual_length * change
        self._multipliers[:count] = self._multipliers[:count].clip(-self._fines[:count], self._walls.fine)


def _centre(
    walls: Walls, weights: Array, multipliers: Array, derivatives: Derivatives, value: float
) -> tuple[Array, float]:
    """Move a warm start off its bounds, to a barrier in proportion to its gap. Each weight moves as if alone."""
    level = max(float(weights @ derivatives.prices), tuning.LEAST_LEVEL * value)
    surplus = derivatives.prices - walls.toll - multipliers @ walls.rows
    gap = replace(walls, fine=0.0).gap(weights, surplus, 0 * multipliers)
    capped = walls.total is not None and walls.caps.min() < walls.total
    share = tuning.FIRST_CAPPED_BARRIER if capped else tuning.FIRST_WALLED_BARRIER
    mu = share * min(max(gap, 1e-13 * level), level) / len(weights)
    curvature = np.maximum(derivatives.diagonal(), tuning.LEAST_CURVATURE * level / weights.sum() ** 2)
    if walls.total is None:
        return off_wall(weights, -surplus, curvature, mu), mu
    freedom = weights * (1 - weights / walls.caps)
    surplus -= freedom @ surplus / freedom.sum()
    farthest = tuning.MOST_SHIFT * mu * len(weights) / walls.total
    # Between two walls, few weights are free to restore the total, so Newton's method seeks the price that does.
    for _ in range(tuning.CENTRING_STEPS if capped else 1):
        below = off_wall(weights, -surplus, curvature, mu)
        above = off_wall(walls.caps - weights, surplus, curvature, mu)
        centred = walls.caps * below / (below + above)
        missing, give = walls.total - centred.sum(), 1 / (curvature + mu / below**2 + mu / above**2)
        surplus += min(max(missing / give.sum(), -farthest), farthest)
    room = walls.caps - centred if missing > 0 and capped else centred
    # Under a huge price, the distance to a cap is lost in rounding.
    return np.minimum(centred + missing * room / room.sum(), np.nextafter(walls.caps, 0)), mu


def _start(
    walls: Walls, weights: Array, capped: Indices, multipliers: Array, prices: Array, value: float, mu: float
) -> tuple[Array, Array, Array]:
    """Slacks, duals and multipliers at the barrier mu. The rows need not hold yet."""
    level = max(float(weights @ prices), tuning.LEAST_LEVEL * value)
    reduced, excess = prices - walls.toll - multipliers @ walls.rows, walls.rows @ weights - walls.limits
    centre = mu / np.maximum(-excess, np.sqrt(mu / level))
    multipliers = np.clip(
        np.where(walls.equal, multipliers, np.maximum(multipliers, centre)), -walls.fine / 2, walls.fine / 2
    )
    charges = np.append(walls.fine * walls.equal + multipliers, walls.fine - multipliers)
    bounded = np.append(weights, walls.caps[capped] - weights[capped])
    elastic = np.maximum(mu / charges, np.append(-excess * (1 - walls.equal), np.zeros(len(excess))))
    if walls.total is not None:
        multipliers = np.append(multipliers, weights @ reduced / walls.total)
    return np.append(bounded, elastic), np.append(mu / bounded, charges), multipliers
