import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelinfer as pi
from support import reference_path

BATCH = "batch wide.csv --treated a b c --start 2025 2027 2028"


def batch_of(panel, **settings):
    return pi.fit_many(panel, start={"a": 2025, "b": 2027, "c": 2028}, effects=True, **settings)


@pytest.mark.once
def test_groups_of_the_democracy_data(run):
    found = run(
        f"groups {reference_path('data/democracy.csv')} --unit country --time year --outcome "
        "democracy --covariates lag_democracy lag_log_income --groups 4 --level 0.68 "
        "--sets sns --json"
    ).json
    assert found["objective"] == pytest.approx(14.319, abs=5e-4)
    assert list(found["membership"]["counts"].values()) == [0, 0, 44, 46]


def test_groups_table(run, panel):
    result = run("groups wide.csv --groups 2-3 --no-joint --pvalues --output sets.csv")
    sets = pi.membership_set(pi.fit_groups(panel, range(2, 4)), joint=False)
    table = pd.read_csv("sets.csv", index_col="unit")
    assert table["cardinality"].tolist() == sets.cardinality.tolist()
    np.testing.assert_allclose(table.filter(like="pvalue_"), sets.pvalues)
    assert f"certain for {len(sets.certain) or 'none'} of them" in " ".join(result.out.split())
    assert "membership" not in run("groups wide.csv --groups 2 --sets none --json").json


def test_batch_tables(run, panel):
    files = "--output units.parquet --by-period long.tsv --event-study event.csv"
    result = run(f"{BATCH} --method did --bands --level 0.8 --adjust holm {files}")
    expected = batch_of(panel, method="did", bands=True, level=0.8, adjust="holm")
    assert "3 of 3" in result.out
    units = pd.read_parquet("units.parquet").set_index("unit")
    numbers = ["start", "att", "pvalue", "adjusted_pvalue"]
    np.testing.assert_allclose(units[numbers], expected.units[numbers].astype(float))
    np.testing.assert_allclose(
        pd.read_csv("long.tsv", sep="\t", index_col=[0, 1]), expected.by_period
    )
    np.testing.assert_allclose(pd.read_csv("event.csv", index_col=0), expected.event_study)


@pytest.mark.filterwarnings("ignore::panelinfer.InferenceWarning")
def test_batch_takes_units_from_a_file_and_another_test(run, panel):
    Path("units.txt").write_bytes("a\r\n\r\n b \r\n".encode("utf-8-sig"))
    found = run("batch wide.csv --treated @units.txt --start 2027 --test resampling --json").json
    expected = pi.fit_many(panel, treated=["a", "b"], start=2027, test=pi.resampling_test)
    assert found["units"]["pvalue"] == expected["pvalue"].to_dict()


def test_batch_reports_failed_units_and_fails_if_all_do(run, panel):
    status, out, err = run("batch wide.csv --treated a b --start 2027 2001")
    assert status == 0
    assert "Units that failed" in out
    assert "warning" in err
    assert "no unit could be fitted" in run("batch wide.csv --treated a b --start 2001 2002").error


def test_power_ranks_sets(run, panel):
    line = "power wide.csv --duration 2 --effects -1e0 2 8 --n-windows 4"
    result = run(f"{line} --treated a b --treated c --output curves.csv --ranking sets.parquet")
    settings = {"duration": 2, "effects": [-1, 2, 8], "n_windows": 4}
    expected = pi.power(panel, treated=[["a", "b"], ["c"]], **settings)
    assert "the best of 2 candidates" in " ".join(result.out.split())
    assert pd.read_csv("curves.csv")["power"].tolist() == expected.to_frame()["power"].tolist()
    assert pd.read_parquet("sets.parquet")["candidate"].tolist() == expected.ranking.index.tolist()
    assert run(f"{line} --treated a b --json").json["treated"] == ["a", "b"]
    assert len(run(f"{line} --treated a b c --each --json").json["curves"]) == 3


@pytest.mark.once
def test_a_scheduler_does_the_work(run, panel):
    from clusters import local_cluster

    lines = [BATCH, "power wide.csv --treated a --duration 2 --effects 2 --n-windows 3"]
    lines.append("groups wide.csv --groups 2")
    with local_cluster(n_workers=1, processes=False) as cluster:
        for line in lines:
            before = cluster.scheduler.n_tasks
            remote = run(f"{line} --scheduler {cluster.scheduler_address} --json").json
            assert remote == run(f"{line} --json").json
            assert cluster.scheduler.n_tasks > before


@pytest.mark.once
def test_a_scheduler_that_shuts_down_gets_one_line(panel, tmp_path):
    from clusters import doomed_scheduler

    with doomed_scheduler() as address:
        line = f"-m panelinfer {BATCH} --scheduler {address}".split()
        done = subprocess.run([sys.executable, *line], capture_output=True, text=True, cwd=tmp_path)
    waiting, error = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert "no workers yet" in waiting
    assert error.startswith("panelinfer: error: the Dask scheduler shut down")


def test_batch_runs_the_estimators_own_test_unless_another_is_named(run, panel):
    own = pi.sdid_att(pi.fit(panel, treated="a", start=2027, method="sdid"))
    line = "batch wide.csv --treated a --start 2027 --method sdid --output out.csv"
    assert run(line).status == 0
    assert pd.read_csv("out.csv")["pvalue"][0] == pytest.approx(own.pvalue)
    assert "1 of 1 units failed" in run(f"{line} --test conformal").err


@pytest.mark.once
def test_a_scheduler_that_does_not_answer(run, panel, monkeypatch):
    def refuse(*arguments, **settings):
        raise OSError("Timed out")

    monkeypatch.setattr("distributed.Client", refuse)
    assert "cannot connect" in run(f"{BATCH} --scheduler somewhere").error
    assert "needs an address" in run(f"{BATCH} --scheduler ''").error


def test_analyze_gives_the_librarys_answer(run):
    found = pi.analyze(pi.datasets.prop99(), treated="California", start=1989)
    assert run("analyze --example --json").json == {**found.to_dict(), "warnings": []}
    assert run("analyze --example --treated Utah --level 0.8 --json").json["treated"] == ["Utah"]
    assert "--example, but not both" in run("analyze").error
    assert "--example, but not both" in run("analyze wide.csv --example").error


@pytest.mark.once
def test_analyze_writes_its_files_and_a_backtest(run):
    done = run("analyze --example --backtest --plot a.png --report a.html --output a.csv")
    assert "Backtest on the donors" in done.out
    assert "false positives" in Path("a.html").read_text("utf-8")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "lower" in pd.read_csv("a.csv")


def test_fit_warns_when_only_other_intervals_exclude_zero(run):
    path = reference_path("data/untreated/germany.csv")
    found = run(
        f"fit {path} --unit unit --time time --outcome outcome --treated USA --start 1992 --json"
    ).json
    assert found["placebo_att"]["lower"] < 0 < found["placebo_att"]["upper"]
    assert any("zero, but scaled placebos do not" in warning for warning in found["warnings"])
