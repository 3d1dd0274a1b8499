"""The convex step of C-Lasso, with each unit's slopes solved for; see fusion.hpp."""

import numpy as np

from ...._types import FloatArray

_TINY = 1e-300


def fusion_profile(
    slopes: FloatArray,
    curvatures: FloatArray,
    axes: FloatArray,
    pulls: FloatArray,
    centre: FloatArray,
) -> tuple[FloatArray, float, FloatArray, FloatArray]:
    n_units, size = slopes.shape
    axes = axes.reshape(n_units, size, size)
    gaps = np.einsum("ijk,ik->ij", axes, slopes - centre)
    forces = curvatures * gaps
    excess = np.linalg.norm(forces, axis=1) - pulls
    free = excess > 0

    # A free unit lies at the distance s that makes forces/(curvatures·s + pull) a unit vector.
    curvature, force, pull = curvatures[free], forces[free], pulls[free, None]
    distance = excess[free, None] / curvature.max(axis=1, keepdims=True)
    for _ in range(100):
        inverse = 1 / np.maximum(curvature * distance + pull, _TINY)
        direction, rates = force * inverse, curvature * inverse
        length = np.linalg.norm(direction, axis=1, keepdims=True)
        bend = (rates * direction**2).sum(axis=1, keepdims=True)
        if (length <= 1 + 1e-14).all():
            break
        distance += (length - 1) * length**2 / bend

    distances = np.zeros(n_units)
    distances[free] = distance[:, 0]
    gaps[free] -= distance * direction
    forces[free] = pull * direction
    hessians = curvatures[:, :, None] * np.eye(size)
    turn = rates * direction
    outer = turn[:, :, None] * (turn / bend)[:, None]
    hessians[free] = pull[:, :, None] * (rates[:, :, None] * np.eye(size) - outer)
    return (
        distances,
        float((curvatures * gaps**2).sum() / 2 + pull[:, 0] @ distance[:, 0]) / n_units,
        -np.einsum("ijk,ij->k", axes, forces) / n_units,
        (axes.transpose(0, 2, 1) @ hessians @ axes).mean(axis=0),
    )
