"""Estimating latent groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, factor_panel, require, workload

Array = NDArray[np.float64]


def grouped_panel(n_periods: int, n_units: int, n_groups: int, spread: float) -> Array:
    """Groups of equal odds, with time effects N(0, spread²) and unit noise."""
    rng = np.random.default_rng(0)
    effects = spread * rng.standard_normal((n_periods, n_groups))
    values = effects.take(rng.integers(n_groups, size=n_units), axis=1)
    for row in values:
        row += rng.standard_normal(n_units)
    return values


def kmeans_case(name: str, values: Array, n_groups: int, target: float | None) -> Case:
    # KMeans gets its preferred layout untimed, and may centre it in place.
    by_unit = np.ascontiguousarray(values.T)

    def kmeans() -> float:
        model = require("sklearn.cluster").KMeans(n_groups, n_init=10, random_state=0, copy_x=False)
        return model.fit(by_unit).inertia_

    def no_worse(ours: Any, inertia: float) -> bool:
        return bool(0.999 * inertia <= ours.objective <= inertia * (1 + 1e-10))

    n_periods, n_units = values.shape
    return Case(
        f"fit_groups, {name}, N = {n_units:,}, T = {n_periods}, G = {n_groups}",
        lambda: pi.fit_groups(pi.Panel(values), n_groups),
        [Peer("scikit-learn KMeans, 10 starts", kmeans, no_worse, target)],
    )


@workload
def groups() -> Iterator[Case]:
    yield kmeans_case("distinct groups", grouped_panel(20, 100_000, 4, 1.0), 4, 2)
    yield kmeans_case("overlapping groups", grouped_panel(20, 100_000, 4, 0.3), 4, 2)
    yield kmeans_case("factor panel", factor_panel(20, 100_000), 4, 2)


@workload
def groups_growth() -> Iterator[Case]:
    values = grouped_panel(20, 1_000_000, 4, 0.5)
    tenth = values[:, :100_000].copy()
    smaller = Peer(
        "N = 100,000", lambda: pi.fit_groups(pi.Panel(tenth), 4), None, target=12, at_most=True
    )
    yield Case(
        "fit_groups, N = 1,000,000, T = 20, G = 4",
        lambda: pi.fit_groups(pi.Panel(values), 4),
        [smaller],
        memory_limit=values.nbytes / 2 + 50 * MEGABYTE,
    )
