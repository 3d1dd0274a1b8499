"""Nuclear-norm completion of one series, by Newton's method on a full decomposition each step."""

import math
from typing import NamedTuple

import numpy as np

from ...._errors import ConvergenceError
from ...._types import FloatArray, IntArray

_LEAST_PENALTY = 1e-10


class _Filling(NamedTuple):
    """The series as filled in, and the left singular vectors and values of the panel with it."""

    series: FloatArray
    vectors: FloatArray
    singular: FloatArray
    along: FloatArray  # the series' products with the vectors

    def objective(self, penalty: float) -> float:
        clipped = np.minimum(self.singular, penalty)
        return float(clipped @ (self.singular - clipped / 2))

    def shares(self, penalty: float) -> FloatArray:
        """What the residual keeps of each singular direction."""
        return penalty / np.maximum(self.singular, penalty)

    def residual(self, penalty: float) -> FloatArray:
        return self.vectors @ (self.shares(penalty) * self.along)


class _Completer:
    def __init__(
        self, panel: FloatArray, y: FloatArray, fixed: FloatArray, periods: IntArray
    ) -> None:
        used: list[int] = []
        for k, column in enumerate(fixed[periods].T):
            distance = abs(np.linalg.qr(fixed[periods][:, [*used, k]])[1][-1, -1])
            if len(used) < len(periods) and distance > 1e-10 * np.linalg.norm(column):
                used.append(k)
        self._panel, self._y, self._fixed, self._periods = panel, y, fixed[:, used], periods
        self._basis, self._triangle = np.linalg.qr(self._fixed[periods])
        unseen = np.setdiff1d(np.arange(len(y)), periods)
        # The solution moves only where the unseen rows and the fixed columns overlap the panel.
        overlap = np.vstack([panel[unseen], self._basis.T @ panel[periods]])
        directions = np.linalg.qr(overlap)[0] if overlap.size else overlap[:, :0]
        self._free = np.zeros((len(y), directions.shape[1]))
        self._free[unseen] = directions[: len(unseen)]
        self._free[periods] = self._basis @ directions[len(unseen) :]
        start = np.zeros(len(y))
        start[periods] = y[periods]
        for _ in range(2):
            start[periods] -= self._basis @ (start[periods] @ self._basis)
        self._length = np.linalg.norm(start) + 1e-4 * np.linalg.norm(y[periods]) + 1e-20
        self._now = self.place(start)

    def place(self, series: FloatArray) -> _Filling:
        vectors, singular, right = np.linalg.svd(np.column_stack([series, self._panel]), False)
        return _Filling(series, vectors, singular, singular * right[:, 0])

    def solve(self, penalty: float, tolerance: float) -> FloatArray:
        penalty, last_size = max(penalty, _LEAST_PENALTY), 1.0
        for _ in range(1000):
            now, residual = self._now, self._now.residual(penalty)
            gradient = residual @ self._free
            if np.linalg.norm(gradient) <= 1e-14 * np.linalg.norm(residual):
                return now.series
            bound, hessian = self._curvatures(penalty)
            for damping in (0, 1 / 4096, 1 / 256, 1 / 16, 1 / 4, 1):
                values, axes = np.linalg.eigh(damping * bound + (1 - damping) * hessian)
                if values[0] <= 1e-15 * values[-1] and damping < 1:
                    continue
                step = axes @ (gradient @ axes / values)
                series = now.series - self._free @ step
                if not damping:
                    size = float(np.linalg.norm(step) / self._length)
                    if size <= tolerance or last_size <= size <= 1e-7:
                        return series
                    last_size = size
                self._now = self.place(series)
                enough = now.objective(penalty) * (1 + 1e-14) - 0.1 * gradient @ step
                if self._now.objective(penalty) <= enough:
                    break
        raise ConvergenceError("matrix completion did not settle; give a larger penalty")

    def _curvatures(self, penalty: float) -> tuple[FloatArray, FloatArray]:
        """That of a quadratic bound on the objective, and the Hessian."""
        _, vectors, singular, along = self._now
        shares, rotated = self._now.shares(penalty), vectors.T @ self._free
        outside = self._free - vectors @ rotated
        # The shares' divided differences over the squared singular values, and over 0 beyond them.
        roots = np.append(singular, 0)
        clipped = np.maximum(roots, penalty)
        gaps = roots[:, None] ** 2 - roots**2
        is_mixed = (roots[:, None] > penalty) != (roots > penalty)
        parts = np.outer(roots > penalty, roots > penalty).astype(float)
        np.divide(clipped[:, None] ** 2 - clipped**2, gaps, out=parts, where=is_mixed)
        bends = -penalty * parts / (np.outer(clipped, clipped) * (clipped[:, None] + clipped))
        own = bends[:, :-1] @ along**2
        inner = np.diag(own[:-1]) + bends[:-1, :-1] * np.outer(along, along)
        bound = (rotated.T * shares) @ rotated + outside.T @ outside
        return bound, bound + rotated.T @ inner @ rotated + own[-1] * outside.T @ outside

    def error(self, series: FloatArray, rows: IntArray) -> float:
        gaps = self._y - series
        coef = np.linalg.solve(self._triangle, gaps[self._periods] @ self._basis)
        return float(((gaps[rows] - self._fixed[rows] @ coef) ** 2).sum())


def _validate(
    panel: FloatArray, y: FloatArray, fixed: FloatArray, periods: IntArray, penalties: FloatArray
) -> int:
    blocks = np.array_split(periods, min(5, len(periods)))
    folds = [_Completer(panel, y, fixed, np.setdiff1d(periods, block)) for block in blocks]
    best, least = 0, math.inf
    for position, penalty in enumerate(penalties.tolist()):
        error = sum(
            fold.error(fold.solve(penalty, 1e-3), block)
            for fold, block in zip(folds, blocks, strict=True)
        )
        if error < (1 - 1e-3) * least:
            best, least = position, error
        elif position >= best + 3:
            break
    return best


def complete_series(
    axes: FloatArray,
    singular: FloatArray,
    y: FloatArray,
    fixed: FloatArray,
    periods: IntArray,
    penalties: FloatArray,
) -> tuple[FloatArray, int, int]:
    """y's low-rank part, the rank of the panel with it, and the position of the penalty used."""
    series = np.zeros(len(y))
    series[periods] = y[periods]
    unit = max(abs(series).max(), singular.max(initial=0)) or 1.0
    problem = axes * (singular / unit), series / unit, fixed, periods
    scaled = np.minimum(penalties, 1e30 * unit) / unit
    chosen = _validate(*problem, scaled) if len(scaled) > 1 else 0
    completer, penalty, above = _Completer(*problem), max(scaled[chosen], _LEAST_PENALTY), 0.01
    while above > 3 * penalty:
        completer.solve(above, 0.01)
        above /= 10
    filled = completer.place(completer.solve(penalty, 1e-10))
    rank = (filled.singular > max(scaled[chosen], 1e-12 * filled.singular[0])).sum()
    return unit * (filled.series - filled.residual(penalty)), int(rank), chosen
