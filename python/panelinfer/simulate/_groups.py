"""Designs with latent groups."""

import math

import numpy as np

from .._checks import check_integer, check_number, check_seed
from .._types import FloatArray, IntArray, Seed
from ..panel import Panel
from ._results import GroupStudy
from ._series import by_rows, check_cells


def three_groups(
    *,
    n_periods: int = 20,
    n_units: int = 50,
    group: int | None = None,
    noise: float = 0.25,
    seed: Seed = 0,
) -> GroupStudy:
    """Three nearly parallel groups (Dzemski and Okui 2018, section 6.1).

    Group 0 stays at zero, group 1 traces a V around 1, and group 2 a W around −1.

    Args:
        n_periods: The number of periods.
        n_units: The number of units.
        group: The group of every unit, as in the paper. By default units take the groups in turn.
        noise: The errors' standard deviation over √`n_periods`, so a longer panel is no easier.
        seed: An integer or a NumPy generator.
    """
    _check_shape(n_periods, n_units)
    t = np.arange(1, n_periods + 1)
    vee = _vee(t, n_periods) + 1
    double_vee = _vee(t % math.ceil(n_periods / 2), n_periods / 2) - 1
    time_effects = np.column_stack([np.zeros(n_periods), vee, double_vee])
    return _draw("three_groups", time_effects, group, noise, np.ones(n_units), check_seed(seed))


def two_groups(
    *,
    n_periods: int = 20,
    n_units: int = 50,
    group: int | None = None,
    noise: float = 0.25,
    noisy_share: float = 0.5,
    seed: Seed = 0,
) -> GroupStudy:
    """Groups at 0.5 and −0.5, with noisy and quiet units (Dzemski and Okui 2018, section 6.2).

    Args:
        n_periods: The number of periods.
        n_units: The number of units.
        group: The group of every unit, as in the paper. By default units take the groups in turn.
        noise: A noisy unit's standard deviation over √`n_periods`. A quiet unit has a fifth of it.
        noisy_share: The probability that a unit is noisy.
        seed: An integer or a NumPy generator.
    """
    _check_shape(n_periods, n_units)
    share, rng = check_number(noisy_share, "noisy_share", low=0, high=1), check_seed(seed)
    relative = np.where(rng.random(n_units) < share, 1, 0.2)
    return _draw("two_groups", np.tile([0.5, -0.5], (n_periods, 1)), group, noise, relative, rng)


def _check_shape(n_periods: int, n_units: int) -> None:
    n_periods = check_integer(n_periods, "n_periods", low=2)
    check_cells(n_periods, check_integer(n_units, "n_units", low=1))


def _vee(t: IntArray, length: float) -> FloatArray:
    return 2 * abs(t / length - 0.5) - 0.5


def _draw(
    design: str,
    time_effects: FloatArray,
    group: int | None,
    noise: float,
    relative_noise: FloatArray,
    rng: "np.random.Generator",
) -> GroupStudy:
    (n_periods, n_groups), n_units = time_effects.shape, len(relative_noise)
    if group is None:
        groups = np.arange(n_units) % n_groups
    else:
        groups = np.full(n_units, check_integer(group, "group", high=n_groups - 1))
    sizes = check_number(noise, "noise", low=0) * math.sqrt(n_periods) * relative_noise
    values = by_rows(
        (n_periods, n_units),
        lambda rows, shape: time_effects[rows][:, groups] + sizes * rng.standard_normal(shape),
    )
    return GroupStudy(design, Panel(values), groups, time_effects, sizes)
