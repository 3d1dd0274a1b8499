"""Reference data and simulated panels for the tests."""

import functools
import json
import os
from pathlib import Path

import numpy as np
import pytest

import panelinfer as pi

STUDIES = {
    "prop99": ("California", 1989),
    "hong_kong": ("Hong Kong", "2004Q1"),
    "rhode_island": ("Rhode Island", 2004),
    "sweden_carbon_tax": ("Sweden", 1990),
    "china_watches": ("watches", 201301),
    "basque": ("Basque Country (Pais Vasco)", 1975),
    "germany": ("West Germany", 1990),
    "prop99_51": ("CA", 1989),
}
# Real panels in which nothing happened.
UNTREATED = [
    *("penn", "cps_wage", "germany", "basque", "prop99", "hk_growth"),
    *("imports", "unemp", "walmart", "wines", "vpn", "power_price"),
]


def reference_path(name):
    """A file of the reference data, such as "data/prop99.csv". Skips the test if it is absent."""
    folder = os.environ.get("PANELINFER_REFERENCE_DATA")
    if not folder:
        pytest.skip("set PANELINFER_REFERENCE_DATA to the folder that holds data/ and expected/")
    return Path(folder) / name


@functools.cache
def expected(name="counterfactuals"):
    return json.loads(reference_path(f"expected/{name}.json").read_text())


@functools.cache
def real_panel(name):
    path = reference_path(f"data/{name}.csv")
    return pi.read_panel(path, unit="unit", time="time", outcome="outcome")


@functools.cache
def covariate_panel(name):
    """A real panel with all its further columns as covariates."""
    path = reference_path(f"data/{name}.csv")
    covariates = path.read_text().partition("\n")[0].split(",")[3:]
    return pi.read_panel(path, unit="unit", time="time", outcome="outcome", covariates=covariates)


def study(name, method="sc", **settings):
    """The published study on the panel `name`, fitted by `method`."""
    treated, start = STUDIES[name]
    return pi.fit(real_panel(name), treated=treated, start=start, method=method, **settings)


def factor_values(n_periods, n_units, *, seed=0, trending=False):
    """Three common factors (random walks if trending), loadings N(1, 1) and unit noise."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n_periods, 3))
    if trending:
        factors = factors.cumsum(axis=0)
    return factors @ rng.normal(1, 1, (3, n_units)) + rng.standard_normal((n_periods, n_units))
