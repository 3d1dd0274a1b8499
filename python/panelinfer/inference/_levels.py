"""From a confidence level to a rank among reference draws."""

import math

from .._errors import ShortPanelWarning, warn


def least_accepted_rank(level: float, n_draws: int) -> int:
    """The least k with k / n_draws > 1 − level. Despite rounding, 2/20 is not above 1 − 0.9."""
    return min(n_draws, math.floor((1 - level) * n_draws + 1e-9) + 1)


def warn_too_short(level: float, n_draws: int) -> None:
    """Say that a test with the least p-value 1 / n_draws cannot reject at this level."""
    highest = math.floor((1 - 1 / n_draws) * 1e4 + 1e-6) / 1e4
    warn(
        f"the bounds are infinite: with these periods the least p-value is 1/{n_draws}, so the "
        f"highest level attainable is {highest:g}, not {level:g}",
        ShortPanelWarning,
    )
