"""Saying which study is meant equals editing the table by hand, in every function that fits."""

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import factor_values

UNITS = list("abcdefghijkl")


@pytest.fixture
def table():
    return pd.DataFrame(50 + factor_values(40, 12), range(1980, 2020), UNITS)


def run(function, table, **settings):
    panel = pi.Panel(table)
    match function:
        case "fit":
            return pi.fit(panel, treated="a", start=2014, method="did", **settings).effects
        case "analyze":
            found = pi.analyze(panel, treated="a", start=2014, method="did", **settings)
            return found.band.to_frame()
        case "conformal_att":
            fit = pi.fit(panel, treated="a", start=2014, method="did", **settings)
            return pi.conformal_att(fit, assume="blocks", level=0.5).pieces
        case "fit_many":
            batch = pi.fit_many(
                panel, start={"a": 2014, "b": 2012}, method="did", bands=True, **settings
            )
            return batch.by_period.drop(columns="event_time")
        case "spillover":
            return pi.spillover(panel, treated="a", start=2014, exposed="b", **settings).to_frame()
    plan = pi.power(panel, treated="a", duration=3, effects=[0.02, 1], method="did", **settings)
    return plan.pvalues


FUNCTIONS = ["fit", "analyze", "conformal_att", "fit_many", "spillover", "power"]


@pytest.mark.filterwarnings("ignore::panelinfer.DataWarning")
@pytest.mark.parametrize("function", FUNCTIONS)
def test_periods_and_donors_left_out_may_hold_anything(function, table):
    edited = table.loc[1984:2018].drop(index=[1990, 1991, 1992, 2015], columns="l")
    table.loc[[1982, 1991, 2015, 2019], ["a", "c"]], table["l"] = np.nan, np.nan
    study = {"begin": 1984, "end": 2018, "skip": ["1990..1992", 2015], "exclude_donors": "l"}
    np.testing.assert_allclose(run(function, table, **study), run(function, edited), atol=1e-9)


@pytest.mark.parametrize("function", FUNCTIONS[:-1])
def test_logarithms(function, table):
    np.testing.assert_allclose(
        run(function, table, log=True), run(function, np.log(table)), atol=1e-12
    )


def test_on_logarithms_power_adds_a_lift(table):
    plan = {"treated": "a", "duration": 3, "method": "did"}
    lifts = pi.power(pi.Panel(table), **plan, effects=[0.02, -0.05], log=True)
    sums = pi.power(pi.Panel(np.log(table)), **plan, effects=np.log([1.02, 0.95]))
    assert lifts.relative
    np.testing.assert_array_equal(lifts.pvalues, sums.pvalues)


def test_the_lift(table):
    table.loc[2014:, "a"] *= 1.2
    fit = pi.fit(pi.Panel(table), treated="a", start=2014, log=True)
    assert fit.to_dict()["lift"] == fit.lift == pytest.approx(np.exp(fit.att) - 1)
    assert fit.lift == pytest.approx(0.2, abs=0.03)
    frame = pi.fit_many(pi.Panel(table), treated="a", start=2014, log=True)
    assert frame.loc["a", "lift"] == pytest.approx(fit.lift)
    assert pi.fit(pi.Panel(table - 50), treated="a", start=2014).lift is None


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_value_that_is_not_positive_is_named(function, table):
    table.loc[1999, "e"] = 0
    with pytest.raises(pi.InputError, match="but 'e' has 0 in 1999"):
        run(function, table, log=True)
    run(function, table, log=True, exclude_donors=["e"])


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_weighted_treated_units(kind, table):
    weights, panel = kind({"a": 9, "b": 1}), pi.Panel(table)
    merged = pi.Panel(table.assign(a=0.9 * table["a"] + 0.1 * table["b"]).drop(columns="b"))
    fit = pi.fit(panel, treated=weights, start=2014)
    np.testing.assert_allclose(fit.effects, pi.fit(merged, treated="a", start=2014).effects)
    assert fit.to_dict()["treated_shares"] == {"a": 0.9, "b": 0.1}
    plan = {"duration": 3, "effects": [0.02], "relative": True}
    wanted = pi.power(merged, treated="a", **plan).pvalues
    for treated in (weights, [weights], {"pair": weights}):
        np.testing.assert_allclose(pi.power(panel, treated=treated, **plan).pvalues, wanted)
    spread = pi.spillover(panel, treated=weights, start=2014, exposed="c")
    np.testing.assert_allclose(spread.band().effects, spread.effects[["a", "b"]] @ [0.9, 0.1])


@pytest.mark.parametrize("weight", [0, -1, np.nan, "much"])
def test_a_bad_weight_is_named(weight, table):
    with pytest.raises(pi.InputError, match="the weight of 'b' must be"):
        pi.fit(pi.Panel(table), treated={"a": 1, "b": weight}, start=2014)


def test_a_series_of_numbered_units_is_still_a_list(table):
    panel = pi.Panel(table.to_numpy())
    assert pi.fit(panel, treated=pd.Series([3, 5]), start=34).treated == [3, 5]
    with pytest.warns(pi.DataWarning, match="give a dict if they are weights"):
        assert pi.fit(panel, treated=pd.Series({1: 3, 2: 5}), start=34).treated == [3, 5]


def test_a_treatment_is_judged_within_the_study(table):
    status = np.zeros(table.shape)
    status[30:36, 0] = 1
    panel = pi.Panel(table, treatment=status)
    assert (
        pi.fit(panel, end=2015).att
        == pi.fit(pi.Panel(table), treated="a", start=2010, end=2015).att
    )
    with pytest.raises(pi.InputError, match="must stay on"):
        pi.fit(panel)


def test_regressors_in_order_may_cover_the_panel_or_the_study(table):
    extra, study = np.arange(40) % 3, {"treated": "a", "start": 2014, "begin": 1984}
    found = [
        pi.fit(pi.Panel(table), **study, regressors=each).att
        for each in (extra, extra[4:], pd.Series(extra, table.index))
    ]
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize(
    ("change", "category", "message"),
    [
        (lambda t: t.assign(a=t["a"] + 30), pi.InferenceWarning, "outside its donors.*demeaned_sc"),
        (lambda t: t.assign(a=50.0), pi.PerfectFitWarning, "is constant before the start"),
        (lambda t: t.assign(all=t.sum(axis=1).round(1)), pi.DataWarning, "'all' is the sum"),
    ],
    ids=["outside", "constant", "total"],
)
@pytest.mark.parametrize("function", [pi.fit, pi.fit_many])
def test_warnings_about_the_study(function, change, category, message, table):
    with pytest.warns(category, match=message):
        function(pi.Panel(change(table)), treated="a", start=2014)
