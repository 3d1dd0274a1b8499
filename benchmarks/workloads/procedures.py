"""The pairings that refit most: conformal bands by search, and the demo with each method."""

import functools
import subprocess
import sys
import warnings
from collections.abc import Iterator

import panelinfer as pi
from panelinfer.estimators import METHODS

from ..harness import Case, Peer, workload
from .studies import N_PRE, geo_case, geo_values


def ends_where_the_test_turns(first_period: pi.Fit, band: pi.Band, _gaps: object) -> bool:
    near = (band.upper.iloc[0] + step for step in (-1e-6, 1e-6))
    inside, outside = (pi.conformal_test(first_period, effect=effect).pvalue for effect in near)
    return inside > 0.1 >= outside


@workload
def searched_bands() -> Iterator[Case]:
    panel = pi.Panel(geo_values())
    for method in ("forward", "lasso", "ridge"):
        study = functools.partial(pi.fit, panel, treated=0, start=N_PRE, method=method)

        band = functools.partial(pi.conformal_band, study())
        agrees = functools.partial(ends_where_the_test_turns, study(end=N_PRE))
        yield from geo_case(f"conformal_band, {method}", band, 1000, agrees, two_threads=False)


def demo(method: str) -> int:
    """The exit status of the command, start-up included."""
    command = [sys.executable, "-m", "panelinfer", "demo", "--method", method, "--threads", "1"]
    return subprocess.run(command, capture_output=True).returncode


@workload
def demos() -> Iterator[Case]:
    usual = Peer(
        "with sc", functools.partial(demo, "sc"), lambda *both: not any(both), 3, at_most=True
    )
    for method in METHODS:
        try:
            with warnings.catch_warnings(action="ignore", category=pi.PanelInferWarning):
                pi.fit(pi.datasets.prop99(), treated="California", start=1989, method=method)
        except pi.InputError:
            continue
        if method != "sc":
            yield Case(f"demo, {method}", functools.partial(demo, method), [usual])
