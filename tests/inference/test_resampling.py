import math
from dataclasses import dataclass

import numpy as np
import pytest

import panelinfer as pi
from support import factor_values

N_PRE, N_POST = 63, 3


def fitted(method="did", *, n_pre=N_PRE, n_post=N_POST, seed=0):
    values = factor_values(n_pre + n_post, 9, seed=seed)
    values[n_pre:, 0] += 1.5
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method)


def held_out_differences(fit):
    """Difference in differences' held-out residuals, from first principles."""
    gaps = (fit.sample.y - fit.sample.x.mean(axis=1))[:N_PRE]
    folds = np.array_split(np.arange(N_PRE), 5)
    return np.concatenate([gaps[fold] - np.delete(gaps, fold).mean() for fold in folds])


def runs(residuals):
    return [residuals[t : t + N_POST] for t in range(N_PRE - N_POST + 1)]


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize(
    ("statistic", "formula"),
    [
        ("square", lambda u: np.mean(u**2)),
        ("absolute", lambda u: np.mean(abs(u))),
        ("mean", lambda u: abs(np.mean(u))),
        (lambda u: -u.min(), lambda u: -u.min()),
    ],
)
def test_the_p_value_counts_blocks(statistic, formula, as_published):
    fit, effect = fitted(), np.array([0.5, 1.0, 2.0])
    residuals = fit.to_frame()["gap"].to_numpy() if as_published else held_out_differences(fit)
    observed = formula(fit.effects.to_numpy() - effect)
    count = sum(formula(run) >= observed for run in runs(residuals))
    test = pi.resampling_test(fit, effect=effect, statistic=statistic, as_published=as_published)
    assert 0 < count < 61 == test.n_draws
    assert test.pvalue == pytest.approx(count / 61 if as_published else (1 + count) / 62)
    assert abs(test.statistic) == pytest.approx(abs(observed))


def test_the_bands_are_order_statistics_of_held_out_residuals():
    fit = fitted()
    residuals = abs(held_out_differences(fit))
    # (1 + 6)/64 and (1 + 6)/62 are the least p-values above 0.1.
    for joint, errors in [(False, residuals), (True, np.max(runs(residuals), axis=1))]:
        band, reach = pi.resampling_band(fit, joint=joint), np.sort(errors)[-6]
        np.testing.assert_allclose(band.lower, fit.effects - reach, atol=1e-8)
        np.testing.assert_allclose(band.upper, fit.effects + reach, atol=1e-8)


@pytest.mark.parametrize("as_published", [False, True])
def test_the_joint_band_inverts_the_test_of_the_largest_error(as_published):
    fit = fitted("sc")
    band = pi.resampling_band(fit, joint=True, as_published=as_published)
    for step, accepted in [(-1e-6, True), (1e-6, False)]:
        test = pi.resampling_test(
            fit,
            effect=band.upper + step,
            statistic=lambda errors: abs(errors).max(),
            as_published=as_published,
        )
        assert (test.pvalue > 0.1) == accepted


def test_folds_are_refitted_at_the_chosen_tuning():
    fit = fitted("lasso")
    fixed = fitted(pi.Lasso(penalty=fit.details["penalty"]))
    np.testing.assert_allclose(pi.resampling_band(fit).upper, pi.resampling_band(fixed).upper)


@dataclass(frozen=True)
class FirstDonor(pi.Estimator):
    def train(self, sample, periods):
        return pi.Model(sample.x[:, 0])


def test_the_joint_band_covers_whole_paths():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        panel = pi.Panel(rng.standard_normal((100, 2)))
        fit = pi.fit(panel, treated=0, start=97, method=FirstDonor())
        covered.append(pi.resampling_band(fit, joint=True).pvalues.min() > 0.1)
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("statistic", ["square", "mean", np.ptp])
def test_rounding_errors_are_not_ranked(statistic):
    values = factor_values(66, 4)
    values[:, 0] = values[:, 1:].mean(axis=1) + 0.1
    with pytest.warns(pi.PerfectFitWarning):
        fit = pi.fit(pi.Panel(values), treated=0, start=N_PRE, method="did")
    assert pi.resampling_test(fit, statistic=statistic).pvalue == 1


def test_a_treated_period_longer_than_the_pre_period_is_refused():
    fit = fitted(n_pre=20, n_post=21)
    with pytest.raises(pi.InputError, match="20 and 21; use conformal_test"):
        pi.resampling_test(fit)
    with pytest.raises(pi.InputError, match="use conformal_band"):
        pi.resampling_band(fit, joint=True)
    assert np.isfinite(pi.resampling_band(fit).upper).all()


def test_overlapping_blocks_and_short_panels_are_warned_of():
    with pytest.warns(pi.InferenceWarning, match="has 30 for 10; use conformal_test"):
        pi.resampling_test(fitted(n_pre=30, n_post=10))
    with pytest.warns(pi.ShortPanelWarning, match=r"attainable is 0\.9375"):
        band = pi.resampling_band(fitted(n_pre=15), level=0.95)
    assert (band.lower == -math.inf).all()
    assert (band.upper == math.inf).all()


@pytest.mark.parametrize("statistic", ["squares", 2, lambda u: u, lambda u: math.nan])
def test_a_bad_statistic_is_named(statistic):
    with pytest.raises(pi.InputError, match="statistic"):
        pi.resampling_test(fitted(), statistic=statistic)
