"""One singular value decomposition for a batch of jobs that each leave out a few donors.

Let the projected donors be X = U·S·Vᵀ, and D = S². In the coordinates of U, a job has
X·Xᵀ = D − Z·Zᵀ, where Z holds the k donors that it leaves out. By Woodbury's identity, a shifted
inverse of that takes only the inverse of a k × k matrix. Arrays here have a job a row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import BoolArray, FloatArray, IntArray
from ..kernels.internal import Design
from ._base import Model, with_fixed_part
from ._jobs import Jobs
from ._spectrum import is_clear, projected_blocks

# The donors are copied, and their singular vectors are as large again.
_MOST_CELLS = 1 << 22
# The work of a job grows with the square of this.
_MOST_LEFT_OUT = 12
# Cells of the arrays of jobs × shifts × axes, which should stay in the cache.
_CHUNK_CELLS = 1 << 17


class Spectrum(NamedTuple):
    axes: FloatArray  # U
    singular: FloatArray
    by_donor: FloatArray  # V

    def removed(self, without: IntArray) -> FloatArray:
        """Zᵀ for each job."""
        return self.by_donor[without] * self.singular


def shared_spectrum(design: Design, jobs: Jobs) -> Spectrum | None:
    """The design's decomposition, unless the jobs are better done one by one."""
    if (
        len(jobs) < 2
        or jobs.without.shape[1] > _MOST_LEFT_OUT
        or jobs.sample.n_periods * jobs.sample.n_donors > _MOST_CELLS
        or (np.diff(np.sort(jobs.without)) == 0).any()
    ):
        return None
    left, singular, right = np.linalg.svd(np.hstack([*projected_blocks(design)]), False)
    clear = is_clear(singular)
    return Spectrum(left[:, clear], singular[clear], right[clear].T) if clear.any() else None


