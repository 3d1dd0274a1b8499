"""From a panel's series to a well-conditioned least-squares problem, or a clear refusal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._types import FloatArray
from ..kernels.internal import GroupingProblem
from ._curves import magnitude

# Within these, a float holds the square of any ratio of two series, as a slope's variance needs.
_SMALLEST, _LARGEST = 1e-70, 1e70
# A variable adds nothing when others leave less than this share of its sum of squares.
_COLLINEAR = 1e-11
# Centring leaves about this share of a variable's magnitude behind as rounding.
ROUNDING = 1e-14


def pose(
    series: Sequence[FloatArray], titles: Sequence[str], *, time_effects: bool, unit_effects: bool
) -> GroupingProblem:
    """The problem for `series` (covariates, then the outcome), which errors call by `titles`.

    Its variables are the covariates made uncorrelated and the pooled residual, each with a mean
    square of 1, so that units of measurement and near-collinearity cost the search no digits.
    """
    problem = GroupingProblem(series, np.eye(len(series)), time_effects, unit_effects)
    if not problem.n_covariates and _is_of_usual_size(series[0]):
        return problem
    sizes = np.array([magnitude(values) for values in series])
    for title, size in zip(titles, sizes, strict=True):
        if size and not _SMALLEST < size < _LARGEST:
            raise InputError(
                f"{title} reaches {size:g}; its size must be from {_SMALLEST:g} to {_LARGEST:g}"
            )
    if not problem.n_covariates:
        return problem

    one_group = np.zeros(problem.n_units, dtype=np.intp)
    products = problem.moments(one_group, 1).scatter[0] / series[0].size
    noise = (ROUNDING * sizes) ** 2
    basis = np.eye(len(series))
    for j, title in enumerate(titles):
        # Gram–Schmidt, with `products` as the inner product.
        basis[:, j] -= basis[:, :j] @ (basis[:, :j].T @ products[:, j])
        left = basis[:, j] @ products @ basis[:, j]
        least = _COLLINEAR * products[j, j] + basis[:, j] ** 2 @ noise
        if j < problem.n_covariates and left <= least:
            if products[j, j] <= noise[j]:
                raise InputError(f"{title} {_why_constant(problem)}")
            shares = basis[:j, j] ** 2 * products.diagonal()[:j] / products[j, j]
            others = " and ".join(titles[k] for k in range(j) if shares[k] > _COLLINEAR)
            net = ", net of the model's effects" if time_effects or unit_effects else ""
            raise InputError(f"{title} is collinear with {others}{net}; leave one out")
        basis[:, j] /= np.sqrt(max(left, least)) or 1.0
    return replace(problem, basis=basis)


def _is_of_usual_size(values: FloatArray) -> bool:
    """Whether the largest value is surely in range, by one quick pass."""
    if not values.flags.forc:
        return False
    cells = values.ravel("K")
    with np.errstate(over="ignore", under="ignore"):
        return bool(cells.size * _SMALLEST**2 < cells @ cells < _LARGEST**2)


def _why_constant(problem: GroupingProblem) -> str:
    if problem.time_effects and problem.unit_effects:
        return "is collinear with the time and unit effects; leave it out"
    if problem.time_effects:
        return "does not vary across units, so it is collinear with the time effects; leave it out"
    if problem.unit_effects:
        return "does not vary over time, so it is collinear with the unit effects; leave it out"
    return "is zero throughout; leave it out"


def first_unidentified(products: FloatArray, n_cells: float) -> int | None:
    """The first covariate that adds nothing to those before it, in the basis that `pose` chose."""
    for j in range(len(products) - 1):
        explained = products[j, :j] @ np.linalg.solve(products[:j, :j], products[:j, j])
        if products[j, j] - explained <= _COLLINEAR * products[j, j] + 1e-20 * n_cells:
            return j
    return None
