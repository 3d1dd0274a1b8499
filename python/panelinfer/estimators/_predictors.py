"""Predictors: means of the outcome or a covariate over windows of the pre-period."""

from collections.abc import Hashable, Iterable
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
NO_OTHER_PERIODS = advise(
    "; for inference use `placebo_in_space()`, which `fit_many()` takes as its `test=`"
)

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
    return all(isinstance(item, Hashable) and not isinstance(item, range) for item in items)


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


def predictor_table(sample: Sample, predictors: Iterable[Predictor]) -> PredictorTable:
    """A unit's predictor is the mean of the cells that it has in the window."""
    panel, n_treated = sample.panel, len(sample.treated_columns)
    units = np.concatenate([sample.treated_columns, sample.donor_columns])
    times = [label_text(time) for time in panel.times[: sample.rows[-1] + 1].tolist()]
    names, treated, donors = [], [], []
    for variable, first, last in predictors:
        values, subject = _values_of(sample, variable), f"the predictor {quoted(variable)}"
        periods = periods_in(sample, (first, last), subject)
        rows = sample.rows[periods]
        span = " to ".join(times[row] for row in dict.fromkeys((rows[0], rows[-1])))
        cells = values[rows[:, None], units]
        known = ~np.isnan(cells)
        with np.errstate(all="ignore"):
            means = cells.sum(axis=0, where=known) / known.sum(axis=0)
        # Sizes beyond this would overflow when they are squared.
        if (unusable := ~(abs(means) < 1e150)).any():
            missing = ~known.any(axis=0)
            faulty = panel.units.take(units[missing if missing.any() else unusable])
            raise InputError(
                f"{subject} {'has no value' if missing.any() else 'is infinite or too large'} in "
                f"{span} for {first_few(map(quoted, faulty), len(faulty))}"
                + advise("; choose another window, or other `donors=`")
            )
        names.append(f"{variable}, {span}")
        # The sample's own series need not be the panel's: an effect may have been taken out.
        is_own = variable == OUTCOME
        treated.append(
            sample.y[periods].mean() if is_own else _of_treated(sample, means[:n_treated])
        )
        donors.append(means[n_treated:])
    return PredictorTable(names, np.array(treated), np.array(donors))


def _of_treated(sample: Sample, by_unit: FloatArray) -> float:
    """The treated series' value of a covariate, from that of each of `sample.treated_columns`."""
    return float(by_unit.sum() / len(sample.treated_columns))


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
