import json
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests

import panelinfer as pi
from panelinfer.batch._adjust import adjust_pvalues
from panelinfer.estimators._registry import METHODS
from support import expected, factor_values, real_panel

NUMBERS = ["att", "pvalue", "pre_rmse"]


def loop(panel, starts, donors, *, test=pi.conformal_test, **settings):
    fits = [pi.fit(panel, treated=u, start=s, donors=donors, **settings) for u, s in starts.items()]
    return np.array([(fit.att, test(fit).pvalue, fit.pre_rmse) for fit in fits])


def assert_same(frame, rows):
    assert frame["error"].isna().all(), frame["error"].dropna().iloc[0]
    np.testing.assert_allclose(frame[NUMBERS], rows, rtol=1e-8, atol=1e-10)


@pytest.fixture
def panel():
    return pi.Panel(factor_values(40, 16))


@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
@pytest.mark.parametrize("method", METHODS)
def test_every_method_equals_the_loop(method):
    panel, starts = pi.Panel(factor_values(36, 9)), {2: 30, 0: 30, 1: 33}
    settings = {"method": method} | ({"test": pi.sdid_att} if method == "sdid" else {})
    frame = pi.fit_many(panel, start=starts, **settings)
    assert frame.index.tolist() == [2, 0, 1]
    assert frame["start"].tolist() == [30, 30, 33]
    assert_same(frame, loop(panel, starts, range(3, 9), **settings))


def test_california_matches_the_authors_programs():
    frame = pi.fit_many(real_panel("prop99"), treated="California", start=1989)
    assert frame.loc["California", "att"] == pytest.approx(
        expected()["fit/prop99/sc"]["values"]["ATE"]
    )
    assert frame.loc["California", "pvalue"] == pytest.approx(3 / 31)


@pytest.mark.parametrize("settings", [{"q": 2}, {"q": "mean"}, {"permutations": "iid", "seed": 3}])
def test_options_reach_the_test(panel, settings):
    frame = pi.fit_many(panel, treated=[0, 1], start=34, **settings)
    rows = loop(
        panel, {0: 34, 1: 34}, range(2, 16), test=lambda f: pi.conformal_test(f, **settings)
    )
    assert_same(frame, rows)


def test_another_test_gets_a_whole_fit(panel):
    def test(fit):
        assert fit.weights.sum() == pytest.approx(1)
        return pi.resampling_test(fit)

    frame = pi.fit_many(panel, treated=[0, 1], start=39, test=test)
    assert_same(frame, loop(panel, {0: 39, 1: 39}, range(2, 16), test=test))


def test_every_way_to_give_the_starts_agrees():
    values, names = factor_values(24, 8), list("abcdefgh")
    times = pd.period_range("2020-01", periods=24, freq="M")
    flags = np.arange(24)[:, None] >= [18, 99, 20, *[99] * 5]
    panel, starts = pi.Panel(values, names, times), {"a": "2021-07", "c": "2021-09"}
    table = pd.DataFrame({"store": list(starts), "launch": list(starts.values())})
    wanted = pi.fit_many(panel, start=starts)
    assert wanted["start"].tolist() == [times[18], times[20]]
    assert_same(wanted, loop(panel, starts, list("bdefgh")))
    for frame in (
        pi.fit_many(panel, treated=["a", "c"], start=list(starts.values())),
        pi.fit_many(panel, treated=["a", "c"], start=pd.Series(starts)[::-1]),
        pi.fit_many(panel, treated=table["store"], start=table["launch"]),
        pi.fit_many(panel, start=starts | {"b": None}),
        pi.fit_many(pi.Panel(values, names, times, treatment=flags)),
    ):
        pd.testing.assert_frame_equal(frame, wanted)
    # A unit that the treatment column marks is no donor even when it is not asked about.
    alone = pi.fit_many(pi.Panel(values, names, times, treatment=flags), treated="a")
    assert alone.loc["a", "att"] == pytest.approx(wanted.loc["a", "att"])


def test_units_not_yet_treated_serve_as_donors(panel):
    starts = {0: 20, 1: 25, 2: 24}
    frame = pi.fit_many(panel, start=starts, duration=5, not_yet_treated=True, method="did")
    for unit, extra in {0: [1], 1: [], 2: []}.items():
        donors, end = [*extra, *range(3, 16)], starts[unit] + 4
        rows = loop(panel, {unit: starts[unit]}, donors, end=end, method="did")
        assert_same(frame.loc[[unit]], rows)


def test_when_all_are_treated_only_the_last_lack_donors(panel):
    starts = {unit: 10 + unit for unit in range(16)}
    frame = pi.fit_many(panel, start=starts, duration=3, not_yet_treated=True, method="did")
    assert frame["error"].notna().tolist() == [False] * 13 + [True] * 3
    assert "no donors" in frame.loc[15, "error"]


@pytest.mark.parametrize("method", ["sc", "forward", "lasso", "did"])
def test_a_failing_unit_leaves_the_others_alone(method):
    values = factor_values(30, 16)
    values[7, 1], values[:, 2] = np.nan, 1e200
    panel, starts = pi.Panel(values), {0: 25, 1: 25, 2: 25, 3: 1, 4: 77, 5: 25}
    frame = pi.fit_many(panel, start=starts, method=method)
    for unit, words in {1: "missing", 2: "magnitude", 3: "needs 2", 4: "outside"}.items():
        assert words in frame.loc[unit, "error"]
        assert frame.loc[unit, [*NUMBERS, "adjusted_pvalue"]].isna().all()
    good = frame.loc[[0, 5]]
    assert_same(good, loop(panel, {0: 25, 5: 25}, range(6, 16), method=method))
    np.testing.assert_allclose(
        good["adjusted_pvalue"], multipletests(good["pvalue"], method="fdr_bh")[1]
    )


