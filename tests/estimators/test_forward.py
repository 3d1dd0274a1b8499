import numpy as np
import pytest

import panelinfer as pi
from support import expected, factor_values, study


@pytest.mark.parametrize("name", ["china_watches", "hong_kong"])
def test_equals_the_authors_package(name):
    truth, fit = expected()[f"fspda/{name}/package"]["values"], study(name, "forward")
    assert fit.details["selected"] == truth["selected"]
    assert fit.att == pytest.approx(truth["ATE"], rel=1e-8)
    coef = {"intercept": fit.intercept, **fit.weights[fit.weights != 0]}
    assert coef == pytest.approx(truth["coef"], rel=1e-7)


@pytest.mark.parametrize(
    ("criterion", "charge"),
    [
        ("aic", lambda r: 2 * r),
        ("bic", lambda r: r * np.log(40)),
        ("mbic", lambda r: r * np.log(40) * np.log(np.log(25))),
        ("aicc", lambda r: 2 * r + 2 * (r + 2) * (r + 3) / (40 - r - 3)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_stops_where_the_criterion_first_rises(criterion, charge, seed):
    values = factor_values(45, 26, seed=seed)
    y = values[:40, 0]
    rss = np.append(40 * y.var(), pi.kernels.forward_select(values[:40, 1:], y, 25).rss)
    size = np.argmax(np.diff(40 * np.log(rss) + charge(np.arange(26))) >= 0)
    method = pi.ForwardSelection(criterion=criterion)
    fit = pi.fit(pi.Panel(values), treated=0, start=40, method=method)
    assert len(fit.details["selected"]) == size


def test_a_criterion_that_never_turns_is_cut_back_to_half_the_periods():
    values = factor_values(35, 3001)
    panel, order = (
        pi.Panel(values),
        pi.kernels.forward_select(values[:30, 1:], values[:30, 0]).order,
    )
    fit = pi.fit(panel, treated=0, start=30, method="forward")
    assert fit.details == {"selected": (order[:15] + 1).tolist(), "capped": True}
    asked = pi.fit(panel, treated=0, start=30, method=pi.ForwardSelection(max_donors=17))
    assert asked.details == {"selected": (order[:17] + 1).tolist(), "capped": False}


def test_needs_a_way_to_stop():
    with pytest.raises(pi.InputError, match="criterion or max_donors"):
        pi.ForwardSelection(criterion=None)
