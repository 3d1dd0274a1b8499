"""From a confidence level to a rank among reference draws, and to bounds that match a p-value."""

import math

from .._errors import InferenceWarning, ShortPanelWarning, warn
from .._format import number
from .._messages import advise
from ._results import Interval, Pieces


def least_accepted_rank(level: float, n_draws: int) -> int:
    """The least k with k / n_draws > 1 − level. Despite rounding, 2/20 is not above 1 − 0.9."""
    return min(n_draws, math.floor((1 - level) * n_draws + 1e-9) + 1)


def warn_too_short(level: float, n_draws: int, source: str = "periods", least: int = 1) -> None:
    """Say that a test with the least p-value least / n_draws cannot reject at this level."""
    highest = math.floor((1 - least / n_draws) * 1e4 + 1e-6) / 1e4
    warn(
        f"the bounds are infinite: with these {source} the least p-value is {least}/{n_draws}, "
        f"so the highest level attainable is {highest:g}, not {level:g}",
        ShortPanelWarning,
    )


def warn_if_outside(interval: Interval) -> None:
    if interval.pieces and interval.estimate not in interval:
        warn(
            f"the estimate, {number(interval.estimate)}, lies outside its own set, a sign that the "
            "effect varies or the model drifts" + advise("; use `analyze()`"),
            InferenceWarning,
        )


def settle_zero(pieces: Pieces, *, accepted: bool) -> Pieces:
    """The set with the test's verdict on 0 imposed, for a bound that is 0 up to rounding."""
    if accepted == any(low <= 0 <= high for low, high in pieces):
        return pieces
    if accepted:
        if not pieces:
            return ((0.0, 0.0),)
        nearest = min(pieces, key=lambda piece: min(map(abs, piece)))
        stretched = min(nearest[0], 0.0), max(nearest[1], 0.0)
        return tuple(stretched if piece is nearest else piece for piece in pieces)
    least = math.ulp(0.0)
    below = [(low, min(high, -least)) for low, high in pieces if low < 0]
    return (*below, *((max(low, least), high) for low, high in pieces if high > 0))
