"""The placebo study on a user's own untreated units."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import check_choice, check_integer, check_level, check_number, check_seed, check_type
from .._errors import InferenceWarning, InputError, PanelInferError, collected_warnings, warn
from .._executor import map_tasks
from .._format import number, percent, rejects
from .._messages import advise
from .._result import Result
from .._types import Seed
from ..estimators import (
    Estimator,
    Fit,
    Jobs,
    Refits,
    placebo_jobs,
    refit,
    refit_columns,
    resolve_method,
)
from ..inference import (
    PROCEDURES,
    Band,
    Interval,
    Test,
    check_placebo_count,
    conformal_att,
    crossfit_att,
    has_enough_placebos,
    in_any_order,
    later_gaps,
    placebo_sets,
    remembering_scales,
)
from ._analyze import best_placebos

_Procedure: TypeAlias = Callable[[Fit], Any]

# The effect to detect, in units of the 90th percentile of the synthetic control's errors.
_EFFECT = 1.5
_COLUMNS = ["start", "unit", "procedure", "error", "rejects", "width", "power", "refusal"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """How procedures at `level` do with `method` on untreated units, for `duration` periods.

    `effect` is the size, up or down, against which power is measured.
    """

    method: str
    level: float
    duration: int
    effect: float
    _trials: pd.DataFrame

    @property
    def trials(self) -> pd.DataFrame:
        """A row for each start, unit and procedure: error, rejects, width, power and refusal."""
        return self._trials.copy()

    def to_frame(self) -> pd.DataFrame:
        """By procedure: false_positive_rate, the median width, power, and the placebos that ran."""
        return self._trials.groupby("procedure", sort=False).agg(
            false_positive_rate=("rejects", "mean"),
            width=("width", lambda widths: widths.dropna().median()),
            power=("power", "mean"),
            placebos=("rejects", "count"),
        )

    def _fields(self) -> dict[str, Any]:
        settings = {name: getattr(self, name) for name in ("method", "level", "duration", "effect")}
        return {**settings, "procedures": self.to_frame().astype(object).T}

    def _title(self) -> str:
        return f"Backtest on untreated units: {self.method.lower()}, {percent(self.level)} level"

    def _facts(self) -> dict[str, object]:
        return {"treated periods": self.duration, "power is against": f"±{number(self.effect)}"}


def backtest(
    fit: Fit,
    *,
    procedures: Any = None,
    level: float = 0.9,
    effect: float | None = None,
    n_placebos: int = 200,
    n_starts: int | None = None,
    seed: Seed = 0,
    executor: Any = None,
) -> Backtest:
    """Find how often each procedure sees an effect on your own donors, where there is none.

    Donors are treated in pretence, as many at a time and for as long as in `fit`, and fitted by
    its estimator from the other donors. The real treated units play no part. The placebos overlap,
    so a rate is less certain than their number suggests.

    Args:
        fit: The study to imitate.
        procedures: Names such as "conformal_att", "analyze" for the interval that it would give,
            or functions from a `Fit` to a `Test`, an `Interval` or a `Band`; or a dict of these by
            name. A band is judged in its last period. By default: scaled placebos, `conformal_att`
            and `crossfit_att`, the last two on the synthetic control if the estimator has lags.
        level: The confidence level. A test rejects if its p-value is at most 1 − level.
        effect: The size of effect to measure power against. By default 1.5 times the error that the
            synthetic control's average effect stays within in nine placebos out of ten.
        n_placebos: The most placebos to run. If there are more, these are drawn from `seed`.
        n_starts: The number of starts, evenly spaced from the middle of the panel, and with at
            least 15 periods before them where it allows. By default 6, or 10 under 30 donors.
        seed: For the choice of placebos.
        executor: A `concurrent.futures.Executor` or a Dask `Client` to spread the starts over.
    """
    sample, level, rng = check_type(fit, "fit", Fit).sample, check_level(level), check_seed(seed)
    chosen, size = (
        _resolve(_defaults(fit, level) if procedures is None else procedures, level),
        len(sample.treated_columns),
    )
    n_placebos = check_integer(n_placebos, "n_placebos", low=1, high=10**6)
    check_placebo_count(sample, sample.n_donors, n_placebos, "n_placebos")
    if n_starts is None:
        n_starts = 6 if sample.n_donors >= 30 else 10
    n_starts = check_integer(n_starts, "n_starts", low=1, high=10**6)
    if sample.n_donors <= size:
        raise InputError("a backtest needs more donors than treated units")
    first = min(max(15, sample.n_periods // 2), sample.n_pre)
    starts = np.unique(np.linspace(sample.n_pre, first, n_starts).round().astype(np.intp)).tolist()
    batches = []
    for start in starts:
        count = max(1, n_placebos // len(starts))
        sets = in_any_order(
            sample, placebo_sets(sample.n_donors, size, count, rng, has_treated=False), rng
        )
        batches.append(placebo_jobs(sample.take(np.arange(start + sample.n_post), start), sets))

    if effect is None:
        errors = refit_columns(resolve_method("sc"), batches, later_gaps)
        effect = _EFFECT * float(np.quantile(abs(np.hstack(errors).mean(axis=0)), 0.9))
    effect = abs(check_number(effect, "effect"))
    trial = _Trial(fit.estimator, chosen, level, effect)
    sizes = list(map(len, batches))
    rows = map_tasks(
        _Trial.run, trial, batches, executor=executor, description="backtest", sizes=sizes
    )
    trials = pd.DataFrame([row for part in rows for row in part], columns=_COLUMNS)
    for name, refusals in trials.groupby("procedure", sort=False)["refusal"]:
        if len(refused := refusals.dropna()):
            warn(
                f"{name} could not run on {len(refused):,} of {len(refusals):,} placebos: "
                f"{refused.iloc[0]}",
                InferenceWarning,
            )
    return Backtest(fit.estimator.traits.name, level, sample.n_post, effect, trials)


def _analyzed(fit: Fit, *, level: float) -> Interval:
    return best_placebos(fit, level, 0).interval(level)


def _with_sc(procedure: Callable[..., Interval], fit: Fit, *, level: float) -> Interval:
    estimator = resolve_method("sc")
    model = estimator.train(fit.sample, np.arange(fit.sample.n_pre))
    return procedure(Fit(estimator, fit.sample, model), level=level)


def _defaults(fit: Fit, level: float) -> dict[str, Any]:
    size = len(fit.treated)
    first = (
        "placebo_att" if has_enough_placebos(fit.sample.n_donors - size, size, level) else "analyze"
    )
    if own := fit.estimator.traits.own_interval:
        return {first: first, own: own}
    classic: tuple[Callable[..., Any], ...] = (conformal_att, crossfit_att)
    if fit.estimator.traits.lags:
        return {first: first} | {
            f"{f.__name__}, sc": functools.partial(_with_sc, f) for f in classic
        }
    return {first: first} | {f.__name__: f for f in classic}


def _resolve(procedures: Any, level: float) -> dict[str, _Procedure]:
    known = {each.__name__: each for each in PROCEDURES} | {"analyze": _analyzed}
    if not isinstance(procedures, Mapping):
        listed = list(procedures) if pd.api.types.is_list_like(procedures) else [procedures]
        names = [getattr(getattr(each, "func", each), "__name__", str(each)) for each in listed]
        if len(set(names)) < len(names):
            raise InputError(
                advise("`procedures` has two of one name; give a dict from name to procedure")
            )
        procedures = dict(zip(names, listed, strict=True))
    if not procedures:
        raise InputError(advise("`procedures` is empty"))
    chosen: dict[str, Callable[..., Any]] = {}
    for name, each in procedures.items():
        function = each if callable(each) else known[check_choice(each, "procedures", known)]
        takes_level = "level" in inspect.signature(function).parameters
        is_set = "level" in getattr(function, "keywords", ())
        chosen[str(name)] = (
            functools.partial(function, level=level) if takes_level and not is_set else function
        )
    return chosen


@dataclass(frozen=True, eq=False)
class _Trial:
    estimator: Estimator
    procedures: Mapping[str, _Procedure]
    level: float
    effect: float

    def run(self, jobs: Jobs) -> list[tuple[Any, ...]]:
        # These warnings would be about fits that the user never sees.
        with remembering_scales(), collected_warnings():
            (parts,) = refit(self.estimator, [jobs], self._rows, keep_going=True, whole_fits=True)
        return [row for part in parts for row in part]

    def _rows(self, refits: Refits) -> list[tuple[Any, ...]]:
        sample, rows = refits.jobs.sample, []
        for job, members in enumerate(refits.jobs.without):
            units = sample.panel.units.take(sample.donor_columns[members])
            place = sample.times[sample.n_pre], units[0] if len(units) == 1 else tuple(units)
            for name, procedure in self.procedures.items():
                verdict, refusal = (math.nan,) * 4, refits.errors.get(job)
                try:
                    if refusal is None:
                        verdict = self._judge(name, procedure, refits.fit(job))
                except PanelInferError as error:
                    refusal = str(error)
                rows.append((*place, name, *verdict, refusal and str(refusal)))
        return rows

    def _judge(
        self, name: str, procedure: _Procedure, fit: Fit
    ) -> tuple[float, float, float, float]:
        """The estimate's error, whether no effect is rejected, the width, and the power."""
        result, effects = procedure(fit), (self.effect, -self.effect)
        if isinstance(result, Test):
            lifted = (Fit(fit.estimator, fit.sample.without(-each), fit.model) for each in effects)
            pvalues = pd.Series([result.pvalue, *(procedure(each).pvalue for each in lifted)])
            found = rejects(pvalues, 1 - self.level)
            return fit.att, float(found[0]), math.nan, float(found[1:].mean())
        if isinstance(result, Band):
            error, pieces = float(result.effects.iloc[-1]), list(result.pieces.values())[-1]
        elif isinstance(result, Interval):
            error, pieces = result.estimate, result.pieces
        else:
            raise TypeError(f"the procedure {name} must return a Test, an Interval or a Band")
        # An effect moves the set by as much, so it is found if the set lacks its opposite.
        lacks = [not any(low <= at <= high for low, high in pieces) for at in (0, *effects)]
        width = pieces[-1][1] - pieces[0][0] if pieces else 0.0
        return error, float(lacks[0]), width, sum(lacks[1:]) / 2
