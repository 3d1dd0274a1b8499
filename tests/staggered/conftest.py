import numpy as np
import pytest

import panelinfer as pi
from support import factor_values


@pytest.fixture
def adopting():
    """Makes 16 periods of 20 units, of which the first six adopt in three cohorts and gain 2."""

    def make(change=lambda values, on: None, **settings):
        on = np.zeros((16, 20))
        on[:, :6] = np.arange(16)[:, None] >= [8, 8, 10, 10, 13, 13]
        values = 30 + factor_values(16, 20) + 2 * on
        change(values, on)
        return pi.Panel(values, list("abcdefghijklmnopqrst"), treatment=on, **settings)

    return make
