"""One period from its parts in several columns, such as a year and a month."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._result import label_text
from .._units import folded
from ._order import is_declared
from ._spelling import readings

_ROLES = {
    "year": "year yr jahr annee année ano año anno jaar",
    "quarter": "quarter qtr q quartal trimestre kwartaal",
    "month": "month mon mo monat mois mes mês mese maand",
    "week": "week wk woche kw semaine semana settimana",
    "day": "day tag jour dia día giorno dag",
    "hour": "hour hr stunde heure hora ora uur",
    "minute": "minute min",
}
_RANK = {name: rank for rank, names in enumerate(_ROLES.values()) for name in names.split()}
_SPELLINGS = {
    ("year", "quarter"): "{}Q{}",
    ("year", "month"): "{}-{:0>2}",
    ("year", "week"): "{}-W{:0>2}",
    ("year", "month", "day"): "{}-{:0>2}-{:0>2}",
    ("year", "month", "day", "hour"): "{}-{:0>2}-{:0>2} {:0>2}:00",
    ("year", "month", "day", "hour", "minute"): "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}",
    ("date", "hour"): "{} {:0>2}:00",
    ("date", "hour", "minute"): "{} {:0>2}:{:0>2}",
}


def joined_periods(
    names: Sequence[object], parts: Sequence[pd.Index], *, verbatim: bool
) -> pd.Index:
    """A label for each row of `parts`, the columns with these `names`.

    If `verbatim`, as for a pattern of the user's, the parts are only joined by spaces.
    """
    texts = [[_text(label) for label in part.tolist()] for part in parts]
    if verbatim:
        return pd.Index(map(" ".join, zip(*texts, strict=True)), dtype=object)
    roles = [_role(name, column) for name, column in zip(names, texts, strict=True)]
    ranks = [_RANK.get(role, 0 if role == "date" else 2) for role in roles]
    # Where no column is known to be the coarsest, the order given is from coarse to fine.
    order = np.argsort(ranks, kind="stable") if 0 in ranks else np.arange(len(parts))
    rows = list(zip(*(texts[j] for j in order), strict=True))
    are_counts = [all(map(str.isdecimal, column)) for column in texts]
    spelling = _SPELLINGS.get(tuple(roles[j] for j in order))
    if spelling and all(are_counts[j] for j in order[1:]):
        labels = [spelling.format(*row) for row in rows]
        # Weeks that are not ISO's, such as a 53rd in any year, still have an order.
        if "week" not in roles or all(map(readings, labels)):
            return pd.Index(labels, dtype=object)
    if not all(count or is_declared(part) for count, part in zip(are_counts, parts, strict=True)):
        return pd.Index(map(" ".join, rows), dtype=object)
    # The name keeps 2018 and round 3 from passing for March.
    words = [f"{names[j]} " if are_counts[j] and roles[j] != "year" else "" for j in order]
    labels = [" ".join(map(str.__add__, words, row)) for row in rows]
    keys = [parts[j].codes if is_declared(parts[j]) else list(map(int, texts[j])) for j in order]
    in_order = dict.fromkeys(labels[i] for i in np.lexsort(keys[::-1]))
    return pd.CategoricalIndex(labels, list(in_order), ordered=True)


def names_a_part(name: object) -> bool:
    """Whether a column with this name is likely to hold a part of the period."""
    return folded(name) in _RANK or folded(name) == "period"


def _text(label: object) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", label_text(label).strip())


def _role(name: object, texts: list[str]) -> str:
    """What a column holds, by its cells if they are years or dates, and else by its name."""
    if all(re.fullmatch(r"[12]\d{3}", text) for text in texts):
        return "year"
    if any(moment.span == "D" for moment in readings(texts[0]).values()):
        return "date"
    ranks = {_RANK[word] for word in re.findall(r"[^\W\d_]+", folded(name)) if word in _RANK}
    return list(_ROLES)[ranks.pop()] if len(ranks) == 1 and 0 not in ranks else ""
