"""`plot`, and figures as files. matplotlib is imported on first use."""

import functools
import inspect
import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._checks import check_choice, check_type
from .._errors import InputError
from ..batch import Batch, Markets, Power
from ..estimators import Fit
from ..groups import GroupFit, MembershipSet
from ..inference import Band, Interval, LeaveOneOut, PlaceboTest, Spillover
from ..panel import Panel
from ..simulate import GroupStudy, Study
from ..staggered import Staggered
from ..study import Analysis, Backtest
from ._batch_summary import is_from_fit_many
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
    from . import _plot_batch, _plot_checks, _plot_fit, _plot_groups, _plot_staggered

    match result:
        case Fit():
            return {
                "counterfactual": _plot_fit.counterfactual,
                "gap": _plot_fit.gap,
                "weights": _plot_fit.weights,
                "path": _plot_fit.lasso_path,
                "models": _plot_fit.model_weights,
            }
        case Analysis():
            return {"counterfactual": _plot_checks.analysed, "gap": _plot_checks.analysed_gap}
        case Backtest():
            return {"false_positives": _plot_checks.false_positives}
        case Band():
            return {"gap": _plot_fit.band_alone}
        case Interval():
            return {"interval": _plot_checks.interval}
        case PlaceboTest():
            return {"gaps": _plot_checks.placebo_gaps, "ratios": _plot_checks.placebo_ratios}
        case LeaveOneOut():
            return {"counterfactuals": _plot_checks.without_each_donor}
        case Spillover():
            return {
                "effects": _plot_checks.spillover_paths,
                "averages": _plot_checks.spillover_averages,
            }
        case Staggered():
            return {
                "event_study": _plot_staggered.event_study,
                "cohorts": _plot_staggered.cohort_effects,
                "treatment": _plot_staggered.treatment,
            }
        case Batch():
            return {"event_study": _plot_batch.event_study, "units": _plot_batch.unit_effects}
        case _ if is_from_fit_many(result):
            return {"units": _plot_batch.unit_effects}
        case Power():
            return {"curve": _plot_batch.power_curve}
        case Markets():
            return {
                "curve": _plot_batch.market_curves,
                "investment": _plot_batch.market_investments,
            }
        case Panel():
            return {"outcomes": _plot_checks.outcomes, "treatment": _plot_staggered.treatment}
        case Study() | GroupStudy():
            return {"outcomes": _plot_checks.simulated}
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
    | `Analysis` | "counterfactual" (`outcome`), "gap", each with its band |
    | `Backtest` | "false_positives" |
    | `Fit` | "counterfactual" (`band`, `outcome`), "gap" (`band`), "weights" (`top`) |
    | `Fit` of a lasso, of model averaging | also "path", also "models" (`top`) |
    | `Band`, `Interval` | "gap", "interval" |
    | `PlaceboTest` | "gaps", "ratios" (`top`) |
    | `LeaveOneOut` | "counterfactuals" |
    | `Spillover` | "effects", "averages" (`top`) |
    | `GroupFit` | "profiles" or "slopes", as the model has it; "criteria" |
    | `MembershipSet` | "grid" (`top`) |
    | `Batch` | "event_study", "units" (`level`); the frame from `fit_many` has the second |
    | `Power` | "curve" (`held_out`) |
    | `Markets` | "curve", "investment" |
    | `Panel` | "outcomes" (`treated`), "treatment" |
    | `Staggered` | "event_study", "cohorts", "treatment" |

    Args:
        result: What a function of this package returned.
        ax: The axes to draw on. By default, those of a new pyplot figure.
        kind: Which plot to draw.
        options: `band` is a `Band` to shade, `outcome` the name of the y axis, `top` the
            number of donors or units to show, `level` the confidence at which an effect is marked
            as significant, and `treated` the units to pick out.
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

    if isinstance(result, Interval):
        return _HEIGHT / 2
    return grid_height(result) if isinstance(result, MembershipSet) else _HEIGHT


def figure_bytes(charts: Sequence[Chart], suffix: str, *, title: str = "") -> bytes:
    """The charts as one image, two to a row, without touching pyplot's state."""
    require_matplotlib()
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    from ._axes import plain

    n_columns = min(2, len(charts))
    heights = [_height(chart.result) for chart in charts]
    cells: list[Any]
    if len(charts) > 1 and heights[-1] > 1.5 * _HEIGHT:
        # A tall chart has the right-hand column to itself.
        n_rows = max(2, len(charts) - 1)
        height = max(heights[-1], sum(heights[:-1]))
        cells = [*((row, 0) for row in range(len(charts) - 1)), (slice(None), 1)]
    else:
        n_rows = math.ceil(len(charts) / n_columns)
        height = n_rows * max(heights)
        cells = [divmod(position, n_columns) for position in range(len(charts))]

    # Text kept as text can be searched, and a browser has fonts for every script.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "panelinfer", "text.usetex": False}
    with rc_context(settings), warnings.catch_warnings():
        if suffix == ".svg":
            warnings.filterwarnings(
                "ignore", "Glyph .* missing from|.* does not support .* natively"
            )
        spacing = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.1)
        figure = Figure(figsize=(_WIDTH * n_columns, height), layout=spacing)
        layout = figure.add_gridspec(n_rows, n_columns)
        for chart, cell in zip(charts, cells, strict=True):
            plot(chart.result, ax=figure.add_subplot(layout[cell]), **chart.options)
        if title:
            figure.suptitle(plain(title, 60 * n_columns), fontweight="bold")
        buffer = io.BytesIO()
        undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
        figure.savefig(buffer, format=suffix[1:], dpi=150, metadata=undated)
    return buffer.getvalue()
