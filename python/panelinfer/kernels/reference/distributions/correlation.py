"""Whether square matrices are correlation matrices."""

import numpy as np

from ...._types import FloatArray

_ROUNDING = 1e-10


def first_correlation_fault(corr: FloatArray, allow_singular: bool) -> tuple[int, int] | None:
    """The position of the first faulty matrix in a stack, and its fault.

    That is 1 for the diagonal, 2 if it is not symmetric, 3 if indefinite and 4 if singular.
    """
    bounded = np.clip(np.nan_to_num(corr, nan=2), -2, 2)
    smallest = np.linalg.eigvalsh(bounded)[:, 0]
    faults = np.column_stack(
        [
            (abs(np.einsum("nii->ni", bounded) - 1) > _ROUNDING).any(axis=1),
            (abs(bounded - bounded.swapaxes(1, 2)) > _ROUNDING).any(axis=(1, 2)),
            smallest <= -_ROUNDING,
            (smallest <= _ROUNDING) & (not allow_singular),
        ]
    )
    return next(((int(i), int(fault) + 1) for i, fault in np.argwhere(faults)), None)
