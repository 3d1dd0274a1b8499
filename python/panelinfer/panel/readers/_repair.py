"""What is done about missing cells on request."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._errors import DataWarning, InputError, warn
from ..._messages import LISTED, advise, counted, first_few, quoted
from ..._result import label_text
from ..._types import BoolArray, FloatArray
from .._locate import locate_span
from .._units import find_unit, with_codes
from ..periods._calendar import elapsed
from ._parts import Parts
from ._settings import Scope


def drop_incomplete(parts: Parts, scope: Scope) -> Parts:
    """Without the units that lack an outcome or a covariate in one of the study's periods."""
    rows = locate_span(parts.times, begin=scope.begin, end=scope.end, skip=scope.skip)
    finite = np.isfinite(parts.values)[rows]
    for array in parts.covariates.values():
        finite &= np.isfinite(array)[rows]
    complete = np.logical_and.reduce(finite)
    units = with_codes(parts.units, parts.unit_codes)
    spared = [j for names in scope.spared if (j := _first_found(units, names)) >= 0]
    if not complete.any():
        worst = label_text(parts.times[rows[finite.sum(axis=1).argmin()]])
        raise InputError(
            advise('every unit has a missing cell, so `missing="drop"` would leave none')
            + f"; the period with the most is {worst}"
            + advise(", and `begin=`, `end=` or `skip=` leave periods out of a study")
        )
    complete[spared] = True
    if complete.all():
        return parts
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
        None if parts.status is None else parts.status[:, complete],
        unit_codes=parts.unit_codes,
    )


def _first_found(units: pd.Index, names: Sequence[str]) -> int:
    return next((j for name in names if (j := find_unit(units, name)) >= 0), -1)


def interpolate(parts: Parts) -> Parts:
    """Fill gaps between two known values, linearly in time, except in units known to be treated."""
    n_units = len(parts.units)
    places = elapsed(parts.times)
    places = (places - places[0]).astype(np.float64)
    donors = np.ones(n_units, dtype=bool) if parts.status is None else parts.status.max(axis=0) < 1
    named = [("", parts.values)]
    named += [(f" of {quoted(name)}", array) for name, array in parts.covariates.items()]
    for name, array in named:
        filled = _fill(array, places, donors)
        columns, rows = np.nonzero(filled.T)
        if not rows.size:
            continue
        if array is parts.values:
            parts.filled = rows, columns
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
