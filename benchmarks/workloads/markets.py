"""Ranking 200 sets of markets on GeoLift's example data, beside panelkit.

The work differs. panelkit scores each set by placebos with an injected lift, in windows that slide
over the history and serve for the choice and the figures alike. Ours builds its sets from
correlations, and in 13 windows runs the test that will be run after the experiment: the conformal
test with a refit for each lift, or by default, after a search by swaps, 199 scaled placebos a size.
"""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import panelinfer as pi

from ..harness import Case, Peer, require, workload

# panelkit takes minutes for them all, so a few sets stand for its 200. It gets as many windows. Its
# time is in proportion to the number of sets, and sets of three are among its quickest.
N_TIMED, N_WINDOWS = 4, 13
N_SETS, DURATION, SIZES, LIFT = 200, 15, [1, 2, 3, 4, 5, 6], 0.05


@workload
def markets() -> Iterator[Case]:
    if not (folder := os.environ.get("PANELINFER_REFERENCE_DATA")):
        return
    path = Path(folder, "data", "geolift.csv")
    table = pi.read_panel(path, unit="unit", time="time", outcome="outcome").to_frame().iloc[:90]
    panel = pi.Panel(table)

    def panelkit(**settings: Any) -> list[dict[str, Any]]:
        design = require("panelkit.design").GeoDesign(table.to_numpy().T, list(table.columns))
        few = {"exact_size": 3, "n_candidates": N_TIMED, "lookback": N_WINDOWS}
        return design.select_markets(DURATION, LIFT, **few, **settings)

    def as_many(ours: pi.Markets, theirs: list[dict[str, Any]]) -> bool:
        """The tests and the sets differ, so only the size of the job can be checked."""
        return (len(ours.ranking), len(ours.windows), len(theirs)) == (N_SETS, N_WINDOWS, N_TIMED)

    ours = functools.partial(
        pi.select_markets, panel, durations=DURATION, sizes=SIZES, n_candidates=N_SETS
    )
    part = N_TIMED / N_SETS
    peer = Peer("panelkit, its default synthetic DiD", panelkit, as_many, 100, calls=part)
    with_sc = Peer("panelkit, sc", functools.partial(panelkit, method="SC"), as_many, calls=part)
    ranking = functools.partial(ours, test="conformal", effects=[LIFT], n_swaps=0)
    yield Case("200 market sets, conformal, sc, one lift, no swaps", ranking, [peer, with_sc])
    yield Case("200 market sets, defaults", ours, [peer])
