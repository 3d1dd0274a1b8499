import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from panelinfer.estimators._sample import design_of
from panelinfer.kernels.internal import Design, best_subsets
from support import expected, factor_values, study


def fit_values(values, regressors=None, **settings):
    method, start = pi.BestSubset(**settings), len(values) - 1
    return pi.fit(pi.Panel(values), treated=0, start=start, method=method, regressors=regressors)


def brute_force(values, most, fixed):
    """The least RSS of each size from 1 to `most`, leaving out the last period."""
    centred = values[:-1] - fixed @ np.linalg.lstsq(fixed, values[:-1], rcond=None)[0]
    y, best = centred[:, :1], []
    for size in range(1, most + 1):
        subsets = np.array(list(itertools.combinations(range(1, values.shape[1]), size)))
        x = centred[:, subsets].transpose(1, 0, 2)
        best.append(((y - x @ (np.linalg.pinv(x, 1e-11) @ y)) ** 2).sum(axis=(1, 2)).min())
    return np.array(best)


def score(criterion, rss, size, n, n_fixed=1):
    k = size + n_fixed + 1
    charges = {"aic": 2 * k, "aicc": 2 * k + 2 * k * (k + 1) / (n - k - 1), "bic": k * np.log(n)}
    return n * np.log(rss / n) + charges[criterion]


@pytest.mark.parametrize("criterion", ["AICc", "AIC", "BIC"])
@pytest.mark.parametrize("event", ["political", "economic"])
def test_hong_kong(hong_kong, event, criterion):
    values = expected()[f"hcw/{event}/{criterion}"]["values"]
    fit = hong_kong(event, pi.BestSubset(criterion=criterion.lower()))
    chosen = fit.weights[fit.details["selected"]]
    assert {"(Intercept)": fit.intercept, **chosen} == pytest.approx(values["coef"], abs=1e-10)
    assert fit.att == pytest.approx(values["ATE"], abs=1e-12)
    assert fit.pre_rmse**2 * fit.sample.n_pre == pytest.approx(values["rss"], rel=1e-10)


def test_hong_kong_best_of_every_size(hong_kong):
    sample = hong_kong("economic", "did").sample
    design = design_of(sample, slice(44), intercept=True)
    found = pi.kernels._best_subset.best_subsets(
        design, sample.y[:44], np.zeros(25), each_size=True, max_nodes=10**8
    )
    wanted = expected()["hcw/economic/best_rss_by_size"]["values"]["rss"]
    assert [rss for _, rss in found] == pytest.approx(wanted, rel=1e-10)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(7, 24),
    n_donors=st.integers(4, 9),
    criterion=st.sampled_from(["aic", "aicc", "bic"]),
    flaw=st.sampled_from(["none", "trending", "copy", "sum", "near copy", "scales", "regressor"]),
)
def test_equals_brute_force(seed, n, n_donors, criterion, flaw):
    values = factor_values(n + 1, n_donors + 1, seed=seed, trending=flaw == "trending")
    noise = np.random.default_rng(seed).standard_normal(n + 1)
    if flaw in ("copy", "near copy"):
        values[:, 2] = 3 * values[:, 1] + 1e-5 * noise * (flaw == "near copy")
    if flaw == "sum":
        values[:, 3] = values[:, 1] - values[:, 2]
    fixed = np.column_stack([np.ones(n), noise[:n]])[:, : 1 + (flaw == "regressor")]
    n_fixed = fixed.shape[1]
    rss = brute_force(values, min(n_donors, n - n_fixed - 3), fixed)
    if flaw == "scales":
        values[:, 1:] *= 1e4 ** (np.arange(n_donors) - 3)

    fit = fit_values(values, noise if flaw == "regressor" else None, criterion=criterion)
    reached = score(criterion, n * fit.pre_rmse**2, len(fit.details["selected"]), n, n_fixed)
    best = score(criterion, rss, 1 + np.arange(len(rss)), n, n_fixed).min()
    assert reached == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("n", "n_donors", "size"), [(8, 12, 4), (8, 300, 1), (10, 25, 2), (30, 12, 6)]
)
def test_best_of_a_given_size_even_with_more_donors_than_periods(n, n_donors, size):
    values = factor_values(n + 1, n_donors + 1, seed=n)
    fit = fit_values(values, criterion=None, max_donors=size)
    best = brute_force(values, size, np.ones((n, 1)))[-1]
    assert n * fit.pre_rmse**2 == pytest.approx(best, rel=1e-9)


@pytest.mark.once
@pytest.mark.parametrize("flaw", ["none", "trending", "sum", "near copy", "perfect", "nearly"])
@pytest.mark.parametrize("seed", range(3))
def test_listing_subsets_where_no_bound_holds_misses_none(flaw, seed):
    values = factor_values(11, 15, seed=seed, trending=flaw != "none")
    noise = np.random.default_rng(seed).standard_normal(11)
    if flaw == "sum":
        values[:, 3] = values[:, 1] - values[:, 2]
    elif flaw == "near copy":
        values[:, 2] = values[:, 1] + 1e-6 * noise
        values[:, 0] += 5 * noise
    elif flaw in ("perfect", "nearly"):
        values[:, 0] = values[:, 2:12:2] @ [3, -2, 1, -4, 2] + 1e-7 * noise * (flaw == "nearly")
    design = Design(values[:10, 1:], None, None, np.full((10, 1), 10**-0.5))
    found = best_subsets(design, values[:10, 0], np.zeros(6), each_size=True, max_nodes=10**7)
    truth = brute_force(values, 5, np.ones((10, 1)))
    np.testing.assert_allclose([rss for _, rss in found], truth, rtol=1e-5, atol=1e-19)


def test_cross_validation_finds_a_sparse_model():
    rng = np.random.default_rng(1)
    values = rng.standard_normal((61, 9))
    values[:, 0] += 2 * values[:, 3] - values[:, 7]
    fit = fit_values(values, criterion="cv")
    assert fit.details["selected"] == [3, 7]
    # Predicting from 21 periods with 3 coefficients inflates the error variance by about a fifth.
    assert fit.details["cv_error"][2] / fit.pre_rmse**2 == pytest.approx(1.2, abs=0.1)


@pytest.mark.parametrize("criterion", ["aic", "cv"])
def test_the_smallest_perfect_model_wins(criterion):
    values = factor_values(25, 9)
    values[:, 0] = 1 + values[:, 2] - 3 * values[:, 5]
    with pytest.warns(pi.PerfectFitWarning):
        assert fit_values(values, criterion=criterion).details["selected"] == [2, 5]


def test_a_search_past_its_budget_points_to_forward_selection():
    with pytest.raises(pi.InputError, match=r'38 donors in 19 periods.*method="forward"'):
        study("prop99", "best_subset")
    with pytest.raises(pi.InputError, match="budget of 1,000 nodes"):
        fit_values(factor_values(61, 37), max_nodes=1000)


def test_too_few_periods():
    with pytest.raises(pi.InputError, match="needs 5 training periods, but there are 4"):
        fit_values(factor_values(5, 3))
