import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import panelinfer as pi
from support import factor_values, reference_path


@pytest.fixture
def panel():
    return pi.Panel(factor_values(60, 12) + 50)


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("method", ["sc", "lasso", "did"])
def test_pvalues_are_those_of_panels_changed_by_hand(panel, method, relative):
    effects = [-0.05, 0.02] if relative else [-2, 1]
    settings = {"treated": [0, 3], "method": method}
    result = pi.power(
        panel, duration=5, effects=effects, relative=relative, n_windows=2, **settings
    )
    assert result.pvalues.index.tolist() == [28, 55]
    assert result.curve.index.tolist() == [effects[0], 0, effects[1]]
    for (start, effect), pvalue in result.pvalues.stack().items():
        values = panel.values[: start + 5].copy()
        values[start:, [0, 3]] += effect * (values[start:, [0, 3]] if relative else 1)
        assert pvalue == pi.conformal_test(pi.fit(pi.Panel(values), start=start, **settings)).pvalue
    np.testing.assert_array_equal(result.curve, (result.pvalues <= 0.1).mean())
    assert result.false_positive_rate == result.curve[0]


@pytest.mark.once
def test_power_is_that_of_the_normal_law():
    # With white noise and one treated period, the test is nearly a two-sided z-test.
    values = np.zeros((1200, 2))
    values[:, 0] = np.random.default_rng(0).standard_normal(1200)
    effects = np.array([0, 1, 2, 3])
    result = pi.power(
        pi.Panel(values), treated=0, duration=1, effects=effects, method="did", n_windows=600
    )
    critical = stats.norm.ppf(0.95)
    wanted = stats.norm.sf(critical - effects) + stats.norm.cdf(-critical - effects)
    np.testing.assert_allclose(result.curve, wanted, atol=0.05)
    assert result.mde == 3


@pytest.mark.parametrize(
    ("curve", "mde"),
    [([0, 0, 0, 0.9, 0.5, 0.8], 3), ([1, 1, 0, 0, 1, 1], -1), ([0, 1, 1, 1, 1, 0.7], np.nan)],
)
def test_an_effect_is_detectable_only_if_all_larger_ones_are(curve, mde):
    from panelinfer.batch._ranking import _smallest_detectable

    found = _smallest_detectable(np.arange(-2.0, 4), np.array(curve), 0.8)
    np.testing.assert_equal(found, mde)


def test_candidates_are_ranked():
    rng = np.random.default_rng(1)
    values = rng.standard_normal((80, 1)) + rng.standard_normal((80, 12)) * [3, 0.1, 1, *[0.1] * 9]
    values[:, 3] += 1.3 ** np.arange(80) / 1e3  # Rejects every time, whatever the effect.
    candidates = {"noisy": 0, "drifting": 3, "quiet": [1], "middling": [2], "all": range(4, 12)}
    settings = {"duration": 4, "method": "did", "donors": range(4, 12), "n_windows": 10}
    result = pi.power(pi.Panel(values), treated=candidates, effects=[0.5, 4, 16], **settings)
    assert result.ranking.index.tolist() == ["quiet", "middling", "noisy", "drifting", "all"]
    assert result.ranking["mde"].tolist()[:3] == [0.5, 4, 16]
    assert "no donors" in result.ranking.loc["all", "error"]
    assert result.treated == [1]
    alone = pi.power(pi.Panel(values), treated=2, effects=[0.5, 4, 16], **settings)
    np.testing.assert_array_equal(result.curves["middling"], alone.curve)
    np.testing.assert_array_equal(result.to_frame().loc["middling", "power"], alone.curve)

    copy = pickle.loads(pickle.dumps(result))
    assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(result.to_dict())
    assert "best of 5 sets" in repr(result)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_default_effects_follow_the_noise(panel, scale):
    settings = {"treated": [[0, 1], [2]], "duration": 4, "method": "did", "n_windows": 4}
    plain, scaled = (pi.power(pi.Panel(panel.values * k), **settings) for k in (1, scale))
    assert set(plain.ranking.index) == {"0, 1", "2"}
    assert plain.curve.iloc[1] < 0.8 <= plain.curve.iloc[-1]
    assert scaled.mde == pytest.approx(scale * plain.mde)


def test_real_treatments_stay_out_of_the_windows(panel):
    flags = np.arange(60)[:, None] >= [50, 40, 55, *[99] * 9]
    settings = {"treated": 0, "duration": 5, "effects": [1], "n_windows": 3}
    marked = pi.power(pi.Panel(panel.values, treatment=flags), **settings)
    by_hand = pi.power(panel, end=49, donors=range(2, 12), **settings)
    pd.testing.assert_frame_equal(marked.pvalues, by_hand.pvalues)


def test_every_window_is_long_enough_to_reject(panel):
    result = pi.power(panel, treated=0, duration=1, effects=[99], level=0.98, method="did")
    assert result.pvalues.index[0] == 49
    assert result.curve[99] == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"duration": 59}, "needs 61 periods"),
        ({"level": 0.99}, "needs 100 periods"),
        ({"effects": [0]}, "other than 0"),
        ({"effects": [np.nan]}, "finite"),
        ({"effects": [-5], "relative": True}, "shares"),
        ({"min_pre": 58}, "min_pre must be at most 55"),
        ({"target": 0.05}, "target is a power"),
        ({"treated": [[0, 1], [0, 1]]}, "more than once"),
        ({"treated": {}}, "at least one"),
        ({"treated": range(12)}, "no donors"),
    ],
)
def test_bad_arguments_are_named(panel, settings, message):
    with pytest.raises(pi.InputError, match=message):
        pi.power(panel, **{"treated": 0, "duration": 5, "effects": [1]} | settings)