@dataclass(frozen=True)
class Fussy(pi.DiffInDiff):
    def train(self, sample, periods):
        if sample.y[0] == 0:
            raise ZeroDivisionError("not this one")
        return super().train(sample, periods)


def test_an_error_in_a_users_estimator_is_recorded():
    values = factor_values(20, 6)
    values[0, 1] = 0
    batch = pi.fit_many(pi.Panel(values), treated=[0, 1], start=15, method=Fussy(), effects=True)
    assert batch.units["error"].tolist() == [None, "ZeroDivisionError: not this one"]
    assert batch.effects[1].isna().all()
    assert set(batch.event_study["n_units"]) == {1}


def test_a_users_prediction_is_checked_as_by_fit(panel):
    class Blank(pi.Estimator):
        def train(self, sample, periods):
            return pi.Model(np.full(sample.n_periods, np.nan))

    frame = pi.fit_many(panel, treated=[0, 1], start=30, method=Blank())
    assert frame["error"].str.contains("prediction is nan").all()


def test_warnings_are_given_once_and_listed_by_unit():
    values = factor_values(30, 10)
    values[:, :2] = values[:, 8:]
    with pytest.warns(pi.PerfectFitWarning, match="2 of 3 units") as caught:
        frame = pi.fit_many(pi.Panel(values), treated=[0, 1, 2], start=25)
    assert [warning.filename for warning in caught] == [__file__]
    assert frame["warning"].notna().tolist() == [True, True, False]
    assert frame["pvalue"].tolist()[:2] == [1, 1]


def test_effects_bands_and_the_event_study(panel):
    starts = {0: 34, 1: 37, 2: 34}
    batch = pi.fit_many(panel, start=starts, bands=True, level=0.8)
    fits = {u: pi.fit(panel, treated=u, start=s, donors=range(3, 16)) for u, s in starts.items()}
    assert batch.effects.index.tolist() == list(range(34, 40))
    for unit, fit in fits.items():
        band = pi.conformal_band(fit, level=0.8).to_frame()[["effect", "lower", "upper"]]
        wide = [table[unit].dropna() for table in (batch.effects, batch.lower, batch.upper)]
        np.testing.assert_allclose(np.transpose(wide), band)
        np.testing.assert_allclose(batch.by_period.loc[unit, band.columns], band)
    study = batch.event_study
    assert study.loc[-1:, "n_units"].tolist() == [3, 3, 3, 3, 2, 2, 2]
    second = [fit.effects.iloc[1] for fit in fits.values()]
    assert study.loc[1].tolist() == pytest.approx([np.mean(second), np.std(second, ddof=1), 3])

    copy = pickle.loads(pickle.dumps(batch))
    assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(batch.to_dict())
    assert "for each of 3 units" in repr(batch)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("bh", "fdr_bh"), ("by", "fdr_by"), ("holm",) * 2, ("bonferroni",) * 2]
)
@given(st.lists(st.integers(1, 200), min_size=1, max_size=30))
def test_adjustments_match_statsmodels(monkeypatch, ours, theirs, ranks):
    monkeypatch.setattr("gc.collect", int)  # statsmodels calls it, which takes most of the time.
    pvalues = np.array(ranks) / 200
    adjusted = adjust_pvalues(np.append(np.nan, pvalues), ours)
    wanted = multipletests(pvalues, method=theirs, maxiter=1)[1]
    np.testing.assert_allclose(adjusted, np.append(np.nan, wanted))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treated": None}, "treated=` is needed"),
        ({"start": None}, "start=` is needed"),
        ({"treated": [0, 99]}, "no unit '99'"),
        ({"treated": [0, 0]}, "more than once"),
        ({"treated": range(16)}, "no donors"),
        ({"start": 1}, "needs 2"),
        ({"start": [30]}, "1 periods for 2"),
        ({"start": [[30], [30]]}, "one period for each"),
        ({"start": {0: 30}}, "no period for '1'"),
        ({"start": {0: 30, 1: 30, 2: 30}}, "not in treated"),
        ({"treated": {0, 1}, "start": [30, 31]}, "same order"),
        ({"end": 20}, "after end"),
        ({"donors": [1, 5]}, "includes the treated unit '1'"),
        ({"not_yet_treated": True}, "needs `duration=`"),
        ({"regressors": np.ones(7)}, "regressors"),
        ({"adjust": "sidak"}, "adjust must be"),
        ({"q": -1}, "q must be"),
        ({"test": "conformal"}, "test must be"),
        ({"test": pi.conformal_test, "q": 2}, "default test"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_a_fault_that_is_not_one_units_raises(panel, settings, message):
    with pytest.raises(pi.InputError, match=message):
        pi.fit_many(panel, **{"treated": [0, 1], "start": 30} | settings)


def test_a_gap_in_a_donor_raises_if_it_is_needed():
    values = factor_values(30, 8)
    values[28, 7] = np.nan
    with pytest.raises(pi.InputError, match="'7' in 28"):
        pi.fit_many(pi.Panel(values), treated=[0, 1], start=20)
    assert pi.fit_many(pi.Panel(values), treated=[0, 1], start=20, duration=8)["att"].notna().all()
