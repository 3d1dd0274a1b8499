"""Whether planned power is realised later: for the best 3 of 16 sets, and for chosen markets."""

import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

import panelinfer as pi

from .panels import HELD_OUT, UNTREATED, untreated_values

# The panels that are long enough to plan on their first 70% and go on from there. The last two
# played no part in choosing how power is promised.
PANELS = [
    *(f"untreated/{x}" for x in ("imports", "unemp", "walmart", "wines", "vpn", "power_price")),
    *("kansas", "geolift"),
]
N_CANDIDATES, N_BEST, N_LATER = 16, 3, 10


def best_of_16(name: str, test: str, n_runs: int) -> pd.DataFrame:
    """Mean power of the winners, planned and realised, for each way of choosing them.

    It is against the effect at which all candidates' mean power is nearest to 0.6, and against each
    winner's own smallest detectable effect, with the power that is promised for that.
    """
    values, duration, rows = untreated_values(name), (UNTREATED | HELD_OUT)[name][0], []
    split = round(0.7 * len(values))
    for run in range(n_runs):
        rng = np.random.default_rng([run, 1])
        sets = {
            k: rng.choice(values.shape[1], 1 + run % 3, replace=False).tolist()
            for k in range(N_CANDIDATES)
        }
        plan = {"treated": sets, "duration": duration, "test": test}
        with _quietly():
            early = pi.power(pi.Panel(values[:split]), **plan)
            plan |= {"effects": early.curves.index, "min_pre": split, "n_windows": N_LATER}
            later = pi.power(pi.Panel(values), **plan).curves
        choices = {
            "all windows": (early.ranking, early.curves),
            "held out": (early.held_out, early.held_out_curves),
        }
        for choice, (ranking, curves) in choices.items():
            common = (curves.mean(axis=1) - 0.6).abs().idxmin()
            for candidate, figures in ranking.iloc[:N_BEST].iterrows():
                powers = curves.loc[common, candidate], later.loc[common, candidate]
                rows.append((f"{test}, {choice}, one effect for all", *powers))
                if not np.isnan(own := figures["mde"]):
                    powers = figures.get("power", early.target), later.loc[own, candidate]
                    rows.append((f"{test}, {choice}, own mde", *powers))
    return pd.DataFrame(rows, columns=["choice", "planned", "realised"]).groupby("choice").mean()


def chosen_markets(name: str, test: str, n_runs: int) -> pd.DataFrame:
    """The power promised for the best markets, that realised later, and that of random sets.

    The runs differ in the size of the sets, the share of the periods that the plan sees, and the
    third of the units that is barred. The random sets get the same effect as the chosen ones.
    """
    values, duration, rows = untreated_values(name), (UNTREATED | HELD_OUT)[name][0], []
    plan = {"test": test, "relative": bool(values.min() > 0)}
    for run in range(n_runs):
        rng, size = np.random.default_rng([run, 2]), 2 + run % 2
        split = round((0.7, 0.6, 0.8)[run % 3] * len(values))
        barred, allowed = np.split(rng.permutation(values.shape[1]), [values.shape[1] // 3])
        with _quietly():
            found = pi.select_markets(
                pi.Panel(values[:split]), durations=duration, sizes=size, exclude=barred, **plan
            )
            best = found.ranking.iloc[:N_BEST].dropna(subset="mde")
            if best.empty:
                continue
            rivals = {-k: rng.choice(allowed, size, replace=False) for k in range(N_CANDIDATES)}
            later = pi.power(
                pi.Panel(values),
                treated=best["markets"].map(list).to_dict() | rivals,
                duration=duration,
                effects=best["mde"],
                min_pre=split,
                n_windows=N_LATER,
                **plan,
            ).curves
        for rank, effect in best["mde"].items():
            powers = later.loc[effect, rank], later.loc[effect, list(rivals)].mean()
            rows.append((test, best.loc[rank, "power"], *powers, later.loc[0.0, rank]))
    columns = ["test", "planned", "realised", "random_sets", "false_positives"]
    return pd.DataFrame(rows, columns=columns).groupby("test").mean()


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(), pi.options(threads=1):
        warnings.simplefilter("ignore", pi.PanelInferWarning)
        yield


# For each table: the study, and its arguments after the panel's name.
STUDIES: dict[str, list[tuple[Any, ...]]] = {
    "planning": [(best_of_16, "conformal", 18), (best_of_16, "analyze", 6)],
    "markets": [(chosen_markets, "conformal", 6), (chosen_markets, "analyze", 6)],
}


def by_panel(table: str, pool: Executor) -> pd.DataFrame:
    """The figures of a table's studies, by row and panel."""
    futures = [
        (name, pool.submit(study, name, *arguments))
        for study, *arguments in STUDIES[table]
        for name in PANELS
    ]
    found = pd.concat([each.result() for _, each in futures], keys=[name for name, _ in futures])
    return found.swaplevel().sort_index()
