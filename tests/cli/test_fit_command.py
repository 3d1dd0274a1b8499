import dataclasses
import inspect
import io

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from panelinfer.cli._main import COMMANDS
from panelinfer.estimators._registry import METHODS
from support import reference_path

FIT = "fit wide.csv --treated a --start 2027"
BARE = "--test none --band none --interval none"


def fitted(panel, method="sc", **settings):
    return pi.fit(panel, treated="a", start=2027, method=method, **settings)


def test_demo_prints_the_published_study(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    words = " ".join(out.split())
    assert "California averaged 19.51 below the counterfactual (p = 0.097)" in words
    assert "1989 82.40 90.84 -8.44 [-13.13, -4.42] 0.100" in words
    for part in ("Pre-period RMSE 1.656", "90% interval", "Utah 0.3939", "Abadie"):
        assert part in words


def test_json_has_the_published_figures(run):
    found = run("demo --json").json
    assert found["att"] == pytest.approx(-19.5136, abs=5e-5)
    assert found["pvalue"] == found["conformal_att"]["pvalue"] == pytest.approx(3 / 31)
    assert sum(found["weights"].values()) == pytest.approx(1)
    assert list(found["effects"]) == [str(year) for year in range(1989, 2001)]


def test_a_real_file_with_months(run):
    path = reference_path("data/china_watches.csv")
    columns = "--unit unit --time time --outcome outcome"
    line = f"fit {path} {columns} --treated watches --start 'Jan 2013' --method forward"
    found = run(f"{line} {BARE} --json").json
    assert found["details"]["selected"] == ["C60", "C45", "C25"]
    assert found["att"] == pytest.approx(-0.030896, abs=5e-7)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_has_a_summary(run, panel, method):
    status, out, _ = run(f"{FIT} --method {method} {BARE}")
    att = fitted(panel, method).att
    assert status == 0
    shown = out.split("Average effect")[1].split()[0]
    assert float(shown) == pytest.approx(att, rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "estimator"),
    [
        ("--intercept --no-sum-to-one", pi.SyntheticControl(intercept=True, sum_to_one=False)),
        ("--method constrained_lasso --radius 0.3", pi.ConstrainedLasso(radius=0.3)),
        (
            "--method forward --criterion none --max-donors 5",
            pi.ForwardSelection(criterion=None, max_donors=5),
        ),
        (
            "--method elastic_net --penalty 2 --weights sd",
            pi.Lasso(l1_ratio=0.5, penalty=2, weights="sd"),
        ),
        ("--method lasso --weights 1 2 3 4 5 6 7", pi.Lasso(weights=range(1, 8))),
        ("--method mma --order data", pi.ModelAveraging(order="data")),
        ("--method jma --order h c", pi.ModelAveraging(criterion="jackknife", order=["h", "c"])),
        (
            "--method autoregression --lags 2 --base ridge --penalty 9",
            pi.Autoregression(2, base=pi.Ridge(penalty=9)),
        ),
    ],
)
def test_settings_reach_the_estimator(run, panel, flags, estimator):
    found = run(f"{FIT} {flags} {BARE} --json").json
    assert found["att"] == pytest.approx(fitted(panel, estimator).att, rel=1e-10)
    assert found["pvalue"] is None


