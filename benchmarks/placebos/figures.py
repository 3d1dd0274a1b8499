"""One estimator and its procedures on one cell, by `backtest`, and the figures over cells."""

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import panelinfer as pi
from panelinfer.estimators import resolve_method

from .panels import Design, Piece, pieces, tenths

TENTHS = ["largest", "smallest", "noisiest", "fastest", "slowest"]


class Entry(NamedTuple):
    """`method` is one that `fit` takes, or a function from the number of pre-periods to one."""

    method: Any
    procedures: Mapping[str, Callable[[pi.Fit], Any] | str]
    design: Design = Design()


def _estimate_alone(fit: pi.Fit) -> pi.Interval:
    return pi.Interval("estimate", fit.att, 1.0, 0.9, ())


def _trials(piece: Piece, entry: Entry, effect: float) -> pd.DataFrame:
    # Spare columns stand for the treated units, so that every real unit is a donor.
    (n_periods, n_units), size = piece.values.shape, entry.design.n_treated
    panel = pi.Panel(np.column_stack([piece.values, np.zeros((n_periods, size))]))
    method = entry.method(piece.start) if callable(entry.method) else entry.method
    sample = pi.fit(
        panel, treated=list(range(n_units, n_units + size)), start=piece.start, method="did"
    ).sample
    template = pi.Fit(resolve_method(method), sample, pi.Model(sample.y))
    count = entry.design.placebos_per_start or n_units
    settings = {"effect": effect, "n_starts": 1, "n_placebos": count, "seed": piece.start}
    trials = pi.backtest(template, procedures=entry.procedures, **settings).trials
    if size == 1:
        trials[TENTHS] = tenths(piece)[trials["unit"].to_numpy(int)]
    return trials


@functools.cache
def _baseline(name: str, duration: int, design: Design) -> np.ndarray:
    """The synthetic control's errors on the same placebos."""
    entry = Entry("sc", {"estimate": _estimate_alone}, design)
    return np.hstack(
        [_trials(piece, entry, 0)["error"] for piece in pieces(name, duration, design)]
    )


def cell(name: str, duration: int, entry: Entry) -> pd.DataFrame:
    """By procedure: its figures on one panel with one treated length."""
    with warnings.catch_warnings(), pi.options(threads=1):
        warnings.simplefilter("ignore", pi.PanelInferWarning)
        errors = _baseline(name, duration, entry.design)
        scale = float(np.quantile(abs(errors), 0.9))
        trials = pd.concat(
            _trials(piece, entry, 1.5 * scale) for piece in pieces(name, duration, entry.design)
        )
    rows = {}
    for procedure, found in trials.groupby("procedure", sort=False):
        ran = found["rejects"].notna().to_numpy()
        if not ran.any():
            continue
        found, covers = found[ran], 1 - found["rejects"][ran]
        rows[procedure] = {
            "placebos": len(found),
            "coverage": covers.mean(),
            "width": found["width"].median() / (2 * scale)
            if found["width"].notna().any()
            else np.nan,
            "power": found["power"].mean(),
            "error": np.sqrt((found["error"] ** 2).mean() / (errors[ran] ** 2).mean()),
        } | {tenth: covers[found[tenth].to_numpy()].mean() for tenth in TENTHS if tenth in found}
    return pd.DataFrame.from_dict(rows, "index").assign(cell=f"{name.split('/')[-1]} {duration}")


def over_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """By procedure: means over cells, geometric for the two ratios, and the worst cases."""

    def geometric(values: pd.Series) -> float:
        # In a few cells most conformal sets are empty, or unbounded.
        return float(np.exp(np.log(values[(values > 0) & np.isfinite(values)]).mean()))

    by_procedure = cells.groupby(level=0, sort=False)
    table = by_procedure.agg(
        coverage=("coverage", "mean"),
        worst_cell=("coverage", "min"),
        width=("width", geometric),
        power=("power", "mean"),
        error=("error", geometric),
        placebos=("placebos", "sum"),
    )
    table.insert(
        2, "worst_tenth", by_procedure[[t for t in TENTHS if t in cells]].mean().min(axis=1)
    )
    return table
