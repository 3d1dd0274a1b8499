"""Tests that a unit belongs to a latent group. Results are units × groups."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._types import BoolArray, FloatArray, IntArray
from ..distributions.max_distribution import max_tail_against
from ..distributions.qlr import chibar_quantile, chibar_tail, chibar_weights, qlr_statistic
from ..distributions.tails import student_quantile, student_tail

_ROUNDING = 4e-15
_CELLS_PER_BLOCK = 1 << 17


class GroupModel(NamedTuple):
    """Group g predicts time_effects[t, g] + Σ_k covariates[k][t, i]·slopes[t·K + k, g].

    `autocorrelations` has each unit's ρ if its errors are AR(1), and is empty otherwise. If the
    time effects are means over `group_sizes` units, `averaged_in` may give each unit's group. A
    unit is then tested for g as if it had counted towards the mean of g and of no rival.
    """

    outcome: FloatArray
    covariates: tuple[FloatArray, ...]
    time_effects: FloatArray
    slopes: FloatArray
    unit_effects: bool
    jackknife: bool
    autocorrelations: FloatArray = np.empty(0)
    averaged_in: IntArray = np.empty(0, dtype=np.intp)
    group_sizes: FloatArray = np.empty(0)

    def of_units(self, units: slice) -> "GroupModel":
        covariates = tuple(covariate[:, units] for covariate in self.covariates)
        return self._replace(
            outcome=self.outcome[:, units],
            covariates=covariates,
            autocorrelations=self.autocorrelations[units],
            averaged_in=self.averaged_in[units],
        )


class _Block(NamedTuple):
    """Some units' residuals, as units × groups × periods, and what broadcasts against them."""

    residuals: FloatArray
    power: IntArray  # of 2, which they were multiplied by
    magnitude: FloatArray  # the sum of squares that sets their rounding errors
    loadings: FloatArray  # how much a unit's level counts in each period
    shares: FloatArray  # what is left of a residual once the unit counts towards the group's mean


class MembershipTest(NamedTuple):
    """D is divided by `factor` and referred to a law with `df` degrees of freedom."""

    method: str
    df: float
    factor: float
    regularization: float


def membership_included(
    model: GroupModel, test: MembershipTest, tail: float, own: IntArray
) -> BoolArray:
    """Whether each group is the unit's own or has a p-value of at least `tail`."""
    n_groups = model.time_effects.shape[1]
    if test.method == "qlr":
        fewest, most = np.array([0.5, 0.5]), np.append(np.zeros(n_groups - 2), [0.5, 0.5])
        low, high = chibar_quantile(fewest, tail, test.df), chibar_quantile(most, tail, test.df)
    else:
        high = student_quantile(tail / (n_groups - 1), test.df)
        low = student_quantile(tail, test.df) if test.method == "max" else high
    parts = []
    for _, scaled, corr in _tests(model, test):
        included = scaled <= low
        unsure = ~included & (scaled <= high)
        included[unsure] = _pvalues(scaled[unsure], corr[unsure], test, tail) >= tail
        parts.append(included)
    return np.concatenate(parts).reshape(-1, n_groups) | (own[:, None] == np.arange(n_groups))


def membership_statistics(model: GroupModel, test: MembershipTest) -> FloatArray:
    parts = [statistics for statistics, _, _ in _tests(model, test)]
    return np.concatenate(parts).reshape(model.outcome.shape[1], -1)


def membership_pvalues(model: GroupModel, test: MembershipTest) -> FloatArray:
    parts = [_pvalues(scaled, corr, test) for _, scaled, corr in _tests(model, test)]
    return np.concatenate(parts).reshape(model.outcome.shape[1], -1)


def membership_margins(model: GroupModel, own: IntArray) -> FloatArray:
    """The largest studentised mean of (y − m_own)² − (y − m_h)² over the rivals h."""
    parts = []
    for moments, noise in _moment_series(model, rejoins=False):
        statistics, _ = _studentise(moments - moments.swapaxes(1, 2), noise)
        parts.append(_against_rivals(statistics).max(axis=2))
    return np.take_along_axis(np.concatenate(parts), own[:, None], axis=1)[:, 0]


