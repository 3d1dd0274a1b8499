"""Synthetic control, forward selection, the lasso path and conformal inference."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

import panelinfer as pi

from ..harness import Case, Peer, PythonScript, RScript, factor_panel, require, workload
from .studies import N_PRE, geo_values, nnls_gaps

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
    yield simplex_case("100 × 200", x, y, 10, panelkit)
    yield simplex_case("200 × 5,000", *problem(200, 5000), 50)

    values, units = geo_values(), range(12)
    panel = pi.Panel(values)
    solves = Peer(
        "as many nnls solves",
        lambda: [nnls_gaps(values, unit, N_PRE)[N_PRE:].mean() for unit in units],
        lambda fits, effects: np.allclose([fit.att for fit in fits], effects, rtol=0, atol=1e-8),
        8,
    )
    yield Case(
        "fit, sc, geo, a dozen units in turn",
        lambda: [pi.fit(panel, treated=unit, start=N_PRE) for unit in units],
        [solves],
    )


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
        rss = np.linalg.lstsq(unit[:, ours.order], centred, rcond=None)[1][0]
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
    yield forward_case("200 × 100,000", x, y, 5, passes)
    x, y = problem(40, 20_000)
    yield forward_case("40 × 20,000", np.asfortranarray(x), y, 3)


class PathProblem:
    """A path of 100 penalties over three decades, and the peers that can solve it."""

    def __init__(self, x: Array, y: Array, l1_ratio: float = 1.0) -> None:
        self.x, self.y, self.l1_ratio = x, y, l1_ratio
        self.centred_x, self.centred_y = np.asfortranarray(x - x.mean(axis=0)), y - y.mean()
        largest = 2 * abs(self.centred_y @ self.centred_x).max() / (len(y) * l1_ratio)
        self.penalties = largest * np.logspace(0, -3, 100)

    def case(self, name: str, *peers: Peer, solver: str = "auto") -> Case:
        settings: dict[str, Any] = {"l1_ratio": self.l1_ratio, "solver": solver}
        return Case(
            name, lambda: pi.kernels.lasso_path(self.x, self.y, self.penalties, **settings), peers
        )

    def objective(self, coef: Array) -> Array:
        rss = ((self.centred_y - coef @ self.centred_x.T) ** 2).sum(axis=1)
        sizes = self.l1_ratio * abs(coef) + (1 - self.l1_ratio) * coef**2 / 2
        return rss / len(self.y) + self.penalties[: len(coef)] * sizes.sum(axis=1)

    def no_better(self, ours: Any, theirs: Array) -> bool:
        # At its default tolerance a peer stops short of the optimum, and may end the path early.
        reached = self.objective(theirs.reshape(-1, self.x.shape[1]))
        excess = reached / self.objective(ours.coef)[: len(reached)] - 1
        return bool(excess.min() > -1e-9 and excess.max() < 0.05)

    def glmnet(self, target: float | None = None) -> Peer:
        script = RScript(
            "glmnet",
            {"x": self.x, "y": self.y, "penalties": self.penalties},
            "glmnet(x, y, lambda=penalties / 2, standardize=FALSE)",
            "as.matrix(result$beta)",
        )
        return Peer("glmnet", script, self.no_better, target)

    def adelie(self, target: float) -> Peer:
        script = PythonScript(
            ["adelie==1.1.52"],
            {"x": self.centred_x, "y": self.y, "penalties": self.penalties},
            "import adelie",
            f"adelie.grpnet(x, adelie.glm.gaussian(y), alpha={self.l1_ratio}, "
            "lmda_path=penalties / 2, early_exit=False, progress_bar=False)",
            "result.betas.toarray()",
        )
        return Peer("adelie", script, self.no_better, target)

    def lars(self, target: float | None = None) -> Peer:
        def run() -> tuple[Array, Array]:
            knots, _, coef = require("sklearn.linear_model").lars_path(
                self.centred_x,
                self.centred_y,
                method="lasso",
                alpha_min=self.penalties[-1] / 2,
                max_iter=10_000,
            )
            return 2 * knots, coef

        def same_path(ours: Any, theirs: tuple[Array, Array]) -> bool:
            knots, coef = theirs
            at_grid = np.array([np.interp(-self.penalties, -knots, row) for row in coef]).T
            return np.allclose(self.objective(ours.coef), self.objective(at_grid), rtol=1e-6)

        return Peer("scikit-learn lars_path", run, same_path, target)

    def descent_case(self, name: str) -> Case:
        name = f"Lasso path by coordinate descent, {name}"
        return self.case(name, self.glmnet(3), solver="coordinate_descent")


@workload
def lasso() -> Iterator[Case]:
    for n_periods, n_donors in [(100, 200), (100, 1000), (200, 5000), (1000, 200)]:
        path = PathProblem(*problem(n_periods, n_donors, trending=True))
        name = f"trending, {n_periods:,} × {n_donors:,}"
        glmnet = path.glmnet(10 if n_donors > n_periods else None)
        yield path.case(f"Lasso path, {name}", glmnet, path.adelie(10), path.lars(3))
        yield path.descent_case(name)


@workload
def elastic_net() -> Iterator[Case]:
    for trending in (False, True):
        path = PathProblem(*problem(200, 5000, trending=trending), l1_ratio=0.5)
        yield path.case(f"Elastic net path, {'trending, ' * trending}200 × 5,000", path.adelie(10))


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
        lower, upper = bounds.reshape(-1, 2).T
        margins = np.append(lower - band.lower, band.upper - upper)
        return bool(((margins >= 0) & (margins < 0.25)).all())

    def scinference(arguments: str, answer: str) -> PythonScript:
        return PythonScript(
            ["scinference==0.1.0"],
            {"x": x, "y": y, "grid": grid},
            "from scinference import scinference",
            f"scinference(y, x, T1=12, T0=19, {arguments})",
            answer,
        )

    peers = [
        Peer("scinference for Python", scinference("", "result['p_val']"), np.allclose, 30),
        Peer("the same on nnls", nnls_test, np.isclose),
    ]
    yield Case("fit and conformal_test, Proposition 99", fit_and_test, peers)
    fit = pi.fit(panel, treated="California", start=1989)
    search = scinference("ci=True, ci_grid=grid", "np.column_stack([result['lb'], result['ub']])")
    peers = [
        Peer("scinference for Python, 481-point grid", search, within_a_step, 10_000),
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
        path = PathProblem(donors, target)
        yield path.case(f"Lasso path, {name}", path.glmnet(), path.lars())
        yield path.descent_case(name)
