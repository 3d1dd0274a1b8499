"""Plots of latent groups and of who may belong to them."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.patches import Patch

from .._checks import check_integer
from .._errors import InputError
from .._messages import advise
from .._result import title_of
from ..groups import GroupFit, MembershipSet, assignment_of
from ._axes import (
    BLUE,
    GREY,
    INK,
    RED,
    colours,
    dress,
    legend_beside,
    line_style,
    name_ticks,
    plain,
    time_axis,
    whole_ticks,
)

_MOST_IN_LEGEND = 12
_MOST_NAMED_UNITS = 100
_MOST_GRID_ROWS = 400
_SHADES = {"Estimated": "#08457e", "Not ruled out": "#9cc7e6", "Ruled out": "#f3f4f6"}


def profiles(fit: GroupFit, ax: Axes) -> None:
    """Each group's time effects, two standard errors either side."""
    if fit.time_effects is None:
        raise InputError(advise('this model has no time effects; plot `kind="slopes"`'))
    x = time_axis(ax, fit.panel.times)
    for group, (name, colour) in enumerate(zip(_names(fit), colours(fit.n_groups), strict=True)):
        path = fit.time_effects.iloc[:, group].to_numpy()
        ax.plot(x, path, color=colour, label=name, **line_style(len(x), dots=True))
        if fit.time_effects_se is not None:
            reach = 2 * fit.time_effects_se.iloc[:, group].to_numpy()
            ax.fill_between(x, path - reach, path + reach, color=colour, alpha=0.14, linewidth=0)
    dress(ax, "Group profiles", y="Time effect" + _errors_note(fit.time_effects_se))
    _group_legend(ax, fit)


def slopes(fit: GroupFit, ax: Axes) -> None:
    """Each group's slopes, two standard errors either side."""
    if fit.slopes.empty:
        raise InputError("this model has no slopes to plot")
    table, errors = pd.DataFrame(fit.slopes), fit.slopes_se
    title = "Slopes by group" if fit.slopes.ndim == 2 else "Slopes, common to all groups"
    if table.index.nlevels > 1:
        table, title = table.groupby(level=1, sort=False).mean(), f"{title}, averaged over time"
    reaches = np.zeros(table.shape) if errors is None else 2 * pd.DataFrame(errors).to_numpy()
    rows, n_series = np.arange(len(table)), table.shape[1]
    for group, (name, colour) in enumerate(zip(_names(fit), colours(n_series), strict=False)):
        y = rows + 0.6 * ((group + 0.5) / n_series - 0.5)
        values = table.iloc[:, group].to_numpy()
        ax.errorbar(values, y, xerr=reaches[:, group], fmt="o", ms=4, color=colour, label=name)
    ax.axvline(0, color=GREY, linewidth=0.8)
    name_ticks(ax.yaxis, rows, table.index)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    dress(ax, title, x="Slope" + _errors_note(errors))
    if fit.slopes.ndim == 2:
        _group_legend(ax, fit)


def criteria(fit: GroupFit, ax: Axes) -> None:
    """The information criterion for each number of groups tried."""
    if fit.criteria is None:
        raise InputError(advise("only one number of groups was tried; give `n_groups=` a range"))
    values = fit.criteria.iloc[:, -1]
    ax.plot(values.index, values.to_numpy(), color=BLUE, marker="o", markersize=4)
    ax.plot(fit.n_groups, values.loc[fit.n_groups], "o", color=RED, markersize=8)
    whole_ticks(ax.xaxis)
    dress(ax, f"Number of groups: {fit.n_groups} chosen", x="Groups", y=str(values.name).upper())


def _names(fit: GroupFit) -> list[str]:
    return [f"{plain(group, 16)} ({size:,})" for group, size in fit.sizes.items()]


def _errors_note(errors: object) -> str:
    return "" if errors is None else " ± 2 standard errors"


def _group_legend(ax: Axes, fit: GroupFit) -> None:
    if fit.n_groups <= 2 * _MOST_IN_LEGEND:
        columns = 1 + (fit.n_groups > _MOST_IN_LEGEND)
        legend_beside(ax, title="Group (units)", title_fontsize="small", ncols=columns)


def grid_height(sets: MembershipSet) -> float:
    """The inches that the grid needs to name its units, if it can."""
    n_units = len(sets.cardinality)
    return max(4.0, 1.2 + 0.125 * n_units) if n_units <= _MOST_NAMED_UNITS else 5.0


def grid(sets: MembershipSet, ax: Axes, *, top: int | None = None) -> None:
    """A row a unit, by estimated group and then by certainty; `top` keeps the most certain."""
    fit, included, sizes = sets.fit, sets.included.to_numpy(), sets.cardinality.to_numpy()
    kept = np.argsort(sizes, kind="stable")[
        : None if top is None else check_integer(top, "top", low=1)
    ]
    own = assignment_of(fit)[kept]
    order = kept[np.lexsort((*included[kept].T, sizes[kept], own))]
    n_units, own = len(order), assignment_of(fit)[order]

    # With more units than pixels, a row of the image is the average of a run of units.
    starts = np.linspace(0, n_units, min(n_units, _MOST_GRID_ROWS), endpoint=False).astype(int)
    depth = included[order].astype(np.float32) / 2
    depth[np.arange(n_units), own] = 1
    image = np.add.reduceat(depth, starts) / np.diff(starts, append=n_units)[:, None]
    scale = LinearSegmentedColormap.from_list("sets", [to_rgb(c) for c in _SHADES.values()][::-1])
    extent = (-0.5, fit.n_groups - 0.5, n_units, 0)
    ax.imshow(image, cmap=scale, vmin=0, vmax=1, aspect="auto", extent=extent, interpolation="none")
    ax.vlines(np.arange(fit.n_groups - 1) + 0.5, 0, n_units, color="white", linewidth=1.5)

    points_a_row = 72 * ax.bbox.height / ax.figure.dpi / n_units
    is_named = points_a_row >= 6
    dress(ax, title_of(sets), x="Group", y="" if is_named else "Units, by estimated group")
    step = 1 + fit.n_groups // 26
    name_ticks(ax.xaxis, np.arange(fit.n_groups)[::step], sets.included.columns[::step])
    if is_named:
        name_ticks(ax.yaxis, np.arange(n_units) + 0.5, sets.included.index[order])
        ax.hlines(np.arange(1, n_units), *extent[:2], color="white", linewidth=0.5)
        ax.tick_params("y", length=0, labelsize=min(9, points_a_row + 0.3), labelcolor=INK)
        ax.tick_params("x", labeltop=n_units > 40)
    else:
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    ax.spines[:].set_visible(False)
    legend_beside(ax, handles=[Patch(color=shade, label=name) for name, shade in _SHADES.items()])
