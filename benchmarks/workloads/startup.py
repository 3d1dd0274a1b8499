"""The time to import the package."""

import compileall
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import panelinfer as pi

from ..harness import Case, Peer, workload


def importing(module: str) -> None:
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)


@workload
def startup() -> Iterator[Case]:
    # pip leaves bytecode for both packages. A checkout may have none, and would be compiled anew.
    compileall.compile_dir(Path(pi.__file__).parent, quiet=1)
    pandas = Peer("import pandas", lambda: importing("pandas"), None, 1.3, at_most=True)
    yield Case("import panelinfer", lambda: importing("panelinfer"), [pandas])
