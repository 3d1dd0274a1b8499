"""Least squares on the simplex with a ridge penalty, solved one job at a time."""

import numpy as np

from ...._errors import ConvergenceError
from ...._types import FloatArray, IntArray
from ..._design import Design
from .simplex import constrained_fit

# As a share of the data: a distance, or a gain, that may be a tie but for rounding.
_TIED = 1e-11
_MOST_STACKED = 4096


def _on_simplex(scores: FloatArray) -> FloatArray:
    """The nearest point of the simplex."""
    scores = scores - scores.max()
    thresholds = (np.cumsum(np.sort(scores)[::-1]) - 1) / np.arange(1, len(scores) + 1)
    return np.maximum(scores - thresholds.max(), 0)


def _by_newton(x: FloatArray, y: FloatArray, ridge: float) -> FloatArray | None:
    """w = Π(xᵀv), where y − x·w = ridge·v. With no ridge, x must have orthonormal rows."""

    def objective(v: FloatArray, w: FloatArray) -> float:
        return float(v @ (y - ridge / 2 * v - x @ w) + w @ w / 2)

    dual, weights, was_exact = np.zeros(len(y)), np.full(x.shape[1], 1 / x.shape[1]), False
    for _ in range(200):
        gradient = y - ridge * dual - x @ weights
        size = np.linalg.norm(gradient)
        if not ridge and size <= 1e-13:
            return weights
        held = x[:, weights > 0]
        held -= held.mean(axis=1, keepdims=True)
        damping = ridge or 1e-13 + 1e-4 * size
        try:
            step = np.linalg.solve(held @ held.T + damping * np.eye(len(y)), gradient)
        except np.linalg.LinAlgError:
            return None
        before, moved = objective(dual, weights), _on_simplex((dual + step) @ x)
        is_exact = ((moved > 0) == (weights > 0))[moved + weights >= 1e-13 * weights.max()].all()
        for _ in range(60):
            has_risen = objective(dual + step, moved) >= before + 1e-4 * gradient @ step
            if is_exact or has_risen or step @ (y - ridge * (dual + step) - x @ moved) >= 0:
                break
            step /= 2
            moved = _on_simplex((dual + step) @ x)
        if ridge and is_exact and was_exact:
            return moved if abs(moved - weights).max() <= 1e-7 else None
        dual, weights, was_exact = dual + step, moved, bool(is_exact)
    return None


def _best(x: FloatArray, y: FloatArray) -> FloatArray:
    return constrained_fit(Design(x, None, None, x[:, :0]), y, "simplex", 1.0)[0]


def _stacked(x: FloatArray, y: FloatArray, ridge: float) -> FloatArray:
    """√ridge·I as further rows, with a target of zero."""
    if (count := x.shape[1]) > _MOST_STACKED:
        raise ConvergenceError("the weights on the simplex did not converge")
    return _best(np.vstack([x, ridge**0.5 * np.eye(count)]), np.append(y, np.zeros(count)))


def _least_norm(x: FloatArray, y: FloatArray, level: float) -> FloatArray:
    """Of the weights that fit best, those of least norm. `level` is the data's size, unshifted."""
    weights, lengths = _best(x, y), np.linalg.norm(x, axis=0)
    residual = y - x @ weights
    gains, misfit, size = residual @ x, np.linalg.norm(residual), level + weights @ lengths
    slack = (lengths + size) * (_TIED * misfit + 1e-14 * size)
    tied = (weights > 0) | (misfit <= _TIED * size) | (gains >= weights @ gains - slack)
    count, face = np.count_nonzero(tied), x[:, tied]
    if count == np.count_nonzero(weights) == 1:
        return weights
    # The sum and the fitted values fix the weights' coordinates along these rows.
    _, singular, rows = np.linalg.svd(face - face.mean(axis=1, keepdims=True), full_matrices=False)
    rows = rows[singular > _TIED * (level + np.linalg.norm(face))]
    if len(rows) + 1 < count:
        fixed = rows @ weights[tied]
        if (least := _by_newton(rows, fixed, 0)) is None:
            least = _stacked(rows, fixed, 1e-13)
        weights[tied] = np.where(least > 1e-13, least, 0)
    return weights


def ridge_simplex(
    design: Design,
    targets: FloatArray,
    ridges: FloatArray,
    without_rows: IntArray,
    without_columns: IntArray,
    starts: FloatArray,
) -> FloatArray:
    """Columns × jobs. The answers do not depend on the `starts`, which are not read."""
    cells = design.dense()
    origin = cells[:, [np.argsort(np.linalg.norm(cells, axis=0))[cells.shape[1] // 2]]]
    cells -= origin
    level = float(np.linalg.norm(origin) + np.median(np.linalg.norm(cells, axis=0)))
    targets = np.broadcast_to(design.project(targets) - origin, (len(cells), len(ridges)))
    weights = np.zeros((cells.shape[1], len(ridges)))
    for job, ridge in enumerate(ridges.tolist()):
        kept = np.delete(np.arange(len(weights)), without_columns[job])
        x, y = cells[:, kept] if len(kept) < len(weights) else cells, targets[:, job]
        if without_rows.shape[1]:
            x, y, basis = (np.delete(each, without_rows[job], 0) for each in (x, y, design.basis))
            left, singular, _ = np.linalg.svd(basis, full_matrices=False)
            rest = Design(x, None, None, left[:, singular > 1e-7])
            x, y = rest.project(x), rest.project(y)
        if not ridge:
            weights[kept, job] = _least_norm(x, y, level)
            continue
        found = _by_newton(x, y, ridge) if len(kept) > len(y) else None
        weights[kept, job] = _stacked(x, y, ridge) if found is None else found
    return weights
