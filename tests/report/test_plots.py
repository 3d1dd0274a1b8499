import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import panelinfer as pi
from panelinfer.report._plot import _drawings
from support import factor_values

pytestmark = pytest.mark.once


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found


def texts(artists):
    return [text.get_text() for text in artists]


def shown_ticks(ax):
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    return [tick for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high]


def test_the_lines_are_the_fit(prop99, ax):
    assert prop99.plot(ax) is ax
    assert line(ax, "California").get_xdata().tolist() == list(range(1970, 2001))
    np.testing.assert_array_equal(line(ax, "California").get_ydata(), prop99.observed)
    np.testing.assert_array_equal(line(ax, "Counterfactual").get_ydata(), prop99.counterfactual)


@pytest.mark.parametrize("kind", ["gap", "counterfactual"])
def test_the_ribbon_is_the_band(prop99, ax, kind):
    band = pi.conformal_band(prop99)
    prop99.plot(ax, kind=kind, band=band)
    corners = ax.collections[0].get_paths()[0].vertices
    bounds = np.array([band.lower[1995], band.upper[1995]])
    expected = bounds if kind == "gap" else prop99.observed[1995] - bounds
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == 1995, 1]), np.sort(expected))


def test_odd_sets_are_drawn_as_they_are_and_do_not_set_the_scale(ax):
    sets = (((-1, 0), (1, 2)), (), ((-np.inf, 1),), ((0, 1e9),))
    pi.Band("Band", 0.9, True, pd.RangeIndex(4), np.arange(4.0), np.ones(4), sets).plot(ax)
    assert [segment[0, 0] for segment in ax.collections[0].get_segments()] == [0, 0, 2, 3]
    assert -5 < ax.get_ylim()[0] < ax.get_ylim()[1] < 5
    assert "past the arrows, empty in 1 of 4" in texts(ax.get_legend().texts)[-1]


def test_weights_are_the_largest_first(prop99, ax):
    prop99.plot(ax, kind="weights", top=2)
    assert texts(ax.get_yticklabels()) == ["Utah", "Montana"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.3939, 0.2318], abs=1e-4)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (range(24), "10"),
        (pd.period_range("1993Q1", periods=12, freq="Q"), "1993Q1"),
        (pd.period_range("1993Q1", periods=60, freq="Q"), "2000"),
        (pd.period_range("1500-01", periods=24, freq="M"), "1500-01"),
        ([*range(201301, 201313), *range(201401, 201413)], "201401"),
        (pd.date_range("2024-01-01", periods=200), "Mar"),
        (pd.date_range("2024-01-01", periods=24, freq="h", tz="Asia/Tokyo"), "12:00"),
        ([f"survey wave {k}" for k in range(1, 25)], "survey wave 1"),
    ],
)
def test_the_time_axis_shows_real_periods_that_do_not_overlap(ax, times, expected):
    pi.plot(pi.Panel(factor_values(len(times), 3), times=times), ax=ax)
    ticks = shown_ticks(ax)
    assert expected in texts(ticks)
    boxes = [tick.get_window_extent() for tick in ticks]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_dates_are_in_matplotlibs_own_units(awkward, ax):
    pi.plot(awkward, ax=ax, treated="$a$")
    assert ax.lines[-1].get_xdata()[0] == dates.date2num(np.datetime64("2024-01-01"))


def test_every_kind_draws_with_awkward_labels(awkward, ax):
    study = {"treated": "<b>x</b>", "start": "2024-01-21"}
    fit, groups = pi.fit(awkward, **study), pi.fit_groups(awkward, range(1, 4))
    sloped = pi.Panel(
        awkward.values, awkward.units, covariates={r"$\bad$": factor_values(24, 7, seed=1)}
    )
    many = pi.fit_many(awkward, treated=list(awkward.units[1:4]), start="2024-01-21", effects=True)
    candidates = [[unit] for unit in awkward.units]
    only = {
        "path": pi.fit(awkward, method="lasso", **study),
        "models": pi.fit(awkward, method="mma", **study),
        "slopes": pi.fit_groups(sloped, 2, model="slopes"),
    }
    results = [
        *(fit, pi.conformal_band(fit), pi.crossfit_att(fit), pi.placebo_in_space(fit)),
        *(pi.leave_one_out(fit), pi.spillover(awkward, exposed=[r"$\bad$"], **study)),
        *(groups, pi.membership_set(groups), many, many.units, pi.simulate.three_groups()),
        pi.power(awkward, treated=candidates, duration=2, effects=[1, 9], n_windows=2),
    ]
    for result in results:
        for kind in _drawings(result):
            ax.clear()
            pi.plot(only.get(kind, result), ax=ax, kind=kind)
            # Were $\bad$ taken for a formula, this would raise.
            ax.figure.draw_without_rendering()
            assert ax.has_data()
            assert ax.get_title("left")


def test_a_leading_underscore_does_not_hide_a_unit(awkward, ax):
    pi.plot(awkward, ax=ax, treated="_hidden")
    assert any("_hidden" in text for text in texts(ax.get_legend().texts))


def test_the_grid_is_the_sets(ax):
    sets = pi.membership_set(pi.fit_groups(pi.simulate.three_groups(n_units=20, noise=1).panel, 3))
    sets.plot(ax)
    units = [int(text) for text in texts(ax.get_yticklabels())]
    image = ax.images[0].get_array()
    np.testing.assert_array_equal(image > 0, sets.included.loc[units])
    np.testing.assert_array_equal(image.argmax(axis=1), sets.fit.groups[units])


def test_thousands_of_units_take_few_artists(ax):
    study = pi.simulate.three_groups(n_units=5000)
    groups = pi.GroupFit.from_coefficients(study.panel, time_effects=study.time_effects)
    for result in (pi.membership_set(groups, method="sns"), study.panel):
        ax.clear()
        pi.plot(result, ax=ax)
        assert len(ax.get_children()) < 30
        assert len(ax.get_yticks()) < 15
    assert texts(ax.get_legend().texts) == ["1,000 of 5,000 units"]


def test_without_axes_there_is_one_new_figure_and_none_after_an_error(prop99):
    before = pyplot.get_fignums()
    with pytest.raises(pi.InputError, match="only a lasso"):
        prop99.plot(kind="path")
    figure = prop99.plot().figure
    assert pyplot.get_fignums() == [*before, figure.number]
    pyplot.close(figure)


def test_bad_arguments(prop99, ax):
    other = pi.conformal_band(
        pi.fit(pi.datasets.prop99(), treated="Utah", start=1989, method="did")
    )
    for options, message in [
        ({"kind": "weight"}, "did you mean 'weights'"),
        ({"colour": "red"}, "no option 'colour'"),
        ({"band": other}, "not a band for this fit"),
        ({"band": 0.9}, "must be a Band"),
        ({"ax": "gap"}, "ax must be"),
    ]:
        with pytest.raises(pi.InputError, match=message):
            prop99.plot(**{"ax": ax, **options})
    with pytest.raises(pi.InputError, match="nothing to plot"):
        pi.conformal_test(prop99).plot(ax)
