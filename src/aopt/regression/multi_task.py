"""`regress`: the multi-task lasso, with its input checked and its gap reported."""

import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from aopt.core.arguments import finite_array, number, real_array
from aopt.errors import ConvergenceWarning, InputError
from aopt.linalg.arrays import Array, Indices
from aopt.regression.descent import descend
from aopt.system.threads import serial_blas


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of a multi-task lasso regression.

    `coef` is W, features by tasks, and `objective` is its cost. `gap` is the duality gap divided by that cost.
    `support` lists the features in the fit; all other rows of W are zero.
    """

    coef: Array = field(repr=False)
    gap: float
    objective: float
    support: Indices = field(repr=False)


def regress(X: ArrayLike, Y: ArrayLike, alpha: float, tol: float = 1e-6) -> Fit:
    """Minimise `|Y - X W|^2 / (2 samples) + alpha sum_j |W_j|`, the multi-task lasso with no intercept.

    X is samples by features, and Y samples by tasks; a vector is one task. If rounding keeps the gap above `tol`,
    a `ConvergenceWarning` says so.
    """
    features = real_array("X", X)
    targets = finite_array("Y", Y)
    if features.ndim != 2 or features.size == 0:
        raise InputError(f"X must be a non-empty 2-D array, samples by features, but has shape {features.shape}")
    if targets.ndim not in (1, 2) or len(targets) != len(features) or targets.size == 0:
        raise InputError(f"Y must have one row for each of the {len(features)} samples, but has shape {targets.shape}")
    targets = targets.reshape(len(targets), -1)
    tol = number("tol", tol)
    penalty = number("alpha", alpha) * len(features)
    unit = float(np.abs(targets).max()) or 1.0
    with serial_blas():
        best = descend(features, targets / unit, penalty / unit, tol)
    if best.gap > tol:
        message = f"regress stopped at a duality gap of {best.gap:.3g}, short of tol={tol:g}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    coef = np.zeros((features.shape[1], targets.shape[1]))
    coef[best.members] = best.coefficients * unit
    return Fit(coef, best.gap, best.cost * unit * unit / len(features), np.sort(best.members))
