"""Every public size and count has the limit that docs/limits.md states."""

import functools
import inspect
import io
import itertools
import math
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelinfer as pi
from panelinfer import datasets, kernels, simulate
from panelinfer._result import Result
from panelinfer.cli._main import COMMANDS
from platforms import linux_only
from support import factor_values

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::panelinfer.PanelInferWarning")]

PAGE = (Path(__file__).parents[1] / "docs" / "limits.md").read_text(encoding="utf-8")
PANEL = pi.Panel(20 + factor_values(40, 14))
STUDY = {"treated": 0, "start": 30}
# Records that the library fills in, and hooks that it calls.
NOT_FOR_CALLING = re.compile(r"(Check|Sample|Traits)\b|\w+\.period_sets")


def stated(section):
    """(function, argument, the rest of its row) for each pair in the section's table."""
    text = PAGE.partition(f"## {section}\n")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:-1] for line in text.splitlines() if line.startswith("| `")]
    return [
        pytest.param(name, argument, rest, id=f"{name}-{argument}")
        for arguments, names, *rest in rows
        for name, argument in itertools.product(
            *(re.findall("`(.+?)`", cell) for cell in (names, arguments))
        )
    ]


FIXED, CEILINGS = stated("Fixed limits"), stated("Ceilings")
BY_SIZE = stated("Limits that the data set") + stated("Simulated panels")
STATED = {each.values[:2] for each in FIXED + CEILINGS + BY_SIZE}


def public_callables():
    for module in (pi, kernels, simulate, datasets):
        prefix = "" if module is pi else module.__name__.removeprefix("panelinfer.") + "."
        for name in module.__all__:
            found = getattr(module, name)
            if inspect.isclass(found):
                for method, function in inspect.getmembers(found, inspect.isroutine):
                    if method[0] != "_" and hasattr(function, "__code__"):
                        yield f"{prefix}{name}.{method}", function
                if issubclass(found, Result | BaseException):
                    continue
            if callable(found):
                yield prefix + name, found


PUBLIC = {name: each for name, each in public_callables() if not NOT_FOR_CALLING.match(name)}


def takes_integer(parameter):
    # NumPy 1 spells out ArrayLike, with the int that it holds.
    text = str(parameter.annotation)
    return re.search(r"\bint\b", text) and "_SupportsArray" not in text


def test_every_public_integer_has_a_stated_limit():
    integers = {
        (name, argument)
        for name, function in PUBLIC.items()
        for argument, parameter in inspect.signature(function).parameters.items()
        if takes_integer(parameter) and not argument.endswith("seed")
    }
    assert integers == STATED


def test_every_integer_flag_sets_an_argument_with_a_stated_limit():
    renamed = {"hac_lags": "lags", "placebo_in_time": "periods"}
    flags = {f.name for each in COMMANDS for f in each.all_flags if f.parsing.get("type") is int}
    assert {renamed.get(name, name) for name in flags} - {a for _, a in STATED} == {"seed"}


def fitted(n_pre=30, n_post=10, n_units=8, *, method="did", treated=0):
    panel = pi.Panel(20 + factor_values(n_pre + n_post, n_units))
    return pi.fit(panel, treated=treated, start=n_pre, method=method)


MARKETS = {"durations": 2, "sizes": 1, "n_windows": 2, "n_swaps": 0, "method": "did"}
STAGGERED = {"treated": [0, 1, 2], "start": [30, 30, 32], "n_draws": 2}


@functools.cache
def markets():
    return pi.select_markets(PANEL, **MARKETS)


