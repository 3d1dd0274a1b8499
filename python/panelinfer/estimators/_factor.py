"""The factor model, with interactive fixed effects when the panel has covariates."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_flag, check_integer
from .._errors import InputError
from .._messages import advise, message_of, named
from .._types import BoolArray, FloatArray, IntArray
from ..kernels.internal import Design, ResidualPath, check_magnitude
from ..panel import require_complete
from ._base import Estimator, Model, Traits, linear_model
from ._downdates import Spectrum, chunks, leading_axes, model_of_duals, no_model, shared_spectrum
from ._fixed_columns import FixedColumns
from ._interactive import interactive_slopes
from ._jobs import Jobs
from ._least_squares import independent_coefficients, least_squares_path
from ._sample import Sample, design_of, weighted_donors
from ._spectrum import (
    choose_n_factors,
    compress,
    donor_products,
    factor_criterion,
    principal_axes,
    projected_blocks,
    rss_by_rank,
    stands_out,
)


def check_factor_counts(n_factors: object, max_factors: object) -> None:
    if n_factors is not None:
        check_integer(n_factors, "n_factors")
    check_integer(max_factors, "max_factors")


def most_factors(max_factors: int, n_periods: int, n_donors: int) -> int:
    """The most that IC_p2 may choose. Near full rank the RSS vanishes, and it would choose that."""
    return min(max_factors, max(1, min(n_periods, n_donors) // 2))


class _Factors(NamedTuple):
    axes: FloatArray  # periods × factors, orthonormal
    singular: FloatArray
    slopes: FloatArray


def _what_factors_depend_on(jobs: Jobs) -> list[object]:
    arrays = jobs.sample.rows, jobs.sample.donor_columns, jobs.sample.regressors, jobs.without
    return [(each.shape, each.tobytes()) for each in arrays]


def _loadings(factors: FloatArray, targets: FloatArray, used: BoolArray) -> FloatArray:
    """For each job, least squares of its target on the first rows of its factors.

    Factors have unit length over all periods. NaN if these periods hardly tell them apart.
    """
    count = factors.shape[1]
    columns = np.hstack([factors, targets[:, None]]).swapaxes(1, 2)
    r = np.asarray(np.linalg.qr(columns, mode="r"))
    triangle = r[:, :count, :count]
    is_solid = abs(triangle.diagonal(axis1=1, axis2=2)) > 1e-6
    inverse = np.linalg.inv(np.where(is_solid[:, None], triangle, np.eye(count)))
    loadings = np.einsum("jfg,jg->jf", inverse, r[:, :count, count] * used)
    is_sure = (is_solid == used).all(axis=1) & (abs(inverse).max(axis=(1, 2), initial=0) < 1e3)
    return np.where(is_sure[:, None], loadings, np.nan)


@dataclass(frozen=True, kw_only=True)
class FactorModel(Estimator):
    """Least squares on an intercept and the donors' principal components (Bai 2003, 2009).

    The factors come from the donors in every period, and the loadings from the treated unit's
    training periods. There are `n_factors`; by default Bai and Ng's (2002) IC_p2 chooses up to
    `max_factors`. If the panel has covariates, slopes common to all units are estimated with the
    factors, unless `covariates` is false.
    """

    n_factors: int | None = None
    max_factors: int = 8
    covariates: bool = True

    def __post_init__(self) -> None:
        check_factor_counts(self.n_factors, self.max_factors)
        check_flag(self.covariates, "covariates")

    def train(self, sample: Sample, periods: IntArray) -> Model:
        design = design_of(sample, periods, intercept=True)
        axes, singular, slopes = self._factors(sample, *design.basis.shape)
        explained = self._explained(sample, slopes)
        target = design.project((sample.y - explained)[periods])
        loadings = independent_coefficients(design.project(axes[periods]), target)
        # A factor is a combination of donors, so the model is one too.
        dual = axes @ (loadings / singular**2)
        blocks = (
            layers[0] - np.tensordot(slopes, layers[1:], 1) for layers in self._blocks(sample)
        )
        weights = donor_products(blocks, dual)
        for slope, values in zip(slopes, self._covariates(sample).values(), strict=True):
            explained -= slope * weighted_donors(sample, values, weights)

        scale, n_factors = np.sqrt(sample.n_periods), len(singular)
        numbers = pd.RangeIndex(1, n_factors + 1, name="factor")
        details: dict[str, Any] = {
            "n_factors": n_factors,
            "factors": pd.DataFrame(scale * axes, sample.times, numbers),
            "loadings": pd.Series(loadings / scale, numbers, name="loading"),
        }
        if len(slopes):
            details["slopes"] = pd.Series(slopes, list(self._covariates(sample)), name="slope")
        model = linear_model(
            replace(sample, y=sample.y - explained),
            periods,
            weights,
            details=details,
            tuned=replace(self, n_factors=n_factors),
        )
        return replace(model, prediction=model.prediction + explained)

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        if self._covariates(batches[0].sample):
            return None
        models: list[Model] = []
        # The factors come from every period, so batches that train on fewer may share them.
        for _, alike in itertools.groupby(batches, _what_factors_depend_on):
            first, *_ = related = list(alike)
            spectrum = shared_spectrum(design_of(first.sample, intercept=True), first)
            most = most_factors(self.max_factors, first.sample.n_periods, first.n_donors)
            count = most if self.n_factors is None else self.n_factors
            if spectrum is None or count > min(len(spectrum.singular), first.n_donors):
                models += map(no_model, related)
                continue
            values, vectors = leading_axes(spectrum, first.without, count)
            models += (self._models(jobs, spectrum, values, vectors) for jobs in related)
        return models

    @np.errstate(all="ignore")
    def _models(
        self, jobs: Jobs, spectrum: Spectrum, values: FloatArray, vectors: FloatArray
    ) -> Model:
        """A batch's models, given each job's leading eigenvalues and vectors."""
        sample, periods = jobs.sample, jobs.periods
        design = design_of(sample, periods, intercept=True)
        room = len(periods) - design.basis.shape[1] - 1
        most = self.n_factors
        if most is None:
            most = min(room, most_factors(self.max_factors, len(periods), jobs.n_donors))
        if not 0 <= most <= room:
            return no_model(jobs)
        values, vectors = values[:, :most], vectors[:, :most]
        is_sure, used = np.isfinite(values.sum(axis=1)), np.ones(values.shape, bool)
        if self.n_factors is None:
            whole = (spectrum.singular**2).sum()
            total = whole - (spectrum.removed(jobs.without) ** 2).sum(axis=(1, 2))
            rss = np.column_stack([total, -values]).cumsum(axis=1)
            scores = factor_criterion(rss, sample.n_periods, jobs.n_donors)
            is_sure &= stands_out(scores, 1e-13 * whole / rss[:, -1]) & (rss[:, -1] > 1e-12 * whole)
            used = np.arange(most) < scores.argmin(axis=1)[:, None]

        axes, targets = (
            design.project(spectrum.axes[periods]),
            design.project(jobs.targets[periods]),
        )
        vectors = np.where((used & is_sure[:, None])[..., None], vectors, 0)
        duals = np.empty((len(jobs), axes.shape[1]))
        for part in chunks(len(jobs), (most + 1) * len(periods)):
            loadings = _loadings(vectors[part] @ axes.T, targets.T[part], used[part])
            duals[part] = np.einsum("jf,jfi->ji", loadings / values[part], vectors[part])
        return model_of_duals(jobs, spectrum, duals, targets, is_sure)

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        basis = design_of(sample, intercept=True).basis
        axes, _, slopes = self._factors(sample, *basis.shape)
        # The zero column stands in when there is no factor.
        columns = np.column_stack([axes, np.zeros(sample.n_periods)])
        design = Design(columns, None, None, basis)
        return least_squares_path(design, sample.y - self._explained(sample, slopes), direction)

    def predict_subsamples(self, sample: Sample, subsamples: IntArray) -> FloatArray | None:
        n_fixed = design_of(sample, intercept=True).basis.shape[1]
        axes, _, slopes = self._factors(sample, subsamples.shape[1], n_fixed)
        target = sample.y - self._explained(sample, slopes)
        return FixedColumns(sample, target, axes).predict_subsamples(subsamples)

    def _factors(self, sample: Sample, n_trained: int, n_fixed: int) -> _Factors:
        n_periods, n_donors, room = sample.n_periods, sample.n_donors, n_trained - n_fixed - 1
        if self.n_factors is not None and self.n_factors > max(0, min(room, n_donors)):
            raise InputError(
                named("n_factors")
                + f" is {self.n_factors}, but {n_donors} donors and {n_trained} training "
                f"periods allow at most {max(0, min(room, n_donors))}"
            )
        self._require_covariates(sample)
        stacked = compress(layers.reshape(-1, layers.shape[2]) for layers in self._blocks(sample))
        outcome, *covariates = stacked.reshape(-1, n_periods, stacked.shape[1])

        most = max(0, min(room, most_factors(self.max_factors, n_trained, n_donors)))
        n_factors, slopes = self.n_factors, np.empty(0)
        if covariates:
            counts = range(most + 1) if n_factors is None else [n_factors]
            fits = interactive_slopes(outcome, np.array(covariates), counts)
            best = choose_n_factors(np.array([rss for _, rss in fits]), n_periods, n_donors)
            n_factors, slopes = counts[best], fits[best][0]
            outcome = outcome - np.tensordot(slopes, covariates, 1)
        axes, singular = principal_axes(outcome)
        if n_factors is None:
            n_factors = choose_n_factors(rss_by_rank(singular, most), n_periods, n_donors)
        axes = axes[:, :n_factors]
        # A sign is arbitrary: make each factor's largest value positive.
        axes = axes * np.sign(axes[abs(axes).argmax(axis=0), range(axes.shape[1])])
        return _Factors(axes, singular[:n_factors], slopes)

    def _covariates(self, sample: Sample) -> dict[Hashable, FloatArray]:
        return sample.panel.covariates if self.covariates else {}

    def _require_covariates(self, sample: Sample) -> None:
        for name in self._covariates(sample):
            try:
                require_complete(
                    sample.panel,
                    rows=sample.rows,
                    columns=np.concatenate([sample.treated_columns, sample.donor_columns]),
                    covariate=name,
                )
            except InputError as error:
                raise InputError(
                    message_of(error) + advise("; FactorModel(`covariates=False`) needs none")
                ) from None

    def _blocks(self, sample: Sample) -> Iterator[FloatArray]:
        """The donors' projected outcome and covariates, as variables × periods × some donors."""
        design = design_of(sample, intercept=True)
        layers = [projected_blocks(design)] + [
            projected_blocks(design._replace(matrix=values), f"covariate {name!r}")
            for name, values in self._covariates(sample).items()
        ]
        return map(np.stack, zip(*layers, strict=True))

    def _explained(self, sample: Sample, slopes: FloatArray) -> FloatArray:
        """The part of y that its own covariates account for."""
        total = np.zeros(sample.n_periods)
        for slope, (name, values) in zip(slopes, self._covariates(sample).items(), strict=True):
            own = values[sample.rows[:, None], sample.treated_columns] @ sample.treated_shares
            check_magnitude(own, f"covariate {name!r}")
            total += slope * own
        return total

    @property
    def traits(self) -> Traits:
        return Traits(
            name="Factor model", least_periods=2 + (self.n_factors or 0), has_free_weights=True
        )

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        return 1 + sample.regressors.shape[1] + int(model.details["n_factors"])
