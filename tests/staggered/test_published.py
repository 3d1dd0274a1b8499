"""The answers of the authors' programs, and of exact solvers, on their own panels."""

import warnings

import numpy as np
import pytest

import panelinfer as pi
from support import expected, reference_path

IMPUTED = ["turnout_fe", "turnout_gs2", "turnout_gs2x", "turnout_ife2", "donations_fe"]
IMPUTED += ["switching_fe", "switching_ife2"]


def read(name, covariates=()):
    columns = {"unit": "unit", "time": "time", "outcome": "outcome", "treatment": "treatment"}
    return pi.read_panel(reference_path(f"data/{name}.csv"), **columns, covariates=covariates)


def imputed(key, se="bootstrap", n_draws=2, **changes):
    entry = expected("staggered")[f"impute/{key}"]
    settings = entry["settings"]
    method = {name: settings[name] for name in ("n_factors", "factors_from")} | changes
    with warnings.catch_warnings(action="ignore", category=pi.DataWarning):
        panel = read(entry["dataset"], settings["covariates"])
        study = pi.fit_staggered(panel, method=pi.Imputation(**method), se=se, n_draws=n_draws)
    return study, entry["values"]


def assert_close(found, wanted, tolerance=1e-6):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())


def assert_by_label(found, wanted, tolerance=1e-6):
    assert_close(found.loc[list(map(int, wanted))], list(wanted.values()), tolerance)


@pytest.mark.parametrize("key", IMPUTED)
def test_imputed_effects(key):
    study, values = imputed(key)
    tolerance = 1e-6 if key.endswith("_fe") else 1e-5
    assert_close(study.att, values["att"], tolerance)
    assert_close(study.details["rss"], values["rss"], tolerance)
    assert study.n_units == values["n_units"]
    assert_by_label(study.event_study["effect"], values["event_study"], tolerance)
    assert_by_label(study.event_study["n_cells"], values["n_cells"])
    assert ("slopes" in study.details) == ("slopes" in values)
    if "slopes" in values:
        assert_close(study.details["slopes"], values["slopes"], tolerance)


@pytest.mark.parametrize("key", ["turnout_fe", "donations_fe", "switching_fe"])
def test_clustered_errors(key):
    study, values = imputed(key, "clustered")
    assert_close(study.interval.se, values["clustered_se"])
    assert_close(study.event_study.loc[0, "se"], values["clustered_se_event_0"])


@pytest.mark.parametrize("key", ["turnout_fe", "turnout_gs2", "turnout_ife2"])
def test_the_jackknife_is_the_default_for_few_units(key):
    study, values = imputed(key, None, 200)
    assert_close(study.interval.se, values["jackknife_se"], 1e-5)
    assert study.interval.details["df"] == 8


@pytest.mark.parametrize("key", ["turnout_fe", "donations_fe"])
def test_lead_dummies(key):
    study, values = imputed(key)
    check, wanted = study.pretrend(3), values["pretrend_3_leads"]
    assert_close(check.to_frame()["effect"], wanted["coefficients"])
    assert_close(check.to_frame()["se"], wanted["se"])
    assert_close([check.statistic, check.pvalue], [wanted["f"], wanted["pvalue"]])


@pytest.mark.parametrize("key", ["turnout_fe", "turnout_gs2", "donations_fe"])
def test_hidden_periods(key):
    study, values = imputed(key, "jackknife", 5)
    assert_close(study.pretrend(3, holdout=True).statistic, values["placebo_3_periods"], 1e-5)


def test_cross_validation_by_period():
    study, values = imputed("turnout_gs2", n_factors="cv")
    assert_close(study.details["cv_errors"], values["cv_error_0_to_5"], 1e-5)
    assert_close(study.att, values["att"], 1e-5)


@pytest.mark.parametrize("key", ["turnout_ife2", "switching_ife2"])
def test_cross_validation_by_fold(key):
    study, values = imputed(key, n_factors="cv", max_factors=3)
    assert_close(study.details["cv_errors"][:3], values["cv_error_0_to_2"], 1e-3)
    assert study.details["n_factors"] == values["cv_choice_up_to_3"]


@pytest.mark.once
def test_factors_that_never_settle():
    with pytest.raises(pi.ConvergenceError, match="n_factors=0"):
        imputed("donations_fe", n_factors=1)


@pytest.mark.parametrize("key", ["quota", "quota_projected"])
def test_staggered_synthetic_did(key):
    entry = expected("staggered")[f"sdid/{key}"]
    settings, values = entry["settings"], entry["values"]
    panel = read("quota", settings.get("covariates", ()))
    study = pi.fit_staggered(panel, exclude_donors=settings.get("without"), n_draws=2)
    assert_close(study.att, values["att"])
    assert_by_label(study.cohorts["effect"], values["cohort_att"])
    assert_by_label(study.cohorts["n_units"], values["cohort_units"])
    assert_by_label(study.event_study["effect"], values["event_study"])
    if "slopes" in values:
        assert_close(study.details["slopes"], values["slopes"])


def test_the_jackknife_of_one_cohort():
    values = expected("staggered")["sdid/quota_2002"]["values"]
    study = pi.fit_staggered(read("quota"), treated=["Djibouti", "Morocco"], se="jackknife")
    assert_close([study.att, study.interval.se], [values["att"], values["jackknife_se"]])


@pytest.mark.once
def test_the_bootstrap_of_cohorts():
    entry = expected("staggered")["sdid/quota_bootstrap"]
    study = pi.fit_staggered(read("quota"), **entry["settings"])
    assert study.interval.se == pytest.approx(entry["values"]["se"], rel=0.15)
