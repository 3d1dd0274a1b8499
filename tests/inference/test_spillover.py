import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import expected, factor_values, real_panel, reference_path

UNITS = list("abcdefgh")


def values_with_effects():
    values = factor_values(43, 8)
    values[39:, :3] += [6, 2, 2]
    return values


def estimate(values=None, **settings):
    panel = pi.Panel(values_with_effects() if values is None else values, UNITS)
    exposure = {} if "structure" in settings else {"exposed": ["b", "c"]}
    return pi.spillover(panel, **{"treated": "a", "start": 39, **exposure, **settings})


def by_matrices(values, structure, periods):
    """Equation 8 of Liu (2021, chapter 4) for every period, with weights from `periods`."""
    centred, lhs = values - values[periods].mean(axis=0), np.eye(8)
    for unit in range(8):
        others = np.arange(8) != unit
        training = centred[periods]
        lhs[unit, others] = -pi.kernels.simplex_weights(training[:, others], training[:, unit])
    m = lhs.T @ lhs
    return (structure @ np.linalg.solve(structure.T @ m @ structure, structure.T @ m @ centred.T)).T


def test_california_equals_the_exact_solution():
    values = expected()["spillover/prop99_51/exact"]["values"]
    exposure = pd.read_csv(reference_path("data/prop99_51_exposure.csv"))
    exposed = exposure["state"][exposure["missing12"] + exposure["neighbor"] > 0]
    result = pi.spillover(
        real_panel("prop99_51"), treated="CA", start=1989, exposed=exposed, as_published=True
    )
    wanted = pd.DataFrame(values["effects"], result.effects.index)
    pd.testing.assert_frame_equal(result.effects, wanted, atol=1e-7, rtol=0, check_names=False)
    assert round(result.att["CA"], 3) == -9.440
    np.testing.assert_allclose(result.pvalues["no_effect"], values["p_CA"])
    np.testing.assert_allclose(result.pvalues["no_spillover"], values["p_no_spillover"])
    band = result.band(level=0.95)
    np.testing.assert_allclose(np.c_[band.lower, band.upper], values["ci95_inverted"], atol=1e-7)


def test_a_structure_and_a_general_hypothesis_equal_the_matrix_formulas():
    values, before = values_with_effects(), np.arange(39)
    structure = np.zeros((8, 2))
    structure[0, 0], structure[1:4, 1] = 1, [1, 1, 0.5]
    effects = by_matrices(values, structure, before)[39:]
    errors = np.vstack(
        [
            by_matrices(values, structure, np.delete(before, fold))[fold]
            for fold in np.array_split(before, 5)
        ]
    )
    contrasts, wanted = np.zeros((2, 8)), np.array([3.5, 1.0])
    contrasts[0, :2], contrasts[1, 3] = [1, -1], 1
    statistics = ((effects @ contrasts.T - wanted) ** 2).sum(axis=1)
    counts = (((errors @ contrasts.T) ** 2).sum(axis=1) >= statistics[:, None]).sum(axis=1)

    for form in (np.asarray, lambda rows: pd.DataFrame(rows, UNITS).iloc[3::-1]):
        result = estimate(structure=form(structure))
        np.testing.assert_allclose(result.effects, effects[:, :4], atol=1e-9)
        test = result.test(form(contrasts.T).T, wanted)
        np.testing.assert_allclose(test, np.c_[statistics, (1 + counts) / 40])


def test_effects_on_the_affected_units_do_not_leak_into_each_other():
    without = estimate(factor_values(43, 8))
    np.testing.assert_allclose(estimate().effects - without.effects, np.tile([6, 2, 2], (4, 1)))


@pytest.mark.parametrize("unit", ["a", "c"])
def test_the_band_inverts_the_test(unit):
    result = estimate()
    band = result.band(unit)
    assert band.pvalues.equals(result.test({unit: 1})["pvalue"])
    for bound, outwards in [(band.lower[40], -1e-6), (band.upper[40], 1e-6)]:
        assert result.test({unit: 1}, bound - outwards)["pvalue"][40] > 0.1
        assert result.test({unit: 1}, bound + outwards)["pvalue"][40] <= 0.1


