from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import factor_values

VALUES = factor_values(26, 13, trending=True)


@pytest.fixture
def fit():
    return pi.fit(pi.Panel(VALUES), treated=0, start=22, method="demeaned_sc")


def test_each_trial_is_the_procedure_on_a_donor(fit):
    procedures = [pi.placebo_att, pi.crossfit_att, pi.conformal_test, pi.conformal_band]
    tried = pi.backtest(fit, procedures=procedures, n_starts=2, n_placebos=6)
    assert set(tried.trials["start"]) == {15, 22}
    assert len(tried.trials) == 24
    for row in tried.trials.itertuples():
        verdicts = []
        for effect in (0, tried.effect, -tried.effect):
            values = VALUES[: row.start + 4, 1:].copy()
            values[row.start :, row.unit - 1] += effect
            alone = pi.fit(
                pi.Panel(values), treated=row.unit - 1, start=row.start, method="demeaned_sc"
            )
            result = getattr(pi, row.procedure)(alone)
            pvalue = result.pvalues.iloc[-1] if isinstance(result, pi.Band) else result.pvalue
            verdicts.append(pvalue <= 0.1 + 1e-12)
        assert (row.rejects, row.power) == (verdicts[0], np.mean(verdicts[1:]))
        if isinstance(result, pi.Interval):
            assert row.width == pytest.approx(result.upper - result.lower)


def test_the_treated_unit_plays_no_part(fit):
    values = VALUES.copy()
    values[:, 0] = values[::-1, 0]
    other = pi.fit(pi.Panel(values), treated=0, start=22, method="demeaned_sc")
    settings = {"procedures": "analyze", "n_starts": 1, "n_placebos": 3}
    with ThreadPoolExecutor(2) as executor:
        spread = pi.backtest(other, **settings, executor=executor)
    pd.testing.assert_frame_equal(spread.trials, pi.backtest(fit, **settings).trials)


def test_the_table_counts_false_positives(fit):
    def verdict(pvalue):
        return lambda fit: pi.Test("fixed", 0.0, pvalue, 1)

    tried = pi.backtest(fit, procedures={"always": verdict(0.1), "never": verdict(0.2)}, n_starts=2)
    table = tried.to_frame()
    assert table["false_positive_rate"].to_dict() == {"always": 1, "never": 0}
    assert table["placebos"].tolist() == [24, 24]
    assert tried.to_dict()["procedures"]["never"]["power"] == 0


def test_a_procedure_that_cannot_run_is_reported(fit):
    with pytest.warns(pi.InferenceWarning, match="crossfit_att could not run on 12 of 24"):
        tried = pi.backtest(fit, procedures=[partial(pi.crossfit_att, folds=20)], n_starts=2)
    assert tried.trials["refusal"].dropna().str.contains("15 pre-periods").all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"procedures": "crossfit"}, "did you mean 'crossfit_att'"),
        ({"procedures": []}, "procedures is empty"),
        ({"procedures": ["hac_att", pi.hac_att]}, "two of one name"),
        ({"n_placebos": 0}, "n_placebos must be at least 1"),
    ],
)
def test_bad_arguments(fit, settings, message):
    with pytest.raises(pi.InputError, match=message):
        pi.backtest(fit, **settings)
