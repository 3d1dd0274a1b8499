"""How well a synthetic control matches its predictors."""

import pandas as pd

from .._format import number, number_format
from ..estimators import Fit
from ._summary import Section


def balance_sections(fit: Fit) -> list[Section]:
    """The balance table, if the estimator gives one."""
    details = fit.details
    balance, importances = details.get("balance"), details.get("v")
    if not (isinstance(balance, pd.DataFrame) and isinstance(importances, pd.Series)):
        return []
    # Predictors have units of their own, so each row has its own format.
    rows = [list(map(number_format(row), row)) for row in balance.to_numpy()]
    table = pd.DataFrame(rows, balance.index, balance.columns.str.replace("_", " "))
    table["importance"] = [f"{v:.3f}" if v >= 0.001 or v == 0 else f"{v:.0e}" for v in importances]
    note = "An importance is the weight on a standardised predictor's squared gap."
    if details.get("optimal") is False:
        note += (
            " The search for them ran out of nodes: others may give an MSPE as low as "
            f"{number(details['lower_bound'])}."
        )
    return [Section("Predictor balance", table=table, note=note)]
