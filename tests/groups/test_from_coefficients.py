"""Groups built from estimates made elsewhere."""

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi

RNG = np.random.default_rng(0)
Y, *X = RNG.standard_normal((3, 5, 40))
TIMES, UNITS = range(2001, 2006), [f"u{i}" for i in range(40)]
PANEL = pi.Panel(Y, UNITS, TIMES, covariates={"a": X[0], "b": X[1]})
EFFECTS, PATHS = RNG.standard_normal((5, 3)), RNG.standard_normal((5, 2, 3))
given = pi.GroupFit.from_coefficients


@pytest.mark.parametrize("unit_effects", [False, True])
@pytest.mark.parametrize(
    ("effects", "slopes", "spelt_out", "model"),
    [
        (EFFECTS, None, 0 * PATHS, "time_effects"),
        (EFFECTS, [2.0, -1.0], 0 * PATHS + [[2], [-1]], "time_effects"),
        (EFFECTS, {"b": -1.0}, 0 * PATHS + [[0], [-1]], "time_effects"),
        (None, PATHS[0], 0 * PATHS + PATHS[0], "slopes"),
        (None, {"a": [1, 2, 3], "b": 4}, np.tile([[1, 2, 3], [4, 4, 4]], (5, 1, 1)), "slopes"),
        (None, PATHS, PATHS, "slopes"),
        (EFFECTS, PATHS, PATHS, "general"),
    ],
)
def test_each_unit_joins_its_best_curve(effects, slopes, spelt_out, model, unit_effects):
    fit = given(PANEL, time_effects=effects, slopes=slopes, unit_effects=unit_effects)
    residuals = Y[:, :, None] - np.einsum("kti,tkg->tig", X, spelt_out)
    residuals -= 0 if effects is None else effects[:, None]
    losses = np.square(residuals - unit_effects * residuals.mean(axis=0)).sum(axis=0)
    np.testing.assert_array_equal(fit.groups, losses.argmin(axis=1))
    assert fit.objective == pytest.approx(losses.min(axis=1).sum())
    assert (fit.model, fit.slopes_se) == (model, None)
    assert "3 latent groups" in repr(fit)

    again = given(
        PANEL, time_effects=fit.time_effects, slopes=fit.slopes, unit_effects=unit_effects
    )
    assert again.to_dict() == fit.to_dict()


@pytest.mark.parametrize(
    "options", [{"unit_effects": True}, {"model": "slopes"}, {"model": "slopes", "intercept": True}]
)
def test_a_fit_survives_the_round_trip(options):
    fit = pi.fit_groups(PANEL, 3, n_starts=1, **options)
    again = given(
        PANEL, time_effects=fit.time_effects, slopes=fit.slopes, unit_effects=fit.unit_effects
    )
    assert again.groups.equals(fit.groups)
    assert again.objective == pytest.approx(fit.objective)


def test_tables_are_matched_by_label():
    names = ["low", "middle", "high"]
    effects = pd.DataFrame(EFFECTS, TIMES, names)
    slopes = pd.DataFrame(PATHS[0], ["a", "b"], names)
    fit = given(PANEL, time_effects=effects[::-1], slopes=slopes.iloc[::-1, ::-1])
    plain = given(PANEL, time_effects=EFFECTS, slopes=PATHS[0])
    assert fit.groups.tolist() == [names[g] for g in plain.groups]
    assert fit.sizes.index.tolist() == names


def test_given_groups_are_kept():
    groups = pd.Series(np.arange(40) % 2, UNITS)
    fit = given(PANEL, time_effects=EFFECTS, groups=groups[::-1])
    assert fit.groups.tolist() == groups.tolist()
    assert fit.sizes.tolist() == [20, 20, 0]
    assert fit.objective == pytest.approx(np.square(Y - EFFECTS[:, groups]).sum())


def test_later_changes_to_the_input_do_not_reach_the_fit():
    effects = EFFECTS.copy()
    fit = given(PANEL, time_effects=effects)
    effects[:] = 0
    np.testing.assert_array_equal(fit.time_effects, EFFECTS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give time_effects, slopes or both"),
        ({"time_effects": EFFECTS[:, [0, 1, 0]]}, "groups 0 and 2 are identical"),
        ({"time_effects": EFFECTS[:, [0, 0]] + [0, 7], "unit_effects": True}, "are identical"),
        ({"slopes": [1, 2]}, "groups are identical"),
        ({"slopes": {"a": 1}}, "groups are identical"),
        ({"time_effects": EFFECTS.T}, "periods × groups, with 5 rows"),
        ({"time_effects": EFFECTS * np.nan}, "time_effects must be finite"),
        ({"time_effects": EFFECTS * 1e200}, "too large"),
        ({"time_effects": pd.DataFrame(EFFECTS, range(2002, 2007))}, "nothing for period 2001"),
        ({"time_effects": pd.DataFrame(EFFECTS, columns=list("aba"))}, "have the label 'a'"),
        ({"slopes": PATHS[0].T}, "covariates × groups"),
        ({"slopes": {"a": [1, 2], "b": [1, 2, 3]}}, "or one a group"),
        ({"slopes": PATHS[:3]}, "for 5 periods"),
        ({"slopes": [[1, 2], [3]]}, "slopes must be an array"),
        ({"time_effects": EFFECTS, "slopes": PATHS[..., :2]}, "slopes has 2 groups"),
        ({"time_effects": EFFECTS, "slopes": {"c": 1}}, "no covariate 'c'"),
        ({"time_effects": EFFECTS, "groups": [0, 1]}, "each of the 40 units"),
        ({"time_effects": EFFECTS, "groups": [0] * 39 + [3]}, "unit u39 in group 3"),
    ],
)
def test_bad_coefficients(options, message):
    with pytest.raises(pi.InputError, match=message):
        given(PANEL, **options)
