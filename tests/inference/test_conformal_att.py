import json
import math
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.inference import _inversion
from support import factor_values, study

EXACT = ["did", "sc", "demeaned_sc", "modified_sc", "constrained_lasso"]
quiet = pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")


@dataclass(frozen=True)
class WithoutPath(pi.Estimator):
    """Another estimator's fits, with no exact route."""

    inner: pi.Estimator

    def train(self, sample, periods):
        return self.inner.train(sample, periods)


def shifted(method="sc", *, n_pre=40, n_post=5, n_units=8, effect=4.0, seed=0):
    values = factor_values(n_pre + n_post, n_units, seed=seed)
    values[n_pre:, 0] += effect
    return pi.fit(pi.Panel(values), treated=0, start=n_pre, method=method)


def assert_inverts_the_test(fit, interval, q=1):
    """Try the test on a grid, far away, and on both sides of every bound."""
    ends = [end for piece in interval.pieces for end in piece if math.isfinite(end)]
    grid = fit.att + fit.pre_rmse * np.r_[np.linspace(-8, 8, 21), -1e4, -97, 97, 1e4]
    near = [end + side * 1e-6 * fit.pre_rmse for end in ends for side in (-1, 1)]
    for effect in [*grid, *near, 0.0]:
        pvalue = pi.conformal_test(fit, effect=effect, q=q).pvalue
        assert (effect in interval) == (pvalue > 1 - interval.level + 1e-9), effect
    assert interval.pvalue == pi.conformal_test(fit, q=q).pvalue


@quiet
@given(
    method=st.sampled_from(EXACT),
    n_pre=st.integers(12, 30),
    n_post=st.integers(1, 20),
    q=st.sampled_from([1, "mean"]),
    level=st.sampled_from([0.5, 0.8, 0.9]),
    seed=st.integers(0, 1000),
)
def test_the_exact_set_is_what_the_test_accepts(method, n_pre, n_post, q, level, seed):
    fit = shifted(method, n_pre=n_pre, n_post=n_post, effect=2.0, seed=seed)
    interval = pi.conformal_att(fit, level=level, q=q)
    assert interval.exact
    assert_inverts_the_test(fit, interval, q)


@quiet
@pytest.mark.parametrize("method", ["did", "demeaned_sc"])
@pytest.mark.parametrize("seed", range(3))
def test_windows_that_tie_over_a_whole_range(method, seed):
    # With an intercept and equal halves, a large effect makes the two halves' sums equal.
    fit = shifted(method, n_pre=10, n_post=10, seed=seed)
    assert_inverts_the_test(fit, pi.conformal_att(fit, level=0.95))


def test_a_set_with_a_gap_keeps_both_pieces():
    fit = study("prop99")
    interval = pi.conformal_att(fit)
    assert len(interval.pieces) == 2
    assert (interval.lower, interval.upper) == (interval.pieces[0][0], interval.pieces[1][1])
    assert interval.pvalue == pytest.approx(3 / 31)
    assert "] or [" in repr(interval)
    assert_inverts_the_test(fit, interval)


def test_building_the_path_in_stretches_changes_nothing(monkeypatch):
    fit = study("germany")
    whole = pi.conformal_att(fit)
    monkeypatch.setattr(_inversion, "_CHUNK_CELLS", 3 * fit.sample.n_periods)
    np.testing.assert_allclose(pi.conformal_att(fit).pieces, whole.pieces, rtol=1e-9)


@pytest.mark.parametrize("estimator", [pi.DiffInDiff(), pi.SyntheticControl()])
def test_the_search_finds_the_exact_set(estimator):
    exact, found = (pi.conformal_att(shifted(m)) for m in (estimator, WithoutPath(estimator)))
    assert not found.exact
    assert "found by search" in repr(found)
    assert found.pvalue == exact.pvalue
    np.testing.assert_allclose(found.pieces, exact.pieces, rtol=1e-6)


@pytest.mark.parametrize("q", [2, math.inf])
def test_other_norms_are_inverted_by_search(q):
    fit = shifted("did")
    interval = pi.conformal_att(fit, level=0.8, q=q)
    assert not interval.exact
    assert_inverts_the_test(fit, interval, q)


@pytest.mark.parametrize("method", ["sc", WithoutPath(pi.SyntheticControl())])
def test_an_effect_that_is_far_from_constant_gives_an_empty_set(method):
    fit = shifted(method, effect=np.array([30, -30, 30, -30, 30]))
    with pytest.warns(pi.InferenceWarning, match="empty.*analyze"):
        interval = pi.conformal_att(fit)
    assert interval.pieces == ()
    assert (interval.lower, interval.upper) == (math.inf, -math.inf)
    assert interval.pvalue <= 0.1
    assert "empty" in repr(interval)
    assert json.loads(json.dumps(interval.to_dict(), allow_nan=False))["pieces"] == []


def test_an_intercept_absorbs_the_effect_of_a_long_treated_period():
    with pytest.warns(pi.InferenceWarning, match="unbounded.*analyze"):
        interval = pi.conformal_att(shifted("did", n_pre=15, n_post=25))
    assert (interval.lower, interval.upper) == (-math.inf, math.inf)


@pytest.mark.parametrize("method", ["sc", "forward"])
def test_too_few_periods_give_infinite_bounds(method):
    with pytest.warns(pi.ShortPanelWarning, match=r"highest level attainable is 0\.9375"):
        interval = pi.conformal_att(shifted(method, n_pre=14, n_post=2, n_units=4), level=0.95)
    assert interval.pieces == ((-math.inf, math.inf),)


def test_the_maximum_ties_in_every_shift_that_holds_it():
    with pytest.warns(pi.ShortPanelWarning, match="least p-value is 5/45"):
        assert pi.conformal_att(shifted(), q=math.inf).pieces == ((-math.inf, math.inf),)


def test_blocks_are_the_band_of_the_averaged_panel():
    values = factor_values(65, 6)
    values[-3:, 0] += [1, 5, 9]
    season = np.random.default_rng(1).standard_normal((65, 1))
    fit = pi.fit(pi.Panel(values), treated=0, start=62, regressors=season)
    interval = pi.conformal_att(fit, assume="blocks")

    averages, season = (array[2:].reshape(21, 3, -1).mean(axis=1) for array in (values, season))
    band = pi.conformal_band(pi.fit(pi.Panel(averages), treated=0, start=20, regressors=season))
    np.testing.assert_allclose(interval.pieces, band.pieces[20], rtol=1e-9)
    assert interval.pvalue == band.pvalues[20]
    assert 5 in interval


def test_blocks_need_a_long_pre_period():
    with pytest.raises(pi.InputError, match=r"twice as long.*crossfit_att"):
        pi.conformal_att(shifted(n_pre=19, n_post=12), assume="blocks")
    with pytest.warns(pi.ShortPanelWarning, match="blocks the least p-value is 1/9"):
        assert pi.conformal_att(shifted(), assume="blocks").upper == math.inf


def test_the_result_is_frozen_and_exports():
    interval = pickle.loads(pickle.dumps(pi.conformal_att(shifted())))
    assert interval.se is None
    assert interval.to_frame().iloc[0].to_dict() == {
        name: getattr(interval, name) for name in ("estimate", "lower", "upper", "pvalue", "level")
    }
    with pytest.raises(AttributeError):
        interval.pvalue = 0


@pytest.mark.parametrize("bad", [{"level": 90}, {"assume": "block"}, {"q": 0}, {"q": "median"}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(pi.InputError, match=f"^{next(iter(bad))}"):
        pi.conformal_att(shifted(), **bad)
