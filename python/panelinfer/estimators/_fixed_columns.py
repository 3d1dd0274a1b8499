"""The fast routes of estimators that are least squares on columns which y does not choose."""

from typing import NamedTuple

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import rank_set
from ._base import linear_path
from ._downdates import chunks
from ._sample import Sample, design_of, resolution


class FixedColumns(NamedTuple):
    """The fit to the pre-period, in all periods. `basis` is orthonormal in the pre-period."""

    sample: Sample
    basis: FloatArray
    gaps: FloatArray

    def period_sets(self, min_rank: int) -> list[tuple[FloatArray, int]]:
        """Let h weigh the pre-period in a period's prediction. Fitted too, that period keeps
        1/(1 + ‖h‖²) of its gap, and the earlier residuals give way by h times that.
        """
        n_pre, sets = self.sample.n_pre, []
        residuals = np.append(self.gaps[:n_pre], 0.0)
        later = resolution(self.sample.y[None, n_pre:])
        tolerances = np.hypot(self.sample.resolution(slice(n_pre)), later)
        for period, tolerance in enumerate(tolerances.tolist(), n_pre):
            own = self.basis[period]
            slope = np.append(self.basis[:n_pre] @ own, -1.0) / (1 + own @ own)
            path = linear_path(residuals - self.gaps[period] * slope, slope)
            sets.append(rank_set(path, min_rank, tolerance))
        return sets

    def predict_subsamples(self, subsamples: IntArray) -> FloatArray:
        """Draws × treated periods. NaN for a draw whose periods hardly tell the columns apart."""
        n_pre, width = self.sample.n_pre, self.basis.shape[1]
        changes = np.empty((len(subsamples), width))
        for part in chunks(len(subsamples), subsamples.shape[1] * width):
            rows = self.basis[subsamples[part]]
            # The ridge keeps one singular matrix from failing them all.
            inverses = np.linalg.inv(rows.swapaxes(1, 2) @ rows + 1e-14 * np.eye(width))
            changes[part] = (self.gaps[subsamples[part], None].swapaxes(1, 2) @ rows @ inverses)[
                :, 0
            ]
            changes[part][abs(inverses).max(axis=(1, 2)) > 1e5] = np.nan
        return (self.sample.y - self.gaps)[n_pre:] + changes @ self.basis[n_pre:].T


def fixed_columns(sample: Sample, target: FloatArray, columns: FloatArray) -> FixedColumns | None:
    """For `target` on an intercept, the regressors and `columns`; None if those are collinear."""
    design, n_pre = design_of(sample, intercept=True), sample.n_pre
    columns = np.hstack([design.basis, design.project(columns)])
    lengths = np.linalg.norm(columns, axis=0)
    if columns.shape[1] > n_pre or not lengths.all():
        return None
    basis, triangle = np.linalg.qr(columns[:n_pre] / lengths)
    if abs(triangle.diagonal()).min() < 1e-6 or abs(inverse := np.linalg.inv(triangle)).max() > 1e6:
        return None
    basis, gaps = np.vstack([basis, columns[n_pre:] / lengths @ inverse]), target - target[0]
    for _ in range(2):
        gaps -= basis @ (gaps[:n_pre] @ basis[:n_pre])
    return FixedColumns(sample, basis, gaps)
