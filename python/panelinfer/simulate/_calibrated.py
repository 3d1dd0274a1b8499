"""A design that imitates a real panel."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._checks import check_array, check_integer, check_seed, check_type
from .._errors import InputError
from .._messages import named
from .._types import FloatArray, Seed
from ..panel import Panel, locate_start, locate_units, require_complete
from ._results import Study, treat
from ._series import autoregress, by_rows, check_shape, row_blocks


def calibrated(
    panel: Panel,
    *,
    treated: Any,
    start: Any,
    weights: pd.Series,
    n_factors: int = 4,
    n_pre: int | None = None,
    n_post: int | None = None,
    effect: ArrayLike = 0.0,
    seed: Seed = 0,
) -> Study:
    """A stationary panel with a real one's covariances and persistence.

    This is the first design of Chernozhukov, Wüthrich and Zhu's t-test. The donors, less their mean
    in each period, are fitted by principal components with AR(1) errors, and drawn anew with
    independent normal factors. The treated unit is their weighted sum plus an AR(1) error fitted to
    the real gaps before `start`.

    Args:
        panel: The real panel.
        treated: Its treated unit, or a list of units to average.
        start: Its first treated period.
        weights: The true weights, by donor, such as a fit's. They become units 1, 2, … in order.
        n_factors: The number of principal components.
        n_pre: The number of periods to draw before the intervention; by default, the panel's.
        n_post: The number of treated periods to draw; by default, the panel's.
        effect: The true effect: a number, or one for each treated period.
        seed: An integer or a NumPy generator.
    """
    check_type(panel, "panel", Panel)
    chosen = check_array(check_type(weights, "weights", pd.Series), "weights", ndim=1).copy()
    treated_at = locate_units(panel.units, treated, "treated")
    donors_at = locate_units(panel.units, list(weights.index), "weights")
    if (both := np.intersect1d(treated_at, donors_at)).size:
        raise InputError(named("weights") + f" includes the treated unit {panel.units[both[0]]}")
    require_complete(panel, columns=np.concatenate([treated_at, donors_at]))
    donors, n_real_pre = panel.values[:, donors_at], locate_start(panel.times, start)
    if n_real_pre < 3:
        raise InputError(
            named("start") + f" leaves {n_real_pre} periods before it; calibration needs 3"
        )
    n_factors = check_integer(n_factors, "n_factors", high=min(donors.shape))
    n_pre = n_real_pre if n_pre is None else n_pre
    n_post = len(donors) - n_real_pre if n_post is None else n_post
    n_periods, n_units = check_shape(n_pre, n_post, len(chosen))
    rng = check_seed(seed)

    gaps = (panel.values[:, treated_at].mean(axis=1) - donors @ chosen)[:n_real_pre]
    detrended = donors - donors.mean(axis=1, keepdims=True)
    directions = np.linalg.svd(detrended, full_matrices=False)[2][:n_factors]
    factors = detrended @ directions.T
    fitted = _yule_walker(gaps[:, None]), _yule_walker(detrended - factors @ directions)
    rho, shock_size = np.hstack(fitted)

    values = by_rows((n_periods, n_units), lambda _, shape: shock_size * rng.standard_normal(shape))
    autoregress(values, rho)
    sizes = factors.std(axis=0, ddof=1)
    for rows in row_blocks(n_periods, n_units):
        drawn = rng.standard_normal((rows.stop - rows.start, n_factors)) * sizes
        values[rows, 1:] += drawn @ directions
    values[:, 0] += values[:, 1:] @ chosen
    return treat("calibrated", values, n_pre, effect, weights=chosen)


def _yule_walker(series: FloatArray) -> FloatArray:
    """Two rows: each column's AR(1) coefficient, and the standard deviation of its shocks."""
    centred = series - series.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    rho = (centred[1:] * centred[:-1]).sum(axis=0) / np.where(squares > 0, squares, 1)
    return np.array([rho, np.sqrt(squares * (1 - rho**2) / (len(series) - 2))])
