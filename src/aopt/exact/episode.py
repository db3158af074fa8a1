"""One tabu search from one start."""

import numpy as np

from aopt.exact import tuning
from aopt.exact.landscape import Landscape
from aopt.exact.shortlist import Shortlister
from aopt.exact.tabu import Rows, longest_tenures, tabulate, walk
from aopt.linalg.arrays import Indices
from aopt.solvers.base import Settings


def episode(
    landscape: Landscape,
    start: Indices,
    goal: float,
    allowance: float,
    generator: np.random.Generator,
    settings: Settings,
) -> tuple[Indices, float]:
    """The best runs met before the search stalls, reaches `goal` or uses its allowance; and the work done."""
    (size, k), r = landscape.rows.shape, landscape.K.shape[1]
    runs = landscape.repaired(start)
    slots, targets = len(runs), 0 if landscape.criterion.quadratic else r
    best, least = runs.copy(), landscape.value(runs)
    room, release = landscape.most - np.bincount(runs, minlength=size), np.zeros(size + slots, dtype=np.intp)
    rows, row_work = None, 0.0
    if len(landscape.low):
        fines = np.full(len(landscape.low), generator.choice(tuning.FIRST_FINES) / slots)
        rows = Rows(landscape.matrix, landscape.low, landscape.high, landscape.matrix[:, runs].sum(axis=1), fines)
        row_work = (len(fines) * size + 2 * slots * np.count_nonzero(landscape.matrix)) / 4
    # Fines change which swaps are good from step to step, so under linear limits every candidate stays in view.
    crowded = rows is None and size > tuning.WORTH_LISTING * (tuning.SHORTLIST + slots)
    shortlister = Shortlister(landscape.rows, slots, targets == 0) if crowded else None
    longest = longest_tenures(int(np.count_nonzero(room)), slots)
    clock, improved, work = 0, 0, tuning.EPISODE_WORK
    patience = (tuning.PATIENCE_PER_RUN * slots + tuning.PATIENCE) * (1 if rows is None else tuning.LIMITED_PATIENCE)
    while clock - improved < patience and work < allowance and least > goal:
        if (half := landscape.half_inverse(runs)) is None:
            break
        chainable = np.vdot(half, half) < tuning.CHAINABLE_INVERSE
        tenures = generator.integers((1, 0), np.add(longest, 1), (tuning.REFRESH if chainable else 1, 2), np.intp)
        target, listed = landscape.target(half), np.arange(size)
        W, values = landscape.criterion.exchange_form(half, target), np.array([np.vdot(target, target), least])
        if shortlister is not None and chainable:
            listed, work = shortlister.choose(runs, room, half, W, values[0]), work + shortlister.work_each
        # The walk numbers the candidates by their place in the list.
        columns, own = np.ascontiguousarray(landscape.rows[listed].T), np.searchsorted(listed, runs)
        table, timed = tabulate(columns, own, half, W), np.append(listed, size + np.arange(slots))
        claimed, free, barred = own.copy(), room[listed], release[timed]
        steps = walk(columns, table, rows, free, own, claimed, values, barred, tenures, clock, targets, targets < k)
        runs, claimed, room[listed], release[timed] = listed[own], listed[claimed], free, barred
        swap_work = tuning.SWAP_WORK + row_work + (len(listed) + k) * (slots + k / 2 + tuning.UPDATE_WORK)
        work += tuning.REFRESH_WORK + len(listed) * (k + slots) * k / 8 + steps * swap_work
        if steps == 0 and release.max() <= clock:
            break
        clock += max(steps, 1)
        for reached in (claimed, runs):
            if (value := landscape.value(reached)) < least * (1 - tuning.REAL_GAIN):
                best, least, improved = reached.copy(), value, clock
        if settings.expired:
            break
    return best, work
