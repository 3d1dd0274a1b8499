"""Remake docs/api.md from the docstrings, and docs/images/ from the pages' own examples.

Run it as `python docs/refresh.py`, or with `api` or `images` to do one of the two.
"""

import dataclasses
import inspect
import re
import sys
import tempfile
from pathlib import Path

from PIL import Image

import panelinfer as pi

DOCS = Path(__file__).parent

SECTIONS = {
    "panel": "Data",
    "datasets": "Data",
    "study": "Analysis",
    "estimators": "Counterfactuals",
    "inference": "Inference",
    "groups": "Latent groups",
    "staggered": "Staggered starts",
    "batch": "Many units and experiments",
    "report": "Plots and reports",
    "simulate": "Simulated panels",
    "kernels": "Kernels and back ends",
    "_backend": "Kernels and back ends",
    "_errors": "Errors and warnings",
}
INTRODUCTION = """\
# API reference

This page lists every public name, after `import panelinfer as pi`. `python docs/refresh.py` makes
it from the docstrings; `help()` adds the arguments of methods and of the simulation designs.

Every result is frozen and picklable, prints as a short table (in a notebook too), and has
`to_frame()`, a JSON-safe `to_dict()` and `plot(ax=None, *, kind=None, **options)`.
"""


def public_names():
    """Each public function and class, by its name under `pi`."""
    found = {}
    for name, thing in ((name, getattr(pi, name)) for name in pi.__all__):
        if inspect.ismodule(thing):
            if name in ("datasets", "kernels", "simulate"):
                found |= {f"{name}.{inner}": getattr(thing, inner) for inner in thing.__all__}
        elif not name.startswith("_"):
            found[name] = thing
    return found


def signature(name, thing):
    """How to call `thing`, without annotations; None for a class that users only receive."""
    if inspect.isclass(thing) and not (
        thing in (pi.Panel, pi.Model, pi.Traits, pi.Imputation) or _is_settings(thing)
    ):
        return None
    plain = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(thing).parameters.values()
        if parameter.name != "self"
    ]
    return name + str(inspect.Signature(plain)).replace("'", '"')


def _is_settings(kind):
    return issubclass(kind, pi.Estimator) and not inspect.isabstract(kind)


def members(kind):
    """A class's own public attributes and methods; an estimator's are those of `Estimator`."""
    if _is_settings(kind) or issubclass(kind, Exception):
        return {}
    return {name: getattr(kind, name) for name in vars(kind) if _is_member(kind, name)}


def _is_member(kind, name):
    fields = getattr(kind, "_fields", ()) if issubclass(kind, tuple) else ()
    is_field = name in fields or name in getattr(kind, "__dataclass_fields__", ())
    return not name.startswith("_") and not is_field


def _prose(thing, *, with_arguments=True):
    """The docstring as Markdown: a paragraph a line, and a list for Args or Attributes."""
    paragraphs = []
    for text in inspect.cleandoc(thing.__doc__).split("\n\n"):
        if text.startswith("Args:") and not with_arguments:
            continue
        if text.startswith(("Args:", "Attributes:")):
            items = re.split(r"\n {4}(?=\S)", text)[1:]
            text = "\n".join(re.sub(r"^(\S+):", r"- `\1`:", " ".join(i.split())) for i in items)
        elif not text.startswith(("|", "- ", "    ")):
            text = " ".join(text.split())
        paragraphs.append(text)
    return "\n\n".join(paragraphs)


def _entry(name, thing):
    parts = [f"### {name}"]
    if call := signature(f"pi.{name}", thing):
        parts.append(f"`{call}`")
    parts.append(_prose(thing, with_arguments=not name.startswith("simulate.")))
    if inspect.isclass(thing):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        names = getattr(thing, "_fields", ()) if issubclass(thing, tuple) else ()
        names = [*names, *(field.name for field in fields if not field.name.startswith("_"))]
        if not call and (unnamed := [f"`{n}`" for n in names if f"`{n}`" not in parts[-1]]):
            parts.append(f"It also holds {', '.join(unnamed)}.")
        lines = []
        for member, value in members(thing).items():
            head = signature(member, value) if callable(value) else member
            lines.append(f"- `.{head}`: {' '.join(_prose(value, with_arguments=False).split())}")
        if lines and parts[-1].splitlines()[-1].startswith("- "):
            parts.append("Members:")
        parts.append("\n".join(lines))
    return "\n\n".join(filter(None, parts))


def write_api():
    sections = {title: [] for title in SECTIONS.values()}
    # Functions come before classes, since they are what one calls.
    for name, thing in sorted(public_names().items(), key=lambda item: inspect.isclass(item[1])):
        sections[SECTIONS[thing.__module__.split(".")[1]]].append((name, thing))
    index = ["| Topic | Names |", "|---|---|"]
    body = []
    for title, entries in sections.items():
        if title == SECTIONS["_errors"]:
            index.append(f"| {title} | [all](#errors-and-warnings) |")
            rows = (f"| `{name}` | {_prose(thing)} |" for name, thing in entries)
            body += [f"## {title}", "\n".join(["| Class | Meaning |", "|---|---|", *rows])]
            continue
        links = (f"[`{name}`](#{_anchor(name, entries)})" for name, _ in entries)
        index.append(f"| {title} | {', '.join(links)} |")
        body += [f"## {title}", *(_entry(name, thing) for name, thing in entries)]
    page = "\n\n".join([INTRODUCTION.rstrip(), "\n".join(index), *body])
    (DOCS / "api.md").write_text(page + "\n", encoding="utf-8")


def _anchor(name, entries):
    """Headings that differ only in case, such as fit and Fit, are told apart by a number."""
    first = next(other for other, _ in entries if other.lower() == name.lower())
    return name.lower().replace(".", "") + "-1" * (first != name)


def write_images():
    sys.path.insert(0, str(DOCS.parent / "tests"))
    from test_docs import images_of, run_examples

    for page in DOCS.glob("*.md"):
        if images := images_of(page):
            with tempfile.TemporaryDirectory() as folder:
                run_examples(page, folder)
                for image in images:
                    # A palette makes a line drawing a third of the size.
                    with Image.open(Path(folder, image)) as picture:
                        small = picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
                        small.save(DOCS / "images" / image, optimize=True)


if __name__ == "__main__":
    for job in sys.argv[1:] or ("api", "images"):
        {"api": write_api, "images": write_images}[job]()
