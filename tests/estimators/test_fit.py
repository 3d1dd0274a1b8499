import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi

PANEL = pi.datasets.prop99()
WIDE = pd.DataFrame(PANEL.values, PANEL.times, PANEL.units)


def fit(panel=PANEL, **settings):
    return pi.fit(panel, **({"treated": "California", "start": 1989} | settings))


def with_cell(period, unit, value):
    frame = WIDE.copy()
    frame.loc[period, unit] = value
    return pi.Panel.from_wide(frame)


def test_donors_and_end_equal_a_smaller_panel_and_ignore_gaps_elsewhere():
    donors = ["Utah", "Nevada", "Montana", "Colorado"]
    smaller = fit(pi.Panel.from_wide(WIDE.loc[:1995, ["California", *donors]]))
    for panel in (with_cell(1980, "Texas", np.nan), with_cell(1996, "Utah", np.inf)):
        chosen = fit(panel, donors=donors, end=1995)
        pd.testing.assert_series_equal(chosen.effects, smaller.effects)
        pd.testing.assert_series_equal(chosen.weights, smaller.weights)


def test_several_treated_units_are_averaged():
    pair = ["California", "Texas"]
    merged = WIDE.drop(columns=pair).assign(both=WIDE[pair].mean(axis=1))
    truth = fit(pi.Panel.from_wide(merged), treated="both")
    pd.testing.assert_series_equal(fit(treated=pair).effects, truth.effects)


def test_regressors_are_matched_by_period():
    extra = pd.DataFrame({"trend": np.arange(40.0), "odd": np.arange(40) % 2}, range(1965, 2005))
    shuffled = fit(regressors=extra.sample(frac=1, random_state=0))
    assert shuffled.att == pytest.approx(fit(regressors=extra.loc[1970:2000].to_numpy()).att)
    assert shuffled.coefficients.index.tolist() == ["trend", "odd"]


def test_a_full_set_of_dummies_beside_the_intercept_is_harmless():
    dummies = pd.get_dummies(pd.Series(PANEL.times % 3, PANEL.times))
    full = fit(method="lasso", regressors=dummies)
    assert full.att == pytest.approx(fit(method="lasso", regressors=dummies[[0, 1]]).att)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treated": "Calfornia"}, "Calfornia.*did you mean.*California"),
        ({"treated": None}, "treated is needed"),
        ({"start": None}, "start is needed"),
        ({"start": 2001}, "start 2001"),
        ({"start": 1900}, "start 1900"),
        ({"start": 1971}, "start 1971"),
        ({"end": 1985}, "end 1985"),
        ({"donors": ["Utah", "California"]}, "treated unit 'California'"),
        ({"donors": ["Utah", "Utha"]}, "donors.*Utha"),
        ({"donors": []}, "donors"),
        ({"treated": list(PANEL.units)}, "no donors"),
        ({"method": "laso"}, "did you mean 'lasso'"),
        ({"panel": WIDE}, "panel must be a Panel"),
        ({"panel": with_cell(1980, "Utah", np.nan)}, "Utah.*1980"),
        ({"panel": with_cell(1999, "California", np.inf)}, "California.*1999"),
        ({"regressors": WIDE.loc[1971:, ["Utah"]]}, "no row for period 1970"),
        ({"regressors": WIDE["Utah"].mask(WIDE.index == 1975)}, "'Utah' is missing.*1975"),
        ({"regressors": pd.Series(WIDE.index > 1990, WIDE.index, name="late")}, "'late' is const"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(pi.InputError, match=message):
        fit(**settings)


def test_a_perfect_fit_is_warned_of_at_the_callers_line():
    panel = pi.Panel.from_wide(WIDE.assign(California=WIDE[["Utah", "Texas"]].mean(axis=1)))
    with pytest.warns(pi.PerfectFitWarning) as caught:
        perfect = fit(panel)
    assert caught[0].filename == __file__
    assert pi.conformal_test(perfect).pvalue == 1


def test_results_are_frozen_picklable_and_exportable():
    first = fit(method="lasso")
    for result in (first, pi.conformal_test(first), pi.conformal_band(fit())):
        copy = pickle.loads(pickle.dumps(result))
        assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == result.to_dict()
        pd.testing.assert_frame_equal(copy.to_frame(), result.to_frame())
        assert len(repr(result).splitlines()) < 25
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.method = "other"
    weights = first.weights
    weights[:] = 0
    assert first.weights.any()
