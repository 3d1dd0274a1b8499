"""One estimate, one interval and one p-value, by the recipe that does best on real panels."""

from typing import Any

from .._checks import check_level, check_seed
from .._types import Seed
from ..estimators import Fit, fit
from ..inference import (
    FewPlacebos,
    ScaledPlacebos,
    few_placebos,
    has_enough_placebos,
    scaled_placebos,
)
from ..panel import Panel
from ._analysis import Analysis
from ._checks import run_checks

DEFAULT_METHOD = "anchored_blend"


def analyze(
    panel: Panel,
    *,
    treated: Any = None,
    start: Any = None,
    method: Any = None,
    donors: Any = None,
    end: Any = None,
    regressors: Any = None,
    begin: Any = None,
    skip: Any = None,
    exclude_donors: Any = None,
    log: bool = False,
    level: float = 0.9,
    seed: Seed = 0,
) -> Analysis:
    """Estimate an effect, with an interval that holds on real data, and check the study.

    The arguments up to `log` are those of `fit`. By default the estimator is whichever does best
    in the placebo study on real panels, now "anchored_blend". A later release may improve on it,
    so give `method` to pin one. The interval at `level` and the band are those of `placebo_att`
    and `placebo_band`, which draw from `seed` if there are over 999 placebos. With too few units
    to rank, the placebo effects give a t interval instead, and a check says so.
    """
    level, rng = check_level(level), check_seed(seed)
    found = fit(
        panel,
        treated=treated,
        start=start,
        method=DEFAULT_METHOD if method is None else method,
        donors=donors,
        end=end,
        regressors=regressors,
        begin=begin,
        skip=skip,
        exclude_donors=exclude_donors,
        log=log,
    )
    placebos = best_placebos(found, level, rng)
    interval = placebos.interval(level)
    return Analysis(found, interval, placebos.band(level), tuple(run_checks(placebos, interval)))


def best_placebos(found: Fit, level: float, seed: Seed) -> ScaledPlacebos | FewPlacebos:
    """Scaled placebos if there are enough of them to rank at this level."""
    if has_enough_placebos(found.sample.n_donors, len(found.treated), level):
        return scaled_placebos(found, None, seed)
    return few_placebos(found, seed)