@pytest.mark.parametrize(
    ("flags", "key", "settings"),
    [
        ("--effect -1e-1 --q inf", "test", {"effect": -0.1, "q": np.inf}),
        (
            "--effect 1 2 3 4 --permutations iid --n-draws 99 --seed 3",
            "test",
            {"effect": [1, 2, 3, 4], "permutations": "iid", "n_draws": 99, "seed": 3},
        ),
        ("--level 0.8", "band", {"level": 0.8}),
        (
            "--interval conformal --assume blocks --level 0.7",
            "conformal_att",
            {"assume": "blocks", "level": 0.7},
        ),
        ("--folds 4", "crossfit_att", {"folds": 4}),
        ("--interval hac --lags 2", "hac_att", {"lags": 2}),
        ("--interval hac crossfit --hac-lags 3", "hac_att", {"lags": 3}),
        (
            "--interval subsampling --size 20 --n-draws 50",
            "subsampling_att",
            {"size": 20, "n_draws": 50},
        ),
        ("--running --n-draws 50", "running_att", {"n_draws": 50}),
        ("--placebo-in-time 5", "placebo_in_time", {"periods": 5}),
        ("--placebo-in-space --no-include-treated", "placebo_in_space", {"include_treated": False}),
        ("--leave-one-out", "leave_one_out", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
def test_settings_reach_the_procedure(run, panel, flags, key, settings):
    procedure = getattr(pi, f"conformal_{key}" if key in ("test", "band") else key)
    assert run(f"{FIT} {flags} --json").json[key] == procedure(fitted(panel), **settings).to_dict()


@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
def test_resampling(run, panel):
    found = run(f"{FIT} --test resampling --statistic mean --band resampling --joint --json").json
    assert found["pvalue"] == pi.resampling_test(fitted(panel), statistic="mean").pvalue
    assert found["band"] == pi.resampling_band(fitted(panel), joint=True).to_dict()


def test_the_finding_quotes_only_a_test_of_no_effect(run, panel):
    assert "(p = " in run(FIT).out
    assert "(p = " not in run(f"{FIT} --effect 3").out
    assert "(p = " not in run(f"{FIT} --test none --placebo-in-time 3").out


def test_every_python_argument_has_a_flag():
    flags = {command.name: {flag.name for flag in command.all_flags} for command in COMMANDS}
    public = sorted(set(pi.inference.__all__) & set(pi.__all__))
    procedures = [getattr(pi, name) for name in public if name.islower()]
    reached = {
        "fit": [pi.read_panel, pi.fit, *procedures],
        "groups": [pi.fit_groups, pi.membership_set],
        "batch": [pi.fit_many],
        "power": [pi.power],
        "analyze": [pi.read_panel, pi.analyze],
    }
    otherwise = {"periods", "executor"}  # --placebo-in-time and --scheduler
    for command, functions in reached.items():
        for function in functions:
            parameters = inspect.signature(function).parameters.values()
            names = {p.name for p in parameters if p.kind is p.KEYWORD_ONLY}
            always = {"effects"} if command == "batch" else set()
            assert names - otherwise - always <= flags[command], function
    for estimator in METHODS.values():
        settings = {field.name for field in dataclasses.fields(estimator)}
        assert settings <= flags["fit"] & flags["batch"] & flags["power"]


def test_sample_flags_and_regressors(run, panel):
    extra = pd.DataFrame({"odd": panel.times % 2}, panel.times)
    extra.iloc[::-1].to_csv("extra.csv", sep=";", index_label="year")
    columns = "--unit unit --time time --outcome outcome"
    line = f"fit long.csv {columns} --treated a --start 2027 --donors b c --donors d --end 2029"
    found = run(f"{line} --regressors extra.csv --json").json
    expected = fitted(panel, donors=["b", "c", "d"], end=2029, regressors=extra)
    assert found["effects"] == pytest.approx(expected.to_dict()["effects"])
    assert found["coefficients"] == pytest.approx({"odd": expected.coefficients["odd"]})


def test_spillovers(run, panel):
    found = run(f"{FIT} --exposed b c --contrasts b c=-1 --values 0.5 --json").json
    expected = pi.spillover(panel, treated="a", start=2027, exposed=["b", "c"])
    assert found["att"] == pytest.approx(expected.att["a"])
    assert found["att_by_unit"] == pytest.approx(expected.att.to_dict())
    test = expected.test({"b": 1, "c": -1}, 0.5)
    assert list(found["contrasts"]["statistic"].values()) == pytest.approx(
        test["statistic"].tolist()
    )

    tied = run(f"{FIT} --structure a --structure b c=0.5 --json").json["att_by_unit"]
    assert tied["c"] == pytest.approx(tied["b"] / 2)
    assert "allowing for spillovers to 2 units" in " ".join(run(f"{FIT} --exposed b c").out.split())


def test_a_default_procedure_that_does_not_suit_is_left_out_but_a_chosen_one_fails(run, panel):
    status, out, err = run(f"{FIT} --method autoregression")
    assert status == 0
    assert "Effect by period" in out
    assert "left out" in err
    assert "--interval" in run(f"{FIT} --method autoregression --interval crossfit").error


def test_infinite_bounds_are_json_and_warned_of_on_standard_error(run):
    result = run("demo --level 0.99 --json")
    assert set(result.json["band"]["upper"].values()) == {"inf"}
    lines = result.err.splitlines()
    assert "--band conformal: " in lines[0]
    assert lines == [f"panelinfer: warning: {text}" for text in result.json["warnings"]]


def test_standard_input_to_standard_output(run, panel, monkeypatch, tmp_path):
    stdin = io.TextIOWrapper(io.BytesIO((tmp_path / "wide.csv").read_bytes()))
    monkeypatch.setattr("sys.stdin", stdin)
    table = pd.read_csv(io.StringIO(run("fit - --treated a --start 2027 --output -").out))
    np.testing.assert_allclose(table["gap"], fitted(panel).to_frame()["gap"])
    np.testing.assert_allclose(table["upper"].dropna(), pi.conformal_band(fitted(panel)).upper)


def test_dates_have_no_time_of_day(run, panel):
    days = pd.date_range("2024-01-01", periods=30)
    panel.to_frame().set_axis(days).to_csv("days.csv", index_label="day")
    line = "fit days.csv --treated a --start 2024-01-27 --placebo-in-time 2"
    assert "00:00" not in run(line).out + run(f"{line} --json").out
    assert run(f"{line} --json").json["start"] == "2024-01-27"


def test_midnight_keeps_its_time_among_hours(run, panel):
    hours = pd.date_range("2024-01-01", periods=30, freq="h")
    panel.to_frame().set_axis(hours).to_csv("hours.csv", index_label="hour")
    found = run(f"fit hours.csv --treated a --start 2024-01-02 {BARE} --json").json
    assert list(found["effects"]) == list(map(str, hours[24:]))
