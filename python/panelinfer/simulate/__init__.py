"""Simulated panels with a known truth, from the designs of the papers behind each method."""

from ._calibrated import calibrated
from ._factors import (
    common_factors,
    factor_forecast,
    interactive_effects,
    spillovers,
    weak_donors,
    weighted_donors,
)
from ._groups import three_groups, two_groups
from ._results import GroupStudy, Study
from ._trends import common_trend

__all__ = [
    "GroupStudy",
    "Study",
    "calibrated",
    "common_factors",
    "common_trend",
    "factor_forecast",
    "interactive_effects",
    "spillovers",
    "three_groups",
    "two_groups",
    "weak_donors",
    "weighted_donors",
]
