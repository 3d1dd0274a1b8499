"""How far the error in a synthetic control's weights can move its predictions."""

from typing import NamedTuple

import numpy as np

from .._backend import kernel
from .._types import FloatArray
from .reference.inference import prediction as twin


class WeightErrors(NamedTuple):
    """The changes δ in the weights that keep their sum, and take at most `room` from each donor.

    `before` (B) and `after` hold the donors, a row a period. With an `intercept`, it changes by δ₀.
    """

    before: FloatArray
    after: FloatArray
    room: FloatArray
    intercept: bool

    def extremes(self, noise: FloatArray) -> FloatArray:
        """2 × draws × later periods: the least and greatest −(pᵀδ + δ₀) for each row p of `after`.

        Each row g of `noise` allows the changes with ‖Bδ + δ₀ − g‖ ≤ ‖g‖.
        """
        # δ = Σroom·x − room for an x on the simplex.
        atoms, costs = (
            self.room.sum() * donors - (donors @ self.room)[:, None]
            for donors in (self.before, self.after)
        )
        size = abs(noise).max() or 1.0
        atoms, costs, centres = atoms / size, costs / size, noise.T / size
        n_periods, level = len(atoms), np.zeros(len(noise))
        if self.intercept:
            means, level = atoms.mean(axis=0), centres.mean(axis=0)
            atoms, costs, centres = atoms - means, costs - means, centres - level
        if n_periods > atoms.shape[1]:
            # What is outside the donors' span adds the same to both sides.
            basis, atoms = np.linalg.qr(atoms)
            centres = basis.T @ centres
        squared_radii = (centres**2).sum(axis=0) + n_periods * level**2
        least = kernel(twin.least_costs)(
            atoms, np.vstack([-costs, costs]).T, centres, squared_radii, self.intercept / n_periods
        )
        lowest, highest = least[: len(costs)], -least[len(costs) :]
        return size * (np.array([lowest.T, highest.T]) - level[:, None])
