"""Checking that the cells an analysis needs are there."""

from collections.abc import Hashable, Iterator

import numpy as np

from .._checks import all_finite
from .._errors import InputError
from .._messages import LISTED, advise, counted, first_few, option, quoted
from .._result import index_texts, label_text
from .._types import BoolArray, FloatArray, IntArray
from ._panel import Panel, filled_cells

_BLOCK_CELLS = 1 << 16


def require_complete(
    panel: Panel,
    *,
    n_periods: int | None = None,
    rows: IntArray | None = None,
    columns: IntArray | None = None,
    covariate: Hashable | None = None,
    treated: IntArray | None = None,
) -> None:
    """Raise unless the outcome, or `covariate`, is finite for these units in these periods.

    The periods are the increasing `rows`, or all, as far as they lie among the first `n_periods`.
    The outcomes of the `treated` among the units must also be observed, not interpolated.
    """
    values = (panel.values if covariate is None else panel.covariates[covariate])[:n_periods]
    rows = np.arange(len(values)) if rows is None else rows[: rows.searchsorted(len(values))]
    if not rows.size:
        return
    if treated is not None and (filled := filled_cells(panel)) is not None:
        periods, units = filled
        for k in np.flatnonzero(np.isin(units, treated) & np.isin(periods, rows)):
            raise InputError(
                f"the treated unit {quoted(panel.units[units[k]])} has no outcome in "
                f"{label_text(panel.times[periods[k]])}"
                + advise(
                    ', and `missing="interpolate"` is for donors only: a guess would pass for an '
                    "effect; "
                )
                + _leave_out(panel, np.intersect1d(periods[np.isin(units, treated)], rows), rows)
            )
    # Reading everything in order beats picking out columns, unless they are few.
    is_most = columns is None or 8 * len(columns) > values.shape[1]
    if is_most and all_finite(values[rows[0] : rows[-1] + 1]):
        return
    used = np.arange(values.shape[1]) if columns is None else np.asarray(columns)
    counts = np.zeros(len(used), dtype=np.intp)
    for part, finite in _finite_blocks(values, rows, used):
        counts[part] += len(finite) - finite.sum(axis=0)
    if not counts.any():
        return
    what = "outcome" if covariate is None else f"covariate {quoted(covariate)}"
    faulty = counts > 0
    if treated is not None and (own := faulty & np.isin(used, treated)).any():
        gaps = rows[~np.isfinite(values[np.ix_(rows, used[own])]).all(axis=1)]
        faulty, noun = own, "treated unit"
        advice = "a treated unit needs a value in every period, so " + _leave_out(panel, gaps, rows)
    else:
        noun = "unit"
        advice = advise('read the data with `missing="drop"` to leave such units out')
        if filled_cells(panel) is None:
            advice += advise(', or `missing="interpolate"` to fill gaps between known values')
    cells = (
        f"{quoted(panel.units[j])} in {label_text(panel.times[i])}"
        + ("" if np.isnan(values[i, j]) else f" ({values[i, j]})")
        for j in used[faulty]
        for i in rows[~np.isfinite(values[rows, j])][:LISTED]
    )
    total = counts[faulty].sum()
    raise InputError(
        f"the {what} is missing or infinite in {counted(total, 'cell')} of "
        f"{counted(faulty.sum(), noun)}: {first_few(cells, total)}; " + advice
    )


def _finite_blocks(
    values: FloatArray, rows: IntArray, used: IntArray
) -> Iterator[tuple[slice, BoolArray]]:
    """Which cells of the used columns are finite in these rows, a small block at a time."""
    is_by_column = values.strides[0] < values.strides[1]
    width = max(1, _BLOCK_CELLS // len(values)) if is_by_column else _BLOCK_CELLS // 16
    for left in range(0, len(used), width):
        part = slice(left, left + width)
        height = max(1, _BLOCK_CELLS // len(used[part]))
        for top in range(0, len(rows), height):
            block = rows[top : top + height]
            is_run = block[-1] - block[0] < len(block)
            periods = slice(block[0], block[-1] + 1) if is_run else block[:, None]
            yield part, np.isfinite(values[periods, used[part]])


def _leave_out(panel: Panel, gaps: IntArray, rows: IntArray) -> str:
    """Advice on a study without the `gaps` among its `rows`."""
    if len(gaps) == len(rows):
        return "check the data"
    advice, texts = "leave the gaps out with ", index_texts(panel.times)
    if np.array_equal(gaps, rows[: len(gaps)]):
        return advice + option("begin", texts[rows[len(gaps)]])
    if np.array_equal(gaps, rows[-len(gaps) :]):
        return advice + option("end", texts[rows[-len(gaps) - 1]])
    runs = np.split(gaps, np.flatnonzero(np.diff(gaps) > 1) + 1)
    if len(runs) > LISTED:
        return advice + option("skip")
    ends = (np.unique(run[[0, -1]]) for run in runs)
    return advice + option("skip", ["..".join(texts[i] for i in pair) for pair in ends])
