"""Plots of many fits, of power and of the choice of markets."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from .._checks import check_flag, check_level
from .._errors import InputError
from .._format import label, number, percent, rejects, sized
from .._messages import counted
from ..batch import Batch, Markets, Power
from ._axes import (
    BLUE,
    GREY,
    INK,
    RED,
    colours,
    dress,
    legend,
    legend_beside,
    line_style,
    mark_start,
    name_ticks,
    named_lines,
    plain,
    whole_ticks,
    zero_line,
)

_MOST_NAMED_UNITS = 25
_NAMED_CANDIDATES = 5


def unit_effects(result: Batch | pd.DataFrame, ax: Axes, *, level: float = 0.9) -> None:
    """The units' average effects, marked if significant at `level`; for many, as a histogram."""
    units = result.units if isinstance(result, Batch) else result
    units = units.dropna(subset="att").sort_values("att", kind="stable")
    if units.empty:
        raise InputError("no unit was fitted, so there is nothing to plot")
    size = 1 - check_level(level)
    adjusted, alone = rejects(units["adjusted_pvalue"], size), rejects(units["pvalue"], size)
    kinds = {
        f"Adjusted p ≤ {size:.3g}": (adjusted, RED),
        f"Only unadjusted p ≤ {size:.3g}": (alone & ~adjusted, BLUE),
        f"p > {size:.3g}": (~alone, GREY),
    }
    att, is_named = units["att"].to_numpy(), len(units) <= _MOST_NAMED_UNITS
    ranks, edges = np.arange(len(att)), np.histogram_bin_edges(att, min(60, len(att) // 3 + 1))
    stacked = np.zeros(len(edges) - 1)
    for name, (chosen, colour) in kinds.items():
        if not chosen.any():
            continue
        style: dict[str, Any] = {"color": colour, "label": f"{name} ({chosen.sum():,})"}
        if is_named:
            ax.scatter(att[chosen], ranks[chosen], s=24, **style)
        else:
            counts = np.histogram(att[chosen], edges)[0]
            ax.bar(edges[:-1], counts, np.diff(edges), stacked, align="edge", **style)
            stacked = stacked + counts
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.axvline(att.mean(), color=INK, linewidth=1, ls=":", label=f"Mean, {number(att.mean())}")
    if is_named:
        name_ticks(ax.yaxis, ranks, units.index)
        ax.grid(axis="y", color=GREY, alpha=0.2)
    else:
        whole_ticks(ax.yaxis)
        ax.set_ylim(0, 1.05 * stacked.max())
    dress(ax, "Effects by unit", x="Average effect", y="" if is_named else "Units")
    # Among the dots, those of a legend would pass for units.
    (legend_beside if is_named else legend)(ax)


def event_study(batch: Batch, ax: Axes) -> None:
    """The mean gap by periods since the start, and its spread over units."""
    table = batch.event_study
    x, mean, spread = table.index.to_numpy(), table["effect"].to_numpy(), table["sd"].to_numpy()
    zero_line(ax)
    ax.plot(x, mean, color=INK, label="Mean over units", **line_style(len(x), dots=True))
    if np.isfinite(spread).any():
        name = "± 1 standard deviation over units"
        ax.fill_between(x, mean - spread, mean + spread, color=BLUE, alpha=0.18, lw=0, label=name)
    mark_start(ax, 0)
    whole_ticks(ax.xaxis)
    dress(ax, "Event study", x="Periods since the start", y="Observed − counterfactual")
    legend(ax)


def power_curve(power: Power, ax: Axes, *, held_out: bool = False) -> None:
    """Power against the effect, in all windows or those held out; the best candidates are named."""
    if not check_flag(held_out, "held_out"):
        _power_curves(power, power.curves, power.mde, ax)
        title = f"Power at the {percent(power.level)} level"
        dress(ax, title, x="Effect", y="Share of windows detected")
    elif power.held_out is None or power.held_out_curves is None:
        raise InputError("there was only one window, so none was held out")
    else:
        _power_curves(power, power.held_out_curves, power.held_out["mde"].iloc[0], ax)
        dress(ax, "To plan on: the later windows", x="Effect", y="Power to expect")


def _power_curves(power: Power | Markets, curves: pd.DataFrame, mde: float, ax: Axes) -> None:
    curves = curves.dropna(axis=1, how="all")
    x = curves.index.to_numpy()
    name = plain(curves.columns[0], 22)
    ax.plot(
        x,
        curves.iloc[:, 0].to_numpy(),
        color=INK,
        label=name,
        zorder=4,
        **line_style(len(x), dots=True),
    )
    named_lines(ax, x, curves.iloc[:, 1:], _NAMED_CANDIDATES - 1)
    ax.axhline(
        power.target, color=GREY, linewidth=1, ls="--", label=f"{percent(power.target)} power"
    )
    if not np.isnan(mde):
        name = f"Detectable: {sized(mde, relative=power.relative)}"
        ax.axvline(mde, color=INK, linewidth=1, ls=":", label=name)
    # The default effects span decades, and most of them are past the point where power is full.
    if (rising := np.flatnonzero((curves.to_numpy() < curves.to_numpy().max()).any(axis=1))).size:
        shown = x[max(0, rising[0] - 3) : rising[-1] + 4]
        ax.set_xlim(shown[0] - 0.03 * np.ptp(shown), shown[-1] + 0.03 * np.ptp(shown))
    ax.set_ylim(-0.03, 1.03)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if power.relative:
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    legend_beside(ax)


def market_curves(markets: Markets, ax: Axes) -> None:
    """The power to expect of the best sets."""
    ranking = markets.ranking.iloc[:_NAMED_CANDIDATES]
    names = [f"{rank}. {label(units)}" for rank, units in ranking["markets"].items()]
    if markets.ranking["duration"].nunique() > 1:
        names = [f"{name} ({n})" for name, n in zip(names, ranking["duration"], strict=True)]
    _power_curves(markets, markets.curves[ranking.index].set_axis(names, axis=1), markets.mde, ax)
    dress(ax, "The best sets in the later windows", x="Effect", y="Power to expect")


def market_investments(markets: Markets, ax: Axes) -> None:
    """Each set's smallest detectable effect against the investment that it takes."""
    ranking = markets.ranking.dropna(subset="mde")
    groups = ranking.groupby("duration")
    for (duration, sets), colour in zip(groups, colours(len(groups)), strict=True):
        name = counted(duration, "period")
        ax.scatter(sets["investment"], sets["mde"].abs(), s=18, color=colour, alpha=0.6, label=name)
    if not np.isnan(markets.mde):
        place = ranking["investment"].iloc[0], abs(markets.mde)
        ax.scatter(*place, s=130, facecolor="none", edgecolor=INK, linewidth=1.5, label="Chosen")
    if markets.budget is not None:
        ax.axvline(markets.budget, color=GREY, linewidth=1, ls="--", label="Budget")
    if markets.relative:
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    dress(ax, "What each set detects, and its cost", x="Investment", y="Smallest detectable effect")
    if len(ranking):
        legend_beside(ax)
