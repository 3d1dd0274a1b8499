"""The factor model, with interactive fixed effects when the panel has covariates."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks import check_flag, check_integer
from .._errors import InputError
from .._messages import advise, message_of, named
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, ResidualPath, check_magnitude
from ..panel import require_complete
from ._base import Estimator, Model, Traits, linear_model
from ._interactive import interactive_slopes
from ._least_squares import independent_coefficients, least_squares_path
from ._sample import Sample, design_of
from ._spectrum import (
    choose_n_factors,
    compress,
    donor_products,
    principal_axes,
    projected_blocks,
    rss_by_rank,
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
        axes, singular, slopes = self._factors(sample, periods)
        explained = self._explained(sample, slopes)
        design = design_of(sample, periods, intercept=True)
        target = design.project((sample.y - explained)[periods])
        loadings = independent_coefficients(design.project(axes[periods]), target)
        # A factor is a combination of donors, so the model is one too.
        dual = axes @ (loadings / singular**2)
        blocks = (
            layers[0] - np.tensordot(slopes, layers[1:], 1) for layers in self._blocks(sample)
        )
        weights = donor_products(blocks, dual)
        for slope, values in zip(slopes, self._covariates(sample).values(), strict=True):
            explained -= slope * sample.combine(weights, values)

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

    def residual_path(self, sample: Sample, direction: FloatArray) -> ResidualPath:
        axes, _, slopes = self._factors(sample, np.arange(sample.n_periods))
        # The zero column stands in when there is no factor.
        columns = np.column_stack([axes, np.zeros(sample.n_periods)])
        design = Design(columns, None, None, design_of(sample, intercept=True).basis)
        return least_squares_path(design, sample.y - self._explained(sample, slopes), direction)

    def _factors(self, sample: Sample, periods: IntArray) -> _Factors:
        n_periods, n_donors = sample.n_periods, sample.n_donors
        room = len(periods) - design_of(sample, periods, intercept=True).basis.shape[1] - 1
        if self.n_factors is not None and self.n_factors > max(0, min(room, n_donors)):
            raise InputError(
                named("n_factors")
                + f" is {self.n_factors}, but {n_donors} donors and {len(periods)} training "
                f"periods allow at most {max(0, min(room, n_donors))}"
            )
        self._require_covariates(sample)
        stacked = compress(layers.reshape(-1, layers.shape[2]) for layers in self._blocks(sample))
        outcome, *covariates = stacked.reshape(-1, n_periods, stacked.shape[1])

        most = max(0, min(room, most_factors(self.max_factors, len(periods), n_donors)))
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
        return Traits(name="Factor model", least_periods=2 + (self.n_factors or 0))

    def count_coefficients(self, sample: Sample, model: Model) -> int:
        return 1 + sample.regressors.shape[1] + int(model.details["n_factors"])
