"""A study by imputation, from its layout to its estimates and its check of pre-trends."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from .._checks import all_finite
from .._errors import InputError
from .._messages import advise, counted, first_few, option, quoted
from .._types import BoolArray, IntArray
from ..kernels.internal import TwoWay, check_magnitude
from ..panel import Panel, filled_cells
from ._estimands import Estimands, event_times
from ._imputation import Cells, Imputation, fit_cells, usable_cells
from ._imputed_noise import imputed_estimates
from ._layout import Layout
from ._results import Findings, Pretrend, held_out_test
from ._spread import Resampling


class ImputedStudy:
    def __init__(self, given: Panel, layout: Layout, method: Imputation, plan: Resampling) -> None:
        observed = _observed(given, layout)
        teach = np.ones(len(layout.units), bool)
        if method.factors_from == "never_treated":
            if not layout.donors.size:
                raise InputError(advise('no unit is never treated; use `factors_from="untreated"`'))
            teach[layout.treated] = False
        targets = observed[:, layout.treated] & (layout.status[:, layout.treated] == 1)
        observed &= layout.status == 0
        cells = Cells(layout, layout.variables, observed, teach, layout.treated, targets)
        cells, dropped, lost_periods = usable_cells(cells, method)
        del observed
        _require_two(cells, dropped)

        model, cv_errors = fit_cells(cells, method)
        count, gaps = model.factors.shape[1], cells.gaps(model)
        self._cells, self._method, self._plan = cells, replace(method, n_factors=count), plan
        self._model, self._cv_errors = model, cv_errors
        self._events = event_times(layout.status[:, cells.treated])
        present = (cells.targets | cells.own[1]) & ~np.isnan(gaps)
        gaps[~present] = np.nan
        estimands = Estimands.of(cells.targets, present, self._events)
        estimates = imputed_estimates(cells, model, gaps, self._events, estimands, plan)

        self.findings = Findings(
            "Imputation" + (f" with {counted(count, 'factor')}" if count else ""),
            estimates,
            estimands.events,
            estimands.starts,
            cells.treated,
            gaps,
            int(np.count_nonzero(cells.n_used)),
            dropped,
            lost_periods,
        )

    @functools.cached_property
    def details(self) -> dict[str, Any]:
        cells, model = self._cells, self._model
        residuals = model.residuals(cells.variables, cells.used)
        rss = sum(float((each**2).sum(axis=0) @ cells.teach[part]) for part, each in residuals)
        details: dict[str, Any] = {"n_factors": model.factors.shape[1], "rss": rss}
        if names := list(cells.layout.covariates):
            details["slopes"] = pd.Series(model.slopes, names, name="slope")
        if errors := self._cv_errors:
            details["cv_errors"] = pd.Series(errors, name="cv_error").rename_axis("n_factors")
        return details

    def pretrend(self, leads: int, holdout: bool) -> Pretrend:
        method = self._method
        if holdout or method.n_factors or method.factors_from == "never_treated":
            return self._held_out(leads)
        return self._lead_dummies(leads)

    def _held_out(self, leads: int) -> Pretrend:
        cells, events = self._cells, self._events
        hidden = cells.own[1] & (events < 0) & (events >= -leads)
        used = cells.used.copy()
        used[:, cells.treated] &= ~hidden
        trial = usable_cells(replace(cells, used=used, targets=hidden), self._method)[0]
        if len(trial.treated) < 2:
            raise InputError(
                f"fewer than 2 treated units have enough periods left once {leads} are hidden"
                + advise("; use fewer `leads`")
            )
        model = fit_cells(trial, self._method)[0]
        estimands = Estimands.of(trial.targets, trial.targets)
        events = events[:, np.isin(cells.treated, trial.treated)]
        found = imputed_estimates(trial, model, trial.gaps(model), events, estimands, self._plan)
        return held_out_test(found, leads)

    def _lead_dummies(self, leads: int) -> Pretrend:
        cells = self._cells
        marks = [cells.own[1] & (self._events == -lead) for lead in range(1, leads + 1)]
        if (m := int(np.any(marks, axis=(0, 1)).sum())) <= leads:
            raise InputError(
                f"a joint test of {counted(leads, 'lead')} needs more treated units than that with "
                f"such periods, but there are {m}; use "
                + (option("leads", m - 1) + " or " if m > 1 else "")
                + advise("`holdout=True`")
            )
        dummies = np.zeros((leads, *cells.used.shape))
        dummies[:, :, cells.treated] = marks
        fit = TwoWay(
            [*cells.variables, *dummies], cells.used, cells.teach.astype(float), cells.n_used
        )
        if fit.collinear:
            raise InputError(
                f"the untreated cells leave no earlier period to compare {counted(leads, 'lead')} "
                "with" + advise("; use fewer `leads`")
            )
        picks = np.eye(len(fit.model.slopes))[:, -leads:]
        moves = fit.influences(np.zeros((len(cells.used), leads)), picks)
        n = np.count_nonzero(cells.n_used)
        covariance = np.sum([each.T @ each for _, each in moves], axis=0) * n / (n - 1)
        gaps, floor = fit.model.slopes[-leads:], self.findings.estimates.resolution
        # Without noise, the floor keeps one rounding error from being divided by another.
        wald = gaps @ np.linalg.pinv(covariance + floor**2 * np.eye(leads), hermitian=True) @ gaps
        statistic = float(wald * (m - leads) / (leads * (m - 1)))
        table = pd.DataFrame(
            {"effect": gaps, "se": np.sqrt(covariance.diagonal())},
            pd.Index(-np.arange(1, leads + 1), name="event_time"),
        )
        pvalue = float(scipy.special.fdtrc(leads, m - leads, statistic))
        return Pretrend(f"Joint F test of {counted(leads, 'lead')}", statistic, pvalue, m, table)


def _observed(given: Panel, layout: Layout) -> BoolArray:
    """The cells of the study's units that have every variable."""
    included, rows = layout.is_included, layout.selection.rows
    if layout.selection.is_log and (low := (given.values <= 0)[rows] & included).any():
        raise InputError(
            advise("`log=True` needs positive outcomes, but there is none for ")
            + layout.first_cell(low)
        )
    observed = np.tile(included, (len(rows), 1))
    names = ["the outcome", *(f"the covariate {quoted(name)}" for name in layout.covariates)]
    for name, values in zip(names, layout.variables, strict=True):
        if not all_finite(values):
            if (infinite := np.isinf(values) & included).any():
                raise InputError(f"{name} is infinite for {layout.first_cell(infinite)}")
            observed &= ~np.isnan(values)
        ends = [extreme(values, where=observed, initial=0) for extreme in (np.min, np.max)]
        check_magnitude(np.array(ends), name)
    if (filled := filled_cells(given)) is not None:
        # An interpolated outcome would pass for an effect.
        periods, units = filled
        guessed = np.isin(units, layout.treated) & np.isin(periods, rows)
        observed[rows.searchsorted(periods[guessed]), units[guessed]] = False
    return observed


def _require_two(cells: Cells, dropped: dict[int, str]) -> None:
    if len(cells.treated) > 1:
        return
    units = cells.layout.units
    lost: IntArray = np.intersect1d(cells.layout.treated, list(dropped)).astype(np.intp)
    reasons = first_few((f"{quoted(units[j])} has {dropped[j]}" for j in lost), len(lost))
    if not len(cells.treated):
        raise InputError(f"no treated unit can be used: {reasons}")
    raise InputError(
        "an interval by imputation needs 2 treated units, but only "
        f"{quoted(units[cells.treated[0]])}"
        + (f" can be used ({reasons})" if reasons else " is treated")
        + advise("; for one unit, use `analyze()`")
    )
