import numpy as np
import pytest
import scipy

import panelinfer as pi
from support import factor_values, study

# Liu (2021), chapter 2, Table 7: the 80%, 90% and 95% intervals.
TABLE_7 = {
    ("jackknife", 30): [(0.030, 0.053), (0.027, 0.058), (0.023, 0.062)],
    ("jackknife", 40): [(0.033, 0.048), (0.032, 0.050), (0.030, 0.052)],
    ("mallows", 30): [(0.027, 0.051), (0.024, 0.055), (0.021, 0.059)],
    ("mallows", 40): [(0.031, 0.045), (0.029, 0.047), (0.027, 0.049)],
}
# Pre-period gaps that add nothing to the interval.
QUIET = 1e-6 * np.array([1, -1, 0, 0, 0, 0, 0, 0, 0, 0])


class MeanGap(pi.Estimator):
    """The first donor plus a constant: a model whose sampling error is known."""

    def train(self, sample, periods):
        first = sample.x[:, 0]
        return pi.Model(first + (sample.y - first)[periods].mean())

    def predict_subsamples(self, sample, subsamples):
        first = sample.x[:, 0]
        return first[sample.n_pre :] + (sample.y - first)[subsamples].mean(axis=1, keepdims=True)


def with_gaps(before, after):
    gaps = np.concatenate([before, after])
    values = np.column_stack([gaps, np.zeros(len(gaps))])
    return pi.fit(pi.Panel(values), treated=0, start=len(before), method=MeanGap())


def fitted(method="sc", *, n_pre=30, n_post=8):
    values = factor_values(n_pre + n_post, 7)
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method)


@pytest.mark.once
@pytest.mark.parametrize(("criterion", "size"), TABLE_7)
def test_hong_kong_matches_the_published_intervals(criterion, size):
    fit = study("hong_kong", pi.ModelAveraging(criterion=criterion, order="data"))
    for level, published in zip([0.8, 0.9, 0.95], TABLE_7[criterion, size], strict=True):
        with pi.options(backend="native"):
            interval = pi.subsampling_att(
                fit, level=level, size=size, n_draws=2500, as_published=True
            )
        assert (interval.lower, interval.upper) == pytest.approx(published, abs=0.008)


@pytest.mark.parametrize(
    ("settings", "share"),
    [
        ({"size": 40}, 1),
        ({"size": 150}, 1),
        ({"size": 200, "replace": True}, 1),
        ({"size": 150, "as_published": True}, 0.5),
    ],
)
def test_the_subsample_term_has_the_standard_error_of_a_mean(settings, share):
    before = np.diff(np.random.default_rng(0).standard_normal(201))  # no positive autocorrelation
    interval = pi.subsampling_att(with_gaps(before, np.ones(5)), **settings)
    reach = scipy.special.ndtri(0.95) * before.std() / 200**0.5
    assert (interval.upper - interval.lower) / 2 == pytest.approx(share * reach, rel=0.03)


def test_the_noise_term_gives_the_t_interval():
    after = np.array([1.0, 2.5, 0.3, 1.8, 2.2])
    fit = with_gaps(QUIET, after)
    reference = scipy.stats.ttest_1samp(after, 0)
    interval = pi.subsampling_att(fit, n_draws=100_000)
    assert interval.pieces[0] == pytest.approx(tuple(reference.confidence_interval(0.9)), abs=0.02)
    assert interval.pvalue == pytest.approx(reference.pvalue, abs=0.002)


@pytest.mark.parametrize("order", [1, 2])
def test_autoregressive_noise_equals_simulated_paths(order):
    rng = np.random.default_rng(0)
    after = scipy.signal.lfilter([1], [1, -0.8, 0.3], rng.standard_normal(30))
    deviations = after - after.mean()
    lags = np.column_stack([deviations[order - k : -k] for k in range(1, order + 1)])
    coefficients, rss = np.linalg.lstsq(lags, deviations[order:], rcond=None)[:2]
    shocks = rng.normal(0, np.sqrt(rss[0] / (29 - order)), (20_000, 70))
    paths = scipy.signal.lfilter([1], np.r_[1, -coefficients], shocks)[:, 40:]
    reach = np.quantile(abs(paths.cumsum(axis=1)) / np.arange(1, 31), 0.9, axis=0)

    fit = with_gaps(QUIET, after)
    band = pi.running_att(fit, ar_order=order, as_published=True)
    np.testing.assert_allclose((band.upper - band.lower) / 2, reach, rtol=0.04)


