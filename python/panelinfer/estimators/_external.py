"""Any regressor with scikit-learn's `fit` and `predict`, as an estimator."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_array
from .._errors import InputError
from .._types import FloatArray, IntArray
from ._base import Estimator, Model, Traits, fixed_part
from ._sample import Sample


def is_regressor(method: object) -> bool:
    return all(callable(getattr(method, name, None)) for name in ("fit", "predict"))


def _fresh(regressor: Any) -> Any:
    """A copy; scikit-learn's own forgets any earlier fit, which a warm start would build on."""
    clone = getattr(regressor, "__sklearn_clone__", None)
    return clone() if clone else copy.deepcopy(regressor)


@dataclass(frozen=True, eq=False)
class ExternalRegressor(Estimator):
    """Trains a copy of `regressor` with a row a period and a column a donor."""

    regressor: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "regressor", _fresh(self.regressor))

    def train(self, sample: Sample, periods: IntArray) -> Model:
        x, extra = sample.x, sample.regressors
        # The regressors are taken out of both sides first, so that no penalty can reach them.
        centred = extra - extra[periods].mean(axis=0)
        on_y = fixed_part(sample, periods, sample.y[periods], intercept=True)[1]
        on_x = fixed_part(sample, periods, x[periods], intercept=True)[1]
        if extra.shape[1]:
            x -= centred @ on_x
        regressor = _fresh(self.regressor)
        regressor.fit(x[periods], (sample.y - centred @ on_y)[periods])
        name = f"the prediction of {self.traits.name}"
        learnt = check_array(regressor.predict(x.copy()), name, ndim=(1, 2))
        if learnt.shape not in ((len(x),), (len(x), 1)):
            raise InputError(f"{name} has shape {learnt.shape} for {len(x)} periods")
        learnt = learnt.ravel()

        prediction, details = learnt + centred @ on_y, {"regressor": regressor}
        weights = _linear_weights(regressor, x, learnt)
        if weights is None:
            return Model(prediction, details=details)
        coefficients = on_y - on_x @ weights
        intercept = (learnt - x @ weights).mean() - extra[periods].mean(axis=0) @ coefficients
        return Model(prediction, weights, float(intercept), coefficients, details)

    @property
    def traits(self) -> Traits:
        return Traits(name=type(self.regressor).__name__)


def _linear_weights(regressor: Any, x: FloatArray, prediction: FloatArray) -> FloatArray | None:
    """The regressor's `coef_`, if its predictions are indeed a constant plus x·coef_."""
    coef = np.ravel(getattr(regressor, "coef_", ()))
    if coef.shape != x.shape[1:] or coef.dtype.kind != "f":
        return None
    is_linear = np.ptp(prediction - x @ coef) <= 1e-9 * abs(prediction).max()
    return coef.astype(float) if is_linear else None
