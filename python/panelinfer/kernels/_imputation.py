"""Two-way effects, covariates and factors, by least squares on some cells of a panel."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from .._backend import kernel
from .._types import BoolArray, FloatArray, IntArray
from .reference.regression.imputation import (
    alternate_factors,
    column_blocks,
    mask_overlap,
    regress_columns,
)

# A covariate that keeps less than this share of its sum of squares is explained by the others.
_LEAST_LEFT = 1e-11


class CellModel(NamedTuple):
    """What all units share. A unit's own effect and loadings follow from its used cells.

    Periods with the same number in `parts` are linked by units that are used in both. Those with
    −1 have no used cell.
    """

    effects: FloatArray
    factors: FloatArray
    slopes: FloatArray
    parts: IntArray

    @property
    def basis(self) -> FloatArray:
        return np.column_stack([np.ones(len(self.effects)), self.factors])

    def _net(self, variables: Sequence[FloatArray]) -> FloatArray:
        net = variables[0] - self.effects[:, None]
        for slope, covariate in zip(self.slopes, variables[1:], strict=True):
            net -= slope * covariate
        return net

    def fit_units(
        self, variables: Sequence[FloatArray], used: BoolArray
    ) -> tuple[FloatArray, FloatArray]:
        """The gaps in every cell, NaN if they are not identified, and the units' coefficients."""
        net, basis = self._net(variables), self.basis
        if is_split := self.parts.any():
            used = used & (self.parts >= 0)[:, None]
        own = kernel(regress_columns)([net], used, np.ones(net.shape[1]), basis)[0]
        net -= basis @ own
        if is_split:
            net[self.parts[:, None] != self.parts[used.argmax(axis=0)]] = np.nan
        if is_split or self.factors.size:
            net[:, used.sum(axis=0) < basis.shape[1]] = np.nan
        return net, own

    def residuals(
        self, variables: Sequence[FloatArray], used: BoolArray
    ) -> Iterator[tuple[slice, FloatArray]]:
        """The gaps in the used cells, and 0 in the others, for some units at a time."""
        for part in column_blocks(used.shape):
            some, unused = [each[:, part] for each in variables], ~used[:, part]
            if self.factors.size:
                gaps = np.nan_to_num(self.fit_units(some, used[:, part])[0], copy=False)
            else:
                gaps = self._net(some)
                gaps[unused] = 0
                gaps -= gaps.sum(axis=0) / np.maximum(1, len(used) - unused.sum(axis=0))
            gaps[unused] = 0
            yield part, gaps


