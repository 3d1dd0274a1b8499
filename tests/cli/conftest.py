import json
import shlex
from typing import NamedTuple

import pytest

import panelinfer as pi
from panelinfer.cli import main
from support import factor_values


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def error(self):
        """The one line that bad input gets."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        return self.err.removeprefix("panelinfer: error: ").strip()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = main(shlex.split(line))
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def panel(tmp_path):
    """Units a to h over 2001 to 2030, saved as wide.csv and long.csv."""
    values = (20 + factor_values(30, 8)).round(3)
    panel = pi.Panel(values, units=list("abcdefgh"), times=range(2001, 2031))
    panel.to_frame().to_csv(tmp_path / "wide.csv", index_label="year")
    panel.to_frame(long=True).to_csv(tmp_path / "long.csv", index=False)
    return panel
