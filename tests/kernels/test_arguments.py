"""Whatever is passed to a kernel is converted or refused."""

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from panelinfer.kernels._design import Design, orthonormal_basis
from panelinfer.kernels._forward import forward_steps
from problems import awkward_problem

KERNELS = {
    "simplex": lambda x, y: pi.kernels.simplex_weights(x, y),
    "forward": lambda x, y: pi.kernels.forward_select(x, y, 4).rss,
    "lasso": lambda x, y: pi.kernels.lasso_path(x, y, [50, 20]).coef,
}
X, Y = (np.round(8 * values) for values in awkward_problem("plain", 23, 300, 0))
each_kernel = pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)


def misaligned(x):
    out = np.zeros(x.nbytes + 1, np.uint8)[1:].view(float).reshape(x.shape)
    out[:] = x
    return out


def changed(array, at, value):
    array = array.copy()
    array[at] = value
    return array


@each_kernel
@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        misaligned,
        pd.DataFrame,
        lambda x: x.tolist(),
        lambda x: x.astype(np.int32),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x[::-1].copy()[::-1],
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: np.asfortranarray(np.repeat(x, 2, axis=0))[::2],
    ],
)
def test_any_layout_or_type_gives_the_same_answer(kernel, convert):
    strided_y = np.repeat(Y, 2)[::2]
    np.testing.assert_allclose(kernel(convert(X), strided_y), kernel(X, Y), atol=1e-9)


@each_kernel
@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (X[0], Y, "X must be 2-dimensional"),
        (X, X, "y must be 1-dimensional"),
        (X, Y[1:], "y has 22 values, but X has 23 rows"),
        (X[:, :0], Y, "X is empty"),
        (X + 0j, Y, "X must be an array of real numbers"),
        ("text", Y, "X must be an array of real numbers"),
        ([[1, 2], [3]], [1, 2], "X must be an array of real numbers"),
        (None, Y, "X must be 2-dimensional"),
        (changed(X, (22, 299), np.nan), Y, r"X\[22, 299\] is nan"),
        (changed(X, (3, 7), -np.inf), 0 * Y, r"X\[3, 7\] is -inf"),
        (np.ma.masked_equal(X, X[0, 0]), Y, r"X\[0, 0\] is nan"),
        (X, changed(Y, 5, np.inf), r"y\[5\] is inf"),
        (X * 1e200, Y, "largest magnitude in X"),
        (X, Y * 1e-200, "largest magnitude in y"),
    ],
)
def test_bad_arrays_are_refused_by_name(kernel, x, y, message):
    with pytest.raises(pi.InputError, match=message):
        kernel(x, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pi.kernels.forward_select(X, Y, -1), "max_steps"),
        (lambda: pi.kernels.forward_select(X, Y, 2.5), "max_steps"),
        (lambda: pi.kernels.lasso_path(X, Y, [-1]), "penalties"),
        (lambda: pi.kernels.lasso_path(X, Y, []), "penalties"),
        (lambda: pi.kernels.lasso_path(X, Y, weights=[1, 2]), "weights has 2 values"),
        (lambda: pi.kernels.lasso_path(X, Y, weights=-np.ones(300)), r"weights\[0\]"),
        (lambda: pi.kernels.lasso_path(X, Y, l1_ratio=0), "ridge"),
        (lambda: pi.kernels.block_pvalue(Y, n_post=0), "n_post"),
        (lambda: pi.kernels.block_pvalue(Y, n_post=24), "n_post"),
        (lambda: pi.kernels.block_pvalue(Y, n_post=2, q=0), "q must be above 0"),
        (lambda: pi.kernels.block_pvalue([1, np.nan], n_post=1), "residuals"),
    ],
)
def test_bad_settings_are_refused_by_name(call, message):
    with pytest.raises(pi.InputError, match=message):
        call()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", [np.arange(2, 38), np.r_[0:9, 15:40]], ids=["run", "gap"])
@pytest.mark.parametrize("share", [0.1, 0.9])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_design_reads_only_its_own_cells(order, rows, share, shuffled):
    rng = np.random.default_rng(0)
    x, y = awkward_problem("plain", 40, 4000, 0)
    columns = np.flatnonzero(rng.random(4000) < share)
    if shuffled:
        rng.shuffle(columns)
    holed = np.full(x.shape, np.nan, order=order)
    holed[np.ix_(rows, columns)] = x[np.ix_(rows, columns)]
    design = Design(holed, rows, columns, orthonormal_basis(x[rows, :0], intercept=True))
    truth = pi.kernels.forward_select(x[np.ix_(rows, columns)], y[rows], 10)
    assert forward_steps(design, y[rows], np.zeros(10)).order.tolist() == truth.order.tolist()


@each_kernel
def test_the_thread_count_changes_no_bit(kernel):
    x, y = awkward_problem("plain", 120, 9000, 0)
    with pi.options(threads=1):
        alone = kernel(8 * x, 8 * y)
    with pi.options(threads=3):
        np.testing.assert_array_equal(kernel(8 * x, 8 * y), alone)
