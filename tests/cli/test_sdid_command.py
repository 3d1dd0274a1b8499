"""Synthetic DiD and the augmented synthetic control on the command line."""

import pandas as pd
import pytest

import panelinfer as pi

STUDY = {"treated": "California", "start": 1989}


def test_synthetic_did_gives_its_own_interval_and_no_warning(run):
    status, out, err = run("demo --method sdid")
    assert (status, err) == (0, "")
    assert "[-31.02, -0.19]" in out
    assert "Weight on each pre-period" in out


@pytest.mark.parametrize(
    ("flags", "advice"),
    [("--interval crossfit", "--interval sdid"), ("--se jackknife", "--se placebo")],
)
def test_a_refusal_names_the_flag_that_works(run, flags, advice):
    status, _, err = run(f"demo --method sdid {flags}")
    assert status != 0
    assert err.rstrip().endswith(f"; use {advice}")


def test_a_batch_tests_each_unit_by_its_placebos(run, panel):
    status, _, err = run("batch wide.csv --treated a b --start 2027 --method sdid --output u.csv")
    assert (status, err) == (0, "")
    truth = pi.fit_many(panel, treated=["a", "b"], start=2027, method="sdid", test=pi.sdid_att)
    assert pd.read_csv("u.csv")["pvalue"].tolist() == pytest.approx(truth["pvalue"].tolist())


def test_the_augmented_control_takes_its_settings(run):
    flags = "--penalty cv_min --intercept --as-published --band none --interval none"
    method = pi.AugmentedSC(penalty="cv_min", intercept=True, as_published=True)
    found = run(f"demo --method augmented_sc {flags} --json").json
    assert found["att"] == pytest.approx(pi.fit(pi.datasets.prop99(), method=method, **STUDY).att)
