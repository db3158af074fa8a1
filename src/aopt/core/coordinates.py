"""The whitened problem for each kind of candidate: what solvers ask of all the candidates at once.

Each scenario has a `Whitening` of its own, which treats every row as a candidate. A true candidate has `each`
consecutive rows, and those of candidate i start at row `each * i`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from aopt.core.information.base import Subproblem
from aopt.core.information.scenarios import Scenarios
from aopt.core.information.several_rows import SeveralRows
from aopt.core.whitening import Whitening
from aopt.linalg.arrays import Array, Indices, Matrix, merge
from aopt.linalg.stacks import mean_projected_norms, padded


@dataclass(frozen=True)
class Coordinates:
    """The whitened problem in one scenario, whose candidates have `each` rows. `parts` holds its one whitening."""

    parts: Sequence[Whitening]
    each: int

    @property
    def shape(self) -> tuple[int, int]:
        """Return the number of coordinates and the number of targets."""
        return max(part.dimension for part in self.parts), max(part.K.shape[1] for part in self.parts)

    @property
    def K(self) -> Array:
        return self.parts[0].K

    @property
    def few_targets(self) -> bool:
        return self.parts[0].few_targets

    @cached_property
    def support_bound(self) -> int:
        """Return a number of support points that some optimal design does not exceed."""
        return sum(part.support_bound for part in self.parts)

    def rows_of(self, candidates: Indices) -> Indices:
        return candidates if self.each == 1 else (self.each * candidates[:, None] + np.arange(self.each)).ravel()

    def summed(self, by_row: Array) -> Array:
        return by_row if self.each == 1 else by_row.reshape(-1, self.each) @ np.ones(self.each)

    def candidates(self, indices: Indices | None = None) -> Subproblem:
        """Return the whitened problem on the candidates at these indices, or on all of them."""
        flat = self.parts[0].candidates(None if indices is None else self.rows_of(indices))
        return flat if self.each == 1 else SeveralRows(flat, self.each)

    def stacked(self, indices: Indices) -> Scenarios:
        """Return the whitened problem on these candidates, as arrays with a first axis for the scenarios."""
        flat = self.parts[0].candidates(self.rows_of(indices)).compressed()
        return Scenarios.of([flat], self.each, np.ones(1), flat.dimension)

    def sensitivities(self, Y: Array) -> Array:
        """Return the sensitivity of every candidate at a whitened Y, by one pass over A."""
        return self.summed(self.parts[0].sensitivities(Y))

    def spanning(self) -> Indices:
        """Return a few candidates that, with the prior, span the coordinates."""
        return merge(self.parts[0].spanning_rows() // self.each)

    def after(self, weights: Array) -> Self:
        """Return the same coordinates, with the information of these weights on the candidates added to the prior."""
        return replace(self, parts=[part.after(weights.repeat(self.each)) for part in self.parts])

    def lift(self, Y: Array) -> Array:
        """Map a whitened certificate to the user's coordinates."""
        return self.parts[0].lift(Y)


@dataclass(frozen=True)
class ScenarioCoordinates(Coordinates):
    """The whitened problem in several scenarios.

    `blocks` is A with all four axes, and `shares` has a weight for each scenario. Only the scenarios of positive weight
    have a whitening in `parts`.
    """

    blocks: Matrix
    shares: Array

    @cached_property
    def _used(self) -> Indices:
        return np.flatnonzero(self.shares)

    @cached_property
    def _empty(self) -> Scenarios:
        singles = [part.candidates(np.arange(0)) for part in self.parts]
        return Scenarios.of(singles, self.each, self.shares[self._used], self.shape[0])

    @cached_property
    def _transforms(self) -> Array:
        scaled = [part.transform / np.sqrt(part.s2) for part in self.parts]
        return padded(scaled, (self.blocks.shape[-1], self._empty.shape[0]))

    @property
    def K(self) -> Array:
        return self._empty.K

    def candidates(self, indices: Indices | None = None) -> Scenarios:
        return self.stacked(np.arange(self.blocks.shape[1]) if indices is None else indices)

    def stacked(self, indices: Indices) -> Scenarios:
        blocks = self.blocks[np.ix_(self._used, indices)]
        rows = blocks.reshape(len(blocks), -1, blocks.shape[-1]) @ self._transforms
        for own, part in zip(rows, self.parts, strict=True):
            if part.order is not None:  # this scenario's products need extra precision
                own[:, : part.dimension] = part.rows(self.rows_of(indices))
        return replace(self._empty, rows=rows.reshape(*blocks.shape[:3], rows.shape[-1]))

    def sensitivities(self, Y: Array) -> Array:
        directions = np.zeros((len(self.shares), self.blocks.shape[-1], Y.shape[-1]))
        directions[self._used] = self._transforms @ Y
        return mean_projected_norms(self.blocks, directions, self.shares)

    def spanning(self) -> Indices:
        found = super().spanning()
        waiting = self.stacked(found).doubtful
        while waiting:
            # Candidates that span one scenario usually span many, so we add them for one scenario at a time.
            done = waiting[0]
            found = merge(found, self.parts[done].spanning_rows() // self.each)
            waiting = [s for s in self.stacked(found).doubtful if s > done]
        return found

    def lift(self, Y: Array) -> Array:
        lifted = np.zeros((len(self.shares), *self.parts[0].given.K.shape))
        for s, part, own in zip(self._used, self.parts, Y, strict=True):
            lifted[s] = part.lift(own[: part.dimension, : part.K.shape[1]])
        return lifted
