"""Inverting a test by search, for estimators that offer no exact residual path."""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

from ._results import Pieces

_DOUBLINGS = 24
_PRECISION = 1e-9
# A bracket of more steps than this can hide another model between two refits that agree.
_SHORT = 1 / 16


class Trial(NamedTuple):
    """The test of one effect. Its `margin` is positive where it accepts, and may be NaN."""

    is_accepted: bool
    margin: float


class Verdicts:
    """A test's verdicts, with a refit only for those that the refits so far leave in doubt.

    Between changes of model the margin is linear in the effect, or nearly so. Once a bracket is
    that short, the margins at its ends decide most of the halvings that are left.
    """

    def __init__(self, test: Callable[[float], Trial]) -> None:
        self._test = test
        self._trials: dict[float, Trial] = {}
        self._effects: list[float] = []

    def accepts(self, effect: float, may_infer: bool = False) -> bool:
        if effect not in self._trials:
            if may_infer and (verdict := self._inferred(effect)) is not None:
                return verdict
            self._trials[effect] = self._test(effect)
            bisect.insort(self._effects, effect)
        return self._trials[effect].is_accepted

    def _inferred(self, effect: float) -> bool | None:
        """By the line between the two nearest trials, if the trials beyond those bear it out."""
        at = bisect.bisect(self._effects, effect)
        if not 0 < at < len(self._effects):
            return None
        ends = low, high = self._effects[at - 1 : at + 1]
        first, last = trials = self._trials[low], self._trials[high]
        rise = last.margin - first.margin
        for is_accepted, margin in trials:
            if is_accepted != (margin > 0) and not abs(margin) < 1e-12 * abs(rise):
                return None
        # How far each neighbouring line, if carried across, would miss the other end.
        misses = [math.inf, math.inf]
        for side, beyond in enumerate((at - 2, at + 1)):
            if 0 <= beyond < len(self._effects):
                outer = self._effects[beyond]
                slope = (self._trials[outer].margin - trials[side].margin) / (outer - ends[side])
                misses[side] = abs(slope * (high - low) - rise)
        if math.isnan(sum(misses)):
            return None
        # One line that meets it exactly is no accident.
        doubt = min(misses) if min(misses) <= 1e-6 * abs(rise) else max(misses)
        margin = first.margin + rise * ((effect - low) / (high - low))
        return margin > 0 if abs(margin) > 2 * doubt else None


_Test = Callable[[float, bool], bool]


def search_set(verdicts: Verdicts, centre: float, scale: float) -> Pieces:
    """The accepted interval around `centre`: bracket outwards in steps from `scale`, then bisect.

    The points tried depend only on the verdicts so far, so nested tests have nested intervals.
    The set is made to agree with the test's verdict on 0: by one more piece, or a gap, around 0.
    """

    def around(test: _Test, point: float, step: float) -> tuple[float, float]:
        return _bound(test, point, -step), _bound(test, point, step)

    accepts = verdicts.accepts
    low, high = around(accepts, centre, scale) if accepts(centre) else (math.inf, -math.inf)
    pieces = [(low, high)] if low <= high else []

    def is_accepted_outside(effect: float, may_infer: bool) -> bool:
        return not low <= effect <= high and accepts(effect, may_infer)

    def is_rejected_inside(effect: float, may_infer: bool) -> bool:
        return low < effect < high and not accepts(effect, may_infer)

    if accepts(0.0) and not low <= 0 <= high:
        pieces.append(around(is_accepted_outside, 0.0, scale / 64))
        pieces.sort()
        if len(pieces) == 2 and pieces[1][0] <= pieces[0][1]:
            pieces = [(pieces[0][0], max(pieces[0][1], pieces[1][1]))]
    elif not accepts(0.0) and low <= 0 <= high:
        below, above = around(is_rejected_inside, 0.0, scale / 64)
        margin = _PRECISION * max(scale, above, -below)
        pieces = [(low, max(low, below - margin)), (min(high, above + margin), high)]
    return tuple(pieces)


def _bound(holds: _Test, centre: float, step: float) -> float:
    reached = 0.0
    for doubling in range(_DOUBLINGS):
        limit = 2.0**doubling
        if not holds(centre + limit * step, False):
            break
        reached = limit
    else:
        return math.copysign(math.inf, step)
    # Refits confirm both sides of the bound. If they do not, what they showed guides another try.
    while True:
        inside, outside = reached, limit
        while outside - inside > _PRECISION * max(1.0, inside):
            middle = (inside + outside) / 2
            if holds(centre + middle * step, outside - inside <= _SHORT):
                inside = middle
            else:
                outside = middle
        is_inside = inside == reached or holds(centre + inside * step, False)
        if is_inside and not holds(centre + outside * step, False):
            return centre + inside * step
