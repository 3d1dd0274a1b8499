"""The fast route of estimators that are linear in the donors: from jobs to kernels and back."""

from collections.abc import Sequence

import numpy as np

from ..kernels.internal import Design, Round, SparseFits, orthonormal_basis
from ._base import Model, with_fixed_part
from ._jobs import Jobs


def rounds_of(batches: Sequence[Jobs], *, intercept: bool = True) -> tuple[Design, list[Round]]:
    """The donors in every period of any batch, and the batches as the kernels take them."""
    sample = max((jobs.sample for jobs in batches), key=lambda each: each.n_periods)
    donors = Design(
        sample.panel.values, sample.rows, sample.donor_columns, sample.y[:, None][:, :0]
    )
    rounds, has_regressors = [], bool(sample.regressors.shape[1])
    for jobs in batches:
        periods = jobs.periods
        if has_regressors or intercept:
            basis = orthonormal_basis(jobs.sample.regressors[periods], intercept=intercept)
        else:
            basis = sample.regressors[: len(periods)]
        adds_mean_gap = intercept and not has_regressors
        rounds.append(Round(periods, basis, jobs.targets, jobs.without, adds_mean_gap))
    return donors, rounds


def linear_models(
    batches: Sequence[Jobs], solved: Sequence[SparseFits], *, intercept: bool = True
) -> list[Model]:
    """`linear_model` for each batch, given the donors' part in it."""
    models = []
    for jobs, fits in zip(batches, solved, strict=True):
        weights = None
        if jobs.wants_weights:
            weights = np.zeros((jobs.sample.n_donors, len(jobs)))
            weights[fits.support, np.repeat(np.arange(len(jobs)), fits.sizes)] = fits.weights
        # An intercept alone is the kernel's to add.
        if jobs.sample.regressors.shape[1]:
            with_fixed_part(
                jobs.sample, jobs.periods, jobs.targets, fits.combined, intercept=intercept
            )
        models.append(Model(fits.combined, weights))
    return models
