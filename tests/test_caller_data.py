"""A finished result does not depend on what the caller does next, nor on an unseeded model."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn import ensemble, linear_model, model_selection, pipeline, preprocessing, tree

import panelinfer as pi
from support import factor_values

pytestmark = pytest.mark.once

STUDY = {"treated": 0, "start": 30}


class Caller:
    """Hands out mutable inputs, and later spoils them all."""

    def __init__(self):
        self.given = []
        self.values = self(np.asfortranarray(20 + factor_values(36, 12)))
        self.panel = pi.Panel(self.values.copy(), covariates={"x": factor_values(36, 12, seed=1)})

    def __call__(self, value):
        self.given.append(value)
        return value

    def array(self, values):
        return self(np.array(values))

    def frame(self, values, **labels):
        return self(pd.DataFrame(self.array(values), **labels, copy=False))

    def series(self, values, index=None):
        return self(pd.Series(self.array(values), index, copy=False))

    def columns(self):
        return {str(j): column for j, column in enumerate(self.values.T)}

    def long(self):
        columns = {"unit": np.tile(range(12), 36), "time": np.arange(36).repeat(12)}
        columns |= {"outcome": self.values.flatten(), "x": self.values.flatten()}
        return {name: self(column) for name, column in columns.items()}

    def fit(self, **settings):
        return pi.fit(self.panel, **STUDY | settings)

    def spoil(self):
        for value in self.given:
            if isinstance(value, np.ndarray):
                value[...] = 7
            elif isinstance(value, pd.DataFrame | pd.Series):
                for axis in value.axes:
                    axis.name = "spoilt"
            else:
                value.clear()


LONG = {"unit": "unit", "time": "time", "outcome": "outcome", "covariates": ["x"]}
EXTRA = np.sin(np.arange(36.0))
MARKETS = {"durations": 2, "sizes": 1, "n_windows": 2, "n_swaps": 0, "method": "did"}
MAKERS = {
    "frame": lambda c: pi.Panel(c.frame(c.values)),
    "covariate": lambda c: pi.Panel(c.panel.values, covariates=c({"x": c.frame(c.values)})),
    "labels": lambda c: pi.Panel(c.panel.values, c.series(range(12)), c.array(np.arange(36.0))),
    "polars": lambda c: pi.Panel(pl.from_numpy(c.values)),
    "polars column": lambda c: pi.Panel(pl.DataFrame({"a": c.values[:, 0]})),
    "arrow": lambda c: pi.Panel(pa.table(c.columns())),
    "wide": lambda c: pi.Panel.from_wide(c.frame(c.values, index=c.array(range(36)).copy())),
    "wide series": lambda c: pi.Panel.from_wide(c.series(c.values[:, 0])),
    "wide polars": lambda c: pi.Panel.from_wide(pl.DataFrame(c.columns()), number_periods=True),
    "long": lambda c: pi.Panel.from_long(c(pd.DataFrame(c.long(), copy=False)), **LONG),
    "long dict": lambda c: pi.Panel.from_long(c(c.long()), **LONG),
    "long polars": lambda c: pi.Panel.from_long(pl.DataFrame(c.long()), **LONG),
    "long arrow": lambda c: pi.Panel.from_long(pa.table(c.long()), **LONG),
    "units": lambda c: c.fit(treated=c({0: 1, 1: 2}), donors=c.array([2, 3, 4]), skip=c([3])),
    "regressor array": lambda c: c.fit(regressors=c.array(EXTRA)),
    "regressor frame": lambda c: c.fit(regressors=c.frame(EXTRA)),
    "penalty weights": lambda c: c.fit(method=pi.Lasso(weights=c.array(np.ones(11)))),
    "labelled weights": lambda c: pi.Lasso(weights=c(dict.fromkeys(range(1, 12), 1.0))),
    "predictors": lambda c: pi.PredictorMatching(
        c([c(["x", 1, 9]), "outcome"]), v=c.array([1.0, 2]), fit_periods=c([3, 20])
    ),
    "model": lambda c: c.fit(method=linear_model.RidgeCV(alphas=c([1.0, 2.0]))),
    "effect": lambda c: pi.conformal_test(c.fit(), effect=c.array(np.ones(6))),
    "analysis": lambda c: pi.analyze(c.panel, **STUDY, regressors=c.frame(EXTRA)),
    "batch": lambda c: pi.fit_many(
        c.panel, treated=c.array([0, 1]), start=c.array([30, 31]), effects=True
    ),
    "staggered": lambda c: pi.fit_staggered(
        c.panel, start=c.series([30, 31, 31], [0, 1, 2]), donors=c.array(range(3, 12)), n_draws=5
    ),
    "power": lambda c: pi.power(c.panel, treated=c([0]), duration=3, effects=c.array([0.0, 1])),
    "markets": lambda c: pi.select_markets(
        c.panel, **MARKETS, regressors=c.frame(EXTRA), exclude=c([1])
    ),
    "spillover": lambda c: pi.spillover(c.panel, **STUDY, structure=c.array(np.eye(12, 2))),
    "groups": lambda c: pi.GroupFit.from_coefficients(
        c.panel,
        time_effects=c.frame(c.values[:, :2]),
        slopes=c.array([0.5]),
        groups=c.array([0, 1] * 6),
    ),
    "simulation": lambda c: pi.simulate.weighted_donors(
        n_donors=2, weights=c.array([0.5, 0.5]), effect=c.array([1.0])
    ),
}


@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
@pytest.mark.parametrize("name", MAKERS)
def test_a_result_keeps_nothing_that_the_caller_can_change(name):
    caller = Caller()
    result = MAKERS[name](caller)
    before = pickle.dumps(result)
    caller.spoil()
    assert pickle.dumps(result) == before


def test_editing_a_frame_leaves_a_fit_alone():
    frame = pd.DataFrame(factor_values(36, 6))
    fit = pi.fit(pi.Panel(frame), **STUDY)
    before = pi.conformal_test(fit).statistic
    frame.iloc[:20, 1:] = 0.0
    assert pi.conformal_test(fit).statistic == before


def test_an_array_is_not_copied():
    values = factor_values(5, 3)
    panel = pi.Panel(values, covariates={"x": values})
    assert np.shares_memory(panel.values, values)
    assert np.shares_memory(panel.covariates["x"], values)


PANEL = pi.Panel(20 + factor_values(36, 12))


def forest(**settings):
    return ensemble.RandomForestRegressor(3, **settings)


def scaled(model):
    return pipeline.make_pipeline(preprocessing.StandardScaler(), model)


@pytest.mark.filterwarnings("ignore::panelinfer.PerfectFitWarning")
@pytest.mark.parametrize(
    ("model", "part"),
    [
        (forest(), "RandomForestRegressor"),
        (tree.DecisionTreeRegressor(), "DecisionTreeRegressor"),
        (linear_model.Lasso(0.1, selection="random"), "Lasso"),
        (scaled(forest()), "RandomForestRegressor"),
        (ensemble.VotingRegressor([("a", scaled(forest()))]), "RandomForestRegressor"),
        (
            ensemble.StackingRegressor(
                [("a", linear_model.LinearRegression())],
                linear_model.LinearRegression(),
                cv=model_selection.KFold(3, shuffle=True),
            ),
            "KFold",
        ),
    ],
)
def test_an_unseeded_model_is_warned_of_once(model, part):
    with pytest.warns(pi.InferenceWarning, match=f"set the random_state of {part}$"):
        fit = pi.fit(PANEL, **STUDY, method=model)
    pi.conformal_test(fit)
    assert model.get_params().get("random_state") is None


@pytest.mark.parametrize(
    "work",
    [
        lambda model: pi.fit_many(PANEL, treated=[0, 1], start=30, method=model),
        lambda model: pi.fit(PANEL, **STUDY, method=pi.Autoregression(base=model)),
        lambda model: pi.power(PANEL, treated=0, duration=3, effects=1, n_windows=2, method=model),
        lambda model: pi.fit_staggered(PANEL, start={0: 30, 1: 31}, method=model, n_draws=2),
        lambda model: pi.analyze(PANEL, **STUDY, method=model),
        lambda model: pi.select_markets(PANEL, **MARKETS | {"method": model, "n_candidates": 1}),
    ],
)
def test_every_entry_passes_the_warning_on(work):
    with pytest.warns(pi.PanelInferWarning) as caught:
        work(linear_model.SGDRegressor(max_iter=5, tol=None))
    assert sum("has no seed" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(
    "model",
    [
        linear_model.Ridge(),
        scaled(linear_model.Lasso(0.1)),
        linear_model.LassoCV(cv=model_selection.KFold(3), eps=0.1),
        scaled(forest(random_state=1)),
        forest(random_state=np.random.RandomState(1)),
    ],
)
def test_a_model_that_repeats_itself_is_not_warned_of(model):
    assert pi.fit(PANEL, **STUDY, method=model).att == pi.fit(PANEL, **STUDY, method=model).att


def test_the_check_draws_nothing_from_the_global_generator():
    x, y = PANEL.values[:, 1:], PANEL.values[:, 0]
    state = np.random.get_state()  # noqa: NPY002
    expected = [forest().fit(x[:30], y[:30]).predict(x) for _ in range(2)]
    np.random.set_state(state)  # noqa: NPY002
    with pytest.warns(pi.InferenceWarning):
        found = [pi.fit(PANEL, **STUDY, method=forest()).counterfactual for _ in range(2)]
    assert_array_equal(found, expected)


@pytest.mark.parametrize("dtype", ["float64", "int64", "bool", "Float64", "boolean", object])
def test_regressors_of_any_numeric_type_are_read_quietly(dtype):
    flags = np.arange(36) % 2
    fit = pi.fit(PANEL, **STUDY, regressors=pd.DataFrame({"odd": flags}).astype(dtype))
    assert_array_equal(fit.sample.regressors[:, 0], flags)
