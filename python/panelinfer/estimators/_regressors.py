"""Extra series, such as weekday dummies, that enter a model unpenalised."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._checks import check_array
from .._errors import InputError
from .._messages import named
from .._result import label_text
from .._types import FloatArray, IntArray
from ..kernels.internal import check_magnitude, orthonormal_basis
from ..panel import locate_periods


def align_regressors(
    regressors: Any, times: pd.Index, rows: IntArray
) -> tuple[FloatArray, tuple[Hashable, ...]]:
    """The regressors' values in these `rows` of `times`, and their names.

    A frame is matched to the periods by its index. An array, or a frame with pandas' default
    index, is taken in order: it has a row for each of the panel's periods, or of the study's.
    """
    if regressors is None:
        return np.empty((len(rows), 0)), ()
    if not isinstance(regressors, pd.DataFrame | pd.Series):
        regressors = check_array(regressors, "regressors", ndim=(1, 2), finite=False)
    frame = pd.DataFrame(regressors)
    if not (
        frame.index.equals(pd.RangeIndex(len(frame))) and len(frame) in (len(rows), len(times))
    ):
        frame = frame.iloc[_rows_by_period(frame.index, times, rows)]
    elif len(frame) > len(rows):
        frame = frame.iloc[rows]
    cells = frame.to_numpy(dtype=object)
    cells = np.where(pd.isna(cells), np.nan, cells)
    values = check_array(cells, "regressors", ndim=2, finite=False)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"regressor {frame.columns[column]!r} is missing or infinite in period "
            f"{label_text(times[rows[row]])}"
        )
    for name, column in zip(frame.columns, values.T, strict=True):
        check_magnitude(column, f"regressor {name!r}")
    return values, tuple(frame.columns)


def _rows_by_period(index: pd.Index, times: pd.Index, wanted: IntArray) -> list[int]:
    rows: dict[int, int] = {}
    for row, position in enumerate(locate_periods(times, index, "regressors")):
        if rows.setdefault(position, row) != row and position >= 0:
            raise InputError(
                named("regressors") + f" has two rows for period {label_text(times[position])}"
            )
    for position in wanted.tolist():
        if position not in rows:
            raise InputError(
                named("regressors")
                + f" has no row for period {label_text(times[position])}; index it by period, or "
                f"give {len(wanted)} rows in time order"
            )
    return [rows[position] for position in wanted.tolist()]


def check_identified(values: FloatArray, names: tuple[Hashable, ...], n_pre: int) -> None:
    """Refuse a regressor whose part in the treated periods cannot be learnt before them."""

    def identified(count: int) -> bool:
        before = orthonormal_basis(values[:n_pre, :count], intercept=True)
        return before.shape[1] == orthonormal_basis(values[:, :count], intercept=True).shape[1]

    if names and not identified(len(names)):
        name = next(name for k, name in enumerate(names) if not identified(k + 1))
        raise InputError(
            f"regressor {name!r} is constant, or collinear with the others, before the "
            "intervention but not after it, so its coefficient cannot be estimated"
        )
