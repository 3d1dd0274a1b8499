"""Estimating latent groups."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import MEGABYTE, Case, Peer, PythonScript, factor_panel, require, workload

Array = NDArray[np.float64]


def grouped_panel(n_periods: int, n_units: int, n_groups: int, spread: float) -> Array:
    """Groups of equal odds, with time effects N(0, spread²) and unit noise."""
    rng = np.random.default_rng(0)
    effects = spread * rng.standard_normal((n_periods, n_groups))
    values = effects.take(rng.integers(n_groups, size=n_units), axis=1)
    for row in values:
        row += rng.standard_normal(n_units)
    return values


def kmeans_case(name: str, values: Array, n_groups: int) -> Case:
    # KMeans gets its preferred layout untimed, and may centre it in place.
    by_unit = np.ascontiguousarray(values.T)

    def kmeans() -> float:
        model = require("sklearn.cluster").KMeans(n_groups, n_init=10, random_state=0, copy_x=False)
        return model.fit(by_unit).inertia_

    def no_worse(ours: Any, inertia: float) -> bool:
        return bool(0.999 * inertia <= ours.objective <= inertia * (1 + 1e-10))

    # faiss gets single precision untimed. It trains on 256 units a group, and then assigns all.
    faiss = PythonScript(
        ["faiss-cpu==1.15.1"],
        {"units": by_unit.astype(np.float32)},
        f"""
        import faiss
        def fit():
            model = faiss.Kmeans(units.shape[1], {n_groups}, nredo=10, seed=0)
            model.train(units)
            return model.assign(units)[0]
        """,
        "fit()",
        "result.sum(dtype=float)",
    )

    def better(ours: Any, inertia: Array) -> bool:
        return bool(0.97 * inertia[0] <= ours.objective <= inertia[0])

    n_periods, n_units = values.shape
    return Case(
        f"fit_groups, {name}, N = {n_units:,}, T = {n_periods}, G = {n_groups}",
        lambda: pi.fit_groups(pi.Panel(values), n_groups),
        [
            Peer("scikit-learn KMeans, 10 starts", kmeans, no_worse, 10),
            Peer("faiss, 10 starts on a sample", faiss, better, 0.5),
        ],
    )


@workload
def groups() -> Iterator[Case]:
    yield kmeans_case("distinct groups", grouped_panel(20, 100_000, 4, 1.0), 4)
    yield kmeans_case("overlapping groups", grouped_panel(20, 100_000, 4, 0.3), 4)
    yield kmeans_case("factor panel", factor_panel(20, 100_000), 4)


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


@workload
def classo() -> Iterator[Case]:
    """The static design of Su, Shi and Phillips (2016), with groups of equal odds."""
    rng, shape = np.random.default_rng(0), (20, 100_000)
    slopes = np.array([[0.4, 1.0, 1.6], [1.6, 1.0, 0.4]])[:, None, rng.integers(3, size=shape[1])]
    levels = rng.standard_normal(shape[1])
    x = 0.2 * levels + rng.standard_normal((2, *shape))
    y = (x * slopes).sum(axis=0) + levels + rng.standard_normal(shape)
    fit = functools.partial(pi.fit_groups, pi.Panel(y, covariates={"a": x[0], "b": x[1]}), 3)

    def same_groups(ours: pi.GroupFit, kmeans: pi.GroupFit) -> bool:
        return bool((ours.groups == kmeans.groups).mean() > 0.9)

    kmeans = functools.partial(fit, model="slopes", unit_effects=True)
    yield Case(
        "C-Lasso, N = 100,000, T = 20, G = 3",
        functools.partial(fit, method="classo"),
        [Peer("the k-means slopes fit", kmeans, same_groups, 10, at_most=True)],
    )
