import pytest

import panelinfer as pi
from support import real_panel, study

NEIGHBOURS = ["Japan", "Korea", "United States", "Singapore", "Philippines", "Indonesia"]
NEIGHBOURS += ["Malaysia", "Thailand", "Taiwan", "China"]


@pytest.fixture
def hong_kong():
    """Fits Hong Kong's "economic" or "political" integration (Hsiao, Ching and Wan 2012)."""

    def fit(event, method):
        if event == "economic":
            return study("hong_kong", method)
        periods = {"start": "1997Q3", "end": "2003Q4"}
        panel = real_panel("hong_kong")
        return pi.fit(panel, treated="Hong Kong", donors=NEIGHBOURS, method=method, **periods)

    return fit
