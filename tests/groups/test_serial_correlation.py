"""Membership sets when errors are correlated over time."""

import concurrent.futures
import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.cli import main

METHODS = ["sns", "max", "qlr"]


def ar1_panel(rho, n_periods=20, n_units=60, *, noise=0.7, seed=0):
    """Three groups one apart, which units take in turn, and their paths."""
    rng = np.random.default_rng(seed)
    paths = np.arange(3) + 0.3 * rng.standard_normal((n_periods, 3))
    errors = rng.standard_normal((n_periods, n_units))
    for t in range(1, n_periods):
        errors[t] = rho * errors[t - 1] + np.sqrt(1 - np.square(rho)) * errors[t]
    return paths[:, np.arange(n_units) % 3] + noise * errors, paths


def known(values, paths, **settings):
    return pi.GroupFit.from_coefficients(pi.Panel(values), time_effects=paths, **settings)


def whitening(rho, n_periods):
    """The matrix that makes AR(1) errors independent."""
    lags = abs(np.subtract.outer(np.arange(n_periods), np.arange(n_periods)))
    return np.linalg.inv(np.linalg.cholesky(rho**lags))


def studentised(series):
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(series.mean(axis=0) / series.std(axis=0) * len(series) ** 0.5)


@pytest.mark.parametrize("method", METHODS)
def test_a_corrected_test_is_the_plain_one_on_whitened_data(method):
    values, paths = ar1_panel(np.linspace(0, 0.9, 19), n_units=19)
    sets = pi.membership_set(known(values, paths), method=method, errors="ar1", joint=False)
    assert sets.autocorrelation.nunique() > 5
    for unit, rho in sets.autocorrelation.items():
        whiten = whitening(rho, 20)
        alone = known(whiten @ values[:, [unit]], whiten @ paths, groups=[sets.fit.groups[unit]])
        plain = pi.membership_set(alone, method=method, errors="independent")
        np.testing.assert_allclose(sets.statistics.loc[unit], plain.statistics.loc[0], atol=1e-9)
        np.testing.assert_allclose(sets.pvalues.loc[unit], plain.pvalues.loc[0], rtol=1e-7)
        np.testing.assert_allclose(sets.evidence(unit), plain.evidence(0), atol=1e-9)
        assert sets.included.loc[unit].tolist() == plain.included.loc[0].tolist()


