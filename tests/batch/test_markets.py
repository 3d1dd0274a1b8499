import importlib
import itertools
import json
import pickle
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from panelinfer.batch._market_search import most_correlated
from panelinfer.cli import main
from support import expected, factor_values, real_panel, reference_path

UNITS = list("abcdefghijklmn")
VALUES = 50 + factor_values(48, 14) * np.linspace(0.5, 2, 14) + np.arange(14)
PANEL = pi.Panel(VALUES, units=UNITS, times=range(1, 49))
QUICK = {"durations": 3, "sizes": 2, "test": "conformal", "method": "did", "n_windows": 10}


def select(panel=PANEL, **settings):
    return pi.select_markets(panel, **QUICK | settings)


@pytest.fixture(scope="module")
def walkthrough():
    return expected("staggered")["markets/walkthrough"]


def as_published(walkthrough, **changes):
    with pytest.warns(pi.InferenceWarning, match="share periods"):
        return pi.select_markets(
            real_panel("geolift"),
            **walkthrough["settings"] | changes,
            test="conformal",
            n_swaps=0,
            n_candidates=1000,
        ).ranking


def test_geolift_s_candidates_are_among_ours(walkthrough):
    table = real_panel("geolift").to_frame().iloc[:90].drop(columns="honolulu")
    nearest = table.columns.to_numpy()[most_correlated(table.to_numpy(), 5)]
    sets = {
        "|".join(sorted(row[:n])) for row in nearest for n in range(2, 6) if "chicago" in row[:n]
    }
    assert sorted(sets) == walkthrough["values"]["sets"]
    ranking = as_published(
        walkthrough, budget=None, permutations="moving_block", effects=[0.1], durations=10
    )
    assert sets <= set(ranking["markets"].map("|".join))


@pytest.mark.once
def test_figures_equal_geolift_s_walkthrough(walkthrough):
    rows = pd.DataFrame(walkthrough["values"]["rows"])
    wanted = rows.set_index([rows["markets"].map(tuple), "duration"])
    panel = real_panel("geolift")
    # Only the markets of these rows are eligible, since iid permutations are slow.
    others = [unit for unit in panel.units if unit not in set(rows["markets"].sum())]
    iid = as_published(walkthrough, exclude=others).set_index(["markets", "duration"])
    assert iid["investment"].max() <= 100_000
    found = iid.reindex(wanted.index)
    for name in ("mde", "att", "lift", "investment", "share", "correlation"):
        np.testing.assert_allclose(found[name], wanted[name], atol=1e-6 * wanted[name].max())
    np.testing.assert_allclose(found["pvalue"], wanted["p_iid"], atol=0.01)
    blocks = as_published(walkthrough, permutations="moving_block").set_index(
        ["markets", "duration"]
    )
    np.testing.assert_allclose(blocks["pvalue"].reindex(wanted.index), wanted["p_block"], atol=1e-9)
    for (units, duration), imbalance in wanted["imbalance"].items():
        study = {"treated": list(units), "start": panel.times[90 - duration], "end": "2021-03-31"}
        fitted, uniform = (
            pi.fit(panel, **study, method=x).pre_rmse for x in ("demeaned_sc", "did")
        )
        assert fitted / uniform == pytest.approx(imbalance, abs=1e-6)


@pytest.mark.filterwarnings("ignore:the chosen markets were within")
@pytest.mark.parametrize("test", ["conformal", "analyze"])
def test_later_windows_play_no_part_in_the_choice(test):
    settings = {"test": test, "durations": [2, 4], "n_candidates": 8, "n_windows": 6}
    plan = select(**settings)
    windows = plan.windows
    first = windows["start"][windows["held_out"]].min()
    assert windows["end"][~windows["held_out"]].max() < first
    changed = VALUES.copy()
    changed[first - 1 :] += np.random.default_rng(1).normal(0, 3, changed[first - 1 :].shape)
    other = select(pi.Panel(changed, units=UNITS, times=PANEL.times), **settings)
    choices = ["markets", "duration"]
    pd.testing.assert_frame_equal(other.ranking[choices], plan.ranking[choices])
    assert other.n_searched == plan.n_searched
    assert other.ranking["rmse"].min() > plan.ranking["rmse"].min()


@pytest.mark.parametrize("scale", [{}, {"relative": False}, {"log": True}], ids=str)
def test_figures_are_those_of_panels_changed_by_hand(scale):
    plan = select(cost=2, n_candidates=3, **scale)
    best, later = plan.ranking.iloc[0], plan.windows.query("held_out")
    columns, fits = [UNITS.index(unit) for unit in plan.treated], []
    for start, end, _ in later.itertuples(index=False):
        values = VALUES.copy()
        added = plan.mde * (values[start - 1 : end, columns] if plan.relative else np.ones((3, 2)))
        values[start - 1 : end, columns] += added
        lifted = pi.Panel(values, units=UNITS, times=PANEL.times)
        fits.append(pi.fit(lifted, **plan.arguments() | {"start": start, "end": end}))
    pvalues = np.array([pi.conformal_test(fit).pvalue for fit in fits])
    assert plan.curves.loc[plan.mde, 1] == pytest.approx((pvalues <= 0.1).sum() / (len(fits) + 1))
    assert best["pvalue"] == np.median(pvalues)
    assert best["att"] == pytest.approx(np.mean([fit.att for fit in fits]))
    assert best["lift"] == pytest.approx(np.mean([fit.lift for fit in fits]), rel=0.02)
    assert best["investment"] == pytest.approx(2 * added.sum())
    assert best["share"] == pytest.approx(VALUES[:, columns].sum() / VALUES.sum())


