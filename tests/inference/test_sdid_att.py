"""The standard errors of synthetic difference in differences."""

import itertools

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import expected, factor_values, reference_path


def fitted(values, n_treated=1, method="sdid", **settings):
    study = {"treated": list(range(n_treated)), "start": len(values) - 4}
    return pi.fit(pi.Panel(values), method=method, **study, **settings)


def test_proposition_99():
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989, method="sdid")
    interval = pi.sdid_att(fit, level=0.95)
    assert (interval.estimate, interval.se) == pytest.approx((-15.6054, 9.37118), abs=5e-5)
    assert interval.upper == pytest.approx(interval.estimate + 1.959964 * interval.se)
    assert interval.details == {"n_draws": 38}


def test_the_jackknife_of_one_cohort_matches_the_reference():
    frame = pd.read_csv(reference_path("data/quota.csv"))
    panel = pi.Panel.from_long(
        frame, unit="unit", time="time", outcome="outcome", treatment="treatment"
    )
    fit = pi.fit(panel, treated=["Djibouti", "Morocco"], method="sdid")
    interval, truth = pi.sdid_att(fit, se="jackknife"), expected("staggered")["sdid/quota_2002"]
    ours = {"att": interval.estimate, "jackknife_se": interval.se}
    assert ours == pytest.approx(truth["values"], rel=1e-6)


def test_placebos_are_fits_without_the_treated_units_that_keep_zeta():
    values, season = factor_values(20, 7), np.arange(20.0) % 3
    fit = fitted(values, 2, regressors=season)
    pairs = [[a, b] for a in range(5) for b in range(a)]
    settings = {"start": 16, "method": fit.model.tuned, "regressors": season}
    effects = [pi.fit(pi.Panel(values[:, 2:]), treated=pair, **settings).att for pair in pairs]
    assert pi.sdid_att(fit).se == pytest.approx(np.std(effects))


def test_the_bootstrap_refits_resampled_units_and_redraws_an_empty_group():
    values, rng = factor_values(14, 4), np.random.default_rng(3)
    fit, effects, n_tried = fitted(values, 2), [], 0
    while len(effects) < 30:
        units, n_tried = np.sort(rng.integers(4, size=4)), n_tried + 1
        if 0 < (n_treated := np.count_nonzero(units < 2)) < 4:
            effects.append(fitted(values[:, units], n_treated, fit.model.tuned).att)
    assert n_tried > 30
    assert pi.sdid_att(fit, se="bootstrap", n_draws=30, seed=3).se == pytest.approx(np.std(effects))


def test_draws_follow_the_seed():
    fit = fitted(factor_values(14, 30))
    first, again, other = (pi.sdid_att(fit, n_draws=10, seed=seed).se for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.once
@pytest.mark.parametrize("se", ["placebo", "bootstrap", "jackknife"])
def test_intervals_cover(se):
    covered = []
    for seed in range(150):
        values = factor_values(16, 50, seed=seed)
        values[12:, :10] += 2
        covered.append(2 in pi.sdid_att(fitted(values, 10), se=se, n_draws=30, level=0.8))
    # Three standard errors of the simulation.
    assert np.mean(covered) == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(
    ("n_units", "n_treated", "settings", "complaint"),
    [
        (6, 1, {"se": "bootstrap"}, 'at least 2 treated units.*use `se="placebo"`'),
        (6, 1, {"se": "jackknife"}, 'at least 2 treated units.*use `se="placebo"`'),
        (6, 3, {}, '3 donors for 3; use `se="bootstrap"`'),
        (2, 1, {}, "1 donor for 1; add donors"),
        (3, 2, {"se": "jackknife"}, "2 donors with weight, but 2 has it all"),
        (6, 1, {"se": "plaecbo"}, "did you mean 'placebo'"),
        (6, 1, {"n_draws": 1}, "n_draws must be at least 2"),
        (6, 1, {"level": 90}, "level is a confidence level"),
    ],
)
def test_an_unmet_requirement_is_named(n_units, n_treated, settings, complaint):
    with pytest.raises(pi.InputError, match=complaint):
        pi.sdid_att(fitted(factor_values(14, n_units), n_treated), **settings)


def test_another_method_is_refused():
    with pytest.raises(pi.InputError, match='is for `method="sdid"`, not synthetic control'):
        pi.sdid_att(fitted(factor_values(14, 5), method="sc"))


def test_fit_many_tests_synthetic_did_with_its_own_interval():
    panel, study = pi.Panel(factor_values(20, 9)), {"start": 16, "method": "sdid"}
    fits = [pi.fit(panel, treated=unit, donors=range(2, 9), **study) for unit in (0, 1)]
    frame = pi.fit_many(panel, treated=[0, 1], **study)
    assert frame["att"].tolist() == pytest.approx([fit.att for fit in fits])
    assert frame["pvalue"].tolist() == pytest.approx([pi.sdid_att(fit).pvalue for fit in fits])


def test_treated_units_keep_their_weights():
    values = factor_values(20, 9)
    study = {"start": 16, "method": "sdid"}
    fit = pi.fit(pi.Panel(values), treated={0: 3, 1: 1}, **study)
    details, weights = fit.details, fit.weights.to_numpy()
    assert details["zeta"] == pytest.approx(
        (4 / (0.75**2 + 0.25**2)) ** 0.25 * details["noise_level"]
    )
    changes = values[16:].mean(axis=0) - details["time_weights"].to_numpy() @ values[:16]
    effects = []
    for unit in range(9):
        kept = np.append([3, 1], weights) * (np.arange(9) != unit)
        effects.append(
            np.average(changes[:2], weights=kept[:2]) - np.average(changes[2:], weights=kept[2:])
        )
    assert pi.sdid_att(fit, se="jackknife").se == pytest.approx(np.std(effects) * 8**0.5)
    rng, study["method"] = np.random.default_rng(0), fit.model.tuned
    pairs = rng.permuted(list(itertools.combinations(range(7), 2)), axis=1).tolist()
    effects = [pi.fit(pi.Panel(values[:, 2:]), treated={a: 3, b: 1}, **study).att for a, b in pairs]
    assert pi.sdid_att(fit).se == pytest.approx(np.std(effects))