def membership_autocorrelations(model: GroupModel, own: IntArray) -> FloatArray:
    """By unit, Σ e_t·e_(t−1) / Σ e_t² and ‖e‖ under its own group; 0 if e is rounding error."""
    parts = []
    for residuals, power, magnitude, *_ in _residuals(model):
        energy = (residuals**2).sum(axis=2, keepdims=True)
        varies = energy > _ROUNDING**2 * magnitude
        lagged = (residuals[..., 1:] * residuals[..., :-1]).sum(axis=2, keepdims=True)
        found = [lagged / np.where(varies, energy, 1), np.ldexp(np.sqrt(energy), -power)]
        parts.append(varies * np.concatenate(found, axis=2))
    return np.concatenate(parts)[np.arange(len(own)), own]


def membership_moments(model: GroupModel) -> FloatArray:
    """Column i·G + g holds D(g, ·) for unit i, followed by the entries of Ω(g)."""
    parts = [
        np.hstack([moments, _correlations(series).reshape(len(moments), -1)])
        for moments, series in _moments(model)
    ]
    return np.concatenate(parts).T


def _residuals(model: GroupModel) -> Iterator[_Block]:
    n_periods, n_groups = model.time_effects.shape
    slopes = model.slopes.reshape(n_periods, len(model.covariates), n_groups)
    size = max(_CELLS_PER_BLOCK // (n_groups**2 * max(n_periods, n_groups)), 1)
    for first in range(0, model.outcome.shape[1], size):
        block = model.of_units(slice(first, first + size))
        outcome = np.ascontiguousarray(block.outcome.T)[:, None]
        residuals = outcome - model.time_effects.T
        for k, covariate in enumerate(block.covariates):
            residuals -= covariate.T[:, None] * slopes[:, k].T
        largest = np.maximum(abs(residuals), abs(outcome)).max(axis=(1, 2), keepdims=True)
        power = -np.frexp(largest)[1]  # keeps fourth powers in range
        outcome, residuals = np.ldexp(outcome, power), np.ldexp(residuals, power)
        magnitude = (outcome**2).sum(axis=2, keepdims=True)
        loadings, shares = np.ones(outcome.shape), np.ones((1, 1, 1))
        if block.averaged_in.size:
            is_member = (block.averaged_in[:, None] == np.arange(n_groups))[..., None]
            others = model.group_sizes[:, None] - is_member
            shares = np.where(others > 0, others / (others + 1), 1)
            residuals /= np.where(is_member, shares, 1)
        if block.autocorrelations.size:
            rho = block.autocorrelations[:, None, None]
            magnitude += (residuals**2).sum(axis=(1, 2), keepdims=True)
            residuals[..., 1:] -= rho * residuals[..., :-1]
            residuals[..., :1] *= np.sqrt(1 - rho**2)
            loadings[..., :1] = np.sqrt(1 - rho**2) / (1 - rho)
        if model.unit_effects:
            magnitude += (residuals**2).sum(axis=(1, 2), keepdims=True)
            residuals = _without_level(residuals, loadings)
        yield _Block(residuals, power, magnitude, loadings, shares)


def _without_level(series: FloatArray, loadings: FloatArray) -> FloatArray:
    sums = (series * loadings).sum(axis=2, keepdims=True)
    return series - loadings * (sums / (loadings**2).sum(axis=2, keepdims=True))


def _moment_series(
    model: GroupModel, *, rejoins: bool = True
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """By block of units: d as units × g × h × periods, and the most rounding adds to Σ d².

    With `rejoins`, a unit that was left out of the groups' means counts towards that of g.
    """
    for residuals, _, magnitude, loadings, shares in _residuals(model):
        products = functools.partial(_products, shares=shares if rejoins else 1.0)
        moments = products(residuals)
        if model.jackknife:
            halves = []
            for odd in (0, 1):
                cut = [(len(model.outcome) + odd) // 2]
                parts = map(_without_level, np.split(residuals, cut, 2), np.split(loadings, cut, 2))
                halves.append(np.concatenate([*parts], axis=2))
            moments = 2 * moments - (products(halves[0]) + products(halves[1])) / 2
        energy = (residuals**2).sum(axis=2)
        energy = energy[:, :, None] + energy[:, None]
        yield moments, _ROUNDING**2 * (magnitude + energy) * energy + 1e-290


def _demeaned(series: FloatArray) -> FloatArray:
    return series - series.mean(axis=-1, keepdims=True)


def _products(residuals: FloatArray, shares: FloatArray | float) -> FloatArray:
    return residuals[:, :, None] * ((shares * residuals)[:, :, None] - residuals[:, None])


def _against_rivals(pairs: FloatArray) -> FloatArray:
    """Drop h = g from an array of units × g × h × anything."""
    n_units, n_groups, _, *rest = pairs.shape
    return pairs[:, ~np.eye(n_groups, dtype=bool)].reshape(n_units, n_groups, n_groups - 1, *rest)


def _studentise(series: FloatArray, noise: FloatArray) -> tuple[FloatArray, FloatArray]:
    """D, and the centred series scaled to length 1; or to 0, where it has no variance."""
    sums, centred = series.sum(axis=-1), _demeaned(series)
    squares = np.einsum("...t,...t->...", centred, centred)
    varies = squares > noise
    scale = varies / np.sqrt(np.maximum(squares, noise))
    constant = np.where(sums**2 <= series.shape[-1] * noise, 0, np.copysign(np.inf, sums))
    return np.where(varies, sums * scale, constant), centred * scale[..., None]


def _moments(model: GroupModel) -> Iterator[tuple[FloatArray, FloatArray]]:
    """By block of units: D and the scaled series, with a row for each unit and group."""
    for series, noise in _moment_series(model):
        statistics, scaled = _studentise(_against_rivals(series), _against_rivals(noise))
        yield statistics.reshape(-1, statistics.shape[2]), scaled.reshape(-1, *scaled.shape[2:])


def _correlations(scaled: FloatArray, ridge: float | FloatArray = 0) -> FloatArray:
    corr = np.clip(scaled @ scaled.swapaxes(1, 2), -1, 1) / np.reshape(1 + ridge, (-1, 1, 1))
    np.einsum("nii->ni", corr)[:] = 1
    return corr


def _tests(
    model: GroupModel, test: MembershipTest
) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
    """By block: the statistics, the same on the scale of their law, and that law's matrices."""
    for moments, series in _moments(model):
        largest = moments.max(axis=1)
        if test.method == "sns":
            yield largest, largest / test.factor, np.empty((*moments.shape, 0))
            continue
        ridge = np.maximum(test.regularization - np.linalg.det(_correlations(series)), 0)
        corr = _correlations(series, ridge)
        if test.method == "max":
            yield largest, largest / test.factor / np.sqrt(1 + ridge), corr
        else:
            statistics = qlr_statistic(moments, corr) / (1 + ridge)
            yield statistics, statistics / test.factor**2, corr


def _pvalues(
    scaled: FloatArray, corr: FloatArray, test: MembershipTest, level: float = np.nan
) -> FloatArray:
    if test.method == "sns" or not len(scaled):
        return np.minimum(corr.shape[1] * student_tail(scaled, test.df), 1)
    if test.method == "max":
        return max_tail_against(corr, scaled, test.df, level)
    size = max(4096 >> corr.shape[1], 1)
    weights = [chibar_weights(corr[i : i + size]) for i in range(0, len(corr), size)]
    return np.where(scaled > 0, chibar_tail(np.concatenate(weights), scaled, test.df), 1)
