"""Which sets of markets deserve a full trial: correlated ones, improved by single swaps."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._progress import progress
from .._types import FloatArray, IntArray

# Units by position in the panel, in increasing order.
Members: TypeAlias = tuple[int, ...]
# Lower is better.
Score: TypeAlias = tuple[float, float]

# The sets of each size that swaps start from.
_N_IMPROVED = 3
# The swaps that are tried on a set at once. If there are more, so many are drawn.
_MOST_SWAPS = 200
_MOST_CELLS = 1 << 22


def standardised(values: FloatArray) -> FloatArray:
    """Columns whose inner products are their correlations. A constant one becomes 0."""
    centred = values - values.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    return centred / np.where(norms > 0, norms, math.inf)


def most_correlated(values: FloatArray, count: int) -> IntArray:
    """For each column, a row of `count`: itself, then the others by their correlation with it."""
    scaled, rows = standardised(values), []
    step = max(1, _MOST_CELLS // scaled.shape[1])
    for first in range(0, scaled.shape[1], step):
        distances = -scaled[:, first : first + step].T @ scaled
        np.fill_diagonal(distances[:, first:], -math.inf)
        nearest = np.argpartition(distances, count - 1)[:, :count]
        order = np.argsort(np.take_along_axis(distances, nearest, 1), kind="stable")
        rows.append(np.take_along_axis(nearest, order, 1))
    return np.vstack(rows)


@dataclass(frozen=True, eq=False)
class Search:
    """Sets of `eligible` units that hold those `included`, with `shares` within `bounds`."""

    eligible: IntArray
    included: Members
    shares: FloatArray
    bounds: tuple[float, float]
    score: Callable[[list[Members]], Iterable[Score]]
    rng: np.random.Generator
    scores: dict[Members, Score] = field(default_factory=dict)

    def starting_sets(self, neighbours: IntArray, size: int) -> list[Members]:
        """The included units, filled up with each unit in turn and its `most_correlated`."""
        rows = self.eligible[neighbours].tolist()
        grown = (list(dict.fromkeys([*self.included, *row]))[:size] for row in rows)
        sets = list(dict.fromkeys(tuple(sorted(units)) for units in grown))
        return self._allowed(sets) or self._allowed(map(self._towards_bounds, sets[:_MOST_SWAPS]))

    def shortlist(self, by_size: list[list[Members]], n_swaps: int, count: int) -> list[Members]:
        """The `count` best sets that the search meets, taken from each size in turn."""
        with progress(len(by_size) * (1 + n_swaps), "search") as advance:
            for sets in by_size:
                current = self._best(sets)[:_N_IMPROVED]
                advance(1)
                for _ in range(n_swaps):
                    improved = (self._best([each, *self._swaps(each)])[0] for each in current)
                    current = [each for each in dict.fromkeys(improved) if each not in current]
                    advance(1)
        places = {
            each: place
            for sets in by_size
            for place, each in enumerate(
                self._best([x for x in self.scores if len(x) == len(sets[0])])
            )
        }
        return sorted(places, key=places.__getitem__)[:count]

    def _best(self, sets: list[Members]) -> list[Members]:
        if new := [each for each in sets if each not in self.scores]:
            self.scores.update(zip(new, self.score(new), strict=True))
        return sorted(sets, key=self.scores.__getitem__)

    def _outside(self, totals: FloatArray) -> FloatArray:
        """How far shares lie beyond the bounds and their rounding error."""
        low, high = self.bounds
        return np.maximum(0, np.maximum(low - totals, totals - high) - 1e-12)

    def _allowed(self, sets: Iterable[Members]) -> list[Members]:
        distinct = list(dict.fromkeys(sets))
        distances = self._outside(self.shares[np.array(distinct)].sum(axis=1))
        return [
            each for each, distance in zip(distinct, distances, strict=True) if not distance > 0
        ]

    def _moves(self, members: Members) -> tuple[IntArray, FloatArray]:
        """A row for each swap, with the units that leave and enter; and how far outside it ends."""
        free, others = np.setdiff1d(members, self.included), np.setdiff1d(self.eligible, members)
        moves = np.column_stack([free.repeat(len(others)), np.tile(others, len(free))])
        totals = self.shares[list(members)].sum() + np.diff(self.shares[moves])[:, 0]
        return moves, self._outside(totals)

    def _swaps(self, members: Members) -> Iterator[Members]:
        moves, distances = self._moves(members)
        moves = moves[~(distances > 0)]
        if len(moves) > _MOST_SWAPS:
            moves = self.rng.choice(moves, _MOST_SWAPS, replace=False)
        return (_swapped(members, *move) for move in moves.tolist())

    def _towards_bounds(self, members: Members) -> Members:
        """Swap for as long as that brings the share nearer to the bounds."""
        distance = float(self._outside(self.shares[list(members)].sum()))
        while distance > 0:
            moves, distances = self._moves(members)
            if not distances.min(initial=math.inf) < distance - 1e-15:
                break
            members, distance = (
                _swapped(members, *moves[distances.argmin()].tolist()),
                distances.min(),
            )
        return members


def _swapped(members: Members, leaving: int, entering: int) -> Members:
    return tuple(sorted(entering if unit == leaving else unit for unit in members))
