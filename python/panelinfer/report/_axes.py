"""What the plots share: colours, labels and the time axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection

from .._types import FloatArray
from ..panel._calendar import as_calendar, elapsed
from ._format import label

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
BLUE, RED = PALETTE[:2]
INK, GREY = "#222222", "#8a8f98"

_MOST_TICKS = 7
_MOST_VECTOR_POINTS = 5000


def colours(count: int) -> list[Any]:
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def plain(value: object, limit: int = 30) -> str:
    """A label of at most `limit` signs that matplotlib shows as it is."""
    text = label(value)
    if len(text) > limit:
        # Long names often differ only at the end.
        tail = limit // 3
        text = f"{text[: limit - tail - 1]}…{text[-tail:]}"
    # Dollar signs would start a formula, and a leading underscore hides a legend entry.
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def dress(ax: Axes, title: str, *, x: str = "", y: str = "") -> None:
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize="small")


def legend(ax: Axes, **placement: Any) -> None:
    ax.legend(fontsize="small", edgecolor="none", framealpha=0.8, **(placement or {"loc": "best"}))


def legend_beside(ax: Axes, **options: Any) -> None:
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1), **options)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=1)


def mark_start(ax: Axes, x: float) -> None:
    ax.axvline(x, color=GREY, linewidth=1, linestyle=":", zorder=1)


def line_style(n_points: int, *, dots: bool = False) -> dict[str, Any]:
    """Thinner lines for longer series. A lone point has no line, so it always gets a dot."""
    has_dots = n_points == 1 or (dots and n_points <= 40)
    width = 1.8 if n_points <= 150 else 1.1 if n_points <= 600 else 0.6
    return {"linewidth": width, "marker": "o" if has_dots else "", "markersize": 3.5}


def is_crowded(n_points: int) -> bool:
    """Whether to draw as pixels, to keep an SVG or PDF small."""
    return n_points > _MOST_VECTOR_POINTS


def faint_lines(ax: Axes, x: FloatArray, columns: FloatArray, name: str) -> None:
    """A grey line for each column: the more there are, the fainter."""
    points = np.stack(np.broadcast_arrays(x, columns.T), axis=-1)
    alpha = float(np.clip(3 / np.sqrt(max(1, len(points))), 0.05, 0.7))
    lines = LineCollection(list(points), colors=GREY, linewidths=0.8, alpha=alpha, zorder=1)
    lines.set_rasterized(is_crowded(columns.size))
    ax.add_collection(lines)
    ax.plot([], [], color=GREY, linewidth=0.8, label=name)


def name_ticks(axis: Axis, positions: Any, labels: Sequence[object] | pd.Index) -> None:
    axis.set_ticks(positions, [plain(value) for value in labels])


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.0f}"))


def time_axis(ax: Axes, times: pd.Index) -> FloatArray:
    """Label the x axis with `times` and return their places on it.

    Years and plain numbers keep their values, and dates are matplotlib's, so that a user can add
    to the plot in the same terms.
    """
    calendar = as_calendar(times)
    is_period = isinstance(calendar, pd.PeriodIndex)
    if calendar is not None and not (is_period and calendar.freqstr.startswith("Y")):
        x = dates.date2num(_instants(calendar))
        ax.xaxis_date()
        if is_period and x[-1] - x[0] < 5 * 365:
            _some_ticks(ax, x, times)
        else:
            locator = dates.AutoDateLocator(minticks=3, maxticks=_MOST_TICKS + 2)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return x
    x = np.asarray(elapsed(times) if calendar is None else calendar.year, dtype=float)
    if calendar is not None or (times.dtype.kind in "iu" and np.array_equal(x, times)):
        whole_ticks(ax.xaxis)
    elif times.dtype.kind == "f" and np.allclose(x, 10 * times):
        return times.to_numpy(float)
    else:
        _some_ticks(ax, x, times)
    return x


def _instants(calendar: pd.PeriodIndex | pd.DatetimeIndex) -> np.ndarray[Any, Any]:
    if isinstance(calendar, pd.DatetimeIndex):
        return calendar.tz_localize(None).to_numpy()
    # Timestamps in nanoseconds would reach back only to 1677.
    return calendar.asfreq("s", "start").asi8.astype("M8[s]")


def _some_ticks(ax: Axes, x: FloatArray, times: pd.Index) -> None:
    longest = max(len(plain(time)) for time in times[[0, -1]])
    step = -(-len(x) // min(_MOST_TICKS, max(2, 56 // (longest + 1))))
    name_ticks(ax.xaxis, x[::step], times[::step])
