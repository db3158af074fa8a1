"""Choose the priors that the search uses, which need a ridge if the runs may leave some directions unobserved."""

import numpy as np

from aopt.exact import tuning
from aopt.linalg.arrays import Array
from aopt.linalg.span import unit_rows


def search_priors(root: Array, K: Array, runs: int) -> tuple[list[Array], bool]:
    """Return a list of the priors to search under, and whether one of them has a ridge.

    The list has the true prior if the runs can make M regular. It has a ridged prior if they cannot, or if K can be
    estimated with a singular M.
    """
    _, singular, vectors = np.linalg.svd(np.vstack([root, np.zeros((1, len(K)))]))
    spectrum = np.zeros(len(K))
    spectrum[: len(root)] = singular[: min(len(root), len(K))] ** 2
    weak = spectrum < tuning.WEAK_PRIOR
    regular = runs >= weak.sum()
    priors = [root.T @ root] if regular else []
    if (
        regular
        and np.count_nonzero(np.linalg.svd(unit_rows(K.T) @ vectors[weak].T, compute_uv=False) > 1e-9) == weak.sum()
    ):
        return priors, False
    # A faint prior is scaled up instead of being raised to a floor. It then still ranks its directions, and puts them
    # above the directions that have no prior.
    faint = spectrum[weak & (spectrum > 0)]
    raised = (
        np.clip(spectrum * (10 * tuning.WEAK_PRIOR / faint.min()), tuning.WEAK_PRIOR / 10, tuning.STRONGEST_RIDGE)
        if len(faint)
        else tuning.WEAK_PRIOR
    )
    return [*priors, (vectors.T * np.maximum(spectrum, raised)) @ vectors], True
