"""One design, fitted to one target after another. Here each fit is made on the data."""

from typing import TypeAlias

import numpy as np

from ...._types import FloatArray, IntArray
from ..._design import Design
from .averaging import nested_average
from .forward import forward_steps
from .lasso import best_on_path, sparse_lasso_path

Choice: TypeAlias = tuple[FloatArray, bool, FloatArray | None, float, str, FloatArray, FloatArray]
Fit: TypeAlias = tuple[IntArray, FloatArray, FloatArray]


def _with_residuals(design: Design, y: FloatArray, support: IntArray, weights: FloatArray) -> Fit:
    return support, weights, design.project(y - design.take(support) @ weights)


def design_products(design: Design) -> Design:
    return design


def repeat_forward(products: Design, y: FloatArray, hurdles: FloatArray) -> Fit:
    order, _, coef = forward_steps(products, y, hurdles)
    return _with_residuals(products, y, order, coef)


def repeat_lasso(products: Design, y: FloatArray, choice: Choice) -> Fit | None:
    penalties, relative, weights, l1_ratio, solver, charges, floors = choice
    _, rss, support, coef = sparse_lasso_path(
        products, y, penalties, relative, weights, l1_ratio, len(charges) - 1, solver
    )
    if not len(rss):
        return None
    best = coef[:, best_on_path(rss, coef, len(y), charges, floors[0])]
    return _with_residuals(products, y, support[best != 0], best[best != 0])


def repeat_average(
    products: Design, y: FloatArray, settings: tuple[str, str, int, int]
) -> Fit | None:
    # Leaving out neighbours needs the rows' times, which the products do not have.
    if settings[1] == "leave_h_out":
        return None
    order, _, _, coef = nested_average(products, y, np.arange(len(y)), settings)
    return _with_residuals(products, y, order, coef)
