import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from support import factor_values, real_panel

STUDY = {"treated": "California", "start": 1989}


@pytest.fixture(scope="module")
def found():
    return pi.analyze(pi.datasets.prop99(), **STUDY)


def checks_of(values, **settings):
    found = pi.analyze(pi.Panel(values), treated=0, start=len(values) - 5, **settings)
    return {check.name: check.passed for check in found.checks}


def test_it_is_the_default_fit_with_its_scaled_placebos(found):
    fit = pi.fit(pi.datasets.prop99(), **STUDY, method="anchored_blend")
    assert found.interval.estimate == found.fit.att == fit.att
    assert found.interval.to_dict() == pi.placebo_att(fit).to_dict()
    assert found.band.to_dict() == pi.placebo_band(fit).to_dict()
    assert all(check.passed for check in found.checks)


def test_the_effect_in_three_forms(found):
    average, total, lift = (found.effect.loc[row] for row in ("average", "total", "lift"))
    assert total["estimate"] == pytest.approx(found.fit.effects.sum())
    assert total["lower"] == pytest.approx(12 * found.interval.lower)
    np.testing.assert_allclose(lift, average / found.fit.counterfactual.loc[1989:].mean())


def test_on_logarithms_the_total_is_in_the_outcomes_units():
    values = np.exp(5 + 0.01 * factor_values(40, 20))
    lifted = values * np.where((np.arange(40)[:, None] >= 35) & (np.arange(20) == 0), 1.5, 1)
    effect = pi.analyze(pi.Panel(lifted), treated=0, start=35, log=True).effect
    assert effect.loc["lift", "estimate"] == pytest.approx(0.5, abs=0.03)
    assert effect.loc["total", "estimate"] == pytest.approx(0.5 * values[35:, 0].sum(), rel=0.05)
    assert (effect["lower"] < effect["estimate"]).all()


@pytest.mark.once
def test_it_fits_one_screen_and_can_be_stored(found, tmp_path):
    lines = str(found).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 80
    assert json.loads(json.dumps(found.to_dict()))["pvalue"] == found.interval.pvalue
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    pi.write_report(tmp_path / "page.html", found)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert all(text in page for text in ("Checks", "<img", "Utah", "Anchored(base=Blend())"))


def test_nothing_happened_to_the_usa_in_1992():
    panel = real_panel("untreated/germany")
    assert 0 in pi.analyze(panel, treated="USA", start=1992).interval


@given(
    seed=st.integers(0, 999),
    n_units=st.sampled_from([2, 3, 6, 12]),
    n_treated=st.sampled_from([1, 1, 3]),
    level=st.sampled_from([0.5, 0.8, 0.9, 0.95]),
    effect=st.floats(-3, 3),
)
@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
def test_an_effect_moves_the_answer_by_as_much_and_zero_goes_with_p(
    seed, n_units, n_treated, level, effect
):
    values = factor_values(20, n_units + n_treated - 1, seed=seed)
    study = {"treated": list(range(n_treated)), "start": 16, "level": level}
    if n_treated > 1 and n_units > 6:
        values = values[:, :9]  # The twins take long over 165 sets.
    before = pi.analyze(pi.Panel(values.copy()), **study)
    values[16:, :n_treated] += effect
    after = pi.analyze(pi.Panel(values), **study)
    np.testing.assert_allclose(
        after.effect.loc["average"] - effect, before.effect.loc["average"], atol=1e-8
    )
    np.testing.assert_allclose(after.band.upper - effect, before.band.upper, atol=1e-8)
    assert (0 not in after.interval) == (after.interval.pvalue <= 1 - level + 1e-12)
    outside = (after.band.lower > 0) | (after.band.upper < 0)
    assert outside.equals(after.band.pvalues <= 1 - level + 1e-12)


@pytest.mark.parametrize("n_units", [4, 15])
@pytest.mark.parametrize("series", [np.zeros(20), np.full(20, 3.0), np.sin(np.arange(20.0))])
@pytest.mark.parametrize("method", [None, "sc", "anchored_sc"])
def test_identical_units_give_no_nan(n_units, series, method):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pi.PanelInferWarning)
        found = pi.analyze(
            pi.Panel(np.tile(series[:, None], n_units)), treated=0, start=15, method=method
        )
    assert np.isfinite(found.effect).all(axis=None)
    assert np.isfinite(found.band.to_frame()).all(axis=None)
    assert 0 in found.interval
    assert "nan" not in str(found)


def test_few_units_get_a_t_interval_and_are_told():
    found = pi.analyze(pi.Panel(factor_values(30, 6)), treated=0, start=25)
    assert found.interval.details == {"df": 5}
    assert found.interval.upper - found.fit.att == pytest.approx(2.015048 * found.interval.se)
    assert "too few placebos" in found.checks[0].text


@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
def test_with_nothing_to_compare_it_says_so():
    with pytest.raises(pi.InputError, match="1 donor and 2 periods"):
        pi.analyze(pi.Panel(factor_values(4, 2)), treated=0, start=2)


@pytest.mark.parametrize("name", ["fit", "range", "early effect", "one donor", "other methods"])
def test_each_check_can_fail(name):
    rng, settings = np.random.default_rng(0), {}
    values = 10 + rng.normal(size=(40, 1)) + rng.normal(size=(40, 25))
    assert checks_of(values)[name]
    if name == "fit":
        values[:, 0] += 3 * rng.normal(size=40)
    elif name in ("range", "other methods"):
        values[:, 0] += 20
    elif name == "early effect":
        values[30:, 0] += 8
    else:
        values[:, 0] = values[:, 1] + 0.01 * rng.normal(size=40)
        values[35:, 1] += 10
        settings = {"method": "sc"}
    assert not checks_of(values, **settings)[name]


def test_it_takes_the_arguments_of_fit():
    study = {"begin": 1972, "end": 1998, "skip": 1989, "exclude_donors": ["Utah"], "method": "sc"}
    study |= {"regressors": pd.Series(np.arange(31) % 2, range(1970, 2001))}
    found = pi.analyze(pi.datasets.prop99(), **STUDY, **study, level=0.8)
    assert found.fit.to_dict() == pi.fit(pi.datasets.prop99(), **STUDY, **study).to_dict()
    assert found.interval.level == found.band.level == 0.8
