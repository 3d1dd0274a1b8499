from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import panelinfer as pi

STATISTICS = {
    1: lambda block: sum(map(abs, block)),
    2: lambda block: sum(u * u for u in block),
    np.inf: lambda block: max(map(abs, block)),
    "mean": lambda block: abs(sum(block)),
}


@pytest.mark.parametrize("q", STATISTICS)
@given(st.lists(st.integers(-4, 4), min_size=1, max_size=30), st.data())
def test_equals_exact_arithmetic_with_ties(q, tenths, data):
    n_post = data.draw(st.integers(1, len(tenths)))
    values = [STATISTICS[q](np.roll(tenths, k)[-n_post:].tolist()) for k in range(len(tenths))]
    truth = Fraction(sum(value >= values[0] for value in values), len(values))
    assert pi.kernels.block_pvalue(np.array(tenths) / 10, n_post=n_post, q=q) == float(truth)


def test_a_huge_residual_does_not_spoil_other_blocks():
    assert pi.kernels.block_pvalue([1e18, 1, 1, 1, 1, 1, 2, 3], n_post=2) == 3 / 8


def test_a_high_power_neither_overflows_nor_underflows():
    residuals = np.array([9, 1, 1, 0.5, 1, 1, 2, 3]) * 1e-200
    assert pi.kernels.block_pvalue(residuals, n_post=2, q=5000) == 3 / 8
