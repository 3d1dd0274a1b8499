"""Dzemski and Okui (2018), Tables 1 to 4 and B.1: confidence sets for group membership."""

from functools import cache
from typing import Any

import numpy as np

import panelinfer as pi
from panelinfer import simulate

from .tables import Figures, Row, Table, published_rows, real_panel, records

# The paper says 0.66 and calls it one sigma; its counts are those of 0.68.
_ONE_SIGMA = 0.68


def known_groups(study: simulate.GroupStudy) -> pi.GroupFit:
    return pi.GroupFit.from_coefficients(study.panel, time_effects=study.time_effects)


def _three_groups(
    rng: np.random.Generator, *, group: int, short_panel: bool, **design: Any
) -> Figures:
    groups = known_groups(simulate.three_groups(group=group, **design, seed=rng))
    figures = {}
    for method in ("sns", "max", "qlr") if short_panel else ("max", "qlr"):
        sets = pi.membership_set(groups, method=method, short_panel=short_panel, as_published=True)
        included = sets.included.to_numpy()
        figures[f"{method} coverage"] = included[:, group].all()
        figures[f"{method} cardinality"] = included.sum() / len(included)
    return figures


def _selection(rng: np.random.Generator, *, noise: float, n_periods: int, **design: Any) -> Figures:
    study = simulate.two_groups(group=0, noise=noise, n_periods=n_periods, **design, seed=rng)
    groups, noisy = known_groups(study), np.isclose(study.noise.to_numpy(), noise * n_periods**0.5)
    figures = {}
    for selection, suffix in ((0, ""), (0.01, " with selection")):
        sets = pi.membership_set(groups, method="sns", selection=selection, as_published=True)
        included = sets.included.to_numpy()
        figures["coverage" + suffix] = included[:, 0].all()
        figures["power" + suffix] = (np.sum(included[noisy].sum(axis=1) == 1), noisy.sum())
    return figures | {"share tested": sets.n_tested / len(noisy)}


@cache
def _democracy() -> pi.GroupFit:
    covariates = ("lag_democracy", "lag_log_income")
    return pi.fit_groups(real_panel("democracy", "country", "year", "democracy", *covariates), 4)


def _set_sizes(rng: np.random.Generator, *, method: str) -> Figures:
    sets = pi.membership_set(_democracy(), level=_ONE_SIGMA, method=method, as_published=True)
    return {f"sets of {size}": count for size, count in sets.counts.items()}


def _separated(rng: np.random.Generator) -> Figures:
    fit = _democracy()
    included = pi.membership_set(fit, level=_ONE_SIGMA, as_published=True).included
    # Groups are numbered by rising democracy.
    ours = {
        (country, name, str(int(not included.loc[country, opposite])))
        for name, group, opposite in (("low", 0, 3), ("high", 3, 0))
        for country in fit.groups.index[fit.groups == group]
    }
    theirs = {tuple(record.values()) for record in records("do-4")}
    return _count(ours) | {"countries listed otherwise": len({entry[0] for entry in ours ^ theirs})}


def _count(entries: set[tuple[str, ...]]) -> dict[str, int]:
    counts = {}
    for name in ("low", "high"):
        stars = [separated == "1" for _, group, separated in entries if group == name]
        counts |= {f"{name} democracy": len(stars), f"{name} and separated": sum(stars)}
    return counts


def _countries() -> Row:
    counts = _count({tuple(record.values()) for record in records("do-4")})
    targets = {figure: str(count) for figure, count in counts.items()}
    return Row("method=max", _separated, targets | {"countries listed otherwise": "0"})


TABLES = [
    Table(
        "do-1",
        "joint 90% membership sets for three groups",
        runs=1000,
        rows=published_rows("do-1", 3, _three_groups, short_panel=True),
        quick={"group=[01] noise=0.25 n_periods=10": 200},
    ),
    Table(
        "do-2",
        "joint 90% membership sets with and without unit selection",
        runs=1000,
        rows=published_rows("do-2", 3, _selection),
        quick={"noisy_share=0.25 n_periods=20": 200},
    ),
    Table(
        "do-3",
        "sizes of the membership sets in the democracy panel",
        runs=1,
        rows=published_rows("do-3", 1, _set_sizes),
        quick={"": 1},
    ),
    Table(
        "do-4",
        "countries separated from the opposite group in the democracy panel",
        runs=1,
        rows=[_countries()],
        quick={"": 1},
    ),
    Table(
        "do-b1",
        "joint 90% membership sets without the short-panel adjustment",
        runs=1000,
        rows=published_rows("do-b1", 3, _three_groups, short_panel=False),
        quick={"group=0 noise=0.5 n_periods=10": 200},
    ),
]
