"""`plot`, and figures as files. matplotlib is imported on first use."""

import functools
import inspect
import io
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._checks import check_choice, check_type
from .._errors import InputError
from ..estimators import Fit
from ..groups import GroupFit, MembershipSet
from ..inference import Band
from ._files import require_extra
from ._summary import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")

_WIDTH, _HEIGHT = 7.2, 4.0

Drawing = Callable[..., None]


def require_matplotlib() -> None:
    require_extra("matplotlib", "plot", "plotting")


def _drawings(result: object) -> dict[str, Drawing]:
    """The kinds of plot that `result` has; the first is its default."""
    from . import _plot_fit, _plot_groups

    match result:
        case Fit():
            return {
                "counterfactual": _plot_fit.counterfactual,
                "gap": _plot_fit.gap,
                "weights": _plot_fit.weights,
                "path": _plot_fit.lasso_path,
            }
        case Band():
            return {"gap": _plot_fit.band_alone}
        case GroupFit():
            kinds = {"profiles": _plot_groups.profiles, "slopes": _plot_groups.slopes}
            ordered = reversed(kinds.items()) if result.model == "slopes" else kinds.items()
            return dict(ordered) | {"criteria": _plot_groups.criteria}
        case MembershipSet():
            return {"grid": _plot_groups.grid}
    raise InputError(f"a {type(result).__name__} has nothing to plot")


def plot(
    result: Any, *, ax: "Axes | None" = None, kind: str | None = None, **options: Any
) -> "Axes":
    """Draw a result with matplotlib, and return the axes.

    | Result | `kind`, the default first, with its options |
    |---|---|
    | `Fit` | "counterfactual" (`band`, `outcome`), "gap" (`band`), "weights" (`top`), "path" |
    | `Band` | "gap" |
    | `GroupFit` | "profiles" or "slopes", as the model has it; "criteria" |
    | `MembershipSet` | "grid" (`top`) |

    Args:
        result: What a function of this package returned.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        kind: Which plot to draw.
        options: `band` is a `Band` to shade, `outcome` the name of the y axis, and `top` the
            number of donors or units to show.
    """
    require_matplotlib()
    from matplotlib.axes import Axes

    drawings = _drawings(result)
    kind = next(iter(drawings)) if kind is None else check_choice(kind, "kind", drawings)
    draw = functools.partial(drawings[kind], result, **options)
    if unknown := options.keys() - list(inspect.signature(drawings[kind]).parameters)[2:]:
        raise InputError(f"the {kind!r} plot has no option {min(unknown)!r}")
    if ax is not None:
        draw(check_type(ax, "ax", Axes))
        return ax

    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(_WIDTH, _height(result)), layout="constrained")
    try:
        draw(ax)
    except BaseException:
        pyplot.close(figure)
        raise
    return ax


def _height(result: object) -> float:
    from ._plot_groups import grid_height

    return grid_height(result) if isinstance(result, MembershipSet) else _HEIGHT


def figure_bytes(charts: Sequence[Chart], suffix: str, *, title: str = "") -> bytes:
    """The charts as one image, two to a row, without touching pyplot's state."""
    require_matplotlib()
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    from ._axes import plain

    # A tall chart has the right-hand column to itself, beside the others.
    tall = [chart for chart in charts[1:] if _height(chart.result) > 1.5 * _HEIGHT][:1]
    n_columns = min(2, len(charts))
    if tall:
        height = max(_height(tall[0].result), _HEIGHT * (len(charts) - 1))
        n_rows = int(height / _HEIGHT)
        cells = [(slice(None), 1) if chart in tall else None for chart in charts]
        rows = iter(range(n_rows))
        cells = [cell or (next(rows), 0) for cell in cells]
    else:
        n_rows = math.ceil(len(charts) / n_columns)
        height = n_rows * max(_height(chart.result) for chart in charts)
        cells = [divmod(position, n_columns) for position in range(len(charts))]

    # Text kept as text can be searched, and a browser has fonts for every script.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "panelinfer", "text.usetex": False}
    with rc_context(settings):
        figure = Figure(figsize=(_WIDTH * n_columns, height), layout="constrained")
        figure.get_layout_engine().set(w_pad=0.1, h_pad=0.1)
        layout = figure.add_gridspec(n_rows, n_columns)
        for chart, cell in zip(charts, cells, strict=True):
            plot(chart.result, ax=figure.add_subplot(layout[cell]), **chart.options)
        if title:
            figure.suptitle(plain(title, 60 * n_columns), fontweight="bold")
        buffer = io.BytesIO()
        undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
        figure.savefig(buffer, format=suffix[1:], dpi=150, metadata=undated)
    return buffer.getvalue()
