"""Predictor matching against pysyncon, and the prediction band against scpi-pkg.

The studies' data cannot be redistributed: PANELINFER_REFERENCE_DATA names their folder.
"""

import functools
import json
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import panelinfer as pi

from ..harness import Case, Peer, PythonScript, workload

_PYSYNCON = """
    import pandas as pd
    from pysyncon import Synth

    x, z, synth = pd.DataFrame(predictors), pd.DataFrame(outcomes), Synth()
    matrices = dict(X0=x.iloc[:, 1:], X1=x[0], Z0=z.iloc[:, 1:], Z1=z[0])
"""
_SCPI = """
    import pandas as pd
    from scpi_pkg.scdata import scdata
    from scpi_pkg.scpi import scpi

    np.random.seed(0)
    units, times = [f"u{j:02}" for j in range(values.shape[1])], np.arange(len(values))
    frame = pd.DataFrame(values, times, units).stack().rename_axis(["time", "unit"])
    data = scdata(
        frame.reset_index(name="y"), "unit", "time", "y", times[:n_pre], times[n_pre:], units[0],
        units[1:], constant=True, cointegrated_data=True,
    )
    settings = dict(sims=200, e_method="gaussian", cores=1, verbose=False)
"""


def _study(folder: Path, key: str) -> tuple[pd.DataFrame, pi.Panel, dict[str, Any]]:
    """The table, whose first unit is the treated one, its panel, and the published settings."""
    entry = json.loads((folder / "expected/predictors.json").read_text())[key]
    table = pd.read_csv(folder / f"data/{entry['dataset']}.csv")
    columns = {"unit": "unit", "time": "time", "outcome": "outcome"}
    panel = pi.Panel.from_long(table, **columns, covariates=list(table.columns[3:]))
    return table, panel, entry["settings"]


def _matching(folder: Path, name: str, key: str) -> Case:
    table, panel, settings = _study(folder, key)
    predictors, window = settings["predictors"], settings["fit_periods"]
    means = [
        table[table["time"].between(first, last)].groupby("unit")[variable].mean()[panel.units]
        for variable, first, last in predictors
    ]
    data = {"predictors": means, "outcomes": panel.to_frame().loc[slice(*window)]}
    script = PythonScript(
        ["pysyncon==1.7.0"], data, _PYSYNCON, "synth.fit(**matrices)", "synth.loss_V"
    )

    def run() -> pi.Fit:
        method = pi.PredictorMatching(predictors, fit_periods=window)
        return pi.fit(panel, treated=settings["treated"], start=settings["start"], method=method)

    peer = Peer("pysyncon", script, lambda fit, loss: fit.details["mspe"] <= loss[0], 1000)
    return Case(f"Predictor matching, {name}, at a loss no higher", run, [peer])


def _band(folder: Path) -> Case:
    _, panel, settings = _study(folder, "interval/germany/intercept/cointegrated")
    study = {"treated": settings["treated"], "start": settings["start"], "method": "demeaned_sc"}
    fit = functools.partial(pi.fit, panel, **study)
    script = PythonScript(
        ["scpi-pkg==4.0.0", "pandas<3"],
        {"values": panel.values, "n_pre": fit().sample.n_pre},
        _SCPI,
        "scpi(data, w_constr={'name': 'simplex'}, **settings)",
        "result.CI_all_gaussian.iloc[:, :2].to_numpy().T",
    )

    def agrees(band: pi.Band, theirs: np.ndarray) -> bool:
        # The draws differ, and a quantile of 200 is rough.
        ours = (fit().observed.loc[band.effects.index].to_numpy() - [band.upper, band.lower]).T
        errors = abs(ours - theirs.reshape(2, -1).T) / np.diff(ours)
        return bool(errors.max() < 0.15)

    def run() -> pi.Band:
        with warnings.catch_warnings(action="ignore", category=pi.InferenceWarning):
            return pi.prediction_band(fit(), cointegrated=True, n_draws=200)

    return Case("Prediction band, 200 draws, Germany", run, [Peer("scpi-pkg", script, agrees, 200)])


@workload
def predictors() -> Iterator[Case]:
    if not (folder := os.environ.get("PANELINFER_REFERENCE_DATA")):
        print("predictors: left out, since PANELINFER_REFERENCE_DATA is not set", file=sys.stderr)
        return
    yield _matching(Path(folder), "Proposition 99", "nested/prop99")
    yield _matching(Path(folder), "Basque Country", "nested/basque")
    yield _band(Path(folder))
