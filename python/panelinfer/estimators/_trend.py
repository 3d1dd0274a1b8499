"""The unit-root pretest behind the lasso's `trend` weights (Masini and Medeiros 2021)."""

import numpy as np
import scipy

from .._errors import InputError
from .._messages import advise
from .._types import FloatArray, IntArray

CLASSES = ("stationary", "random walk", "drift")
_MIN_PERIODS = 10


def dickey_fuller(series: FloatArray, lags: int) -> FloatArray:
    """By column, the augmented Dickey-Fuller t statistic with an intercept; -inf if constant."""
    changes = np.diff(series, axis=0)
    n = len(changes) - lags
    lagged = [changes[lags - k : lags - k + n] for k in range(1, lags + 1)]
    columns = [
        values - values.mean(axis=0) for values in (*lagged, series[lags:-1], changes[lags:])
    ]
    floor = 1e-24 * (series**2).sum(axis=0)
    # Gram-Schmidt on every column's regression at once; the last step removes the lagged level.
    for k in range(lags + 1):
        squares = (columns[k] ** 2).sum(axis=0)
        direction = columns[k] / np.sqrt(np.where(squares > floor, squares, np.inf))
        for later in columns[k + 1 :]:
            along = (direction * later).sum(axis=0)
            later -= direction * along
    rss = (columns[-1] ** 2).sum(axis=0)
    statistic = along / np.sqrt(np.maximum(rss, floor + np.finfo(float).tiny) / (n - lags - 2))
    return np.where((changes**2).sum(axis=0) > floor, statistic, -np.inf)


def classify_trends(series: FloatArray) -> IntArray:
    """By column, a position in CLASSES, from two tests at the 5% level."""
    n_changes = len(series) - 1
    if len(series) < _MIN_PERIODS:
        raise InputError(
            advise('`weights="trend"` needs ')
            + f"{_MIN_PERIODS} periods before the intervention for its unit-root test, but there "
            f"are {len(series)}" + advise("; use `weights=\"equal\"` or 'sd'")
        )
    lags = int(n_changes ** (1 / 3) + 1e-9)
    # The response surface of MacKinnon (2010) for a regression with a constant.
    critical = np.polyval([-40.040, -4.234, -2.8903, -2.86154], 1 / (n_changes - lags))
    changes = np.diff(series, axis=0)
    margin = scipy.special.stdtrit(n_changes - 1, 0.975) / np.sqrt(n_changes)
    drifts = abs(changes.mean(axis=0)) > margin * changes.std(axis=0, ddof=1)
    return np.where(dickey_fuller(series, lags) < critical, 0, 1 + drifts)


def trend_weights(series: FloatArray, classes: IntArray) -> FloatArray:
    """1 if stationary, √T0 for a random walk, and the last absolute level with drift."""
    return np.choose(classes, [1.0, np.sqrt(len(series)), abs(series[-1])])
