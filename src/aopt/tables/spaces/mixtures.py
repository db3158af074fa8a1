"""Recognising columns that are the shares of a mixture, even when they were rounded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array, Mask

_SAMPLE = 2000
# Shares are given to two decimals at least, or in whole per cent.
_COARSEST = 0.01
_EXACT = 1e-14


@dataclass(frozen=True)
class Mixture:
    """The columns `names` sum to `total`. If `rounded` is set, the candidates' shares do so only up to rounding."""

    names: list[str]
    total: float
    rounded: bool

    def errors(self, values: pd.DataFrame) -> Array:
        """Return the share of the total by which each row misses it."""
        return np.abs(values[self.names].to_numpy().sum(axis=1) / self.total - 1)

    def strays(self, values: pd.DataFrame) -> Mask:
        """Mark the rows whose shares miss the total by more than rounding explains."""
        return self.errors(values) > len(self.names) * _COARSEST / 2 + _EXACT

    def rescaled(self, values: pd.DataFrame) -> pd.DataFrame:
        """Rescale rounded shares to sum to the total, so that their rounding errors cannot pass for another factor."""
        mended = (self.errors(values) > _EXACT) & ~self.strays(values)
        if not mended.any():
            return values
        shares = values[self.names].to_numpy(copy=True)
        values = values.copy()
        shares[mended] *= self.total / shares[mended].sum(axis=1, keepdims=True)
        values[self.names] = shares
        return values


def find_mixture(values: pd.DataFrame) -> Mixture | None:
    """Return the mixture of numeric columns that sum to 1 or 100 in every row, to the digits given, or None."""
    names = [name for name, column in values.select_dtypes(float).items() if 0 <= column.min() < column.max() <= 100]
    sample = values[names].iloc[:: max(1, len(values) // _SAMPLE) | 1].to_numpy()
    if len(names) < 2 or len(sample) <= len(names):
        return None
    coefficients = np.linalg.lstsq(sample, np.ones(len(sample)))[0]
    for total in (1.0, 100.0):
        members = np.rint(coefficients * total) == 1
        if members.sum() < 2:
            continue
        mixture = Mixture(np.array(names)[members].tolist(), total, False)
        shares = sample[:, members] / total
        steps = _COARSEST / 10.0 ** np.arange(11)
        step = next((step for step in steps if np.allclose(shares / step, np.rint(shares / step), 0, 1e-6)), steps[-1])
        error = mixture.errors(values).max()
        if error <= members.sum() * step / 2 + _EXACT:
            return Mixture(mixture.names, total, error > 1e-9)
    return None
