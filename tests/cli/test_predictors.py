"""Predictor matching and prediction intervals give on the command line what they give in Python."""

import numpy as np
import pytest

import panelinfer as pi
from support import factor_values

pytestmark = pytest.mark.once

DATA = "shops.csv --unit unit --time time --outcome sales --start 2020-11"
FIT = f"fit {DATA} --treated a --test none --band none --interval none"
PREDICTORS = [("size", "2020-02", "2020-06"), ("outcome", "2020-09"), "<b>rent"]
SPELLED = "--predictors size@2020-02..2020-06 sales@2020-09 '<b>rent'"


@pytest.fixture
def shops(tmp_path):
    size, rent = np.random.default_rng(0).normal(size=(2, 12, 7))
    size[::2, 1:4] = np.nan
    times = [f"2020-{month:02}" for month in range(1, 13)]
    covariates = {"size": size, "<b>rent": rent}
    panel = pi.Panel(factor_values(12, 7), list("abcdefg"), times, covariates=covariates)
    table = panel.to_frame(long=True).rename(columns={"outcome": "sales"})
    table.to_csv(tmp_path / "shops.csv", index=False)
    return panel


@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("", {}),
        ("--v 1 2 0.5 --max-nodes 9", {"v": [1, 2, 0.5]}),
        (
            "--v regression --fit-periods 2020-04..",
            {"v": "regression", "fit_periods": ("2020-04", None)},
        ),
        (
            "--training size@..2020-04 outcome@2020-03 size --training-periods 2020-05..2020-10",
            {
                "v": "validation",
                "training": (
                    [("size", None, "2020-04"), ("outcome", "2020-03"), "size"],
                    ("2020-05", "2020-10"),
                ),
            },
        ),
    ],
)
def test_the_flags_are_the_estimator(run, shops, flags, settings):
    method = pi.PredictorMatching(PREDICTORS, **settings)
    wanted = pi.fit(shops, treated="a", start="2020-11", method=method).to_dict()
    found = run(f"{FIT} {SPELLED} {flags} --json").json
    assert found["weights"] == pytest.approx(wanted["weights"], abs=1e-9)
    for column, values in wanted["details"]["balance"].items():
        assert found["details"]["balance"][column] == pytest.approx(values)


def test_the_summary_and_the_report_show_the_balance(run, shops, tmp_path):
    text = run(f"{FIT} {SPELLED} --report page.html").out
    assert "Predictor balance" in text
    assert "size, 2020-02 to 2020-06" in text
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;rent, 2020-01 to 2020-10" in page
    assert "<b>rent" not in page


def test_a_batch_runs_a_test_that_works(run, shops):
    batch = f"batch {DATA} --treated a b {SPELLED}"
    assert "the least p-value is 1/6" in run(batch).err
    assert "failed" not in run(f"{batch} --test placebo_in_space").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--predictors size@", "--predictors 'size@' needs a period or FIRST..LAST"),
        ("--predictors size@1..2..3", "needs a period or FIRST..LAST"),
        ("--predictors sise", "did you mean 'size'"),
        ("--predictors size@2020-12", "leaves the training periods"),
        ("--predictors size --method sc", "leave out --method"),
        ("--predictors size --v 1 2", "--v has 2 values for 1 predictor"),
        ("--predictors size --v validation", "--v validation and --training must be given"),
        ("--predictors size --training-periods 2020-03", "--training-periods does not apply"),
        ("--v nested", "--v does not apply"),
    ],
)
def test_bad_flags_are_named(run, shops, flags, message):
    assert message in run(f"{FIT} {flags}").error


def test_prediction_intervals(run):
    flags = "--band prediction --interval prediction --joint --cointegrated --rho 0.1 --n-draws 20"
    found = run(f"demo --test none {flags} --json").json
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989)
    settings = {"cointegrated": True, "rho": 0.1, "n_draws": 20}
    with pytest.warns(pi.InferenceWarning, match="too short"):
        assert found["band"] == pi.prediction_band(fit, joint=True, **settings).to_dict()
    assert found["prediction_att"] == pi.prediction_att(fit, **settings).to_dict()