def test_swaps_find_a_pair_whose_noise_cancels():
    rng = np.random.default_rng(0)
    values = 100 + rng.standard_normal((60, 16)) * [0.5, 0.5, *[2] * 14]
    values[:, 1] = 200 - values[:, 0]
    values[:, 2:] -= values[:, 2:].mean(axis=1, keepdims=True) - 100
    values += 0.01 * rng.standard_normal(values.shape)
    assert select(pi.Panel(values)).treated == [0, 1]
    assert (0, 1) not in set(select(pi.Panel(values), n_swaps=0).ranking["markets"])


@pytest.mark.filterwarnings("ignore:the chosen markets were within")
@pytest.mark.parametrize("seed", range(6))
def test_every_set_keeps_the_rules(seed):
    rng = np.random.default_rng(seed)
    order, size = rng.permutation(UNITS).tolist(), int(rng.integers(2, 5))
    include, exclude = order[: seed % 3], order[3:6]
    shares = pd.Series(VALUES.sum(axis=0) / VALUES.sum(), UNITS)
    free = [unit for unit in UNITS if unit not in include + exclude]
    totals = [
        shares[[*include, *x]].sum() for x in itertools.combinations(free, size - len(include))
    ]
    # The largest set alone is in the first range, and no correlated set need be.
    bounds = (max(totals), 1) if seed % 2 else tuple(np.quantile(totals, [0.3, 0.7]))
    plan = select(sizes=size, include=include, exclude=exclude, share=bounds, n_candidates=12)
    assert plan.ranking["markets"].is_unique
    assert 1 <= len(plan.ranking) <= 12
    for units in plan.ranking["markets"]:
        assert len(set(units)) == size
        assert set(include) <= set(units) <= set(UNITS) - set(exclude)
        assert bounds[0] - 1e-9 <= shares[list(units)].sum() <= bounds[1] + 1e-9


def test_a_budget_drops_sets_by_the_earlier_windows_and_warns_of_the_later():
    free = select(sizes=[1, 4])
    budget = free.ranking["investment"].median()
    noisy = VALUES.copy()
    noisy[-8:] += np.random.default_rng(0).normal(0, 2, (8, 14))
    with pytest.warns(pi.InferenceWarning, match=r"the budget buys [\d.]+%, with \d+% power"):
        plan = select(pi.Panel(noisy), sizes=[1, 4], budget=budget)
    assert 0 < len(plan.ranking) < len(free.ranking)
    assert plan.ranking["investment"].iloc[0] > budget


def test_units_that_are_already_treated_are_not_chosen():
    flags = np.arange(48)[:, None] >= [40, *[99] * 13]
    marked = pi.Panel(VALUES, units=UNITS, treatment=flags)
    assert "a" not in set(select(marked).ranking["markets"].sum())
    with pytest.raises(pi.InputError, match="'a', which is already treated"):
        select(marked, include="a")


def test_an_executor_a_pickle_and_json_keep_the_result():
    plan = select(n_candidates=5)
    with ThreadPoolExecutor(2) as pool:
        pooled = select(n_candidates=5, executor=pool)
    pd.testing.assert_frame_equal(pooled.ranking, plan.ranking)
    copy = pickle.loads(pickle.dumps(plan))
    assert json.dumps(copy.to_dict(), allow_nan=False) == json.dumps(plan.to_dict())


def run(capsys, words):
    assert main([*words, "--json"]) == 0, capsys.readouterr().err
    return json.loads(capsys.readouterr().out)


@pytest.mark.once
@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
@pytest.mark.parametrize(
    "flags",
    [
        "--level 0.8 --seed 3 --log --begin 3 --skip 7..8 40 --exclude-donors b",
        "--test conformal --method did --q inf --include a --donors a c d e f",
    ],
)
def test_the_call_and_the_command_run_the_planned_study(flags, tmp_path, capsys):
    panel = pi.Panel(VALUES, units=[*UNITS[:-1], "it's <n>"], times=range(1, 49))
    panel.to_frame(long=True).to_csv(path := tmp_path / "my sales.csv", index=False)
    line = f"--unit unit --time time --outcome outcome --end 40 --durations 3 --sizes 2 {flags}"
    plan = run(capsys, ["markets", str(path), *line.split(), "--n-windows", "4", "--n-swaps", "0"])
    found, shell = eval(plan["call"]).to_dict(), run(capsys, shlex.split(plan["command"])[1:])
    study = {"treated": plan["treated"], "start": 41, "end": 43}
    if plan["test"] == "analyze":
        study |= {"level": 0.8, "seed": 3, "log": True, "begin": 3, "skip": [7, 8, 40]}
        wanted = pi.analyze(panel, **study, exclude_donors="b").interval
        assert [found["lower"], shell["lower"]] == pytest.approx([wanted.lower] * 2)
    else:
        donors = [unit for unit in "cdef" if unit not in plan["treated"]]
        wanted = pi.conformal_test(pi.fit(panel, **study, method="did", donors=donors), q=np.inf)
        assert [found["statistic"], shell["test"]["statistic"]] == pytest.approx(
            [wanted.statistic] * 2
        )


