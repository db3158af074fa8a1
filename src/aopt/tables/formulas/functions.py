"""The functions that a formula may call. What a function learns from the candidates, it reuses on other tables."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS, stateful_transform
from formulaic.transforms.contrasts import C, HelmertContrasts

from aopt.tables.sizes import require_parameters


class SymmetricContrasts(HelmertContrasts):
    """Orthogonal contrasts of mean square 1. Reordering the levels only rotates them, which no criterion sees."""

    FACTOR_FORMAT_REDUCED = "{name}[contrast {field}]"

    @HelmertContrasts.override
    def _get_coding_matrix(self, levels: Any, reduced_rank: bool = True, sparse: bool = False) -> Any:
        coding = np.asarray(super()._get_coding_matrix(levels, reduced_rank, sparse=False))
        return coding / np.sqrt(np.mean(coding**2, axis=0)) if reduced_rank else coding


def _categorical(data: Any, contrasts: Any = None, **options: Any) -> Any:
    levels = len(data.cat.categories) if hasattr(data, "cat") else pd.Series(data).nunique()
    require_parameters(levels - 1, f" (a term has {levels:,} levels)")
    return C(data, SymmetricContrasts() if contrasts is None else contrasts, **options)


@stateful_transform
def _coded(data: Any, power: int = 1, _state: Any = None) -> Any:
    """Map the candidates' range to [-1, 1], and every other table by the same rule."""
    values = np.asarray(data, dtype=float)
    finite = values[np.isfinite(values)]
    low, high = _state.setdefault("range", (finite.min(), finite.max()) if finite.size else (0.0, 0.0))
    return (((values - low) - (high - values)) / ((high - low) or 1.0)) ** power


@stateful_transform
def _natural_spline(data: Any, df: int | None = None, knots: Any = None, _state: Any = None) -> Any:
    """Return a natural cubic spline basis without the constant. Its knots and linear tails are those of R's `ns`."""
    from scipy.interpolate import BSpline

    values = np.asarray(data, dtype=float)
    if "knots" not in _state:
        inner = (
            np.quantile(values, np.linspace(0, 1, (df or 1) + 1)[1:-1]) if knots is None else np.sort(np.ravel(knots))
        )
        _state["knots"] = np.concatenate([[values.min()] * 4, inner, [values.max()] * 4])
    knots = _state["knots"]
    splines = BSpline(knots, np.eye(len(knots) - 4)[:, 1:], 3)
    straight_ends = np.linalg.qr(splines(knots[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    inside = np.clip(values, knots[0], knots[-1])
    basis = (splines(inside) + (values - inside)[:, None] * splines(inside, 1)) @ straight_ends
    return dict(enumerate(basis.T, 1))


def _of_candidates(statistic: Callable[..., Any]) -> Callable[..., Any]:
    @stateful_transform
    def frozen(data: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        if "value" not in _state:
            if np.ndim(data) == 0 or any(np.size(argument) == len(data) > 1 for argument in arguments):
                raise ValueError("a statistic takes one column; to compare two, use pmin or pmax")
            _state["value"] = statistic(np.asarray(data, dtype=float), *arguments, **options)
        return _state["value"]

    return frozen


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


_NUMPY_STATISTICS = ("mean", "average", "median", "quantile", "percentile", "min", "max", "ptp", "sum", "std", "var")
_STATISTICS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("mean", "median", "quantile", "min", "max", "sum")},
    **{f"np_{name}": getattr(np, name) for name in _NUMPY_STATISTICS},
    "sd": functools.partial(np.std, ddof=1),
    "var": functools.partial(np.var, ddof=1),
}
CONTEXT: dict[str, Any] = {
    "C": _categorical,
    "coded": _coded,
    "ns": _natural_spline,
    "log": _log,
    "c": lambda *items: list(items),
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    **{name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "tanh", "log1p")},
    **{name: _of_candidates(statistic) for name, statistic in _STATISTICS.items()},
}
SYNONYMS = {"factor": "C", "as.factor": "C"} | {f"np.{name}": f"np_{name}" for name in _NUMPY_STATISTICS}
FUNCTIONS = sorted({*CONTEXT, *TRANSFORMS, *SYNONYMS, "quad"} - {"np", "contr", "Q", "lag", *SYNONYMS.values()} | {"C"})


def function(name: str) -> Any:
    return CONTEXT.get(name) or TRANSFORMS.get(name)
