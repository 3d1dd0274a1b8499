"""The k-means fit, against published objectives, exhaustive search and statsmodels."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from support import expected, reference_path

MODELS = [
    ("time_effects", 0, False),
    ("time_effects", 0, True),
    ("time_effects", 2, False),
    ("time_effects", 2, True),
    ("slopes", 2, False),
    ("slopes", 2, True),
]
every_model = pytest.mark.parametrize(("model", "n_covariates", "unit_effects"), MODELS)


@pytest.fixture(scope="module")
def democracy():
    return pi.Panel.from_long(
        pd.read_csv(reference_path("data/democracy.csv")),
        unit="country",
        time="year",
        outcome="democracy",
        covariates=["lag_democracy", "lag_log_income"],
    )


def simulate(model="time_effects", n_covariates=0, *, shape=(8, 60), n_groups=3, noise=1.0, seed=0):
    """A panel and its true groups, numbered as a fit without unit effects numbers them."""
    rng = np.random.default_rng(seed)
    groups = rng.permutation(shape[1]) % n_groups
    x = rng.standard_normal((n_covariates, *shape)) + 0.3 * groups
    if model == "slopes":
        signal = x.sum(axis=0) * groups
    else:
        effects = rng.standard_normal((shape[0], n_groups))
        signal = x.sum(axis=0) + (effects - effects.mean(axis=0) + np.arange(n_groups))[:, groups]
    values = signal + noise * rng.standard_normal(shape)
    return pi.Panel(values, covariates={f"x{k}": v for k, v in enumerate(x)}), groups


def regression(panel, groups, model, unit_effects):
    """The outcome and a design with a dummy for every effect, stacked period by period."""
    n_periods = len(panel.times)
    members = np.eye(groups.max() + 1)[groups]
    x = [values.reshape(-1, 1) for values in panel.covariates.values()]
    if model == "slopes":
        columns = [values * np.tile(members, (n_periods, 1)) for values in x]
    else:
        columns = [*x, np.kron(np.eye(n_periods), members)]
    if unit_effects:
        columns.append(np.tile(np.eye(len(groups)), (n_periods, 1)))
    return panel.values.ravel(), np.hstack(columns)


def sum_of_squares(*arguments):
    y, design = regression(*arguments)
    return np.square(y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]).sum()


def same_partition(first, second):
    return np.array_equal(pd.factorize(np.asarray(first))[0], pd.factorize(np.asarray(second))[0])


def test_democracy_gives_the_published_four_groups(democracy):
    fit = pi.fit_groups(democracy, 4, n_starts=6)
    known = expected("democracy_groups")["fits"]["4"]
    assert fit.objective == pytest.approx(14.319, abs=5e-4)
    np.testing.assert_allclose(fit.slopes, known["theta"], rtol=1e-9)
    assert same_partition(fit.groups, known["groups"])
    effects = np.array(known["alpha"])
    np.testing.assert_allclose(
        fit.time_effects.T, effects[effects.mean(axis=1).argsort()], rtol=1e-8
    )


@pytest.mark.once
@pytest.mark.parametrize("n_groups", range(2, 11))
def test_democracy_reaches_the_best_known_objective(democracy, n_groups):
    best = expected("democracy_groups")["fits"][str(n_groups)]["ssr"]
    for seed in range(5 if n_groups <= 6 else 1):
        with pi.options(backend="native"):
            assert pi.fit_groups(democracy, n_groups, seed=seed).objective <= best * (1 + 1e-12)


@every_model
def test_fit_is_the_best_of_all_partitions(model, n_covariates, unit_effects):
    panel, _ = simulate(model, n_covariates, shape=(5, 8), noise=2)
    fit = pi.fit_groups(panel, 2, model=model, unit_effects=unit_effects, n_starts=4)
    partitions = [np.array([0, *rest]) for rest in itertools.product((0, 1), repeat=7)]
    best = min(sum_of_squares(panel, groups, model, unit_effects) for groups in partitions)
    assert fit.objective == pytest.approx(best, rel=1e-10)


@every_model
def test_no_single_move_lowers_the_objective(model, n_covariates, unit_effects):
    panel, _ = simulate(model, n_covariates, shape=(4, 24), noise=3)
    fit = pi.fit_groups(panel, 4, model=model, unit_effects=unit_effects, n_starts=1)
    for unit, group in itertools.product(range(24), range(4)):
        moved = fit.groups.to_numpy().copy()
        moved[unit] = group
        assert sum_of_squares(panel, moved, model, unit_effects) >= fit.objective * (1 - 1e-10)


@every_model
def test_estimates_and_errors_match_statsmodels(model, n_covariates, unit_effects):
    from statsmodels.regression.linear_model import OLS

    panel, _ = simulate(model, n_covariates)
    fit = pi.fit_groups(panel, 3, model=model, unit_effects=unit_effects, n_starts=1)
    if unit_effects:
        centred = {name: x - x.mean(axis=0) for name, x in panel.covariates.items()}
        panel = pi.Panel(panel.values - panel.values.mean(axis=0), covariates=centred)
    clusters = {"groups": np.tile(np.arange(60), 8), "use_correction": False}
    ols = OLS(*regression(panel, fit.groups.to_numpy(), model, False))
    truth = ols.fit(cov_type="cluster", cov_kwds=clusters)

    shrink = np.sqrt(1 - 1 / fit.sizes)
    if model == "slopes":
        estimates, errors = [fit.slopes], [fit.slopes_se * shrink]
    else:
        estimates = [fit.slopes, fit.time_effects]
        errors = [fit.slopes_se * np.sqrt(59 / 60), fit.time_effects_se * shrink]
    np.testing.assert_allclose(np.concatenate(estimates, axis=None), truth.params, atol=1e-10)
    np.testing.assert_allclose(np.concatenate(errors, axis=None), truth.bse, rtol=1e-8)
    assert fit.objective == pytest.approx(truth.ssr, rel=1e-10)


def test_intercept_is_a_covariate_of_ones():
    panel, _ = simulate("slopes", 1)
    fit = pi.fit_groups(panel, 3, model="slopes", intercept=True, n_starts=1)
    ones = pi.Panel(panel.values, covariates={**panel.covariates, "one": np.ones((8, 60))})
    other = pi.fit_groups(ones, 3, model="slopes", n_starts=1)
    np.testing.assert_allclose(fit.slopes, other.slopes.iloc[:1])
    np.testing.assert_allclose(fit.time_effects, other.slopes.loc[["one"] * 8])
    np.testing.assert_allclose(fit.time_effects_se, other.slopes_se.loc[["one"] * 8])
    assert "intercept" in repr(fit)


@pytest.mark.parametrize(("model", "n_covariates"), [("time_effects", 1), ("slopes", 2)])
def test_large_panel_recovers_its_groups(model, n_covariates):
    panel, groups = simulate(model, n_covariates, shape=(12, 20_000), noise=0.05)
    np.testing.assert_array_equal(pi.fit_groups(panel, 3, model=model, n_starts=2).groups, groups)


def test_large_panel_is_settled_on_every_unit():
    panel, _ = simulate(shape=(4, 20_000), noise=1.5)
    fit = pi.fit_groups(panel, 3, n_starts=2)
    distances = np.square(panel.values.T[:, :, None] - fit.time_effects.to_numpy()).sum(axis=1)
    own, sizes = np.eye(3, dtype=bool)[fit.groups], fit.sizes.to_numpy()
    leaving = (distances * sizes / (sizes - 1))[own]
    joining = np.where(own, np.inf, distances * sizes / (sizes + 1)).min(axis=1)
    assert (joining >= leaving - 1e-6).all()
    assert fit.objective == pytest.approx(distances[own].sum())


@pytest.mark.once
def test_panel_read_in_place_gives_the_fit_of_one_that_is_copied():
    values = simulate(shape=(21, 50_021), n_groups=3, noise=1.5)[0].values
    by_rows, by_columns = (pi.fit_groups(pi.Panel(values.copy(order)), 3) for order in "CF")
    np.testing.assert_array_equal(by_rows.groups, by_columns.groups)
    errors = pd.DataFrame(values.T).groupby(by_rows.groups.to_numpy()).sem().T
    np.testing.assert_allclose(by_rows.time_effects_se, errors, rtol=1e-10)


def test_rare_group_that_the_samples_miss_is_found():
    values = simulate(shape=(4, 50_000), n_groups=2, noise=0.3)[0].values.copy()
    values[:, [7, 31_000]] += 200
    fit = pi.fit_groups(pi.Panel(values), 3, n_starts=1)
    assert fit.groups.index[fit.groups == 2].tolist() == [7, 31_000]


def test_huge_outlier_does_not_blur_the_other_groups():
    panel, groups = simulate(noise=0.2)
    fit = pi.fit_groups(pi.Panel(np.c_[panel.values, np.full(8, 1e9)]), 4, n_starts=2)
    np.testing.assert_array_equal(fit.groups, [*groups, 3])
    assert fit.time_effects_se[3].isna().all()
    assert fit.time_effects_se[[0, 1, 2]].notna().all(axis=None)


@given(
    model=st.sampled_from(["time_effects", "slopes"]),
    scales=st.tuples(*[st.sampled_from([1e-60, 1e-9, 1.0, 1e9, 1e60])] * 3),
    seed=st.integers(0, 100),
)
def test_units_of_measurement_and_order_change_nothing(model, scales, seed):
    panel, groups = simulate(model, 2, shape=(12, 18), noise=0.1, seed=seed)
    order = np.random.default_rng(seed).permutation(18)
    y, *x = (
        s * v[:, order]
        for s, v in zip(scales, [panel.values, *panel.covariates.values()], strict=True)
    )
    fit = pi.fit_groups(
        pi.Panel(y, order, covariates=dict(enumerate(x))), 3, model=model, n_starts=1
    )
    np.testing.assert_array_equal(fit.groups.sort_index(), groups)
    truth = sum_of_squares(panel, groups, model, False)
    assert fit.objective / scales[0] ** 2 == pytest.approx(truth, rel=1e-9)


def test_large_levels_and_near_collinearity_cost_little():
    panel, groups = simulate("time_effects", 2, noise=0.2)
    first, second = panel.covariates.values()
    mixed = {"a": first + 1e6, "b": first + 1e-4 * second}
    fit = pi.fit_groups(pi.Panel(panel.values + 1e8, covariates=mixed), 3, n_starts=2)
    assert same_partition(fit.groups, groups)
    truth = sum_of_squares(panel, groups, "time_effects", False)
    assert fit.objective == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    ("shape", "n_groups"), [((1, 1), 1), ((1, 9), 3), ((2, 12), 5), ((3, 4), 4), ((40, 2), 2)]
)
def test_tiny_panels(shape, n_groups):
    panel = pi.Panel(np.random.default_rng(0).standard_normal(shape))
    fit = pi.fit_groups(panel, n_groups, n_starts=2)
    assert (fit.sizes > 0).all()
    truth = sum_of_squares(panel, fit.groups.to_numpy(), "time_effects", False)
    assert fit.objective == pytest.approx(truth, abs=1e-12)


@pytest.mark.parametrize(
    ("settings", "truth", "criterion"),
    [
        ({"shape": (8, 60), "noise": 0.7}, 3, "icl"),
        ({"shape": (60, 45)}, 3, "icl"),
        ({"shape": (8, 6000), "noise": 0.7}, 3, "icl"),
        ({"shape": (8, 60), "n_groups": 1}, 1, "icl"),
        ({"shape": (8, 60), "noise": 0}, 3, "icl"),
        ({"shape": (40, 90)}, 3, "bic"),
        ({"shape": (40, 60), "model": "slopes", "n_covariates": 2}, 3, "icl"),
        ({"shape": (40, 60), "model": "slopes", "n_covariates": 2}, 3, "ssp"),
    ],
)
def test_number_of_groups_is_chosen(settings, truth, criterion):
    panel, _ = simulate(**settings)
    options = {"model": settings.get("model"), "n_starts": 1}
    fit = pi.fit_groups(panel, range(1, 6), criterion=criterion, **options)
    assert fit.n_groups == truth
    assert fit.criteria.index.tolist() == [1, 2, 3, 4, 5]
    assert fit.criteria.objective[truth] == pytest.approx(fit.objective)
    assert fit.groups.equals(pi.fit_groups(panel, truth, **options).groups)


def test_result_is_complete_and_portable():
    panel, _ = simulate("time_effects", 2)
    fit = pi.fit_groups(panel, [2, 3], covariates="x1", n_starts=1)
    assert fit.slopes.index.tolist() == ["x1"]
    assert fit.to_frame().columns.tolist() == ["group"]
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["n_groups"] == fit.n_groups
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
    assert "the most tried" in repr(fit)
    assert "slope on x1" in fit._repr_html_()


@pytest.mark.once
@every_model
def test_back_ends_take_the_same_path(model, n_covariates, unit_effects):
    # Noise this large has many local optima, so only the same steps lead to the same one.
    panel, _ = simulate(model, n_covariates, shape=(5, 300), noise=4)
    fits = []
    for backend in ("native", "numpy"):
        with pi.options(backend=backend):
            fits.append(pi.fit_groups(panel, 3, model=model, unit_effects=unit_effects, n_starts=1))
    assert fits[0].groups.equals(fits[1].groups)


@pytest.mark.once
@pytest.mark.parametrize("model", ["time_effects", "slopes"])
def test_threads_and_memory_layout_change_nothing(model):
    # Large enough to be read in place rather than copied.
    panel, _ = simulate(model, 1, shape=(16, 33_001), noise=2)
    flipped = {"x0": np.asfortranarray(panel.covariates["x0"])}
    other = pi.Panel(np.asfortranarray(panel.values), covariates=flipped)
    fits = []
    for data, threads in [(panel, 1), (panel, 3), (other, 2)]:
        with pi.options(backend="native", threads=threads):
            fits.append(pi.fit_groups(data, 3, model=model, unit_effects=True, n_starts=2))
    assert fits[0].slopes.equals(fits[1].slopes)
    assert fits[0].groups.equals(fits[1].groups)
    assert fits[0].groups.equals(fits[2].groups)
