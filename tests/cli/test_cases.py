"""Small files as people bring them: each gives its right result, or advice that leads to one."""

import json
import shlex
from pathlib import Path

import pytest

from panelinfer._messages import Message, Option, message_of
from panelinfer.cli import _main
from panelinfer.cli._messages import with_flags

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "cases.json").read_text("utf-8"))
# A user who has not yet found the option that a case shows gets an error that must lead there.
FIRST_TRIES = [
    {"file": "less-than-one-a.csv", "arguments": "--treated Arlen --start 2020-01"},
    {"file": "no-first-period-a.csv", "arguments": "--treated Arlen --start 2018"},
    {"file": "no-period-column-a.csv", "arguments": "--treated Arlen --start 13"},
    {"file": "flagged-periods-dropped-a.csv", "arguments": "--treated Arlen --start 2018"},
    {"file": "value-flags-a.tsv", "arguments": "--treated A,IDX,Arlen --start 2018"},
    {"file": "drop-ignores-end-a.csv", "arguments": "--unit area --treated Arlen --start 2018"},
    {
        "file": "rows-without-code-a.csv",
        "arguments": "--unit area --time year --outcome value --treated Arlen --start 2018",
    },
    {
        "file": "period-in-two-columns-a.csv",
        "arguments": "--unit area --time year --outcome value --treated Arlen --start 2019-01",
    },
    {
        "file": "treatment-off-after-end-a.csv",
        "arguments": "--unit area --time year --outcome value --treatment on",
    },
]
# What a user who knows the data would write where advice names an option but no value.
KNOWN = {
    "unit": "area",
    "treated": "Arlen",
    "exclude_donors": "Total",
    "donors": ["Brisk", "Corvo"],
    "na_values": "<1",
    "recode": {"<1": 0.5},
}


def by_file(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["file"].rpartition("-")[0])


def command(case):
    return f"fit {shlex.quote(str(FOLDER / case['file']))} {case['arguments']} --json"


@by_file(CASES)
def test_the_result_is_right(run, case):
    outcome = run(command(case))
    assert outcome.status == case.get("exit", 0), outcome.err
    assert case.get("stderr_has", "") in outcome.err
    assert "`" not in outcome.err
    if "att" in case:
        assert outcome.json["att"] == pytest.approx(case["att"], abs=5e-5)


@pytest.fixture
def run_for_advice(run, monkeypatch):
    """Run a line; give its outcome, and for each message the lines that follow its advice."""
    said = []

    def record(problem, flags):
        said.append((message_of(problem), flags))
        return with_flags(problem, flags)

    monkeypatch.setattr(_main, "with_flags", record)

    def followed(line, message, flags):
        valued = {a.name for a in message.advice if isinstance(a, Option) and a.value is not ...}
        # A message may begin with the procedure that gives it.
        for advice in Message(*message.parts[1:]).advice:
            if isinstance(advice, Option) and advice.value is ...:
                # An option may be only the subject, or be for data of another kind.
                if advice.bare or advice.name in valued or advice.name not in KNOWN:
                    continue
                advice = advice._replace(value=KNOWN[advice.name])
            if advice.name == "duplicates" and "time" in valued:
                continue  # The start is a month, so this user does not want yearly sums.
            words = with_flags(Message(advice), flags)
            if words.startswith("panelinfer "):
                study = line.replace(" --interval conformal", "")
                yield study.replace("fit", words.removeprefix("panelinfer "), 1)
            else:
                yield f"{line} {words}"

    def run_for_advice(line):
        said.clear()
        outcome = run(line)
        heard = said[-1:] if outcome.status else said
        return outcome, {str(text): list(followed(line, text, flags)) for text, flags in heard}

    return run_for_advice


@pytest.mark.once
@by_file(CASES + FIRST_TRIES)
def test_advice_leads_to_a_result(run_for_advice, case):
    def follow(line, heeded):
        outcome, advice = run_for_advice(line)
        assert not advice.keys() & heeded, f"advice was followed in vain: {line}"
        if outcome.status == 0 and heeded:
            return 1
        assert outcome.status == 0 or (len(heeded) < 4 and any(advice.values())), (
            line,
            outcome.err,
        )
        results = (follow(new, {*heeded, text}) for text, lines in advice.items() for new in lines)
        return sum(results) + (outcome.status == 0)

    assert follow(command(case), set()) > 0


@pytest.mark.once
def test_the_file_may_follow_the_columns_of_the_period(run, panel):
    study = "--treated a --start 2025 --json"
    assert (
        run(f"fit --time year wide.csv {study}").json["att"]
        == run(f"fit wide.csv {study}").json["att"]
    )
    assert "required: FILE" in run(f"fit --time year {study}").error


@pytest.mark.once
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--where rent", "COLUMN=VALUE"),
        ("--recode x=y", "MARK=NUMBER"),
        ("--recode x=1 x=2", "two"),
    ],
)
def test_malformed_pairs_are_refused(run, flags, message):
    assert message in run(f"fit absent.csv {flags}").error


@pytest.mark.once
def test_recoding_reaches_the_regressors(run, panel):
    rows = "".join(f"{year},{year % 7 or '<1'}\n" for year in panel.times)
    Path("marked.csv").write_text(f"year,x\n{rows}")
    Path("plain.csv").write_text(f"year,x\n{rows}".replace("<1", "0.5"))
    line = "fit wide.csv --treated a --start 2025 --json --regressors"
    assert (
        run(f"{line} marked.csv --recode '<1=0.5'").json["att"]
        == run(f"{line} plain.csv").json["att"]
    )
