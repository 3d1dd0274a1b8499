"""Ridge regression in the donors' principal axes, for one fit or a batch. Arrays have a job a row.

A job that leaves donors out is the fit to them all, corrected as in `_downdates`.
"""

from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ._base import Model
from ._downdates import (
    Spectrum,
    chunks,
    inverted,
    leading_axes,
    model_of_duals,
    no_model,
    shared_spectrum,
    weighted_products,
)
from ._jobs import Jobs
from ._sample import Sample, design_of
from ._spectrum import LEAST_BY_PRODUCTS, compress, projected_blocks, stands_out

_FINER = [np.linspace(step, -step, 41) for step in (0.25, 0.0125, 0.0)]


class _LeftOut(NamedTuple):
    rows: FloatArray  # jobs × k × axes: the rows of V for the donors left out
    rest: FloatArray  # jobs × k × k: the identity less those rows' products


class _Path(NamedTuple):
    """Targets' `coordinates` on the axes, and their sums of squares `outside` those.

    `spare` is the number of periods less the unpenalised coefficients. Jobs that leave no donor out
    may have `variances` of their own, as jobs × 1 × axes.
    """

    variances: FloatArray
    coordinates: FloatArray
    outside: FloatArray
    spare: int
    left_out: _LeftOut

    def at(self, penalties: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """For jobs × penalties: the RSS, its degrees of freedom, and k amounts t.

        With c the coordinates and L = λ/(D + λ), the residual's coordinates are L·(c + Z·t).
        """
        rows, rest = self.left_out
        singular, own, k = np.sqrt(self.variances), self.coordinates[:, None], rows.shape[1]
        # Jobs × penalties × axes is the one large array, so it is made in place and read twice.
        left = self.variances + penalties[..., None]
        np.divide(penalties[..., None], left, out=left)
        freedom = self.spare - left.shape[2] + left @ np.ones(left.shape[2])
        if not k:
            rss = self.outside[:, None] + (left**2 @ own.swapaxes(1, 2) ** 2)[..., 0]
            return rss, freedom, np.empty((0, *rss.shape))
        sums = weighted_products(left, np.hstack([rows, own * singular]))
        squares = weighted_products(np.square(left, out=left), np.hstack([rows * singular, own]))
        # This is λ times the left-out donors' block of (XᵀX + λ)⁻¹, with no difference taken.
        inverse = inverted(sums[:k, :k] + rest.transpose(1, 2, 0)[..., None])[0] / penalties
        amounts = (inverse * sums[k, :k]).sum(axis=1)
        slopes = 2 * squares[k, :k] + (squares[:k, :k] * amounts).sum(axis=1)
        rss = self.outside[:, None] + squares[k, k] + (amounts * slopes).sum(axis=0)
        return rss, freedom + (inverse * squares[:k, :k]).sum(axis=(0, 1)), amounts

    def duals(self, penalties: FloatArray) -> FloatArray:
        """The coordinates of (X·Xᵀ + λ)⁻¹·y, at a penalty for each job."""
        amounts = self.at(penalties[:, None])[2][..., 0]
        moved = np.einsum("aj,jai->ji", amounts, self.left_out.rows) * np.sqrt(self.variances)
        return (self.coordinates + moved) / (self.variances + penalties[:, None])

    def best_penalty(
        self, largest: FloatArray, least_share: FloatArray | float, slack: FloatArray | None = None
    ) -> tuple[FloatArray, BoolArray]:
        """λ by generalised cross-validation, and whether a relative `slack` could not change it.

        The grid goes by each job's `largest` variance, and a least variance as a share of that.
        """
        # In powers of ten times the largest variance: a coarse grid, then two finer ones.
        lowest = np.reshape(np.log10(least_share) - 6, (-1, 1))
        exponents = np.arange(4, lowest.min(), -0.25) + np.zeros((len(largest), 1))
        best, is_sure = np.zeros(len(largest)), np.ones(len(largest), bool)
        enough = 1 if slack is None else 1 - 1e-9
        for offsets in _FINER:
            rss, freedom, _ = self.at(10**exponents * largest[:, None])
            scores = np.where((freedom >= enough) & (exponents > lowest), rss / freedom**2, np.inf)
            chosen = np.arange(len(largest)), scores.argmin(axis=1)
            if slack is not None:
                is_sure &= stands_out(scores, slack * scores[chosen]) & (freedom[chosen] > 1 + 1e-9)
            best = exponents[chosen]
            exponents, lowest = best[:, None] + offsets, lowest - 1
        return 10**best * largest, is_sure


def gcv_penalty(singular: FloatArray, coordinates: FloatArray, outside: float, spare: int) -> float:
    """λ by generalised cross-validation for one target, which leaves no donor out."""
    nothing = _LeftOut(np.empty((1, 0, len(singular))), np.empty((1, 0, 0)))
    path = _Path(singular**2, coordinates[None], np.array([outside]), spare, nothing)
    return float(path.best_penalty(singular[:1] ** 2, (singular[-1] / singular[0]) ** 2)[0][0])


def _left_out(spectrum: Spectrum, without: IntArray) -> tuple[_LeftOut, FloatArray]:
    """Also, for each job, a lower bound on its least variance as a share of its largest."""
    rows = spectrum.by_donor[without]
    # Where the donors are independent this vanishes, and squaring it squares its rounding error.
    beyond = rows @ spectrum.by_donor.T
    beyond[(*np.indices(without.shape), without)] -= 1
    # Leaving out shrinks a singular value by at most one of these, unless it takes all of it.
    shrunk = np.linalg.svd(beyond, compute_uv=False)
    least = spectrum.singular[-1] * shrunk.min(axis=1, where=shrunk > 1e-12, initial=1)
    return _LeftOut(rows, beyond @ beyond.swapaxes(1, 2)), (least / spectrum.singular[0]) ** 2


@np.errstate(all="ignore")
def ridge_models(jobs: Jobs, penalty: float | None) -> Model:
    """A batch's models at this penalty, or each at its own best."""
    design = design_of(jobs.sample, jobs.periods, intercept=True)
    if (spectrum := shared_spectrum(design, jobs)) is None:
        return no_model(jobs)
    variances, k = spectrum.singular**2, jobs.without.shape[1]
    given = jobs.targets[jobs.periods]
    targets = design.project(given)
    coordinates = targets.T @ spectrum.axes
    outside = ((targets - spectrum.axes @ coordinates.T) ** 2).sum(axis=0)
    spare = len(targets) - design.basis.shape[1]
    if penalty is None:
        largest = leading_axes(spectrum, jobs.without, 1)[0][:, 0]
        slack = np.full(len(jobs), 1e-13)
        if design.basis.shape[1] > 1:
            # Projecting regressors out of a high level leaves noise, which tilts the criterion.
            slack += 1e-17 * np.linalg.norm(given, axis=0) / np.linalg.norm(targets, axis=0)
        # By interlacing, the grid of `train` reaches at least this low.
        reached = 1e-6 * variances[max(0, (variances > 1e-13 * variances[0]).sum() - 1 - k)]
        # Below this share of the largest variance a penalty cannot be scored. Inverting a block of
        # several donors costs digits.
        least = 1e-14 if k > 1 else 1e-22

    duals, is_sure = np.empty_like(coordinates), np.ones(len(jobs), bool)
    for part in chunks(len(jobs), max(max(64, k * k) * len(variances), k * jobs.sample.n_donors)):
        left_out, shares = _left_out(spectrum, jobs.without[part])
        path = _Path(variances, coordinates[part], outside[part], spare, left_out)
        if penalty is None:
            share = max(shares.min(), least)
            penalties, is_clear = path.best_penalty(largest[part], share, slack[part])
            is_sure[part] = is_clear & (penalties > 2 * reached) & (shares > least)
        else:
            penalties = np.full(len(path.outside), penalty)
        duals[part] = path.duals(penalties)
    return model_of_duals(jobs, spectrum, duals, targets, is_sure)


@np.errstate(all="ignore")
def ridge_subsamples(
    sample: Sample, subsamples: IntArray, penalty: float | None
) -> FloatArray | None:
    """Draws × treated periods, from stacks of small decompositions; NaN for a degenerate draw."""
    # Larger draws are quicker alone, and a long, wide panel takes too long to compress.
    is_large = min(sample.n_periods, sample.n_donors) > 512
    if is_large or min(subsamples.shape[1], sample.n_donors) >= LEAST_BY_PRODUCTS:
        return None
    design, n_pre, size = design_of(sample, intercept=True), sample.n_pre, subsamples.shape[1]
    target, fixed = design.project(sample.y), design.basis
    values = np.column_stack([target, compress(projected_blocks(design))])
    predictions, spare = np.full((len(subsamples), sample.n_post), np.nan), size - fixed.shape[1]
    for part in chunks(len(subsamples), max(size, sample.n_post, 64) * values.shape[1]):
        rows, (basis, triangle) = values[subsamples[part]], np.linalg.qr(fixed[subsamples[part]])
        is_sure = abs(triangle.diagonal(axis1=1, axis2=2)).min(axis=1) > 1e-4
        triangle[~is_sure] = np.eye(fixed.shape[1])
        whole = np.einsum("jti,jti->j", rows[..., 1:], rows[..., 1:])
        rows -= basis @ (explained := basis.swapaxes(1, 2) @ rows)
        later = fixed[n_pre:] @ np.linalg.solve(triangle, explained)
        axes, singular, by_donor = np.linalg.svd(rows[..., 1:], full_matrices=False)
        # A value that is neither clearly rounding error nor clear of it would move the grid.
        shares = singular / np.sqrt(whole)[:, None]
        is_sure &= (shares[:, 0] > 1e-3) & ((shares > 1e-6) | (shares < 1e-15)).all(axis=1)
        singular[~(shares > 1e-6)] = 0
        coordinates = (rows[:, None, :, 0] @ axes)[:, 0]
        penalties = np.full(len(rows), penalty, float)
        if penalty is None:
            outside = ((rows[..., 0] - (axes @ coordinates[..., None])[..., 0]) ** 2).sum(axis=1)
            nothing = _LeftOut(np.empty((len(rows), 0, 0)), np.empty((len(rows), 0, 0)))
            path = _Path(singular[:, None] ** 2, coordinates, outside, spare, nothing)
            least = (singular / singular[:, :1]).min(axis=1, where=singular > 0, initial=1)
            penalties = path.best_penalty(singular[:, 0] ** 2, least**2)[0]
        duals = coordinates * singular / (singular**2 + penalties[:, None])
        weights = by_donor.swapaxes(1, 2) @ duals[..., None]
        found = later[..., 0] + ((values[n_pre:, 1:] - later[..., 1:]) @ weights)[..., 0]
        predictions[part][is_sure] = found[is_sure]
    return predictions + (sample.y - target)[n_pre:]
