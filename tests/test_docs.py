"""The manual is true: its examples run, print what it shows, and its reference is complete.

A page's ```python blocks and its ```console lines that start with `$ panelinfer` run in order, in a
process and an empty folder of their own. What the page shows under a command, or in a ```text
block straight after Python that prints, must be among the lines printed; `...` stands for the rest.
"""

import collections
import contextlib
import inspect
import io
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from panelinfer.cli import main
from panelinfer.cli._flags import spelled
from panelinfer.cli._main import COMMANDS

pytestmark = pytest.mark.once

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$(?:\n\n```text\n(.*?)^```$)?", re.M | re.S)


def read(page):
    return Path(page).read_text(encoding="utf-8")


def images_of(page):
    return re.findall(r"!\[[^\]]*\]\(images/([^)]+)\)", read(page))


def run_examples(page, folder):
    environment = {k: v for k, v in os.environ.items() if k != "PANELINFER_REFERENCE_DATA"}
    # With no script file, a worker process that an example spawns does not run the page again.
    driver = f"import runpy; runpy.run_path({__file__!r})['run_here']({str(page)!r})"
    done = subprocess.run(
        [sys.executable, "-c", driver],
        cwd=folder,
        env=environment | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stderr[-4000:]


def run_here(page):
    text = read(page)
    for block in BLOCK.finditer(text):
        indent, language, body, shown = block.groups()
        body = re.sub(f"(?m)^{indent}", "", body)
        if language == "python":
            # Leading blank lines make a traceback give the page's own line numbers.
            code = compile("\n" * text.count("\n", 0, block.start(3)) + body, page, "exec")
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(code, vars(sys.modules["__main__"]))
            if shown and printed.getvalue():
                check_shown(shown, printed.getvalue())
        elif language == "console":
            for example in re.split(r"(?m)^\$ ", body.replace("\\\n", " "))[1:]:
                command, _, shown = example.partition("\n")
                if re.match(r"panelinfer\b", command):
                    status, printed = run_command(command)
                    assert status == (2 if "panelinfer: error" in shown else 0), (command, printed)
                    check_shown(shown, printed)


def run_command(command):
    assert "--scheduler" not in command, "no example may reach for a cluster; put it in an sh block"
    if re.search(r"\s(\||<|>|2>|&&)", command):
        function = f'panelinfer() {{ {shlex.quote(sys.executable)} -m panelinfer "$@"; }}'
        script = ["bash", "-o", "pipefail", "-c", f"exec 2>&1; {function}; {command}"]
        done = subprocess.run(script, stdout=subprocess.PIPE, encoding="utf-8")
        return done.returncode, done.stdout
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        return main(shlex.split(command, comments=True)[1:]), printed.getvalue()


def check_shown(shown, printed):
    """Every piece shown is in what was printed, in order. Spacing and line breaks may differ."""
    rest = " ".join(printed.split())
    for piece in filter(None, (" ".join(p.split()) for p in re.split(r"\n|\.\.\.", shown))):
        assert piece in rest, f"the page shows {piece!r}, but the example prints:\n{printed}"
        rest = rest[rest.index(piece) + len(piece) :]


def has_examples(page):
    return re.search(r"```python|\$ panelinfer", read(page))


@pytest.mark.parametrize("page", list(filter(has_examples, PAGES)), ids=lambda page: page.name)
@pytest.mark.skipif(os.name == "nt", reason="the examples are written for a POSIX shell")
def test_examples_run_and_draw_the_pictures(page, tmp_path):
    run_examples(page, tmp_path)
    for image in images_of(page):
        assert (tmp_path / image).is_file()


@pytest.mark.parametrize(
    ("example", "complaint"),
    [
        ("```python\n1 / 0\n```", "ZeroDivisionError"),
        ("```console\n$ panelinfer demo --method nothing\n```", "must be one of"),
        ("```python\nprint(2)\n```\n\n```text\n3\n```", "the page shows '3'"),
    ],
)
def test_a_wrong_example_is_caught(example, complaint, tmp_path):
    (tmp_path / "page.md").write_text(example)
    with pytest.raises(AssertionError, match=complaint):
        run_examples(tmp_path / "page.md", tmp_path)


def anchors_of(page):
    """The headings as GitHub names them: a repeated one gets a number."""
    seen = collections.Counter()
    for heading in re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", read(page))):
        name = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{name}-{seen[name]}" if seen[name] else name
        seen[name] += 1


def broken_links(page):
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / (name or page.name)
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            yield f"{page.name}: {name}#{anchor}"


def test_links_lead_somewhere(tmp_path):
    (page := tmp_path / "a.md").write_text("# It's `here`\n[](#its-here) [](#gone) [](b.md)")
    assert list(broken_links(page)) == ["a.md: #gone", "a.md: b.md#"]
    assert not [link for page in PAGES for link in broken_links(page)]


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/([\w-]+\.md)\)", read(PAGES[0]).partition("## Manual")[2])
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_reference_has_every_public_name_and_signature():
    tools = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
    text, advice = read(ROOT / "docs" / "api.md"), "run `python docs/refresh.py api`"
    entries = dict(re.findall(r"^### (\S+)\n(.*?)(?=^##|\Z)", text, re.M | re.S))
    entries |= dict.fromkeys(re.findall(r"^\| `(\w+(?:Error|Warning))` \|", text, re.M), "")
    public = tools["public_names"]()
    assert entries.keys() == public.keys(), advice
    for name, thing in public.items():
        if call := tools["signature"](f"pi.{name}", thing):
            assert f"`{call}`" in entries[name], advice
        members = tools["members"](thing) if inspect.isclass(thing) else {}
        heads = [tools["signature"](k, v) if callable(v) else k for k, v in members.items()]
        assert re.findall(r"^- `\.([^`]+)`:", entries[name], re.M) == heads, advice


def test_the_command_line_page_has_every_flag_and_no_other():
    named = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", read(ROOT / "docs" / "cli.md")))
    flags = {spelled(flag.name) for command in COMMANDS for flag in command.all_flags}
    assert {flag.replace("--no-", "--") for flag in named} == flags | {"--help", "--version"}
