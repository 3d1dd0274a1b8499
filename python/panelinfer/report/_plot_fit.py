"""Plots of one fit: its counterfactual, its gap and its weights."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWN, CARETUP

from .._checks import check_integer, check_type
from .._errors import InputError
from .._format import number, percent
from .._types import BoolArray, FloatArray
from ..estimators import Fit, gaps_of, main_donors, subject_of
from ..inference import Band
from ._axes import (
    BLUE,
    INK,
    RED,
    bars,
    dress,
    legend,
    legend_beside,
    line_style,
    mark_start,
    named_lines,
    plain,
    time_axis,
    zero_line,
)

_NAMED_PATHS = 8
# A bound further off than this many times the height of the lines would flatten them.
_FARTHEST_BOUND = 2.5
# The share of the plot's height that the largest time weight takes.
_TIME_WEIGHTS_HEIGHT = 0.15


def counterfactual(fit: Fit, ax: Axes, *, band: Band | None = None, outcome: str = "") -> None:
    """The observed series against its counterfactual, over any weights on the pre-periods."""
    x, n_pre, observed = time_axis(ax, fit.sample.times), fit.sample.n_pre, fit.sample.y
    style = line_style(len(x))
    ax.plot(x, observed, color=INK, label=plain(subject_of(fit), 45), zorder=3, **style)
    predicted = fit.counterfactual.to_numpy()
    dashes = "--" if len(x) <= 150 else "-"
    ax.plot(x, predicted, color=BLUE, linestyle=dashes, label="Counterfactual", **style)
    if band is not None:
        _shade(ax, x[n_pre:], _matching(band, fit), observed=observed[n_pre:])
    if isinstance(by_period := fit.details.get("time_weights"), pd.Series):
        _time_weights(ax, x[: len(by_period)], by_period.to_numpy())
    mark_start(ax, x[n_pre])
    dress(ax, "Observed and counterfactual", y=plain(outcome, 45))
    legend(ax)


def _time_weights(ax: Axes, x: FloatArray, values: FloatArray) -> None:
    """Bars along the foot of the plot, in a strip of their own below the lines."""
    low, high = ax.get_ylim()
    ax.set_ylim(high - (high - low) / (1 - _TIME_WEIGHTS_HEIGHT), high)
    used, largest = values > 0, float(values.max())
    ax.vlines(
        x[used],
        0,
        _TIME_WEIGHTS_HEIGHT * values[used] / largest,
        transform=ax.get_xaxis_transform(),
        color=RED,
        alpha=0.7,
        linewidth=float(np.clip(150 / len(x), 1, 6)),
        label=f"Time weights, up to {largest:.2g}",
    )


def gap(fit: Fit, ax: Axes, *, band: Band | None = None) -> None:
    """Observed less counterfactual."""
    x, n_pre = time_axis(ax, fit.sample.times), fit.sample.n_pre
    zero_line(ax)
    ax.plot(x, gaps_of(fit).values, color=INK, label="Gap", zorder=3, **line_style(len(x)))
    average = f"Average effect, {number(fit.att)}"
    ax.plot(x[[n_pre, -1]], [fit.att] * 2, color=RED, linewidth=1.2, label=average, zorder=4)
    if band is not None:
        _shade(ax, x[n_pre:], _matching(band, fit))
    mark_start(ax, x[n_pre])
    dress(ax, f"Gap for {plain(subject_of(fit), 45)}", y="Observed − counterfactual")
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
    low, high = ax.get_ylim()
    reach = _FARTHEST_BOUND * (high - low)
    if (is_far := (ends < low - reach) | (ends > high + reach)).any():
        name += ", unbounded at" if np.isinf(ends[is_far]).all() else ", continuing past"
        name += " the arrows"
        ends = _cut_at_edges(ax, x[periods], ends, is_far)
    if n_empty := sets.count(()):
        name += f", empty in {n_empty} of {len(sets)} periods"
    if len(x) > 1 and np.array_equal(periods, np.arange(len(x))):
        ax.fill_between(x, *ends.T, color=BLUE, alpha=0.18, linewidth=0, label=name)
    else:
        # A ribbon would cover the holes in a set and bridge the periods that have none.
        width = float(np.clip(120 / len(x), 0.5, 6))
        ax.vlines(x[periods], *ends.T, color=BLUE, alpha=0.35, linewidth=width, label=name)


def _cut_at_edges(ax: Axes, x: FloatArray, ends: FloatArray, is_far: BoolArray) -> FloatArray:
    """Fix the plot's height, and end each set that leaves it with an arrow."""
    near = np.concatenate([ends[~is_far], ax.get_ylim()])
    margin = 0.1 * np.ptp(near)
    low, high = ax.set_ylim(near.min() - margin, near.max() + margin)
    for beyond, edge, arrow in ((ends < low, low, CARETDOWN), (ends > high, high, CARETUP)):
        places = np.unique(x[beyond.any(axis=1)])
        places = places[:: 1 + len(places) // 30]
        ax.plot(places, [edge] * len(places), marker=arrow, ls="", color=BLUE, markersize=6)
    return ends.clip(low, high)


def weights(fit: Fit, ax: Axes, *, top: int = 15) -> None:
    """The `top` donors by absolute weight."""
    shown = main_donors(fit, check_integer(top, "top", low=1))
    n_used, n_donors = np.count_nonzero(fit.weights), fit.sample.n_donors
    if fit.weights.empty:
        raise InputError(f"{fit.estimator.traits.name} has no donor weights to plot")
    largest = f", the largest {len(shown)} shown" if len(shown) < n_used else ""
    bars(ax, shown, [BLUE if weight >= 0 else RED for weight in shown])
    dress(ax, f"Weights: {n_used:,} of {n_donors:,} donors used{largest}", x="Weight")


def model_weights(fit: Fit, ax: Axes, *, top: int = 15) -> None:
    """The `top` weights on the nested models, from the smallest model down."""
    if (every := fit.details.get("model_weights")) is None:
        raise InputError("only model averaging has model weights to plot")
    largest = np.argsort(-every.to_numpy(), kind="stable")[: check_integer(top, "top", low=1)]
    shown = every.iloc[np.sort(largest)]
    bars(ax, shown[shown > 0], [BLUE])
    dress(ax, f"Weights on {len(every):,} nested models", x="Weight", y="Last donor added")


def lasso_path(fit: Fit, ax: Axes) -> None:
    """Each donor's coefficient as the penalty falls."""
    path = fit.details.get("path")
    if path is None or len(path) < 2:
        raise InputError("only a lasso that chose its own penalty has a path to plot")
    sizes = abs(fit.weights[path.columns].to_numpy())
    ordered = path.iloc[:, np.argsort(-sizes, kind="stable")]
    named_lines(ax, path.index.to_numpy(), ordered, min(_NAMED_PATHS, len(sizes[sizes > 0])))
    ax.axvline(fit.details["penalty"], color=INK, linewidth=1, ls=":", label="Chosen penalty")
    ax.set_xscale("log")
    ax.autoscale_view()
    ax.xaxis.set_inverted(True)
    dress(ax, f"{fit.estimator.traits.name} path", x="Penalty", y="Coefficient")
    legend_beside(ax)
