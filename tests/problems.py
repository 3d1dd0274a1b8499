"""Awkward regression problems, and the optimality conditions that their solutions must meet."""

import numpy as np
from hypothesis import strategies as st

from support import factor_values

KINDS = ("plain", "trending", "repeated", "integers", "low_rank", "scales", "level", "inside")


def awkward_problem(kind, n, p, seed):
    rng = np.random.default_rng(seed)
    values = factor_values(n, p + 1, seed=seed, trending=kind == "trending")
    if kind == "integers":
        values = rng.integers(0, 3, (n, p + 1)).astype(float)
    elif kind == "level":
        values += 1e4
    x, y = values[:, 1:], values[:, 0].copy()
    if kind == "repeated":
        x = x[:, rng.integers(0, max(1, p // 2), p)]
        x[:, rng.integers(p)] = 0.1
    elif kind == "low_rank":
        x = x[:, :3] @ rng.standard_normal((min(3, p), p))
    elif kind == "scales":
        x = x * 10 ** rng.uniform(-2, 2, p)
    elif kind == "inside":
        y = x[:, :3].mean(axis=1)
    return np.array(x, order="CF"[seed % 2]), y


def problems(max_rows=40, widths=(1, 2, 7, 30, 130, 700)):
    return st.builds(
        awkward_problem,
        st.sampled_from(KINDS),
        st.integers(3, max_rows),
        st.sampled_from(widths),
        st.integers(0, 10_000),
    )


def centred(values):
    return values - values.mean(axis=0)


def constrained_gap(x, y, weights, constraint, radius=1.0):
    """The largest first-order gain that a feasible direction offers, relative to the data."""
    fitted = x @ weights
    if constraint == "nonnegative":
        directions = np.column_stack([x, -fitted])
    else:
        atoms = np.hstack([radius * x, -radius * x]) if constraint == "l1_ball" else x
        directions = atoms - fitted[:, None]
    spread = np.linalg.norm(y - y.mean()) + np.linalg.norm(y - fitted) + 1e-3
    sizes = np.linalg.norm(directions, axis=0) + spread
    return ((y - fitted) @ directions / sizes).max() / spread


def lasso_gap(x, y, path, weights=1.0, l1_ratio=1.0):
    """The worst breach of the optimality conditions, relative to each column's size."""
    np.testing.assert_allclose(path.intercept + path.coef @ x.mean(axis=0), y.mean(), atol=1e-9)
    # Centring first keeps a common level from costing this check its own digits.
    gradient = 2 * (centred(y) - path.coef @ centred(x).T) @ centred(x) / len(y)
    scale = path.penalties[:, None] * weights
    gradient -= scale * (1 - l1_ratio) * path.coef
    breach = np.where(
        path.coef != 0,
        abs(gradient - scale * l1_ratio * np.sign(path.coef)),
        abs(gradient) - scale * l1_ratio,
    )
    return (breach / (scale + 1e-3 * (x.std(axis=0) + 1e-3) * (y.std() + 1e-3))).max()


def greedy_gap(x, y, path):
    """By how much any step's RSS differs from the best that least-squares refits can find."""
    x, y, worst = centred(x), centred(y), 0.0
    for step, rss in enumerate(path.rss):
        basis = np.linalg.qr(x[:, path.order[:step]])[0]
        rest, residual = x - basis @ (basis.T @ x), y - basis @ (basis.T @ y)
        norms = (rest**2).sum(axis=0)
        free = norms > 1e-16 * (x**2).sum(axis=0) + 1e-20
        gains = np.where(free, residual @ rest, 0) ** 2 / np.where(free, norms, 1)
        before = residual @ residual
        chosen = before - gains[path.order[step]]
        worst = max(worst, np.ptp([rss, chosen, before - gains.max()]) / (before + 1e-6 * y @ y))
    return worst
