"""The mean of the synthetic control and a ridge regression on recent periods."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import FloatArray, IntArray
from ..kernels.internal import refit_blend
from ._base import Estimator, Model, Traits, as_slice
from ._jobs import Jobs
from ._least_squares import independent_coefficients
from ._sample import Sample, derived, design_of
from ._shared_products import rounds_of
from ._spectrum import compress
from ._synthetic import SyntheticControl

# A period's weight falls by e to this power from the last training period to the first.
_DECAY = 5.0
# The penalty on a donor's squared weight, in units of its mean squared step.
_PENALTY = 0.5
# The kernel holds the products of all pairs of donors, for a round on each thread.
_MOST_SHARED_DONORS = 600
_SIMPLEX = SyntheticControl()


@dataclass(frozen=True)
class Blend(Estimator):
    """The mean of the synthetic control and a ridge regression that favours recent periods.

    The first rests on a few donors and the whole pre-period, the second on all donors and the
    latest periods, so their errors partly cancel. The regression has a free intercept. Its periods
    have weights that fall by a factor of e with each fifth of the pre-period, and its penalty on a
    donor's squared weight is half the mean square of that donor's changes.
    """

    def train(self, sample: Sample, periods: IntArray) -> Model:
        simplex, ridge = _SIMPLEX.train(sample, periods), _RecentRidge(sample, periods)
        assert simplex.weights is not None
        assert simplex.coefficients is not None
        weights = ridge.weights(sample.y)
        combined = sample.combine(weights)
        level, coefficients = ridge.fixed_part(sample.y - combined)
        return Model(
            (simplex.prediction + combined + level + sample.regressors @ coefficients) / 2,
            (simplex.weights + weights) / 2,
            float(level) / 2,
            (simplex.coefficients + coefficients) / 2,
        )

    def train_many(self, batches: Sequence[Jobs]) -> list[Model]:
        sample = batches[-1].sample
        is_narrow = sample.n_donors <= min(2 * sample.n_periods + 64, _MOST_SHARED_DONORS)
        if is_narrow and not sample.regressors.shape[1]:
            donors, rounds = rounds_of(batches, intercept=False)
            return list(map(Model, refit_blend(donors, rounds, _DECAY, _PENALTY)))
        models = []
        for jobs, simplex in zip(batches, _SIMPLEX.train_many(batches), strict=True):
            prediction = simplex.prediction
            prediction += _RecentRidge(jobs.sample, jobs.periods).predict(
                jobs.targets, jobs.without
            )
            prediction /= 2
            models.append(Model(prediction))
        return models

    def prepare_residuals(self, sample: Sample) -> Callable[[FloatArray], FloatArray]:
        ridge, none = _RecentRidge(sample, np.arange(sample.n_periods)), np.empty((1, 0), np.intp)

        def residuals(y: FloatArray) -> FloatArray:
            simplex = _SIMPLEX.residuals(derived(sample, y=y))
            return (simplex + y - ridge.predict(y[:, None], none)[:, 0]) / 2

        return residuals

    @property
    def traits(self) -> Traits:
        return Traits(name="Blended synthetic control", judged_until="origin")


class _RecentRidge:
    """Ridge regression with a penalty of 1, on donors that are centred and scaled to suit it."""

    def __init__(self, sample: Sample, periods: IntArray) -> None:
        self._sample, self._trained = sample, as_slice(periods)
        recency = np.exp(_DECAY / len(periods) * np.arange(len(periods)))
        self._recency = recency / recency.sum()
        self._design = design_of(sample, intercept=False)
        blocks = self._blocks()
        self._donors, factors = first = next(blocks)
        self._only_block = [first] if len(factors) == sample.n_donors else None
        if not self._only_block or sample.n_donors > 2 * sample.n_periods:
            # Only the products of the donors' rows matter, so many compress to a few columns.
            self._donors = compress(itertools.chain([self._donors], (block for block, _ in blocks)))
        rooted = np.sqrt(self._recency)[:, None] * self._donors[self._trained]
        self._products = rooted.T @ rooted
        self._products.flat[:: len(self._products) + 1] += 1

    def fixed_part(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Weighted least squares of a series, or columns: the intercept and coefficients."""
        level = self._recency @ values[self._trained]
        regressors = self._sample.regressors[self._trained]
        if not regressors.shape[1]:
            return level, values[:0]
        means, roots = self._recency @ regressors, np.sqrt(self._recency)
        varying = (regressors - means) * (np.ptp(regressors, axis=0) > 0)
        rooted = (roots * (values[self._trained] - level).T).T
        coefficients = independent_coefficients(roots[:, None] * varying, rooted)
        return level - means @ coefficients, coefficients

    def _centred(self, values: FloatArray) -> FloatArray:
        level, coefficients = self.fixed_part(values)
        rest = values - level
        return rest - self._sample.regressors @ coefficients if len(coefficients) else rest

    def _scaled(self, donors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Donors as the regression sees them, and the factors that scaled them."""
        changes = np.diff(donors[self._trained], axis=0)
        steps = np.sqrt(np.einsum("tj,tj->j", changes, changes) * (_PENALTY / max(1, len(changes))))
        factors = 1 / np.where(steps > 0, steps, math.inf)
        scaled = self._centred(donors)
        scaled *= factors
        return scaled, factors

    def _blocks(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        return map(self._scaled, self._design.blocks())

    def _residuals(self, centred: FloatArray) -> FloatArray:
        """In every period, what the regression on all donors leaves of each column."""
        moments = self._donors[self._trained].T @ (self._recency * centred[self._trained].T).T
        return centred - self._donors @ np.linalg.solve(self._products, moments)

    def weights(self, y: FloatArray) -> FloatArray:
        # With a penalty of 1, a donor's weight is its weighted product with the residuals.
        residuals = self._recency * self._residuals(self._centred(y))[self._trained]
        blocks = self._only_block or self._blocks()
        return np.concatenate(
            [residuals @ block[self._trained] * factors for block, factors in blocks]
        )

    def predict(self, targets: FloatArray, without: IntArray) -> FloatArray:
        """Leaving out donors with weights b adds R·P⁻¹·b to the residuals, by Woodbury's identity.

        R holds their own residuals, and P is the identity less their products with those.
        """
        residuals = self._residuals(self._centred(targets))
        if not without.size:
            return targets - residuals
        distinct, places = np.unique(without, return_inverse=True)
        places, left = places.reshape(without.shape), self._scaled(self._design.take(distinct))[0]
        own = self._residuals(left).T[places]
        weighted = (self._recency * left[self._trained].T)[places]
        spare = np.eye(without.shape[1]) - weighted @ own[:, :, self._trained].transpose(0, 2, 1)
        lost = np.linalg.solve(spare, weighted @ residuals.T[:, self._trained, None])
        return targets - residuals - (lost.transpose(0, 2, 1) @ own)[:, 0].T
