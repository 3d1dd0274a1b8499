"""Forward selection."""

import numpy as np

from ...._types import FloatArray, IntArray
from ..._design import Design


def forward_steps(
    design: Design, y: FloatArray, hurdles: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """The columns chosen, the RSS after each step, and the last model's coefficients."""
    x, target = design.dense(), design.project(y)
    rest, residual = x.copy(), target
    whole = (x**2).sum(axis=0)
    order: list[int] = []
    rss = [residual @ residual]
    for hurdle in hurdles:
        norms = (rest**2).sum(axis=0)
        gains = (residual @ rest) ** 2 / np.where(norms > 1e-20 * whole, norms, np.inf)
        if gains.max() == 0 or rss[-1] <= 1e-24 * (y @ y):
            break
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-10)))
        direction = rest[:, best] / np.sqrt(norms[best])
        residual = residual - direction * (direction @ residual)
        if not residual @ residual < rss[-1] * np.exp(-hurdle):
            break
        rest -= np.outer(direction, direction @ rest)
        order.append(best)
        rss.append(residual @ residual)
    scales = np.sqrt(whole[order])
    coef = np.linalg.lstsq(x[:, order] / scales, target, rcond=1e-15)[0] / scales
    return np.array(order, dtype=np.intp), np.array(rss[1:]), coef
