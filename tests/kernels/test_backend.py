import importlib.machinery
import inspect
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import panelinfer as pi

SCRIPT = """
import sys, warnings
sys.modules.update(dict.fromkeys("panelinfer." + name for name in sys.argv[1:]))
warnings.simplefilter("always")
import panelinfer as pi
for _ in range(2):
    fit = pi.fit(pi.datasets.prop99(), treated="California", start=1989)
print(*pi.build_info().values(), round(fit.att, 4))
"""


def run(*unloadable, **variables):
    clean = {k: v for k, v in os.environ.items() if not k.startswith("PANELINFER_")}
    command = [sys.executable, "-c", SCRIPT, *unloadable]
    return subprocess.run(command, env=clean | variables, capture_output=True, text=True)


def test_options_nest_and_are_restored_after_an_error():
    before = pi.build_info()
    with pi.options(backend="numpy", threads=3):
        with pytest.raises(KeyError), pi.options(threads=5):
            raise KeyError(pi.build_info())
        assert pi.build_info() == {"backend": "numpy", "isa": None, "threads": 3}
    assert pi.build_info() == before


@pytest.mark.parametrize("settings", [{"backend": "gpu"}, {"threads": 0}, {"threads": 1.5}])
def test_bad_options_are_refused(settings):
    with pytest.raises(pi.InputError, match=next(iter(settings))), pi.options(**settings):
        pass


@pytest.mark.once
def test_without_the_core_the_twins_run_with_one_warning():
    done = run("_core_baseline", "_core_avx2", PANELINFER_THREADS="3")
    assert done.stdout.split() == ["numpy", "None", "3", "-19.5136"]
    assert done.stderr.count("BackendWarning") == 1


@pytest.mark.once
def test_without_the_avx2_module_the_baseline_runs():
    done = run("_core_avx2", PANELINFER_THREADS="1")
    assert (done.stdout.split(), done.stderr) == (["native", "baseline", "1", "-19.5136"], "")


@pytest.mark.once
def test_a_bad_environment_variable_is_named():
    assert "PANELINFER_BACKEND must be one of" in run(PANELINFER_BACKEND="fast").stderr


@pytest.mark.once
def test_each_compiled_kernel_has_a_stub_and_a_twin_with_the_same_arguments():
    core = importlib.import_module("panelinfer._backend")._core.module
    stub = Path(pi.__file__).with_name("_core_baseline.pyi").read_text()
    twins = re.findall(r"from (\.[\w.]+) import \(?\s*(\w+)", stub)
    declared = {name for _, name in twins} | set(re.findall(r"def (\w+)", stub))
    assert declared == {name for name in vars(core) if not name.startswith("_")}
    for module, name in twins:
        twin = getattr(importlib.import_module(module, "panelinfer"), name)
        compiled = re.findall(r"(\w+): ", getattr(core, name).__doc__.splitlines()[0])
        assert compiled == list(inspect.signature(twin).parameters), name


@pytest.mark.once
def test_a_core_that_was_not_built_is_told_from_one_that_does_not_load(tmp_path):
    assert "PANELINFER_REQUIRE_NATIVE=1" in run("_core_baseline").stderr
    copy = tmp_path / "panelinfer"
    shutil.copytree(Path(pi.__file__).parent, copy, ignore=shutil.ignore_patterns("_core_*"))
    (copy / f"_core_baseline{importlib.machinery.EXTENSION_SUFFIXES[0]}").write_text("damaged")
    warning = run(PYTHONPATH=str(tmp_path)).stderr
    assert "the compiled core did not load: " in warning
    assert "PANELINFER_REQUIRE_NATIVE" not in warning


@pytest.mark.once
def test_a_cpu_that_can_run_the_avx2_module_gets_it():
    capable = importlib.import_module("panelinfer._core_baseline").cpu_has_avx2()
    is_mingw = sysconfig.get_platform().startswith("mingw")
    assert run().stdout.split()[1] == ("avx2" if capable and not is_mingw else "baseline")
