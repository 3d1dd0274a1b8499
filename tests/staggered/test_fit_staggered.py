"""`fit_staggered` with any estimator: its arguments, results, command, and advice naming it."""

import itertools
import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import panelinfer as pi
from panelinfer.cli import main
from support import factor_values, reference_path

METHODS = ["sdid", "imputation", "sc"]
STARTS = dict(zip("abcdef", [8, 8, 10, 10, 13, 13], strict=True))


def effects_by_loop(panel, starts, donors, method="sc"):
    fits = (pi.fit(panel, treated=u, start=s, donors=donors, method=method) for u, s in starts)
    return pd.DataFrame([fit.effects.reset_index(drop=True) for fit in fits])


def test_effects_and_placebos_are_those_of_a_loop_over_fit():
    panel, donors = pi.Panel(factor_values(20, 8)), list(range(2, 8))
    study = pi.fit_staggered(panel, start={0: 15, 1: 18}, method="did", level=0.8)
    effects = effects_by_loop(panel, [(0, 15), (1, 18)], donors, "did")
    assert study.att == pytest.approx(np.nanmean(effects))
    np.testing.assert_allclose(study.event_study.loc[0:, "effect"], effects.mean())
    np.testing.assert_allclose(study.cohorts["effect"], effects.mean(axis=1))
    placebos = [
        effects_by_loop(panel, [(a, 15), (b, 18)], list({*donors} - {a, b}), "did")
        for a, b in itertools.permutations(donors, 2)
    ]
    # 25 is the least rank that is at least 0.8 of 31.
    overall = np.sort([abs(np.nanmean(each)) for each in placebos])
    assert study.interval.upper - study.att == pytest.approx(overall[24])
    assert study.interval.pvalue == (1 + (overall >= abs(study.att)).sum()) / 31
    reach = np.sort([abs(each.mean()) for each in placebos], axis=0)[24]
    np.testing.assert_allclose(study.event_study.loc[0:, "upper"], effects.mean() + reach)


def test_with_few_donors_the_jackknife_refits():
    panel, starts = pi.Panel(factor_values(20, 7)), [(0, 15), (1, 15), (2, 17), (3, 18)]
    study, effects = pi.fit_staggered(panel, start=dict(starts), method="demeaned_sc"), []
    for unit in range(7):
        kept, donors = [pair for pair in starts if pair[0] != unit], list({4, 5, 6} - {unit})
        effects.append(np.nanmean(effects_by_loop(panel, kept, donors, "demeaned_sc")))
    assert study.interval.se == pytest.approx(np.std(effects) * 6**0.5)


def test_one_treated_unit_has_the_interval_of_sdid_att():
    panel, study = pi.datasets.prop99(), {"treated": "California", "start": 1989}
    wanted = pi.sdid_att(pi.fit(panel, **study, method="sdid"))
    found = pi.fit_staggered(panel, **study).interval
    np.testing.assert_allclose([found.lower, found.upper], [wanted.lower, wanted.upper])


@pytest.mark.parametrize("method", ["sdid", "did"])
def test_the_check_hides_the_periods_before_each_start(adopting, method):
    panel = adopting()
    check = pi.fit_staggered(panel, method=method, n_draws=9).pretrend(2)
    settings = {"method": method, "donors": panel.units[6:]}
    fits = [
        pi.fit(panel, treated=list(units), start=start - 2, end=start - 1, **settings)
        for units, start in (("ab", 8), ("cd", 10), ("ef", 13))
    ]
    assert check.statistic == pytest.approx(np.mean([fit.att for fit in fits]))


@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
@pytest.mark.parametrize("method", METHODS)
def test_choosing_part_of_a_panel_is_like_cutting_it(adopting, method):
    panel, settings = adopting(), {"method": method, "n_draws": 9}
    chosen = {"begin": 1, "end": 14, "skip": 4, "exclude_donors": ["t"], "log": True}
    study = pi.fit_staggered(panel, treated=list("abcde"), **chosen, **settings)
    cut = pi.Panel(np.log(panel.to_frame().drop(index=[0, 4, 15], columns=["f", "t"])))
    wanted = pi.fit_staggered(cut, start={unit: STARTS[unit] for unit in "abcde"}, **settings)
    pd.testing.assert_frame_equal(study.event_study, wanted.event_study)
    assert (study.lift, wanted.lift) == (pytest.approx(np.expm1(wanted.att)), None)
    assert np.isfinite(study.cohorts["upper"]).all()