def call(name, **given):
    """The public function, or a fit with the estimator, on small data."""
    function, x = PUBLIC[name], PANEL.values
    long = PANEL.to_frame(long=True)
    special = {
        "options": lambda: function(**given).__enter__(),
        "fit_groups": lambda: function(pi.Panel(factor_values(3, 200)), **{"n_groups": 2} | given),
        "fit_many": lambda: function(PANEL, **STUDY, **given),
        "fit_staggered": lambda: function(PANEL, **STAGGERED | given),
        "Imputation": lambda: pi.fit_staggered(PANEL, **STAGGERED, method=function(**given)),
        "Staggered.pretrend": lambda: function(pi.fit_staggered(PANEL, **STAGGERED), **given),
        "power": lambda: function(PANEL, **{"treated": 0, "duration": 3, "effects": 1} | given),
        "select_markets": lambda: function(PANEL, **MARKETS | given),
        "read_panel": lambda: function(io.StringIO(PANEL.to_frame().to_csv()), **given),
        "Panel.from_wide": lambda: function(PANEL.to_frame(), **given),
        "Panel.from_long": lambda: function(long, **{k: k for k in long}, **given),
        "kernels.block_pvalue": lambda: function(x[:, 0], **given),
        "kernels.forward_select": lambda: function(x[:, 1:], x[:, 0], **given),
        "simulate.calibrated": lambda: function(
            PANEL, **STUDY, weights=pd.Series(0.1, range(1, 11)), **given
        ),
    }
    if name in special:
        return special[name]()
    if name.startswith("Markets."):
        return function(markets(), **given)
    if name.startswith("simulate."):
        return function(**given)
    if inspect.isclass(function):
        settings = {"criterion": "leave_h_out"} if "horizon" in given else {}
        settings |= {"predictors": ["outcome"]} if name == "PredictorMatching" else {}
        return pi.fit(PANEL, **STUDY, method=function(**settings, **given))
    return function(fitted(method="sdid" if name == "sdid_att" else "sc"), **given)


@pytest.mark.parametrize(("name", "argument", "row"), FIXED)
def test_a_fixed_limit_is_the_one_stated(name, argument, row):
    limit = int(row[0].replace(",", ""))
    with pytest.raises(pi.InputError, match=f"{argument} must be at most {limit}, not"):
        call(name, **{argument: limit + 1})


@pytest.mark.parametrize(("name", "argument", "row"), BY_SIZE)
def test_a_size_beyond_the_data_or_the_memory_is_refused(name, argument, row):
    for size in (10**9, 2**62, 10**30):
        with pytest.raises(pi.InputError):
            call(name, **{argument: size})


@pytest.mark.parametrize(("name", "argument", "row"), CEILINGS)
def test_a_ceiling_costs_nothing(name, argument, row):
    call(name, **{argument: 2**62})
    with pytest.raises(pi.InputError, match=f"{argument} must be at most"):
        call(name, **{argument: 2**62 + 1})


def several(method="did"):
    return fitted(30, 16, 200, treated=[0, 1, 2, 3], method=method)


