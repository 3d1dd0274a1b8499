"""Imputation, against dense least squares and against effects that are known."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from support import factor_values

SHAPES = st.sampled_from([(9, 14), (25, 9)])


def switching(shape, seed):
    """Outcomes, a covariate, and a treatment that comes and goes in four units; with gaps."""
    rng = np.random.default_rng(seed)
    on = np.zeros(shape, bool)
    on[3:, :4] = rng.random((shape[0] - 3, 4)) < 0.5
    on[-4, :4], on[-3:, :4] = False, True
    z = rng.standard_normal(shape)
    y = factor_values(*shape, seed=seed) + z + on
    y[1:-1, :-3][rng.random((shape[0] - 2, shape[1] - 3)) < 0.1] = np.nan
    return y, z, on


def dense(y, z, on):
    """Each cell's gap, and its weight in the overall effect, from one regression on dummies."""
    periods, units = np.indices(y.shape).reshape(2, -1)
    x = np.column_stack([np.eye(len(y))[periods], np.eye(y.shape[1])[units], z.ravel()])
    used, targets = ((np.isfinite(y) & side).ravel() for side in (~on, on))
    solver = np.linalg.pinv(x[used], rcond=1e-10)
    weights = targets / targets.sum()
    weights[used] = -x[targets].mean(axis=0) @ solver
    return y - (x @ solver @ y.ravel()[used]).reshape(y.shape), weights.reshape(y.shape)


def imputed(y, on, z=None, method="imputation", **settings):
    panel = pi.Panel(y, treatment=on, covariates=None if z is None else {"z": z})
    return pi.fit_staggered(panel, method=method, **settings)


@given(SHAPES, st.integers(0, 999))
def test_gaps_and_clustered_errors_are_those_of_dense_least_squares(shape, seed):
    y, z, on = switching(shape, seed)
    study, (errors, weights) = imputed(y, on, z, se="clustered"), dense(y, z, on)
    np.testing.assert_allclose(study.gaps, errors[:, :4], atol=1e-9)
    assert study.att == pytest.approx(np.nanmean(errors[on]))
    spell = np.zeros(shape[1])
    for t in range(shape[0]):
        spell = (spell + 1) * on[t]
        for age in set(spell[on[t] & np.isfinite(y[t])]):
            errors[t, spell == age] -= np.nanmean(errors[t, spell == age])
    assert study.interval.se == pytest.approx(np.linalg.norm(np.nansum(weights * errors, axis=0)))


@pytest.mark.parametrize("shape", [(9, 14), (25, 9)])
def test_the_jackknife_drops_each_unit(shape):
    y, z, on = switching(shape, 0)
    parts = ([np.delete(each, j, axis=1) for each in (y, z, on)] for j in range(shape[1]))
    effects = [np.nanmean(dense(*part)[0][part[2]]) for part in parts]
    assert imputed(y, on, z).interval.se == pytest.approx(np.std(effects) * (shape[1] - 1) ** 0.5)


@pytest.mark.parametrize("source", ["untreated", "never_treated"])
@pytest.mark.parametrize("shape", [(20, 30), (40, 15)])
def test_factors_without_noise_give_the_true_effects(source, shape):
    rng = np.random.default_rng(1)
    on, z = np.arange(shape[0])[:, None] >= [14, 15, 16, *[99] * (shape[1] - 3)], rng.random(shape)
    y = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1])) + 3 * z
    y += rng.random(shape[1]) + rng.random((shape[0], 1)) + on.cumsum(axis=0)
    y[:10][rng.random((10, shape[1])) < 0.1] = np.nan
    study = imputed(y, on, z, pi.Imputation(n_factors=2, factors_from=source), n_draws=2)
    np.testing.assert_allclose(study.event_study.loc[0:3, "effect"], [1, 2, 3, 4], atol=1e-6)
    assert study.details["slopes"]["z"] == pytest.approx(3)


@given(st.sampled_from([1e-60, 1e-6, 1e9, 1e60]), st.sampled_from("CF"))
def test_the_scale_and_the_layout_do_not_matter(scale, order):
    y, z, on = switching((9, 14), 2)
    found = imputed(np.asarray((y + 1e4) * scale, order=order), on, z / scale, se="clustered")
    wanted, columns = imputed(y, on, z, se="clustered"), ["effect", "lower", "upper"]
    np.testing.assert_allclose(found.cohorts[columns] / scale, wanted.cohorts[columns], atol=1e-7)


def test_threads_change_nothing():
    y, z, on = switching((12, 4000), 0)
    tables = []
    for threads in (1, 3):
        with pi.options(threads=threads):
            tables.append(imputed(y, on, z, se="clustered").event_study)
    assert tables[0].equals(tables[1])


