"""The replication command judges fairly, and fails when it should."""

import importlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.once


@pytest.fixture
def replicate(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    importlib.import_module("benchmarks.replicate.command")
    return importlib.import_module("benchmarks.replicate")


def coin_table(replicate, target, **options):
    row = replicate.tables.Row("fair", lambda rng: {"heads": rng.random() < 0.5}, {"heads": target})
    return replicate.tables.Table("coin", "a coin", runs=2000, rows=[row], **options)


@pytest.mark.parametrize(
    ("target", "runs", "verdict", "status"),
    [
        ("0.50", 2000, "agrees", 0),
        ("0.60", 2000, "DIFFERS", 1),
        ("0.60", 20, "agrees", 0),
        ("≤0.55", 2000, "met", 0),
        ("≥0.53", 2000, "MISSED", 1),
        ("≥0.55", 500, "too few runs", 0),
        ("≥0.93", 100, "MISSED", 1),
    ],
)
def test_verdict_and_exit_status(replicate, monkeypatch, capsys, target, runs, verdict, status):
    monkeypatch.setitem(replicate.command.TABLES, "coin", coin_table(replicate, target))
    assert replicate.command.main(["coin", "--runs", str(runs)]) == status
    assert f"| {target} | {verdict} |" in capsys.readouterr().out


@pytest.mark.parametrize(("cells", "status"), [("fair: heads", 0), ("tails", 1)])
def test_only_a_noted_departure_is_excused(replicate, monkeypatch, capsys, cells, status):
    table = coin_table(replicate, "0.90", departures=[replicate.tables.Departure(cells, "Bent.")])
    monkeypatch.setitem(replicate.command.TABLES, "coin", table)
    assert replicate.command.main(["coin"]) == status
    assert ("Note 1. Bent." in capsys.readouterr().out) == (status == 0)


def test_a_target_that_nothing_computes_is_an_error(replicate, monkeypatch):
    table = coin_table(replicate, "0.50")
    table = replace(table, rows=[replace(table.rows[0], targets={"tails": "0.50"})])
    monkeypatch.setitem(replicate.command.TABLES, "coin", table)
    with pytest.raises(KeyError, match="tails"):
        replicate.command.main(["coin", "--runs", "2"])


def test_missing_data_is_reported_and_fails(replicate, monkeypatch, capsys):
    monkeypatch.delenv("PANELINFER_REFERENCE_DATA", raising=False)
    replicate.tables.real_panel.cache_clear()
    assert replicate.command.main(["liu-8"]) == 1
    assert "PANELINFER_REFERENCE_DATA" in capsys.readouterr().out


def test_the_error_of_a_ratio_matches_its_scatter(replicate):
    rng = np.random.default_rng(0)
    denominators = rng.exponential(size=(500, 400))
    pairs = np.stack([2 * denominators + rng.standard_normal((500, 400)), denominators], axis=2)
    estimates = [replicate.verdicts.estimate(sample) for sample in pairs]
    values = [estimate.value for estimate in estimates]
    assert np.mean(values) == pytest.approx(2, abs=0.01)
    assert np.mean([e.error for e in estimates]) == pytest.approx(np.std(values), rel=0.1)


def test_figures_do_not_depend_on_the_processes(replicate, monkeypatch, capsys):
    for library in ("OMP", "OPENBLAS", "MKL"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "1")
    arguments = ["cwz-i3", "--rows", "sparse n_pre=20 n_donors=20", "--runs", "50"]
    outputs = []
    for processes in ("1", "2"):
        assert replicate.command.main([*arguments, "--processes", processes]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    assert outputs[0].count("| 50 |") == 3


@pytest.mark.parametrize(
    "arguments", [["cwz-9"], ["--rows", "("], ["--rows", "^$"], ["--runs", "1"]]
)
def test_bad_options_are_refused(replicate, arguments):
    with pytest.raises(SystemExit, match="2"):
        replicate.command.main(arguments)