@pytest.mark.parametrize(
    ("work", "most"),
    [
        (lambda n: pi.running_att(fitted(), n_draws=n), 10**7),
        (lambda n: pi.prediction_band(fitted(30, 100, method="sc"), n_draws=n), 200_000),
        (lambda n: pi.placebo_att(several(), n_draws=n), 10**6),
        (lambda n: pi.placebo_band(several(), n_draws=n), 10**6),
        (lambda n: pi.placebo_in_space(several(), n_draws=n), 10**6),
        (lambda n: pi.sdid_att(several("sdid"), n_draws=n), 10**6),
        (lambda n: pi.backtest(fitted(90, 6, 200, treated=range(4)), n_placebos=n), 500_000),
        (lambda n: pi.fit_staggered(PANEL, **STAGGERED | {"n_draws": n}), 20_000_000 // 54),
        (lambda n: pi.crossfit_att(fitted(9990, 10), folds=n), 5000),
        (lambda n: pi.subsampling_att(fitted(30, 10**5), ar_order=n), 500),
        (lambda n: fitted(99_990, 10, 2, method=pi.Autoregression(lags=n)), 500),
        (lambda n: fitted(99_990, 10, 3, method=pi.FactorAugmented(lags=n, n_factors=1)), 250),
        (lambda n: call("power", effects=np.arange(n), n_windows=10), 10**6),
    ],
)
def test_a_product_of_sizes_has_its_limit(work, most):
    with pytest.raises(pi.InputError, match=f"must be at most {most:,} with"):
        work(most + 1)


def test_a_count_above_the_number_of_placebos_is_no_product():
    assert pi.placebo_in_space(fitted(treated=[0, 1]), n_draws=10**7).n_draws == math.comb(8, 2) - 1


@pytest.mark.parametrize(
    "work",
    [
        lambda many: pi.fit(PANEL, treated=many, start=30),
        lambda many: pi.fit(PANEL, **STUDY, donors=many),
        lambda many: pi.fit(PANEL, **STUDY, skip=many),
        lambda many: pi.fit_many(PANEL, treated=[0], start=many),
        lambda many: pi.conformal_test(fitted(), effect=many),
        lambda many: call("power", treated=many),
        lambda many: call("power", effects=many),
        lambda many: call("select_markets", sizes=many),
        lambda many: call("fit_groups", n_groups=many),
    ],
)
def test_a_vast_range_is_refused_without_being_listed(work):
    with pytest.raises(pi.InputError):
        work(range(1, 10**15))


def test_a_simulated_panel_has_the_stated_size():
    assert f"{2**28:,}" in PAGE
    with pytest.raises(pi.InputError, match=f"allow {2**28 // 1005 - 5:,} units"):
        simulate.three_groups(n_periods=1000, n_units=10**6)
    with pytest.raises(pi.InputError, match=f"allow {2**28 // 3 // 1005 - 5:,} units"):
        simulate.interactive_effects(n_pre=990, n_post=10, n_donors=10**5)


def peak_bytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


SHAPE = {"n_pre": 190, "n_post": 10, "n_donors": 499}
DESIGNS = [
    *((name, {"n_periods": 200, "n_units": 500}) for name in ("three_groups", "two_groups")),
    *((name, SHAPE) for name in ("common_factors", "interactive_effects", "weak_donors")),
    *(("common_trend", SHAPE | {"shocks": law}) for law in ("normal", "t", "chi2", "mixture")),
    ("spillovers", SHAPE),
    ("factor_forecast", SHAPE | {"moving_average": 0.5}),
    ("weighted_donors", SHAPE | {"autocorrelation": 0.5}),
    ("calibrated", {"n_pre": 9000, "n_post": 1000}),
]


@pytest.mark.parametrize(("name", "settings"), DESIGNS)
def test_a_panel_drawn_in_blocks_is_the_same_and_needs_no_copy(name, settings, monkeypatch):
    whole = call(f"simulate.{name}", **settings).panel
    monkeypatch.setattr("panelinfer.simulate._series._CELLS_AT_ONCE", 1600)
    study, peak = peak_bytes(lambda: call(f"simulate.{name}", **settings))
    assert_allclose(study.panel.values, whole.values, rtol=0, atol=1e-12)
    assert peak < (1.5 + len(whole.covariates)) * whole.values.nbytes


def test_all_permutations_are_counted_in_blocks():
    fit = fitted(6, 18)  # Their periods fill three blocks.
    test = pi.conformal_test(fit, permutations="iid", n_draws=10**8)
    sizes = abs(fit.estimator.residuals(fit.sample))
    # The treated periods' sum is large where that of the others is small.
    others = np.array(list(itertools.combinations(sizes.tolist(), 6))).sum(axis=1)
    assert test.n_draws == len(others)
    assert test.pvalue == (others <= sizes[:6].sum() + 1e-9).mean()


CAPPED = """
import os, resource, signal, time
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
import numpy as np, panelinfer as pi
panel = pi.Panel(np.random.default_rng(0).standard_normal((38, 8)))
fit = pi.fit(panel, treated=0, start=30, method="did")
signal.signal(signal.SIGPROF, signal.default_int_handler)
for work in (
    lambda: pi.subsampling_att(fit, n_draws=10**8),
    lambda: pi.conformal_test(fit, permutations="iid", n_draws=10**8),
    lambda: pi.simulate.three_groups(n_periods=1000, n_units=2**28 // 1005 - 5),
):
    signal.setitimer(signal.ITIMER_PROF, 0.1)
    try:
        work()
    except KeyboardInterrupt:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@linux_only("the cap on address space")
def test_a_call_at_its_limit_starts_within_4_gb_and_hears_ctrl_c():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, check=True)
    # Had the signal waited for the draws, they would fill 800 MB.
    assert [int(kilobytes) < 700_000 for kilobytes in done.stdout.split()] == [True] * 3
