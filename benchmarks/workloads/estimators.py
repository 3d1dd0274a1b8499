"""Best-subset selection, subsampling, and the memory that each estimator takes."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, RScript, factor_panel, workload

# The best model of each size, and then AICc among those.
LEAPS = """
best <- summary(regsubsets(x, y, nvmax=ncol(x), really.big=TRUE))
n <- length(y); k <- seq_along(best$rss) + 2
best$which[which.min(n * log(best$rss / n) + 2 * k + 2 * k * (k + 1) / (n - k - 1)), -1]
"""


def best_subset_case(n_periods: int, n_donors: int, trending: bool, target: float | None) -> Case:
    values = factor_panel(n_periods + 1, n_donors + 1, trending=trending)
    panel = pi.Panel(values)
    leaps = Peer(
        "leaps",
        RScript("leaps", {"x": values[:-1, 1:], "y": values[:-1, 0]}, LEAPS),
        lambda fit, chosen: np.array_equal(fit.weights != 0, chosen != 0),
        target,
    )
    return Case(
        f"Best subset by AICc, {'trending, ' * trending}{n_periods} × {n_donors}",
        lambda: pi.fit(panel, treated=0, start=n_periods, method="best_subset"),
        [leaps],
    )


@workload
def best_subset() -> Iterator[Case]:
    yield best_subset_case(60, 36, False, 20)
    yield best_subset_case(100, 34, True, None)


@workload
def subsampling() -> Iterator[Case]:
    fit = pi.fit(pi.Panel(factor_panel(61, 25)), treated=0, start=44, method="mma")

    def interval() -> Any:
        return pi.subsampling_att(fit, n_draws=10_000)

    def on_the_twin() -> Any:
        with pi.options(backend="numpy"):
            return interval()

    def same(ours: Any, theirs: Any) -> bool:
        return np.allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper], rtol=1e-8)

    name = "subsampling_att, MMA, 44 × 24, 10,000 draws"
    yield Case(name, interval, [Peer("the NumPy twin", on_the_twin, same, 10)])
    yield Case(
        f"{name}, two threads", interval, [Peer("one thread", interval, same, 1.7)], threads=2
    )


@workload
def estimator_memory() -> Iterator[Case]:
    panel = pi.Panel(factor_panel(110, 100_000))

    def fit(method: str) -> pi.Fit:
        with warnings.catch_warnings(action="ignore", category=pi.PerfectFitWarning):
            return pi.fit(panel, treated=0, start=100, method=method)

    for method in ("mma", "jma", "ridge", "factor", "matrix_completion", "factor_augmented"):
        yield Case(
            f"fit by {method}, 100 × 100,000",
            functools.partial(fit, method),
            memory_limit=panel.values.nbytes / 2 + 50 * MEGABYTE,
        )
