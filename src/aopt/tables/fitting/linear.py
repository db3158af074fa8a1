"""Linear models: least squares, and with random terms the restricted maximum likelihood (REML)."""

import numpy as np

from aopt.errors import TooLargeError, listing, warn
from aopt.linalg.arrays import Array, Mask
from aopt.linalg.mixed import CrossProducts, MixedModel
from aopt.tables.fitting.estimates import FittedModel
from aopt.tables.fitting.measurements import Measurements

_MOST_CROSS_PRODUCTS = 50_000_000
_MOST_OTHER_GROUPS = 2000
_LARGEST_RATIO = 1e9
_EXACT = 1e-14  # Residuals below this share of the responses are rounding errors.


def noise_doubt(residuals: Array, y: Array, degrees: float) -> str:
    """Say why the noise cannot be estimated from these residuals, if it cannot."""
    if degrees <= 0:
        return "there are no degrees of freedom for error: the model has as many parameters as there are runs"
    if np.linalg.norm(residuals) <= _EXACT * np.linalg.norm(y):
        return "the model passes through every result exactly, so the noise cannot be estimated"
    return ""


def fit_linear(data: Measurements) -> FittedModel:
    basis = data.basis
    X = basis(data.model.matrix)
    # The mixed model works on cross-products, which keep their digits only once the bulk of y is taken out.
    rough = np.linalg.lstsq(X, data.y - data.offsets)[0]
    residuals = data.y - data.offsets - X @ rough
    degrees = len(X) - X.shape[1]
    doubt = noise_doubt(residuals, data.y, degrees)
    groups = {} if doubt else data.groups
    widths = sorted(int(labels.max()) + 1 for labels in groups.values())
    if (others := sum(widths[:-1])) > _MOST_OTHER_GROUPS or others * sum(widths) > _MOST_CROSS_PRODUCTS:
        raise TooLargeError(f"the random terms {listing(groups)} have too many groups together; keep only one of them")
    # The search for the ratios must not depend on the units of y.
    unit = float(np.linalg.norm(residuals)) or 1.0
    products = CrossProducts(X, [(labels, np.ones(len(X))) for labels in groups.values()], len(X), residuals / unit)
    sizes = np.array([len(X) / (labels.max() + 1) for labels in groups.values()])
    ratios, is_identified = _best_ratios(products, sizes)
    if capped := [term for term, size in zip(groups, ratios * sizes, strict=True) if size > _LARGEST_RATIO / 10]:
        doubt = (
            f"the runs within each {listing(capped)} agree with the model almost exactly, as copies of one result "
            "would; keep one result for each group, and fit those"
        )
    model = MixedModel(products, ratios)
    for term, ratio, is_known in zip(groups, ratios, is_identified, strict=True):
        if not is_known:
            warn(
                f"no degrees of freedom are left to tell the variance of {term} from the model's terms or from the "
                "noise, so the terms that depend on it have no test"
            )
        elif ratio == 0 and not doubt:
            warn(
                f"the variance of {term} is estimated as 0, so the tests treat its runs as independent, and may flatter"
            )
    coefficients = rough + unit * model.coefficients
    # A ratio at its bound of 0 counts as known, as in R's lmerTest.
    estimated = [True, *((ratios > 0) | ~is_identified)]
    return FittedModel(
        coordinates=basis,
        coefficients=coefficients,
        root=np.asarray(np.linalg.cholesky(model.covariance), dtype=np.float64),
        known=basis,
        dispersion=unit**2 * max(model.squares, 0.0) / degrees if degrees else np.nan,
        degrees=degrees,
        predictor=X @ coefficients + data.offsets,
        leverage_rows=X,
        ratios=dict(zip(groups, np.where(is_identified, ratios, 0.0).tolist(), strict=True)),
        mixed=model.satterthwaite(estimated, observed=bool(is_identified.all())) if groups and not doubt else None,
        doubt=doubt,
    )


def _best_ratios(products: CrossProducts, sizes: Array) -> tuple[Array, Mask]:
    """Return the variance ratios that REML finds for groups of these mean sizes, and tell which the runs identify.

    The search is over `t = log(1 + ratio * size)`, in which the deviance is nearly quadratic. It starts from the best
    of some equal t, since the deviance can have more than one minimum.
    """
    if len(sizes) == 0:
        return sizes, sizes > 0
    from scipy.optimize import minimize

    def deviance(t: Array) -> float:
        return MixedModel(products, np.expm1(t) / sizes).deviance

    is_identified = MixedModel(products, 1 / sizes).identified()
    most = np.where(is_identified, np.log(_LARGEST_RATIO), 0.0)
    start = min((np.minimum(t, most) for t in (0.0, 0.3, 1, 2, 4, 7, 12)), key=deviance)
    if not is_identified.any():
        return start, is_identified
    bounds = np.column_stack([0 * most, most])
    options = {"ftol": 1e-14, "gtol": 1e-7}
    found = minimize(deviance, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options)
    return np.where(found.x > 1e-7, np.expm1(found.x) / sizes, 0.0), is_identified
