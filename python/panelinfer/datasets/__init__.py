"""Example data."""

from importlib import resources

import pandas as pd

from ..panel import Panel

__all__ = ["prop99"]


def prop99() -> Panel:
    """Cigarette sales in packs per head in 39 US states, 1970 to 2000.

    California's Proposition 99 took effect in 1989. The data are those of Abadie, Diamond and
    Hainmueller (2010), as distributed under the BSD licence with the package synthdid-py.
    """
    with resources.files(__package__).joinpath("prop99.csv").open("rb") as file:
        table = pd.read_csv(file, sep=";")
    return Panel.from_long(table, unit="State", time="Year", outcome="PacksPerCapita")
