"""The F test, whose denominator has infinite degrees of freedom where the noise is known: Wald's chi-square test.

The special functions are called directly, since loading SciPy's distributions takes longer than most plans.
"""

import math

import numpy as np

from aopt.linalg.arrays import Array

_CERTAIN = 1e9  # Beyond this noncentrality the power is 1 to rounding, and its series does not converge.
_KNOWN = 1e7  # With so many degrees of freedom, the noise is as good as known.


def critical_value(width: int, degrees: float, alpha: float) -> float:
    """Return the value that the F statistic of `width` parameters exceeds with the probability alpha."""
    from scipy.special import betaincinv, chdtri

    if degrees > _KNOWN:
        return float(chdtri(width, alpha) / width)
    return float(degrees / width * (1 / max(betaincinv(degrees / 2, width / 2, alpha), 1e-300) - 1))


def p_value(width: int, degrees: float, statistic: float) -> float:
    from scipy.special import chdtrc, fdtrc

    return float(chdtrc(width, width * statistic) if degrees > _KNOWN else fdtrc(width, degrees, statistic))


def power_at(width: int, degrees: float, alpha: float, noncentrality: Array | float) -> Array:
    from scipy.special import chndtr, ncfdtr

    critical = critical_value(width, degrees, alpha)
    shift = np.minimum(noncentrality, _CERTAIN)
    missed = chndtr(width * critical, width, shift) if degrees > _KNOWN else ncfdtr(width, degrees, shift, critical)
    # Far out in either tail the series gives no number.
    return np.where(np.isnan(missed), shift > width * critical, 1 - missed)


def needed_noncentrality(width: int, degrees: float, alpha: float, power: float) -> float:
    """Return the noncentrality at which the test has this power, or infinity if none in double precision gives it."""
    from scipy.optimize import brentq

    def shortfall(root: float) -> float:
        return power - float(power_at(width, degrees, alpha, root**2))

    most = math.sqrt(_CERTAIN)
    return math.inf if shortfall(most) > 0 else float(brentq(shortfall, 0, most, xtol=1e-12)) ** 2
