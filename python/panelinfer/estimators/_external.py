"""Any regressor with scikit-learn's `fit` and `predict`, as an estimator."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_array
from .._errors import InferenceWarning, InputError, warn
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
    # Whether the first training has yet to find out if the regressor is random.
    _is_untried = True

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
        y = sample.y - centred @ on_y
        regressor.fit(x[periods], y[periods])
        name = f"the prediction of {self.traits.name}"
        learnt = check_array(regressor.predict(x.copy()), name, ndim=(1, 2))
        if learnt.shape not in ((len(x),), (len(x), 1)):
            raise InputError(f"{name} has shape {learnt.shape} for {len(x)} periods")
        learnt = learnt.ravel()
        if self._is_untried:
            object.__setattr__(self, "_is_untried", False)
            self._warn_if_random(regressor, x, y, periods)

        prediction, details = learnt + centred @ on_y, {"regressor": regressor}
        weights = _linear_weights(regressor, x, learnt)
        if weights is None:
            return Model(prediction, details=details)
        coefficients = on_y - on_x @ weights
        intercept = (learnt - x @ weights).mean() - extra[periods].mean(axis=0) @ coefficients
        return Model(prediction, weights, float(intercept), coefficients, details)

    def _warn_if_random(self, fitted: Any, x: FloatArray, y: FloatArray, periods: IntArray) -> None:
        """Many models never use their `random_state`, so only a second fit can tell."""
        seeded = copy.deepcopy(self.regressor)
        if not (parts := list(_unseeded_parts(seeded))):
            return
        # With a seed, this fit takes nothing from NumPy's global generator.
        for part in parts:
            object.__setattr__(part, "random_state", 0)
        seeded.fit(x[periods], y[periods])
        # Donors that tie, as in a tree's split, show once each is moved in time by its own step.
        moved = (np.arange(len(x))[:, None] + np.arange(x.shape[1])) % len(x)
        trial = np.vstack([x, np.take_along_axis(x, moved, axis=0)])
        one, other = (np.ravel(each.predict(trial.copy())) for each in (fitted, seeded))
        if abs(one - other).max() > 1e-9 * abs(one).max():
            names = " and ".join(dict.fromkeys(type(part).__name__ for part in parts))
            warn(
                f"{self.traits.name} has no seed, so its effects and p-values change from call to "
                f"call; set the random_state of {names}",
                InferenceWarning,
                of_one_fit=False,
            )

    @property
    def traits(self) -> Traits:
        return Traits(name=type(self.regressor).__name__, has_free_weights=True)


def _unseeded_parts(model: Any) -> Iterator[Any]:
    """The model, and the steps, splitters and models among its settings, that have no seed."""
    if isinstance(model, type):
        return
    if getattr(model, "random_state", 0) is None:
        yield model
    settings = model.get_params(deep=False) if hasattr(model, "get_params") else model
    settings = list(settings.values()) if isinstance(settings, dict) else settings
    for setting in settings if isinstance(settings, list | tuple) else ():
        yield from _unseeded_parts(setting)


def _linear_weights(regressor: Any, x: FloatArray, prediction: FloatArray) -> FloatArray | None:
    """The regressor's `coef_`, if its predictions are indeed a constant plus x·coef_."""
    coef = np.ravel(getattr(regressor, "coef_", ()))
    if coef.shape != x.shape[1:] or coef.dtype.kind != "f":
        return None
    is_linear = np.ptp(prediction - x @ coef) <= 1e-9 * abs(prediction).max()
    return coef.astype(float) if is_linear else None
