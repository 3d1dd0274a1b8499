"""The time to import the package."""

import subprocess
import sys
from collections.abc import Iterator

from ..harness import Case, Peer, workload


def importing(module: str) -> None:
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)


@workload
def startup() -> Iterator[Case]:
    pandas = Peer("import pandas", lambda: importing("pandas"), None, 1.3, at_most=True)
    yield Case("import panelinfer", lambda: importing("panelinfer"), [pandas])
