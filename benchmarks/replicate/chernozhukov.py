"""Chernozhukov, Wüthrich and Zhu (2021), Tables I.1 to I.4: size of the conformal test."""

from typing import Any

import numpy as np

import panelinfer as pi
from panelinfer import simulate

from .tables import Figures, Table, fit_study, published_rows, rejects


def _size(rng: np.random.Generator, **design: Any) -> Figures:
    study = simulate.weighted_donors(**design, seed=rng)
    return {
        method: rejects(pi.conformal_test(fit_study(study, method)).pvalue, 0.1)
        for method in ("did", "sc", "constrained_lasso")
    }


def _table(number: int, *, trending: bool, autocorrelation: float) -> Table:
    name, factor = f"cwz-i{number}", "trending" if trending else "stationary"
    return Table(
        name,
        f"conformal test at 10%, {factor} factor, autocorrelation {autocorrelation}",
        # The appendix does not state its runs, so this is an assumption.
        runs=5000,
        rows=published_rows(name, 3, _size, trending=trending, autocorrelation=autocorrelation),
        quick={"(sparse|contrast) n_pre=50 n_donors=20": 150},
    )


TABLES = [
    _table(1, trending=False, autocorrelation=0),
    _table(2, trending=False, autocorrelation=0.6),
    _table(3, trending=True, autocorrelation=0),
    _table(4, trending=True, autocorrelation=0.6),
]
