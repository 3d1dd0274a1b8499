"""Synthetic difference in differences and the augmented synthetic control."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, factor_panel, require, workload


def _long(panel: pi.Panel) -> pd.DataFrame:
    """A row a cell, with positions for labels."""
    times, units = np.indices(panel.values.shape).reshape(2, -1)
    return pd.DataFrame({"unit": units, "time": times, "outcome": panel.values.ravel()})


def _placebos() -> Case:
    panel = pi.datasets.prop99()
    by_unit, treated = np.ascontiguousarray(panel.values.T), panel.units.get_loc("California")

    def ours() -> pi.Interval:
        return pi.sdid_att(pi.fit(panel, treated="California", start=1989, method="sdid"))

    def panelkit() -> Any:
        return require("panelkit").SyntheticDiD(inference="placebo").fit(by_unit, [treated], 19)

    def agrees(interval: pi.Interval, theirs: Any) -> bool:
        # Its standard error is 1.3% larger, as a variance with the divisor n − 1 would be.
        errors = np.isclose(theirs.se, interval.se, rtol=0.02)
        return bool(errors and np.isclose(theirs.att, interval.estimate, rtol=1e-8))

    peers = [Peer("panelkit", panelkit, agrees, 10)]
    return Case("Synthetic DiD with 38 placebos, Proposition 99", ours, peers)


def _jackknife() -> Case:
    n_pre, n_treated, values = 80, 20, factor_panel(100, 2000)
    values[n_pre:, :n_treated] += 2
    panel = pi.Panel(values)
    frame = _long(panel).eval(f"treated = 1 * (unit < {n_treated})")

    def ours() -> pi.Interval:
        fit = pi.fit(panel, treated=list(range(n_treated)), start=n_pre, method="sdid")
        return pi.sdid_att(fit, se="jackknife")

    def diff_diff() -> Any:
        estimator = require("diff_diff").SyntheticDiD(variance_method="jackknife")
        with warnings.catch_warnings(action="ignore"):
            return estimator.fit(frame, "outcome", "treated", "unit", "time", [*range(n_pre, 100)])

    def agrees(interval: pi.Interval, theirs: Any) -> bool:
        # It follows R in stopping short of the optimum.
        return bool(np.allclose([theirs.att, theirs.se], [interval.estimate, interval.se], 0.03))

    peers = [Peer("diff-diff", diff_diff, agrees, 200)]
    name = "Synthetic DiD with jackknife, 100 × 2,000"
    return Case(name, ours, peers, values.nbytes / 2 + 50 * MEGABYTE)


def _cross_validation() -> Case:
    """On the Kansas panel if the reference data are at hand, or else on one of its shape."""
    if folder := os.environ.get("PANELINFER_REFERENCE_DATA"):
        path = Path(folder, "data", "kansas.csv")
        panel = pi.read_panel(path, unit="unit", time="time", outcome="outcome")
        name, treated = "Kansas", panel.units.get_loc("Kansas")
    else:
        name, panel, treated = "105 × 50", pi.Panel(factor_panel(105, 50, trending=True)), 0
    study = {"treated": panel.units[treated], "start": panel.times[89]}
    # The peer takes the least error.
    study["method"] = pi.AugmentedSC(penalty="cv_min")
    # It gets our 21 penalties in place of its own 50, which leaves it less to do.
    grid = pi.fit(panel, **study).details["cv_error"].index.to_numpy()
    columns = {key: column.to_numpy() for key, column in _long(panel).items()}

    def augsynth() -> Any:
        estimator = require("augsynth_py").AugSynth(fixedeff=False, lambda_grid=grid)
        frame, names = require("polars").DataFrame(columns), {key: key for key in columns}
        with warnings.catch_warnings(action="ignore"):
            return estimator.fit(frame, **names, treated=treated, treatment_time=89)

    def agrees(fit: pi.Fit, theirs: Any) -> bool:
        same_penalty = np.isclose(theirs.lambda_, fit.details["penalty"])
        return bool(same_penalty and np.isclose(theirs.att_, fit.att, rtol=1e-3))

    return Case(
        f"Augmented SC with cross-validation, {name}",
        lambda: pi.fit(panel, **study),
        [Peer("augsynth-py", augsynth, agrees, 500)],
    )


@workload
def synthetic_did() -> Iterator[Case]:
    yield from (_placebos(), _jackknife(), _cross_validation())
