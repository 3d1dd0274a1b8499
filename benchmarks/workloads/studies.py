"""Whole studies on the geo panel, in units of one SciPy nnls solve of its synthetic control."""

import functools
import itertools
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, factor_panel, workload
from ..placebos.panels import untreated_values

Array = NDArray[np.float64]
N_PRE, N_TARGETS = 670, 12


@functools.cache
def geo_values() -> Array:
    """Two years of daily sales in 210 markets: 100, three slow random walks, and unit noise."""
    rng = np.random.default_rng(0)
    walks = 0.2 * rng.standard_normal((730, 3)).cumsum(axis=0)
    return 100 + walks @ rng.normal(1, 1, (3, 210)) + rng.standard_normal((730, 210))


def nnls_gaps(values: Array, unit: int, n_pre: int) -> Array:
    """The gaps of one unit's synthetic control from all the others."""
    offsets = np.delete(values, unit, axis=1) - values[:, [unit]]
    lifted = np.vstack([offsets[:n_pre] / abs(offsets[:n_pre]).max(), np.ones(offsets.shape[1])])
    weights = scipy.optimize.nnls(lifted, np.append(np.zeros(n_pre), 1.0))[0]
    return -offsets @ weights / weights.sum()


def geo_case(
    name: str,
    run: Callable[[], Any],
    most: float,
    agrees: Callable[[Any, Array], bool] | None = None,
    *,
    two_threads: bool = True,
) -> Iterator[Case]:
    """`run` may cost `most` solves. `agrees` gets the gaps of the first dozen units."""
    values = geo_values()

    def solves() -> Array:
        return np.column_stack([nnls_gaps(values, unit, N_PRE) for unit in range(N_TARGETS)])

    peer = Peer("one nnls solve", solves, agrees, most, at_most=True, calls=N_TARGETS)
    yield Case(f"{name}, geo", run, [peer], values.nbytes / 2 + 250 * MEGABYTE)
    if two_threads:
        yield Case(
            f"{name}, geo, two threads", run, [Peer("one thread", run, None, 1.7)], threads=2
        )


@workload
def studies() -> Iterator[Case]:
    panel = pi.Panel(geo_values())
    fit = pi.fit(panel, treated=0, start=N_PRE)

    def same_gaps(test: pi.PlaceboTest, gaps: Array) -> bool:
        return np.allclose(test.gaps.iloc[:, :N_TARGETS], gaps, rtol=0, atol=1e-8)

    def same_effects(band: pi.Band, gaps: Array) -> bool:
        return np.allclose(band.effects, gaps[N_PRE:, 0], rtol=0, atol=1e-8)

    yield from geo_case("placebo_in_space, sc", lambda: pi.placebo_in_space(fit), 8, same_gaps)
    plan = functools.partial(pi.power, panel, treated=[0, 1, 2], duration=28)
    yield from geo_case("power, one set of three, 28 periods", plan, 10)
    yield from geo_case("conformal_band, sc", lambda: pi.conformal_band(fit), 15, same_effects)


@workload
def analyses() -> Iterator[Case]:
    run = functools.partial(pi.analyze, pi.Panel(geo_values()), treated=0, start=N_PRE)
    yield from geo_case("analyze", run, 40)
    limits = {"forward": 400, "lasso": 400}
    limits |= dict.fromkeys(["ridge", "mma", "factor", "augmented_sc", "sdid"], 1000)
    for method, most in limits.items():
        pinned = functools.partial(run, method=method)
        yield from geo_case(f"analyze, {method}", pinned, most, two_threads=most < 1000)


def nnls_placebos(values: Array, n_pre: int, units: range) -> Array:
    """For these units, what `placebo_att` fits with sc. Returns the mean gaps."""
    origins = np.unique(np.linspace(max(5, n_pre // 2), n_pre - 1, 10).round().astype(int))
    for origin, unit in itertools.product(origins, units):
        nnls_gaps(values, unit, origin)
    return np.array([nnls_gaps(values, unit, n_pre)[n_pre:].mean() for unit in units])


@workload
def scaled_placebos() -> Iterator[Case]:
    panels = {"104 × 1,000": (factor_panel(104, 1000), 12)}
    if os.environ.get("PANELINFER_REFERENCE_DATA"):
        panels["Walmart's 143 × 45"] = untreated_values("untreated/walmart"), 26
    for name, (values, n_post) in panels.items():
        n_pre, n_units = len(values) - n_post, values.shape[1]
        fit = pi.fit(pi.Panel(values), treated=0, start=n_pre)
        # The loop over 1,000 units takes a minute, so a twentieth of them stand for it.
        units = range(0, n_units, 20 if n_units > 100 else 1)
        loop = Peer(
            "a loop of nnls",
            functools.partial(nnls_placebos, values, n_pre, units),
            lambda ours, theirs: np.isclose(ours.estimate, theirs[0]),
            40,
            calls=len(units) / n_units,
        )
        limit = values.nbytes / 2 + 250 * MEGABYTE
        yield Case(
            f"placebo_att, sc, {name}", functools.partial(pi.placebo_att, fit), [loop], limit
        )
