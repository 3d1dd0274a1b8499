"""Non-negative least squares for small problems whose rows differ in scale by many orders."""

import contextlib

import numpy as np
import scipy

from ...._errors import ConvergenceError
from ...._types import FloatArray


def _has_stable_nnls() -> bool:
    """Before 1.15 SciPy solves the normal equations, and warns or fails on dependent columns."""
    return tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 15)


def nnls(columns: FloatArray, target: FloatArray, maxiter: int | None = None) -> FloatArray:
    """The coefficients from SciPy's solver, where that can be trusted."""
    if _has_stable_nnls():
        return np.asarray(scipy.optimize.nnls(columns, target, maxiter=maxiter)[0])
    return nonnegative_fit(columns, target)[0]


def nonnegative_fit(columns: FloatArray, target: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The coefficients and the residual, for a target of norm near 1 (Lawson and Hanson 1974).

    SciPy's solver gives the start, and usually the answer, but it can overlook the light rows.
    """
    x, norms = np.zeros(columns.shape[1]), np.linalg.norm(columns, axis=0)
    if _has_stable_nnls():
        with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
            x = nnls(columns, target)
    active, least, stalled = x.nonzero()[0], np.inf, 0
    refused: list[int] = []
    for _ in range(100 * sum(columns.shape)):
        q, r = scipy.linalg.qr(columns[:, active], mode="economic", check_finite=False)
        if (dependent := abs(r.diagonal()) <= 1e-13 * norms[active]).any():
            active = np.delete(active, dependent.argmax())
            continue
        z = target @ q
        trial = scipy.linalg.blas.dtrsv(r, z) if len(z) else z
        if (falling := trial <= 0).any():
            now = x[active]
            reach = np.where(falling, 0.0, np.inf)
            np.divide(now, now - trial, out=reach, where=falling & (now > 0))
            x[active] = (now + reach.min() * (trial - now)).clip(0)
            active = np.delete(active, reach.argmin())
            continue
        x = np.zeros_like(x)
        x[active] = trial
        residual = target - q @ z
        residual -= q @ (residual @ q)
        norm = float(np.linalg.norm(residual))
        if norm < least:
            least, stalled, refused = norm, 0, []
        gains = residual @ columns
        gains[gains <= 1e-14 * norm * norms] = 0
        gains[active] = gains[refused] = 0
        # Every step lowers the norm, so a long run without a new low is a cycle of rounding errors.
        stalled += 1
        if norm <= 1e-14 or not gains.any() or len(active) == len(target) or stalled > len(x):
            return x, residual
        refused.append(int(gains.argmax()))
        active = np.append(active, refused[-1])
    raise ConvergenceError("non-negative least squares did not converge")
