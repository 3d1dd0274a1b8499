"""Tests, bands and intervals for the effect: one file a procedure."""

from collections.abc import Callable

from ..estimators import Estimator
from ._conformal import conformal_pvalues, conformal_test
from ._conformal_att import conformal_att
from ._conformal_band import conformal_band
from ._crossfit import crossfit_att
from ._few_placebos import FewPlacebos, few_placebos
from ._hac import hac_att
from ._leave_one_out import LeaveOneOut, heaviest_donors, leave_one_out
from ._levels import least_accepted_rank
from ._pairing import for_placebos
from ._placebo import (
    PlaceboTest,
    check_placebo_count,
    in_any_order,
    placebo_in_space,
    placebo_in_time,
    placebo_sets,
)
from ._prediction import prediction_att, prediction_band
from ._reference import Reference
from ._resampling import resampling_band, resampling_test
from ._results import Band, Interval, Test, is_of_no_effect
from ._scaled_placebos import (
    SCALED_PLACEBOS,
    ScaledPlacebos,
    has_enough_placebos,
    placebo_att,
    placebo_band,
    placebo_reference,
    scaled_placebos,
)
from ._scales import floored, forecasts, later_gaps, remembering_scales
from ._sdid import SDID_ERRORS, sdid_att
from ._spillover import spillover
from ._spillover_result import Spillover
from ._studentised import studentised_interval
from ._subsampling import running_att, subsampling_att

__all__ = [
    "PROCEDURES",
    "SCALED_PLACEBOS",
    "SDID_ERRORS",
    "Band",
    "FewPlacebos",
    "Interval",
    "LeaveOneOut",
    "PlaceboTest",
    "Reference",
    "ScaledPlacebos",
    "Spillover",
    "Test",
    "check_placebo_count",
    "conformal_att",
    "conformal_band",
    "conformal_pvalues",
    "conformal_test",
    "crossfit_att",
    "few_placebos",
    "floored",
    "for_placebos",
    "forecasts",
    "hac_att",
    "has_enough_placebos",
    "heaviest_donors",
    "in_any_order",
    "is_of_no_effect",
    "later_gaps",
    "least_accepted_rank",
    "leave_one_out",
    "own_interval",
    "placebo_att",
    "placebo_band",
    "placebo_in_space",
    "placebo_in_time",
    "placebo_reference",
    "placebo_sets",
    "prediction_att",
    "prediction_band",
    "remembering_scales",
    "resampling_band",
    "resampling_test",
    "running_att",
    "scaled_placebos",
    "sdid_att",
    "spillover",
    "studentised_interval",
    "subsampling_att",
]

# The tests, intervals and bands that need nothing but a fit.
PROCEDURES: tuple[Callable[..., object], ...] = (
    *(placebo_att, placebo_band, placebo_in_space),
    *(conformal_att, conformal_band, conformal_test),
    *(resampling_band, resampling_test),
    *(crossfit_att, hac_att, sdid_att, subsampling_att),
    *(prediction_att, prediction_band),
)


def own_interval(estimator: Estimator) -> Callable[..., object] | None:
    """What to run by default on an estimator that conformal inference cannot refit."""
    return next((f for f in PROCEDURES if f.__name__ == estimator.traits.own_interval), None)
