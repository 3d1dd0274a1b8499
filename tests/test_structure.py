"""The rules of docs/architecture.md that a linter cannot see."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import panelinfer as pi

pytestmark = pytest.mark.once

PACKAGE = Path(pi.__file__).parent
MODULES = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
LAYERS = {path.parts[0] for path in MODULES if len(path.parts) > 1}
# Members of NamedTuple and argparse.
FOREIGN = {"_replace", "_asdict", "_fields", "_option_string_actions", "_ActionsContainer"}


def side_doors(path, source):
    """Imports from another layer that do not come through its front door."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level == len(path.parts) and node.module:
            layer, _, inner = node.module.partition(".")
            if layer in LAYERS - {path.parts[0]} and inner not in ("", "internal"):
                yield node.module


def trespasses(path, source):
    """Uses of underscored names that the module does not define."""
    nodes = list(ast.walk(ast.parse(source)))
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name)}
    members = [node for node in nodes if isinstance(node, ast.Attribute)]
    own |= {node.attr for node in members if getattr(node.value, "id", "") == "self"}
    imports = (node for node in nodes if isinstance(node, ast.ImportFrom) and node.module)
    imported = {alias.name for node in imports for alias in node.names}
    used = ({node.attr for node in members} - own - FOREIGN) | imported
    return [name for name in used if re.fullmatch(r"_[^_]\w*", name)]


def plain_advice(path, source):
    """Options and procedures that a message names in plain text, where no flag can replace them."""
    nodes = list(ast.walk(ast.parse(source)))
    exempt = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    calls = (node for node in nodes if isinstance(node, ast.Call))
    exempt |= {id(call.args[0]) for call in calls if getattr(call.func, "id", "") == "advise"}
    procedures = "|".join(name for name in pi.__all__ if name.islower() and "_" in name)
    for node in nodes:
        text = node.value if isinstance(node, ast.Constant) and id(node) not in exempt else None
        if isinstance(text, str) and re.search(
            rf"`\w+=|\b(use|or|and|with) ({procedures})\b", text
        ):
            yield text


RULES = {
    side_doors: "from ..panel._locate import adoption",
    trespasses: "def f(fit): return fit._model",
    plain_advice: "raise InputError('too short; use conformal_att')",
}


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.__name__)
def test_the_source_keeps_the_rule(rule):
    assert list(rule(Path("batch/_new.py"), RULES[rule]))
    found = {str(path): list(rule(path, source)) for path, source in MODULES.items()}
    assert not {path: faults for path, faults in found.items() if faults}


def test_layers_that_load_on_demand_offer_every_name():
    script = """
import sys, panelinfer as pi
assert not {"panelinfer.batch", "panelinfer.report", "scipy.linalg"} & set(sys.modules)
assert set(pi.__all__) <= set(dir(pi)) and not hasattr(pi, "fit_few")
assert pi.simulate.three_groups and pi.power.__module__.startswith("panelinfer.batch")
from panelinfer import *
"""
    subprocess.run([sys.executable, "-c", script], check=True)
