"""The classifier-Lasso of Su, Shi and Phillips (2016)."""

import numpy as np

from .._errors import ConvergenceError
from .._types import FloatArray, IntArray
from ..kernels._fusion import UnitRegressions
from ..kernels._grouping import GroupingProblem
from ._curves import unit_blocks

_MOST_CYCLES = 1000
_SETTLED = 1e-7


class ClassifierLasso:
    """Minimises mean squared residuals + (λ/N)·Σ_i Π_g ‖β_i − α_g‖.

    Every series is first scaled to a mean square of 1. Otherwise the norms would add slopes that
    are measured in different units, and λ would have a unit that changes with the number of groups.
    """

    def __init__(self, problem: GroupingProblem, penalty: float | None) -> None:
        size = len(problem.series)
        products = np.empty((problem.n_units, size, size))
        for units in unit_blocks(problem.n_units, size * problem.n_periods):
            variables = problem.part(units=units).variables().transpose(2, 0, 1)
            products[units] = variables @ variables.transpose(0, 2, 1) / problem.n_periods
        scales = np.sqrt(products.mean(axis=0).diagonal())
        scales[scales == 0] = 1.0
        products /= np.outer(scales, scales)
        self._units = UnitRegressions.from_products(products)
        self._slope_scales = scales[:-1] / scales[-1]
        self._penalty = 0.5 * problem.n_periods ** (-1 / 3) if penalty is None else penalty

    def classify(self, slopes: FloatArray) -> IntArray:
        """Each unit's group, starting from these slopes (covariates × groups)."""
        centres = slopes.T * self._slope_scales
        distances = np.array([np.linalg.norm(self._units.slopes - c, axis=1) for c in centres])
        for _ in range(_MOST_CYCLES):
            before = centres.copy(), distances.copy()
            for g, centre in enumerate(centres):
                # With the other groups' factors held, the problem in β and α_g is convex.
                pulls = self._penalty * np.delete(distances, g, axis=0).prod(axis=0)
                centres[g], distances[g], _ = self._units.fuse(pulls, centre)
            change = max(np.abs(centres - before[0]).max(), np.abs(distances - before[1]).max())
            if change <= _SETTLED:
                return distances.argmin(axis=0)
        raise ConvergenceError(
            f"C-Lasso with {len(centres)} groups had not settled after {_MOST_CYCLES} cycles; "
            "try another penalty, fewer groups or method='kmeans'"
        )
