"""Synthetic control, forward selection, the lasso path and conformal inference."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import Case, Peer, RScript, factor_panel, require, workload

Array = NDArray[np.float64]


def problem(n_periods: int, n_donors: int, *, trending: bool = False) -> tuple[Array, Array]:
    values = factor_panel(n_periods, n_donors + 1, trending=trending)
    return np.ascontiguousarray(values[:, 1:]), values[:, 0].copy()


def prop99_problem() -> tuple[Array, Array]:
    sample = pi.fit(pi.datasets.prop99(), treated="California", start=1989).sample
    return sample.x, sample.y


def nnls_weights(x: Array, y: Array) -> Array:
    lifted = np.vstack([x - y[:, None], np.ones(x.shape[1])])
    weights = scipy.optimize.nnls(lifted, np.append(np.zeros(len(y)), 1.0))[0]
    return weights / weights.sum()


def simplex_case(name: str, x: Array, y: Array, target: float | None, *others: Peer) -> Case:
    nnls = Peer(
        "SciPy nnls", lambda: nnls_weights(x, y), lambda a, b: np.allclose(a, b, atol=1e-8), target
    )
    return Case(
        f"Synthetic control, {name}", lambda: pi.kernels.simplex_weights(x, y), [nnls, *others]
    )


@workload
def simplex() -> Iterator[Case]:
    x, y = problem(100, 200)
    # panelkit wants units × periods and a treated period; the last one is repeated for that.
    units = np.column_stack([y, x])[[*range(100), 99]].T.copy()
    panelkit = Peer(
        "panelkit",
        lambda: require("panelkit").SyntheticControl().fit(units, [0], 100).weights,
        lambda ours, theirs: np.allclose(ours, theirs, atol=1e-3),
        50,
    )
    yield simplex_case("100 × 200", x, y, 5, panelkit)
    yield simplex_case("200 × 5,000", *problem(200, 5000), 15)


def forward_case(name: str, x: Array, y: Array, target: float | None, *others: Peer) -> Case:
    # orthogonal_mp wants centred unit columns, and gets them untimed in its preferred order.
    unit = np.asfortranarray(x - x.mean(axis=0))
    unit /= np.linalg.norm(unit, axis=0)
    centred, steps = y - y.mean(), min(20, len(y) // 2)

    def pursuit() -> Array:
        solve = require("sklearn.linear_model").orthogonal_mp
        return solve(unit, centred, n_nonzero_coefs=steps, precompute=False)

    def agrees(ours: Any, theirs: Array) -> bool:
        # Matching pursuit ranks by correlation, so only its first choice must be ours. Our later
        # steps are checked against least squares on the columns chosen.
        rss = np.linalg.lstsq(unit[:, ours.order], centred)[1][0]
        return theirs[ours.order[0]] != 0 and np.isclose(ours.rss[-1], rss, rtol=1e-9)

    peers = [Peer("scikit-learn orthogonal_mp", pursuit, agrees, target), *others]
    return Case(
        f"Forward selection, {steps} steps, {name}",
        lambda: pi.kernels.forward_select(x, y, steps),
        peers,
    )


@workload
def forward() -> Iterator[Case]:
    x, y = problem(200, 100_000)
    passes = Peer("21 passes over X (BLAS)", lambda: [y @ x for _ in range(21)], None, 1)
    yield forward_case("200 × 100,000", x, y, 2.5, passes)


def lasso_cases(
    name: str, x: Array, y: Array, targets: tuple[float, float, float] | None = None
) -> Iterator[Case]:
    """Pivoting against glmnet and LARS, then coordinate descent against glmnet."""
    goals = targets or (None, None, None)
    n = len(y)
    centred_x, centred_y = np.asfortranarray(x - x.mean(axis=0)), y - y.mean()
    penalties = 2 * abs(centred_y @ centred_x).max() / n * np.logspace(0, -3, 100)

    def objective(coef: Array) -> Array:
        rss = ((centred_y - coef @ centred_x.T) ** 2).sum(axis=1)
        return rss / n + penalties[: len(coef)] * abs(coef).sum(axis=1)

    def no_better(ours: Any, theirs: Array) -> bool:
        # At its default tolerance glmnet stops short of the optimum, and may end the path early.
        reached = objective(theirs.reshape(-1, x.shape[1]))
        excess = reached / objective(ours.coef)[: len(reached)] - 1
        return bool(excess.min() > -1e-9 and excess.max() < 0.05)

    def lars() -> tuple[Array, Array]:
        solve = require("sklearn.linear_model").lars_path
        knots, _, coef = solve(
            centred_x, centred_y, method="lasso", alpha_min=penalties[-1] / 2, max_iter=10_000
        )
        return 2 * knots, coef

    def same_path(ours: Any, theirs: tuple[Array, Array]) -> bool:
        knots, coef = theirs
        at_grid = np.array([np.interp(-penalties, -knots, row) for row in coef]).T
        return np.allclose(objective(ours.coef), objective(at_grid), rtol=1e-6)

    glmnet = RScript(
        "glmnet",
        {"x": x, "y": y, "penalties": penalties},
        "glmnet(x, y, lambda=penalties / 2, standardize=FALSE)",
        "as.matrix(result$beta)",
    )
    peers = [
        Peer("glmnet", glmnet, no_better, goals[0]),
        Peer("scikit-learn lars_path", lars, same_path, goals[1]),
    ]
    yield Case(f"Lasso path, {name}", lambda: pi.kernels.lasso_path(x, y, penalties), peers)
    yield Case(
        f"Lasso path by coordinate descent, {name}",
        lambda: pi.kernels.lasso_path(x, y, penalties, solver="coordinate_descent"),
        [Peer("glmnet", glmnet, no_better, goals[2])],
    )


@workload
def lasso() -> Iterator[Case]:
    for n_periods, n_donors in [(100, 200), (100, 1000), (200, 5000)]:
        x, y = problem(n_periods, n_donors, trending=True)
        yield from lasso_cases(f"trending, {n_periods} × {n_donors:,}", x, y, (10, 3, 3))


@workload
def conformal() -> Iterator[Case]:
    panel, (x, y) = pi.datasets.prop99(), prop99_problem()
    grid = np.linspace(-80, 40, 481)

    def fit_and_test() -> float:
        return pi.conformal_test(pi.fit(panel, treated="California", start=1989)).pvalue

    def nnls_test() -> float:
        nnls_weights(x[:19], y[:19])
        sizes = abs(y - x @ nnls_weights(x, y))
        sums = np.array([np.roll(sizes, shift)[19:].sum() for shift in range(31)])
        return float((sums >= sums[0]).mean())

    def grid_band() -> Array:
        bounds = []
        for period in range(19, 31):
            rows = [*range(19), period]
            donors, target, kept = x[rows], y[rows], []
            for effect in grid:
                target[-1] = y[period] - effect
                sizes = abs(target - donors @ nnls_weights(donors, target))
                if (sizes >= sizes[-1]).sum() > 2:
                    kept.append(effect)
            bounds.append((kept[0], kept[-1]))
        return np.array(bounds)

    def within_a_step(band: Any, bounds: Array) -> bool:
        margins = np.append(bounds[:, 0] - band.lower, band.upper - bounds[:, 1])
        return bool(((margins >= 0) & (margins < 0.25)).all())

    # scinference is on neither PyPI nor Debian, so its times are quoted.
    peers = [Peer("scinference", 0.025, None, 30), Peer("the same on nnls", nnls_test, np.isclose)]
    yield Case("fit and conformal_test, Proposition 99", fit_and_test, peers)
    fit = pi.fit(panel, treated="California", start=1989)
    peers = [
        Peer("scinference, 481-point grid", 52.0, None, 10_000),
        Peer("that grid on nnls", grid_band, within_a_step, 500),
    ]
    yield Case("conformal_band, Proposition 99", lambda: pi.conformal_band(fit), peers)


@workload
def other_shapes() -> Iterator[Case]:
    """The lead should not depend on the shape, the trend or the memory order."""
    x, y = prop99_problem()
    problems: dict[str, Callable[[], tuple[Array, Array]]] = {
        "Proposition 99": lambda: (x[:19], y[:19]),
        "1,000 × 50": lambda: problem(1000, 50),
        "40 × 20,000": lambda: problem(40, 20_000),
        "trending, 300 × 2,000": lambda: problem(300, 2000, trending=True),
    }
    for name, make in problems.items():
        donors, target = make()
        donors = np.asfortranarray(donors)
        yield simplex_case(name, donors, target, None)
        yield forward_case(name, donors, target, None)
        yield from lasso_cases(name, donors, target)
