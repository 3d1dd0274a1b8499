"""Sets are decided by screens, bounds and tables. Each must agree with the p-values."""

import numpy as np
import pytest

import panelinfer as pi
from panelinfer._backend import kernel
from panelinfer.groups._unit_tests import group_model
from panelinfer.kernels.internal import MembershipTest, membership


def draw_model(rng, n_groups, n_units):
    """Groups that are stacked, crossing or nearly alike, at any level and scale, with outliers."""
    n_periods = int(rng.choice([3, 8, 20, 61]))
    wiggles = rng.choice([0.01, 0.3, 1]) * rng.standard_normal((n_periods, n_groups))
    effects = (rng.choice([0, 1.5]) * np.arange(n_groups) + wiggles) * np.sqrt(20 / n_periods)
    effects[:, rng.integers(n_groups)] += rng.choice([0, 0, 1e4])
    groups = rng.integers(n_groups, size=n_units)
    noise = rng.choice([0.3, 1, 1, 1, 3, 1e-9, 1e9], n_units)
    values = effects[:, groups] + noise * rng.standard_normal((n_periods, n_units))
    level, scale = rng.choice([0, 1e7]), rng.choice([1, 1e-30, 1e30])
    x = scale * rng.standard_normal(values.shape) if rng.integers(2) else None
    values = scale * (values + level) + (0 if x is None else 2 * x)
    panel = pi.Panel(
        np.asarray(values, order=rng.choice(["C", "F"])), covariates={} if x is None else {"x": x}
    )
    fit = pi.GroupFit.from_coefficients(
        panel, time_effects=scale * (effects + level), slopes=None if x is None else {"x": 2}
    )
    return group_model(fit, jackknife=False), groups


def wrong_decisions(seed, method, n_groups, n_units):
    """At tails just either side of some p-values, where a shortcut is likeliest to be wrong."""
    rng = np.random.default_rng(seed)
    model, own = draw_model(rng, n_groups, n_units)
    df, regularization = rng.choice([2, 19, np.inf]), rng.choice([0.012, 0.012, 1e-3, 1e-6])
    test = MembershipTest(method, df, 1.03, regularization)
    pvalues = kernel(membership.membership_pvalues)(model, test)
    is_own = own[:, None] == np.arange(n_groups)
    candidates = pvalues[~is_own & (pvalues > 1e-12) & (pvalues < 0.9)]
    tails = rng.choice(np.append(candidates, 0.05), 2) * [1 - 1e-6, 1 + 1e-6]
    decide = kernel(membership.membership_included)
    return sum(
        np.count_nonzero(decide(model, test, tail, own) != (is_own | (pvalues >= tail)))
        for tail in tails
    )


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.once) for s in range(1, 12))]
)
@pytest.mark.parametrize("method", ["sns", "max", "qlr"])
def test_few_groups_and_units_enough_for_tables(method, seed):
    assert wrong_decisions(seed, method, 4 - seed % 4 // 2 - (seed == 11), 1203) == 0


@pytest.mark.once
@pytest.mark.parametrize("seed", range(8))
def test_rough_weights_of_many_groups(seed):
    assert wrong_decisions(seed, "qlr", (5, 6, 8, 10)[seed % 4], 13) == 0
