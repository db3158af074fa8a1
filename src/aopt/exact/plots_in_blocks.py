"""Decide which block each whole plot goes to."""

from collections.abc import Sequence

import numpy as np

from aopt.errors import InfeasibleError, NoPlanFoundError, listing
from aopt.exact import tuning
from aopt.linalg.arrays import Indices


def cells_of_plots(sizes: Indices, cells: Indices, ranges: Sequence[Sequence[tuple[float, float]]]) -> Indices:
    """Assign each plot to one of the `cells`, so that every block gets a number of runs within its range.

    A cell is a row with a block of each blocking, and `ranges` has a list for each blocking. The integer program
    spreads the plots over as many cells as it can. It prefers a cyclic band of cells, which connects all the blocks.
    """
    if len(cells) == 1:
        return np.zeros(len(sizes), dtype=np.intp)
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import eye_array, hstack, kron

    distinct, kinds, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    members = np.vstack([column == np.arange(len(own))[:, None] for column, own in zip(cells.T, ranges, strict=True)])
    low, high = np.concatenate([np.array(own) for own in ranges]).T
    rules = [
        (kron(eye_array(len(distinct)), np.ones((1, len(cells)))), 0, counts, counts),
        (kron(distinct[None], members), 0, low, high),
        # The last variable is the largest number of plots in any cell.
        (kron(np.ones((1, len(distinct))), eye_array(len(cells))), -1, -np.inf, 0),
    ]
    shares = cells / np.array(list(map(len, ranges)))
    off_band = ((shares - shares[:, :1]) % 1).sum(axis=1) / (len(ranges) * len(sizes) + 1)
    found = milp(
        np.append(np.tile(off_band, len(distinct)), 1),
        integrality=1,
        constraints=[LinearConstraint(hstack([A, np.full((A.shape[0], 1), last)]), *ends) for A, last, *ends in rules],
        options={"time_limit": tuning.INTEGER_SECONDS},
    )
    if found.x is None and found.status == 1:  # The time ran out, which proves nothing.
        raise NoPlanFoundError("no way to fill the blocks with these whole plots was found; use fewer sizes of plot")
    if found.x is None:
        raise InfeasibleError(
            f"whole plots of {listing(distinct)} runs cannot fill the blocks; change the plots' or the blocks' sizes"
        )
    numbers = np.rint(found.x[:-1]).astype(np.intp)
    assigned = np.empty(len(sizes), dtype=np.intp)
    assigned[np.argsort(kinds, kind="stable")] = np.repeat(np.tile(np.arange(len(cells)), len(distinct)), numbers)
    return assigned
