"""Predictors: means of the outcome or a covariate over windows of the pre-period."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._checks import suggestion
from .._errors import InputError
from .._messages import advise, first_few, named, quoted
from .._result import label_text
from .._types import FloatArray, IntArray
from ..panel import locate_end, locate_start
from ._sample import Sample

OUTCOME = "outcome"

# The first and last period, both included. None is that end of the pre-period.
Window: TypeAlias = tuple[Any, Any]
# A variable and its window.
Predictor: TypeAlias = tuple[Hashable, Any, Any]


def check_window(window: object, argument: str) -> Window:
    if window is None:
        return None, None
    if not (isinstance(window, tuple | list) and len(window) == 2 and _are_labels(window)):
        raise InputError(named(argument) + f" must be a pair (first, last), not {window!r}")
    return window[0], window[1]


def check_predictors(predictors: object, argument: str) -> tuple[Predictor, ...]:
    """Each predictor in full, from a name, (name, period) or (name, first, last)."""
    if not isinstance(predictors, list | tuple) or not predictors:
        raise InputError(
            named(argument)
            + f" must be a list such as [('income', 1980, 1988)], not {predictors!r}"
        )
    checked = []
    for predictor in predictors:
        match predictor:
            case str():
                checked.append((predictor, None, None))
            case [variable, period] if _are_labels(predictor):
                checked.append((variable, period, period))
            case [variable, first, last] if _are_labels(predictor):
                checked.append((variable, first, last))
            case _:
                raise InputError(
                    named(argument) + " must each be a name, (name, period) or (name, first, "
                    f"last), not {predictor!r}"
                )
    return tuple(checked)


def _are_labels(items: Iterable[object]) -> bool:
    return all(isinstance(item, Hashable) and type(item) is not range for item in items)


def periods_in(sample: Sample, window: Window, subject: str) -> IntArray:
    """The positions of the sample's periods in a window, which must not leave the pre-period."""
    times, rows, (first, last) = sample.panel.times, sample.rows[: sample.n_pre], window
    begin = rows[0] if first is None else locate_start(times, first, subject + ": the period")
    stop = rows[-1] + 1 if last is None else locate_end(times, last, subject + ": the period")
    treated_from = sample.rows[sample.n_pre] if sample.n_post else rows[-1] + 1
    periods = np.arange(*rows.searchsorted([begin, stop]))
    leaves = begin < rows[0] or max(stop, begin + 1) > treated_from
    if periods.size and not leaves:
        return periods
    ends = times[rows[0]] if first is None else first, times[rows[-1]] if last is None else last
    problem = subject + f": the window {label_text(ends[0])} to {label_text(ends[1])}"
    if not leaves:
        raise InputError(problem + " holds no period of the study")
    raise InputError(
        problem
        + f" leaves the training periods, {label_text(times[rows[0]])} to "
        + f"{label_text(times[rows[-1]])}"
        + advise("; shorten it, or, to test this fit, use `placebo_in_space()`")
    )


class PredictorTable(NamedTuple):
    """A row for each predictor: its name, and its value for the treated unit and each donor."""

    names: list[str]
    treated: FloatArray
    donors: FloatArray


def predictor_table(sample: Sample, predictors: Sequence[Predictor]) -> PredictorTable:
    """A unit's predictor is the mean of the cells that it has in the window."""
    panel, n_treated = sample.panel, len(sample.treated_columns)
    units = np.concatenate([sample.treated_columns, sample.donor_columns])
    variables = [_values_of(sample, variable) for variable, _, _ in predictors]
    # Predictors often share a window, and one that leaves the pre-period is refused at once.
    windows: dict[Window, tuple[IntArray, str]] = {}
    for variable, first, last in predictors:
        if (first, last) not in windows:
            periods = periods_in(sample, (first, last), f"the predictor {quoted(variable)}")
            ends = dict.fromkeys(sample.rows[periods[[0, -1]]].tolist())
            windows[first, last] = periods, " to ".join(label_text(panel.times[k]) for k in ends)
    chosen, spans = zip(*(windows[first, last] for _, first, last in predictors), strict=True)

    parts = zip(variables, chosen, strict=True)
    cells = np.vstack([values[sample.rows[periods, None], units] for values, periods in parts])
    missing, firsts = np.isnan(cells), np.cumsum([0, *map(len, chosen[:-1])])
    cells[missing] = 0
    counts = np.add.reduceat(~missing, firsts, dtype=np.intp)
    with np.errstate(all="ignore"):
        means = np.add.reduceat(cells, firsts) / counts
    for k in np.flatnonzero(~np.isfinite(means).all(axis=1)).tolist():
        is_missing = not counts[k].all()
        faulty = panel.units.take(units[counts[k] == 0 if is_missing else ~np.isfinite(means[k])])
        raise InputError(
            f"the predictor {quoted(predictors[k][0])} "
            f"{'has no value' if is_missing else 'is infinite'} in {spans[k]} for "
            f"{first_few(map(quoted, faulty), len(faulty))}"
            + advise("; choose another window, or other `donors=`")
        )
    names, treated = [], means[:, :n_treated] @ sample.treated_shares
    for k, (variable, _, _) in enumerate(predictors):
        names.append(f"{variable}, {spans[k]}")
        # The sample's own series need not be the panel's: an effect may have been taken out.
        if variable == OUTCOME:
            treated[k] = sample.y[chosen[k]].mean()
    return PredictorTable(names, treated, means[:, n_treated:])


def _values_of(sample: Sample, variable: Hashable) -> FloatArray:
    covariates = sample.panel.covariates
    if variable == OUTCOME:
        if OUTCOME in covariates:
            raise InputError("the predictor 'outcome' is ambiguous: rename that covariate")
        return sample.panel.values
    if variable not in covariates:
        known = [OUTCOME, *covariates]
        raise InputError(
            f"the predictor {quoted(variable)} is none of the panel's variables "
            f"({first_few(map(quoted, known), len(known))})"
            + (suggestion(variable, known) or advise("; read the data with it in `covariates=`"))
        )
    return covariates[variable]
