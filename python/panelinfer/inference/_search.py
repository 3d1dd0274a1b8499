"""Inverting a test by search, for estimators that offer no exact residual path."""

import math
from collections.abc import Callable

from ._results import Pieces

_DOUBLINGS = 24
_PRECISION = 1e-9


def search_set(
    accepts: Callable[[float], bool], centre: float, scale: float, *, zero_accepted: bool
) -> Pieces:
    """The accepted interval around `centre`: bracket outwards in steps from `scale`, then bisect.

    The points tried depend only on the answers so far, so the intervals of nested tests are nested.
    The test's verdict on 0 is known, and the set is made to agree with it: by one more piece, or a
    gap, around 0.
    """

    def around(test: Callable[[float], bool], point: float, step: float) -> tuple[float, float]:
        return _bound(test, point, -step), _bound(test, point, step)

    low, high = around(accepts, centre, scale) if accepts(centre) else (math.inf, -math.inf)
    pieces = [(low, high)] if low <= high else []
    if zero_accepted and not low <= 0 <= high:
        # The new piece must stay clear of the one found.
        pieces.append(around(lambda at: not low <= at <= high and accepts(at), 0.0, scale / 64))
        pieces.sort()
        if len(pieces) == 2 and pieces[1][0] <= pieces[0][1]:
            pieces = [(pieces[0][0], max(pieces[0][1], pieces[1][1]))]
    elif not zero_accepted and low <= 0 <= high:
        below, above = around(lambda at: low < at < high and not accepts(at), 0.0, scale / 64)
        margin = _PRECISION * max(scale, above, -below)
        pieces = [(low, max(low, below - margin)), (min(high, above + margin), high)]
    return tuple(pieces)


def _bound(accepts: Callable[[float], bool], centre: float, step: float) -> float:
    inside = 0.0
    for doubling in range(_DOUBLINGS):
        outside = 2.0**doubling
        if not accepts(centre + outside * step):
            break
        inside = outside
    else:
        return math.copysign(math.inf, step)
    while outside - inside > _PRECISION * max(1.0, inside):
        middle = (inside + outside) / 2
        if accepts(centre + middle * step):
            inside = middle
        else:
            outside = middle
    return centre + inside * step
