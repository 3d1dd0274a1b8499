"""Synthetic difference in differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, check_magnitude, orthonormal_basis, ridge_simplex
from ._base import Estimator, Model, Traits, as_slice, fixed_part
from ._jobs import Jobs, sample_of
from ._sample import Sample, design_of

# Relative to the donors' outcomes, a noise level this small is rounding error.
_LEAST_NOISE = 1e-14
_TRAITS = Traits(name="Synthetic difference in differences", own_interval="sdid_att")


class DoublyWeighted(NamedTuple):
    """Fits by synthetic difference in differences. The last axis of each array is the jobs."""

    prediction: FloatArray
    weights: FloatArray
    time_weights: FloatArray
    intercept: FloatArray
    coefficients: FloatArray


def doubly_weighted(
    sample: Sample,
    n_trained: int,
    targets: FloatArray,
    without: IntArray,
    zetas: FloatArray,
    starts: FloatArray | None = None,
) -> DoublyWeighted:
    """Predict each column of `targets` from the first `n_trained` periods, with its own ζ.

    Job k leaves out the donors at the positions `without[k]`. `starts` are donor weights near the
    solutions, if any are known.
    """
    before = design_of(sample, slice(n_trained), intercept=True)
    weights = ridge_simplex(
        before, targets[:n_trained], n_trained * zetas**2, without_columns=without, starts=starts
    )
    combined, later = np.zeros(targets.shape), np.empty(sample.n_donors)
    first = 0
    for block in design_of(sample, intercept=False).blocks():
        part = slice(first, first := first + block.shape[1])
        combined += block @ weights[part]
        later[part] = block[n_trained:].sum(axis=0) / (sample.n_periods - n_trained)

    # The time weights solve the same problem on the transposed panel, and ignore the target. The
    # paper's ridge, 1e-12 of the noise, is there to break ties, as the kernel does without one.
    constant = orthonormal_basis(np.empty((sample.n_donors, 0)), intercept=True)
    by_donor = Design(sample.panel.values.T, sample.donor_columns, before.rows, constant)
    time_weights = ridge_simplex(
        by_donor, later[:, None], without_rows=without if without.size else None
    )

    gaps = (targets - combined)[:n_trained]
    coefficients = gaps[:0]
    if sample.regressors.shape[1]:
        _, coefficients = fixed_part(sample, np.arange(n_trained), gaps, intercept=True)
        combined += sample.regressors @ coefficients
        gaps = (targets - combined)[:n_trained]
    intercept = (time_weights * gaps).sum(axis=0)
    return DoublyWeighted(combined + intercept, weights, time_weights, intercept, coefficients)


def noise_levels(sample: Sample, n_trained: int, without: IntArray) -> FloatArray:
    """By job, the standard deviation of its donors' first differences; 0 if they are all equal."""
    by_block = []
    for block in design_of(sample, slice(n_trained), intercept=False).blocks():
        check_magnitude(block, "the donors' outcomes")
        mean = (block[-1] - block[0]) / (n_trained - 1)
        steps = block[1:] - block[:-1] - mean
        by_block.append([mean, np.einsum("ij,ij->j", steps, steps), abs(block[0]) + abs(block[-1])])
    means, within, sizes = np.concatenate(by_block, axis=1)
    # Sums over the donors kept: taking a large donor off the total would leave its rounding error.
    kept = np.ones((len(without), sample.n_donors))
    kept[np.arange(len(without))[:, None], without] = 0
    n_kept = sample.n_donors - without.shape[1]
    between = (kept * (means - (kept @ means / n_kept)[:, None]) ** 2).sum(axis=1)
    squares = kept @ within + (n_trained - 1) * between
    levels = np.sqrt(squares / max(1, (n_trained - 1) * n_kept - 1))
    return np.where(levels > _LEAST_NOISE * (kept @ sizes) / n_kept, levels, 0)


@dataclass(frozen=True)
class SyntheticDiD(Estimator):
    """Difference in differences with weights on the donors and on the pre-periods.

    The donors' weights lie on the simplex, with a free intercept and a ridge penalty that follows
    their noise. The `time_weights`, in `details`, pick the pre-periods in which the donors were
    most like their mean after the intervention. Both are found exactly (Arkhangelsky, Athey,
    Hirshberg, Imbens and Wager 2021). `sdid_att` gives the interval: most other procedures would
    train the model on all periods or on scattered ones, which leaves the time weights undefined.
    """

    def train(self, sample: Sample, periods: IntArray) -> Model:
        n_trained, without = _count_trained(sample, periods), np.empty((1, 0), np.intp)
        noise, zeta = self._scales(sample, n_trained, without)
        if not noise[0]:
            raise InputError(
                "synthetic difference in differences scales its penalty by the noise in the "
                f"donors' changes, but their changes over the {n_trained} training periods are "
                "all the same" + advise('; use `method="did"`')
            )
        found = doubly_weighted(sample, n_trained, sample.y[:, None], without, zeta)
        prediction, weights, time_weights, intercept, coefficients = (v[..., 0] for v in found)
        scales = {"noise_level": float(noise[0]), "zeta": float(zeta[0])}
        times = sample.panel.times[as_slice(sample.rows[:n_trained])]
        by_period = pd.Series(time_weights, times, name="time_weight", copy=False)
        details = {**scales, "time_weights": by_period}
        tuned = TunedSyntheticDiD(**scales)
        return Model(prediction, weights, float(intercept), coefficients, details, tuned)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model]:
        models, weights = [], np.empty((0, 0))
        for jobs in batches:
            sample, n_trained = jobs.sample, _count_trained(jobs.sample, jobs.periods)
            noise, zetas = self._scales(sample, n_trained, jobs.without, sample_of(jobs, 0))
            starts = weights if weights.shape[1] == len(jobs) else None
            found = doubly_weighted(sample, n_trained, jobs.targets, jobs.without, zetas, starts)
            prediction, weights = np.where(noise > 0, found.prediction, np.nan), found.weights
            models.append(Model(prediction, weights if jobs.wants_weights else None))
        return models

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        # The ridge holds the donors' weights, however few the periods.
        return 1 + sample.regressors.shape[1]

    def _scales(
        self, sample: Sample, n_trained: int, without: IntArray, job: Sample | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """σ and ζ by job. Every job has as many treated units as `job`, or else the sample."""
        noise, shares = noise_levels(sample, n_trained, without), (job or sample).treated_shares
        # The mean of units with these shares is as noisy as the plain mean of 1/Σshare² of them.
        return noise, noise * ((sample.n_periods - n_trained) / (shares @ shares)) ** 0.25

    @property
    def traits(self) -> Traits:
        return _TRAITS


@dataclass(frozen=True)
class TunedSyntheticDiD(SyntheticDiD):
    """The estimator with the σ and ζ of one fit."""

    noise_level: float
    zeta: float

    def _scales(
        self, sample: Sample, n_trained: int, without: IntArray, job: Sample | None = None
    ) -> tuple[FloatArray, FloatArray]:
        return np.full(len(without), self.noise_level), np.full(len(without), self.zeta)


def _count_trained(sample: Sample, periods: IntArray) -> int:
    """The number of training periods, which must be the sample's first and leave some after."""
    count = len(periods)
    if count == sample.n_periods or (count and periods[-1] != count - 1):
        raise InputError(
            "synthetic difference in differences weights the periods before a start by those after "
            f"it, so it cannot be trained on {'all' if count == sample.n_periods else 'scattered'} "
            "periods" + advise("; use `sdid_att()`")
        )
    if count < 2:
        raise InputError(
            f"synthetic difference in differences needs 2 training periods, but has {count}"
        )
    return count
