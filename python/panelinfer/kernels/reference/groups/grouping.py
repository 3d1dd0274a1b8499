"""Least squares over partitions of the units; see grouping.hpp for the problem and the steps.

Here `z` holds the variables, units × variables × periods, with the outcome last.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._types import FloatArray, IntArray

_PIVOT_SHARE, _PIVOT_FLOOR = 1e-11, 1e-20
_FEW_MOVERS, _BORDER, _LEAST_TO_NARROW = 32, 8, 256
_MOST_STEPS = 10_000
_RARE_UNITS, _RARE_SHARE = 256, 1 / 512


def group_moments(
    series: Sequence[FloatArray],
    basis: FloatArray,
    time_effects: bool,
    unit_effects: bool,
    assignment: IntArray,
    n_groups: int,
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    units = _Units.of(series, basis, time_effects, unit_effects, n_groups)
    state = units.summarise(assignment)
    squares = time_effects * np.square(units.z[:, -1] - state.means[assignment, -1])
    by_period = [np.bincount(assignment, period, n_groups) for period in squares.T]
    return state.counts, state.means, state.scatter, np.array(by_period)


def search_groups(
    series: Sequence[FloatArray],
    basis: FloatArray,
    time_effects: bool,
    unit_effects: bool,
    n_groups: int,
    draws: FloatArray,
    patience: int,
) -> tuple[IntArray, FloatArray]:
    units = _Units.of(series, basis, time_effects, unit_effects, n_groups)
    found = [units.search(steps, patience) for steps in draws]
    return np.array([s.labels for s in found]), np.array([s.objective for s in found])


def refine_groups(
    series: Sequence[FloatArray],
    basis: FloatArray,
    time_effects: bool,
    unit_effects: bool,
    effects: FloatArray,
    weights: FloatArray,
) -> tuple[IntArray, float]:
    units = _Units.of(series, basis, time_effects, unit_effects, effects.shape[1])
    state = units.settle(units.assign(effects.T, weights.T))
    for _ in range(units.n_groups):
        if (better := units.regroup(state)) is None:
            break
        state = units.settle(better)
    return state.labels, state.objective


def _eliminate(products: FloatArray) -> FloatArray:
    """Gaussian elimination on stacked cross-products, skipping covariates that add nothing.

    The last entry becomes the residual sum of squares; multipliers stay below the diagonal.
    """
    reduced = products.copy()
    for j in range(products.shape[-1] - 1):
        pivot = reduced[..., j, j]
        usable = pivot > _PIVOT_SHARE * np.abs(products[..., j, j]) + _PIVOT_FLOOR
        column = reduced[..., j + 1 :, j]
        multipliers = column / np.where(usable, pivot, np.inf)[..., None]
        reduced[..., j + 1 :, j + 1 :] -= multipliers[..., :, None] * column[..., None, :]
        column[...] = multipliers
    return reduced


def residual(products: FloatArray) -> FloatArray:
    return _eliminate(products)[..., -1, -1]


def residual_weights(products: FloatArray) -> FloatArray:
    """The negated slopes, and then 1."""
    multipliers, weights = _eliminate(products), np.ones(products.shape[:-1])
    for j in reversed(range(products.shape[-1] - 1)):
        weights[..., j] = -(multipliers[..., j + 1 :, j] * weights[..., j + 1 :]).sum(axis=-1)
    return weights


def _products(z: FloatArray) -> FloatArray:
    return np.einsum("...pt,...qt->...pq", z, z)


def _draw_index(size: int, draw: float) -> int:
    return min(int(draw * size), size - 1)


def _draw_unit(losses: FloatArray, draw: float) -> int:
    return min(int(losses.cumsum().searchsorted(draw * losses.sum(), "right")), len(losses) - 1)


class _State(NamedTuple):
    labels: IntArray
    counts: FloatArray
    means: FloatArray
    scatter: FloatArray
    objective: float
    tolerance: float

    def curves(self, shake: FloatArray | float = 0.0) -> tuple[FloatArray, FloatArray]:
        weights = np.broadcast_to(residual_weights(self.scatter) + shake, self.means.shape[:2])
        return np.einsum("gp,gpt->gt", weights, self.means), weights

    def improves_on(self, other: "_State", margin: float = 1.0) -> bool:
        return self.objective < other.objective - margin * other.tolerance


class _Units(NamedTuple):
    z: FloatArray
    time_effects: bool
    n_groups: int

    @classmethod
    def of(
        cls,
        series: Sequence[FloatArray],
        basis: FloatArray,
        time_effects: bool,
        unit_effects: bool,
        n_groups: int,
    ) -> "_Units":
        z = np.stack([x.T for x in series], axis=1)
        if unit_effects:
            z -= z.mean(axis=2, keepdims=True)
        return cls(basis.T @ z, time_effects, n_groups)

    def summarise(self, labels: IntArray) -> _State:
        members = (labels == np.arange(self.n_groups)[:, None]).astype(float)
        counts = members.sum(axis=1)
        n_units, n_variables, _ = self.z.shape
        if self.time_effects:
            sums = members @ self.z.reshape(n_units, -1)
            means = (sums / np.maximum(counts, 1)[:, None]).reshape(-1, *self.z.shape[1:])
            scatter = _products(self.z - means[labels]).sum(axis=0, keepdims=True)
        else:
            means = np.zeros((self.n_groups, *self.z.shape[1:]))
            sums = members @ _products(self.z).reshape(n_units, -1)
            scatter = sums.reshape(-1, n_variables, n_variables)
        level = counts @ np.square(means[:, -1]).sum(axis=1)
        tolerance = 1e-12 * scatter[:, -1, -1].sum() + 1e-28 * level
        return _State(labels, counts, means, scatter, float(residual(scatter).sum()), tolerance)

    def losses(self, effects: FloatArray, weights: FloatArray) -> FloatArray:
        """Units × groups."""
        residuals = weights @ self.z - effects
        return np.einsum("igt,igt->ig", residuals, residuals)

    def move_costs(self, state: _State, watched: IntArray) -> FloatArray:
        """The exact change in the objective if a watched unit alone moved, units × groups."""
        z, own, rows = self.z[watched], state.labels[watched], np.arange(len(watched))
        counts = state.counts[:, None, None]
        if self.time_effects:
            products = _products(z[:, None] - state.means)
            leaving = (counts / np.maximum(counts - 1, 1))[own] * products[rows, own]
            joining = counts / (counts + 1) * products
            costs = residual((state.scatter - leaving)[:, None] + joining) - state.objective
        else:
            products, now = _products(z), residual(state.scatter)
            departure = residual(state.scatter[own] - products) - now[own]
            costs = residual(state.scatter + products[:, None]) - now + departure[:, None]
        costs[rows, own] = costs[state.counts[own] < 2] = np.inf
        return costs

    def settle(self, state: _State, watched: IntArray | None = None) -> _State:
        watched = np.arange(len(self.z)) if watched is None else watched
        size = len(watched)
        for _ in range(_MOST_STEPS):
            costs = self.move_costs(state, watched)
            targets, cost = costs.argmin(axis=1), costs.min(axis=1)
            movers = np.flatnonzero(cost < -state.tolerance)
            if size >= _LEAST_TO_NARROW and 0 < len(movers) * _FEW_MOVERS <= size:
                limit = np.partition(cost, size // _BORDER)[size // _BORDER]
                moved = self.settle(state, watched[cost < limit])
            else:
                movers = movers[cost[movers].argsort(kind="stable")]
                moved = self.move_together(state, watched[movers], targets[movers])
            if moved is state:
                break
            state = moved
        return state

    def move_together(self, state: _State, movers: IntArray, targets: IntArray) -> _State:
        """Make all the moves, or failing that the first half of them, and so on."""
        count = len(movers)
        while count:
            labels = state.labels.copy()
            labels[movers[:count]] = targets[:count]
            trial = self.summarise(labels)
            if trial.counts.all() and trial.improves_on(state, margin=0.5):
                return trial
            count //= 2
        return state

    def assign(self, effects: FloatArray, weights: FloatArray) -> _State:
        losses = self.losses(effects, weights)
        labels, loss = losses.argmin(axis=1), losses.min(axis=1)
        for empty in np.flatnonzero(np.bincount(labels, minlength=self.n_groups) == 0):
            labels[np.where(np.bincount(labels)[labels] > 1, loss, -1).argmax()] = empty
        return self.summarise(labels)

    def found_group(
        self, unit: int, group: int, effects: FloatArray, weights: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The curves, with that of `group` replaced by one that fits `unit`."""
        z, effects, weights = self.z[unit], effects.copy(), weights.copy()
        if self.time_effects:
            effects[group] = weights[group] @ z
        else:
            weights[group] = residual_weights(_products(z) + np.eye(len(z)))
        return effects, weights

    def search(self, draws: FloatArray, patience: int) -> _State:
        n_units, _, n_periods = self.z.shape
        effects = np.zeros((self.n_groups, n_periods))
        weights = np.tile([*(2 * draws[0, 2:] - 1), 1], (self.n_groups, 1))
        effects, weights = self.found_group(_draw_index(n_units, draws[0, 1]), 0, effects, weights)
        for g in range(1, self.n_groups):
            unit = _draw_unit(self.losses(effects[:g], weights[:g]).min(axis=1), draws[g, 1])
            effects, weights = self.found_group(unit, g, effects, weights)
        best, failures = self.settle(self.assign(effects, weights)), 0
        for step, draw in enumerate(draws[self.n_groups :], self.n_groups):
            if failures >= patience:
                break
            curves = best.curves()
            unit = _draw_unit(self.losses(*curves).min(axis=1), draw[1])
            if step % 2 and self.time_effects:
                curves = best.curves(shake=np.append(4 * draw[2:] - 2, 0))
            curves = self.found_group(unit, _draw_index(self.n_groups, draw[0]), *curves)
            trial = self.settle(self.assign(*curves))
            best, failures = (trial, 0) if trial.improves_on(best) else (best, failures + 1)
        return best

    def regroup(self, state: _State) -> _State | None:
        """Merge the two closest groups and found one on the worst-fitted unit, if that pays."""
        spare, curves = None, state.curves()
        losses = self.losses(*curves).min(axis=1)
        worst, rare = int(losses.argmax()), _RARE_UNITS + _RARE_SHARE * len(losses)
        least = state.objective + min(state.objective, rare * losses[worst])
        for kept, emptied in itertools.combinations(range(self.n_groups), 2):
            merged = self.summarise(np.where(state.labels == emptied, kept, state.labels))
            if merged.objective < least:
                least, spare, curves = merged.objective, emptied, merged.curves()
        if spare is None:
            return None
        trial = self.assign(*self.found_group(worst, spare, *curves))
        return trial if trial.improves_on(state) else None