def chunks(n_jobs: int, cells_of_each: int) -> Iterator[slice]:
    step = max(1, _CHUNK_CELLS // max(1, cells_of_each))
    return (slice(first, first + step) for first in range(0, n_jobs, step))


def weighted_products(weights: FloatArray, rows: FloatArray) -> FloatArray:
    """k × k × jobs × shifts: the products of each job's k `rows`, under each row of `weights`."""
    n_jobs, k, n_axes = rows.shape
    pairs = (rows[:, :, None] * rows[:, None]).reshape(n_jobs, k * k, n_axes)
    return (pairs @ weights.swapaxes(1, 2)).swapaxes(0, 1).reshape(k, k, *weights.shape[:2])


def inverted(matrices: FloatArray) -> tuple[FloatArray, IntArray]:
    """The inverse of symmetric matrices on the first two axes, and their negative eigenvalues.

    LAPACK would take far longer to be called for each, and raise if one of them were singular.
    """
    swept, negatives = matrices.copy(), np.zeros(matrices.shape[2:], np.intp)
    for j in range(len(swept)):
        pivot = swept[j, j].copy()
        negatives += pivot < 0
        ratios = swept[j] / pivot
        swept -= ratios[:, None] * swept[j]
        swept[j], swept[:, j], swept[j, j] = ratios, ratios, -1 / pivot
    return -swept, negatives


@np.errstate(all="ignore")
def leading_axes(spectrum: Spectrum, without: IntArray, count: int) -> tuple[FloatArray, ...]:
    """Each job's `count` largest eigenvalues, and a row of coordinates for each eigenvector.

    An eigenvalue is NaN if it, or its vector, is not certain to be accurate.
    """
    variances, (n_jobs, k) = spectrum.singular**2, without.shape
    values, vectors = np.empty((n_jobs, count)), np.empty((n_jobs, count, len(variances)))
    for part in chunks(n_jobs, max(count, k * k) * len(variances)):
        removed = spectrum.removed(without[part]) / spectrum.singular[0]
        found, vectors[part] = _eigenpairs(variances / variances[0], removed, count)
        values[part] = found * variances[0]
    return values, vectors


def _eigenpairs(variances: FloatArray, removed: FloatArray, count: int) -> tuple[FloatArray, ...]:
    """Bisection between the interlacing variances, and then Rayleigh quotient iteration."""
    (n_jobs, k, _), ranks = removed.shape, np.arange(count)

    def resolve(shifts: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
        """The two inverses in Woodbury's identity, and how many eigenvalues exceed each shift."""
        diagonal = 1 / (variances - shifts[..., None])
        inner = np.eye(k)[..., None, None] - weighted_products(diagonal, removed)
        inner, negatives = inverted(inner)
        return diagonal, inner, np.searchsorted(-variances, -shifts) - negatives

    values = np.tile(variances[:count], (n_jobs, 1))
    vectors = np.tile(np.eye(count, len(variances)), (n_jobs, 1, 1))
    is_settled = np.full(values.shape, not k)
    if k:
        low, high = np.append(variances, np.zeros(k))[ranks + k], values
        for _ in range(9):
            # Off the middle, which may be a pole when variances repeat.
            middle = 0.49 * low + 0.51 * high
            is_above = resolve(middle)[2] > ranks
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        values = (low + high) / 2
        vectors += removed.sum(axis=1, keepdims=True) / (variances - values[..., None])
        for _ in range(6):
            # At an eigenvalue itself there would be no inverse.
            diagonal, inner, _ = resolve(values * (1 + 1e-9))
            along = np.einsum("abjs,jsb->jsa", inner, (diagonal * vectors) @ removed.swapaxes(1, 2))
            solved = diagonal * (vectors + along @ removed)
            solved /= np.copysign(
                _squares(solved) ** 0.5, np.einsum("jsi,jsi->js", solved, vectors)
            )[..., None]
            is_settled, vectors = _squares(solved - vectors) < 1e-22, solved
            values = vectors**2 @ variances - _squares(vectors @ removed.swapaxes(1, 2))
            values = values.clip(low, high)
            if is_settled.all():
                break
        values = vectors**2 @ variances - _squares(vectors @ removed.swapaxes(1, 2))
    # Rounding turns a vector by 1e-16 over the gap to the next eigenvalue: times √value here, but
    # not in a single fit to many donors.
    gaps = 1e-6 * np.sqrt(values) + 1e-8
    is_alone = (resolve(values + gaps)[2] == ranks) & (resolve(values - gaps)[2] == ranks + 1)
    return np.where(is_settled & is_alone & (values > gaps), values, np.nan), vectors


def _squares(vectors: FloatArray) -> FloatArray:
    return np.einsum("...i,...i->...", vectors, vectors)


def model_of_duals(
    jobs: Jobs, spectrum: Spectrum, duals: FloatArray, targets: FloatArray, is_sure: BoolArray
) -> Model:
    """The jobs' models with weights Xᵀ·U·dual. `targets` are projected, a column a job."""
    # An error in X·Xᵀ reaches the prediction multiplied by the dual. With many donors `train` forms
    # that product, and has a digit less.
    reach = spectrum.singular[0] ** 2 * np.linalg.norm(duals, axis=1)
    most = 1e5 if jobs.n_donors > 2 * len(spectrum.axes) else 1e6
    is_sure = is_sure & (reach <= most * np.linalg.norm(targets, axis=0))
    weights = spectrum.by_donor @ np.where(is_sure, (duals * spectrum.singular).T, 0)
    weights[jobs.without.T, np.arange(len(jobs))] = 0
    combined = np.where(is_sure, jobs.sample.x @ weights, np.nan)
    prediction = with_fixed_part(jobs.sample, jobs.periods, jobs.targets, combined, intercept=True)
    return Model(prediction[0], weights if jobs.wants_weights else None)


def no_model(jobs: Jobs) -> Model:
    """Leaves all of a batch to `train`."""
    return Model(np.full((jobs.sample.n_periods, len(jobs)), np.nan))
