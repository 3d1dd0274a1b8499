"""What the plots share: colours, labels and the time axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection

from .._format import label, number_format
from .._types import FloatArray, IntArray
from ..panel import as_calendar, elapsed

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c6d31")
BLUE, RED = PALETTE[:2]
INK, GREY = "#222222", "#8a8f98"

_PALE = "#bfc4cc"
_MOST_TICKS = 7
_MOST_LINES = 1000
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


def faint_lines(
    ax: Axes, x: FloatArray, table: FloatArray, noun: str, columns: IntArray | None = None
) -> None:
    """A grey line for each of the table's `columns`: the more there are, the fainter."""
    columns = np.arange(table.shape[1]) if columns is None else columns
    if not len(columns):
        return
    name = f"{len(columns):,} {noun}"
    if len(columns) > _MOST_LINES:
        name = f"{_MOST_LINES:,} of {name}"
        columns = columns[np.linspace(0, len(columns) - 1, _MOST_LINES).astype(int)]
    # Where many lines overlap they reach their full colour, which must still be a background.
    shade = GREY if len(columns) <= 100 else _PALE
    alpha = float(np.clip(4 / np.sqrt(len(columns)), 0.2, 0.6))
    points = np.stack(np.broadcast_arrays(x, table[:, columns].T), axis=-1)
    if len(x) == 1:
        ax.scatter(points[:, 0, 0], points[:, 0, 1], s=9, color=GREY, alpha=alpha, label=name)
        return
    lines = LineCollection(list(points), colors=shade, linewidths=0.8, alpha=alpha, zorder=1)
    lines.set_rasterized(len(columns) * len(x) > _MOST_VECTOR_POINTS)  # Keeps an SVG small.
    ax.add_collection(lines)
    ax.plot([], [], color=GREY, linewidth=0.8, label=name)
    ax.autoscale_view()


def named_lines(
    ax: Axes, x: FloatArray, table: pd.DataFrame, count: int, *, prefix: str = ""
) -> None:
    """The first `count` columns in colour and by name, and the rest in grey."""
    style = line_style(len(x))
    style["linewidth"] *= 0.75
    for (name, values), colour in zip(table.iloc[:, :count].items(), PALETTE, strict=False):
        ax.plot(x, values.to_numpy(), color=colour, label=prefix + plain(name, 22), **style)
    faint_lines(ax, x, table.iloc[:, count:].to_numpy(), "more")


def bars(ax: Axes, values: pd.Series, shades: Sequence[str]) -> None:
    """A labelled horizontal bar for each value, the first on top."""
    places, finite = np.arange(len(values)), values[np.isfinite(values)]
    lengths = values.clip(upper=1.1 * finite.max() if len(finite) and finite.max() > 0 else 1)
    drawn = ax.barh(places, lengths, height=0.7, color=shades)
    ax.bar_label(drawn, list(map(number_format(values), values)), padding=3, fontsize="x-small")
    name_ticks(ax.yaxis, places, values.index)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_ylim(max(len(values), 4) - 0.4, -0.6)
    ax.margins(x=0.14)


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
