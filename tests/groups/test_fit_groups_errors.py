"""What fit_groups refuses, and how it says so."""

import numpy as np
import pytest

import panelinfer as pi

Y, A, B = np.random.default_rng(0).standard_normal((3, 6, 20))
BY_PERIOD, BY_UNIT = np.tile(A[:, :1], 20), np.tile(A[0], (6, 1))
HOLED = np.where(np.arange(20) == 13, np.nan, A)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_groups": 21}, r"more groups \(21\) than units \(20\)"),
        ({"n_groups": range(1, 10**12)}, "more groups"),
        ({"n_groups": 0}, "n_groups must be at least 1"),
        ({"n_groups": 2.5}, "n_groups must be an integer"),
        ({"n_groups": "2"}, "n_groups must be an integer"),
        ({"n_groups": []}, "n_groups is empty"),
        ({"model": "slope"}, "did you mean 'slopes'"),
        ({"method": "lasso"}, "did you mean 'classo'"),
        ({"criterion": "aic"}, "criterion must be one of"),
        ({"covariates": ["aa"]}, "no covariate 'aa'; did you mean 'a'"),
        ({"covariates": ["a", "a"]}, "names 'a' twice"),
        ({"model": "slopes", "covariates": []}, "needs at least one covariate"),
        ({"method": "classo", "model": "time_effects"}, '`model="slopes"` only'),
        ({"method": "classo", "penalty": 0}, "penalty must be above 0"),
        ({"method": "classo", "n_starts": 3}, "n_starts applies to"),
        ({"penalty": 1}, "penalty applies to"),
        ({"intercept": True}, "already hold an intercept"),
        ({"jackknife": True}, "needs a covariate and unit_effects"),
        ({"unit_effects": "yes"}, "unit_effects must be True or False"),
        ({"n_starts": 0}, "n_starts must be at least 1"),
        ({"n_groups": 20, "n_starts": 1}, "'a' is constant or collinear within the groups"),
        ({"n_groups": [2, 18], "criterion": "bic", "n_starts": 1}, "no degrees of freedom"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(pi.InputError, match=message):
        pi.fit_groups(pi.Panel(Y, covariates={"a": A}), **{"n_groups": 2, **options})


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        ({"a": A, "b": B, "c": 3 * A}, {}, "'c' is collinear with covariate 'a', net"),
        ({"a": A, "b": B, "c": A - B}, {"model": "slopes"}, "'a' and covariate 'b'; leave"),
        ({"a": A, "c": A + 1e6 * BY_PERIOD}, {}, "'c' is collinear with covariate 'a'"),
        ({"c": BY_PERIOD}, {}, "'c' does not vary across units"),
        ({"c": BY_UNIT}, {"method": "classo"}, "'c' does not vary over time"),
        ({"c": BY_UNIT + BY_PERIOD}, {"unit_effects": True}, "with the time and unit effects"),
        ({"c": 0 * A}, {"model": "slopes"}, "'c' is zero throughout"),
        ({"c": 0 * A + 2}, {"model": "slopes", "intercept": True}, "intercept is collinear"),
        ({"c": 1e200 * A}, {}, "'c' reaches"),
        ({"c": HOLED}, {}, "13"),
        ({"c": A * (np.arange(6) > 3)[:, None]}, {"unit_effects": True, "jackknife": True}, "half"),
    ],
)
def test_bad_covariates(covariates, options, message):
    with pytest.raises(pi.InputError, match=message):
        pi.fit_groups(pi.Panel(Y, covariates=covariates), 2, **options)


@pytest.mark.parametrize(
    ("n_periods", "options", "message"),
    [
        (1, {"unit_effects": True}, "at least 2 periods"),
        (3, {"method": "classo"}, "jackknife needs at least 4 periods"),
        (2, {"method": "classo", "jackknife": False}, "needs 3 periods"),
    ],
)
def test_too_few_periods(n_periods, options, message):
    panel = pi.Panel(Y[:n_periods], covariates={"a": A[:n_periods], "b": B[:n_periods]})
    with pytest.raises(pi.InputError, match=message):
        pi.fit_groups(panel, 2, **options)


@pytest.mark.parametrize(
    ("panel", "options"),
    [
        (pi.Panel(np.zeros((6, 20))), {}),
        (pi.Panel(np.tile(Y[:, :2], 10)), {}),
        (pi.Panel(np.tile(Y[:, :2], 5000) + 1e6), {}),
        (pi.Panel(BY_PERIOD + BY_UNIT), {"unit_effects": True}),
        (pi.Panel(BY_UNIT), {"unit_effects": True}),
        (pi.Panel(BY_PERIOD + 0.3 * B, covariates={"b": B}), {}),
        (pi.Panel(0.3 * B, covariates={"b": B}), {"model": "slopes"}),
        (pi.Panel(BY_UNIT, covariates={"b": B}), {"model": "slopes", "unit_effects": True}),
    ],
)
def test_identical_groups(panel, options):
    with pytest.raises(pi.InputError, match="groups are identical"):
        pi.fit_groups(panel, 3, n_starts=2, **options)


def test_limit_on_groups():
    with pytest.raises(pi.InputError, match="n_groups must be at most 100"):
        pi.fit_groups(pi.Panel(np.tile(Y, 6)), 101)


def test_missing_cells_matter_only_where_used():
    with pytest.raises(pi.InputError, match="13"):
        pi.fit_groups(pi.Panel(HOLED), 2)
    panel = pi.Panel(Y, covariates={"a": A, "holed": HOLED})
    assert np.isfinite(pi.fit_groups(panel, 2, covariates=["a"], n_starts=1).objective)
