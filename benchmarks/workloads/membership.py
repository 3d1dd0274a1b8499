"""Critical values of the maximum, and membership sets for a million units."""

import functools
from collections.abc import Iterator

import numpy as np
import scipy
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import Case, Peer, RScript, workload

Array = NDArray[np.float64]

DF, TAIL = 6, 1e-5
N_PERIODS, N_GROUPS = 20, 4
# R's clock ticks in milliseconds, so one timing there covers many quantiles.
REPEATS = 20


def quantile_case(dim: int, mnormt_target: float | None, scipy_target: float) -> Case:
    corr = 0.5 + 0.5 * np.eye(dim)
    ends = -scipy.special.stdtrit(DF, [TAIL, TAIL / dim])

    def ours() -> list[float]:
        return [pi.kernels.max_quantile(corr, tail=TAIL, df=DF) for _ in range(REPEATS)]

    def by_scipy() -> list[float]:
        def excess(x: float) -> float:
            return 1 - scipy.stats.multivariate_t(shape=corr, df=DF, seed=0).cdf([x] * dim) - TAIL

        # Its error can exceed the tail, so the bracket must be wider than the true bounds.
        return [scipy.optimize.brentq(excess, 2, 4 * ends[1], xtol=1e-4) for _ in range(REPEATS)]

    mnormt = RScript(
        "mnormt",
        {"corr": corr, "ends": ends},
        f"replicate({REPEATS}, uniroot(function(x) 1 - pmt(rep(x, {dim}), 0, corr, {DF}) - {TAIL},"
        ' ends, tol=1e-6, extendInt="downX")$root)',
    )
    # Only mnormt in three dimensions finds this quantile. The others miss its tail by a quarter or
    # more, so their answers are not compared; ours is tested against quadrature.
    agrees = functools.partial(np.allclose, rtol=1e-6) if dim == 3 else None
    peers = [
        Peer(f"mnormt with uniroot{'' if agrees else ' (inexact)'}", mnormt, agrees, mnormt_target),
        Peer("SciPy's CDF with brentq (inexact)", by_scipy, None, scipy_target),
    ]
    return Case(f"{REPEATS} MAX quantiles, t with 6 df, tail 1e-5, dimension {dim}", ours, peers)


@workload
def max_quantile() -> Iterator[Case]:
    yield quantile_case(3, 10, 20)
    yield quantile_case(5, None, 20)


def grouped_panel(
    n_units: int, spacing: float, wiggle: float, n_groups: int = N_GROUPS
) -> pi.GroupFit:
    """Time effects `spacing` apart with normal deviations of size `wiggle`, and unit noise."""
    rng = np.random.default_rng(0)
    effects = spacing * np.arange(n_groups) + wiggle * rng.standard_normal((N_PERIODS, n_groups))
    groups = rng.integers(n_groups, size=n_units)
    values = rng.standard_normal((N_PERIODS, n_units))
    for row, means in zip(values, effects, strict=True):
        row += means[groups]
    return pi.GroupFit.from_coefficients(pi.Panel(values), time_effects=effects)


def numpy_statistics(fit: pi.GroupFit, block: int) -> Array:
    """The MAX statistics alone, groups × units, by matrix products on `block` units at a time."""
    values, effects = fit.panel.values, fit.time_effects.to_numpy()
    largest = np.empty((N_GROUPS, values.shape[1]))
    gaps = [np.delete(effects, group, axis=1).T - effects[:, group] for group in range(N_GROUPS)]
    for first in range(0, values.shape[1], block):
        for group, gap in enumerate(gaps):
            residuals = values[:, first : first + block] - effects[:, group, None]
            sums = gap @ residuals
            squares = gap**2 @ np.square(residuals, out=residuals)
            studentised = sums / np.sqrt(squares - sums**2 / N_PERIODS)
            studentised.max(axis=0, out=largest[group, first : first + block])
    return largest


def same_statistics(sets: pi.MembershipSet, largest: Array) -> bool:
    return np.allclose(sets.statistics, largest.T)


def set_cases(name: str, fit: pi.GroupFit) -> Iterator[Case]:
    n_units, limit = len(fit.groups), fit.panel.values.nbytes
    max_set = functools.partial(pi.membership_set, fit)
    peers = [
        Peer("NumPy, statistics alone", lambda: numpy_statistics(fit, n_units), same_statistics, 8),
        Peer(
            "the same, blocked for the cache", lambda: numpy_statistics(fit, 2048), same_statistics
        ),
    ]
    yield Case(f"MAX set, {name}", max_set, peers, limit)
    peers = [Peer("the MAX set", max_set, None, 3, at_most=True)]
    yield Case(f"QLR set, {name}", functools.partial(max_set, method="qlr"), peers, limit)


def same_sets(first: pi.MembershipSet, second: pi.MembershipSet) -> bool:
    return first.included.equals(second.included)


@workload
def membership() -> Iterator[Case]:
    yield from set_cases("1,000,000 × 20, 4 crossing groups", grouped_panel(1_000_000, 0, 1))
    # The hard case: the statistics of neighbouring groups crowd around their critical values.
    fit = grouped_panel(1_000_000, 1.5, 0.3)
    yield from set_cases("1,000,000 × 20, 4 stacked groups", fit)
    run = functools.partial(pi.membership_set, fit)
    unchecked = Peer(
        'errors="independent"', lambda: run(errors="independent"), same_sets, 1.1, True
    )
    yield Case("MAX set, with its check for serial correlation", run, [unchecked])
    corrected = functools.partial(run, errors="ar1")
    peers = [Peer("the MAX set", run, None, at_most=True)]
    yield Case("MAX set, corrected for AR(1) errors", corrected, peers, fit.panel.values.nbytes)
    yield Case("MAX set, two threads", run, [Peer("one thread", run, same_sets, 1.7)], threads=2)
    smaller = functools.partial(pi.membership_set, grouped_panel(300_000, 1.5, 0.3))
    run = functools.partial(pi.membership_set, grouped_panel(3_000_000, 1.5, 0.3))
    yield Case("MAX set, 3,000,000 units", run, [Peer("a tenth of them", smaller, None, 12, True)])


@workload
def qlr_groups() -> Iterator[Case]:
    for name, spacing, wiggle in ("crossing", 0, 1), ("stacked", 1.5, 0.3):
        run = functools.partial(pi.membership_set, grouped_panel(5_000, spacing, wiggle, 10))
        yield Case(
            f"QLR set, 5,000 × 20, 10 {name} groups",
            functools.partial(run, method="qlr"),
            [Peer("the MAX set", run, None, at_most=True)],
        )
