"""The linear mixed model, its restricted likelihood (REML), and Satterthwaite's degrees of freedom.

The responses are `y = X b + sum_j Z_j u_j + e`. Their covariance is `s2 V`, with `V = I + sum_j r_j Z_j Z_j'`, where s2
is the variance of a run and the r are the variance ratios. With `C = (X' V^-1 X)^-1`, the estimate of b has the
covariance `s2 C`, and the residuals are projected by `P = V^-1 - V^-1 X C X' V^-1`.

All of that follows from the cross-products of the columns, so the work after those does not grow with the runs.
The term with the most groups is eliminated group by group. The others join X, as columns that have a prior.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from aopt.linalg.arrays import Array, Mask
from aopt.linalg.random_effects import RandomTerm
from aopt.linalg.span import are_in_span, least_squares, rank_of


class CrossProducts:
    """The cross-products of X, of the random terms and of any `response`. X must have independent, well-scaled columns.

    A row may stand for several equal runs if it is multiplied by the root of their number; `runs` counts them all.
    """

    def __init__(self, X: Array, terms: Sequence[RandomTerm], runs: float, response: Array | None = None) -> None:
        rows = np.arange(len(X))
        Z = [scipy.sparse.csr_array((loadings, (rows, groups))) for groups, loadings in terms]
        self.order = sorted(range(len(Z)), key=lambda j: -Z[j].shape[1])
        first, *others = [Z[j] for j in self.order] or [scipy.sparse.csr_array((len(X), 0))]
        y = np.zeros(len(X)) if response is None else response
        dense = np.column_stack([y, X])
        rest = scipy.sparse.hstack([scipy.sparse.csr_array((len(X), 0)), *others], format="csr")
        mixed = rest.T @ dense
        # The columns of `whole` and `by_group` are y, then X, and then the groups of the other terms.
        self.whole = np.block([[dense.T @ dense, mixed.T], [mixed, (rest.T @ rest).toarray()]])
        self.by_group = np.hstack([first.T @ dense, (first.T @ rest).toarray()])
        self.sizes = (first.T @ first).diagonal()
        self.widths = [Z[j].shape[1] for j in self.order]
        self.parameters = X.shape[1]
        self.residual_degrees = runs - X.shape[1]


@dataclass(frozen=True)
class Satterthwaite:
    """The `covariance` of the estimates, its `gradients` in the variance components, and the information on those."""

    covariance: Array
    gradients: Array
    information: Array
    new_run: Array  # This is the variance of a new run in new groups, followed by its gradients.

    def of_contrasts(self, C: Array, *, new_run: bool = False) -> Array:
        """Return the degrees of freedom of `c'b` for each row c, or of its difference from a `new_run`.

        They are `2 v^2 / (g' I^-1 g)` for the variance v and its gradient g, or 0 if v has no estimate.
        """
        variances = np.sum((C @ self.covariance) * C, axis=1)
        gradients = np.sum((C @ self.gradients) * C, axis=2)
        if new_run:
            variances = variances + self.new_run[0]
            gradients = gradients + self.new_run[1:, None]
        g = gradients / np.maximum(variances, 1e-300)
        scales = np.sqrt(np.maximum(self.information.diagonal(), 1e-300))
        is_informed = scales > 1e-6
        has_estimate = (np.abs(g[~is_informed]) <= 1e-7).all(axis=0)
        g = g[is_informed] / scales[is_informed, None]
        information = (self.information / np.outer(scales, scales))[np.ix_(is_informed, is_informed)]
        has_estimate &= are_in_span(g, information)
        spreads = np.sum(g * least_squares(information, g), axis=0)
        degrees = np.divide(2, spreads, out=np.full(len(C), np.inf), where=spreads > 1e-14)
        # Rounding makes the whole numbers of a balanced plan come out whole.
        return np.where(has_estimate, degrees.round(8), 0.0)

    def of_hypothesis(self, L: Array) -> float:
        """Return the denominator's degrees of freedom for the F test of `L b = 0` (Fai and Cornelius, 1996).

        They make the statistic's mean that of the independent t tests into which the hypothesis splits.
        """
        directions = np.linalg.eigh(L @ self.covariance @ L.T)[1].T @ L
        each = self.of_contrasts(directions)
        if each.min() <= 2 or np.allclose(each, each[0], rtol=1e-8):
            return float(each.min())
        excess = np.mean(2 / (each - 2))
        return float(2 + 2 / excess)


class MixedModel:
    """The model at given variance `ratios`, one for each random term. Variances are in units of s2."""

    def __init__(self, products: CrossProducts, ratios: Sequence[float] | Array) -> None:
        self._products = products
        self.total = 1 + float(np.sum(ratios))  # the variance of a new run in new groups
        first, *others = [ratios[j] for j in products.order] or [0.0]
        p = products.parameters
        self._shrinkage = 1 / (1 + first * products.sizes)
        # With V1 the covariance under the first term alone, these are `Z1' V1^-1 U` and `U' V1^-1 U` for the columns U.
        self._by_group = self._shrinkage[:, None] * products.by_group
        self._whole = products.whole - first * products.by_group.T @ self._by_group
        self._scales = np.concatenate([np.ones(p), np.repeat(np.sqrt(others), products.widths[1:])])
        prior = np.diag(np.arange(len(self._scales)) >= p)
        self._factor = np.linalg.cholesky(self._scales[:, None] * self._whole[1:, 1:] * self._scales + prior)
        self._absorbed = self._whitened(self._whole[1:])

    def _whitened(self, products: Array) -> Array:
        return np.asarray(scipy.linalg.solve_triangular(self._factor, self._scales[:, None] * products, lower=True))

    @cached_property
    def _root(self) -> Array:
        """Return the matrix that takes a whitened cross-product of a vector v to the estimate `C X' V^-1 v`."""
        unit = np.eye(len(self._scales), self._products.parameters)
        return np.asarray(scipy.linalg.solve_triangular(self._factor, unit, lower=True).T)

    @property
    def coefficients(self) -> Array:
        return self._root @ self._absorbed[:, 0]

    @property
    def covariance(self) -> Array:
        return self._root @ self._root.T

    @property
    def squares(self) -> float:
        """Return `y' P y`, the generalised sum of the squared residuals."""
        return float(self._whole[0, 0] - self._absorbed[:, 0] @ self._absorbed[:, 0])

    @property
    def deviance(self) -> float:
        """Return minus twice the restricted log-likelihood at the best s2, up to a constant."""
        determinants = 2 * np.log(self._factor.diagonal()).sum() - np.log(self._shrinkage).sum()
        return float(determinants + self._products.residual_degrees * np.log(max(self.squares, 1e-300)))

    @cached_property
    def _low_rank(self) -> Array:
        """Return F, for which `Z' P Z = Z' V1^-1 Z - F'F`. It has a column for each group of each term."""
        others = self._absorbed[:, 1 + self._products.parameters :]
        return np.hstack([self._whitened(self._by_group[:, 1:].T), others])

    @cached_property
    def _parts(self) -> list[slice]:
        """Return each term's columns of F, in the order in which the terms were given."""
        parts = itertools.starmap(slice, itertools.pairwise(np.cumsum([0, *self._products.widths])))
        return [part for _, part in sorted(zip(self._products.order, parts, strict=True))]

    @cached_property
    def residual_sums(self) -> list[Array]:
        """Return `Z' P y` for each term. Times the term's ratio, that is the prediction of its groups' effects."""
        sums = np.append(self._by_group[:, 0], self._whole[1 + self._products.parameters :, 0])
        sums -= self._low_rank.T @ self._absorbed[:, 0]
        return [sums[part] for part in self._parts]

    def _information(self, *, observed: bool) -> Array:
        """Return the information on `log s2` and the ratios. With `S = Z' P Z`, twice the expected one has the entries

        `N - p` for log s2, `trace(S_jj)` for log s2 with a ratio, and `|S_jk|^2` for two ratios.
        """
        products = self._products
        rest = slice(1 + products.parameters, None)
        diagonal = scipy.sparse.diags_array(self._shrinkage * products.sizes)
        across = scipy.sparse.csr_array(self._by_group[:, rest])
        among = scipy.sparse.csr_array(self._whole[rest, rest])
        base = scipy.sparse.block_array([[diagonal, across], [across.T, among]], format="csr")
        twice = np.full((1 + len(self._parts),) * 2, float(products.residual_degrees))
        s2 = self.squares / products.residual_degrees if observed else 1.0
        for (j, rows), (k, columns) in itertools.product(enumerate(self._parts, 1), repeat=2):
            block = base[rows, columns]
            left, right = self._low_rank[:, rows], self._low_rank[:, columns]
            squares = block.multiply(block).sum() - 2 * np.sum((left @ block) * right)
            squares += np.sum((left @ left.T) * (right @ right.T))
            # A term whose groups the model absorbs has S = 0, of which rounding leaves a trace.
            twice[j, k] = squares if squares > 1e-13 * block.multiply(block).sum() else 0.0
            a, b = self.residual_sums[j - 1], self.residual_sums[k - 1]
            if observed:
                twice[j, k] = 2 * (a @ (block @ b) - (left @ a) @ (right @ b)) / s2 - twice[j, k]
            if j == k:
                twice[0, j] = twice[j, 0] = a @ a / s2 if observed else block.trace() - np.sum(left**2)
        return twice / 2

    def identified(self) -> Mask:
        """Tell for each ratio whether the runs inform it, beyond what they tell of s2 and of the ratios before it."""
        information = self._information(observed=False)
        scales = np.sqrt(information.diagonal().clip(1e-300))
        scaled = information / np.outer(scales, scales) * np.outer(scales > 1e-100, scales > 1e-100)
        ranks = [rank_of(scaled[:count, :count], 1.0) for count in range(1, len(scaled) + 1)]
        return np.diff(ranks) > 0

    def satterthwaite(self, estimated: Sequence[bool], *, observed: bool = False) -> Satterthwaite:
        """Prepare the degrees of freedom. `estimated` tells for s2, and then for each ratio, whether it is estimated.

        The `observed` information holds at the REML estimates, and is what R's lmerTest uses.
        """
        # Each of these is `C X' V^-1 Z_j`, and its product with its transpose is the gradient of C in that ratio.
        leaks = [self._root @ self._low_rank[:, part] for part in self._parts]
        gradients = np.array([self.covariance, *(own @ own.T for own in leaks)])
        kept = np.flatnonzero(estimated)
        information = self._information(observed=observed) if self._parts else self._products.residual_degrees / 2
        # Each component is measured in the unit in which it would change the covariance by its own size.
        sizes = np.trace(np.linalg.solve(self.covariance, gradients), axis1=1, axis2=2)
        units = 1 / np.where(sizes > 1e-9, sizes / len(self.covariance), 1.0)
        information = information * np.outer(units, units)
        gradients = gradients * units[:, None, None]
        new_run = np.append(self.total, np.append(self.total * units[0], units[1:])[kept])
        return Satterthwaite(self.covariance, gradients[kept], information[np.ix_(kept, kept)], new_run)
