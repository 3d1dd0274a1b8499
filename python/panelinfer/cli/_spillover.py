"""`panelinfer fit` with spillovers."""

from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._checks import check_level
from .._errors import InputError
from .._result import Result
from ..inference import spillover
from ..panel import Panel, locate_units
from ._command import Answer
from ._flags import Flag, Given, lists, one_or_all, values
from ._method import with_weights


def _term(text: str) -> tuple[str, float]:
    unit, _, weight = text.rpartition("=")
    try:
        return (unit, float(weight)) if unit else (text, 1.0)
    except ValueError:
        raise ArgumentTypeError(f"write UNIT or UNIT=NUMBER, not {text!r}") from None


SPILLOVER = [
    values("exposed", "UNIT", "units that the intervention may reach; all use demeaned_sc"),
    lists(
        "structure", "UNIT[=X]", "in place of --exposed, one pattern of effects; repeat it", _term
    ),
    lists("contrasts", "UNIT[=X]", "spillovers: test a weighted sum of effects; repeat it", _term),
    values("values", "X", "--contrasts: what the sums are under the null (default: 0)", float),
]


@dataclass(frozen=True, eq=False, repr=False)
class _ContrastTest(Result):
    by_period: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        return self.by_period.rename_axis("period")

    def _fields(self) -> dict[str, Any]:
        return dict(self.by_period.items())

    def _title(self) -> str:
        return "Test of the contrasts"


def plan_spillover(
    given: Given, read: Callable[[], Panel], offered: Sequence[Flag], study: Mapping[str, Any]
) -> Callable[[], Answer]:
    if given.get("method", "demeaned_sc") != "demeaned_sc":
        raise InputError("spillovers are estimated by demeaned_sc alone; leave out --method")
    estimate = given.bind(spillover, [*offered, *SPILLOVER], **study)
    level, outcome = check_level(given.get("level", 0.9)), given.get("outcome", "")
    contrasts = given.get("contrasts")
    null = one_or_all(given.get("values", [0.0])) if contrasts else 0.0

    def work() -> Answer:
        panel = read()
        structure = _by_unit(panel, given.get("structure"), "structure")
        result = estimate(
            panel,
            structure=structure,
            treated=with_weights(panel, estimate.keywords.get("treated")),
        )
        band = result.band(level=level)
        others: dict[str, Result] = {"band": band}
        if (weights := _by_unit(panel, contrasts, "contrasts")) is not None:
            others["contrasts"] = _ContrastTest(result.test(weights.T, null))
        # The keys that every fit has keep their meaning; the tests here are by period.
        headline = {"att": band.effects.mean(), "effects": band.effects, "pvalue": None}
        headline |= {"weights": {}, "att_by_unit": result.att, "effects_by_unit": result.effects}
        table = result.to_frame().rename_axis("time")
        return Answer(result, others, {"output": table}, headline, outcome)

    return work


def _by_unit(
    panel: Panel, patterns: list[list[tuple[str, float]]] | None, flag: str
) -> pd.DataFrame | None:
    """A row for each unit and a column for each pattern."""
    if patterns is None:
        return None
    table = pd.DataFrame(0.0, panel.units, range(len(patterns)))
    for column, terms in enumerate(patterns):
        units, weights = zip(*terms, strict=True)
        table.iloc[locate_units(panel.units, list(units), flag), column] = weights
    return table