def test_held_out_figures_come_from_windows_that_played_no_part_in_the_choice():
    values, sets = factor_values(70, 10), [[unit] for unit in range(6)]
    plan = {"treated": sets, "duration": 3, "effects": [1, 2, 4], "method": "did"}
    whole = pi.power(pi.Panel(values), **plan, min_pre=48)
    earlier = pi.power(pi.Panel(values[:59]), **plan, min_pre=48)
    later = pi.power(pi.Panel(values), **plan, min_pre=59)
    assert whole.held_out.index.equals(earlier.ranking.index)
    assert len(later.pvalues) == 9
    pd.testing.assert_frame_equal(whole.held_out_curves, 0.9 * later.curves[earlier.ranking.index])
    rates = later.ranking["false_positive_rate"][earlier.ranking.index]
    pd.testing.assert_series_equal(whole.held_out["false_positive_rate"], rates)
    assert pi.power(pi.Panel(values), **plan, n_windows=1).held_out is None


@pytest.mark.parametrize("method", [{}, {"method": "sc"}], ids=["default", "pinned"])
@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
def test_a_plan_for_analyze_foretells_its_p_values(method):
    values = factor_values(30, 24)
    plan = pi.power(
        pi.Panel(values),
        treated=3,
        duration=4,
        effects=[1, 5],
        test="analyze",
        n_windows=1,
        **method,
    )
    for effect, planned in plan.pvalues.iloc[0].items():
        lifted = values.copy()
        lifted[26:, 3] += effect
        found = pi.analyze(pi.Panel(lifted), treated=3, start=26, **method)
        # The plan's placebos are shared, so they see the candidate's outcomes as they were.
        assert planned == pytest.approx(found.interval.pvalue, abs=2.01 / 24)
    assert plan.method == found.fit.estimator.traits.name


@pytest.mark.parametrize(("n_later", "promised"), [(1, 1 / 2), (3, 3 / 4), (9, 8 / 10)])
def test_promised_power_is_the_chance_of_detection_in_one_more_window(n_later, promised):
    from panelinfer.batch._ranking import Trials

    # Each window detects the effects above its own threshold, which is uniform.
    effects, thresholds = np.linspace(0, 1, 201), np.random.default_rng(0).random((2000, n_later))
    pvalues = (effects < thresholds[..., None]).astype(float)
    trials = Trials(pd.RangeIndex(2000), effects, pvalues, thresholds[..., None], {}, 0.9, 0.8)
    found = trials.promises(slice(None))[0]
    assert found["power"].mean() == pytest.approx(promised, abs=0.005)
    assert found["mde"].mean() == pytest.approx(promised, abs=0.02)


def test_a_plan_for_analyze_does_not_depend_on_the_rivals():
    values = factor_values(30, 24) * np.geomspace(0.02, 20, 24)
    plan = {"duration": 3, "effects": np.geomspace(0.01, 9, 20), "test": "analyze", "n_windows": 2}
    alone = pi.power(pi.Panel(values), treated=0, **plan)
    among = pi.power(pi.Panel(values), treated=[[k] for k in (0, *range(14, 24))], **plan)
    np.testing.assert_array_equal(among.curves["0"], alone.curve)


def test_the_summary_says_what_to_plan_on(panel):
    from panelinfer.report import summarise, to_text

    plan = pi.power(panel, treated=[[0], [1], [2, 3]], duration=3, method="did")
    best = plan.held_out.iloc[0]
    promised = f"{best['mde']:g} with {best['power']:.0%} power"
    assert f"{best.name}: {promised}" in repr(plan)
    assert f"detects {promised}" in " ".join(to_text(summarise(plan, [])).split())


@pytest.mark.once
def test_planned_power_is_realised_on_real_panels(monkeypatch):
    reference_path("data")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    planning = importlib.import_module("benchmarks.placebos.planning")
    found = [planning.best_of_16(name, "conformal", 3) for name in planning.PANELS]
    means = pd.concat(found).groupby(level=0).mean()
    excess = means["planned"] - means["realised"]
    assert abs(excess.filter(like="held out")).max() <= 0.07
    assert excess.filter(like="all windows").min() > 0.07


def test_a_drift_the_way_of_the_effect_is_not_counted_on():
    values = 0.1 * np.random.default_rng(0).standard_normal((60, 24))
    values[:, 0] += 0.02 * np.arange(60)
    sizes = np.geomspace(0.01, 10, 60)
    plan = {"treated": 0, "duration": 2, "method": "did", "test": "analyze", "n_windows": 10}
    up, down = (pi.power(pi.Panel(values), effects=k * sizes, **plan) for k in (1, -1))
    assert up.mde < -down.mde / 2
    assert up.held_out["mde"].iloc[0] > -0.8 * down.held_out["mde"].iloc[0]
