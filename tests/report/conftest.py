import pandas as pd
import pytest

import panelinfer as pi
from support import factor_values


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    return Figure(figsize=(7.2, 4)).add_subplot()


@pytest.fixture(scope="session")
def prop99():
    return pi.fit(pi.datasets.prop99(), treated="California", start=1989)


@pytest.fixture(scope="session")
def awkward():
    """A panel whose labels mean something to HTML, TeX, matplotlib, terminals or spreadsheets."""
    names = [
        "<b>x</b>",
        "$a$",
        "=1+1",
        r"$\bad$",
        "_hidden",
        "</title><script>1</script>",
        '"a\x1b[2J',
    ]
    values = factor_values(24, len(names))
    values[:, 0] = values[:, 1:].mean(axis=1) + 0.1 * values[:, 0]
    return pi.Panel(values, names, pd.date_range("2024-01-01", periods=24))
