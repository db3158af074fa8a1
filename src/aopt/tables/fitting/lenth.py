"""Lenth's method, which judges the effects of a plan that has no degrees of freedom for error.

It takes most effects to be noise. With `s0 = 1.5 median |e|`, the pseudo standard error is 1.5 times the median of
those `|e|` that are below `2.5 s0`, and m effects give it m / 3 degrees of freedom (Lenth, Technometrics 31, 1989).
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from aopt.linalg.span import unit_rows
from aopt.tables.fitting.effects import Hypothesis
from aopt.tables.fitting.estimates import FittedModel

_LEAST_EFFECTS = 6
_MOST_CORRELATION = 0.5  # Effects that are more alike than this do not count as separate looks at the noise.


def with_lenths_noise(solution: FittedModel, hypotheses: Iterable[Hypothesis]) -> FittedModel | None:
    """Return the solution with the noise that its small effects suggest, or None if the method does not apply."""
    changes = [own.rows[0] for own in hypotheses if own.meaning]
    if len(changes) < _LEAST_EFFECTS:
        return None
    C = solution.coordinates(np.array(changes))
    roots = C @ solution.root
    correlations = unit_rows(roots) @ unit_rows(roots).T
    if np.abs(np.triu(correlations, 1)).max() > _MOST_CORRELATION + 1e-9:
        return None
    # Each effect is divided by its standard error at unit noise, so that the effects need not be equally precise.
    sizes = np.abs(C @ solution.coefficients) / np.linalg.norm(roots, axis=1)
    rough = 1.5 * np.median(sizes)
    small = sizes[sizes < 2.5 * rough]
    deviation = 1.5 * np.median(small) if len(small) else 0.0
    if deviation <= 1e-9 * sizes.max():
        return None
    return replace(solution, dispersion=float(deviation**2), degrees=len(sizes) / 3, doubt="")
