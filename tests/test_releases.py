"""Whatever a release offered still holds: its names, flags, results, JSON keys and pickles.

Each folder of `released/` in the reference data records one release.
"""

import dataclasses
import functools
import importlib
import inspect
import json
import pickle
import re
import warnings

import pytest

import panelinfer as pi
from panelinfer.cli import main
from support import reference_path

RELEASES = ["a04a4ef"]
each_release = pytest.mark.parametrize("release", RELEASES)

# A pickle names the module of each class in it. These are the ones that users can have stored.
STORED_CLASSES = {
    "batch._results": "Batch Power",
    "estimators._autoregression": "Autoregression",
    "estimators._averaging": "ModelAveraging",
    "estimators._base": "Model",
    "estimators._best_subset": "BestSubset",
    "estimators._completion": "MatrixCompletion",
    "estimators._did": "DiffInDiff",
    "estimators._external": "ExternalRegressor",
    "estimators._factor": "FactorModel",
    "estimators._factor_augmented": "FactorAugmented",
    "estimators._fit": "Fit",
    "estimators._forward": "ForwardSelection",
    "estimators._lasso": "Lasso",
    "estimators._least_squares": "LeastSquares Ridge",
    "estimators._sample": "Sample",
    "estimators._synthetic": "ConstrainedLasso SyntheticControl",
    "groups._curves": "Curves",
    "groups._fit": "GroupFit",
    "groups._membership_result": "MembershipSet",
    "inference._leave_one_out": "LeaveOneOut",
    "inference._placebo": "PlaceboTest",
    "inference._results": "Band Interval Test",
    "inference._spillover_result": "Spillover",
    "kernels._forward": "ForwardPath",
    "kernels._lasso": "LassoPath",
    "kernels.reference.membership": "MembershipTest",
    "panel._panel": "Panel",
    "simulate._results": "GroupStudy Study",
}


@pytest.fixture(autouse=True)
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pi.PanelInferWarning)
        yield


@functools.cache
def interface(release):
    return json.loads(reference_path(f"released/{release}/interface.json").read_text())


@functools.cache
def stored(release):
    pytest.importorskip("pandas", minversion="3")
    pytest.importorskip("numpy", minversion="2")
    return pickle.loads(reference_path(f"released/{release}/results.pickle").read_bytes())