class TwoWay:
    """The regression of `variables[0]` on the others and on unit and period effects.

    `weights` count the units, and `n_used` their used cells. The longer axis is eliminated, which
    leaves one system as large as the shorter. `collinear` lists the covariates that the effects
    and the earlier covariates explain; their slopes are 0.
    """

    def __init__(
        self,
        variables: Sequence[FloatArray],
        used: BoolArray,
        weights: FloatArray,
        n_used: IntArray,
    ) -> None:
        self._variables, self._used, self._weights = variables, used, weights
        n_periods, overlap = len(used), kernel(mask_overlap)
        self._members: FloatArray | None = None
        if n_periods <= len(weights):
            scales = weights / np.maximum(n_used, 1)
            links = overlap(used, scales)
            self._system, parts = _grounded(links, 0.5 / n_periods)
            is_present = links.diagonal() > 0.5 / n_periods
        else:
            self._members = used * weights
            totals = self._members.sum(axis=1)
            is_present = totals > 0
            self._shares = is_present / np.maximum(totals, 1)
            links = overlap(used.T, self._shares) * np.outer(weights, weights)
            self._system, by_unit = _grounded(links, 0.5 / max(1, totals.max()))
            parts = by_unit[self._members.argmax(axis=1)]

        means, within, sums = kernel(regress_columns)(
            variables, used, weights, np.ones((n_periods, 1))
        )
        effects = self._period_effects(sums)
        products = within - sums.T @ effects
        # Demeaning leaves rounding error in proportion to the level of a covariate.
        floors = _LEAST_LEFT * within.diagonal() + 1e-26 * (means**2 @ (weights * n_used))
        self._inverse, self.collinear = _inverse_of_independent(products[1:, 1:], floors[1:])
        slopes, self._explained = self._inverse @ products[1:, 0], effects[:, 1:]
        self.model = CellModel(
            effects @ np.append(1, -slopes),
            np.empty((n_periods, 0)),
            slopes,
            np.where(is_present, parts, -1),
        )

    def _period_effects(self, sums: FloatArray) -> FloatArray:
        """Solve the periods' normal equations, from which the units' effects are eliminated."""
        if self._members is None:
            return np.asarray(np.linalg.solve(self._system, sums), float)
        shares = self._shares[:, None]
        by_unit = np.linalg.solve(self._system, self._members.T @ (shares * sums))
        return shares * (sums + self._members @ by_unit)

    def influences(
        self, by_period: FloatArray, by_covariate: FloatArray
    ) -> Iterator[tuple[slice, FloatArray]]:
        """How each unit's residuals move some sums of the period effects and slopes.

        The arguments have a column of multipliers for each sum. This yields units × sums.
        """
        slopes = self._inverse @ (by_covariate - self._explained.T @ by_period)
        effects = self._period_effects(by_period) - self._explained @ slopes
        for part, residuals in self.model.residuals(self._variables, self._used):
            residuals *= self._weights[part]
            moves = residuals.T @ effects
            for row, covariate in zip(slopes, self._variables[1:], strict=True):
                scores = np.sum(residuals * covariate[:, part], axis=0, where=self._used[:, part])
                moves += np.outer(scores, row)
            yield part, moves


def _grounded(links: FloatArray, least_link: float) -> tuple[FloatArray, IntArray]:
    """A graph's Laplacian, made regular by a sum of 0 in each connected part; and those parts."""
    is_linked = links > least_link
    if is_linked.all(axis=0).any():
        parts = np.zeros(len(links), np.intp)
    else:
        parts = scipy.sparse.csgraph.connected_components(is_linked, directed=False)[1]
    degrees = links.sum(axis=1)
    ground = max(1, degrees.max()) / len(links) * (parts[:, None] == parts)
    return np.diag(degrees) - links + ground, parts


def _inverse_of_independent(gram: FloatArray, floors: FloatArray) -> tuple[FloatArray, list[int]]:
    """The inverse among the variables whose pivots exceed their floors, and the other variables."""
    inverse, dependent = np.zeros(gram.shape), []
    for k in range(len(gram)):
        direction = -inverse @ gram[:, k]
        direction[k] = 1
        if (pivot := direction @ gram[:, k]) > floors[k]:
            inverse += np.outer(direction, direction) / pivot
        else:
            dependent.append(k)
    return inverse, dependent


def with_leading_factors(
    model: CellModel, variables: Sequence[FloatArray], used: BoolArray, count: int
) -> CellModel:
    """A two-way model with the first singular vectors of its residuals as factors."""
    blocks = (block for _, block in model.residuals(variables, used))
    if len(used) > used.shape[1]:
        vectors = np.linalg.svd(np.hstack(list(blocks)), full_matrices=False)[0]
    else:
        vectors = np.linalg.eigh(sum(block @ block.T for block in blocks))[1][:, ::-1]
    return model._replace(factors=vectors[:, :count])


def settle_factors(
    start: CellModel,
    variables: Sequence[FloatArray],
    used: BoolArray,
    weights: FloatArray,
    *,
    tolerance: float,
    max_sweeps: int,
) -> CellModel:
    """The least squares that alternating regressions reach from `start`."""
    periods = np.column_stack([start.effects, start.factors])
    periods, slopes, _ = kernel(alternate_factors)(
        variables, used, weights, periods, tolerance, max_sweeps
    )
    parts = start.parts
    if not weights.all():
        # A period needs as many units as it has coefficients.
        parts = np.where(used.sum(axis=1, where=weights > 0) < periods.shape[1], -1, parts)
    return CellModel(periods[:, 0], periods[:, 1:], slopes, parts)