def test_event_time_restarts_and_a_blank_status_carries_forward():
    on = np.zeros((8, 12))
    on[:, 0], on[:, 1] = [0, 0, 1, np.nan, 0, 1, 0, 0], [1, 1, 0, 0, 0, 0, 1, 1]
    with pytest.warns(pi.DataWarning, match="blank in 1 cell with an outcome, such as '0' in 3"):
        study = imputed(factor_values(8, 12), on)
    assert study.event_study["n_cells"].to_dict() == {-4: 1, -3: 1, -2: 2, -1: 3, 0: 3, 1: 2}
    assert study.cohorts["n_cells"].to_dict() == {2: 2, 5: 1, 6: 2}
    # The spell under way on entry counts overall.
    assert study.att == pytest.approx(study.gaps.to_numpy()[on[:, :2] != 0].mean())


def test_a_start_that_follows_an_absent_row_is_in_doubt(adopting):
    table = adopting().to_frame(long=True).drop(index=8)
    columns = {name: name for name in table.columns}
    with pytest.warns(pi.DataWarning, match="unknown just before 1 start, as for 'a' in 8"):
        study = pi.fit_staggered(pi.Panel.from_long(table, **columns), method="imputation")
    assert list(study.cohorts.index) == [8, 9, 10, 13]


def test_what_cannot_be_used_is_listed():
    on = np.arange(10)[:, None] >= [0, 4, 5, 6, 8, 8]
    y = factor_values(10, 6)
    y[4:, 1] = np.nan
    with pytest.warns(pi.DataWarning) as caught:
        study = imputed(y, on)
    assert "dropped 4 units: '0' (no untreated period" in str(caught[0].message)
    assert str(caught[1].message).endswith("to compare with: 8, 9")
    assert (list(study.dropped.index), list(study.dropped_periods)) == ([0, 1, 4, 5], [8, 9])
    assert (study.n_units, study.n_treated) == (5, 2)


def test_an_interpolated_outcome_is_no_effect(adopting):
    table = adopting().to_frame()
    table.loc[12, "a"] = np.nan
    with pytest.warns(pi.DataWarning):
        panel = pi.Panel.from_wide(table, missing="interpolate")
    study = pi.fit_staggered(panel, start={"a": 8, "b": 10}, method="imputation")
    assert study.gaps.isna().sum().to_dict() == {"a": 1, "b": 0}


@pytest.mark.once
@pytest.mark.parametrize(("n_cohorts", "source"), [(2, "clustered"), (20, "jackknife")])
def test_many_treated_units_are_clustered_unless_their_cohorts_are_tiny(n_cohorts, source):
    starts = dict(enumerate(5 + np.arange(60) % n_cohorts))
    study = pi.fit_staggered(pi.Panel(factor_values(26, 90)), start=starts, method="imputation")
    assert source in study.interval.method


@pytest.mark.once
def test_the_lead_test_holds_its_level_and_finds_a_trend():
    on, rejected = np.arange(12)[:, None] >= [*[7, 8, 9] * 3, *[99] * 20], []
    for seed in range(200):
        y = np.random.default_rng(seed).standard_normal(on.shape)
        rejected.append(imputed(y, on, se="clustered").pretrend(3).pvalue <= 0.1)
    assert 0.05 < np.mean(rejected) < 0.16
    y[:, :9] += np.arange(12)[:, None]
    assert imputed(y, on).pretrend(3).pvalue < 0.001


def test_a_cell_that_no_untreated_cells_reach():
    y, on = factor_values(8, 6), np.zeros((8, 6))
    y[4:, 2:4], y[:4, 4:], on[4:, :2] = np.nan, np.nan, 1
    with pytest.raises(pi.InputError, match="no chain of untreated cells links '0' to 4"):
        imputed(y, on)
    with pytest.raises(pi.InputError) as caught:
        pi.fit(pi.Panel(y, treatment=on))
    assert "imputation" not in str(caught.value)


def test_a_covariate_that_the_effects_explain():
    y, z, on = switching((9, 14), 0)
    for constant in (z[:1] * np.ones_like(z), 0.1 + 1e6 * z[:, :1] + z[:1], np.full(z.shape, 0.1)):
        with pytest.raises(pi.InputError, match="covariate 'z' is explained"):
            imputed(y, on, constant)


@pytest.mark.parametrize(
    "n_factors", [0, *(pytest.param(each, marks=pytest.mark.once) for each in (1, "cv"))]
)
@given(seed=st.integers(0, 10**6), is_own=st.booleans())
def test_ragged_panels_give_a_finite_effect_or_a_clear_error(seed, n_factors, is_own):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 12, 2) + 6 * bool(n_factors)
    y, on = rng.standard_normal(shape), rng.random(shape) < rng.random(shape[1]) - 0.4
    y[rng.random(shape) < 0.3 * rng.random()] = np.nan
    source = "never_treated" if is_own else "untreated"
    method = pi.Imputation(n_factors=n_factors, factors_from=source, max_factors=1)
    try:
        with warnings.catch_warnings(action="ignore", category=pi.PanelInferWarning):
            study = imputed(y, on, method=method, n_draws=2)
    except pi.PanelInferError:
        return
    assert study.interval.lower <= study.att <= study.interval.upper
    assert not study.event_study.drop(columns="se").isna().any(axis=None)
