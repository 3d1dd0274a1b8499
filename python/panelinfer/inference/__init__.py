"""Tests, bands and intervals for the effect: one file a procedure."""

from ._conformal import conformal_pvalues, conformal_test
from ._conformal_att import conformal_att
from ._conformal_band import conformal_band
from ._crossfit import crossfit_att
from ._hac import hac_att
from ._leave_one_out import LeaveOneOut, leave_one_out
from ._levels import least_accepted_rank
from ._placebo import PlaceboTest, placebo_in_space, placebo_in_time
from ._resampling import resampling_band, resampling_test
from ._results import Band, Interval, Test, is_of_no_effect
from ._spillover import spillover
from ._spillover_result import Spillover
from ._subsampling import running_att, subsampling_att

__all__ = [
    "Band",
    "Interval",
    "LeaveOneOut",
    "PlaceboTest",
    "Spillover",
    "Test",
    "conformal_att",
    "conformal_band",
    "conformal_pvalues",
    "conformal_test",
    "crossfit_att",
    "hac_att",
    "is_of_no_effect",
    "least_accepted_rank",
    "leave_one_out",
    "placebo_in_space",
    "placebo_in_time",
    "resampling_band",
    "resampling_test",
    "running_att",
    "spillover",
    "subsampling_att",
]