@pytest.mark.parametrize("as_published", [False, True])
@pytest.mark.parametrize("level", [0.3, 0.6, 0.9])
def test_zero_is_outside_the_band_just_when_the_p_value_is_small(as_published, level):
    band = estimate(as_published=as_published).band("b", level=level)
    outside = (band.lower > 0) | (band.upper < 0)
    assert outside.tolist() == (band.pvalues <= 1 - level + 1e-12).tolist()


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_measurement_changes_no_p_value(scale):
    plain, scaled = estimate(), estimate(scale * values_with_effects())
    assert scaled.pvalues.equals(plain.pvalues)
    np.testing.assert_allclose(scaled.band().upper, scale * plain.band().upper)


def test_several_treated_units_and_none_exposed():
    result = estimate(treated=["c", "a"], exposed=[])
    assert (result.treated, result.exposed) == (["c", "a"], [])
    assert result.pvalues.columns.tolist() == ["no_effect"]
    np.testing.assert_allclose(result.band().effects, result.effects.mean(axis=1))


def test_donors_and_end_choose_the_cells():
    values = values_with_effects()
    smaller = pi.spillover(pi.Panel(values[:41, :6]), treated=0, start=39, exposed=[1, 2])
    values[41:] = values[:, 6:] = np.nan
    result = estimate(values, donors=["d", "e", "f"], end=40)
    np.testing.assert_allclose(result.effects, smaller.effects)
    values[3, 1] = np.nan
    with pytest.raises(pi.InputError, match="'b' in 3"):
        estimate(values, donors=["d", "e", "f"], end=40)


def test_the_result_pickles_and_exports():
    result = pickle.loads(pickle.dumps(estimate()))
    assert result.to_frame().columns.tolist() == ["a", "b", "c", "p_no_effect", "p_no_spillover"]
    assert json.loads(json.dumps(result.to_dict()))["effects"]["b"]["40"] == result.effects["b"][40]
    assert "for a, treated from 39" in repr(result)
    with pytest.warns(pi.ShortPanelWarning, match=r"attainable is 0\.975"):
        assert (result.band(level=0.99).upper == math.inf).all()


def test_units_that_only_resemble_each_other_are_not_identified():
    values = values_with_effects()
    values[:, [2, 3, 5, 7]] = values[:, [1, 0, 4, 6]] + 7
    with pytest.raises(pi.InputError, match=r"not identified.*'b', 'c'.*`structure=`"):
        estimate(values)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exposed": UNITS[1:]}, "not identified: every unit may be affected"),
        ({"structure": np.ones((8, 2))}, "not identified: a column of `structure=`"),
        ({"structure": np.ones((7, 1))}, "covers 7 units, but the panel has 8"),
        ({"structure": pd.Series({"b": 1.0})}, "gives the treated unit 'a' no effect"),
        ({"structure": np.eye(8)[:, :2], "exposed": ["b"]}, "needs one of"),
        ({"exposed": None}, "needs one of"),
        ({"exposed": ["a", "b"]}, "includes the treated unit 'a'"),
        ({"exposed": ["z"]}, "exposed: there is no unit 'z'"),
        ({"start": 2}, "needs 3 periods"),
    ],
)
def test_a_bad_exposure_is_refused(settings, message):
    with pytest.raises(pi.InputError, match=message):
        estimate(**settings)


def test_hypotheses_that_cannot_be_tested_are_refused():
    result = estimate(structure=pd.DataFrame({"own": [1, 0, 0], "near": [0, 1, 1]}, UNITS[:3]))
    for contrasts in ({"h": 1}, {"b": 1, "c": -1}):
        with pytest.raises(pi.InputError, match="nothing to test"):
            result.test(contrasts)
    with pytest.raises(pi.InputError, match="2 numbers for 1 restriction"):
        result.test({"a": 1}, [0, 1])
    with pytest.raises(pi.InputError, match="'h' is taken to be unaffected"):
        result.band("h")
