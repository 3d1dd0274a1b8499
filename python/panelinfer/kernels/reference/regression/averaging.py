"""Averaging over nested least-squares models."""

import numpy as np
import scipy

from ...._types import FloatArray, IntArray
from ..._design import Design
from .forward import forward_steps
from .simplex import constrained_fit


def _ranked(design: Design, y: FloatArray, order: str, wanted: int) -> IntArray:
    if order == "forward":
        return forward_steps(design, y, np.zeros(wanted))[0]
    if order == "given":
        return np.arange(design.shape[1])
    target = design.project(y)
    scores = []
    for x in map(design.project, design.blocks()):
        lengths = np.linalg.norm(x, axis=0) * np.linalg.norm(target)
        scores.append(abs(target @ x) / np.where(lengths > 0, lengths, np.inf))
    # Rounded, so that copies of a column tie.
    return np.argsort(-np.rint(1e11 * np.concatenate(scores)), kind="stable")


def _factorise(
    design: Design, ranked: IntArray, wanted: int
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The first `wanted` columns that earlier ones do not span, and their QR factorisation."""
    while True:
        x = design.project(design.take(ranked[:wanted]))
        q, r = np.linalg.qr(x)
        spanned = abs(r.diagonal()) <= 1e-10 * np.linalg.norm(x, axis=0)
        if not spanned.any():
            return ranked[:wanted], q, r
        ranked = np.delete(ranked, spanned.argmax())


def _mallows_weights(z: FloatArray, variance: float) -> FloatArray:
    pooled = scipy.optimize.isotonic_regression(z**2, increasing=False).x
    shares = np.where(pooled > variance, 1 - variance / np.where(pooled > 0, pooled, 1), 0)
    return -np.diff(np.concatenate([[1], shares, [0]]))


def _left_out_errors(
    directions: FloatArray, residuals: FloatArray, times: IntArray, horizon: int
) -> FloatArray:
    """Rows × identified models. Each model adds a direction, and the last has them all."""
    n_models = residuals.shape[1]
    errors, identified = np.zeros_like(residuals), []
    for row, time in enumerate(times):
        near = np.flatnonzero(abs(times - time) < horizon)
        part = np.vstack([np.zeros(len(near)), directions[near].T])
        hats = np.cumsum(part[:, :, None] * part[:, None, :], axis=0)[-n_models:]
        room, axes = np.linalg.eigh(np.eye(len(near)) - hats)
        count = int(((1 / room.clip(1e-16)).sum(axis=1) < 1e8).sum())
        if count:
            own = axes[:count, row - near[0]] / room[:count]
            errors[row, :count] = np.einsum(
                "mk,mjk,jm->m", own, axes[:count], residuals[near, :count]
            )
            identified.append(count)
    return errors[:, : min(identified, default=1)]


def nested_average(
    design: Design, y: FloatArray, times: IntArray, settings: tuple[str, str, int, int]
) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
    """The columns in order, each model's weight and RSS, and the averaged coefficients."""
    order, criterion, max_columns, horizon = settings
    spare = len(y) - design.basis.shape[1]
    wanted = max(0, min(max_columns, design.shape[1], spare - 1))
    columns, q, r = _factorise(design, _ranked(design, y, order, wanted), wanted)
    target, size = design.project(y), len(columns)
    z = target @ q
    z *= abs(z) > 1e-13 * np.linalg.norm(y)
    residuals = np.column_stack([target, target[:, None] - np.cumsum(q * z, axis=1)])
    rss = (residuals**2).sum(axis=0)

    if size == 0 or criterion == "equal":
        weights = np.full(size + 1, 1 / (size + 1))
    elif criterion == "mallows":
        weights = _mallows_weights(z, rss[-1] / (spare - size))
    else:
        errors = _left_out_errors(np.hstack([design.basis, q]), residuals, times, horizon)
        models = Design(errors, None, None, errors[:, :0])
        weights = np.zeros(size + 1)
        weights[: errors.shape[1]] = constrained_fit(models, 0 * y, "simplex", 1.0)[0]
    shares = np.cumsum(weights[::-1])[::-1][1:]
    return columns, weights, rss, np.linalg.solve(r, shares * z)
