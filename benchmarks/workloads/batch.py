"""Many treated units, and how the time and memory of a fit grow with its donors."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, factor_panel, workload

Array = NDArray[np.float64]
METHODS = ("sc", "forward", "lasso")
N_PRE, N_POST, N_DONORS = 200, 20, 5000
SAME = functools.partial(np.allclose, rtol=1e-8, atol=1e-10)


def store_panel(n_treated: int) -> pi.Panel:
    """The donors come first, and then the treated units."""
    return pi.Panel(factor_panel(N_PRE + N_POST, N_DONORS + n_treated))


def in_one_call(panel: pi.Panel, method: str) -> Array:
    frame = pi.fit_many(panel, treated=panel.units[N_DONORS:], start=N_PRE, method=method)
    return frame[["att", "pvalue"]].to_numpy()


def in_a_loop(panel: pi.Panel, method: str) -> Array:
    # Here and in fit_many, the donors are the units that are never treated.
    fits = (
        pi.fit(panel, treated=unit, start=N_PRE, method=method, donors=panel.units[:N_DONORS])
        for unit in panel.units[N_DONORS:]
    )
    return np.array([(fit.att, pi.conformal_test(fit).pvalue) for fit in fits])


@workload
def fit_many() -> Iterator[Case]:
    panel = store_panel(1000)
    donors, targets = (part.copy() for part in np.hsplit(panel.values[:N_PRE], [N_DONORS]))
    product = Peer(
        "a BLAS product of targets by donors", lambda: targets.T @ donors, None, 20, True
    )
    for method in METHODS:
        ours, loop = (functools.partial(run, panel, method) for run in (in_one_call, in_a_loop))
        name = f"fit_many, {method}, 1,000 units, 200 × 5,000"
        looped = Peer("a loop over fit and conformal_test", loop, SAME, 3)
        yield Case(name, ours, [looped] if method == "lasso" else [looped, product])
        one_thread = Peer("one thread", ours, np.array_equal, 1.7)
        yield Case(f"{name}, two threads", ours, [one_thread], threads=2)


@workload
def treated_growth() -> Iterator[Case]:
    """Some units take many times the work of others, so both sides fit the same ones."""
    many = store_panel(2000)
    donors, treated = np.hsplit(many.values, [N_DONORS])
    tenths = [pi.Panel(np.hstack([donors, part])) for part in np.hsplit(treated, 10)]

    def by_tenths(method: str) -> Array:
        return np.vstack([in_one_call(panel, method) for panel in tenths])

    for method in METHODS:
        few = Peer("200 units", functools.partial(by_tenths, method), SAME, 12, True, calls=10)
        run = functools.partial(in_one_call, many, method)
        yield Case(f"fit_many, {method}, 2,000 units", run, [few])


def one_fit(values: Array, method: str) -> float:
    """The first unit's effect in the last four periods. Making the panel counts too."""
    return pi.fit(pi.Panel(values), treated=0, start=len(values) - 4, method=method).att


def fit_case(name: str, values: Array, method: str, *peers: Peer) -> Case:
    run = functools.partial(one_fit, values, method)
    return Case(f"fit, {method}, {name}", run, peers, values.nbytes / 2 + 50 * MEGABYTE)


@workload
def donor_growth() -> Iterator[Case]:
    """Even the smaller panel, at 48 MB, is too large for most caches."""
    many = factor_panel(60, 1_000_001)
    few = many[:, :100_001].copy()
    for method in METHODS:
        tenth = Peer("100,000 donors", functools.partial(one_fit, few, method), None, 12, True)
        yield fit_case("60 × 1,000,000", many, method, tenth)


@workload
def million_donors() -> Iterator[Case]:
    """Read-only, memory-mapped panels in both orders."""
    with tempfile.TemporaryDirectory() as folder:
        for order in ("C", "F"):
            values = factor_panel(24, 1_000_001)
            # Inside the hull of so many donors the fit would be perfect, and end after a step.
            values[:, 0] += 6 * np.cos(np.pi * np.arange(24))
            np.save(path := Path(folder, f"{order}.npy"), np.asarray(values, order=order))
            mapped = np.load(path, mmap_mode="r")
            mapped.sum()  # Resident pages of the file are the input, not the fit's memory.
            for method in METHODS:
                yield fit_case(f"24 × 1,000,000, mapped, {order} order", mapped, method)
