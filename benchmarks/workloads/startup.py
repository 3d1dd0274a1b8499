"""The time to import the package."""

import os
import subprocess
import sys
from collections.abc import Iterator

from ..harness import Case, Peer, workload


def importing(module: str) -> None:
    # pip leaves bytecode. A checkout or another installer may not, so the first call must write it.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True, env=environment)


@workload
def startup() -> Iterator[Case]:
    pandas = Peer("import pandas", lambda: importing("pandas"), None, 1.3, at_most=True)
    yield Case("import panelinfer", lambda: importing("panelinfer"), [pandas])
