"""Ridge least squares on the simplex, which `cpp/include/panelinfer/ridge_simplex.hpp` states."""

import numpy as np

from .._backend import kernel
from .._types import FloatArray, IntArray
from ._design import Design
from .reference.regression import ridge_simplex as twin


def ridge_simplex(
    design: Design,
    targets: FloatArray,
    ridges: FloatArray | None = None,
    *,
    without_rows: IntArray | None = None,
    without_columns: IntArray | None = None,
    starts: FloatArray | None = None,
) -> FloatArray:
    """Columns × jobs: the weights on the simplex that minimise ‖target − x·w‖² + ridge·‖w‖².

    `targets` has a column a job, or one for all. With no ridge, the weights are the best of least
    norm. A job leaves out its row of `without_rows` and of `without_columns`. `starts` are any
    weights, a column a job, and only save time.
    """
    by_job = (targets.T, ridges, without_rows, without_columns)
    n_jobs = max(len(each) for each in by_job if each is not None)
    none = np.empty((n_jobs, 0), np.intp)
    return kernel(twin.ridge_simplex)(
        design,
        targets,
        np.zeros(n_jobs) if ridges is None else ridges,
        none if without_rows is None else without_rows,
        none if without_columns is None else without_columns,
        np.empty((0, 0)) if starts is None else starts,
    )
