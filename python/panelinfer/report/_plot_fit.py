"""Plots of one fit: its counterfactual, its gap and its weights."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._checks import check_integer, check_type
from .._errors import InputError
from .._types import FloatArray
from ..estimators import Fit
from ..inference import Band
from ._axes import (
    BLUE,
    GREY,
    INK,
    RED,
    colours,
    dress,
    faint_lines,
    legend,
    legend_beside,
    line_style,
    mark_start,
    name_ticks,
    plain,
    time_axis,
    zero_line,
)
from ._format import number, number_format, percent

_NAMED_PATHS = 8


def counterfactual(fit: Fit, ax: Axes, *, band: Band | None = None, outcome: str = "") -> None:
    """The observed series against its counterfactual."""
    x, n_pre, observed = time_axis(ax, fit.sample.times), fit.sample.n_pre, fit.sample.y
    style = line_style(len(x))
    ax.plot(x, observed, color=INK, label=plain(fit._subject(), 45), zorder=3, **style)
    predicted = fit.counterfactual.to_numpy()
    dashes = "--" if len(x) <= 150 else "-"
    ax.plot(x, predicted, color=BLUE, linestyle=dashes, label="Counterfactual", **style)
    if band is not None:
        _shade(ax, x[n_pre:], _matching(band, fit), observed=observed[n_pre:])
    mark_start(ax, x[n_pre])
    dress(ax, "Observed and counterfactual", y=plain(outcome, 45))
    legend(ax)


def gap(fit: Fit, ax: Axes, *, band: Band | None = None) -> None:
    """Observed less counterfactual."""
    x, n_pre = time_axis(ax, fit.sample.times), fit.sample.n_pre
    zero_line(ax)
    ax.plot(x, fit._gaps, color=INK, label="Gap", zorder=3, **line_style(len(x)))
    average = f"Average effect, {number(fit.att)}"
    ax.plot(x[[n_pre, -1]], [fit.att] * 2, color=RED, linewidth=1.2, label=average, zorder=4)
    if band is not None:
        _shade(ax, x[n_pre:], _matching(band, fit))
    mark_start(ax, x[n_pre])
    dress(ax, f"Gap for {plain(fit._subject(), 45)}", y="Observed − counterfactual")
    legend(ax)


def band_alone(band: Band, ax: Axes) -> None:
    """The effects in the treated periods, inside their band."""
    effects = band.effects
    x = time_axis(ax, effects.index)
    zero_line(ax)
    style = line_style(len(x), dots=True)
    ax.plot(x, effects.to_numpy(), color=INK, label="Effect", zorder=3, **style)
    _shade(ax, x, band)
    dress(ax, plain(band.method, 70), y="Effect")
    legend(ax)


def _matching(band: Band, fit: Fit) -> Band:
    effects, own = check_type(band, "band", Band).effects, fit.effects
    if not (effects.index.equals(own.index) and np.allclose(effects, own, rtol=1e-9, atol=0)):
        raise InputError("band is not a band for this fit's effects; draw it with band.plot()")
    return band


def _shade(ax: Axes, x: FloatArray, band: Band, observed: FloatArray | None = None) -> None:
    """Draw the sets of effects or, given `observed`, the counterfactuals that they imply."""
    sets = list(band.pieces.values())
    periods = np.repeat(np.arange(len(x)), [len(pieces) for pieces in sets])
    ends = np.array([piece for pieces in sets for piece in pieces]).reshape(-1, 2)
    if observed is not None:
        ends = observed[periods, None] - ends[:, ::-1]
    name = f"{percent(band.level)} band"
    if not np.isfinite(ends).all():
        name += ", unbounded at the arrows"
        ends = _cut_at_edges(ax, x[periods], ends)
    if n_empty := sets.count(()):
        name += f", empty in {n_empty} of {len(sets)} periods"
    if len(x) > 1 and np.array_equal(periods, np.arange(len(x))):
        ax.fill_between(x, *ends.T, color=BLUE, alpha=0.18, linewidth=0, label=name)
    else:
        # A ribbon would cover the holes in a set and bridge the periods that have none.
        width = float(np.clip(120 / len(x), 0.5, 6))
        ax.vlines(x[periods], *ends.T, color=BLUE, alpha=0.35, linewidth=width, label=name)


def _cut_at_edges(ax: Axes, x: FloatArray, ends: FloatArray) -> FloatArray:
    """Fix the plot's height, and end each unbounded set at its edge with an arrow."""
    known = np.concatenate([ends[np.isfinite(ends)], ax.get_ylim()])
    margin = 0.1 * np.ptp(known)
    low, high = ax.set_ylim(known.min() - margin, known.max() + margin)
    for bounds, edge, arrow in ((ends[:, 0], low, 11), (ends[:, 1], high, 10)):
        open_at = x[np.isinf(bounds)]
        open_at = open_at[:: 1 + len(open_at) // 30]
        ax.plot(open_at, [edge] * len(open_at), marker=arrow, ls="", color=BLUE, clip_on=False)
    return ends.clip(low, high)


def weights(fit: Fit, ax: Axes, *, top: int = 15) -> None:
    """The `top` donors by absolute weight."""
    shown = fit._main_donors(check_integer(top, "top", low=1))
    n_used, n_donors = np.count_nonzero(fit.weights), fit.sample.n_donors
    if fit.weights.empty:
        raise InputError(f"{fit.estimator._name()} has no donor weights to plot")
    largest = f", the largest {len(shown)} shown" if len(shown) < n_used else ""
    bars(ax, shown)
    dress(ax, f"Weights: {n_used:,} of {n_donors:,} donors used{largest}", x="Weight")


def bars(ax: Axes, values: pd.Series) -> None:
    """A labelled horizontal bar for each value, the first on top."""
    places = np.arange(len(values))
    drawn = ax.barh(places, values, height=0.7, color=[BLUE if v >= 0 else RED for v in values])
    ax.bar_label(drawn, list(map(number_format(values), values)), padding=3, fontsize="x-small")
    name_ticks(ax.yaxis, places, values.index)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_ylim(max(len(values), 4) - 0.4, -0.6)
    ax.margins(x=0.14)


def lasso_path(fit: Fit, ax: Axes) -> None:
    """Each donor's coefficient as the penalty falls."""
    path = fit.details.get("path")
    if path is None or len(path) < 2:
        raise InputError("only a lasso that chose its own penalty has a path to plot")
    penalties = path.index.to_numpy()
    named = fit._main_donors(_NAMED_PATHS).index
    for donor, colour in zip(named, colours(len(named)), strict=True):
        ax.plot(penalties, path[donor].to_numpy(), color=colour, label=plain(donor, 22))
    if (others := path.loc[:, ~path.columns.isin(named)]).shape[1]:
        faint_lines(ax, penalties, others.to_numpy(), f"{others.shape[1]:,} more")
    ax.axvline(fit.details["penalty"], color=INK, linewidth=1, ls=":", label="Chosen penalty")
    ax.set_xscale("log")
    ax.autoscale_view()
    ax.xaxis.set_inverted(True)
    dress(ax, f"{fit.estimator._name()} path", x="Penalty", y="Coefficient")
    legend_beside(ax)