def assert_holds(then, now, where="result"):
    """Every key and value of the release is there still. New keys may stand beside them."""
    if isinstance(then, dict):
        assert not then.keys() - now.keys(), where
        for key in then.keys() - {"warnings"}:
            assert_holds(then[key], now[key], f"{where}[{key!r}]")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for k, (old, new) in enumerate(zip(then, now, strict=True)):
            assert_holds(old, new, f"{where}[{k}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-7, abs=1e-8), where
    else:
        assert now == then, where


def resolve(name):
    thing = pi
    for part in name.split(".")[1:]:
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        found = {field.name: field for field in fields}.get(part)
        thing = found or getattr(thing, part)
    return thing


def assert_callable_as(then, function, name):
    now = inspect.signature(function).parameters
    public = [new for new in now if not new.startswith("_") and new != "self"]
    positional = [old for old, kind, _ in then if kind.startswith("POSITIONAL") and old != "self"]
    assert public[: len(positional)] == positional, name
    for old, kind, default in then:
        assert now[old].kind.name == kind, (name, old)
        assert default in (None, repr(now[old].default)), (name, old)
    added = set(public) - {old for old, _, _ in then}
    assert all(now[new].default is not inspect.Parameter.empty for new in added), name


@pytest.mark.once
def test_every_recorded_release_is_checked():
    assert sorted(path.name for path in reference_path("released").iterdir()) == sorted(RELEASES)


@pytest.mark.once
@each_release
def test_names_and_arguments(release):
    for name, parameters in interface(release)["names"].items():
        if " " not in name:
            thing = resolve(name)
            if parameters is not None:
                assert_callable_as(parameters, thing, name)


@pytest.mark.once
@each_release
def test_flags(release, capsys):
    @functools.cache
    def flags(command):
        assert main([command, "--help"]) == 0
        return set(re.findall(r"--[a-z][\w-]*", capsys.readouterr().out))

    listed = [name.split()[1:] for name in interface(release)["names"] if " " in name]
    assert not [(command, flag) for command, flag in listed if flag not in flags(command)]


def repeat(name, old):
    """The call that gave the result `old`, made on the data that the release stored."""
    if isinstance(old, pi.Fit):
        return pi.fit(pi.datasets.prop99(), treated="California", start=1989, method=name)
    panel = pi.datasets.prop99()
    match name:
        case "spillover":
            return pi.spillover(panel, treated="California", start=1989, exposed="Nevada")
        case "groups":
            return pi.fit_groups(old.panel, n_groups=3)
        case "membership":
            return pi.membership_set(old.fit)
        case "batch":
            return pi.fit_many(panel, start={"California": 1989, "Utah": 1992}, bands=True)
        case "power":
            return pi.power(panel, treated="Ohio", duration=2, effects=[5, 10, 20])
    return getattr(pi, name)(pi.fit(panel, treated="California", start=1989))


@each_release
@pytest.mark.pickles
def test_results(release):
    for name, then in interface(release)["results"].items():
        assert_holds(then, repeat(name, stored(release)[name]).to_dict(), name)


@each_release
def test_json_of_the_commands(release, tmp_path, capsys):
    pi.datasets.prop99().to_frame().to_csv(path := tmp_path / "wide.csv", index_label="year")
    for line, then in interface(release)["json"].items():
        command, *flags = line.split()
        assert main([command, str(path), *flags, "--json"]) == 0
        assert_holds(then, json.loads(capsys.readouterr().out), line)


@pytest.mark.once
@each_release
@pytest.mark.pickles
def test_pickles_open_whole(release):
    names = interface(release)["names"]
    for name, old in stored(release).items():
        assert_holds(interface(release)["results"][name], old.to_dict(), name)
        assert_holds(old.to_dict(), pickle.loads(pickle.dumps(old)).to_dict(), name)
        assert len(old.to_frame())
        assert repr(old)
        prefix = f"panelinfer.{type(old).__name__}."
        for member in (each.removeprefix(prefix) for each in names if each.startswith(prefix)):
            getattr(old, member)


@each_release
@pytest.mark.pickles
def test_stored_fits_can_be_analysed_further(release):
    results, then = stored(release), interface(release)["results"]
    for name, old in results.items():
        if isinstance(old, pi.Fit):
            assert pi.conformal_test(old).pvalue == pi.conformal_test(repeat(name, old)).pvalue
            assert dataclasses.replace(old.estimator) == old.estimator
        elif isinstance(old, pi.Test | pi.Band | pi.Interval | pi.LeaveOneOut):
            assert_holds(then[name], getattr(pi, name)(results["sc"]).to_dict(), name)
    fresh = repeat("membership", results["membership"])
    assert_holds(fresh.pvalues.to_dict(), results["membership"].pvalues.to_dict())


@pytest.mark.once
@each_release
@pytest.mark.pickles
def test_stored_results_make_reports(release, tmp_path):
    results = stored(release)
    inference = pi.Test | pi.Band | pi.Interval | pi.LeaveOneOut
    pages = [[results["sc"], *(r for r in results.values() if isinstance(r, inference))]]
    pages += [[results[name]] for name in ("lasso", "spillover", "membership", "batch", "power")]
    for page in pages:
        pi.write_report(tmp_path / "page.html", *page)
        assert "<img" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.once
@pytest.mark.parametrize("module", STORED_CLASSES)
def test_stored_classes_are_where_pickles_look(module):
    found = vars(importlib.import_module(f"panelinfer.{module}"))
    assert all(inspect.isclass(found[name]) for name in STORED_CLASSES[module].split())


@pytest.mark.once
def test_a_lost_key_or_a_changed_number_is_caught():
    for now in ({}, {"att": [1.001]}, {"att": []}):
        with pytest.raises(AssertionError):
            assert_holds({"att": [1.0]}, now)