@pytest.mark.parametrize("method", ["sdid", "imputation", "did"])
def test_results_export_and_pickle(adopting, method):
    study = pi.fit_staggered(adopting(), method=method, n_draws=19, seed=np.random.default_rng(0))
    copy = pickle.loads(pickle.dumps(study))
    assert json.loads(json.dumps(copy.to_dict(), allow_nan=False)) == study.to_dict()
    assert copy.pretrend().to_dict() == study.pretrend().to_dict()
    assert "6 of 20 units treated" in repr(study)
    assert "Over 6 treated units in 3 cohorts" in repr(study)


def test_an_executor_changes_nothing(adopting):
    with ThreadPoolExecutor(2) as executor:
        found, wanted = (
            pi.fit_staggered(adopting(), method="ridge", n_draws=19, executor=each).event_study
            for each in (executor, None)
        )
    pd.testing.assert_frame_equal(found, wanted)


def put(array, where, value):
    return lambda values, on: {"y": values, "on": on}[array].__setitem__(where, value)


GAP, STOP = put("y", (3, 9), np.nan), put("on", (15, 0), 0)
IMPUTE = {"method": "imputation"}


@pytest.mark.parametrize(
    ("change", "settings", "text"),
    [
        (GAP, {}, "'j' in 3.*or use `method=\"imputation\"`"),
        (STOP, {}, "back to 0.*'a' in 15.*imputation"),
        (put("on", np.s_[1:, 0], 1), {}, "'a' has 1 period before.*imputation"),
        (put("on", np.s_[14:], 1), {}, "no unit is never treated.*imputation"),
        (put("y", np.s_[:, 6:], 1), {}, "treated from 8: .*all the same"),
        (put("y", (3, 9), np.inf), IMPUTE, "infinite for 'j' in 3"),
        (put("y", (3, 9), 0), {**IMPUTE, "log": True}, "positive outcomes.*'j' in 3"),
        (put("on", np.s_[:, :6], 1), IMPUTE, "no treated unit can be used: 'a' has no untreated"),
        (put("on", np.s_[:], 0), {}, "marks no unit"),
        (None, {**IMPUTE, "treated": "a"}, "needs 2 treated units.*analyze"),
        (None, {"method": pi.Imputation(n_factors=7)}, "'a' has only 8 untreated.*n_factors=6"),
        (None, {"method": pi.Imputation(n_factors=1), "se": "clustered"}, "with factors"),
        (None, {**IMPUTE, "se": "clustered", "treated": list("ace")}, "start together"),
        (None, {**IMPUTE, "se": "placebo"}, "not for imputation"),
        (None, {"method": "did", "se": "bootstrap"}, "is not for diff"),
        (None, {"se": "placebo", "donors": list("ghijkl")}, "6 for 6.*bootstrap"),
        (None, {"se": "jackknife", "treated": list("abc")}, "that of 10 has 1"),
        (None, {"se": "bootstrap", "treated": "a"}, "at least 2 treated"),
        (None, {"donors": list("aghi")}, "includes the treated unit 'a'"),
        (None, {"treated": list("ag")}, "never marks 'g'"),
        (None, {"start": {"a": 8, "b": "soon"}}, "for 'b'"),
        (None, {"covariates": "z"}, "read without any"),
        (None, {"method": "imputaton"}, "did you mean 'imputation'"),
        (None, {"method": pi.Imputation}, "not a class"),
        (None, {"n_draws": 1}, "at least 2"),
    ],
)
def test_bad_input(adopting, change, settings, text):
    with pytest.raises(pi.InputError, match=text):
        pi.fit_staggered(adopting(change) if change else adopting(), **settings)


def test_units_that_the_donors_cannot_reach_get_one_warning(adopting):
    with pytest.warns(pi.InferenceWarning, match="each of 'a', 'b' lies outside") as caught:
        pi.fit_staggered(adopting(put("y", np.s_[:, :2], np.arange(90, 106)[:, None])), method="sc")
    assert len(caught) == 1


