"""Any estimator, with its last gap carried forward as far as its gaps persist."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import FloatArray, IntArray
from ._autoregression import resolve_base
from ._base import Estimator, Model, Traits, as_slice
from ._jobs import Jobs
from ._protocols import bound, train_many
from ._sample import Sample, resolution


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
        prediction, persistence = _anchor(
            sample, periods, sample.y[:, None], base.prediction[:, None]
        )
        return replace(
            base,
            prediction=prediction[:, 0],
            details={**base.details, "persistence": float(persistence[0])},
            tuned=replace(self, base=base.tuned) if base.tuned else None,
        )

    def train_many(self, batches: Sequence[Jobs]) -> list[Model] | None:
        if (models := train_many(self.base, batches)) is None:
            return None
        return [
            replace(
                model,
                prediction=_anchor(jobs.sample, jobs.periods, jobs.targets, model.prediction)[0],
            )
            for jobs, model in zip(batches, models, strict=True)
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


def _anchor(
    sample: Sample, periods: IntArray, y: FloatArray, prediction: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """For each column: the anchored prediction, and ρ. Periods that are skipped count as time."""
    # A row a job, so that picking periods reads memory in order.
    trained, times = as_slice(periods), sample.rows
    gaps = (y[trained] - prediction[trained]).T
    earlier, later = gaps[:, :-1], gaps[:, 1:]
    if not (adjacent := np.diff(times[periods]) == 1).all():
        earlier, later = earlier[:, adjacent], later[:, adjacent]
    squares = np.einsum("jt,jt->j", earlier, earlier)
    # After a perfect fit the gaps are rounding, and hold nothing to carry forward.
    squares[squares <= resolution(y[trained]) ** 2] = np.inf
    persistence = (np.einsum("jt,jt->j", later, earlier) / squares).clip(0, 1)

    latest = np.searchsorted(periods, np.arange(sample.n_periods)) - 1
    # Up to the first training period there is no earlier gap, so its own is taken as given.
    steps = np.where(latest < 0, 0, times - times[periods[latest]])
    carried, others = gaps.take(latest.clip(0), axis=1), np.flatnonzero(steps != 1)
    far = carried[:, others] * persistence[:, None] ** steps[others]
    carried *= persistence[:, None]
    carried[:, others] = far
    carried += prediction.T
    return carried.T, persistence
