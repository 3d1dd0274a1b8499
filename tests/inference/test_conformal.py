import itertools

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import expected, factor_values, study

CASES = ["rhode_island/did", "rhode_island/sc", "rhode_island/classo", "prop99/did", "prop99/sc"]


@pytest.mark.parametrize("key", CASES)
def test_pvalues_equal_the_authors_program(key):
    truth = expected()[f"conformal/{key}"]["values"]
    fit = study(*key.replace("classo", "constrained_lasso").split("/"))
    assert pi.conformal_test(fit).pvalue == pytest.approx(truth["p_val"])
    iid, share = pi.conformal_test(fit, permutations="iid", n_draws=100_000), truth["p_iid_100k"]
    assert iid.pvalue == pytest.approx(share, abs=4 * (2 * share / 100_000) ** 0.5)


def test_proposition_99():
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989)
    assert pi.conformal_test(fit).pvalue == 3 / 31
    assert pi.conformal_test(fit, effect=fit.effects[::-1]).pvalue == 1


def test_a_series_of_effects_is_matched_by_period_whatever_its_index_type():
    fit = pi.fit(pi.Panel(factor_values(12, 5)), treated=0, start=9)
    backwards = pd.Series([3.0, 2.0, 1.0], range(11, 8, -1))
    truth = pi.conformal_test(fit, effect=[1, 2, 3]).statistic
    assert pi.conformal_test(fit, effect=backwards).statistic == truth
    with pytest.raises(pi.InputError, match="periods 9 to 11"):
        pi.conformal_test(fit, effect=pd.Series([1, 2, 3], range(5, 8)))


@pytest.mark.parametrize(
    ("q", "statistic"),
    [
        (1, lambda u: abs(u).sum() / 3**0.5),
        (2, lambda u: ((u**2).sum() / 3**0.5) ** 0.5),
        (np.inf, lambda u: abs(u).max()),
        ("mean", lambda u: abs(u.mean())),
    ],
)
def test_statistic_and_all_subsets_by_hand(q, statistic):
    values, effect = factor_values(12, 5), [1.0, -2.0, 0.5]
    gaps = values[:, 0] - values[:, 1:].mean(axis=1) - np.append(np.zeros(9), effect)
    residuals = gaps - gaps.mean()
    fit = pi.fit(pi.Panel(values), treated=0, start=9, method="did")
    test = pi.conformal_test(fit, effect=effect, q=q, permutations="iid")
    draws = np.array([statistic(np.array(u)) for u in itertools.combinations(residuals, 3)])
    assert test.statistic == pytest.approx(draws[-1])
    assert (test.pvalue, test.n_draws) == ((draws >= draws[-1]).mean(), 220)


@pytest.mark.parametrize("method", ["did", "sc", "forward", "lasso"])
def test_pvalues_are_exactly_uniform_over_rotations(method):
    values = factor_values(20, 9)
    fits = [
        pi.fit(pi.Panel(np.roll(values, k, axis=0)), treated=0, start=17, method=method)
        for k in range(20)
    ]
    assert sorted(pi.conformal_test(fit).pvalue for fit in fits) == [k / 20 for k in range(1, 21)]


@pytest.mark.parametrize(
    "settings",
    [{"effect": [1, 2]}, {"effect": np.nan}, {"q": -1}, {"permutations": "all"}, {"n_draws": 0}],
)
def test_bad_settings_are_named(settings):
    fit = pi.fit(pi.Panel(factor_values(12, 5)), treated=0, start=9)
    with pytest.raises(pi.InputError, match=next(iter(settings))):
        pi.conformal_test(fit, **settings)
