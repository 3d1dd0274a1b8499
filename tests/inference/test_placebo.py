import itertools
import json
import math

import numpy as np
import pytest

import panelinfer as pi
from support import expected, factor_values, study

PANEL = pi.Panel(factor_values(24, 7), units=list("abcdefg"))


def fitted(treated="c", **settings):
    return pi.fit(PANEL, treated=treated, start=18, **settings)


def ratio(fit):
    return math.sqrt((fit.effects**2).mean()) / fit.pre_rmse


@pytest.mark.parametrize(
    "key", ["rhode_island/did", "rhode_island/sc", "rhode_island/classo", "prop99/did", "prop99/sc"]
)
def test_placebos_in_time_equal_the_authors_program(key):
    name, method = key.split("/")
    fit = study(name, method.replace("classo", "constrained_lasso"))
    found = [pi.placebo_in_time(fit, periods=periods).pvalue for periods in (1, 2, 3)]
    assert found == pytest.approx(expected()[f"conformal/{key}"]["values"]["placebo_mb_last_1_2_3"])


def test_a_placebo_in_time_is_the_conformal_test_of_the_pre_period():
    settings = {"permutations": "iid", "q": 2, "n_draws": 99, "seed": 3}
    earlier = pi.conformal_test(pi.fit(PANEL, treated="c", start=14, end=17), **settings)
    placebo = pi.placebo_in_time(fitted(), periods=4, **settings)
    assert (placebo.statistic, placebo.pvalue) == (earlier.statistic, earlier.pvalue)
    with pytest.raises(pi.InputError, match="17 periods must leave 2 before it"):
        pi.placebo_in_time(fitted(), periods=17)


@pytest.mark.parametrize("include_treated", [True, False])
def test_placebos_in_space_are_fits_of_the_other_units(include_treated):
    test = pi.placebo_in_space(fitted(), include_treated=include_treated)
    assert test.gaps.columns.tolist() == list("cabdefg")
    for unit in "abdefg":
        donors = None if include_treated else sorted(set("abdefg") - {unit})
        placebo = fitted(unit, donors=donors)
        np.testing.assert_allclose(test.gaps[unit], placebo.to_frame()["gap"], atol=1e-9)
        assert test.ratios[unit] == pytest.approx(ratio(placebo))
    assert test.pvalue == (test.ratios >= ratio(fitted()) - 1e-12).mean()


@pytest.mark.parametrize("n_treated", [1, 2])
def test_the_p_value_is_uniform_over_who_is_treated(n_treated):
    sets = list(itertools.combinations("abcdefg", n_treated))
    pvalues = [pi.placebo_in_space(fitted(list(units))).pvalue for units in sets]
    assert sorted(pvalues) == pytest.approx(np.arange(1, len(sets) + 1) / len(sets))


def test_california_ranks_third():
    test = pi.placebo_in_space(study("prop99"))
    assert test.to_frame().index[:3].tolist() == ["Missouri", "Virginia", "California"]
    assert test.pvalue == pytest.approx(3 / 39)
    assert "3 of 39" in repr(test)


@pytest.mark.parametrize("treated", ["c", ["c", "d"]])
def test_some_placebos_can_be_drawn(treated):
    first, again, other = (
        pi.placebo_in_space(fitted(treated), n_draws=3, seed=seed) for seed in (0, 0, 1)
    )
    assert first.n_draws == 3
    assert first.ratios.equals(again.ratios)
    assert not first.ratios.equals(other.ratios)


def test_perfect_placebo_fits_are_not_ranked_by_rounding():
    values = factor_values(24, 6)
    values[:, 2], values[:18, 4] = values[:, 1], values[:18, 3]
    test = pi.placebo_in_space(pi.fit(pi.Panel(values), treated=0, start=18))
    assert test.ratios[[1, 2, 3, 4]].tolist() == [1, 1, math.inf, math.inf]
    json.dumps(test.to_dict(), allow_nan=False)


def test_placebos_need_a_donor_of_their_own():
    with pytest.raises(pi.InputError, match=r"more donors than treated.*conformal_test"):
        pi.placebo_in_space(fitted(donors=["a"]), include_treated=False)


@pytest.mark.parametrize("method", ["sc", pi.Lasso(weights=[1, 2, 3, 1, 2, 3])])
def test_leaving_a_donor_out_is_a_fit_without_it(method):
    fit = fitted(method=method)
    result, used = pi.leave_one_out(fit), fit.weights[fit.weights != 0]
    assert result.att.index.tolist() == used.abs().sort_values(ascending=False).index.tolist()
    for donor, row in result.to_frame().iterrows():
        rest = fitted(method=fit.estimator, donors=fit.weights.index.drop(donor))
        np.testing.assert_allclose(result.counterfactuals[donor], rest.counterfactual)
        assert row.tolist() == pytest.approx(
            [used[donor], rest.att, rest.att - fit.att, rest.pre_rmse]
        )


def test_the_donors_to_leave_out_can_be_named():
    assert pi.leave_one_out(fitted(), donors=["g", "a"]).att.index.tolist() == ["g", "a"]
    with pytest.raises(pi.InputError, match="no unit 'c'"):
        pi.leave_one_out(fitted(), donors="c")
    with pytest.raises(pi.InputError, match="at least 2 donors"):
        pi.leave_one_out(fitted(donors=["a"]))
    with pytest.raises(pi.InputError, match="no donor has weight"):
        pi.leave_one_out(fitted(method=pi.Lasso(penalty=1e9)))
