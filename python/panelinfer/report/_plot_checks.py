"""Plots of what surrounds a fit: the raw panel, placebos, intervals and spillovers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._checks import check_integer
from .._format import number, percent, pvalue
from .._result import format_set, headline_of
from ..estimators import subject_of
from ..inference import Interval, LeaveOneOut, PlaceboTest, Spillover
from ..panel import Panel, locate_units
from ..study import Analysis, Backtest
from ._axes import (
    BLUE,
    GREY,
    INK,
    RED,
    bars,
    colours,
    dress,
    faint_lines,
    legend,
    legend_beside,
    line_style,
    mark_start,
    named_lines,
    plain,
    time_axis,
    zero_line,
)
from ._plot_fit import counterfactual, gap

_NAMED = 6


def outcomes(panel: Panel, ax: Axes, *, treated: Any = None) -> None:
    """Every unit's outcome, with the `treated` picked out."""
    x = time_axis(ax, panel.times)
    chosen = [] if treated is None else locate_units(panel.units, treated, "treated").tolist()
    others = np.delete(np.arange(len(panel.units)), chosen)
    faint_lines(ax, x, panel.values, "other units" if chosen else "units", others)
    for unit, colour in zip(chosen, colours(len(chosen)), strict=True):
        name = plain(panel.units[unit]) if len(chosen) <= _NAMED else None
        ax.plot(x, panel.values[:, unit], color=colour, label=name, **line_style(len(x)))
    dress(ax, "Outcomes")
    legend(ax)


def simulated(study: Any, ax: Axes) -> None:
    outcomes(study.panel, ax, treated=getattr(study, "treated", None))


def placebo_gaps(test: PlaceboTest, ax: Axes) -> None:
    """The treated unit's gap among those of the placebos."""
    sample, gaps = test.fit.sample, test.gaps.to_numpy()
    x = time_axis(ax, sample.times)
    zero_line(ax)
    faint_lines(ax, x, gaps[:, 1:], "placebos")
    ax.plot(x, gaps[:, 0], color=RED, label=plain(subject_of(test.fit), 45), **line_style(len(x)))
    # A few units that nothing fits would otherwise set the scale, and flatten all the others.
    reach = abs(gaps).max(axis=0)
    limit = 1.3 * max(reach[0], np.quantile(reach, 0.85))
    if reach.max() > limit > 0:
        ax.set_ylim(-limit, limit)
    mark_start(ax, x[sample.n_pre])
    dress(ax, f"Placebo gaps: p = {pvalue(test.pvalue)}", y="Observed − counterfactual")
    legend(ax)


def placebo_ratios(test: PlaceboTest, ax: Axes, *, top: int = 15) -> None:
    """The `top` ratios of post- to pre-period RMSE, and the treated unit's."""
    ratios = test.ratios
    order = np.argsort(-ratios.to_numpy(), kind="stable")[: check_integer(top, "top", low=1)]
    if 0 not in order:
        order = np.append(order, 0)
    bars(ax, ratios.iloc[order], [GREY if unit else RED for unit in order])
    dress(ax, f"Placebos: rank {headline_of(test)['rank']}", x="RMSE after ÷ RMSE before")


def without_each_donor(result: LeaveOneOut, ax: Axes) -> None:
    """The counterfactuals with one donor left out; those that move most are named."""
    fit = result.fit
    x = time_axis(ax, fit.sample.times)
    style = line_style(len(x))
    ax.plot(x, fit.sample.y, color=INK, label=plain(subject_of(fit), 22), zorder=4, **style)
    ax.plot(
        x, fit.counterfactual.to_numpy(), "--", color=INK, label="All donors", zorder=4, **style
    )
    order = np.argsort(-abs(result.to_frame()["change"].to_numpy()), kind="stable")
    table = result.counterfactuals.iloc[:, order]
    named_lines(ax, x, table, _NAMED, prefix="Without ")
    mark_start(ax, x[fit.sample.n_pre])
    dress(ax, "Counterfactuals, one donor left out")
    legend_beside(ax)


def interval(result: Interval, ax: Axes) -> None:
    """The set and the estimate, beside zero."""
    ends = np.array(result.pieces).reshape(-1, 2)
    known = np.concatenate([ends[np.isfinite(ends)], [0, result.estimate]])
    margin = 0.15 * np.ptp(known) or 1
    low, high = ax.set_xlim(known.min() - margin, known.max() + margin)
    name = f"{percent(result.level)} interval: {format_set(result.pieces, number)}"
    ax.hlines(np.zeros(len(ends)), *ends.clip(low, high).T, color=BLUE, linewidth=5, label=name)
    ax.plot(result.estimate, 0, "o", color=INK, label="Estimate")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set(yticks=[], ylim=(-1, 2))
    dress(ax, plain(result.method, 70), x="Average effect")
    ax.spines["left"].set_visible(False)
    legend(ax, loc="upper left")


def spillover_paths(result: Spillover, ax: Axes) -> None:
    """The effects on the treated units and on the exposed."""
    effects, n_treated = result.effects, len(result.treated)
    x = time_axis(ax, effects.index)
    zero_line(ax)
    treated = effects.iloc[:, :n_treated].mean(axis=1).to_numpy()
    name = plain(result.treated[0], 22) if n_treated == 1 else f"Mean of {n_treated:,} treated"
    ax.plot(x, treated, color=INK, label=name, zorder=4, **line_style(len(x), dots=True))
    exposed = effects.iloc[:, n_treated:]
    named_lines(ax, x, exposed.iloc[:, _by_size(exposed.mean())], _NAMED)
    dress(ax, "Effects on the treated and the exposed", y="Effect")
    legend_beside(ax)


def spillover_averages(result: Spillover, ax: Axes, *, top: int = 15) -> None:
    """The `top` average effects by size, the treated units first."""
    att, n_treated = result.att, len(result.treated)
    order = np.r_[:n_treated, n_treated + _by_size(att.iloc[n_treated:])]
    order = order[: check_integer(top, "top", low=1)]
    bars(ax, att.iloc[order], [RED if unit < n_treated else BLUE for unit in order])
    shown = f", {len(order)} of {len(att):,} units" if len(order) < len(att) else ""
    dress(ax, f"Average effects{shown}", x="Effect on the treated (red) and the exposed (blue)")


def _by_size(values: pd.Series) -> np.ndarray[Any, Any]:
    return np.argsort(-abs(values.to_numpy()), kind="stable")


def analysed(found: Analysis, ax: Axes, *, outcome: str = "") -> None:
    counterfactual(found.fit, ax, band=found.band, outcome=outcome)


def analysed_gap(found: Analysis, ax: Axes) -> None:
    gap(found.fit, ax, band=found.band)


def false_positives(tried: Backtest, ax: Axes) -> None:
    """Each procedure's rate, against the one that it promises."""
    rates, nominal = tried.to_frame()["false_positive_rate"].dropna(), 1 - tried.level
    bars(ax, rates, [RED if rate > 1.5 * nominal else BLUE for rate in rates])
    ax.axvline(nominal, color=INK, linewidth=1, linestyle=":")
    dress(ax, f"False positives on the donors, nominally {percent(nominal)}", x="Share of placebos")
