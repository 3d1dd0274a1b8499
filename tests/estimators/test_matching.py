"""Predictor matching, against the classic studies, enumeration and a generic solver."""

import functools
import itertools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from support import covariate_panel, expected, factor_values

FITS = [
    *("nested/prop99", "nested/basque", "nested/germany", "nested/germany_train"),
    *("nested/prop99/exact_balance", "nested/prop99/all_lags", "validation/germany"),
    *("given/prop99/equal", "given/basque/equal", "given/germany/equal", "corner/prop99"),
    *("regression/prop99", "regression/germany"),
    *("published/prop99", "published/basque", "published/germany"),
]
PLACEBOS = ["placebo/germany", "placebo/prop99"]


def classic(key, **changes):
    entry = expected("predictors")[key]
    settings = entry["settings"] | changes
    study = {name: settings.pop(name) for name in ("treated", "start")}
    settings.pop("include_treated", None)
    method = pi.PredictorMatching(**settings)
    return pi.fit(covariate_panel(entry["dataset"]), method=method, **study)


def assert_weights(fit, weights, tolerance=1e-6):
    wanted = pd.Series(weights).reindex(fit.weights.index, fill_value=0)
    np.testing.assert_allclose(fit.weights, wanted, rtol=0, atol=tolerance)


def test_every_expected_entry_has_a_test():
    keys = {key for key in expected("predictors") if not key.startswith(("about", "interval/"))}
    assert keys == {*FITS, *PLACEBOS}


@pytest.mark.parametrize("key", FITS)
def test_the_classic_studies(key):
    entry = expected("predictors")[key]
    if key.startswith("validation"):
        with pytest.warns(pi.InferenceWarning, match="equally well"):
            fit = classic(key)
    else:
        fit = classic(key)
    values, details = entry["values"], fit.details
    assert_weights(fit, values["weights"])
    assert (fit.att, details["mspe"]) == pytest.approx((values["att"], values["mspe"]), rel=1e-6)
    assert details["optimal"]
    assert details["lower_bound"] == details.get("training_mspe", details["mspe"])
    assert details["v"].sum() == pytest.approx(1)
    for column, means in values.get("balance", {}).items():
        np.testing.assert_allclose(details["balance"][column], means, rtol=1e-6)
    if "v" in values:
        np.testing.assert_allclose(details["v"], values["v"], rtol=0, atol=1e-6)
    if published := entry.get("published"):
        assert_weights(fit, published["weights"], published["weights_tolerance"])
    assert_weights(classic(key, v=details["v"], training=None), values["weights"])


@pytest.mark.parametrize("key", PLACEBOS)
def test_the_classic_placebos(key):
    entry = expected("predictors")[key]
    settings, values = entry["settings"], entry["values"]
    test = pi.placebo_in_space(classic(key), include_treated=settings["include_treated"])
    mspe = (test.gaps.loc[slice(*settings["fit_periods"])] ** 2).mean()
    if "mspe" in values:
        assert mspe.to_dict() == pytest.approx(values["mspe"], rel=1e-6)
    else:
        assert mspe.sum() == pytest.approx(values["sum_of_mspe"], rel=1e-6)
    assert test.statistic**2 == pytest.approx(values["post_over_pre_mspe"], rel=1e-6)
    assert test.pvalue == pytest.approx(values["rank"] / values["units"])


