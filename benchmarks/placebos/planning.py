"""Whether the power that is planned for the best 3 of 16 candidates is realised later."""

import warnings

import numpy as np
import pandas as pd

import panelinfer as pi

from .panels import UNTREATED, untreated_values

# The panels that are long enough to plan on their first 70% and go on from there.
PANELS = [
    f"untreated/{name}" for name in ("imports", "unemp", "walmart", "wines", "vpn", "power_price")
]
N_CANDIDATES, N_BEST = 16, 3


def planned_and_realised(name: str, test: str, n_runs: int) -> pd.DataFrame:
    """Mean power of the winners, planned and realised, for each way of choosing them.

    It is against the effect at which all candidates' mean power is nearest to 0.6, and against each
    winner's own smallest detectable effect, for which the target is what was promised.
    """
    values, duration, rows = untreated_values(name), UNTREATED[name][0], []
    split = round(0.7 * len(values))
    for run in range(n_runs):
        rng = np.random.default_rng(run)
        sets = {
            k: rng.choice(values.shape[1], 1 + run % 3, replace=False).tolist()
            for k in range(N_CANDIDATES)
        }
        plan = {"treated": sets, "duration": duration, "test": test}
        with warnings.catch_warnings(), pi.options(threads=1):
            warnings.simplefilter("ignore", pi.PanelInferWarning)
            early = pi.power(pi.Panel(values[:split]), **plan)
            later = pi.power(
                pi.Panel(values), **plan, effects=early.curves.index, min_pre=split
            ).curves
        choices = {
            "all windows": (early.ranking, early.curves),
            "held out": (early.held_out, early.held_out_curves),
        }
        for choice, (ranking, curves) in choices.items():
            best = ranking.index[:N_BEST]
            common = (curves.mean(axis=1) - 0.6).abs().idxmin()
            rows.append(
                (
                    f"{choice}, one effect for all",
                    curves.loc[common, best].mean(),
                    later.loc[common, best].mean(),
                )
            )
            for candidate, effect in ranking.loc[best, "mde"].dropna().items():
                rows.append(
                    (f"{choice}, own smallest effect", early.target, later.loc[effect, candidate])
                )
    return pd.DataFrame(rows, columns=["choice", "planned", "realised"]).groupby("choice").mean()
