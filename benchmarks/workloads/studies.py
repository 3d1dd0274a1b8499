"""Whole studies on the geo panel, in units of one SciPy nnls solve of its synthetic control."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, workload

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
