"""Plots of staggered studies, and of who is treated when."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from .._format import number, percent
from .._messages import counted
from ..panel import Panel, treatment_status
from ..staggered import Staggered, cell_states, states_of
from ._axes import (
    BLUE,
    GREY,
    INK,
    dress,
    legend,
    legend_beside,
    line_style,
    mark_start,
    name_ticks,
    time_axis,
    whole_ticks,
    zero_line,
)

_STATES = {"Missing": "#ffffff", "Untreated": "#d5d9e0", "Treated": BLUE}
_MOST_NAMED, _MOST_ROWS = 25, 400


def event_study(study: Staggered, ax: Axes) -> None:
    """The effect by periods since the start, with its band."""
    table = study.event_study
    x, effect = table.index.to_numpy(), table["effect"].to_numpy()
    bounds = table[["lower", "upper"]].to_numpy()
    zero_line(ax)
    mark_start(ax, -0.5)
    for part, name, colour in ((x < 0, "Error of the fit", GREY), (x >= 0, "Effect", BLUE)):
        if part.any():
            style = line_style(len(x), dots=True)
            ax.plot(x[part], effect[part], color=colour, label=name, **style)
            # Each bound spans its own period, so that a lone one shows too.
            edges = (x[part, None] + [-0.5, 0.5]).ravel()
            lower, upper = bounds[part].repeat(2, axis=0).T
            ax.fill_between(edges, lower, upper, np.isfinite(lower), color=colour, alpha=0.2, lw=0)
    name = f"{percent(study.interval.level)} interval in each period"
    name += "" if np.isfinite(bounds).all() else ", where bounded"
    ax.fill_between([], [], color=BLUE, alpha=0.2, lw=0, label=name)
    whole_ticks(ax.xaxis)
    scale = "" if study.lift is None else ", in logs"
    dress(ax, "Event study", x="Periods since the start", y=f"Observed − counterfactual{scale}")
    legend(ax)


def cohort_effects(study: Staggered, ax: Axes) -> None:
    """Each cohort's effect and interval."""
    table = study.cohorts
    places, step = np.arange(len(table)), 1 + (len(table) - 1) // _MOST_NAMED
    bounded = np.isfinite(table["lower"].to_numpy())
    ax.hlines(places[bounded], table["lower"][bounded], table["upper"][bounded], color=BLUE)
    name = f"Effect and {percent(study.interval.level)} interval"
    ax.scatter(table["effect"], places, s=24, color=BLUE, label=name)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axvline(study.att, color=INK, linewidth=1, ls=":", label=f"Overall, {number(study.att)}")
    name_ticks(ax.yaxis, places[::step], table.index[::step])
    ax.set_ylim(len(table) - 0.5, -0.5)
    dress(
        ax,
        "Effects by cohort",
        x="Average effect" + " in logs" * (study.lift is not None),
        y="Start",
    )
    legend_beside(ax)


def treatment(result: Staggered | Panel, ax: Axes) -> None:
    """Who is treated when, and what is missing: a row a unit, the first to be treated on top."""
    table = states_of(result) if isinstance(result, Staggered) else _panel_states(result)
    states = table.to_numpy()
    on = states == 1
    is_treated = on.any(axis=0)
    order = np.argsort(np.where(is_treated, on.argmax(axis=0), len(on)), kind="stable")
    name = f"{counted(len(order), 'unit')}, {is_treated.sum():,} treated"
    if len(order) > _MOST_ROWS:
        order = order[np.linspace(0, len(order) - 1, _MOST_ROWS).astype(int)]
        name += f" ({_MOST_ROWS} shown)"
    x = time_axis(ax, table.index)
    steps = np.diff(x) if len(x) > 1 else np.ones(1)
    edges = np.concatenate([x[:1] - steps[0] / 2, (x[1:] + x[:-1]) / 2, x[-1:] + steps[-1] / 2])
    shades, rows = ListedColormap(list(_STATES.values())), np.arange(len(order) + 1) - 0.5
    ax.pcolormesh(edges, rows, states[:, order].T, cmap=shades, vmin=-1, vmax=1, rasterized=True)
    ax.set_ylim(rows[-1], rows[0])
    named = np.arange(len(order) * (len(order) <= _MOST_NAMED))
    name_ticks(ax.yaxis, named, table.columns[order[named]])
    dress(ax, "Who is treated when", y=name)
    patches = [Patch(facecolor=c, edgecolor=GREY, label=state) for state, c in _STATES.items()]
    legend_beside(ax, handles=patches[::-1])


def _panel_states(panel: Panel) -> pd.DataFrame:
    if (status := treatment_status(panel)) is None:
        status = np.zeros(panel.values.shape, np.int8)
    return pd.DataFrame(cell_states(status, np.isnan(panel.values)), panel.times, panel.units)
