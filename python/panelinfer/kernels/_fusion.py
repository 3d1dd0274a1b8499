"""Shrinking each unit's slopes towards a common centre: the convex step of C-Lasso."""

from typing import NamedTuple

import numpy as np

from .._backend import kernel
from .._errors import ConvergenceError, InputError
from .._types import FloatArray
from .reference.groups.fusion import fusion_profile

_FLAT = 1e-12
_MOST_STEPS, _MOST_HALVINGS = 200, 60


class UnitRegressions(NamedTuple):
    """Unit i's excess loss at β is ½·Σ_j curvatures[i, j]·(axes[i, j]·(β − slopes[i]))²."""

    slopes: FloatArray  # units × covariates
    curvatures: FloatArray  # units × covariates
    axes: FloatArray  # units × covariates², an orthonormal axis after another

    @classmethod
    def from_products(cls, products: FloatArray) -> "UnitRegressions":
        """From each unit's mean cross-products of the covariates and, last, the outcome.

        The variables should have a pooled mean square near 1. Slopes that a unit cannot identify
        have no curvature, so they follow the centre.
        """
        values, vectors = np.linalg.eigh(products[:, :-1, :-1])
        values[values <= _FLAT * values[:, -1:] + _FLAT**2] = 0
        along = np.einsum("ikj,ik->ij", vectors, products[:, :-1, -1])
        slopes = np.einsum("ikj,ij->ik", vectors, along / np.where(values > 0, values, np.inf))
        return cls(slopes, 2 * values, vectors.transpose(0, 2, 1).reshape(len(products), -1))

    def fuse(self, pulls: FloatArray, start: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        """Minimise the mean of loss_i(β_i) + pulls_i·‖β_i − α‖ over every β_i and α.

        Returns α, each ‖β_i − α‖ and the minimum. With the β_i solved for, what is left is convex
        and smooth in α, so Newton's method from `start` finishes it.
        """
        if pulls.shape != self.slopes.shape[:1] or start.shape != self.slopes.shape[1:]:
            raise InputError("pulls must be by unit, and start by covariate")
        profile = kernel(fusion_profile)
        centre = start
        distances, value, gradient, hessian = profile(*self, pulls, centre)
        force = np.minimum(pulls, 1).mean()
        for _ in range(_MOST_STEPS):
            size, reach = np.linalg.norm(gradient), 1 + np.linalg.norm(centre)
            if size <= 1e-10 * force + 1e-15 * reach * hessian.trace():
                return centre, distances, value
            # The profile is linear towards a distant unit; damping bounds the step by `reach`.
            damping = size / reach + 1e-14 * hessian.trace()
            step = np.linalg.solve(hessian + damping * np.eye(len(centre)), -gradient)
            for _ in range(_MOST_HALVINGS):
                trial = profile(*self, pulls, centre + step)
                # Near the minimum values differ by rounding, and only the gradient shows progress.
                flatter = trial[1] <= value * (1 + 1e-12) and np.linalg.norm(trial[2]) < size / 2
                if flatter or trial[1] < value + 1e-4 * gradient @ step or trial[2] @ step <= 0:
                    break
                step /= 2
            centre = centre + step
            distances, value, gradient, hessian = trial
        raise ConvergenceError("a C-Lasso sub-problem did not reach its minimum")
