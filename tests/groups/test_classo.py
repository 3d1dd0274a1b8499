"""C-Lasso and the half-panel jackknife."""

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from panelinfer.kernels._fusion import UnitRegressions
from support import reference_path

SLOPES = np.array([[0.4, 1.0, 1.6], [1.6, 1.0, 0.4]])


def three_groups(n_periods, n_units, *, noise=1.0, seed=0):
    """The static design of Su, Shi and Phillips (2016), with groups of one size."""
    rng = np.random.default_rng(seed)
    groups, levels = np.arange(n_units) % 3, rng.standard_normal(n_units)
    x = 0.2 * levels + rng.standard_normal((2, n_periods, n_units))
    y = (x * SLOPES[:, None, groups]).sum(axis=0) + levels
    y += noise * rng.standard_normal(y.shape)
    return pi.Panel(y, covariates={"a": x[0], "b": x[1]}), groups


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("strength", [0.01, 0.7, 50])
def test_sub_problem_matches_a_generic_convex_solver(size, strength):
    import cvxpy as cp

    rng = np.random.default_rng(size)
    x = rng.standard_normal((12, 9, size))
    x[0, :, 0] = 0  # a slope that this unit cannot identify
    y = np.einsum("itk,ik->it", x, rng.normal(1, 0.5, (12, size))) + rng.standard_normal((12, 9))
    pulls = strength * rng.random(12)
    pulls[1] = 0

    z = np.dstack([x, y])
    units = UnitRegressions.from_products(z.transpose(0, 2, 1) @ z / 9)
    centre, distances, excess = units.fuse(pulls, np.full(size, -5.0))
    own_loss = np.square(y - np.einsum("itk,ik->it", x, units.slopes)).mean()

    slopes, common = cp.Variable((12, size)), cp.Variable(size)
    terms = [
        cp.sum_squares(y[i] - x[i] @ slopes[i]) / 9 + pulls[i] * cp.norm(slopes[i] - common)
        for i in range(12)
    ]
    minimum = cp.Problem(cp.Minimize(sum(terms) / 12)).solve(
        "CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )
    assert own_loss + excess == pytest.approx(minimum, rel=1e-8)
    np.testing.assert_allclose(centre, common.value, atol=2e-4)
    np.testing.assert_allclose(
        distances, np.linalg.norm(slopes.value - common.value, axis=1), atol=2e-4
    )


def test_recovers_simulated_groups_and_their_number():
    panel, groups = three_groups(50, 90)
    fit = pi.fit_groups(panel, [1, 2, 3], method="classo", penalty=0.2)
    assert (fit.n_groups, fit.model, fit.unit_effects, fit.jackknife) == (3, "slopes", True, True)
    assert (fit.groups == groups).mean() >= 0.97
    assert (abs(fit.slopes - SLOPES) < 3 * fit.slopes_se).all(axis=None)


def test_large_panel_tunes_its_penalty_on_a_sample():
    panel, groups = three_groups(20, 4200, noise=0.02)
    np.testing.assert_array_equal(pi.fit_groups(panel, 3, method="classo").groups, groups)


def test_units_of_measurement_change_nothing():
    panel, _ = three_groups(15, 30)
    a, b = panel.covariates.values()
    scaled = pi.Panel(1e9 * panel.values, covariates={"a": 1e-9 * a, "b": b})
    fit, other = (pi.fit_groups(p, 3, method="classo", penalty=0.3) for p in (panel, scaled))
    assert fit.groups.equals(other.groups)
    np.testing.assert_allclose(other.slopes, fit.slopes.mul([1e18, 1e9], axis=0), rtol=1e-9)


def test_savings_split_by_the_sign_of_inflation_and_interest():
    frame = pd.read_csv(reference_path("data/savings.csv"))
    names = ["saving", "lagsaving", "cpi", "interest", "gdp"]
    frame[names] = frame.groupby("code")[names].transform(lambda x: x / x.std(ddof=0))
    panel = pi.Panel.from_long(
        frame, unit="code", time="period", outcome="saving", covariates=names[1:]
    )
    fit = pi.fit_groups(
        panel, [1, 2], method="classo", criterion="ssp", penalty=1.5485 / 15 ** (1 / 3)
    )
    assert fit.sizes.between(22, 34).all()
    assert (fit.slopes.loc[["cpi", "interest"]].prod(axis=1) < 0).all()
    assert fit.slopes.loc["lagsaving"].between(0.6, 0.8).all()
    # A heuristic for the same partition problem cannot beat its least-squares solution.
    best = pi.fit_groups(panel, 2, model="slopes", unit_effects=True, n_starts=4).objective
    assert best <= fit.objective < 1.02 * best


def test_groups_left_empty_are_reported():
    x = np.random.default_rng(0).standard_normal((10, 12))
    panel = pi.Panel(x * (1 + np.arange(12) % 2), covariates={"x": x})
    with pytest.raises(pi.ConvergenceError, match="filled only 2 of 3 groups"):
        pi.fit_groups(panel, 3, method="classo")
    with pytest.warns(pi.InferenceWarning, match="`n_groups=3` is left out"):
        assert pi.fit_groups(panel, [1, 2, 3], method="classo").n_groups == 2


@pytest.mark.parametrize("n_periods", [10, 11])
def test_jackknife_is_twice_the_fit_less_the_halves(n_periods):
    panel, _ = three_groups(n_periods, 30)
    fit = pi.fit_groups(panel, 3, method="classo", penalty=0.3)
    series = np.dstack([*panel.covariates.values(), panel.values])

    def within(periods, group):
        z = series[periods][:, fit.groups == group]
        z = (z - z.mean(axis=0)).reshape(-1, 3)
        return np.linalg.lstsq(z[:, :2], z[:, 2], rcond=None)[0]

    halves = [half for cut in (5, n_periods - 5) for half in (slice(cut), slice(cut, None))]
    for g in range(3):
        truth = 2 * within(slice(None), g) - np.mean([within(h, g) for h in halves], axis=0)
        np.testing.assert_allclose(fit.slopes[g], truth, rtol=1e-10)


@pytest.mark.parametrize("model", ["slopes", "time_effects"])
def test_jackknife_removes_dynamic_bias_and_its_errors_are_right(model):
    rng = np.random.default_rng(0)
    y = np.zeros((150, 41, 100))
    for t in range(40):
        y[:, t + 1] = 0.4 * y[:, t] + rng.standard_normal((150, 100))
    panels = [pi.Panel(run[-16:], covariates={"lag": run[-17:-1]}) for run in y]
    options = {"model": model, "unit_effects": True}
    fits = [pi.fit_groups(panel, 1, jackknife=True, **options) for panel in panels]
    slopes, errors = np.array([(fit.slopes, fit.slopes_se) for fit in fits]).reshape(-1, 2).T
    # Nickell's bias is about −(1 + 0.4)/16.
    assert pi.fit_groups(panels[0], 1, **options).slopes.squeeze() < 0.36
    assert slopes.mean() == pytest.approx(0.4, abs=0.015)
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.15)