def random_study(seed, n_donors, n_predictors, n_pre=8, *, whole=False):
    """A panel whose unit 0 is treated, and its predictors and outcomes less that unit's."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_predictors, n_donors + 1))
    x[:, 0] *= 1.5
    if whole:
        x = x.round()
        x[:, 1:3] = [0, 1]
    y = factor_values(n_pre + 2, n_donors + 1, seed=seed)
    covariates = {f"x{k}": np.tile(row, (len(y), 1)) for k, row in enumerate(x)}
    x = x / x.std(axis=1, ddof=1, keepdims=True)
    return pi.Panel(y, covariates=covariates), x[:, 1:] - x[:, :1], y[:n_pre, 1:] - y[:n_pre, :1]


def matched(panel, **settings):
    method = pi.PredictorMatching(list(panel.covariates), **settings)
    return pi.fit(panel, treated=0, start=len(panel.times) - 2, method=method)


def enumerated_mspe(d, z):
    """The least MSPE over every set of donors and every set of predictors matched exactly.

    The optimum is the least squares fit on some such pair. A fit counts if it is on the simplex and
    a linear program finds positive importances for which it meets the optimality conditions.
    """
    from scipy.linalg import null_space
    from scipy.optimize import linprog

    def subsets(count):
        return [list(np.flatnonzero(bits)) for bits in itertools.product((0, 1), repeat=count)]

    candidates = []
    for donors, exact in itertools.product(subsets(d.shape[1])[1:], subsets(len(d))):
        if len(exact) < len(donors):
            rows = np.vstack([np.ones(len(donors)), d[exact][:, donors]])
            w, free = np.linalg.pinv(rows)[:, 0], null_space(rows)
            w -= free @ np.linalg.pinv(z[:, donors] @ free) @ z[:, donors] @ w
            if w.min() > 1e-12 and np.allclose(rows @ w, np.eye(len(rows))[0]):
                candidates.append((np.mean((z[:, donors] @ w) ** 2), donors, d[:, donors] @ w))
    for mspe, donors, r in sorted(candidates, key=lambda candidate: candidate[0]):
        signs = [(1e-5 if x > 1e-10 else None, -1e-5 if x < -1e-10 else None) for x in r]
        ones = np.ones(d.shape[1])
        program = linprog(0 * r, -d.T, -ones, d.T[donors], ones[donors], signs)
        if abs(r).max() < 1e-10 or program.success:
            return mspe
    raise AssertionError("no weights are attainable")


@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 4), st.booleans())
def test_enumeration_confirms_the_nested_optimum(seed, n_donors, n_predictors, whole):
    panel, d, z = random_study(seed, n_donors, n_predictors, whole=whole)
    fit = matched(panel)
    assert fit.details["mspe"] == pytest.approx(enumerated_mspe(d, z), rel=1e-9)
    assert_weights(matched(panel, v=fit.details["v"]), fit.weights)


@given(st.integers(0, 10**6), st.integers(2, 25), st.integers(1, 6), st.booleans())
def test_a_generic_solver_confirms_the_weights_and_the_tie_break(seed, n_donors, count, whole):
    import cvxpy as cp

    panel, d, z = random_study(seed, n_donors, count, 30, whole=whole)
    v = np.random.default_rng(seed).integers(0, 4, count) + np.eye(count)[0]
    weights, w = matched(panel, v=v).weights.to_numpy(), cp.Variable(n_donors, nonneg=True)
    assert (weights.min() >= 0, weights.sum()) == (True, pytest.approx(1))
    nearest = cp.Problem(cp.Minimize(v @ cp.square(d @ w)), [cp.sum(w) == 1]).solve("CLARABEL")
    assert v @ (d @ weights) ** 2 == pytest.approx(nearest, rel=1e-6, abs=1e-7)
    ties = [cp.sum(w) == 1, d[v > 0] @ w == d[v > 0] @ weights]
    least = cp.Problem(cp.Minimize(cp.sum_squares(z @ w)), ties).solve("CLARABEL")
    assert ((z @ weights) ** 2).sum() == pytest.approx(least, rel=1e-6)


@given(st.integers(0, 10**6), st.booleans())
def test_no_importances_beat_the_nested_ones(seed, whole):
    panel, _, _ = random_study(seed, 15, 5, whole=whole)
    fit = matched(panel)
    assert_weights(matched(panel, v=fit.details["v"]), fit.weights)
    for v in 10 ** np.random.default_rng(seed).uniform(-6, 0, (5, 5)):
        assert matched(panel, v=v).details["mspe"] >= fit.details["mspe"] * (1 - 1e-9)


def test_donors_that_tie_on_one_predictor_must_still_match_the_others():
    # Donors 1 and 2 are equally near in x0. The outcome prefers the first, but x1 asks for halves.
    x = np.array([[0, 1, 1, 5], [0, -1, 1, 0]])
    y = factor_values(8, 4)
    y[:, 0] = y[:, 1] + 0.01
    panel = pi.Panel(y, covariates={f"x{k}": np.tile(row, (8, 1)) for k, row in enumerate(x)})
    assert_weights(matched(panel), {1: 0.5, 2: 0.5})
    assert matched(panel, v=[1, 0]).weights[1] > 0.9


def test_units_of_measurement_and_copies_of_donors_change_nothing():
    panel, _, _ = random_study(1, 12, 4)
    columns = [*range(13), *range(1, 13)]
    factors = iter([1e-60, 1e60, -1, 3])
    covariates = {name: next(factors) * (x + 5) for name, x in panel.covariates.items()}
    copies = {name: x[:, columns] for name, x in covariates.items()}
    other = matched(pi.Panel(1e-30 * panel.values[:, columns], covariates=copies))
    np.testing.assert_allclose(1e30 * other.counterfactual, matched(panel).counterfactual)


def test_past_the_budget_it_says_how_far_from_proven_it_is(monkeypatch):
    monkeypatch.setattr("panelinfer.kernels._matching._EVOLVED_FITS", 1400)
    panel, _, _ = random_study(3, 200, 7, 20)
    with pytest.warns(pi.PanelInferWarning, match=r"stopped at 5 nodes.* up to [\d.]+% lower"):
        stopped = matched(panel, max_nodes=5)
    details = stopped.details
    assert not details["optimal"]
    assert details["mspe"] < matched(panel, v=[1] * 7).details["mspe"]
    assert_weights(matched(panel, v=details["v"]), stopped.weights)
    with pi.options(backend="native"):
        best = matched(panel).details
    assert best["optimal"]
    assert details["lower_bound"] < best["mspe"] <= details["mspe"] * (1 + 1e-9)


@functools.cache
def shops():
    rng = np.random.default_rng(0)
    size = rng.normal(size=(12, 8)) + 3 * rng.normal(size=8)
    size[2, 0] = size[:3, 1] = size[5:, 4] = np.nan
    broken = size.copy()
    broken[0, 3] = np.inf
    covariates = {"size": size, "broken": broken, "tax": np.full((12, 8), 0.1)}
    return pi.Panel(
        factor_values(12, 8), list("ABCDEFGH"), range(2000, 2012), covariates=covariates
    )


PREDICTORS = [("size", 2001, 2006), ("outcome", 2003), ("outcome", 2005, 2008)]


def shop_fit(predictors=PREDICTORS, treated="A", study=(), **settings):
    method = pi.PredictorMatching(predictors, **settings)
    return pi.fit(shops(), treated=treated, start=2009, method=method, **dict(study))


def test_a_predictor_is_the_mean_of_the_cells_that_each_unit_has():
    fit = shop_fit(["size", ("size", 2002, None), ("outcome", "2003")], treated=["A", "B"])
    size, balance = shops().covariates["size"], fit.details["balance"]
    means = np.array([np.nanmean(size[:9], 0), np.nanmean(size[2:9], 0), shops().values[3]])
    assert list(balance.index) == ["size, 2000 to 2008", "size, 2002 to 2008", "outcome, 2003"]
    wanted = [means[:, :2].mean(axis=1), means[:, 2:] @ fit.weights, means[:, 2:].mean(axis=1)]
    np.testing.assert_allclose(balance.T, wanted)
    assert fit.to_dict()["details"]["balance"]["treated"] == balance["treated"].to_dict()


def test_treated_units_count_by_their_shares_and_logs_spare_the_covariates():
    size, y = shops().covariates["size"], shops().values + 20
    panel, method = (
        pi.Panel(y, covariates={"size": size}),
        pi.PredictorMatching(["size", "outcome"]),
    )
    fit = pi.fit(panel, treated={2: 1, 3: 3}, start=9, method=method, log=True)
    wanted = [size[:9, 2:4].mean(axis=0) @ [0.25, 0.75], fit.observed.iloc[:9].mean()]
    np.testing.assert_allclose(fit.details["balance"]["treated"], wanted)
    assert fit.details["balance"]["donor_mean"].iloc[1] == pytest.approx(
        np.log(np.delete(y[:9], [2, 3], 1)).mean()
    )


def test_scaled_placebos_stand_in_for_origins_that_the_windows_refuse():
    panel, method = (
        pi.datasets.prop99(),
        pi.PredictorMatching([("outcome", 1988), ("outcome", 1975)]),
    )
    analysis = pi.analyze(panel, treated="California", start=1989, method=method)
    assert analysis.interval.lower < analysis.fit.att < analysis.interval.upper < 0


def test_periods_that_a_sample_skips_are_not_read():
    fit, kept = shop_fit(), np.delete(np.arange(12), [4, 8])
    model = fit.estimator.train(fit.sample.take(kept, 7), np.arange(7))
    size, y = shops().covariates["size"][:, 0], shops().values[:, 0]
    wanted = [size[[1, 3, 5, 6]].mean(), y[3], y[5:8].mean()]
    np.testing.assert_allclose(model.details["balance"]["treated"], wanted)


def test_a_constant_predictor_is_dropped_with_a_warning():
    with pytest.warns(pi.DataWarning, match="'tax, 2000 to 2008'"):
        fit = shop_fit(["tax", *PREDICTORS])
    assert fit.details["v"].iloc[0] == 0
    assert_weights(fit, shop_fit().weights, 1e-12)


def test_one_donor_gets_all_the_weight():
    assert shop_fit(study={"donors": ["C"]}).weights.tolist() == [1]


def test_refits_are_the_fits_that_a_loop_gives():
    fit = shop_fit()
    for donor, att in pi.leave_one_out(fit).att.items():
        donors = fit.weights.index.drop(donor)
        assert att == pytest.approx(shop_fit(study={"donors": donors}).att)
    gaps = pi.placebo_in_space(fit).gaps
    np.testing.assert_allclose(gaps["D"].loc[2009:], shop_fit(treated="D").effects)

    study = {"treated": ["A", "B"], "start": 2009, "method": fit.estimator}
    alone = [shop_fit(treated=unit, study={"donors": list("CDEFGH")}) for unit in "AB"]
    tested = pi.fit_many(shops(), **study, test=pi.placebo_in_space)
    assert tested["pvalue"].tolist() == [pi.placebo_in_space(each).pvalue for each in alone]
    with pytest.warns(pi.ShortPanelWarning):
        scaled = [pi.placebo_att(each).pvalue for each in alone]
    with pytest.warns(pi.PanelInferWarning):
        by_default = pi.fit_many(shops(), **study)
    assert by_default["att"].tolist() == pytest.approx([each.att for each in alone])
    assert by_default["pvalue"].tolist() == scaled


@pytest.mark.parametrize(
    "procedure",
    [
        *(pi.conformal_test, pi.conformal_band, pi.conformal_att, pi.crossfit_att),
        *(pi.placebo_in_time, pi.subsampling_att, pi.running_att, pi.resampling_test),
        lambda fit: fit.estimator.train(fit.sample.take(np.arange(9), 7), np.arange(7)),
        lambda fit: fit.estimator.train(fit.sample.take(np.arange(2, 12), 7), np.arange(7)),
    ],
)
def test_training_on_other_periods_is_refused_with_advice(procedure):
    with pytest.raises(pi.InputError, match="placebo_in_space"):
        procedure(shop_fit())


@pytest.mark.once
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"predictors": ["sise"]}, "'sise' is none of .*did you mean 'size'"),
        ({"predictors": ["wages"]}, "'wages' is none of .*covariates="),
        ({"predictors": []}, "predictors must be a list"),
        ({"predictors": "size"}, "predictors must be a list"),
        ({"predictors": [("size", [2001, 2003])]}, r"must each be .* not \('size', \[2001"),
        ({"predictors": ("size", 2001, 2003)}, "must each be .* not 2001"),
        ({"predictors": [("size", 2005, 2003)]}, "'size': the window 2005 to 2003 holds no period"),
        ({"predictors": [("size", 2005, 2009)]}, "'size': the window 2005 to 2009 leaves .* 2008"),
        ({"predictors": [("size", 2010, None)]}, "'size': the window 2010 to 2008 leaves"),
        ({"predictors": [("size", 1990, 2003)]}, "'size': the period 1990 is outside the panel"),
        ({"predictors": [("size", 2006, 2008)]}, "'size' has no value in 2006 to 2008 for 'E'"),
        ({"predictors": [("size", 2002)]}, "'size' has no value in 2002 for 'A', 'B'"),
        ({"predictors": ["broken"]}, "'broken' is infinite .* for 'D'"),
        ({"predictors": ["tax"]}, "every predictor has the same value"),
        ({"predictors": ["tax", "size"], "v": [1, 0]}, "v is zero but for"),
        ({"fit_periods": (2000, 2010)}, "fit_periods: the window 2000 to 2010 leaves"),
        ({"fit_periods": (2004, 2001)}, "fit_periods: the window 2004 to 2001 holds no period"),
        ({"fit_periods": 2004}, "fit_periods must be a pair"),
        ({"v": [1, -1, 1]}, "v must not be negative"),
        ({"v": [1, np.nan, 1]}, r"v\[1\] is nan"),
        ({"v": [1, np.inf, 1]}, r"v\[1\] is inf"),
        ({"v": [0, 0, 0]}, "v must not be all zero"),
        ({"v": [1, 1]}, "v has 2 values for 3 predictors"),
        ({"v": "nest"}, "did you mean 'nested'"),
        ({"v": "validation"}, "training=.* together"),
        ({"training": (PREDICTORS, None)}, "training=.* together"),
        ({"v": "validation", "training": PREDICTORS}, "training must be a pair"),
        ({"v": "validation", "training": (["size"], None)}, "training has 1 predictor"),
        ({"v": "validation", "training": (PREDICTORS, (2005, 2011))}, "training: the window"),
        ({"max_nodes": 0}, "max_nodes must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"study": {"regressors": pd.Series(range(12), range(2000, 2012))}}, "no `regressors=`"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(pi.InputError, match=message):
        shop_fit(**settings)


@pytest.mark.once
def test_a_covariate_called_outcome_is_not_guessed_at():
    values = factor_values(6, 4)
    with pytest.raises(pi.InputError, match="ambiguous"):
        matched(pi.Panel(values, covariates={"outcome": values}))


@pytest.mark.once
def test_the_settings_are_a_value():
    method = pi.PredictorMatching([["size", 2001, 2006], "tax"], v=np.array([1, 2]))
    assert {method} == {pickle.loads(pickle.dumps(method)), replace(method)}
