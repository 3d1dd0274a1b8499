"""Staggered adoption by imputation."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import Case, Peer, factor_panel, require, workload


def _adoption(n_periods: int, n_units: int) -> tuple[pi.Panel, NDArray[np.int_]]:
    """A tenth of the units adopt, in six cohorts. Returns each unit's start too, 0 for never."""
    starts, dates = np.zeros(n_units, int), np.linspace(n_periods // 2, n_periods - 2, 6)
    starts[::10] = np.resize(dates.astype(int), len(starts[::10]))
    on = (starts > 0) & (np.arange(n_periods)[:, None] >= starts)
    values = factor_panel(n_periods, n_units)
    values[on] += 2
    return pi.Panel(values, treatment=on), starts


def _effect(panel: pi.Panel) -> list[float | None]:
    interval = pi.fit_staggered(panel, method="imputation", se="clustered").interval
    return [interval.estimate, interval.se]


@workload
def imputation() -> Iterator[Case]:
    panel, starts = _adoption(100, 2000)
    frame = panel.to_frame(long=True).assign(first=starts.repeat(100))

    def diff_diff() -> list[float]:
        estimator: Any = require("diff_diff").ImputationDiD()
        with warnings.catch_warnings(action="ignore"):
            found = estimator.fit(frame, "outcome", "unit", "time", "first")
        return [found.overall_att, found.overall_se]

    peer = Peer("diff-diff", diff_diff, lambda ours, its: np.allclose(ours, its, 1e-6), 20)
    yield Case("Imputation with clustered errors, 100 × 2,000", lambda: _effect(panel), [peer])

    large = _adoption(24, 500_000)[0]
    # With the panel itself, that makes three times its memory.
    limit = 2 * large.values.nbytes
    yield Case("Imputation, 24 × 500,000", lambda: _effect(large), memory_limit=limit)
