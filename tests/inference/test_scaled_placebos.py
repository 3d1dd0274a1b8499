import math

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import panelinfer as pi
from panelinfer._errors import warn
from panelinfer.inference import _scaled_placebos, placebo_sets
from support import factor_values

pytestmark = pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")

REGRESSIONS = ["ols", "ridge", "forward", "lasso", "mma", "factor"]


def by_definition(values, n_pre, method, level):
    """The recipe, one public fit at a time. Returns the reach and p-value, overall and last."""
    n_periods, n_units = values.shape

    def gaps(cells, unit, start):
        return pi.fit(pi.Panel(cells), treated=unit, start=start, method=method).effects.to_numpy()

    origins = np.unique(np.linspace(max(5, n_pre // 2), n_pre - 1, 10).round().astype(int))
    stops = {
        "anchored_sc": origins + 1,
        "anchored_blend": [*origins[1:], n_pre],
    }.get(method, np.minimum(origins + n_periods - n_pre, n_pre))
    errors = [
        np.hstack([gaps(values[:stop], unit, at) for at, stop in zip(origins, stops, strict=True)])
        for unit in range(n_units)
    ]
    scales = np.sqrt(np.mean(np.square(errors), axis=1))
    scales = np.maximum(scales, np.median(scales) / 4)
    own, cleared = gaps(values, 0, n_pre), values.copy()
    cleared[n_pre:, 0] -= own
    first = int(method in REGRESSIONS)  # They leave the treated unit out of the placebos' donors.
    placebos = np.array(
        [gaps(cleared[:, first:], j - first, n_pre) / scales[j] for j in range(1, n_units)]
    )
    placebos *= scales[0]
    rank = math.floor((1 - level) * n_units + 1e-9)
    pairs = (own.mean(), placebos.mean(axis=1)), (own[-1], placebos[:, -1])
    return [
        (np.sort(abs(others))[-rank], (1 + (abs(others) >= abs(effect)).sum()) / n_units)
        for effect, others in pairs
    ]


@pytest.mark.parametrize("method", ["sc", "anchored_sc", "anchored_blend", "did", *REGRESSIONS])
def test_it_is_the_recipe(method):
    values = factor_values(34, 10, trending=True) * np.linspace(0.05, 2, 10)[::-1]
    values[30:, 0] += 3
    fit = pi.fit(pi.Panel(values), treated=0, start=30, method=method)
    interval, band = pi.placebo_att(fit, level=0.8), pi.placebo_band(fit, level=0.8)
    overall, last = by_definition(values, 30, method, 0.8)
    assert (interval.upper - fit.att, interval.pvalue) == pytest.approx(overall, rel=1e-7)
    assert (band.upper.iloc[-1] - fit.effects.iloc[-1], band.pvalues.iloc[-1]) == pytest.approx(
        last, rel=1e-7
    )


@pytest.mark.parametrize(
    "method", [*REGRESSIONS, "best_subset", "jma", LinearRegression()], ids=str
)
def test_free_weights_cannot_read_a_placebo_back_from_the_counterfactual(method):
    """Donor 1 jumps by 100. The treated unit copies it, so its counterfactual jumps too."""
    values = np.random.default_rng(0).standard_normal((44, 7))
    values[:, 0] = values[:, 1] + 0.01 * values[:, 0]
    values[40:, 1] += 100
    fit = pi.fit(pi.Panel(values), treated=0, start=40, method=method)
    placebos = _scaled_placebos.scaled_placebos(fit, None, 0)
    gaps = placebos.errors * placebos.scales[1:] / placebos.scales[0]
    assert gaps[:, 0].mean() == pytest.approx(100, abs=3)


def test_a_setting_that_needs_every_donor_still_has_placebos():
    method = pi.FactorModel(n_factors=5)
    fit = pi.fit(pi.Panel(factor_values(40, 6)), treated=0, start=36, method=method)
    assert math.isfinite(pi.placebo_att(fit, level=0.8).upper)


def test_proposition_99():
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989, method="anchored_sc")
    interval = pi.placebo_att(fit)
    assert (fit.att, interval.lower, interval.upper) == pytest.approx(
        (-19.5, -36.6, -2.3), abs=0.05
    )


def test_too_few_units_give_infinite_bounds_and_one_warning():
    fit = pi.fit(pi.Panel(factor_values(20, 9)), treated=0, start=16, method="did")
    with pytest.warns(pi.ShortPanelWarning, match="these units the least p-value is 1/9") as caught:
        assert np.isinf(pi.placebo_band(fit).upper).all()
    assert len(caught) == 1


def test_an_estimator_that_needs_the_whole_pre_period_borrows_its_scales():
    values = factor_values(17, 12)
    fit = pi.fit(pi.Panel(values), treated=0, start=13, method="ols")
    assert math.isfinite(pi.placebo_att(fit).upper)


@pytest.mark.parametrize("treated", [[0, 1], {0: 3, 1: 1}], ids=["equal", "weighted"])
def test_no_effect_leaks_from_several_treated_units(treated):
    values, widths = factor_values(24, 12), []
    for effects in ([0, 0], [50, -20]):
        values[20:, :2] += effects
        fit = pi.fit(pi.Panel(values), treated=treated, start=20, method="demeaned_sc")
        interval = pi.placebo_att(fit, n_draws=19, seed=3)
        widths.append(interval.upper - interval.lower)
    assert interval.details == {"n_draws": 19}
    assert widths[0] == pytest.approx(widths[1], rel=1e-9)


def test_a_large_panel_is_not_copied(monkeypatch):
    fit = pi.fit(pi.Panel(factor_values(20, 200)), treated=0, start=16, method="did")
    copied = pi.placebo_att(fit)
    monkeypatch.setattr(_scaled_placebos, "_MOST_COPIED_CELLS", 100)
    monkeypatch.setattr(_scaled_placebos, "with_values", None)
    assert pi.placebo_att(fit).upper == pytest.approx(copied.upper, rel=0.02)


@pytest.mark.once
@pytest.mark.parametrize(("n_pool", "size"), [(40, 2), (12, 9), (20_000, 5), (70, 32)])
def test_sets_that_are_drawn_together_are_those_of_one_draw_after_another(n_pool, size):
    ours, theirs = np.random.default_rng(3), np.random.default_rng(3)
    sets = placebo_sets(n_pool, size, 199, ours, has_treated=False)
    wanted = np.sort([theirs.choice(n_pool, size, replace=False) for _ in range(199)])
    np.testing.assert_array_equal(sets, wanted)
    assert ours.random() == theirs.random()


class Fussy(pi.Estimator):
    """It objects to one placebo at the real start alone."""

    def __init__(self, objection):
        self.objection = objection

    def train(self, sample, periods):
        if sample.treated_columns[0] == 4 and len(periods) == 30:
            self.objection()
        return pi.Model(sample.x.mean(axis=1))


def test_a_placebos_own_warning_or_refusal_reaches_the_user():
    def placebos(objection):
        panel = pi.Panel(factor_values(34, 12))
        return pi.placebo_att(pi.fit(panel, treated=0, start=30, method=Fussy(objection)))

    def refuse():
        raise pi.InputError("not this one")

    with pytest.raises(pi.InputError, match=r"refitted to a placebo unit \(not this one\)"):
        placebos(refuse)
    with pytest.warns(pi.DataWarning, match="doubtful") as caught:
        warned = placebos(lambda: warn("doubtful", pi.DataWarning))
    assert len(caught) == 1
    assert warned.pieces == placebos(bool).pieces
