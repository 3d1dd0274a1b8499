"""What is done about missing cells on request."""

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._messages import LISTED, advise, counted, first_few, quoted
from .._result import label_text
from .._types import BoolArray, FloatArray
from ._calendar import elapsed
from ._parts import Parts


def drop_incomplete(parts: Parts) -> Parts:
    """Without the units that lack an outcome or a covariate in some period."""
    arrays = (parts.values, *parts.covariates.values())
    complete = np.logical_and.reduce([np.isfinite(array).all(axis=0) for array in arrays])
    if complete.all():
        return parts
    if not complete.any():
        fewest = np.logical_and.reduce([np.isfinite(array) for array in arrays]).sum(axis=1)
        raise InputError(
            advise(
                'every unit has a missing cell, so `missing="drop"` would leave none; the period '
                "with the most is "
            )
            + f"{label_text(parts.times[fewest.argmin()])}"
        )
    dropped = parts.units[~complete]
    warn(
        f"dropped {counted(len(dropped), 'unit')} with missing cells, of {len(complete):,}:"
        f" {first_few(map(quoted, dropped), len(dropped))}",
        DataWarning,
    )
    return Parts(
        parts.values.compress(complete, axis=1),
        parts.units[complete],
        parts.times,
        {name: array.compress(complete, axis=1) for name, array in parts.covariates.items()},
        None if parts.adoption is None else parts.adoption[complete],
    )


def interpolate(parts: Parts) -> Parts:
    """Fill gaps between two known values, linearly in time, except in units known to be treated."""
    n_periods, n_units = parts.values.shape
    places = elapsed(parts.times)
    places = (places - places[0]).astype(np.float64)
    donors = np.ones(n_units, dtype=bool) if parts.adoption is None else parts.adoption == n_periods
    named = [("", parts.values)]
    named += [(f" of {quoted(name)}", array) for name, array in parts.covariates.items()]
    for name, array in named:
        filled = _fill(array, places, donors)
        columns, rows = np.nonzero(filled.T)
        if not rows.size:
            continue
        if array is parts.values:
            parts.first_filled = np.where(filled.any(axis=0), filled.argmax(axis=0), n_periods)
        listed = (
            f"{quoted(parts.units[j])} in {label_text(parts.times[i])}"
            for i, j in zip(rows[:LISTED], columns, strict=False)
        )
        left = int(np.isnan(array).sum())
        warn(
            f"interpolated {counted(rows.size, 'cell')}{name}: {first_few(listed, rows.size)}"
            + (f"; {counted(left, 'cell')} could not be filled" if left else ""),
            DataWarning,
        )
    return parts


def _fill(array: FloatArray, places: FloatArray, donors: BoolArray) -> BoolArray:
    gaps = np.isnan(array)
    for j in np.flatnonzero(gaps.any(axis=0) & donors):
        known = np.isfinite(array[:, j])
        if known.any():
            array[gaps[:, j], j] = np.interp(
                places[gaps[:, j]], places[known], array[known, j], left=np.nan, right=np.nan
            )
    return gaps & ~np.isnan(array)
