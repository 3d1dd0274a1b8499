"""Every estimator with every procedure."""

import functools
import json
import pickle
import re

import numpy as np
import pytest

import panelinfer as pi
from panelinfer.estimators._registry import METHODS
from support import factor_values

pytestmark = pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")

PROCEDURES = {
    "conformal_test": pi.conformal_test,
    "conformal_band": pi.conformal_band,
    "conformal_att": pi.conformal_att,
    "conformal_att by blocks": functools.partial(pi.conformal_att, assume="blocks"),
    "resampling_test": pi.resampling_test,
    "resampling_band": pi.resampling_band,
    "resampling_band, joint": functools.partial(pi.resampling_band, joint=True),
    "subsampling_att": functools.partial(pi.subsampling_att, n_draws=19),
    "running_att": functools.partial(pi.running_att, n_draws=19),
    "crossfit_att": pi.crossfit_att,
    "hac_att": pi.hac_att,
    "placebo_in_time": pi.placebo_in_time,
    "placebo_in_space": pi.placebo_in_space,
    "placebo_att": functools.partial(pi.placebo_att, level=0.8),
    "placebo_band": functools.partial(pi.placebo_band, level=0.8),
    "leave_one_out": pi.leave_one_out,
}
DYNAMIC = {name for name, estimator in METHODS.items() if estimator.traits.lags}
FOR_DYNAMIC = {"conformal_test", "conformal_att", "placebo_in_time", "placebo_in_space"}
FOR_DYNAMIC |= {"placebo_att", "placebo_band"}
FOR_SDID = {"hac_att", "placebo_att", "placebo_band", "placebo_in_space", "leave_one_out"}


def fitted(method, *, scale=1.0, n_post=2, effect=3.0):
    values = factor_values(30 + n_post, 6, seed=2)
    values[30:, 0] += effect
    # The search repeats a fit a hundred times, and this one's cross-validation is slow.
    method = pi.MatrixCompletion(penalty=8.0) if method == "matrix_completion" else method
    return pi.fit(pi.Panel(scale * values), treated=0, start=30, method=method)


def assert_agrees_at_zero(result):
    if isinstance(result, pi.Interval):
        cases = [(result.pieces, result.pvalue)]
    else:
        cases = zip(result.pieces.values(), result.pvalues, strict=True)
    for pieces, pvalue in cases:
        outside = not any(low <= 0 <= high for low, high in pieces)
        assert outside == (pvalue <= 1 - result.level + 1e-12)


@pytest.fixture
def native():
    """A search on the lasso's twin takes many seconds, and which pairings work is the same."""
    with pi.options(backend="native"):
        yield


@pytest.mark.once
@pytest.mark.usefixtures("native")
@pytest.mark.parametrize("name", PROCEDURES)
@pytest.mark.parametrize("method", METHODS)
def test_a_pairing_works_or_names_one_that_does(method, name):
    fit = fitted(method)
    valid = name in FOR_SDID if method == "sdid" else method not in DYNAMIC or name in FOR_DYNAMIC
    if valid or (name == "leave_one_out" and fit.estimator.traits.uses_donors):
        result = pickle.loads(pickle.dumps(PROCEDURES[name](fit)))
        assert not result.to_frame().isna().any(axis=None)
        assert json.dumps(result.to_dict(), allow_nan=False)
        assert "nan" not in repr(result)
        if isinstance(result, pi.Band | pi.Interval):
            assert_agrees_at_zero(result)
    else:
        with pytest.raises(pi.InputError, match="; use ") as refusal:
            PROCEDURES[name](fit)
        instead = re.search(r"; use (\w+)", str(refusal.value))[1]
        assert 0 < getattr(pi, instead)(fit).pvalue <= 1


@pytest.mark.parametrize("method", sorted(DYNAMIC))
def test_a_dynamic_model_has_a_band_for_one_period(method):
    fit = fitted(method, n_post=1)
    band, test = pi.conformal_band(fit), pi.conformal_test(fit)
    assert test.n_draws < 31
    assert band.pvalues[30] == pi.conformal_att(fit).pvalue == test.pvalue
    assert pi.conformal_test(fit, effect=band.upper[30] - 1e-6).pvalue > 0.1
    assert pi.conformal_test(fit, effect=band.upper[30] + 1e-6).pvalue <= 0.1


@pytest.mark.parametrize("name", [name for name in PROCEDURES if re.search("_att|_band", name)])
@pytest.mark.parametrize("effect", [0.0, 1.5, -2.0])
@pytest.mark.filterwarnings("ignore::panelinfer.ShortPanelWarning")
def test_zero_is_outside_just_when_the_p_value_is_small(name, effect):
    fit = fitted("demeaned_sc", effect=effect)
    for level in (0.2, 0.5, 0.75, 0.8, 0.9):
        assert_agrees_at_zero(PROCEDURES[name](fit, level=level))


@pytest.mark.parametrize("name", PROCEDURES)
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_measurement_scales_bounds_and_changes_no_p_value(name, scale):
    plain, scaled = (PROCEDURES[name](fitted("sc", scale=s)).to_frame() for s in (1, scale))
    for column in plain.columns.drop("statistic", errors="ignore"):
        pure = column in ("pvalue", "level", "n_draws", "ratio", "weight")
        np.testing.assert_allclose(scaled[column] / (1 if pure else scale), plain[column], 1e-7)


@pytest.mark.parametrize("procedure", [pi.conformal_test, pi.resampling_test])
def test_a_test_names_its_null(procedure):
    fit = fitted("sc")
    assert "effect" not in procedure(fit, effect=[0, 0]).method
    assert "of an effect of -2.5," in procedure(fit, effect=-2.5).method
    assert "of the given effects," in procedure(fit, effect=[0, 1]).method


@pytest.mark.parametrize("name", PROCEDURES)
def test_a_procedure_needs_a_fit(name):
    with pytest.raises(pi.InputError, match="fit must be a Fit, not a Panel"):
        PROCEDURES[name](pi.Panel(factor_values(5, 3)))


@pytest.mark.parametrize("name", ["crossfit_att", "resampling_test", "conformal_att by blocks"])
def test_a_model_too_large_for_part_of_the_periods_is_refused_with_advice(name):
    fit = pi.fit(pi.Panel(factor_values(36, 28)), treated=0, start=30, method="ols")
    with pytest.raises(pi.InputError, match=r"cannot be refitted on .*; use "):
        PROCEDURES[name](fit)
