from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi
from support import UNTREATED, expected, factor_values, real_panel, study

EXACT = ["did", "sc", "demeaned_sc", "modified_sc", "constrained_lasso"]
PROP99 = pi.datasets.prop99()
unbounded_is_fine = pytest.mark.filterwarnings(
    "ignore::panelinfer.InferenceWarning", "ignore::panelinfer.PerfectFitWarning"
)


def california(method="sc", panel=PROP99, **settings):
    return pi.fit(panel, treated="California", start=1989, method=method, **settings)


def accepts(fit, effect, level):
    return pi.conformal_test(fit, effect=effect).pvalue > 1 - level + 1e-9


@pytest.mark.parametrize(
    "key", ["rhode_island/did", "rhode_island/sc", "rhode_island/classo", "prop99/did", "prop99/sc"]
)
def test_bounds_lie_within_one_step_outside_the_authors_grid(key):
    truth, step = expected()[f"conformal/{key}"]["values"], 0.25 if "prop99" in key else 0.01
    band = pi.conformal_band(study(*key.replace("classo", "constrained_lasso").split("/")))
    margins = np.append(truth["lb"] - band.lower, band.upper - truth["ub"])
    assert band.exact
    assert margins.min() > -1e-9
    assert margins.max() < step + 1e-9


@pytest.mark.parametrize("method", [*EXACT, "forward", "lasso"])
def test_the_test_accepts_just_inside_each_bound_and_rejects_just_outside(method):
    fit = california(method, end=1989)
    band = pi.conformal_band(fit, level=0.8)
    assert band.exact == (method in EXACT)
    assert band.pieces[1989]
    for low, high in band.pieces[1989]:
        verdicts = [
            accepts(fit, at, 0.8) for at in (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)
        ]
        assert verdicts == [False, True, True, False]


@unbounded_is_fine
@given(
    st.sampled_from(EXACT),
    st.integers(10, 20),
    st.sampled_from([3, 12, 40]),
    st.integers(0, 999),
    st.booleans(),
)
def test_an_exact_set_is_what_the_test_accepts(method, n_periods, n_units, seed, rounded):
    values = factor_values(n_periods, n_units, seed=seed)
    panel = pi.Panel(values.round() if rounded else values)
    fit = pi.fit(panel, treated=0, start=n_periods - 1, method=method)
    band = pi.conformal_band(fit, level=0.7)
    (pieces,) = band.pieces.values()
    assert band.pvalues.item() == pi.conformal_test(fit).pvalue
    for effect in np.random.default_rng(seed).normal(fit.att, 3, 30):
        assert any(low <= effect <= high for low, high in pieces) == accepts(fit, effect, 0.7)


@unbounded_is_fine
def test_a_set_in_several_pieces_keeps_them_and_reports_their_hull():
    panel = pi.Panel(factor_values(12, 15, seed=112))
    fit = pi.fit(panel, treated=0, start=11, method="modified_sc")
    band = pi.conformal_band(fit, level=0.7)
    first, second = band.pieces[11]
    assert accepts(fit, sum(first) / 2, 0.7)
    assert not accepts(fit, (first[1] + second[0]) / 2, 0.7)
    assert (band.lower.item(), band.upper.item()) == (first[0], second[1])


@unbounded_is_fine
@pytest.mark.parametrize("method", ["sc", "constrained_lasso", "forward"])
def test_bands_nest_across_levels(method):
    fit = california(method, end=1989)
    bands = [pi.conformal_band(fit, level=level) for level in (0.5, 0.8, 0.9, 0.95)]
    assert (np.diff([band.lower.clip(-1e9) for band in bands], axis=0) <= 0).all()
    assert (np.diff([band.upper.clip(None, 1e9) for band in bands], axis=0) >= 0).all()


@pytest.mark.parametrize("method", ["sc", "lasso"])
def test_an_unattainable_level_gives_infinite_bounds_and_a_warning(method):
    with pytest.warns(pi.ShortPanelWarning, match="highest level attainable is 0.95"):
        band = pi.conformal_band(california(method, end=1991), level=0.99)
    assert band.lower.eq(-np.inf).all()
    assert band.upper.eq(np.inf).all()


@pytest.mark.parametrize("method", [*EXACT, "forward", "lasso"])
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scale_order_and_a_repeated_donor_change_nothing(method, scale):
    columns = np.random.default_rng(0).permutation(39)
    values, units = scale * PROP99.values[:, columns], PROP99.units[columns].tolist()
    if method not in ("did", "forward"):  # Their weights and charges count the donors.
        values, units = np.column_stack([values, scale * PROP99.values[:, 33]]), [*units, "copy"]
    plain = california(method, end=1989)
    scaled = california(method, pi.Panel(values, units, PROP99.times), end=1989)
    truth, band = (pi.conformal_band(fit, level=0.8).to_frame() for fit in (plain, scaled))
    np.testing.assert_allclose(band / [scale, scale, scale, 1], truth, rtol=1e-7)


def test_a_perfect_pre_period_gives_a_single_point():
    values = factor_values(21, 4)
    values[:, 0] = values[:, 1:].mean(axis=1) + 2.5 * (np.arange(21) == 20)
    with pytest.warns(pi.PerfectFitWarning):
        fit = pi.fit(pi.Panel(values), treated=0, start=20, method="did")
    np.testing.assert_allclose(pi.conformal_band(fit).pieces[20], [(2.5, 2.5)])


@dataclass(frozen=True)
class PeriodByPeriod(pi.SyntheticControl):
    """With its own `train` it loses the fast route, and follows each whole path on the data."""

    def train(self, sample, periods):
        return super().train(sample, periods)


@pytest.mark.once
@pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")
@pytest.mark.parametrize("name", UNTREATED)
def test_the_shared_route_gives_the_sets_of_whole_paths(name):
    values = real_panel(f"untreated/{name}").values.copy()
    start, rng = len(values) - 6, np.random.default_rng(0)
    for unit in range(12):
        lifted = values + 1e6 * (unit == 11)
        lifted[start:, unit] += rng.choice([0, 0.1, -3]) * values[:, unit].std()
        regressors = np.arange(len(values)) % 4 == 0 if unit % 3 == 0 else None
        study = {"treated": unit, "start": start, "regressors": regressors}
        with pi.options(backend="native"):
            fast, slow = (
                pi.conformal_band(
                    pi.fit(pi.Panel(lifted), **study, method=kind(intercept=unit % 2 == 0)),
                    level=0.8 + 0.1 * (unit < 8),
                )
                for kind in (pi.SyntheticControl, PeriodByPeriod)
            )
        assert fast.pvalues.equals(slow.pvalues)
        for ours, theirs in zip(fast.pieces.values(), slow.pieces.values(), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7 * values.std())
