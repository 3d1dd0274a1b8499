"""The interval and p-value of an estimate with a standard error."""

import math
from collections.abc import Mapping
from typing import Any

import scipy

from .._errors import InferenceWarning, warn
from .._messages import advise
from ._levels import settle_zero
from ._results import Interval


def studentised_interval(
    method: str,
    estimate: float,
    se: float,
    *,
    df: float,
    level: float,
    resolution: float,
    details: Mapping[str, Any],
) -> Interval:
    """Refer estimate / se to Student's t, which for infinite `df` is the normal distribution."""
    if se > resolution:
        pvalue = float(2 * scipy.special.stdtr(df, -abs(estimate) / se))
        reach = -se * float(scipy.special.stdtrit(df, (1 - level) / 2))
    else:
        warn(
            advise(
                "the standard error is 0, so the interval is a single point: the data show none "
                "of the noise that it should measure; use `analyze()`"
            ),
            InferenceWarning,
        )
        se, reach, pvalue = 0.0, resolution, float(abs(estimate) <= resolution)
    pieces = settle_zero(((estimate - reach, estimate + reach),), accepted=pvalue > 1 - level)
    shown = {**details, "df": df} if math.isfinite(df) else details
    return Interval(method, estimate, pvalue, level, pieces, se, _details=shown)