@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
def test_autocorrelated_gaps_keep_their_coverage():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        gaps = scipy.signal.lfilter([1], [1, -0.5], rng.standard_normal(80))
        fit = with_gaps(gaps[10:60], gaps[60:])
        covered.append(
            [
                0 in pi.subsampling_att(fit, n_draws=199, seed=rng, as_published=a)
                for a in (False, True)
            ]
        )
    ours, published = np.mean(covered, axis=0)
    assert ours == pytest.approx(0.9, abs=0.04)
    assert published < 0.7


def test_a_correlation_beyond_the_first_lag_widens_the_interval():
    shocks = np.random.default_rng(0).standard_normal(8002)
    before = shocks[2:] + shocks[:-2]
    interval = pi.subsampling_att(with_gaps(before, np.ones(5)), size=100, n_draws=1999)
    # The long-run variance is 4, twice the variance.
    reach = scipy.special.ndtri(0.95) * (4 / 8000) ** 0.5
    assert (interval.upper - interval.lower) / 2 == pytest.approx(reach, rel=0.1)


def test_persistent_gaps_are_warned_of():
    with pytest.warns(pi.InferenceWarning, match=r"strongly autocorrelated.*crossfit_att"):
        pi.subsampling_att(with_gaps(np.arange(30.0), np.arange(5.0)), n_draws=19)


def test_the_running_average_ends_at_the_average():
    fit = fitted()
    band, interval = pi.running_att(fit, n_draws=199), pi.subsampling_att(fit, n_draws=199)
    np.testing.assert_allclose(band.effects, fit.effects.expanding().mean())
    last = band.to_frame().iloc[-1].tolist()
    assert last == pytest.approx([fit.att, interval.lower, interval.upper, interval.pvalue])


@pytest.mark.once
@pytest.mark.parametrize("method", ["mma", "jma", "sc", "modified_sc"])
def test_the_seed_alone_decides_the_draws(method):
    fit, results = fitted(method), []
    for threads, seed in [(1, 0), (3, 0), (1, np.random.default_rng(0)), (1, 1)]:
        with pi.options(backend="native", threads=threads):
            results.append(pi.subsampling_att(fit, n_draws=999, seed=seed).pieces)
    assert results[0] == results[1] == results[2] != results[3]


def test_the_default_size_is_halfway_between_the_model_and_the_pre_period():
    assert pi.subsampling_att(fitted("ols", n_pre=31), n_draws=19).details["size"] == (7 + 31) / 2


@pytest.mark.parametrize(
    ("fit_settings", "settings", "message"),
    [
        ({"method": "ols"}, {"size": 7}, "from 8 to 29, not 7.*crossfit_att"),
        ({"method": "mma"}, {"size": 5}, "not 5: the model has 7 coefficients.*conformal_att"),
        ({}, {"size": 30}, "to 29, not 30"),
        ({"method": "ols", "n_pre": 8}, {}, "7 coefficients.*use conformal_att"),
        ({"n_post": 1}, {}, "needs 2 treated periods.*use conformal_att"),
        ({}, {"ar_order": 4}, "needs 10 treated periods"),
        ({}, {"n_draws": 38, "level": 0.95}, "at least 39"),
        ({}, {"n_draws": 10**9}, "n_draws must be at most"),
    ],
)
def test_what_cannot_work_is_refused(fit_settings, settings, message):
    with pytest.raises(pi.InputError, match=message):
        pi.subsampling_att(fitted(**fit_settings), **settings)


def test_explosive_effects_are_refused():
    with pytest.raises(pi.InputError, match=r"not stationary.*crossfit_att"):
        pi.subsampling_att(with_gaps(QUIET, 2.0 ** np.arange(20)), ar_order=1)
