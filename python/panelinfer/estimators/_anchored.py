"""Any estimator, with its last gap carried forward as far as its gaps persist."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import IntArray
from ..kernels.internal import anchor
from ._autoregression import resolve_base
from ._base import Estimator, Model, Traits
from ._jobs import Jobs
from ._protocols import bound, train_many
from ._sample import Sample


@dataclass(frozen=True)
class Anchored(Estimator):
    """Adds ρ^k times the last training gap of `base` to its prediction k periods on.

    `base` is a method as `fit` takes it. ρ is the lag-one coefficient of its training gaps, kept
    within [0, 1], and is `details["persistence"]`. Real gaps drift, so the latest says most about
    the next. In a training period the prediction is one step ahead.
    """

    base: Any = "sc"

    def __post_init__(self) -> None:
        object.__setattr__(self, "base", resolve_base(self.base))

    def train(self, sample: Sample, periods: IntArray) -> Model:
        base = self.base.train(sample, periods)
        prediction = np.array(base.prediction, np.float64)[:, None]
        (persistence,) = anchor(sample.rows, [(periods, sample.y[:, None], prediction)])
        return replace(
            base,
            prediction=prediction[:, 0],
            details={**base.details, "persistence": float(persistence[0])},
            tuned=replace(self, base=base.tuned) if base.tuned else None,
        )

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        if (models := train_many(self.base, batches)) is None:
            return None
        times = max((jobs.sample.rows for jobs in batches), key=len)
        predicted = [
            (jobs.periods, jobs.targets, np.require(model.prediction, np.float64, ["F", "W", "A"]))
            for jobs, model in zip(batches, models, strict=True)
        ]
        anchor(times, predicted)
        return [
            Model(each[-1], model.weights) for each, model in zip(predicted, models, strict=True)
        ]

    def bind_labels(self, sample: Sample) -> Estimator:
        base = bound(self.base, sample)
        return self if base is self.base else replace(self, base=base)

    @property
    def traits(self) -> Traits:
        base = self.base.traits
        # The base's own rule for its scale wins, if it has one.
        until = "step" if base.judged_until == "treated" else base.judged_until
        first, _, rest = base.name.partition(" ")
        name = f"Anchored {first.lower() if first.istitle() else first} {rest}".strip()
        return replace(
            base, name=name, lags=1, is_convex=False, judged_until=until, weights="other"
        )
