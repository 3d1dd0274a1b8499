"""The fast routes of estimators that are least squares on columns which y does not choose."""

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import rank_set
from ._base import linear_path
from ._downdates import chunks
from ._sample import Sample, design_of, resolution, resolution_of


class FixedColumns:
    """`target` fitted in the pre-period to an intercept, the regressors and `columns`.

    `target` is y less any part that is not fitted. If the columns are collinear, routes give None.
    """

    def __init__(self, sample: Sample, target: FloatArray, columns: FloatArray) -> None:
        design, n_pre = design_of(sample, intercept=True), sample.n_pre
        self._sample, self._gaps = sample, target - target[0]
        self._basis = _orthonormal_before(np.hstack([design.basis, design.project(columns)]), n_pre)
        if self._basis is not None:
            for _ in range(2):
                self._gaps -= self._basis @ (self._gaps[:n_pre] @ self._basis[:n_pre])

    def period_sets(self, min_rank: int) -> list[tuple[FloatArray, int]] | None:
        """Let h weigh the pre-period in a period's prediction. Fitted too, that period keeps
        1/(1 + ‖h‖²) of its gap, and the earlier residuals give way by h times that.
        """
        if (basis := self._basis) is None:
            return None
        sample, n_pre, sets = self._sample, self._sample.n_pre, []
        residuals = np.append(self._gaps[:n_pre], 0.0)
        tolerances = np.hypot(
            resolution_of(sample, slice(n_pre)), resolution(sample.y[None, n_pre:])
        )
        for period, tolerance in enumerate(tolerances.tolist(), n_pre):
            own = basis[period]
            slope = np.append(basis[:n_pre] @ own, -1.0) / (1 + own @ own)
            path = linear_path(residuals - self._gaps[period] * slope, slope)
            sets.append(rank_set(path, min_rank, tolerance))
        return sets

    def predict_subsamples(self, subsamples: IntArray) -> FloatArray | None:
        """Draws × treated periods. NaN for a draw whose periods hardly tell the columns apart."""
        if (basis := self._basis) is None:
            return None
        n_pre, width = self._sample.n_pre, basis.shape[1]
        changes = np.empty((len(subsamples), width))
        for part in chunks(len(subsamples), subsamples.shape[1] * width):
            rows, gaps = basis[subsamples[part]], self._gaps[subsamples[part]]
            # The ridge keeps one singular matrix from failing them all.
            inverses = np.linalg.inv(rows.swapaxes(1, 2) @ rows + 1e-14 * np.eye(width))
            changes[part] = (gaps[:, None] @ rows @ inverses)[:, 0]
            changes[part][abs(inverses).max(axis=(1, 2)) > 1e5] = np.nan
        return (self._sample.y - self._gaps)[n_pre:] + changes @ basis[n_pre:].T


def _orthonormal_before(columns: FloatArray, n_pre: int) -> FloatArray | None:
    """Combinations of the columns that are orthonormal in their first rows, if those allow it."""
    lengths = np.linalg.norm(columns, axis=0)
    if columns.shape[1] > n_pre or not lengths.all():
        return None
    basis, triangle = np.linalg.qr(columns[:n_pre] / lengths)
    if abs(triangle.diagonal()).min() < 1e-6 or abs(inverse := np.linalg.inv(triangle)).max() > 1e6:
        return None
    return np.vstack([basis, columns[n_pre:] / lengths @ inverse])