@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize("n_periods", [8, 9])
@pytest.mark.parametrize(
    ("unit_effects", "jackknife"), [(False, False), (True, False), (True, True)]
)
def test_corrected_statistics_of_any_model(estimated, n_periods, unit_effects, jackknife):
    values, paths = ar1_panel(0.6, n_periods, 21)
    x = np.random.default_rng(1).normal(size=values.shape)
    panel = pi.Panel(values + x + 5 * unit_effects * np.arange(21), covariates={"x": x})
    if estimated:
        fit = pi.fit_groups(panel, 3, unit_effects=unit_effects, jackknife=False, n_starts=5)
        assert fit.sizes.min() > 1
    else:
        fit = pi.GroupFit.from_coefficients(
            panel, time_effects=paths, slopes=[[0.8, 1, 1.3]], unit_effects=unit_effects
        )
    sets = pi.membership_set(fit, errors="ar1", jackknife=jackknife)

    def residuals(unit, group):
        if not estimated:
            return panel.values[:, [unit]] - paths - x[:, [unit]] * [0.8, 1, 1.3]
        net, groups = panel.values - fit.slopes["x"] * x, fit.groups.to_numpy().copy()
        groups[unit] = group
        return net[:, [unit]] - np.column_stack([net[:, groups == h].mean(1) for h in range(3)])

    def moments(unit, group, *cuts):
        whiten = whitening(sets.autocorrelation[unit], n_periods)
        errors, constant = whiten @ residuals(unit, group), whiten @ np.ones((n_periods, 1))
        for part, level in zip(np.split(errors, cuts), np.split(constant, cuts), strict=True):
            part -= unit_effects * level @ np.linalg.lstsq(level, part, rcond=None)[0]
        return errors[:, [group]] * (errors[:, [group]] - errors)

    for unit in (0, 7, 20):
        for group in range(3):
            series = moments(unit, group)
            if jackknife:
                halves = (moments(unit, group, (n_periods + odd) // 2) for odd in (0, 1))
                series = 2 * series - sum(halves) / 2
            np.testing.assert_allclose(
                sets.evidence(unit).loc[group], studentised(series), atol=1e-9
            )


@pytest.mark.parametrize("unit_effects", [False, True])
@pytest.mark.parametrize("rho", [0.3, 0.6])
def test_a_common_coefficient_is_estimated_with_a_small_margin(rho, unit_effects):
    values, paths = ar1_panel(rho, 30, 3000)
    fit = known(values, paths, unit_effects=unit_effects, groups=np.arange(3000) % 3)
    used = pi.membership_set(fit, method="sns").autocorrelation
    # On average the margin stays below the standard error of one unit's estimate.
    assert rho - 0.02 < used.min() <= used.mean() < rho + np.sqrt((1 - rho**2) / 30)


@pytest.mark.parametrize("unit_effects", [False, True])
@pytest.mark.parametrize("n_periods", [4, 20])
def test_auto_seldom_corrects_independent_errors(n_periods, unit_effects):
    fits = (known(*ar1_panel(0, n_periods, seed=s), unit_effects=unit_effects) for s in range(60))
    assert sum(pi.membership_set(fit, method="sns").errors == "ar1" for fit in fits) <= 3


def test_auto_looks_at_the_units_that_could_be_misplaced():
    def choice(rho, noise, n_units=60, **settings):
        fit = known(*ar1_panel(rho, n_units=n_units, noise=noise))
        return pi.membership_set(fit, method="sns", **settings).errors

    units = np.arange(60)
    assert choice(-0.5, 1) == choice(0.6, 1, as_published=True) == "independent"
    assert choice(0.6, 1, as_published=True, errors="ar1") == "ar1"
    assert choice(0.8 * (units < 30), np.where(units < 30, 0.01, 1)) == "independent"
    assert choice(0.8 * (units < 4), np.where(units < 4, 1, 0.3)) == "ar1"
    assert choice(0.5 * (units > 0), np.where(units > 0, 1, 1000)) == "ar1"
    # These panels are sampled, which must miss neither the last units nor every second one.
    units = np.arange(14_000)
    assert (
        choice(0.6 * (units > 10_000), 1, 14_000) == choice(0.6 * (units % 2), 1, 14_000) == "ar1"
    )


def test_auto_leaves_a_model_with_a_lagged_outcome_alone():
    values, paths = ar1_panel(0.6)
    for x, errors in [(values[:-1], "independent"), (values[:0:-1], "ar1")]:
        panel = pi.Panel(values[1:], covariates={"x": x})
        fit = pi.GroupFit.from_coefficients(panel, time_effects=paths[1:], slopes=[0.01])
        assert pi.membership_set(fit).errors == errors


@given(
    st.integers(1, 40),
    st.integers(2, 12),
    st.sampled_from([1e-120, 1e9, 1e120]),
    st.integers(0, 99),
)
def test_scale_layout_and_order_change_no_correction(n_units, n_periods, scale, seed):
    values, paths = ar1_panel(0.5, n_periods, n_units, seed=seed)
    changed = known(np.asfortranarray(scale * values[:, ::-1]), scale * paths)
    for errors in ("auto", "ar1"):
        sets, other = (pi.membership_set(f, errors=errors) for f in (known(values, paths), changed))
        assert sets.errors == other.errors
        np.testing.assert_allclose(other.statistics[::-1], sets.statistics, rtol=1e-6)


def test_units_without_noise_lone_units_and_one_group():
    values, paths = ar1_panel(0.6, noise=np.arange(60) > 2)
    sets = pi.membership_set(known(values, paths))
    assert sets.autocorrelation[:3].between(0.4, 0.9).all()
    assert not pi.membership_set(known(paths, paths), errors="ar1").autocorrelation.any()
    values[:, 0] += 100
    lone = pi.membership_set(pi.fit_groups(pi.Panel(values), 3, n_starts=5), errors="ar1")
    assert lone.fit.sizes.min() == lone.cardinality[0] == 1
    assert np.isfinite(lone.statistics).all(axis=None)
    assert len(pi.membership_set(pi.fit_groups(pi.Panel(values), 1), errors="ar1").certain) == 60


def test_selection_and_executors_use_the_correction():
    values, _ = ar1_panel(np.linspace(0.3, 0.7, 600), 40, 600, noise=np.geomspace(0.01, 1, 600))
    fit = pi.fit_groups(pi.Panel(values), 3, n_starts=3)
    wanted = pi.membership_set(fit, selection=0.01)
    assert pi.membership_set(fit, selection=0.01, errors="independent").n_tested < wanted.n_tested
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        sets = pi.membership_set(fit, selection=0.01, executor=pool)
        pd.testing.assert_frame_equal(sets.compute_pvalues(executor=pool), wanted.pvalues)
    assert sets.autocorrelation.equals(wanted.autocorrelation)
    assert sets.included.equals(wanted.included)


@pytest.mark.once
def test_the_result_and_the_command_say_when_they_correct(tmp_path, capsys):
    values, paths = ar1_panel(0.6)
    sets = pi.membership_set(known(values, paths))
    assert "corrected for serial correlation" in repr(sets)
    assert pickle.loads(pickle.dumps(sets)).pvalues.equals(sets.pvalues)
    pd.DataFrame(values).to_csv(tmp_path / "wide.csv", index_label="time")
    for flags, errors in [([], "ar1"), (["--errors", "independent"], "independent")]:
        command = ["groups", str(tmp_path / "wide.csv"), "--groups", "3", *flags]
        main(command)
        assert ("serial correlation" in capsys.readouterr().out) == (errors == "ar1")
        main([*command, "--json"])
        found = json.loads(capsys.readouterr().out)["membership"]
        assert found["errors"] == errors
        assert (found["autocorrelation"] is None) == (errors == "independent")


@pytest.mark.once
@pytest.mark.parametrize(
    ("rho", "groups"),
    [("0", "known"), ("0.3", "known"), ("0 to 0.8", "known"), ("0.6", "estimated")],
)
def test_a_slice_of_the_coverage_study(monkeypatch, rho, groups):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    trial = importlib.import_module("benchmarks.replicate.serial_correlation").trial
    rng = np.random.default_rng(0)
    runs = pd.DataFrame([trial(rng, rho=rho, groups=groups) for _ in range(150)])
    # The whole study must reach 0.88. This is that, less two standard errors of 150 runs.
    assert runs["coverage"].mean() > 0.827
    assert runs["groups in a set"].mean() < 2.85
    if rho == "0":
        corrected, plain = np.sum(runs["size over uncorrected"].tolist(), axis=0)
        assert corrected < 1.05 * plain
    else:
        assert runs["uncorrected coverage"].mean() < 0.7
