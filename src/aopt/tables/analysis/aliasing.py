"""What a plan's pattern says: how products that the model leaves out bias it, and whether its blocks are balanced."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aopt.linalg.arrays import Array
from aopt.linalg.span import COMPUTED_TOLERANCE
from aopt.tables.analysis.coding import CodedTerm
from aopt.tables.analysis.strata import Strata

_COMPLETE = 1 - 1e-9


@dataclass(frozen=True)
class Aliasing:
    """`shares` tells how much of each product goes into the estimate of each coefficient.

    `complete` pairs each coefficient with any product that the plan cannot tell from it at all, and `overlap` is the
    sum of the squared mean products among the products themselves.
    """

    shares: pd.DataFrame
    complete: list[tuple[str, str]]
    overlap: float

    @classmethod
    def of(cls, strata: Strata, terms: list[CodedTerm], products: list[CodedTerm]) -> "Aliasing":
        X, names = named_columns(terms)
        if not products:
            return cls(pd.DataFrame(index=names), [], 0.0)
        Z, product_names = named_columns(products)
        shares = np.linalg.lstsq(strata.independent_rows(X), strata.independent_rows(Z), rcond=COMPUTED_TOLERANCE)[0]
        is_complete = np.abs(_standardised(X, strata.counts).T @ _standardised(Z, strata.counts)) > _COMPLETE
        weighted = Z * np.sqrt(strata.counts / strata.counts.sum())[:, None]
        gram = weighted @ weighted.T if len(Z) < Z.shape[1] else weighted.T @ weighted
        complete = [(names[i], product_names[j]) for i, j in np.argwhere(is_complete)]
        return cls(pd.DataFrame(shares, index=names, columns=product_names), complete, float(np.sum(gram**2)))

    @property
    def of_terms(self) -> pd.DataFrame:
        return self.shares.drop(index="Intercept", errors="ignore")

    @property
    def largest(self) -> float:
        return round(float(np.abs(self.of_terms.to_numpy()).max(initial=0.0)), 9)

    @property
    def rank(self) -> tuple[int, float, float]:
        """Return a key by which a plan with less aliasing comes first."""
        return len(self.complete), round(float(np.sum(self.shares.to_numpy() ** 2)), 7), round(self.overlap, 7)


def named_columns(terms: list[CodedTerm]) -> tuple[Array, list[str]]:
    names = [
        term.name if term.columns.shape[1] == 1 else f"{term.name} [{j + 1}]"
        for term in terms
        for j in range(term.columns.shape[1])
    ]
    return np.hstack([term.columns for term in terms]), names


def _standardised(columns: Array, counts: Array) -> Array:
    """Centre the columns and scale them to length 1. A constant column becomes zero."""
    centred = (columns - np.average(columns, axis=0, weights=counts)) * np.sqrt(counts)[:, None]
    lengths = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(lengths > 1e-9, lengths, np.inf))


def meetings(treatments: pd.Series, blocks: np.ndarray, levels: int) -> int | None:
    """Return the number of blocks that each pair of treatments shares, or None unless the plan is such a design.

    Its blocks have one size below the number of `levels`, no block repeats a treatment, and all pairs meet as often.
    """
    incidence = pd.crosstab(np.asarray(treatments), blocks).to_numpy()
    sizes = incidence.sum(axis=0)
    if len(incidence) < levels or incidence.max() > 1 or np.ptp(sizes) > 0 or not 1 < sizes[0] < levels:
        return None
    shared = (incidence @ incidence.T)[np.triu_indices(levels, 1)]
    return int(shared[0]) if np.ptp(shared) == 0 else None
