"""Direct forecasts from lags of the outcome and of the donors' factors."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_choice, check_integer
from .._errors import InputError
from .._messages import advise, named
from .._types import FloatArray, IntArray
from ..kernels.internal import Design, nested_average, orthonormal_basis
from ..panel import Panel
from ._autoregression import lagged
from ._averaging import AVERAGES, averaging_settings
from ._base import Estimator, Model, Traits, least_periods, with_fixed_part
from ._criteria import size_charge
from ._factor import check_factor_counts, most_factors
from ._lasso import Lasso
from ._least_squares import independent_coefficients
from ._sample import Sample, derived, design_of, resolution_of
from ._spectrum import choose_n_factors, compress, principal_axes, projected_blocks, rss_by_rank

_PENALISED = {
    "lasso": Lasso(),
    "elastic_net": Lasso(l1_ratio=0.5),
    "adaptive_lasso": Lasso(weights="adaptive"),
}


@dataclass(frozen=True, kw_only=True)
class FactorAugmented(Estimator):
    """Forecasts each treated period directly from the last untreated ones (Liu 2021, ch. 3).

    The predictors are the latest `lags` values of the outcome and of the donors' principal
    components, so the donors' later outcomes play no part. There are `n_factors` components; by
    default IC_p2 chooses up to `max_factors`. Each horizon has its own regression, with its own
    use of `criterion`: nested models are averaged ("mallows", "jackknife", "leave_h_out", "equal")
    or one is chosen ("aic", "bic"), or all predictors are penalised ("lasso", "elastic_net",
    "adaptive_lasso"). The largest nested model has at most `max_predictors` predictors; by default
    0.6 for each period of the regression.
    """

    lags: int = 1
    criterion: str = "mallows"
    n_factors: int | None = None
    max_factors: int = 8
    max_predictors: int | None = None

    def __post_init__(self) -> None:
        check_integer(self.lags, "lags", low=1, high=2000)
        check_choice(self.criterion, "criterion", (*AVERAGES, "aic", "bic", *_PENALISED))
        check_factor_counts(self.n_factors, self.max_factors)
        if self.max_predictors is not None:
            check_integer(self.max_predictors, "max_predictors")

    def train(self, sample: Sample, periods: IntArray) -> Model:
        origins, predictors = self._predictors(sample, periods)
        times = sample.rows
        # With no earlier history, a training period is taken as given and another interpolated.
        prediction = np.interp(times, times[periods], sample.y[periods])
        latest = np.searchsorted(times[origins], times) - 1
        horizons = np.where(latest >= 0, times - times[origins[latest]], 0)
        coefficients = None
        for horizon in np.unique(horizons[horizons > 0])[::-1].tolist():
            model = self._forecast(sample, periods, origins, predictors, horizon)
            prediction[horizons == horizon] = model.prediction[horizons == horizon]
            coefficients = model.coefficients
        n_factors = predictors.shape[1] // self.lags - 1
        return Model(
            prediction,
            coefficients=coefficients,
            details={"n_factors": n_factors},
            tuned=replace(self, n_factors=n_factors),
        )

    def _predictors(self, sample: Sample, periods: IntArray) -> tuple[IntArray, FloatArray]:
        """The periods with a full history to forecast from, and the predictors at each.

        Those are the outcome's lags and then the factors, lag by lag, all on the outcome's scale.
        """
        if len(periods) < least_periods(self, sample):
            raise self._too_short(sample, periods, 1)
        design, y = design_of(sample, periods, intercept=True), sample.y[periods]
        design = design._replace(basis=orthonormal_basis(design.basis[:, :0], intercept=True))
        axes, singular = principal_axes(compress(projected_blocks(design)))
        n_factors = self.n_factors
        if n_factors is None:
            most = most_factors(self.max_factors, *design.shape)
            n_factors = choose_n_factors(rss_by_rank(singular, most), *design.shape)
        elif n_factors > (most := min(sample.n_donors, len(y) - 1)):
            raise InputError(
                named("n_factors")
                + f" is {n_factors}, but {sample.n_donors} donors and {len(y)} training periods "
                f"allow at most {most}"
            )
        centred = design.project(y)
        series = np.column_stack([centred, np.linalg.norm(centred) * axes[:, :n_factors]])
        history = lagged(sample, periods, series, np.arange(self.lags))
        origins = np.flatnonzero(~np.isnan(history).any(axis=(1, 2)))
        if not origins.size:
            raise self._too_short(sample, periods, 1)
        history = history[origins]
        return origins, np.hstack([history[:, :, 0], history[:, :, 1:].reshape(len(origins), -1)])

    def _forecast(
        self,
        sample: Sample,
        periods: IntArray,
        origins: IntArray,
        predictors: FloatArray,
        horizon: int,
    ) -> Model:
        """The regression on the predictors `horizon` periods earlier, where there are any."""
        earlier = lagged(sample, origins, predictors, np.array([horizon]))[:, 0]
        training = periods[~np.isnan(earlier[periods, 0])]
        if len(training) < 3 + sample.regressors.shape[1]:
            raise self._too_short(sample, periods, horizon)
        if self.criterion in _PENALISED:
            values = np.zeros((sample.rows[-1] + 1, predictors.shape[1]))
            values[sample.rows] = np.nan_to_num(earlier)
            sample = derived(sample, panel=Panel(values), donors=np.arange(predictors.shape[1]))
            return _PENALISED[self.criterion].train(sample, training)

        basis = orthonormal_basis(sample.regressors[training], intercept=True)
        design, y, n = Design(earlier, training, None, basis), sample.y[training], len(training)
        settings = averaging_settings(
            self.criterion if self.criterion in AVERAGES else "equal",
            "data",
            self.max_predictors,
            horizon if self.criterion == "leave_h_out" else None,
            n,
        )
        chosen, _, rss, weights = nested_average(design, y, sample.rows[training], settings)
        if self.criterion not in AVERAGES:
            rss = np.maximum(rss, resolution_of(sample, training) ** 2 + np.finfo(float).tiny)
            sizes = np.arange(len(rss))
            charges = size_charge(self.criterion, sizes, n_periods=n, n_donors=earlier.shape[1])
            chosen = chosen[: np.argmin(n * np.log(rss) + charges)]
            weights = independent_coefficients(
                design.project(design.take(chosen)), design.project(y)
            )
        prediction, _, coefficients = with_fixed_part(
            sample, training, sample.y, earlier[:, chosen] @ weights, intercept=True
        )
        return Model(prediction, coefficients=coefficients)

    def _too_short(self, sample: Sample, periods: IntArray, horizon: int) -> InputError:
        return InputError(
            f"a direct forecast {horizon} periods ahead with {self.lags} lags needs "
            f"{least_periods(self, sample) + horizon - 1} consecutive training periods, which "
            f"these {len(periods)}"
            + advise(
                ' lack; shorten the treated periods with `end=`, or use `method="autoregression"`'
            )
        )

    @property
    def traits(self) -> Traits:
        lags = int(self.lags)
        return Traits(
            name="Factor-augmented forecast",
            lags=lags,
            least_periods=lags + 3,
            has_free_weights=True,
        )
