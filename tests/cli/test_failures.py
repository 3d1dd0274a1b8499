import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import panelinfer as pi
from panelinfer._messages import advise, named
from panelinfer.cli._main import COMMANDS
from panelinfer.cli._messages import with_flags
from platforms import posix_only

FIT = "fit wide.csv --treated a --start 2027"
PROGRAM = [sys.executable, "-m", "panelinfer"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fitt", "invalid choice: 'fitt'"),
        ("fit", "required: FILE"),
        ("fit absent.csv --treated a --start 2027", "absent.csv"),
        ("fit . --treated a --start 2027", "'.'"),
        ("fit wide.csv --start 2027", "--treated is needed"),
        ("fit wide.csv --treated aa --start 2027", "did you mean 'a'"),
        ("fit wide.csv --treated a --start 2050", "2050 is outside the panel"),
        ("fit long.csv --unit unit --treated a --start 2027 --time time", "--outcome"),
        (f"{FIT} --metod did", "no option --metod; did you mean '--method'"),
        (f"{FIT} York", "'York' belongs to no option"),
        (f"{FIT} --method laso", "did you mean 'lasso'"),
        (f"{FIT} --level 90", "between 0 and 1"),
        (f"{FIT} --level high", "--level: invalid float"),
        (f"{FIT} --threads 0", "--threads must be at least 1"),
        (f"{FIT} --interval subsampling --n-draws {10**9}", "--n-draws must be at most 100000000"),
        (f"{FIT} --radius 2", "--radius does not apply here (constrained_lasso"),
        (f"{FIT} --lags 2", "--lags does not apply"),
        (f"{FIT} --size 9", "--size does not apply"),
        (f"{FIT} --test none --effect 1", "--effect does not apply"),
        (f"{FIT} --effect 1 2", "2 values for 4 treated periods"),
        (f"{FIT} --interval hac none", "cannot go with"),
        (f"{FIT} --method lasso --weights sdd", "did you mean 'sd'"),
        (f"{FIT} --folds 1", "--folds must be at least 2"),
        (f"{FIT} --method forward --max-donors -1", "--max-donors must be at least 0"),
        (f"{FIT} --covariates x", "only --method factor"),
        (f"{FIT} --regressors absent.csv", "--regressors: "),
        (f"{FIT} --exposed b --method lasso", "demeaned_sc alone"),
        (f"{FIT} --exposed b --regressors wide.csv", "--regressors does not apply"),
        (f"{FIT} --exposed b --values 1", "--values does not apply"),
        (f"{FIT} --structure a=x", "UNIT=NUMBER"),
        (f"{FIT} --json --output -", "cannot share"),
        (f"{FIT} --plot out.bmp", "must end in .png"),
        (f"{FIT} --report absent/out.html", "folder does not exist"),
        (f"{FIT} --donors 'x\ny\x1b[2J'", r"x\ny\x1b[2J"),
        ("groups wide.csv", "--groups is needed"),
        ("groups wide.csv --groups many", "a range such as 2-6"),
        ("groups wide.csv --groups 50", "--groups"),
        ("groups wide.csv --groups 2 --sets none --level 0.8", "--level does not apply"),
        ("batch wide.csv --treated a --start 2027 --output x.csv --by-period x.csv", "same file"),
        ("power wide.csv --treated a", "--duration is needed"),
    ],
)
def test_bad_input_gets_one_line(run, panel, line, message):
    assert message in run(line).error
    assert sorted(os.listdir()) == ["long.csv", "wide.csv"]


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (advise('give `date_order="dmy"` or `max_cells=`'), "give --date-order dmy or --max-cells"),
        (advise('give `delimiter=";"`'), "give --delimiter ';'"),
        (advise("use `crossfit_att()` or `joint=False`"), "use --interval crossfit or --no-joint"),
        (named("max_cells") + " must be at least 1", "--max-cells must be at least 1"),
        (
            "the unit max_cells isn't `joint=` or hac_att",
            "the unit max_cells isn't `joint=` or hac_att",
        ),
        (advise("`other=` stays"), "`other=` stays"),
    ],
)
def test_messages_name_flags(message, expected):
    error = pickle.loads(pickle.dumps(pi.InputError(message)))
    assert with_flags(error, ["date_order", "max_cells", "delimiter", "joint"]) == expected


