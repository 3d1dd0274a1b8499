"""Procedures with many draws work in blocks: in little memory, and with the same results."""

import math
import tracemalloc

import numpy as np
import pytest

import panelinfer as pi
from panelinfer.inference import _subsampling
from support import factor_values

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")]


def with_peak(run):
    """The result, and the most megabytes held on the way."""
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def did(n_pre, n_post):
    return pi.fit(pi.Panel(factor_values(n_pre + n_post, 3)), treated=0, start=n_pre, method="did")


@pytest.mark.parametrize("replace", [False, True])
def test_the_size_of_a_block_does_not_change_the_draws(replace, monkeypatch):
    def bounds():
        band = pi.running_att(did(21, 4), n_draws=300, size=11, replace=replace, seed=4)
        return band.to_frame()

    whole = bounds()
    monkeypatch.setattr(_subsampling, "_DRAWS_AT_ONCE", 7)
    np.testing.assert_allclose(bounds(), whole, rtol=1e-12)


def test_subsamples_of_a_long_treated_period():
    assert with_peak(lambda: pi.subsampling_att(did(30, 20_000), n_draws=1500))[1] < 100


def test_all_sets_of_periods():
    fit = did(14, 8)
    test, peak = with_peak(
        lambda: pi.conformal_test(fit, permutations="iid", q=np.inf, n_draws=10**7)
    )
    sizes = abs(fit.estimator.residuals(fit.sample))
    smaller = int((sizes < sizes[14:].max()).sum())
    assert test.pvalue == pytest.approx(1 - math.comb(smaller, 8) / math.comb(22, 8), abs=1e-12)
    assert peak < 35


def test_long_runs_of_residuals():
    fit = did(8000, 4000)
    assert with_peak(lambda: pi.resampling_test(fit, statistic="absolute"))[1] < 20
    assert with_peak(lambda: pi.resampling_band(fit, joint=True))[1] < 20
