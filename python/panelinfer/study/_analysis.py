"""What `analyze` returns."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._result import Summarised, title_of
from ..estimators import Fit, as_lift
from ..inference import Band, Interval


@dataclass(frozen=True)
class Check:
    """One check of a study: its `name`, whether it `passed`, and the finding as `text`."""

    name: str
    passed: bool
    text: str


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Summarised):
    """A `fit`, the `interval` and p-value for its average effect, its `band`, and the `checks`."""

    fit: Fit
    interval: Interval
    band: Band
    checks: tuple[Check, ...]

    @property
    def effect(self) -> pd.DataFrame:
        """The estimate and its bounds: the `average` by period, the `total`, and any `lift`.

        With `log=True` the average is in logarithms, and the total in the outcome's own units.
        """
        sample, interval = self.fit.sample, self.interval
        average = np.array([interval.estimate, interval.lower, interval.upper])
        rows = {"average": average, "total": average * sample.n_post}
        if sample.is_log:
            # What was observed, less that over the lift.
            with np.errstate(over="ignore"):
                rows["total"] = -np.exp(sample.y[sample.n_pre :]).sum() * np.expm1(-average)
        if self.fit.lift is not None:
            rows["lift"] = np.array([as_lift(self.fit, effect) for effect in average.tolist()])
        return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"])

    def to_frame(self) -> pd.DataFrame:
        """By period: observed, counterfactual, their gap, whether it is treated, and the band."""
        return self.fit.to_frame().join(self.band.to_frame().drop(columns="effect"))

    def _fields(self) -> dict[str, Any]:
        fit, interval = self.fit.to_dict(), self.interval
        return {
            **{name: fit[name] for name in ("method", "treated", "start", "att")},
            **{name: getattr(interval, name) for name in ("lower", "upper", "pvalue", "level")},
            "effect": self.effect.T,
            "checks": [asdict(check) for check in self.checks],
            "interval": interval,
            "band": self.band,
            "fit": fit,
        }

    def _title(self) -> str:
        return title_of(self.fit)