def test_too_few_units_or_periods_for_the_leads(adopting):
    with pytest.raises(pi.InputError, match=r"there are 3; use `leads=2`"):
        pi.fit_staggered(adopting(), treated=list("abc"), **IMPUTE).pretrend(3)
    for method in ("imputation", "did"):
        with pytest.raises(pi.InputError, match="fewer leads"):
            pi.fit_staggered(adopting(), method=method).pretrend(13, holdout=True)


@pytest.mark.parametrize("function", [pi.fit, pi.analyze])
@pytest.mark.parametrize(
    ("change", "study", "method"),
    [
        (None, {}, "sdid"),
        (GAP, {}, "imputation"),
        (STOP, {}, "imputation"),
        (GAP, {"treated": list("ab")}, "imputation"),
        (put("y", (9, 0), np.nan), {"treated": list("ab"), "start": 7}, "imputation"),
        (put("on", np.s_[14:], 1), {}, "imputation"),
        (GAP, {"treated": "a"}, None),
        (put("y", (3, 9), np.inf), {}, None),
    ],
)
def test_advice_names_the_call_just_when_it_works(adopting, function, change, study, method):
    panel = adopting(change) if change else adopting()
    with pytest.raises(pi.InputError) as caught:
        function(panel, **study)
    assert ("fit_staggered" in str(caught.value)) == bool(method)
    assert ("imputation" in str(caught.value)) == (method == "imputation")
    if method:
        with warnings.catch_warnings(action="ignore", category=pi.DataWarning):
            assert pi.fit_staggered(panel, **study, method=method, n_draws=2).n_treated > 1


@pytest.mark.once
def test_the_command(adopting, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    panel = adopting(GAP, covariates={"<z>": factor_values(16, 20, seed=1)})
    panel.to_frame(long=True).to_csv("a.csv", index=False)
    data = "a.csv --unit unit --time time --outcome outcome --treatment treatment"
    assert main(f"analyze {data}".split()) == 2
    assert "panelinfer staggered with --method imputation" in capsys.readouterr().err

    line = f"staggered {data} --method imputation --covariates <z>"
    assert main(f"{line} --json --cohorts c.csv --report r.html".split()) == 0
    found, study = json.loads(capsys.readouterr().out), pi.fit_staggered(panel, **IMPUTE)
    assert found["att"] == pytest.approx(study.att)
    assert found["pretrend"]["pvalue"] == pytest.approx(study.pretrend().pvalue)
    np.testing.assert_allclose(pd.read_csv("c.csv", index_col=0), study.cohorts)
    page = Path("r.html").read_text("utf-8")
    assert all(text in page for text in ("Pre-trend p-value", "&lt;z&gt;", "missing cells"))
    assert main(f"{line} --radius 2".split()) == 2
    assert "--radius does not apply" in capsys.readouterr().err


@pytest.mark.once
def test_the_plots_show_the_result(adopting):
    study = pi.fit_staggered(panel := adopting(GAP), **IMPUTE)
    after, ax = study.event_study.loc[0:], study.plot(Figure().subplots())
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), after["effect"])
    heights = np.unique(ax.collections[1].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(heights, np.unique(after[["lower", "upper"]]))
    for result in (study, panel):
        states = (
            pi.plot(result, ax=Figure().subplots(), kind="treatment").collections[0].get_array()
        )
        assert (states[9, 3], (states == -1).sum(), (states == 1).sum()) == (-1, 1, 34)


@pytest.mark.once
def test_false_starts_on_real_panels(monkeypatch):
    reference_path("data")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.placebos.staggered import Row, false_staggered_starts

    rows = [Row("gaps", "imputation", 3, 6, missing=0.1), Row("did", "did", 10, 6)]
    table = false_staggered_starts(rows)
    assert not table[["refused", "unbounded"]].any(axis=None)
    # 96 runs leave a standard error of 0.03.
    assert (table[["overall", "first", "last"]].mean() >= 0.83).all()
    assert table["pretrend"].mean() <= 0.17