@pytest.mark.once
@pytest.mark.parametrize(
    ("times", "periods"),
    [
        (range(1960, 2008), "start=2008, end=2010"),
        (
            pd.date_range("2024-01-01", periods=48, freq="7D"),
            "start='2024-12-02', end='2024-12-16'",
        ),
        (pd.period_range("2020-01", periods=48, freq="M"), "start='2024-01', end='2024-03'"),
        ([100 * y + m for y in range(2020, 2024) for m in range(1, 13)], "start=START, end=END"),
        ([f"wave {k}" for k in range(48)], "start=START, end=END"),
    ],
)
def test_the_call_names_the_next_periods_only_if_they_are_clear(times, periods):
    plan = select(pi.Panel(VALUES, times=times), n_swaps=0, n_candidates=2)
    assert periods in plan.call(2)
    assert ("start" in plan.arguments()) == ("START" not in periods)


def test_an_estimator_without_a_name_has_a_call_but_no_command():
    method = pi.ConstrainedLasso(radius=2)
    plan = select(method=method, n_swaps=0, n_candidates=1, n_windows=2, effects=[0.5])
    assert "method=method" in plan.call()
    assert (plan.arguments()["method"], plan.command(), plan.power) == (method, None, 0.5)
    assert "too few later windows to vouch for 80%" in " ".join(repr(plan).split())


@pytest.mark.once
@pytest.mark.parametrize("effects", [None, [1e-9]], ids=["detected", "undetected"])
def test_the_report_keeps_labels_as_text(effects, tmp_path):
    panel = pi.Panel(VALUES, units=["<script>$a$", *UNITS[1:]])
    plan = select(panel, include="<script>$a$", effects=effects, durations=[2, 3])
    pi.write_report(tmp_path / "plan.html", plan)
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert "<script>" not in page
    assert "Treat &lt;script&gt;$a$" in page
    assert page.count("<figure>") == 2
    assert ("None of the effects tried" in page) == (effects is not None)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"include": ["a", "z"]}, "include: there is no unit 'z'"),
        ({"exclude": "z"}, "exclude: there is no unit 'z'"),
        ({"include": "a", "exclude": ["b", "a"]}, "'a' is in both include and exclude"),
        ({"include": list("abc"), "sizes": [2, 4]}, "include has 3 units.* a set of 2"),
        ({"exclude": UNITS[1:]}, "only 1 unit may be treated"),
        ({"share": (0.5, 1)}, r"no set of 2 markets.* run from 0\.1\d+ to 0\.1"),
        ({"share": (10, 20)}, "share must be a lower and an upper bound"),
        ({"share": 0.2}, "share must be a lower and an upper bound"),
        ({"budget": 0.01}, "budget of 0.01000; the cheapest needs"),
        ({"budget": 9, "effects": [1e-9]}, "no set detects any"),
        ({"budget": -1}, "budget must be above 0"),
        ({"cost": 0}, "cost must be above 0"),
        ({"sizes": []}, "sizes is empty"),
        ({"sizes": [1.5]}, "sizes must be an integer"),
        ({"sizes": 14}, "no donors"),
        ({"durations": [3, 47]}, "needs 49 periods.*lower `durations=`"),
        ({"test": "analyze", "sizes": 6}, "8 donors are too few"),
        ({"test": "analyze", "permutations": "iid"}, "`permutations=` applies to"),
        ({"panel": pi.Panel(VALUES - 52, units=UNITS)}, "positive total, which 'a' lacks"),
        ({"panel": pi.Panel(VALUES - 52), "relative": False, "share": (0, 0.5)}, "0 or more"),
        ({"panel": VALUES}, "panel must be a Panel"),
    ],
)
def test_bad_input_is_named(settings, message):
    with pytest.raises(pi.InputError, match=message):
        select(**settings)


def test_a_size_with_no_feasible_set_is_named():
    with pytest.warns(pi.DataWarning, match="no set of 1 markets"):
        assert len(select(sizes=[1, 2], share=(0.1, 1)).treated) == 2


@pytest.mark.once
def test_chosen_markets_keep_their_promise_and_beat_random_sets(monkeypatch):
    reference_path("data")
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    planning = importlib.import_module("benchmarks.placebos.planning")
    panels = ["untreated/vpn", "untreated/power_price"]
    found = pd.concat(planning.chosen_markets(name, "analyze", 1) for name in panels).mean()
    assert found["realised"] >= found["planned"] - 0.07
    assert found["realised"] > found["random_sets"]