def test_an_error_mentions_what_reading_changed(run, panel):
    table = panel.to_frame()
    table.loc[2003, "b"] = None
    table.to_csv("wide.csv", index_label="year")
    message = run(f"{FIT} --missing drop --donors b c").error
    assert "no unit 'b'" in message
    assert "dropped" in message


@pytest.mark.parametrize("name", ["", *(command.name for command in COMMANDS)])
def test_help_has_examples(run, name):
    status, out, err = run(f"{name} --help")
    assert (status, err) == (0, "")
    assert f"examples:\n  panelinfer {name}" in out


def test_the_examples_in_the_help_are_valid_but_for_their_files(run):
    for command in COMMANDS:
        for example in command.examples.replace("\\\n", "").strip().splitlines():
            if command.reads_file and "--example" not in example:
                arguments = example.split(maxsplit=1)[1]
                assert arguments.split()[1] in run(arguments).error


@pytest.mark.parametrize(
    "target", ["wide.csv", "./wide.csv", "soft.csv", "hard.csv", "extra.csv", "list.csv"]
)
@posix_only("symbolic links without privileges")
def test_no_output_goes_over_an_input(run, panel, target):
    os.symlink("wide.csv", "soft.csv")
    os.link("wide.csv", "hard.csv")
    Path("extra.csv").write_text("kept")
    Path("list.csv").write_text("b\nc")
    before = Path(target).read_bytes()
    line = f"{FIT} --regressors extra.csv --donors @list.csv --output {target}"
    assert "would overwrite the input" in run(line).error
    assert Path(target).read_bytes() == before


def test_no_output_goes_over_standard_input(run, panel, monkeypatch):
    with open("wide.csv") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "overwrite" in run("fit - --treated a --start 2027 --output wide.csv").error


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (OSError(28, "No space left on device"), 2, "cannot write 'second.csv': No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (MemoryError(), 1, "out of memory"),
        (ZeroDivisionError("oops"), 1, "unexpected ZeroDivisionError"),
    ],
)
def test_files_are_written_together_or_not_at_all(run, panel, monkeypatch, fault, status, message):
    faults = [fault, None]

    def sync(descriptor):
        if error := faults.pop():
            raise error

    monkeypatch.setattr("os.fsync", sync)
    Path("first.csv").write_text("old")
    result = run(
        "batch wide.csv --treated a --start 2027 --output first.csv --by-period second.csv"
    )
    assert (result.status, result.out, result.err.count("\n")) == (status, "", 1)
    assert message in result.err
    assert Path("first.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["first.csv", "long.csv", "wide.csv"]


@posix_only("file modes")
def test_a_replaced_file_keeps_its_mode_and_its_links(run, panel):
    Path("real.csv").touch(mode=0o600)
    os.symlink("real.csv", "link.csv")
    assert run(f"{FIT} --output link.csv").status == 0
    assert len(pd.read_csv("real.csv")) == 30
    assert os.stat("real.csv").st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("package", "flags", "extra"),
    [("matplotlib", "--report a.html", "plot"), ("pyarrow", "--output a.parquet", "parquet")],
)
def test_a_missing_extra_is_named_before_the_work(run, monkeypatch, package, flags, extra):
    monkeypatch.setitem(sys.modules, package, None)
    assert f"{extra!r}): pip install {package}" in run(f"fit absent.csv {flags}").error


@pytest.mark.once
@posix_only("the error of a broken pipe")
def test_a_closed_pipe_is_quiet_and_the_files_are_still_written(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    line = [*PROGRAM, "demo", "--output", tmp_path / "out.csv"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
    assert (tmp_path / "out.csv").is_file()


@pytest.mark.once
@posix_only("a way to send SIGINT to one process")
def test_starting_needs_no_matplotlib_and_ctrl_c_is_one_line():
    # The child says when it is inside main, where it then waits on standard input.
    script = (
        "import signal, sys, panelinfer.cli._main as cli;"
        "assert 'matplotlib' not in sys.modules;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "run = cli._run; cli._run = lambda *a: (print(flush=True), run(*a));"
        "sys.exit(cli.main(['fit', '-']))"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == 130
        assert child.stderr.read() == b"panelinfer: interrupted\n"
